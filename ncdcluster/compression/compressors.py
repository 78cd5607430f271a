"""The table of compressors. Importing it loads none of them.

A compressor is asked for many lengths at once, so that it can reuse work between them: its ``lengths``
takes the objects and a list of recipes, where ``(i,)`` is object i alone and ``(i, j)`` is i followed by j.
"""

import bz2
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from numbers import Real
from typing import Any

from ncdcluster.errors import UserError, import_extra, unknown_choice

Recipe = tuple[int, ...]
CompressFunction = Callable[[bytes], Any]

MIB = 1 << 20
LZMA_WINDOW = 64 * MIB


@dataclass(frozen=True)
class Compressor:
    name: str
    lengths: Callable[[Sequence[bytes], Sequence[Recipe]], Iterable[float]]
    # The most bytes over which it finds repeats; None when there is no such limit, or it is unknown.
    window: int | None = None
    # Whether C(xy) = C(yx) by construction, so that one order is enough.
    symmetric: bool = False


def _as_length(result: object) -> float:
    if isinstance(result, bytes | bytearray | memoryview):
        return memoryview(result).nbytes
    if isinstance(result, Real) and not isinstance(result, bool) and 0 < float(result) < math.inf:
        return float(result)
    raise UserError(
        f"the compressor returned {result!r:.60}. It must return the compressed bytes, or their length as a "
        "positive number."
    )


def _one_by_one(
    compress: CompressFunction, objects: Sequence[bytes], recipes: Sequence[Recipe]
) -> Iterator[float]:
    for recipe in recipes:
        yield _as_length(compress(b"".join(objects[index] for index in recipe)))


def _blocksort_lengths(objects: Sequence[bytes], recipes: Sequence[Recipe]) -> Iterable[float]:
    from ncdcluster.compression.blocksort import code_lengths

    return code_lengths(objects, recipes)


def _zlib_lengths(objects: Sequence[bytes], recipes: Sequence[Recipe]) -> Iterator[float]:
    """Compress each first object once, and continue from a copy of that state."""
    for first, group in groupby(recipes, key=lambda recipe: recipe[0]):
        primed = zlib.compressobj(9)
        written = len(primed.compress(objects[first]))
        for recipe in group:
            stream = primed.copy()
            yield written + sum(len(stream.compress(objects[i])) for i in recipe[1:]) + len(stream.flush())


def _zstd_lengths(objects: Sequence[bytes], recipes: Sequence[Recipe]) -> Iterator[float]:
    """One context serves every recipe, so its tables are allocated once."""
    import zstandard

    return _one_by_one(zstandard.ZstdCompressor(level=19).compress, objects, recipes)


def _lzma(data: bytes) -> bytes:
    """A raw stream, as the .xz container rounds lengths to 4 bytes. A fitted dictionary is quick to clear."""
    import lzma

    dictionary = min(max(len(data), 4096), LZMA_WINDOW)
    settings = {"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": dictionary}
    return lzma.compress(data, lzma.FORMAT_RAW, filters=[settings])


def _brotli(data: bytes) -> bytes:
    return import_extra("brotli", "compressors", "The compressor brotli").compress(data, quality=11, lgwin=24)


def _ppmd(data: bytes) -> bytes:
    pyppmd = import_extra("pyppmd", "compressors", "The compressor ppmd")
    return pyppmd.compress(data, max_order=6, mem_size=256 * MIB, variant="I")


_BZ2 = Compressor("bz2", partial(_one_by_one, bz2.compress), window=900_000)

COMPRESSORS = {
    "blocksort": Compressor("blocksort", _blocksort_lengths, symmetric=True),
    "zlib": Compressor("zlib", _zlib_lengths, window=32 * 1024),
    "bz2": _BZ2,
    "bzlib": _BZ2,  # CompLearn's name for it
    "lzma": Compressor("lzma", partial(_one_by_one, _lzma), window=LZMA_WINDOW),
    "zstd": Compressor("zstd", _zstd_lengths, window=8 * MIB),
    "brotli": Compressor("brotli", partial(_one_by_one, _brotli), window=16 * MIB - 16),
    "ppmd": Compressor("ppmd", partial(_one_by_one, _ppmd), window=4 * MIB),
}


def find_compressor(compressor: str | CompressFunction) -> Compressor:
    """The table's entry for a name, or an entry made for a function of the user's."""
    if callable(compressor):
        return Compressor(getattr(compressor, "__name__", "custom"), partial(_one_by_one, compressor))
    if not isinstance(compressor, str) or compressor not in COMPRESSORS:
        raise unknown_choice("compressor", str(compressor), COMPRESSORS)
    return COMPRESSORS[compressor]


def window_bytes(name: str) -> int | None:
    """The largest pair, in bytes, that the compressor sees whole; None when it has no such limit.

    >>> window_bytes("zlib"), window_bytes("blocksort")
    (32768, None)
    """
    return find_compressor(name).window
