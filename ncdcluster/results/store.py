"""The result store as its writer sees it: fitted to a study, and kept in step with what the study chooses."""

from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.io.chunks import chunk_regions, values_or_fill
from ncdcluster.results.layout import GroupLayout, open_arrays, recover, region_of, restage, stored_groups
from ncdcluster.results.provenance import check_continues, root_attributes_for, stored_attributes
from ncdcluster.results.repair import describe_damage, repair
from ncdcluster.results.stored_table import Position, StoredTable, forget_cells
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Cell, Status, Table


def _has_result(folder: Path, positions: list[Position] | None = None) -> bool:
    status = open_arrays(folder)["status"]
    regions = chunk_regions(status) if positions is None else (region_of(status, one) for one in positions)
    return any((values_or_fill(status, region) == Status.DONE).any() for region in regions)


def _positions(folder: Path, places: list[Cell]) -> list[Position]:
    """Where a group holds these coordinates. One that the study no longer asks for may lack some."""
    coords = GroupLayout.read(folder).coords
    held = (place for place in places if all(value in coords[dim] for dim, value in place.items()))
    return [{dim: coords[dim].index(value) for dim, value in place.items()} for place in held]


def attributes_to_continue(design: Design, overwrite: bool = False) -> dict[str, Any]:
    """The root attributes of the store that the study continues; empty when it starts afresh."""
    results = design.results
    if not results.exists() or (results.is_dir() and not any(results.iterdir())):
        return {}
    stored = stored_attributes(results)
    if overwrite or not any(_has_result(results / group) for group in stored_groups(results)):
        return {}
    check_continues(design, stored)
    return stored


class ResultStore:
    """The store of a design, for the driver that holds its lock."""

    def __init__(self, design: Design, overwrite: bool, note: Callable[[str], None]) -> None:
        self._design = design
        self._path = design.results
        self._note = note
        recover(self._path)
        stored = attributes_to_continue(design, overwrite)
        if stored and (damaged := repair(design, stored)):
            note(f"{describe_damage(damaged)} What was stored there is computed again.")
        attributes = root_attributes_for(design, stored)
        reshaped = {}
        for table in design.tables.values():
            layout, folder = GroupLayout.of(table), self._path / table.name
            before = GroupLayout.read(folder) if stored and folder.exists() else None
            layout = layout.including(before) if before else layout
            if layout != before:
                reshaped[table.name] = layout
        if reshaped or attributes != stored:
            restage(self._path, attributes, reshaped, keep=bool(stored))
        self.tables = {table.name: StoredTable(self._path, table) for table in design.tables.values()}
        for stored_table in self.tables.values():
            stored_table.prepare()

    def read(self, name: str) -> xr.Dataset:
        group = xr.open_zarr(self._path, group=name, chunks=None)
        return group.sel(self.tables[name].table.coords)

    def adopt_choices(self, table: Table) -> bool:
        """Store what the table takes from earlier ones. True if finished cells had to be set aside."""
        choices = table.choose(self.read)
        outdated = [place for name in choices for place in self._outdated(table, choices[name])]
        groups = [name for name in stored_groups(self._path) if name in (table.name, *table.followers)]
        positions = {name: _positions(self._path / name, outdated) for name in groups} if outdated else {}
        set_aside = any(_has_result(self._path / name, along) for name, along in positions.items())
        if set_aside:
            self._set_aside(table, positions)
        self.tables[table.name].write_whole(choices)
        return set_aside

    def _outdated(self, table: Table, choice: xr.DataArray) -> Iterator[Cell]:
        """The coordinates at which the store holds another set than ``choice``."""
        leading = {str(dim): table.coords[str(dim)] for dim in choice.dims[:-1]}
        stored = xr.open_zarr(self._path, group=table.name, chunks=None)[choice.name].sel(leading).values
        for index in np.ndindex(choice.shape[:-1]):
            held = set(stored[index]) - {""}
            if held and held != set(choice.values[index]) - {""}:
                yield {dim: values[at] for (dim, values), at in zip(leading.items(), index, strict=True)}

    def _set_aside(self, table: Table, positions: dict[str, list[Position]]) -> None:
        if table.keeps_superseded:
            self._keep_copies(table.name, positions)
        for name, outdated in positions.items():
            forget_cells(self._path / name, outdated)
            if name in self.tables:
                self.tables[name].prepare()

    def _keep_copies(self, table: str, positions: dict[str, list[Position]]) -> None:
        number = next(n for n in count(1) if not (self._path / f"{table}_superseded_{n}").exists())
        copies = {f"{name}_superseded_{number}": name for name in positions}
        restage(self._path, stored_attributes(self._path), {}, copies=copies)
        self._note(
            f"An earlier study now gives the {table} other electrodes in {len(positions[table])} places, so those are "
            f"computed again. The earlier numbers are kept in the group {table}_superseded_{number}."
        )
