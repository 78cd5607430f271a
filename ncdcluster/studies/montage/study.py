"""The montage study's record."""

import textwrap

import xarray as xr

from ncdcluster.config.shared import toml_value
from ncdcluster.objects.permutations import scheme_for
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import CohortStep, Design, StudyKind
from ncdcluster.studies.montage import findings
from ncdcluster.studies.montage.cohort import add_cohort_stages
from ncdcluster.studies.montage.cohort_findings import cohort_lines
from ncdcluster.studies.montage.findings import headline, montage_lines
from ncdcluster.studies.montage.keys import MontageRequest, MontageSection, for_subject, montage_obstacle
from ncdcluster.studies.montage.tables import ChoiceTable, MontageTable, RankingTable


def _add_stages(design: Design, section: MontageSection) -> None:
    request = MontageRequest.of(for_subject(section, design), design.data, design.study.seed)
    request.check(design.data, design.sessions["montage"])
    if scheme_for(design.data.trials) in ("blocks", "runs"):
        design.caution(
            "montage: the classes come in blocks, so drift can pass for a difference between them, and the chance "
            "level and the intervals are too narrow. Confirm the response with permutations in [classify]."
        )
    design.stages += [[ChoiceTable(design, request), RankingTable(design, request)], [MontageTable(design, request)]]


def _template(data: DataIndex, cohort: list[DataIndex]) -> str:
    request = MontageRequest.of(MontageSection(), data, 0)
    section = f"""\
[montage]
sizes = {request.sizes}
folds = {request.folds.count}
# candidates = {toml_value(data.electrodes[:3])}  # default: all
# keep = {toml_value(data.electrodes[:1])}  # in every montage
# compare = {{ mine = {toml_value(data.electrodes[:2])} }}  # your own sets, judged alike
"""
    heading = "# Which electrodes to mount, judged on held-out trials."
    if obstacle := montage_obstacle(data):
        return f"{heading} It is left out: {obstacle}\n{textwrap.indent(section, '# ', lambda line: line[0] != '#')}"
    return f"{heading}\n{section}"


def _key_electrodes(group: xr.Dataset) -> dict[str, list[str]]:
    answers = findings.answers(group).items()
    return {session: findings.members(group, session, one.shown_size) for session, one in answers if one.beats_chance}


MONTAGE = StudyKind(
    add_stages=_add_stages,
    summary=montage_lines,
    report="ncdcluster.report.sections.montage:montage_section",
    template=_template,
    key_electrodes=_key_electrodes,
    headline=headline,
    cohort=CohortStep(add_cohort_stages, "ncdcluster.report.sections.cohort:montage_section", summary=cohort_lines),
)
