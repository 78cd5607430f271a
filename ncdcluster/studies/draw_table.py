"""What the electrode study and the grid have in common."""

from abc import abstractmethod
from collections.abc import Iterable

import xarray as xr

from ncdcluster.compression.compressors import window_bytes
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draw import DrawJob
from ncdcluster.studies.methods import object_bytes
from ncdcluster.studies.scores import DIAGNOSTICS, SCORES
from ncdcluster.studies.significance import NullTable
from ncdcluster.studies.study_file import ElectrodesSection, GridSection, Study
from ncdcluster.studies.table import Cell, ReadTable, Table, Variable


class DrawTable(Table):
    """Cells of repeated draws, over methods, sessions and the dimensions in ``own_coords``."""

    def __init__(
        self,
        study: Study,
        section: ElectrodesSection | GridSection,
        data: DataIndex,
        sessions: list[str],
        own_coords: dict[str, list],
    ) -> None:
        super().__init__()
        self.study = study
        self.data = data
        self.methods = {method.name: method for method in study.methods}
        self.cell_dims = ("method", "session", *own_coords)
        self.coords = {"method": list(self.methods), "session": sessions, **own_coords}
        self.coords["repeat"] = list(range(section.repeats))
        self.measured = {name: Variable(self.draw_dims, what) for name, what in (SCORES | DIAGNOSTICS).items()}
        self.settings = {"seed": study.seed, "objects": study.objects}
        self.settings |= {f"methods.{name}": method.settings() for name, method in self.methods.items()}
        self.attrs = {"objects": study.objects}
        self.null: NullTable | None = None
        if section.permutations:
            self.null = NullTable(self, section.permutations, min(section.null_repeats, section.repeats))
            self.coords["permutation"] = self.null.coords["permutation"]
            self.derived |= self.null.test_variables()
            self.attrs |= {"permutations": section.permutations, "null_repeats": self.null.repeats}

    @abstractmethod
    def job(self, cell: Cell) -> DrawJob: ...

    def draw_job(self, cell: Cell, electrodes: Iterable[str], combine: str, m: int, c: int) -> DrawJob:
        data = self.data.slice(cell["session"], electrodes)
        return DrawJob(data, self.methods[cell["method"]], combine, self.study.seed, self.study.objects, m, c)

    def derive(self, read: ReadTable) -> xr.Dataset:
        return self.null.test(read) if self.null else xr.Dataset()

    def window_notes(self, c_values: list[int], side_by_side: int = 1) -> list[str]:
        """A warning for each method whose pairs outgrow its compressor's window."""
        notes = []
        for method in self.methods.values():
            window = window_bytes(method.compressor) if method.compressor else None
            per_average = side_by_side * self.data.trials.time.size
            too_long = [c for c in c_values if window and 2 * object_bytes(method, c * per_average) > window]
            if too_long:
                notes.append(
                    f"{self.name}: from C = {too_long[0]} on, a pair of objects of method {method.name!r} exceeds "
                    f"the {window:,}-byte window of {method.compressor}, so its NCD means little. "
                    "Use fewer decimals, a smaller C or another compressor."
                )
        return notes
