"""The electrode study's record."""

from collections.abc import Sequence

from ncdcluster.config.shared import toml_value
from ncdcluster.eeg.store import largest_square
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws import findings, summary
from ncdcluster.studies.draws.cohort import CohortElectrodes
from ncdcluster.studies.draws.cohort_findings import cohort_lines
from ncdcluster.studies.draws.electrodes import PAPER_M_AND_C, ElectrodesSection, ElectrodeTable, fit_m_and_c
from ncdcluster.studies.kind import CohortStep, Design, StudyKind

# A cohort's test combines its subjects' permutations, so few of them give it fine p-values.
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
    return f"""\
# Every electrode alone: a map of where the response is strong, not a set to mount.
# An object is c averages, of m segments each.
[electrodes]
m = {square}  # this data fills any m x c up to {min(targets, nontargets) // (data.usual_objects // 2)}
c = {square}
repeats = 100
permutations = {COHORT_PERMUTATIONS if cohort else 0}  # 19 or more give p-values, and 199 finer ones
# names = {toml_value(data.electrodes[:2])}  # default: all
"""


ELECTRODES = StudyKind(
    add_stages=_add_stage,
    summary=summary.electrode_lines,
    report="ncdcluster.report.sections.electrodes:electrode_section",
    template=_template,
    cautions=summary.electrode_cautions,
    headline=summary.headline,
    cohort=CohortStep(
        lambda design: design.stages.append([CohortElectrodes(design.tables["electrodes"], design.study.seed)]),
        cohort_lines,
        "ncdcluster.report.sections.cohort:electrode_section",
    ),
    key_electrodes=lambda group: findings.by_session(group, findings.ranked_electrodes),
)
