"""The grid's record."""

from ncdcluster.config.shared import toml_value
from ncdcluster.eeg.store import largest_square
from ncdcluster.errors import UserError
from ncdcluster.objects.averaging import segments_per_trial
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.electrodes import ElectrodesSection
from ncdcluster.studies.draws.findings import by_session
from ncdcluster.studies.grid import summary
from ncdcluster.studies.grid.findings import best_cell
from ncdcluster.studies.grid.section import PAPER_SIDE, GridSection
from ncdcluster.studies.grid.table import DEFAULT_SUBSETS, PAPER_SUBSET_SIZE, GridTable
from ncdcluster.studies.kind import Design, StudyKind
from ncdcluster.studies.montage.request import MontageRequest, for_subject, montage_obstacle
from ncdcluster.studies.montage.section import MontageSection


def _request_montage(design: Design, section: GridSection) -> None:
    """Make sure that the montage study has the grid's size."""
    if not design.sections["montage"]:
        design.notes.append("The grid needs a montage, so the montage study runs too.")
    montage = for_subject(design.sections["montage"] or MontageSection(), design)
    request = MontageRequest.of(montage, design.data, design.study.seed)
    least, most = max(1, len(request.keep)), len(request.candidates)
    size = section.subset_size or max(least, min(PAPER_SUBSET_SIZE, most))
    if not least <= size <= most:
        raise UserError(f"grid.subset_size: this study's montages can have {least} to {most} electrodes, not {size}.")
    design.sections["montage"] = montage.model_copy(update={"sizes": sorted({*request.sizes, size})})
    design.sections["grid"] = section.model_copy(update={"subset_size": size})


def _request_subsets(design: Design, section: GridSection) -> None:
    if section.chosen_by == "montage":
        _request_montage(design, section)
    elif section.chosen_by and not design.sections["electrodes"]:
        design.sections["electrodes"] = ElectrodesSection(repeats=section.repeats)
        design.notes.append("The grid needs a ranking, so the electrode study runs too, with the grid's repeats.")
    if section.rank_session:
        chosen_on = design.data.find_session(section.rank_session, "grid.rank_session")
        design.sessions[section.chosen_by] = list(dict.fromkeys([*design.sessions[section.chosen_by], chosen_on]))


def _add_stage(design: Design, section: GridSection) -> None:
    table = GridTable(design, section)
    design.stages.append(table.stage(design, section))
    design.cautions += table.window_notes(section.c, max(table.sizes) if section.combine == "stack" else 1)


def _template(data: DataIndex, cohort: list[DataIndex]) -> str:
    size = min(PAPER_SUBSET_SIZE, len(data.electrodes))
    subsets, combine = (
        (min(DEFAULT_SUBSETS, len(data.electrodes) // size), "pool") if montage_obstacle(data) else ("montage", "stack")
    )
    # A small subject leaves the larger cells empty, and need not hold the others back.
    trials = max(min(one.class_counts(ALL_SESSIONS)) for one in cohort or [data])
    segments = trials * segments_per_trial(size, combine)
    side = min(PAPER_SIDE, largest_square(segments, segments, data.usual_objects))
    whose = "the largest subject" if cohort else "this data"
    return f"""\
# How much to record: subsets of electrodes at every m and c.
[grid]
m = "1..{side}"  # or a list; {whose} fills any m x c up to {segments // (data.usual_objects // 2)}
c = "1..{side}"
repeats = 100
subsets = {toml_value(subsets)}  # "montage", a number of groups from the top of the ranking, or lists of names
subset_size = {size}
combine = "{combine}"  # "stack", "pool" or "mean"
"""


GRID = StudyKind(
    request=_request_subsets,
    add_stages=_add_stage,
    summary=summary.grid_lines,
    report="ncdcluster.report.sections.grid:grid_section",
    template=_template,
    cautions=summary.grid_cautions,
    headline=summary.headline,
    key_electrodes=lambda group: by_session(group, lambda family: best_cell(family).members),
)
