"""The grid: groups of electrodes, at every M and C."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ncdcluster.eeg.store import largest_square
from ncdcluster.errors import UserError
from ncdcluster.objects.averaging import segments_per_trial
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws import findings, summary
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.electrodes import ElectrodesSection
from ncdcluster.studies.draws.grid_section import PAPER_SIDE, GridSection
from ncdcluster.studies.draws.table import DrawTable
from ncdcluster.studies.kind import Design, StudyKind
from ncdcluster.studies.table import Cell, ReadTable, Variable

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

    def __init__(self, design: Design, section: GridSection) -> None:
        data, sessions = design.data, design.sessions[self.name]
        self._section = section
        # Until the ranking is known, groups of the right sizes stand in for its groups.
        if section.ranked:
            groups = _cut_into_groups(design.tables["electrodes"].coords["electrode"], section)
        else:
            groups = [data.find_electrodes(names, "grid.subsets") for names in section.subsets]
        own_coords = {"subset": list(range(len(groups))), "m": section.m, "c": section.c}
        super().__init__(design, section, own_coords)
        self._groups = {(method, session): groups for method in self.methods for session in sessions}
        self.sizes = [len(group) for group in groups]
        self.rank_session = section.rank_session and data.find_session(section.rank_session, "grid.rank_session")
        self.coords["slot"] = list(range(max(self.sizes)))
        self.chosen["members"] = Variable(
            ("method", "session", "subset", "slot"), "the subset's electrodes; empty past its last", "str"
        )
        self.settings["grid.combine"] = section.combine
        for subset, group in enumerate(groups):
            ranks = f"ranks {subset * len(group) + 1} to {(subset + 1) * len(group)}"
            self.settings[f"grid.subsets[{subset}]"] = ranks if section.ranked else sorted(group)
        if section.ranked:
            self.settings["grid.rank_session"] = self.rank_session
        self.attrs |= {
            "combine": section.combine,
            "ranked": int(section.ranked),
            "rank_session": self.rank_session or "",
        }

    def shortage(self, cell: Cell) -> str:
        per_trial = segments_per_trial(self.sizes[cell["subset"]], self._section.combine)
        available = min(self.data.class_counts(cell["session"])) * per_trial
        needed = self.study.objects // 2 * cell["m"] * cell["c"]
        return f"needs {needed} of each class, has {available}" if needed > available else ""

    def shortage_lines(self) -> Iterator[str]:
        for session in self.coords["session"]:
            subsets_of_size = defaultdict(list)
            for subset, size in enumerate(self.sizes):
                subsets_of_size[size].append(subset)
            for subsets in subsets_of_size.values():
                where = "every subset" if len(subsets_of_size) == 1 else f"subsets {', '.join(map(str, subsets))}"
                for m in self.coords["m"]:
                    cells = ({"session": session, "subset": subsets[0], "m": m, "c": c} for c in self.coords["c"])
                    if short := [cell for cell in cells if self.shortage(cell)]:
                        sizes = ", ".join(str(cell["c"]) for cell in short)
                        yield f"session {session}, {where}: M = {m} with C = {sizes} ({self.shortage(short[0])})"

    def job(self, cell: Cell) -> DrawJob:
        group = self._groups[cell["method"], cell["session"]][cell["subset"]]
        return self.draw_job(cell, group, self._section.combine, cell["m"], cell["c"])

    def choose(self, read: ReadTable) -> xr.Dataset:
        if self._section.ranked:
            ranks = read("electrodes")["rank"]
            for method, session in self._groups:
                places = ranks.sel({"method": method, "session": self.rank_session or session}).to_series()
                best_first = places.sort_index().sort_values(kind="stable").index.tolist()
                self._groups[method, session] = _cut_into_groups(best_first, self._section)
        dims = self.chosen["members"].dims
        shape = [len(self.coords[dim]) for dim in dims]
        padded = [group + [""] * (shape[-1] - len(group)) for groups in self._groups.values() for group in groups]
        return xr.Dataset({"members": (dims, np.array(padded, dtype=object).reshape(shape))})


def _request_ranking(design: Design, section: GridSection) -> None:
    if section.ranked and not design.sections["electrodes"]:
        design.sections["electrodes"] = ElectrodesSection(repeats=section.repeats)
        design.notes.append("The grid needs a ranking, so the electrode study runs too, with the grid's repeats.")
    if section.rank_session:
        ranked_on = design.data.find_session(section.rank_session, "grid.rank_session")
        design.sessions["electrodes"] = list(dict.fromkeys([*design.sessions["electrodes"], ranked_on]))


def _add_stage(design: Design, section: GridSection) -> None:
    table = GridTable(design, section)
    design.stages.append(table.stage)
    design.cautions += table.window_notes(section.c, max(table.sizes) if section.combine == "stack" else 1)


def _template(data: DataIndex) -> str:
    size = min(PAPER_SUBSET_SIZE, len(data.electrodes))
    pooled = min(data.class_counts(ALL_SESSIONS)) * size
    side = min(PAPER_SIDE, largest_square(pooled, pooled, data.usual_objects))
    return f"""\
# Subsets of the best electrodes, at every m and c.
[grid]
m = "1..{side}"  # or a list; pooled, this data fills any m x c up to {pooled // (data.usual_objects // 2)}
c = "1..{side}"
repeats = 100
subset_size = {size}
subsets = {min(DEFAULT_SUBSETS, len(data.electrodes) // size)}  # the best of the ranking, or lists of names
combine = "pool"  # or "stack", "mean"
"""


GRID = StudyKind(
    request=_request_ranking,
    add_stages=_add_stage,
    summary=summary.grid_lines,
    report="ncdcluster.report.sections.grid:grid_section",
    template=_template,
    cautions=summary.grid_cautions,
    key_electrodes=lambda group: findings.by_session(group, lambda family: findings.best_cell(family).members),
)
