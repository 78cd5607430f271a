"""Reading and writing one table's group. Values are synced before the status that vouches for them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from ncdcluster.io.chunks import chunk_regions, values_or_fill
from ncdcluster.results.files import open_synced
from ncdcluster.results.layout import GroupLayout, dims_of, region_of
from ncdcluster.studies.table import (
    DONE,
    FAILED,
    NOT_REQUESTED,
    PENDING,
    TOO_FEW_SEGMENTS,
    Cell,
    Outcome,
    Status,
    Table,
    Work,
    cell_status,
)

FAILED_PREFIX = "failed: "

Position = dict[str, int]
"""An index along each of some dimensions."""


@dataclass
class Tally:
    """Cells, and their draws, by status. A cell counts as done only when all of its draws are."""

    cells: Counter[Status] = field(default_factory=Counter)
    draws: Counter[Status] = field(default_factory=Counter)

    @property
    def unfinished(self) -> int:
        return self.draws[Status.PENDING] + self.draws[Status.FAILED]

    @property
    def fillable(self) -> int:
        return self.unfinished + self.draws[Status.DONE]


def cell_words(cell: Cell) -> str:
    return ", ".join(f"{dim} {value}" for dim, value in cell.items())


def _reason(row: np.ndarray, detail: str = "") -> str:
    status = Status(int(cell_status(row)))
    words = "" if status == DONE else status.words
    return f"{words}: {detail}" if detail else words


Starts = tuple[int | None, ...]


class _Chunks:
    """Part of an array, held in memory by whole chunks while cells are read or changed.

    This runs for every cell and variable in the driver, so it decides how many workers one driver can serve.
    """

    def __init__(self, array: zarr.Array) -> None:
        self._array = array
        self.sides = tuple(zip(dims_of(array), array.chunks, strict=True))
        self._held: dict[Starts, np.ndarray] = {}

    def _region(self, starts: Starts) -> tuple[slice, ...]:
        steps = zip(starts, self.sides, strict=True)
        return tuple(slice(None) if start is None else slice(start, start + step) for start, (_, step) in steps)

    def locate(self, position: Position) -> tuple[Starts, tuple[Any, ...]]:
        """A cell's chunk, and its place there. Arrays with equal ``sides`` give the same answer."""
        starts = [position[dim] // step * step if dim in position else None for dim, step in self.sides]
        inside = [position[dim] % step if dim in position else slice(None) for dim, step in self.sides]
        return tuple(starts), (*inside, ...)

    def view(self, starts: Starts, inside: tuple[Any, ...]) -> np.ndarray:
        """One cell, over the array's other dimensions."""
        if starts not in self._held:
            self._held[starts] = values_or_fill(self._array, self._region(starts))
        return self._held[starts][inside]

    def read(self, position: Position) -> np.ndarray:
        """Like ``view``, but only one chunk is held."""
        starts, inside = self.locate(position)
        if starts not in self._held:
            self._held.clear()
        return self.view(starts, inside)

    def save(self) -> None:
        for starts, block in self._held.items():
            self._array[self._region(starts)] = block


class StoredTable:
    """A table set against what the store holds of it, which may be nothing, or other coordinates."""

    def __init__(self, results: Path, table: Table, *, ignore_store: bool = False) -> None:
        folder = results / table.name
        layout = GroupLayout.read(folder) if not ignore_store and folder.exists() else None
        array = cache(lambda name: open_synced(folder / name, keep_empty_chunks=name in table.measured))
        self._set_against(table, layout, array)

    def _set_against(self, table: Table, stored: GroupLayout | None, array: Callable[[str], Any]) -> None:
        """``array`` gives each of the stored group's arrays by name."""
        self.table, self._array, self._exists = table, array, stored is not None
        layout = stored or GroupLayout({}, {}, {})
        self._coords = layout.coords
        # Variables that came after some of the draws, and whether any has not even been declared yet.
        widened = GroupLayout.of(table).including(layout) if self._exists else layout
        self._added = [name for name in widened.attrs.get("added", []) if name in table.measured]
        self._undeclared = any(name not in layout.variables for name in self._added)
        self._index = {dim: {value: at for at, value in enumerate(all_)} for dim, all_ in self._coords.items()}

    def _position(self, cell: Cell) -> Position:
        return {dim: self._index[dim][value] for dim, value in cell.items()}

    def statuses(self) -> Iterator[tuple[Cell, np.ndarray]]:
        """Each cell of the study with its repeats' status. A draw that lacks an added variable counts as pending."""
        added = [] if self._undeclared else [_Chunks(self._array(name)) for name in self._added]
        if not self.table.cell_dims:
            return
        stored = _Chunks(self._array("status")) if self._exists else None
        repeats = self.table.repeats
        for cell in self.table.cells():
            short = self.table.shortage(cell)
            row = np.full(repeats, TOO_FEW_SEGMENTS if short else PENDING, dtype=np.int8)
            if stored and not short and all(value in self._index[dim] for dim, value in cell.items()):
                position = self._position(cell)
                known = stored.read(position)[:repeats]
                lacking = self._undeclared or np.any([np.isnan(one.read(position)[:repeats]) for one in added], axis=0)
                row[: known.size] = np.where(lacking & (known == DONE), PENDING, known)
                row[row == NOT_REQUESTED] = PENDING
            yield cell, row

    def tally(self) -> Tally:
        tally = Tally()
        draws = np.zeros(len(Status), dtype=np.int64)
        for _, row in self.statuses():
            tally.cells[Status(int(cell_status(row)))] += 1
            draws += np.bincount(row, minlength=len(Status))
        tally.draws.update({status: int(draws[status]) for status in Status})
        return tally

    def failures(self) -> Iterator[tuple[Cell, str]]:
        reasons = _Chunks(self._array("reason")) if self._exists and self.table.cell_dims else None
        for cell, row in self.statuses():
            if reasons and FAILED in row:
                yield cell, str(reasons.read(self._position(cell))).removeprefix(FAILED_PREFIX)

    def unfinished(self) -> Iterator[Work]:
        for cell, row in self.statuses():
            repeats = np.flatnonzero((row == PENDING) | (row == FAILED))
            if repeats.size:
                yield Work(self.table, cell, repeats.tolist())

    def prepare(self) -> None:
        """Bring the status of every draw without a result in line with the study; failed ones are tried again."""
        if not (dims := self.table.cell_dims):
            return
        requested = {dim: set(self.table.coords[dim]) for dim in dims}
        status, reason = self._array("status"), self._array("reason")
        for region in chunk_regions(status):
            old_rows, old_reasons = np.asarray(status[region]), np.asarray(reason[region[:-1]])
            rows = np.where(old_rows == DONE, DONE, NOT_REQUESTED).astype(np.int8)
            reasons = []
            along = (self._coords[dim][part] for dim, part in zip(dims, region, strict=False))
            for values, row in zip(product(*along), rows.reshape(-1, rows.shape[-1]), strict=True):
                cell, shortage = dict(zip(dims, values, strict=True)), ""
                if all(cell[dim] in requested[dim] for dim in dims):
                    shortage = self.table.shortage(cell)
                    wanted = row[: self.table.repeats]
                    wanted[wanted != DONE] = TOO_FEW_SEGMENTS if shortage else PENDING
                reasons.append(_reason(row, shortage))
            if not np.array_equal(rows, old_rows):
                status[region] = rows
            if reasons != old_reasons.ravel().tolist():
                reason[region[:-1]] = np.array(reasons, dtype=old_reasons.dtype).reshape(old_reasons.shape)

    def record(self, finished: Sequence[tuple[Work, Outcome]]) -> None:
        arrays = {name: _Chunks(self._array(name)) for name in (*self.table.measured, "status", "reason")}
        one_of_each_shape = {array.sides: array for array in arrays.values()}
        shape_number = {name: list(one_of_each_shape).index(array.sides) for name, array in arrays.items()}
        # Along any further dimension, the store can hold coordinates that the study no longer has.
        inner = {
            name: np.ix_(*(self._places(dim) for dim in one.dims if dim not in self.table.draw_dims), [0])[:-1]
            for name, one in self.table.measured.items()
        }
        for work, outcome in finished:
            position, repeats = self._position(work.cell), np.array(work.repeats)
            places = [array.locate(position) for array in one_of_each_shape.values()]
            row, reason = (arrays[name].view(*places[shape_number[name]]) for name in ("status", "reason"))
            for name, values in outcome.values.items():
                cell, own = arrays[name].view(*places[shape_number[name]]), inner[name]
                if self._added:
                    # A draw that is only being completed keeps the numbers that it has.
                    earlier = cell[(*own, repeats)]
                    values = np.where((row[repeats] == DONE) & ~np.isnan(earlier), earlier, values)
                cell[(*own, repeats)] = values
            for name in self.table.measured.keys() - outcome.values.keys():
                # A chunk with a draw that is done has a file even if it is all NaN, so that its loss shows.
                if all(work.cell[dim] == value for dim, value in self.table.measured[name].filled_by):
                    arrays[name].view(*places[shape_number[name]])
            row[repeats] = DONE
            if outcome.failed:
                row[repeats[outcome.failed]] = FAILED
            if outcome.failed or FAILED not in row.tobytes():
                reason[()] = _reason(row, outcome.error)
        for array in arrays.values():
            array.save()

    def write_whole(self, variables: xr.Dataset) -> None:
        """Store variables over the study's own coordinates."""
        for name, variable in variables.items():
            array = self._array(str(name))
            dims = dims_of(array)
            places, values = list(map(self._places, dims)), variable.transpose(*dims).values
            if name in self.table.chosen:
                # The store may have more slots than the study, and the end of a longer set must not stay behind.
                spare = np.full((*values.shape[:-1], array.shape[-1] - values.shape[-1]), "", dtype=object)
                places[-1], values = np.arange(array.shape[-1]), np.concatenate([values, spare], axis=-1)
            array.set_orthogonal_selection(tuple(places), values)

    def _places(self, dim: str) -> Any:
        return np.array([self._index[dim][value] for value in self.table.coords[dim]])

    def clear_derived(self) -> None:
        for name in self.table.derived:
            array = self._array(name)
            array[...] = array.fill_value


def forget_cells(folder: Path, positions: list[Position]) -> None:
    """Return the cells at these positions to pending, status first."""
    variables = GroupLayout.read(folder).variables
    for name in ("status", *variables):
        if set(variables["reason"].dims) <= set(variables[name].dims):
            array = open_synced(folder / name)
            for position in positions:
                array[region_of(array, position)] = array.fill_value
