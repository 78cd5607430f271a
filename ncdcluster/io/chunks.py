"""The chunks of a Zarr array on disk: their files, and whether they can be read."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import zarr

Region = tuple[slice, ...]


def chunk_regions(array: zarr.Array) -> Iterator[Region]:
    sides = zip(array.shape, array.chunks, strict=True)
    return product(*([slice(at, min(at + step, size)) for at in range(0, size, step)] for size, step in sides))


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
