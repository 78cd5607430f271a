"""Reading and writing scattered draws or cells of a stored array, a whole chunk at a time.

This is Zarr's coordinate selection, with the index worked out once for all the arrays of one shape. It runs for every
draw in the driver, so it decides how many workers one driver can serve.
"""

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr
import zstandard
from zarr.codecs import BytesCodec, ZstdCodec

from ncdcluster.io.chunks import Region, chunk_file, values_or_fill
from ncdcluster.io.paths import replace_durably
from ncdcluster.results.layout import dims_of

# Higher levels make scores 8% smaller at most, and take over twice as long.
ZSTD_LEVEL = -1
NATIVE_BYTES = ({"name": "bytes"}, BytesCodec(endian=sys.byteorder).to_dict())


class _Regions:
    """An array's regions. One that is a single chunk of numbers goes straight from and to its file.

    Zarr's pipeline of codecs costs more for a chunk than Dask does for a task.
    """

    def __init__(self, array: zarr.Array) -> None:
        self._array, self._chunks, self._dtype = array, array.chunks, array.dtype
        self._folder: Path | None = None
        match getattr(array.metadata, "codecs", ()):
            case (BytesCodec() as to_bytes, ZstdCodec(checksum=False)) if to_bytes.to_dict() in NATIVE_BYTES:
                store: Any = array.store
                self._folder = store.root

    def _file(self, region: Region) -> Path | None:
        if self._folder and all(
            part.stop - part.start <= step for part, step in zip(region, self._chunks, strict=True)
        ):
            file = chunk_file(self._folder, self._array, region)
            # A store that was saved again elsewhere may keep its chunks in folders.
            return file if file.parent == self._folder else None
        return None

    def __getitem__(self, region: Region) -> np.ndarray:
        """A copy of the values, in which a damaged chunk reads like a missing one."""
        if file := self._file(region):
            inside = tuple(slice(part.stop - part.start) for part in region)
            if not file.exists():
                return np.full(self._chunks, self._array.fill_value, self._dtype)[inside]
            with suppress(zstandard.ZstdError, ValueError):
                return (
                    np.frombuffer(zstandard.decompress(file.read_bytes()), self._dtype)
                    .reshape(self._chunks)[inside]
                    .copy()
                )
        return values_or_fill(self._array, region)

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        if not (file := self._file(region)):
            self._array[region] = values
            return
        if values.shape != self._chunks:
            beyond_the_edge = [(0, step - size) for size, step in zip(values.shape, self._chunks, strict=True)]
            values = np.pad(values, beyond_the_edge, constant_values=self._array.fill_value)
        replace_durably(file, zstandard.compress(values.data, ZSTD_LEVEL))


Index = np.ndarray | slice


def _compact(indices: np.ndarray) -> Index:
    """Consecutive indices as a slice, which is several times quicker to copy by."""
    consecutive = indices.ndim == 1 and (np.diff(indices) == 1).all()
    return slice(indices[0], indices[-1] + 1) if consecutive else indices


class Points:
    """Points in the arrays that have the dimensions and chunks of ``like``.

    ``position`` has each point's index along some dimensions. Along any other, every point takes the ``places`` of
    that dimension. Values have those other dimensions first, and the points last.
    """

    def __init__(
        self, like: zarr.Array, position: Mapping[str, np.ndarray], places: Callable[[str], np.ndarray]
    ) -> None:
        sides = list(zip(dims_of(like), like.shape, like.chunks, strict=True))
        spanned = {dim: places(dim) for dim, _, _ in sides if dim not in position}
        count = len(next(iter(position.values())))
        self.shape = (*map(len, spanned.values()), count)
        chunk_numbers = np.zeros(count, dtype=np.intp)
        for dim, size, step in sides:
            if dim in position and step < size:
                chunk_numbers = chunk_numbers * math.ceil(size / step) + position[dim] // step
        order = np.argsort(chunk_numbers, kind="stable")
        #: For each region that is read at once: the points in it, and their values' places in the flattened region.
        self._parts: list[tuple[Region, Index, Index]] = []
        for members in np.split(order, np.flatnonzero(np.diff(chunk_numbers[order])) + 1) if count else ():
            region, offsets, spans, stride = [], np.zeros(len(members), dtype=np.intp), np.zeros((), np.intp), 1
            for dim, size, step in reversed(sides):
                start = position[dim][members[0]] // step * step if dim in position else 0
                region.append(slice(start, min(start + step, size) if dim in position else size))
                if dim in spanned:
                    spans = np.add.outer(spanned[dim] * stride, spans)
                elif step > 1:
                    offsets += (position[dim][members] - start) * stride
                stride *= region[-1].stop - start
            self._parts.append((tuple(region[::-1]), _compact(members), _compact(np.add.outer(spans, offsets))))

    def read(self, array: zarr.Array) -> np.ndarray:
        values, regions = np.empty(self.shape, dtype=array.dtype), _Regions(array)
        for region, members, flat in self._parts:
            values[..., members] = regions[region].reshape(-1)[flat]
        return values

    def write(self, array: zarr.Array, values: np.ndarray) -> None:
        regions = _Regions(array)
        for region, members, flat in self._parts:
            block = np.ascontiguousarray(regions[region])
            block.reshape(-1)[flat] = values[..., members]
            regions[region] = block
