"""The electrode study: every electrode alone, at one M and C."""

from itertools import product

import pandas as pd
import xarray as xr

from ncdcluster.config.section import Count, Names
from ncdcluster.eeg.store import largest_square
from ncdcluster.errors import UserError
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.findings import FAMILY_DIMS
from ncdcluster.studies.draws.ranking import RANKING_VARIABLES, rank_electrodes
from ncdcluster.studies.draws.table import DrawKeys, DrawTable
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Cell, ReadTable, Variable

PAPER_M_AND_C = 8


class ElectrodesSection(DrawKeys):
    """The [electrodes] section."""

    m: Count | None = None
    c: Count | None = None
    names: Names | None = None


def fit_m_and_c(section: ElectrodesSection, objects: int, data: DataIndex, sessions: list[str]) -> tuple[int, int]:
    """M and C as given, or the largest up to the paper's that every session can fill."""
    session = min(sessions, key=lambda name: min(data.class_counts(name)))
    targets, nontargets = data.class_counts(session)
    room = min(targets, nontargets) // (objects // 2)
    square = largest_square(targets, nontargets, objects)

    def largest_beside(other: int | None) -> int:
        return max(1, min(PAPER_M_AND_C, room // other if other else square))

    m, c = section.m or largest_beside(section.c), section.c or largest_beside(section.m)
    if m * c <= room:
        return m, c
    if room:
        fix = f"The largest that fit are M = C = {square} (m = {square}, c = {square}), or any with M × C ≤ {room}."
    elif min(targets, nontargets) >= 2:
        fix = f"No M and C fit; set objects = {2 * min(targets, nontargets)} or less, or add recordings."
    else:
        fix = "No M and C fit; add recordings, or leave that session out."
    raise UserError(
        f"electrodes: m = {m} and c = {c} with {objects} objects need {objects // 2 * m * c:,} segments of each "
        f"class, but session {session!r} has {targets:,} targets and {nontargets:,} non-targets. {fix}"
    )


class ElectrodeTable(DrawTable):
    """A cell for each method, session and electrode."""

    name = "electrodes"

    def __init__(self, design: Design, section: ElectrodesSection) -> None:
        names = design.data.find_electrodes(section.names and design.present(section.names), "electrodes.names")
        if not names:
            raise UserError("electrodes.names: this subject has none of these electrodes.")
        super().__init__(design, section, {"electrode": names})
        self.m, self.c = fit_m_and_c(section, self.study.objects, self.data, self.coords["session"])
        self.settings |= {"electrodes.m": self.m, "electrodes.c": self.c}
        self.attrs |= {"m": self.m, "c": self.c}
        self.derived |= {name: Variable(self.cell_dims, what) for name, what in RANKING_VARIABLES.items()}

    def trials_needed(self, cell: Cell) -> float:
        return self.study.objects // 2 * self.m * self.c

    def job(self, cell: Cell) -> DrawJob:
        return self.draw_job(cell, [cell["electrode"]], "pool", self.m, self.c)

    def derive(self, read: ReadTable) -> xr.Dataset:
        scores = read(self.name)
        rankings = {
            family: rank_electrodes(scores.sel(dict(zip(FAMILY_DIMS, family, strict=True))))
            for family in product(*(self.coords[dim] for dim in FAMILY_DIMS))
        }
        ranks = pd.concat(rankings, names=FAMILY_DIMS)[list(RANKING_VARIABLES)].to_xarray()
        return super().derive(read).assign(ranks.sel({dim: self.coords[dim] for dim in self.cell_dims}))
