"""The grid: groups of electrodes, at every M and C."""

from collections import defaultdict
from collections.abc import Iterator

import xarray as xr

from ncdcluster.errors import UserError
from ncdcluster.objects.averaging import segments_per_trial
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.table import DrawTable
from ncdcluster.studies.grid.section import GridSection
from ncdcluster.studies.kind import Design
from ncdcluster.studies.montage.findings import members as montage_members
from ncdcluster.studies.table import Cell, ReadTable, Variable, padded_sets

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
