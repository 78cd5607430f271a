"""Some repeats of one cell, and what came of them."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from ncdcluster.studies.table import Cell, Table


@dataclass
class Work:
    """The repeats of one cell that are to be computed."""

    table: Table
    cell: Cell
    repeats: list[int]

    @property
    def kind(self) -> Hashable:
        """Draws of one kind cost about the same as their neighbours."""
        return self.table.kind_of_work(self.cell)

    def split(self, count: int) -> tuple["Work", "Work"]:
        return Work(self.table, self.cell, self.repeats[:count]), Work(self.table, self.cell, self.repeats[count:])


@dataclass
class Outcome:
    """The first ``count`` repeats of one piece of work. ``values`` have the repeats as their last axis."""

    count: int
    values: dict[str, np.ndarray] = field(default_factory=dict)
    failed: list[int] = field(default_factory=list)
    error: str = ""
    seconds: float = 0.0
