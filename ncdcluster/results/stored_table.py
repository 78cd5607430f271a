"""Reading and writing one table's group. Values are synced before the status that vouches for them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, reduce
from itertools import accumulate, compress, groupby, product
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.io.chunks import chunk_regions
from ncdcluster.results.files import open_synced
from ncdcluster.results.layout import GroupLayout, dims_of, region_of
from ncdcluster.results.points import Points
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


# A cell that is done has no reason.
_REASONS = np.array(["" if status == DONE else status.words for status in Status], dtype=np.dtypes.StringDType())
# The status is read in blocks, so that the driver's memory does not grow with the study.
BLOCK_CELLS, BLOCK_DRAWS = 2**12, 2**18
# A large cluster returns millions of draws between two writes. Copies of them all would double the driver's memory.
RECORDED_DRAWS = 2**20


def _reasons(rows: np.ndarray, details: np.ndarray) -> np.ndarray:
    """Each cell's status in words, with its detail if it has one."""
    words = _REASONS[cell_status(rows)]
    detailed = details != ""
    words[detailed] += ": " + details[detailed]
    return words


def _draws_of(pieces: list[Work]) -> tuple[np.ndarray, np.ndarray]:
    """For each draw of these pieces of work, the place of its cell among all theirs, and its repeat."""
    cells, repeats = [], []
    for work, first in zip(pieces, accumulate((len(work.cells) for work in pieces), initial=0), strict=False):
        part = slice(work.draws.start, work.draws.stop)
        cells.append(np.arange(first, first + len(work.cells)).repeat(len(work.repeats))[part])
        repeats.append(np.tile(work.repeats, len(work.cells))[part])
    return np.concatenate(cells), np.concatenate(repeats)


