"""What the electrode study and the grid have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from ncdcluster.compression.compressors import window_bytes
from ncdcluster.config.section import Count, Permutations, Section
from ncdcluster.errors import UserError
from ncdcluster.studies.draws import findings
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.findings import FAMILY_DIMS
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.kind import Design
from ncdcluster.studies.significance import NullTable, Statistic
from ncdcluster.studies.table import Cell, ReadTable, Table, Variable

Repeats = Annotated[Count, Field(le=100_000)]
# A band that ends below this, in Hz, cuts into the alpha and mu rhythms, and holds no beta.
LOWEST_RHYTHM_EDGE = 13.0
SILHOUETTE = Statistic(
    "silhouette", np.median, "median silhouette of the first null_repeats repeats", FAMILY_DIMS, "method and session"
)


class DrawKeys(Section):
    """The keys that both sections have."""

    repeats: Repeats = 100
    permutations: Permutations = 0
    null_repeats: Repeats = 10


class DrawTable(Table, ABC):
    """Cells of repeated draws, over methods, sessions and the dimensions in ``own_coords``."""

    cost_dims = ("method",)

    def __init__(self, design: Design, section: DrawKeys, own_coords: dict[str, list]) -> None:
        super().__init__()
        study, sessions = design.study, design.sessions[self.name]
        self.study, self.data = study, design.data
        # Jobs that share a slice are pickled with one copy of it.
        self._slice = lru_cache(design.data.slice)
        self.methods = {method.name: method for method in study.methods}
        self.cell_dims = (*FAMILY_DIMS, *own_coords)
        self.coords = {"method": list(self.methods), "session": sessions, **own_coords}
        self.coords["repeat"] = list(range(section.repeats))
        self.measured = {name: Variable(self.draw_dims, score.description) for name, score in SCORES.items()}
        self.settings = {"seed": study.seed, "objects": study.objects}
        self.settings |= {f"methods.{name}": method.settings() for name, method in self.methods.items()}
        self.attrs = {"objects": study.objects}
        for method in study.methods:
            if method.kind.train:
                design.caution(findings.SAW_LABELS.format(method.name))
            if method.kind.rhythms and (edge := self.data.trials.upper_edge or np.inf) < LOWEST_RHYTHM_EDGE:
                design.caution(
                    f"The method {method.name} compares rhythms, but the filter removed everything above {edge:g} Hz, "
                    "so faster ones were not looked at. Ingest again with a wider --band, or the preset imagery."
                )
        self.null: NullTable | None = None
        self._unfit: dict[tuple[str, str], str] = {}
        self.followers = (f"{self.name}_null",)
        for method in study.methods:
            for session in sessions:
                try:
                    method.kind.check(method.settings(), self.data.trials.only(session))
                except UserError as error:
                    self._unfit[method.name, session] = f"methods: {method.name!r}, session {session!r}: {error}"
        # In a cohort, one method that this subject cannot fit need not cost it the others.
        if self._unfit and (not design.cohort or len(self._unfit) == len(self.methods) * len(sessions)):
            raise UserError(next(iter(self._unfit.values())))
        for reason in self._unfit.values():
            design.caution(reason)

    def shortage(self, cell: Cell) -> str:
        return self._unfit.get((cell["method"], cell["session"]), "")

    def stage(self, design: Design, section: DrawKeys) -> list[Table]:
        """This table, and its null if the section asks for one."""
        if not section.permutations:
            return [self]
        self.attrs["null_repeats"] = repeats = min(section.null_repeats, section.repeats)
        self.null = NullTable(design, self, SILHOUETTE, section.permutations, repeats)
        return [self, self.null]

    @abstractmethod
    def job(self, cell: Cell) -> DrawJob: ...

    def draw_job(self, cell: Cell, electrodes: Iterable[str], combine: str, m: int, c: int) -> DrawJob:
        data = self._slice(cell["session"], tuple(electrodes))
        return DrawJob(data, self.methods[cell["method"]], combine, self.study.seed, self.study.objects, m, c)

    def derive(self, read: ReadTable) -> xr.Dataset:
        return self.null.test(read) if self.null else xr.Dataset()

    def window_notes(self, c_values: list[int], side_by_side: int = 1) -> list[str]:
        """A warning for each method whose pairs outgrow its compressor's window."""
        notes = []
        for method in self.methods.values():
            window = window_bytes(method.compressor) if method.compressor else None
            # Text has a digit, a point, a newline and half a sign beside the decimals.
            value_bytes = 1 if method.decimals is None else method.decimals + 3.5
            average_bytes = side_by_side * self.data.trials.time.size * value_bytes
            too_long = [c for c in c_values if window and 2 * round(c * average_bytes) > window]
            if too_long:
                notes.append(
                    f"{self.name}: from C = {too_long[0]} on, a pair of objects of method {method.name!r} exceeds "
                    f"the {window:,}-byte window of {method.compressor}, so its NCD means little. "
                    "Use fewer decimals, a smaller C or another compressor."
                )
        return notes
