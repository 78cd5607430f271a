"""The electrode study, from its keys to its record: every electrode alone, at one M and C."""

from collections.abc import Sequence
from itertools import product

import pandas as pd
import xarray as xr

from ncdcluster.config.section import Count, Names
from ncdcluster.config.shared import toml_value
from ncdcluster.eeg.store import largest_square
from ncdcluster.errors import UserError
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.findings import FAMILY_DIMS, RANKING_VARIABLES, rank_electrodes
from ncdcluster.studies.draws.table import DrawKeys, DrawTable
from ncdcluster.studies.electrodes.cohort import CohortElectrodes
from ncdcluster.studies.electrodes.findings import cohort_findings, electrode_cautions, electrode_findings
from ncdcluster.studies.kind import CohortStep, Design, StudyKind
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
        fix = f"The largest that fit are M = C = {square} (m = {m}, c = {square}), or any with M × C ≤ {room}."
    elif min(targets, nontargets) >= 2:
        fix = f"No M and C fit; set objects = {2 * min(targets, nontargets)} or less, or add recordings."
    else:
        fix = "No M and C fit; add recordings, or leave that session out."
    raise UserError(
        f"electrodes: m = {m} and c = {c} with {objects} objects need {objects // 2 * m * c:,} segments of each "
        f'class, but session {session!r} has {targets:,} of "{data.class_names[1]}" and '
        f'{nontargets:,} of "{data.class_names[0]}". {fix}'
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


# A cohort's test combines its subjects' permutations, so even these few allow group p-values down to 0.0001.
COHORT_PERMUTATIONS = 39


def typical_store(cohort: Sequence[DataIndex], sessions: Sequence[str] = (ALL_SESSIONS,)) -> DataIndex:
    """The smallest of a cohort's stores, once its smallest quarter is set aside, which is at least one of three."""
    sizes = [
        [min(one.class_counts(name)) for name in sessions if name in (ALL_SESSIONS, *one.sessions)] for one in cohort
    ]
    order = sorted((min(own), at) for at, own in enumerate(sizes) if own)
    return cohort[order[max(1, len(order) // 4) if len(order) > 2 else 0][1]]


def _common_m_and_c(design: Design, section: ElectrodesSection) -> ElectrodesSection:
    """One M and C for all subjects, since only then can their scores be compared. A store keeps those that it has."""
    sessions = [
        name for name in design.study.sessions if any(name in (ALL_SESSIONS, *one.sessions) for one in design.cohort)
    ] or [ALL_SESSIONS]
    typical = typical_store(design.cohort, sessions)
    m, c = (
        section.m or design.earlier_settings.get("electrodes.m"),
        section.c or design.earlier_settings.get("electrodes.c"),
    )
    if not (m and c):
        held = [name for name in sessions if name in (ALL_SESSIONS, *typical.sessions)]
        m, c = fit_m_and_c(section, design.study.objects, typical, held)
    return section.model_copy(update={"m": m, "c": c})


def _add_stage(design: Design, section: ElectrodesSection) -> None:
    table = ElectrodeTable(design, _common_m_and_c(design, section) if design.cohort else section)
    if section.m is None or section.c is None:
        who = "most subjects fill" if design.cohort else "the data fills"
        design.notes.append(
            f"electrodes: using M = {table.m} and C = {table.c}, the largest up to {PAPER_M_AND_C} that {who}."
        )
    design.stages.append(table.stage(design, section))
    design.cautions += table.window_notes([table.c])


def _template(data: DataIndex, cohort: list[DataIndex]) -> str:
    targets, nontargets = data.class_counts(ALL_SESSIONS)
    square = min(PAPER_M_AND_C, largest_square(targets, nontargets, data.usual_objects))
    m, c = (1, data.rhythm_trials) if data.rhythm_trials else (square, square)
    made_of = "m x c segments, of which none is averaged" if data.rhythm_trials else "c averages, of m segments each"
    # Trees of rhythms have few objects, and relabelled leaves then say too little of chance.
    permutations = COHORT_PERMUTATIONS if cohort or data.rhythm_trials else 0
    return f"""\
# Every electrode alone: a map of where the response is strong, not a set to mount.
# An object is {made_of}.
[electrodes]
m = {m}  # this data fills any m x c up to {min(targets, nontargets) // (data.usual_objects // 2)}
c = {c}
repeats = 100
permutations = {permutations}  # 19 or more give p-values, and 199 finer ones
# names = {toml_value(data.electrodes[:2])}  # default: all
"""


ELECTRODES = StudyKind(
    add_stages=_add_stage,
    findings=electrode_findings,
    report="ncdcluster.report.sections.electrodes:electrode_section",
    template=_template,
    cautions=electrode_cautions,
    cohort=CohortStep(
        lambda design: design.stages.append([CohortElectrodes(design.tables["electrodes"], design.study.seed)]),
        "ncdcluster.report.sections.electrodes:cohort_section",
        cohort_findings,
    ),
)
