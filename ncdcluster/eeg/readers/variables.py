"""The variables of MATLAB and NumPy files, flattened to a list of named arrays."""

import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from ncdcluster.eeg.limits import require_memory
from ncdcluster.errors import UserError, import_extra

_INDEX = re.compile(r"[({](\d+)[)}]")
_LISTED = 40


@dataclass(frozen=True)
class Variable:
    """``data{2}.X`` has the path ("data", "X") and the index (2,)."""

    path: tuple[str, ...]
    index: tuple[int, ...]
    value: np.ndarray

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def is_text(self) -> bool:
        return self.value.dtype.kind in "US"


def select(variables: list[Variable], typed: str) -> list[Variable]:
    """The variables that ``typed`` names: in full or by its last parts, with or without an index."""
    index = tuple(int(number) for number in _INDEX.findall(typed))
    parts = tuple(re.split(r"[./]", _INDEX.sub("", typed).strip(" /")))
    indexed = [each for each in variables if each.index[: len(index)] == index]
    lower = tuple(part.lower() for part in parts)
    return (
        [each for each in indexed if each.path == parts or each.name == typed]
        or [each for each in indexed if each.path[-len(parts) :] == parts]
        or [each for each in indexed if tuple(part.lower() for part in each.path[-len(parts) :]) == lower]
    )


def list_variables(variables: list[Variable]) -> str:
    shapes = {each.name: "×".join(map(str, each.value.shape)) or "1" for each in reversed(variables)}
    listed = [f"{name} ({shape})" for name, shape in reversed(shapes.items())]
    return ", ".join(listed[:_LISTED]) + (", ..." if len(listed) > _LISTED else "") or "none"


def load_matlab(path: Path) -> list[Variable]:
    return list(_flatten(matlab_contents(path), (), ()))


def matlab_contents(path: Path) -> dict[str, Any]:
    """A file's variables, with structs as dictionaries."""
    with path.open("rb") as stream:
        is_hdf5 = b"\x89HDF" in (stream.read(4), stream.read(512)[-4:])
    if is_hdf5:
        contents = _load_hdf5(path)
    else:
        claimed = sum(
            math.prod(shape) * (4 if kind == "single" else 8)
            for _, shape, kind in scipy.io.whosmat(path)
            if kind != "sparse"
        )
        require_memory(str(path), max(claimed, path.stat().st_size))
        contents = scipy.io.loadmat(path, simplify_cells=True)
    return {key: value for key, value in contents.items() if not key.startswith("__")}


def struct_array(node: Any) -> list[dict[str, Any]]:
    """A struct array's elements. SciPy gives a list of dictionaries, and pymatreader a dictionary of lists."""
    if isinstance(node, dict):
        lengths = {len(value) if isinstance(value, list) else None for value in node.values()}
        if len(lengths) == 1 and None not in lengths:
            return [dict(zip(node, values, strict=True)) for values in zip(*node.values(), strict=True)]
        return [node]
    return [each for each in node if isinstance(each, dict)] if isinstance(node, list) else []


def _load_hdf5(path: Path) -> dict[str, Any]:
    purpose = f"{path}: reading a MATLAB v7.3 file"
    h5py, pymatreader = (import_extra(name, "formats", purpose) for name in ("h5py", "pymatreader"))
    sizes = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _name, node: sizes.append(getattr(node, "nbytes", 0)))
        require_memory(str(path), 2 * sum(sizes))
        with path.open("rb") as stream:
            has_matlab_header = stream.read(128)[-2:] in (b"IM", b"MI")
        return pymatreader.read_mat(path) if has_matlab_header else _plain_hdf5(file)


def _plain_hdf5(node: Any) -> Any:
    """The groups and data sets of a file that h5py, and not MATLAB, wrote."""
    if hasattr(node, "items"):
        return {key: _plain_hdf5(child) for key, child in node.items()}
    return np.squeeze(node[()])


def _flatten(node: Any, path: tuple[str, ...], index: tuple[int, ...]) -> Iterator[Variable]:
    if isinstance(node, scipy.io.matlab.mat_struct):
        node = {key: getattr(node, key) for key in node._fieldnames}
    if scipy.sparse.issparse(node) and 1 in node.shape:  # a vector of markers
        node = node.toarray().ravel()
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _flatten(value, (*path, key), index)
    elif isinstance(node, list) or (isinstance(node, np.ndarray) and node.dtype == object):
        items = node if isinstance(node, list) else list(node.ravel())
        if any(map(np.isscalar, items)) and all(map(_is_small, items)):
            empty = "" if any(isinstance(item, str) for item in items) else np.nan
            yield Variable(path, index, np.array([item if np.isscalar(item) else empty for item in items]))
        elif items and all(isinstance(item, dict) and all(map(_is_small, item.values())) for item in items):
            # A struct array of events or channels reads best as one vector for each field.
            for key in items[0]:
                values = [item.get(key) if np.isscalar(item.get(key)) else np.nan for item in items]
                yield Variable((*path, key), index, np.array(values))
        else:
            for number, item in enumerate(items, 1):
                yield from _flatten(item, path, (*index, number))
    elif (array := np.asarray(node)).dtype.kind in "biufUS" and array.size:
        yield Variable(path, index, array)


def _is_small(value: Any) -> bool:
    return np.isscalar(value) or value is None or (isinstance(value, np.ndarray) and value.size == 0)


def load_numpy(path: Path) -> tuple[list[Variable], list[str]]:
    """The arrays, and the names of those left unread because unpickling them could run code."""
    if path.suffix.lower() == ".npy":
        with path.open("rb") as stream:
            arrays = {path.stem: _read_array(stream, path.stat().st_size, path)}
    else:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            require_memory(str(path), sum(member.file_size for member in members))
            arrays = {}
            for member in members:
                with archive.open(member) as stream:
                    arrays[member.filename.removesuffix(".npy")] = _read_array(stream, member.file_size, path)
    readable = {name: np.squeeze(array) for name, array in arrays.items() if array is not None}
    return list(_flatten(readable, (), ())), [name for name in arrays if name not in readable]


def _read_array(stream: IO[bytes], size: int, path: Path) -> np.ndarray | None:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return None
    claimed = math.prod(shape) * dtype.itemsize
    if claimed > size:
        raise UserError(f"{path}: is truncated or damaged: an array claims {claimed:,} bytes, but has {size:,}.")
    require_memory(str(path), claimed)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
