"""Which of a store's cells have no result, and why."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ncdcluster.io.chunks import blocks
from ncdcluster.results.reading import SUPERSEDED, current_groups
from ncdcluster.results.stored_table import FAILED_PREFIX
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.study_file import STUDY_KINDS
from ncdcluster.studies.table import Status, cell_status
from ncdcluster.wording import counted, listed

SHOWN_FAILURES = 3


@dataclass(frozen=True)
class Completeness:
    """For each group, its cells by status, and its failed cells by reason."""

    cells: dict[str, Counter[Status]]
    failures: dict[str, Counter[str]]
    superseded: list[str]

    @classmethod
    def of(cls, result: xr.DataTree) -> "Completeness":
        found = cls({}, {}, sorted(filter(SUPERSEDED.fullmatch, result.children)))
        for name in current_groups(result):
            group = result[name].to_dataset()
            cells, failures = found.cells.setdefault(name, Counter()), found.failures.setdefault(name, Counter())
            for region in blocks(group["status"].sizes, 2**22):
                block = group.isel(region)
                status = cell_status(block["status"].values)
                cells.update({one: int(np.sum(status == one)) for one in Status})
                if (status == Status.FAILED).any():
                    failures.update(block["reason"].values[status == Status.FAILED].tolist())
        return found

    def count(self, *statuses: Status) -> int:
        return sum(cells[status] for cells in self.cells.values() for status in statuses)

    def findings(self) -> list[str]:
        unfinished, done = self.count(Status.PENDING, Status.FAILED), self.count(Status.DONE)
        if not unfinished:
            return [] if done else ["There are no results, as the data has too few segments for every cell."]
        return [
            f"These results are incomplete: {done:,} of {counted(done + unfinished, 'cell')} are done. "
            "Anything below describes only the finished draws, and can change."
        ]

    def warnings(self) -> list[str]:
        found = []
        for name, cells in self.cells.items():
            total = counted(cells.total() - cells[Status.NOT_REQUESTED], "cell")
            if cells[Status.FAILED]:
                reasons = [reason.removeprefix(FAILED_PREFIX) for reason, _ in self.failures[name].most_common()]
                shown = listed((f"“{reason}”" for reason in reasons), SHOWN_FAILURES)
                found.append(f"{name}: {cells[Status.FAILED]:,} of {total} failed, with {shown}.")
            if cells[Status.PENDING]:
                found.append(f"{name}: {cells[Status.PENDING]:,} of {total} pending. Run the study again to go on.")
            # A study's further groups lack the same cells as its main one.
            if cells[Status.TOO_FEW_SEGMENTS] and name in STUDY_KINDS:
                found.append(
                    f"{name}: {cells[Status.TOO_FEW_SEGMENTS]:,} of {total} unfilled, as the data has too "
                    "few segments for them."
                )
        if self.superseded:
            found.append(
                "The store also holds earlier numbers for electrodes that are no longer chosen "
                f"({listed(self.superseded)}). They are not shown here."
            )
        return found

    def listing(self) -> Listing:
        shown = [status for status in Status if status == Status.DONE or self.count(status)]
        rows = [[name, *(f"{cells[status]:,}" for status in shown)] for name, cells in self.cells.items()]
        header = ["Group", *(status.words.capitalize() for status in shown)]
        return Listing("Cells in the result store.", header, rows)