def _joined(outcomes: list[Outcome], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """One variable in the draws of all the outcomes; NaN where the jobs left it out."""
    parts = (one.values[name] if name in one.values else np.full((*shape, one.count), np.nan) for one in outcomes)
    return np.concatenate(list(parts), axis=-1)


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
        self._places = cache(self._find_places)
        # Whether the stored status already marks the cells that cannot be filled.
        self._prepared = False

    def _find_places(self, dim: str) -> np.ndarray:
        """Where the store has each of the study's coordinates, or -1."""
        index = self._index.get(dim, {})
        return np.array([index.get(value, -1) for value in self.table.coords[dim]])

    def _position(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        return {dim: self._places(dim)[at] for dim, at in self.table.indices(cells).items()}

    def _stored_rows(self, cells: np.ndarray) -> np.ndarray:
        """The stored status of these cells' draws. One that is not stored, or lacks an added variable, is pending."""
        rows = np.full((len(cells), self.table.repeats), PENDING, dtype=np.int8)
        if not self._exists:
            return rows
        held = np.min(list(self._position(cells).values()), axis=0) >= 0
        repeats = np.arange(min(self.table.repeats, len(self._coords[self.table.repeat_dim])))
        points = Points(self._array("status"), self._position(cells[held]), lambda _: repeats)
        status = points.read(self._array("status"))
        lacking = self._undeclared or np.any([np.isnan(points.read(self._array(name))) for name in self._added], axis=0)
        status[(status == NOT_REQUESTED) | (lacking & (status == DONE))] = PENDING
        rows[held, : len(repeats)] = status.T
        return rows

    def _blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The study's cells, a block at a time: their numbers, and for each a row of its repeats' status."""
        if not (count := self.table.cell_count):
            return
        step = int(np.clip(BLOCK_DRAWS // self.table.repeats, 1, BLOCK_CELLS))
        for start in range(0, count, step):
            cells = np.arange(start, min(start + step, count))
            rows = self._stored_rows(cells)
            if not self._prepared:
                rows[[bool(self.table.shortage(cell)) for cell in self.table.cells_numbered(cells)]] = TOO_FEW_SEGMENTS
            yield cells, rows

    def statuses(self) -> Iterator[tuple[Cell, np.ndarray]]:
        """Each cell of the study with its repeats' status."""
        for cells, rows in self._blocks():
            yield from zip(self.table.cells_numbered(cells), rows, strict=True)

    def tally(self) -> Tally:
        tally = Tally()
        for _, rows in self._blocks():
            for counts, statuses in ((tally.cells, cell_status(rows)), (tally.draws, rows)):
                counts.update({status: int(np.count_nonzero(statuses == int(status))) for status in Status})
        return tally

    def failures(self) -> Iterator[tuple[Cell, str]]:
        for numbers, rows in self._blocks():
            if (failed := numbers[(rows == FAILED).any(axis=1)]).size:
                reason = self._array("reason")
                reasons = Points(reason, self._position(failed), self._places).read(reason).tolist()
                for cell, text in zip(self.table.cells_numbered(failed), reasons, strict=True):
                    yield cell, text.removeprefix(FAILED_PREFIX)

    def unfinished(self) -> Iterator[Work]:
        """The draws without a result. Neighbouring cells of one kind that lack the same repeats come as one piece."""
        for numbers, rows in self._blocks():
            lacking = (rows == PENDING) | (rows == FAILED)
            chosen = np.flatnonzero(lacking.any(axis=1))
            indices = self.table.indices(numbers[chosen])
            unlike = np.diff(lacking[chosen], axis=0).any(axis=1)
            for dim in self.table.cost_dims:
                unlike |= np.diff(indices[dim]) != 0
            for alike in np.split(chosen, np.flatnonzero(unlike) + 1) if chosen.size else ():
                row, kind = lacking[alike[0]], self.table.kind_of_work(*self.table.cells_numbered(numbers[alike[:1]]))
                repeats = range(len(row)) if row.all() else np.flatnonzero(row).tolist()
                yield Work(self.table, kind, numbers[alike], repeats, range(len(alike) * len(repeats)))

    def prepare(self) -> None:
        """Bring the status of every draw without a result in line with the study; failed ones are tried again."""
        if not (dims := self.table.cell_dims):
            return
        requested = {dim: np.isin(range(len(self._coords[dim])), self._places(dim)) for dim in dims}
        status, reason = self._array("status"), self._array("reason")
        for region in chunk_regions(status):
            old_rows, old_reasons = np.asarray(status[region]), np.asarray(reason[region[:-1]])
            parts = dict(zip(dims, region, strict=False))
            asked = reduce(np.logical_and.outer, (requested[dim][part] for dim, part in parts.items()))
            cells = compress(product(*(self._coords[dim][part] for dim, part in parts.items())), asked.flat)
            shortages = np.full(asked.shape, "", dtype=_REASONS.dtype)
            shortages[asked] = [self.table.shortage(dict(zip(dims, values, strict=True))) for values in cells]
            rows = np.full_like(old_rows, NOT_REQUESTED)
            rows[asked, : self.table.repeats] = np.where(shortages[asked] == "", PENDING, TOO_FEW_SEGMENTS)[:, None]
            rows[old_rows == DONE] = DONE
            if not np.array_equal(rows, old_rows):
                status[region] = rows
            if not np.array_equal(reasons := _reasons(rows, shortages), old_reasons):
                reason[region[:-1]] = reasons
        self._prepared = True

    def record(self, finished: Sequence[tuple[Work, Outcome]]) -> None:
        """Store what tasks have returned, neighbouring cells together, and a part at a time."""
        ordered = sorted(finished, key=lambda pair: pair[0].cells[0])
        ends = np.cumsum([outcome.count for _, outcome in ordered])
        for _, part in groupby(zip(ends // RECORDED_DRAWS, ordered, strict=True), itemgetter(0)):
            self._record([pair for _, pair in part])

    def _record(self, finished: Sequence[tuple[Work, Outcome]]) -> None:
        """Store the values of draws, then their status, and then their cells' reasons."""
        numbers = np.concatenate([work.cells for work, _ in finished])
        cell_of_draw, repeat_of_draw = _draws_of([work for work, _ in finished])
        cells = self._position(numbers)
        draws = {dim: at.take(cell_of_draw) for dim, at in cells.items()} | {self.table.repeat_dim: repeat_of_draw}
        status = self._array("status")
        all_draws = Points(status, draws, self._places)
        # A draw that is only being completed keeps the numbers that it has.
        was_done = all_draws.read(status) == DONE if self._added else None
        for name, variable in self.table.measured.items():
            array, points, own = self._array(name), all_draws, slice(None)
            if variable.filled_by:
                filling = [draws[dim] == self._index[dim].get(value, -1) for dim, value in variable.filled_by]
                own = np.all(filling, axis=0)
            if variable.filled_by or (dims_of(array), array.chunks) != (dims_of(status), status.chunks):
                points = Points(array, {dim: at[own] for dim, at in draws.items()}, self._places)
            # A chunk with a draw that is done has a file even if it is all NaN, so that its loss shows.
            values = _joined([outcome for _, outcome in finished], name, points.shape[:-1])[..., own]
            if was_done is not None:
                earlier = points.read(array)
                values = np.where(was_done[own] & ~np.isnan(earlier), earlier, values)
            points.write(array, values)
        starts = accumulate((outcome.count for _, outcome in finished), initial=0)
        errors = {
            at + place: error
            for (_, one), at in zip(finished, starts, strict=False)
            for place, error in one.failed.items()
        }
        statuses = np.full(len(cell_of_draw), DONE, dtype=np.int8)
        statuses[list(errors)] = FAILED
        all_draws.write(status, statuses)
        self._explain(numbers, {int(numbers[cell_of_draw[draw]]): error for draw, error in errors.items()})

    def _explain(self, cells: np.ndarray, errors: dict[int, str]) -> None:
        """Bring these cells' reasons up to date. One that failed earlier keeps its error, unless it has a new one."""
        status, reason, cells = self._array("status"), self._array("reason"), np.unique(cells)
        rows = Points(status, self._position(cells), lambda _: np.arange(status.shape[-1])).read(status).T
        details = np.full(len(cells), "", dtype=_REASONS.dtype)
        details[np.searchsorted(cells, list(errors))] = list(errors.values())
        changed = (details != "") | ~(rows == FAILED).any(axis=1)
        Points(reason, self._position(cells[changed]), self._places).write(reason, _reasons(rows, details)[changed])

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
