"""The table of compressors. Importing it loads none of them. A ``Compressor`` takes ``recipes``."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from numbers import Real
from typing import TYPE_CHECKING, Any

from ncdcluster.compression.lengths import ALONE
from ncdcluster.errors import UserError, import_extra, unknown_choice

if TYPE_CHECKING:
    import numpy as np

CompressFunction = Callable[[bytes], Any]

MIB = 1 << 20
LZMA_WINDOW = 64 * MIB


@dataclass(frozen=True)
class Compressor:
    name: str
    lengths: Callable[[Sequence[bytes], np.ndarray], Iterable[float]]
    # The most bytes over which it finds repeats; None when there is no such limit, or it is unknown.
    window: int | None = None
    # Whether C(xy) = C(yx) by construction, so that one order is enough.
    symmetric: bool = False
    # The most bytes in a group of objects. A call covers two groups, and should take seconds at most.
    group_bytes: int = MIB // 4
    # Roughly the bytes of pairs that one core does in a second. It decides only whether to start workers.
    speed: float = 5e6


def _as_length(result: Any) -> float:
    length = memoryview(result).nbytes if isinstance(result, bytes | bytearray | memoryview) else result
    if isinstance(length, Real) and not isinstance(length, bool) and 0 < float(length) < math.inf:
        return float(length)
    raise UserError(
        f"the compressor returned {result!r:.60}. It must return the compressed bytes, or their length as a "
        "positive number."
    )


def _one_by_one(compress: CompressFunction, objects: Sequence[bytes], recipes: np.ndarray) -> Iterator[float]:
    for first, second in recipes.tolist():
        yield _as_length(compress(objects[first] if second == ALONE else objects[first] + objects[second]))


def _blocksort_lengths(objects: Sequence[bytes], recipes: np.ndarray) -> Iterable[float]:
    from ncdcluster.compression.blocksort import code_lengths

    return code_lengths(objects, recipes).tolist()


def _zlib_lengths(objects: Sequence[bytes], recipes: np.ndarray) -> Iterator[float]:
    """Compress each first object once, and continue from a copy of that state."""
    for first, group in groupby(recipes.tolist(), key=lambda recipe: recipe[0]):
        primed = zlib.compressobj(9)
        written = len(primed.compress(objects[first]))
        for _, second in group:
            stream = primed.copy()
            added = 0 if second == ALONE else len(stream.compress(objects[second]))
            yield written + added + len(stream.flush())


def _zstd_lengths(objects: Sequence[bytes], recipes: np.ndarray) -> Iterator[float]:
    """Compress every recipe in one context, so that its tables are allocated once."""
    import zstandard

    return _one_by_one(zstandard.ZstdCompressor(level=19).compress, objects, recipes)


def _bz2(data: bytes) -> bytes:
    import bz2

    return bz2.compress(data, 9)


def _lzma(data: bytes) -> bytes:
    """Compress to a raw stream, as .xz rounds lengths to 4 bytes. A fitted dictionary is quick to clear."""
    import lzma

    dictionary = min(max(len(data), 4096), LZMA_WINDOW)
    settings = {"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": dictionary}
    return lzma.compress(data, lzma.FORMAT_RAW, filters=[settings])


def _brotli(data: bytes) -> bytes:
    return import_extra("brotli", "compressors", "The compressor brotli").compress(data, quality=11, lgwin=24)


def _ppmd(data: bytes) -> bytes:
    pyppmd = import_extra("pyppmd", "compressors", "The compressor ppmd")
    return pyppmd.compress(data, max_order=6, mem_size=256 * MIB, variant="I")


_BZ2 = Compressor("bz2", partial(_one_by_one, _bz2), window=900_000, speed=15e6)

COMPRESSORS = {
    "blocksort": Compressor("blocksort", _blocksort_lengths, symmetric=True, group_bytes=16 * MIB, speed=300e6),
    "zlib": Compressor("zlib", _zlib_lengths, window=32 * 1024, speed=10e6),
    "bz2": _BZ2,
    "bzlib": _BZ2,  # CompLearn's name for it
    "lzma": Compressor("lzma", partial(_one_by_one, _lzma), window=LZMA_WINDOW),
    "zstd": Compressor("zstd", _zstd_lengths, window=8 * MIB),
    "brotli": Compressor("brotli", partial(_one_by_one, _brotli), window=16 * MIB - 16, speed=1e6),
    # PPMd has no window, but starts afresh when its memory is full. Random bytes and their copy fill it here.
    "ppmd": Compressor("ppmd", partial(_one_by_one, _ppmd), window=8 * MIB),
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
