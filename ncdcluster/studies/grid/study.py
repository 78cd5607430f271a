"""The grid, from its keys to its record: subsets of electrodes, at every M and C."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Any, Self

import xarray as xr
from pydantic import PlainValidator, TypeAdapter, model_validator

from ncdcluster.config.section import Count, Name, Names, Sizes, one_of
from ncdcluster.config.shared import toml_value
from ncdcluster.eeg.store import largest_square
from ncdcluster.errors import UserError
from ncdcluster.objects.averaging import segments_per_trial
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.table import DrawKeys, DrawTable
from ncdcluster.studies.electrodes.study import COHORT_PERMUTATIONS, ElectrodesSection
from ncdcluster.studies.grid.findings import grid_cautions, grid_findings
from ncdcluster.studies.kind import Design, StudyKind
from ncdcluster.studies.montage.findings import members as montage_members
from ncdcluster.studies.montage.study import MontageSection, for_subject, montage_obstacle
from ncdcluster.studies.table import Cell, ReadTable, Variable, padded_sets

PAPER_SIDE = 14
MOTOR_ELECTRODES = ["C3", "CP3", "C4", "CP4"]


def _count_or_groups(value: Any) -> Any:
    if type(value) is int and value >= 1:
        return value
    if isinstance(value, str) and value.lower() == "montage":
        return "montage"
    if isinstance(value, list) and value and all(isinstance(group, list) for group in value):
        return TypeAdapter(list[Names]).validate_python(value)
    raise ValueError(
        f'{value!r} is neither "montage", a number of groups, nor lists of names like [["Cz", "C1"], ["Oz"]]'
    )


class GridSection(DrawKeys):
    """Which subsets of electrodes to score, and at which M and C."""

    m: Sizes = list(range(1, PAPER_SIDE + 1))
    c: Sizes = list(range(1, PAPER_SIDE + 1))
    subset_size: Count | None = None
    subsets: Annotated[Any, PlainValidator(_count_or_groups)] = None
    combine: Annotated[str, one_of("way to combine", ("pool", "stack", "mean"))] = "pool"
    rank_session: Name | None = None

    @property
    def chosen_by(self) -> str:
        """The study that chooses the subsets; empty when they are listed."""
        return "" if isinstance(self.subsets, list) else "montage" if self.subsets == "montage" else "electrodes"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rank_session and not self.chosen_by:
            raise ValueError("rank_session has no effect when subsets lists the electrodes; remove one")
        return self


PAPER_SUBSET_SIZE = 8
DEFAULT_SUBSETS = 8


def _cut_into_groups(names: list[str], section: GridSection) -> list[list[str]]:
    size = section.subset_size or min(PAPER_SUBSET_SIZE, len(names))
    count = section.subsets or max(1, min(DEFAULT_SUBSETS, len(names) // size))
    if size * count > len(names):
        fix = f"subsets = {len(names) // size}" if size <= len(names) else f"subset_size = {len(names)}"
        raise UserError(
            f"grid: {count} subsets of {size} need {size * count} electrodes, but {len(names)} are ranked. "
            f"Set {fix} or less, or leave subsets and subset_size out."
        )
    return [names[start : start + size] for start in range(0, size * count, size)]


class GridTable(DrawTable):
    """A cell for each method, session, subset, M and C."""

    name = "grid"
    size_dims = ("c", "m")
    subject_settings = ("grid.subsets",)

    def __init__(self, design: Design, section: GridSection) -> None:
        data, sessions = design.data, design.sessions[self.name]
        self._section = section
        self.rank_session = section.rank_session and data.find_session(section.rank_session, "grid.rank_session")
        chooser = design.tables.get(section.chosen_by)
        if section.chosen_by and not (
            chooser and {self.rank_session or one for one in sessions} <= set(chooser.coords["session"])
        ):
            raise UserError(f"grid: its electrodes come from [{section.chosen_by}], which was left out.")
        self._lacking: dict[int, str] = {}
        # Until an earlier study has chosen them, groups of the right sizes stand in.
        if section.chosen_by == "electrodes":
            groups = _cut_into_groups(design.tables["electrodes"].coords["electrode"], section)
        elif section.chosen_by == "montage":
            groups = [data.electrodes[: section.subset_size]]
        else:
            groups = []
            for subset, names in enumerate(section.subsets):
                present = data.find_electrodes(design.present(names), "grid.subsets")
                groups.append(present if len(present) == len(names) else names)
                if lacking := [name for name in names if not data.has(name)]:
                    self._lacking[subset] = f"this subject has no electrode {lacking[0]}"
        own_coords = {"subset": list(range(len(groups))), "m": section.m, "c": section.c}
        super().__init__(design, section, own_coords)
        self._groups = {(method, session): groups for method in self.methods for session in sessions}
        self.sizes = [len(group) for group in groups]
        self.coords["slot"] = list(range(max(self.sizes)))
        self.chosen["members"] = Variable(
            ("method", "session", "subset", "slot"), "the subset's electrodes; empty past its last", "str"
        )
        self.settings["grid.combine"] = section.combine
        for subset, group in enumerate(groups):
            ranks = f"ranks {subset * len(group) + 1} to {(subset + 1) * len(group)}"
            origins = {"electrodes": ranks, "montage": f"the montage of {len(group)}", "": sorted(group)}
            self.settings[f"grid.subsets[{subset}]"] = origins[section.chosen_by]
        if section.chosen_by:
            self.settings["grid.rank_session"] = self.rank_session
        self.attrs |= {
            "combine": section.combine,
            "ranked": int(section.chosen_by == "electrodes"),
            "rank_session": self.rank_session or "",
        }
        if section.chosen_by == "montage":
            self.attrs["on_montage"] = 1

    def shortage(self, cell: Cell) -> str:
        return super().shortage(cell) or self._lacking.get(cell["subset"]) or self._too_few(cell)

    def _too_few(self, cell: Cell) -> str:
        per_trial = segments_per_trial(self.sizes[cell["subset"]], self._section.combine)
        available = min(self.data.class_counts(cell["session"])) * per_trial
        needed = self.study.objects // 2 * cell["m"] * cell["c"]
        return f"needs {needed} of each class, has {available}" if needed > available else ""

    def trials_needed(self, cell: Cell) -> float:
        per_trial = segments_per_trial(self.sizes[cell["subset"]], self._section.combine)
        return self.study.objects // 2 * cell["m"] * cell["c"] / per_trial

    def shortage_lines(self) -> Iterator[str]:
        for session in self.coords["session"]:
            subsets_of_size = defaultdict(list)
            for subset, size in enumerate(self.sizes):
                subsets_of_size[size].append(subset)
            for subsets in subsets_of_size.values():
                where = "every subset" if len(subsets_of_size) == 1 else f"subsets {', '.join(map(str, subsets))}"
                for m in self.coords["m"]:
                    cells = ({"session": session, "subset": subsets[0], "m": m, "c": c} for c in self.coords["c"])
                    if short := [cell for cell in cells if self._too_few(cell)]:
                        sizes = ", ".join(str(cell["c"]) for cell in short)
                        yield f"session {session}, {where}: M = {m} with C = {sizes} ({self._too_few(short[0])})"

    def job(self, cell: Cell) -> DrawJob:
        group = self._groups[cell["method"], cell["session"]][cell["subset"]]
        return self.draw_job(cell, group, self._section.combine, cell["m"], cell["c"])

    def choose(self, read: ReadTable) -> xr.Dataset:
        chooser = read(self._section.chosen_by) if self._section.chosen_by else xr.Dataset()
        for method, session in self._groups:
            chosen_on = self.rank_session or session
            if self._section.chosen_by == "electrodes":
                places = chooser["rank"].sel({"method": method, "session": chosen_on}).to_series()
                best_first = places.sort_index().sort_values(kind="stable").index.tolist()
                self._groups[method, session] = _cut_into_groups(best_first, self._section)
            elif self._section.chosen_by == "montage":
                self._groups[method, session] = [montage_members(chooser, chosen_on, self.sizes[0])]
        dims = self.chosen["members"].dims
        sets = [group for groups in self._groups.values() for group in groups]
        return xr.Dataset({"members": (dims, padded_sets(sets, [len(self.coords[dim]) for dim in dims]))})


def _request_montage(design: Design, section: GridSection) -> None:
    """Make sure that the montage study has the grid's size."""
    if not design.sections["montage"]:
        design.notes.append("The grid needs a montage, so the montage study runs too.")
    montage = for_subject(design.sections["montage"] or MontageSection(), design)
    request = montage.request(design.data, design.study.seed)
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


