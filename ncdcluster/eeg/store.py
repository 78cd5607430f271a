"""The segment store: a Zarr group that plain xarray opens. Its layout is in docs/ingest.md."""

import json
import math
import os
import shutil
import socket
import tempfile
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil
import xarray as xr
import zarr

from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.settings import PRESETS
from ncdcluster.errors import UserError
from ncdcluster.io import system
from ncdcluster.io.chunks import chunk_file, chunk_regions, decoded
from ncdcluster.io.paths import sync_tree

FORMAT_VERSION = 1
STORE_KIND = "segments"
_HEADER: dict[str, Any] = {"ncdcluster_store": STORE_KIND, "format_version": FORMAT_VERSION}
CHUNK_VALUES = 2**20
_COORDINATES = ("electrode", "time", "session", "run", "onset", "code")
# A store of more than two classes lacks the first, and one of an early release the second.
_CLASS_COORDINATES = ("target", "condition")
# Only a speller's store has these.
SPELLER_COORDINATES = ("flash", "character", "repetition")


def largest_square(targets: int, nontargets: int, objects: int = 20) -> int:
    """The largest M = C for which both classes can fill a draw of ``objects`` objects.

    >>> largest_square(360, 1800)
    6
    """
    return math.isqrt(int(min(targets, nontargets)) // max(objects // 2, 1))


def root_attributes(path: Path) -> dict[str, Any] | None:
    """The attributes of the Zarr group at ``path``; None if there is none that can be read."""
    try:
        if (path / "zarr.json").is_file():
            return dict(json.loads((path / "zarr.json").read_bytes()).get("attributes", {}))
        return dict(json.loads((path / ".zattrs").read_bytes()))
    except (OSError, ValueError, TypeError, AttributeError):
        return None


def open_segments(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a segment store lazily, without Dask."""
    path = Path(path)
    if not path.exists():
        raise UserError(f"{path}: there is no such store. Make one with `ncdcluster ingest`.")
    attributes = root_attributes(path) or {}
    if attributes.get("ncdcluster_store") == "results":
        raise UserError(f"{path}: holds results, not segments. Give the store that `ncdcluster ingest` made.")
    version = attributes.get("format_version")
    if not isinstance(version, int):
        raise UserError(f"{path}: is not a segment store. Make one with `ncdcluster ingest`.")
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path}: has format version {version}, and this ncdcluster reads up to {FORMAT_VERSION}. "
            "Upgrade ncdcluster."
        )
    damaged = f"{path}: is incomplete or damaged"
    try:
        fault = next(_faults(path), None)
        store = None if fault else xr.open_zarr(path.resolve(), chunks=None, consolidated=False)
    except Exception as error:  # Zarr and its codecs raise many kinds
        raise UserError(f"{damaged}. {FIX}") from error
    if store is None:
        raise UserError(f"{damaged}: {fault}. {FIX}")
    if lost := {"electrode", "segment", "time"} - set(store["segments"].dims):
        raise UserError(
            f"{path}: was saved without the dimension {min(lost)}. To keep one, select with a list, as in "
            'sel(electrode=["Cz"]).'
        )
    return store


def _coordinates_in(present: Container[str]) -> list[str]:
    return [*_COORDINATES, *(name for name in (*_CLASS_COORDINATES, *SPELLER_COORDINATES) if name in present)]


def class_labels(store: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """A segment store's classes in their order, and each segment's place among them."""
    names = list(store.attrs.get("class_names", PRESETS["p300"].class_names))
    if "target" in store.variables:
        return names, store["target"].values.astype(np.intp)
    places = {name: place for place, name in enumerate(names)}
    return names, np.array([places[name] for name in store["condition"].values.tolist()], dtype=np.intp)


def _faults(path: Path) -> Iterator[str]:
    """The signal is not read here. A chunk of it that does not decode fails only its own electrode."""
    present = os.listdir(path)
    if not set(_CLASS_COORDINATES) & set(present):
        yield f"{path / 'condition'} is missing"
    # Unlike ingest, xarray gives the signal a fill value, and writes no chunk that is all zeros.
    is_saved_again = zarr.open_array(path / "segments", mode="r").metadata.fill_value is not None
    may_be_zeros = ("target", "code", *SPELLER_COORDINATES) if is_saved_again else ()
    for name in ("segments", *_coordinates_in(present)):
        if name not in may_be_zeros and (file := missing_chunk(path / name)):
            yield f"{file} is missing"
        if name != "segments" and (file := unreadable_chunk(path / name)):
            yield f"{file} is empty or cut short"


def damaged_signal(path: Path, store: xr.Dataset, electrode: str, *, decode: bool = True) -> Path | None:
    """A file of this electrode's segments that cannot be read. ``decode`` is as for ``unreadable_chunk``."""
    position = store["segments"].dims.index("electrode"), store["electrode"].values.tolist().index(electrode)
    return unreadable_chunk(path / "segments", position, decode=decode)


def describe_unreadable(path: Path, store: xr.Dataset, electrode: str) -> str:
    """Why an electrode's segments cannot be read, and the fix."""
    file = damaged_signal(path, store, electrode) or f"a chunk in {path}"
    return f"electrode {electrode} cannot be read: {file} is empty, cut short or garbled. {FIX}"


class StoreWriter:
    """Collects segments on disk beside ``path``, and puts the store in place only when it is whole."""

    def __init__(self, path: str | os.PathLike[str], overwrite: bool) -> None:
        self._name = str(path)
        self._path = Path(path).resolve()
        self._overwrite = overwrite
        self._files: dict[str, Path] = {}

    def __enter__(self) -> Self:
        system.check_name(Path(self._name))
        prefix = f".{self._path.name}.ingest-{socket.gethostname()}-"
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._clear_abandoned(prefix)
            self._require_free_path()
            self._folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=self._path.parent))
        except OSError as error:
            raise UserError(f"{self._name}: cannot be written: {error.strerror}.") from error
        return self

    def __exit__(self, *_error: object) -> None:
        self._discard(self._folder)

    def _require_free_path(self) -> None:
        if not self._path.exists() or (self._path.is_dir() and not any(self._path.iterdir())):
            return
        if not self._overwrite:
            raise UserError(f"{self._name}: already exists. Use --overwrite to replace it, or another --out.")
        if (root_attributes(self._path) or {}).get("ncdcluster_store") != STORE_KIND:
            raise UserError(
                f"{self._name}: is not a segment store, so --overwrite will not replace it. "
                "Remove it yourself, or choose another --out."
            )

    def _clear_abandoned(self, prefix: str) -> None:
        """Remove what killed ingests on this machine have left."""
        for folder in self._path.parent.iterdir():
            process = folder.name.removeprefix(prefix).split("-")[0]
            if folder.name.startswith(prefix) and process.isdigit() and not psutil.pid_exists(int(process)):
                self._discard(folder)

    def _discard(self, folder: Path) -> None:
        if (folder / "previous").exists() and not self._path.exists():
            system.replace(folder / "previous", self._path)
        system.discard(folder)

    def require_room(self, size: int) -> None:
        free = shutil.disk_usage(self._folder).free
        if size > free:
            raise UserError(
                f"{self._name}: needs {size / 1e6:,.0f} MB more on a disk that has {free / 1e6:,.0f} MB free."
            )

    def append(self, electrode: str, values: np.ndarray) -> None:
        """Add (segment, time) values to one electrode."""
        file = self._files.setdefault(electrode, self._folder / f"{len(self._files)}.float32")
        with file.open("ab") as stream:
            stream.write(np.ascontiguousarray(values, dtype=np.float32).data)

    def finish(self, coordinates: dict[str, np.ndarray], attributes: dict[str, Any]) -> xr.Dataset:
        """Write the store, with the electrodes that ``coordinates`` names, and swap it in."""
        staged = self._folder / "store"
        # Zarr's version 2 has fixed-width strings and consolidated metadata, so it opens with no warning.
        group = zarr.create_group(staged, zarr_format=2)
        for name in _coordinates_in(coordinates):
            values = coordinates[name]
            _create_array(group, name, [_dimension(name)], data=values, chunks=values.shape)
        self._write_segments(group, coordinates)
        group.attrs.update(_HEADER | attributes)
        zarr.consolidate_metadata(staged, zarr_format=2)
        sync_tree(staged)
        self._require_free_path()
        if self._path.exists():
            system.move_aside(self._path, self._folder / "previous")
        system.replace(staged, self._path)
        system.sync(self._path.parent)
        return open_segments(self._path)

    def _write_segments(self, group: zarr.Group, coordinates: dict[str, np.ndarray]) -> None:
        electrodes, count, length = (len(coordinates[name]) for name in ("electrode", "onset", "time"))
        step = min(count, max(1, CHUNK_VALUES // length))
        dimensions = ["electrode", "segment", "time"]
        shape, chunks = (electrodes, count, length), (1, step, length)
        array = _create_array(group, "segments", dimensions, shape=shape, chunks=chunks, dtype="float32")
        array.attrs["coordinates"] = " ".join(name for name in _coordinates_in(coordinates) if name not in dimensions)
        for index, electrode in enumerate(coordinates["electrode"]):
            with self._files[electrode].open("rb") as stream:
                for start in range(0, count, step):
                    values = np.fromfile(stream, np.float32, step * length).reshape(-1, length)
                    array[index, start : start + step] = values
            system.discard(self._files[electrode])


class MemoryWriter:
    """Collects segments as ``StoreWriter`` does, into a dataset that no file holds."""

    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._parts.clear()

    def require_room(self, size: int) -> None:
        require_memory("the segments", size, "Ingest them into a store on disk.")

    def append(self, electrode: str, values: np.ndarray) -> None:
        self._parts.setdefault(electrode, []).append(np.ascontiguousarray(values, dtype=np.float32))

    def finish(self, coordinates: dict[str, np.ndarray], attributes: dict[str, Any]) -> xr.Dataset:
        segments = np.empty([len(coordinates[name]) for name in ("electrode", "onset", "time")], dtype=np.float32)
        for electrode, values in zip(coordinates["electrode"], segments, strict=True):
            np.concatenate(self._parts.pop(electrode), out=values)
        return xr.Dataset(
            {"segments": (("electrode", "segment", "time"), segments)},
            {name: (_dimension(name), coordinates[name]) for name in _coordinates_in(coordinates)},
            _HEADER | attributes,
        )


def _dimension(coordinate: str) -> str:
    return coordinate if coordinate in ("electrode", "time") else "segment"


def _create_array(group: zarr.Group, name: str, dimensions: list[str], **layout: Any) -> zarr.Array:
    attributes: dict[str, Any] = {"_ARRAY_DIMENSIONS": dimensions}
    return group.create_array(
        name, fill_value=None, attributes=attributes, config={"write_empty_chunks": True}, **layout
    )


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
