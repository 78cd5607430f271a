"""The electrode study: every electrode alone, at one M and C."""

import numpy as np
import xarray as xr

from ncdcluster.eeg.store import largest_square
from ncdcluster.errors import UserError
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draw import DrawJob
from ncdcluster.studies.draw_table import DrawTable
from ncdcluster.studies.ranking import RANKING_VARIABLES, rank_electrodes
from ncdcluster.studies.study_file import ElectrodesSection, Study
from ncdcluster.studies.table import Cell, ReadTable, Variable

PAPER_M_AND_C = 8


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
        fix = (
            f"The largest that fit are M = C = {square} (m = {square}, c = {square}), or any with M × C ≤ {room}. "
            "Leave m and c out to have them chosen."
        )
    elif min(targets, nontargets) >= 2:
        fix = f"No M and C fit; set objects = {2 * min(targets, nontargets)} or less, or add recordings."
    else:
        fix = "No M and C fit; add recordings, or leave that session out."
    raise UserError(
        f"electrodes: m = {m} and c = {c} with {objects} objects need {objects // 2 * m * c:,} segments of each "
        f"class, but session {session!r} has {targets:,} targets and {nontargets:,} non-targets. {fix}"
    )


class ElectrodeTable(DrawTable):
    name = "electrodes"

    def __init__(self, study: Study, section: ElectrodesSection, data: DataIndex, sessions: list[str]) -> None:
        names = data.find_electrodes(section.names, "electrodes.names")
        super().__init__(study, section, data, sessions, {"electrode": names})
        self.m, self.c = fit_m_and_c(section, study.objects, data, sessions)
        self.settings |= {"electrodes.m": self.m, "electrodes.c": self.c}
        self.attrs |= {"m": self.m, "c": self.c}
        self.derived |= {name: Variable(self.cell_dims, what) for name, what in RANKING_VARIABLES.items()}

    def job(self, cell: Cell) -> DrawJob:
        return self.draw_job(cell, [cell["electrode"]], "pool", self.m, self.c)

    def derive(self, read: ReadTable) -> xr.Dataset:
        scores = read(self.name)
        shape = tuple(scores.sizes[dim] for dim in self.cell_dims)
        columns = {name: np.empty(shape) for name in RANKING_VARIABLES}
        for method, session in np.ndindex(shape[:2]):
            ranking = rank_electrodes(scores.isel(method=method, session=session))
            for name, column in columns.items():
                column[method, session] = ranking.loc[self.coords["electrode"], name]
        return super().derive(read).assign({name: (self.cell_dims, one) for name, one in columns.items()})