def _rhythm_template(data: DataIndex, cohort: list[DataIndex]) -> str:
    """Nothing is averaged, so only M × C counts. Electrodes are stacked, but a few only: a whole cap drowns them."""
    stores = cohort or [data]
    subsets: str | list[list[str]] = "montage"
    over_motor_cortex = all(one.has(name) for one in stores for name in MOTOR_ELECTRODES)
    if over_motor_cortex and json.loads(data.attrs["preprocessing"])["preset"] != "ssvep":
        subsets = [MOTOR_ELECTRODES]
    elif len(data.electrodes) <= PAPER_SUBSET_SIZE or montage_obstacle(data):
        subsets = [data.electrodes[:PAPER_SUBSET_SIZE]]
    trials = max(min(one.class_counts(ALL_SESSIONS)) for one in stores)
    return f"""\
# How much to record: a few electrodes side by side, with c segments in each object.
[grid]
m = [1]
c = "1..{min(PAPER_SIDE, trials // (data.usual_objects // 2))}"
repeats = 100
permutations = {COHORT_PERMUTATIONS}
subsets = {toml_value(subsets)}  # lists of names, or "montage"
subset_size = {min(len(MOTOR_ELECTRODES), len(data.electrodes))}  # of a montage
combine = "stack"
"""


def _template(data: DataIndex, cohort: list[DataIndex]) -> str:
    if data.rhythm_trials:
        return _rhythm_template(data, cohort)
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
    findings=grid_findings,
    report="ncdcluster.report.sections.grid:grid_section",
    template=_template,
    cautions=grid_cautions,
)
