"""Large arrays a piece at a time: blocks of any array, and the chunks of a Zarr array on disk."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import product
from pathlib import Path

import numpy as np
import zarr

Region = tuple[slice, ...]


def _regions(shape: Iterable[int], steps: Iterable[int]) -> Iterator[Region]:
    sides = zip(shape, steps, strict=True)
    return product(*([slice(at, min(at + step, size)) for at in range(0, size, step)] for size, step in sides))


def blocks(sizes: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, slice]]:
    """Regions of about ``most`` values at most, in C order. The last dimension is never split.

    >>> [(region["a"].start, region["a"].stop) for region in blocks({"a": 5, "b": 3}, 6)]
    [(0, 2), (2, 4), (4, 5)]
    """
    shape = list(sizes.values())
    steps = [max(1, most // max(1, math.prod(shape[at + 1 :]))) for at in range(len(shape) - 1)]
    steps += [max(1, size) for size in shape[-1:]]
    return (dict(zip(sizes, region, strict=True)) for region in _regions(shape, steps))


def chunk_regions(array: zarr.Array) -> Iterator[Region]:
    return _regions(array.shape, array.chunks)


def chunk_file(folder: Path, array: zarr.Array, region: Region) -> Path:
    """The file of one chunk of the array in ``folder``."""
    numbers = tuple(part.start // step for part, step in zip(region, array.chunks, strict=True))
    return folder / array.metadata.encode_chunk_key(numbers)


def decoded(array: zarr.Array, region: Region) -> np.ndarray | None:
    """The values in a region; None if one of its chunks is empty, cut short or garbled."""
    try:
        return np.array(array[region])
    except (OSError, MemoryError):
        raise
    except Exception:  # each codec raises its own kind
        return None


def values_or_fill(array: zarr.Array, region: Region) -> np.ndarray:
    """The values in a region, where a damaged chunk reads like a missing one."""
    if (values := decoded(array, region)) is not None:
        return values
    shape = [len(range(size)[part]) for size, part in zip(array.shape, region, strict=False)]
    return np.full(shape, array.fill_value, dtype=array.dtype)
