"""The shape of a result store, and how it changes.

Coordinates, variables and attributes never change in place. A new store is built in the work folder, with
links to the groups that stay as they are, and is then renamed over the old one.
"""

import math
import os
import shutil
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ncdcluster.errors import UserError
from ncdcluster.io import system
from ncdcluster.io.chunks import chunk_file, chunk_regions, decoded
from ncdcluster.io.paths import sync_tree
from ncdcluster.results.files import work_folder
from ncdcluster.studies.table import Status, Table, Variable, joined_coordinate

# Large enough to keep the files few, small enough to rewrite every second.
CHUNK_VALUES = 2**15
# A cohort's arrays get larger chunks, since sites cap the number of files.
FEW_CHUNKS, LARGEST_CHUNK_VALUES = 128, 2**19
COHORT = "cohort"
FILL_VALUES = {"float64": math.nan, "int8": int(Status.PENDING), "str": ""}
STATUS_FLAGS: dict[str, Any] = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


@dataclass
class GroupLayout:
    """One group of a result store, without its values."""

    coords: dict[str, list[Any]]
    variables: dict[str, Variable]
    attrs: dict[str, Any]

    @classmethod
    def of(cls, table: Table) -> "GroupLayout":
        bookkeeping = {
            "status": Variable(table.draw_dims, "why each draw has or lacks a result", "int8"),
            "reason": Variable(table.cell_dims, "why a cell is incomplete; empty when it is done", "str"),
        }
        variables = table.measured | table.chosen | table.derived | (bookkeeping if table.cell_dims else {})
        return cls(table.coords, variables, table.attrs)

    @classmethod
    def read(cls, folder: Path) -> "GroupLayout":
        try:
            group = zarr.open_group(folder, mode="r", use_consolidated=False)
        except ValueError:
            raise beyond_repair(folder / "zarr.json") from None
        layout = cls({}, {}, dict(group.attrs))
        for name, array in open_arrays(folder).items():
            if dims_of(array) == (name,):
                if (values := decoded(array, (slice(None),))) is None:
                    raise beyond_repair(folder / name)
                layout.coords[name] = values.tolist()
            else:
                dtype = "str" if array.dtype.kind in "OT" else array.dtype.name
                layout.variables[name] = Variable(dims_of(array), str(array.attrs.get("long_name", "")), dtype)
        return layout

    def including(self, stored: "GroupLayout") -> "GroupLayout":
        """This layout, widened so that nothing stored is dropped."""
        coords = dict(stored.coords)
        for dim, values in self.coords.items():
            coords[dim] = joined_coordinate(values, stored.coords.get(dim, []))
        attrs, status = stored.attrs | self.attrs, self.variables.get("status")
        # Draws that were done before a variable existed stay done, and a run fills it in.
        if new := [
            name
            for name, one in self.variables.items()
            if status and one.dims == status.dims and name not in stored.variables
        ]:
            attrs["added"] = [*attrs.get("added", []), *new]
        return GroupLayout(coords, stored.variables | self.variables, attrs)


def dims_of(array: zarr.Array) -> tuple[str, ...]:
    metadata: Any = array.metadata
    return tuple(metadata.dimension_names)


def beyond_repair(path: Path) -> UserError:
    return UserError(
        f"{path} is damaged, and says what the results beside it mean. Restore it from a copy, or start afresh with "
        "`run --overwrite`. Running the unchanged study that made the store can also mend a coordinate."
    )


def open_arrays(folder: Path) -> dict[str, zarr.Array]:
    """A group's arrays, to read."""
    arrays = {}
    for path in sorted(folder.glob("*/zarr.json")):
        try:
            arrays[path.parent.name] = zarr.open_array(path.parent, mode="r")
        except ValueError:
            raise beyond_repair(path) from None
    return arrays


def region_of(array: zarr.Array, position: Mapping[str, int]) -> tuple[Any, ...]:
    """The index of all that lies at this position, which names some of the array's dimensions."""
    return tuple(position.get(dim, slice(None)) for dim in dims_of(array))


def stored_groups(results: Path) -> list[str]:
    """The names of the groups that hold draws. A cohort's own lie one level down."""
    found = (*results.glob("*/status/zarr.json"), *results.glob("*/*/status/zarr.json"))
    return sorted(path.parents[1].relative_to(results).as_posix() for path in found)


def chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The last dimension is never split, so that a cell's repeats are written in one step."""
    values = min(max(CHUNK_VALUES, math.prod(shape) // FEW_CHUNKS), LARGEST_CHUNK_VALUES)
    chunks = [shape[-1]]
    whole_so_far = True
    for size in reversed(shape[:-1]):
        chunks.insert(0, int(np.clip(values // math.prod(chunks), 1, size)) if whole_so_far else 1)
        whole_so_far &= chunks[0] == size
    return tuple(chunks)


def coordinate_variable(dim: str, values: list[Any]) -> Variable:
    return Variable((dim,), "", "str" if isinstance(values[0], str) else np.array(values).dtype.name)


def array_keys(name: str, variable: Variable, layout: GroupLayout) -> dict[str, Any]:
    """What defines one of a group's arrays, as keywords for Zarr."""
    shape = tuple(len(layout.coords[dim]) for dim in variable.dims)
    attributes: dict[str, Any] = {"long_name": variable.description} if variable.description else {}
    return {
        "shape": shape,
        "chunks": chunk_shape(shape),
        "dtype": variable.dtype,
        "fill_value": "pending" if name == "reason" else FILL_VALUES.get(variable.dtype, 0),
        "dimension_names": variable.dims,
        "attributes": attributes | (STATUS_FLAGS if name == "status" else {}),
    }


def _create_array(group: zarr.Group, name: str, variable: Variable, layout: GroupLayout) -> zarr.Array:
    return group.create_array(
        name,
        **array_keys(name, variable, layout),
        chunk_key_encoding={"name": "default", "separator": "."},
        # A copied chunk of NaN may hold draws that are done, and must not look lost.
        config={"write_empty_chunks": variable.dtype == "float64"},
    )


def _build_group(folder: Path, layout: GroupLayout, source: Path | None) -> None:
    group = zarr.create_group(folder, zarr_format=3, attributes=layout.attrs)
    for dim, values in layout.coords.items():
        _create_array(group, dim, coordinate_variable(dim, values), layout)[:] = np.array(values)
    before = GroupLayout.read(source) if source else GroupLayout({}, {}, {})
    moved_to = {}
    for dim, values in before.coords.items():
        position = {value: index for index, value in enumerate(layout.coords[dim])}
        moved_to[dim] = np.array([position[value] for value in values])
    for name, variable in layout.variables.items():
        array = _create_array(group, name, variable, layout)
        if source and name in before.variables:
            old = zarr.open_array(source / name, mode="r")
            for region in chunk_regions(old):
                if chunk_file(source / name, old, region).exists():
                    places = tuple(moved_to[dim][part] for dim, part in zip(variable.dims, region, strict=True))
                    array.oindex[places] = old[region]


def _link_or_copy(source: str | Path, destination: str | Path) -> None:
    """A link is as good as a copy, since Zarr replaces a file and never edits it."""
    try:
        os.link(source, destination)
    except OSError:
        shutil.copy2(source, destination)


def _carry_over(source: Path, destination: Path) -> None:
    if source.is_dir():
        shutil.copytree(source, destination, ignore=shutil.ignore_patterns("*.partial"), copy_function=_link_or_copy)
    else:
        _link_or_copy(source, destination)


def recover(results: Path) -> None:
    """Clear away what a killed driver left, and put the old store back if it died between the two renames."""
    work = work_folder(results)
    if (work / "previous").exists() and (work / "next").exists() and not results.exists():
        system.replace(work / "previous", results)
    for leftover in (work / "previous", work / "next", *results.rglob("*.partial")):
        system.discard(leftover)


def entries(results: Path) -> dict[str, Path]:
    """All that a store holds but its own metadata, by name, with each of the cohort's groups by itself."""
    paths = [*(path for path in results.iterdir() if path.name != COHORT), *results.glob(f"{COHORT}/*")]
    return {path.relative_to(results).as_posix(): path for path in paths if path.name != "zarr.json"}


def restage(
    results: Path,
    attributes: dict[str, Any],
    layouts: dict[str, GroupLayout],
    *,
    copies: dict[str, str] | None = None,
    keep: bool = True,
) -> None:
    """Swap in a store with these root attributes and these groups reshaped.

    ``copies`` maps new group names to the stored groups that they copy. Without ``keep`` it starts empty.
    """
    work = work_folder(results)
    staged = work / "next"
    kept = entries(results) if keep and results.exists() else {}
    for leftover in (work / "previous", staged):
        # One that a program held open could not be cleared away.
        system.remove(leftover)
    try:
        zarr.create_group(staged, zarr_format=3, attributes=attributes)
        for parent in {name.split("/")[0] for name in (*layouts, *kept) if "/" in name}:
            zarr.create_group(staged / parent, zarr_format=3)
        for name, layout in layouts.items():
            _build_group(staged / name, layout, kept.get(name))
        for name, path in (kept | {copy: kept[name] for copy, name in (copies or {}).items()}).items():
            if name not in layouts:
                _carry_over(path, staged / name)
        with warnings.catch_warnings():
            # That Zarr 3 has not standardised consolidated metadata; xarray warns when it is missing.
            warnings.simplefilter("ignore", UserWarning)
            zarr.consolidate_metadata(staged)
        sync_tree(staged)
        if results.exists():
            system.move_aside(results, work / "previous")
        system.replace(staged, results)
        system.sync(results.parent)
    finally:
        recover(results)
