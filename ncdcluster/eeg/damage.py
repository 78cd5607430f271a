"""Naming the file of a segment store that a crash or a cut copy has damaged."""

from pathlib import Path

import zarr

from ncdcluster.io.chunks import chunk_file, chunk_regions, decoded

FIX = "Copy the store again, or repeat the ingest with --overwrite."
BLOSC_HEADER_BYTES = 16


def missing_chunk(folder: Path) -> Path | None:
    """The first file that an array lacks. Zarr would read it as zeros."""
    if not (folder / ".zarray").is_file():
        return None  # saved again by other software, which may leave out chunks that are all zeros
    array, present = zarr.open_array(folder, mode="r"), set(folder.iterdir())
    files = (chunk_file(folder, array, region) for region in chunk_regions(array))
    return next((file for file in files if file not in present and not file.exists()), None)


def _is_cut_blosc(file: Path) -> bool:
    """Blosc trusts the length that ends its header, and would decode whatever lies in memory past a cut chunk."""
    with file.open("rb") as stream:
        header = stream.read(BLOSC_HEADER_BYTES)
    return len(header) < BLOSC_HEADER_BYTES or int.from_bytes(header[-4:], "little") > file.stat().st_size


def unreadable_chunk(folder: Path, position: tuple[int, int] | None = None, *, decode: bool = True) -> Path | None:
    """The first file of an array that is empty, cut short or garbled; with ``position``, at that (axis, index).

    Without ``decode``, only what decoding would overlook is found.
    """
    array = zarr.open_array(folder, mode="r")
    is_blosc = "blosc" in repr(array.compressors).lower() and not array.shards
    for region in chunk_regions(array):
        if position is None or region[position[0]].start <= position[1] < region[position[0]].stop:
            file = chunk_file(folder, array, region)
            if (is_blosc and file.exists() and _is_cut_blosc(file)) or (decode and decoded(array, region) is None):
                return file
    return None
