"""Finding the chunks of a result store that a crash or a cut copy has damaged, and giving up only their draws.

An empty or cut chunk does not decode. A missing one reads as NaN, like one that was never written, and is told by
the status: a chunk that holds a draw which is done always has a file, even if all its values are NaN.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ncdcluster.errors import UserError
from ncdcluster.io import system
from ncdcluster.io.chunks import Region, chunk_file, chunk_regions, decoded, values_or_fill
from ncdcluster.results.files import open_synced
from ncdcluster.results.layout import GroupLayout, beyond_repair, dims_of, open_arrays, stored_groups
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import DONE, PENDING, Table

RUN_AGAIN = " Run the study again to compute what was stored there."


@dataclass(frozen=True)
class DamagedChunk:
    """A chunk's file, and the part of its group's status whose draws had values in it, if any."""

    file: Path
    group: Path
    draws: Region | None


def _filled_by(table: Table | None, name: str, coords: dict[str, list[Any]]) -> dict[str, slice] | None:
    """Where in the status the draws lie that fill a variable; None if the study does not measure it."""
    if table is None or name not in table.measured:
        return None
    places = {dim: coords[dim].index(value) for dim, value in table.measured[name].filled_by if value in coords[dim]}
    whole = len(places) == len(table.measured[name].filled_by)
    return {dim: slice(at, at + 1) for dim, at in places.items()} if whole else None


class StoredGroup:
    """A group on disk, in which to look for damage. ``table`` is the study's of that name, if it has one."""

    def __init__(self, folder: Path, table: Table | None = None) -> None:
        self._folder, self._table = folder, table
        self._layout, self.arrays = GroupLayout.read(folder), open_arrays(folder)

    def damaged_chunks(self, name: str, regions: Iterable[Region], *, decode: bool = True) -> Iterator[DamagedChunk]:
        """The damaged ones among these chunks of a variable. Without ``decode``, only those that are missing."""
        array, variable, status = self.arrays[name], self._layout.variables[name], self.arrays.get("status")
        draw_dims = () if status is None else dims_of(status)
        filled_by = {} if variable.dims == draw_dims else _filled_by(self._table, name, self._layout.coords)
        derived = self._table is not None and name in self._table.derived
        holds_draws = variable.dtype == "float64" and variable.dims[-1:] == draw_dims[-1:] and not derived
        # A variable that came later has no values in earlier draws, and a run fills in whatever it lacks.
        always_filled = filled_by is not None and name not in self._layout.attrs.get("added", [])
        for region in regions:
            along = dict(zip(variable.dims, region, strict=True)) | (filled_by or {})
            draws = tuple(along.get(dim, slice(None)) for dim in draw_dims)
            file = chunk_file(self._folder / name, array, region)
            if file.exists():
                damaged = decode and decoded(array, region) is None
            else:
                # A running driver may have written the file, and then the status, since the first look.
                damaged = always_filled and DONE in values_or_fill(self.arrays["status"], draws) and not file.exists()
            if damaged:
                yield DamagedChunk(file, self._folder, draws if holds_draws else None)

    def all_damage(self) -> Iterator[DamagedChunk]:
        for name in self._layout.variables:
            yield from self.damaged_chunks(name, chunk_regions(self.arrays[name]))


def damaged_chunks(results: Path, tables: Mapping[str, Table]) -> list[DamagedChunk]:
    """The damaged chunks of a result store. Every chunk is read, and nothing is changed."""
    groups = (StoredGroup(results / name, tables.get(name)) for name in stored_groups(results))
    return [chunk for group in groups for chunk in group.all_damage()]


def refuse(damaged: Iterable[DamagedChunk]) -> None:
    """Stop a reader at any damage, which would give it NaN or an error from within Zarr."""
    if found := list(damaged):
        raise UserError(describe_damage(found) + RUN_AGAIN)


def _restore_coordinates(group: Path, table: Table | None, same_study: bool) -> None:
    """A coordinate as long as that of the study which ran last holds just that study's values, in its order."""
    for name, array in open_arrays(group).items():
        if dims_of(array) == (name,):
            asked = table.coords.get(name, []) if table else []
            if _is_whole(group / name, array, asked):
                continue
            if not same_study or (len(asked),) != array.shape:
                raise beyond_repair(group / name)
            open_synced(group / name)[:] = np.array(asked)


def _is_whole(folder: Path, coordinate: zarr.Array, asked: list[Any]) -> bool:
    (region,) = chunk_regions(coordinate)
    if chunk_file(folder, coordinate, region).exists():
        return decoded(coordinate, region) is not None
    # Zarr writes no file for a lone 0.
    return coordinate.shape == (1,) and coordinate.dtype.kind in "iu" and (not asked or 0 in asked)


def repair(design: Design, stored: dict[str, Any]) -> list[DamagedChunk]:
    """Return the draws of each damaged chunk to pending, and then remove it. ``stored`` is the root's attributes."""
    for name in stored_groups(design.results):
        _restore_coordinates(design.results / name, design.tables.get(name), stored["study"] == design.study._as_toml())
    damaged = damaged_chunks(design.results, design.tables)
    for chunk in sorted(damaged, key=lambda chunk: chunk.draws is not None):
        if chunk.draws is not None:
            status = open_synced(chunk.group / "status")
            rows = np.asarray(status[chunk.draws])
            status[chunk.draws] = np.where(rows == DONE, PENDING, rows)
        system.remove(chunk.file)
        system.sync(chunk.file.parent)
    return damaged


def describe_damage(damaged: list[DamagedChunk]) -> str:
    others = f" and {len(damaged) - 1:,} more chunks are" if len(damaged) > 1 else " is"
    return f"{damaged[0].file}{others} empty, cut short or missing."
