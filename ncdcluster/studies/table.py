"""What a study gives the engine: cells, a pure function of a cell, and a result schema."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from itertools import product, repeat
from typing import Any, Protocol

import numpy as np

# SciPy brings a BLAS of its own, which has to be loaded before the libraries are listed.
import scipy.linalg  # noqa: F401
import xarray as xr
from threadpoolctl import ThreadpoolController

Cell = Mapping[str, Any]
"""One coordinate for each of a table's ``cell_dims``."""

ReadTable = Callable[[str], xr.Dataset]
"""Gives a stored table by name, cut down to the coordinates that the study asks for."""


class Status(IntEnum):
    """Why a draw has, or lacks, a result. The numbers are stored, so they never change."""

    PENDING = 0
    DONE = 1
    TOO_FEW_SEGMENTS = 2
    FAILED = 3
    NOT_REQUESTED = 4

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


# Plain numbers, which NumPy handles many times faster than members of an enum.
PENDING, DONE, TOO_FEW_SEGMENTS, FAILED, NOT_REQUESTED = map(int, Status)
_BY_SEVERITY = np.array([FAILED, PENDING, TOO_FEW_SEGMENTS, DONE, NOT_REQUESTED], dtype=np.int8)
_SEVERITY = np.argsort(_BY_SEVERITY).astype(np.int8)


def cell_status(status: np.ndarray) -> np.ndarray:
    """The worst status along the last axis, the repeats. Those that the study no longer asks for do not count."""
    return _BY_SEVERITY[_SEVERITY[status].min(axis=-1)]


@dataclass(frozen=True)
class Variable:
    """The declaration of one array in a group of the result store."""

    dims: tuple[str, ...]
    description: str
    dtype: str = "float64"
    #: For a measured variable that only some cells fill, their (dimension, coordinate) pairs.
    filled_by: tuple[tuple[str, Any], ...] = field(default=(), compare=False)


class Job(Protocol):
    """A cell's work. It is small, can be pickled, and is safe to repeat.

    One that fits models which other jobs share can also have ``shared_steps``, as ``DrawJob`` has.
    """

    def compute(self, repeat: int) -> Mapping[str, Any]:
        """Values of the table's ``measured`` variables; one that is left out stays NaN.

        Each is a number, or an array over the variable's dimensions that are neither the cell's
        nor the repeat's.
        """


