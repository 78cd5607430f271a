"""The grid: groups of electrodes, at every M and C."""

import numpy as np
import xarray as xr

from ncdcluster.errors import UserError
from ncdcluster.objects.averaging import segments_per_trial
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draw import DrawJob
from ncdcluster.studies.draw_table import DrawTable
from ncdcluster.studies.study_file import GridSection, Study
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
    """``ranked`` lists the electrodes of the electrode study."""

    name = "grid"

    def __init__(
        self, study: Study, section: GridSection, data: DataIndex, sessions: list[str], ranked: list[str]
    ) -> None:
        self._section = section
        # Until the ranking is known, groups of the right sizes stand in for its groups.
        if section.ranked:
            groups = _cut_into_groups(ranked, section)
        else:
            groups = [data.find_electrodes(names, "grid.subsets") for names in section.subsets]
        own_coords = {"subset": list(range(len(groups))), "m": section.m, "c": section.c}
        super().__init__(study, section, data, sessions, own_coords)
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

    def job(self, cell: Cell) -> DrawJob:
        group = self._groups[cell["method"], cell["session"]][cell["subset"]]
        return self.draw_job(cell, group, self._section.combine, cell["m"], cell["c"])

    def choose(self, read: ReadTable) -> xr.Dataset:
        if self._section.ranked:
            ranks = read("electrodes")["rank"]
            for method, session in self._groups:
                places = ranks.loc[method, self.rank_session or session].to_series()
                best_first = places.sort_index().sort_values(kind="stable").index.tolist()
                self._groups[method, session] = _cut_into_groups(best_first, self._section)
        dims = self.chosen["members"].dims
        shape = [len(self.coords[dim]) for dim in dims]
        padded = [group + [""] * (shape[-1] - len(group)) for groups in self._groups.values() for group in groups]
        return xr.Dataset({"members": (dims, np.array(padded, dtype=object).reshape(shape))})