class Table:
    """One group of the result store.

    ``coords`` has the values of every dimension; those of ``repeat_dim`` count from 0. Jobs fill the
    ``measured`` variables, and ``derive`` the ``derived`` ones. ``settings`` fix the finished numbers: a
    store that holds another value under one of these keys is not resumed. ``attrs`` only describe. A table without
    ``cell_dims`` has no jobs, and only derives.
    """

    name: str
    cell_dims: tuple[str, ...] = ()
    repeat_dim = "repeat"
    unit = "draw"
    #: Cells that agree on ``cost_dims`` do the same kind of work, and it grows along ``size_dims``.
    cost_dims: tuple[str, ...] = ()
    size_dims: tuple[str, ...] = ()
    #: A repeat of cells that differ only along these shares most of its work.
    sharing_dims: tuple[str, ...] = ()
    #: Other groups whose cells depend on what this table chooses.
    followers: tuple[str, ...] = ()
    #: Whether numbers that a changed choice outdates are first copied to a group of their own.
    keeps_superseded = True
    #: How the keys of those settings start that may differ between the subjects of a cohort.
    subject_settings: tuple[str, ...] = ()

    def __init__(self) -> None:
        self.coords: dict[str, list[Any]] = {}
        self.measured: dict[str, Variable] = {}
        self.derived: dict[str, Variable] = {}
        self.chosen: dict[str, Variable] = {}
        self.settings: dict[str, Any] = {}
        self.attrs: dict[str, Any] = {}

    @property
    def draw_dims(self) -> tuple[str, ...]:
        return (*self.cell_dims, self.repeat_dim)

    @property
    def repeats(self) -> int:
        return len(self.coords[self.repeat_dim])

    def cells(self) -> Iterator[Cell]:
        for values in product(*(self.coords[dim] for dim in self.cell_dims)) if self.cell_dims else ():
            yield dict(zip(self.cell_dims, values, strict=True))

    @property
    def cell_count(self) -> int:
        return math.prod(len(self.coords[dim]) for dim in self.cell_dims) if self.cell_dims else 0

    def indices(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """Where these cells lie in ``coords``. A cell's number is its place among ``cells``."""
        shape = [len(self.coords[dim]) for dim in self.cell_dims]
        return dict(zip(self.cell_dims, np.unravel_index(numbers, shape), strict=True))

    def cells_numbered(self, numbers: np.ndarray) -> list[Cell]:
        columns = [map(self.coords[dim].__getitem__, at.tolist()) for dim, at in self.indices(numbers).items()]
        return list(map(dict, map(zip, repeat(self.cell_dims), zip(*columns, strict=True))))

    def kind_of_work(self, cell: Cell) -> tuple[Any, ...]:
        return self.name, *(cell[dim] for dim in self.cost_dims)

    def job(self, cell: Cell) -> Job:
        raise NotImplementedError

    def shortage(self, cell: Cell) -> str:
        """What the data lacks for this cell; empty when it can be filled."""
        return ""

    def trials_needed(self, cell: Cell) -> float:
        """The trials of each class that one of the cell's draws takes."""
        return 0

    def shortage_lines(self) -> Iterator[str]:
        """Why cells cannot be filled, for ``plan``: by default the commonest reasons."""
        reasons = Counter(filter(None, map(self.shortage, self.cells())))
        yield from (reason for reason, _ in reasons.most_common(3))

    def choose(self, read: ReadTable) -> xr.Dataset:
        """Settle what the jobs take from earlier tables, and return it as the ``chosen`` variables.

        Their last dimension lists a set. Finished cells whose set changes are computed again.
        """
        return xr.Dataset()

    def derive(self, read: ReadTable) -> xr.Dataset:
        """The ``derived`` variables, once this table's stage has run."""
        return xr.Dataset()


def padded_sets(sets: list[list[str]], shape: list[int]) -> np.ndarray:
    """Sets of names as the values of a ``chosen`` variable, which are empty past each set's last."""
    return np.array([names + [""] * (shape[-1] - len(names)) for names in sets], dtype=object).reshape(shape)


def joined_coordinate(first: list[Any], second: list[Any]) -> list[Any]:
    """The values of both: names in the order in which they come, and numbers in rising order."""
    union = list(dict.fromkeys([*first, *second]))
    return union if isinstance(union[0], str) else sorted(union)


@dataclass(frozen=True)
class Work:
    """Draws of one ``kind`` to compute: the same ``repeats`` of some ``cells``, which are given by their numbers.

    ``draws`` counts through them cell by cell, and may leave out the start of the first cell and the end of the last.
    """

    table: Table
    kind: Hashable
    cells: np.ndarray
    repeats: Sequence[int]
    draws: range

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, part: slice) -> "Work":
        draws, each = self.draws[part], len(self.repeats)
        first, skipped = divmod(draws.start, each)
        cells = self.cells[first : math.ceil(draws.stop / each)]
        return Work(self.table, self.kind, cells, self.repeats, range(skipped, skipped + len(draws)))

    def by_cell(self) -> list["Work"]:
        starts = range(-self.draws.start, len(self), len(self.repeats))
        return [self[max(start, 0) : start + len(self.repeats)] for start in starts]

    def jobs(self) -> list[Job]:
        return list(map(self.table.job, self.table.cells_numbered(self.cells)))


@dataclass
class Outcome:
    """The first ``count`` draws of one piece of work. ``values`` have the draws as their last axis."""

    count: int
    values: dict[str, np.ndarray] = field(default_factory=dict)
    #: The draws that failed, by their place, each with the first error of its cell.
    failed: dict[int, str] = field(default_factory=dict)
    seconds: float = 0.0


_controller = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, since it rounds differently with more."""
    return _controller().limit(limits=1)
