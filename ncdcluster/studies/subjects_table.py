"""One table for a cohort, made of its subjects' own tables."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Cell, Job, ReadTable, Table, Variable, joined_coordinate

SUBJECT = "subject"


@dataclass(frozen=True)
class _Spread:
    """A subject's job, with its arrays spread over the cohort's coordinates.

    ``places`` has, for each such variable, the shape there and the subject's indices along each dimension.
    """

    job: Job
    places: dict[str, tuple[tuple[int, ...], list[list[int]]]]

    def compute(self, repeat: int) -> Mapping[str, Any]:
        values = dict(self.job.compute(repeat))
        for name in values.keys() & self.places.keys():
            shape, indices = self.places[name]
            spread = np.full(shape, np.nan)
            spread[np.ix_(*indices)] = values[name]
            values[name] = spread
        return values

    def shared_steps(self) -> dict[Hashable, Callable[[], object]]:
        return getattr(self.job, "shared_steps", dict)()


class SubjectsTable(Table):
    """The subjects' tables of one name, which are its ``parts``, under a leading dimension ``subject``.

    It has every coordinate that any subject has. ``lacks(subject, session)`` says why a subject's study is missing.
    """

    def __init__(self, name: str, subjects: dict[str, Design], lacks: Callable[[str, str | None], str]) -> None:
        super().__init__()
        self._subjects, self._lacks = subjects, lacks
        self.parts = parts = {subject: one.tables[name] for subject, one in subjects.items() if name in one.tables}
        first = next(iter(parts.values()))
        self.name, self.repeat_dim, self.unit, self.followers = (
            first.name,
            first.repeat_dim,
            first.unit,
            first.followers,
        )
        self.cell_dims = (SUBJECT, *first.cell_dims) if first.cell_dims else ()
        self.cost_dims, self.size_dims, self.sharing_dims = first.cost_dims, first.size_dims, first.sharing_dims
        self.coords = {SUBJECT: list(subjects)}
        for part in parts.values():
            for dim, values in part.coords.items():
                self.coords[dim] = joined_coordinate(self.coords.get(dim, []), values)
            self.measured |= _with_subject(part.measured)
            self.chosen |= _with_subject(part.chosen)
            self.derived |= _with_subject(part.derived)
        self.attrs = {
            key: value
            for key, value in first.attrs.items()
            if all(one.attrs.get(key) == value for one in parts.values())
        }
        self.settings = {
            key: value for key, value in first.settings.items() if not key.startswith(first.subject_settings)
        }
        self._own = {who: {dim: set(part.coords[dim]) for dim in part.cell_dims} for who, part in parts.items()}
        self._places = cache(self._find_places)

    def shortage(self, cell: Cell) -> str:
        subject = cell[SUBJECT]
        if subject in self.parts:
            absent = [dim for dim, values in self._own[subject].items() if cell[dim] not in values]
            if not absent:
                return self.parts[subject].shortage(cell)
        return self._lacks(subject, cell.get("session")) or f"this subject has no {absent[0]} {cell[absent[0]]}"

    def job(self, cell: Cell) -> Job:
        job, places = self.parts[cell[SUBJECT]].job(cell), self._places(cell[SUBJECT])
        return _Spread(job, places) if places else job

    def _find_places(self, subject: str) -> dict[str, tuple[tuple[int, ...], list[list[int]]]]:
        part, places = self.parts[subject], {}
        for name, variable in part.measured.items():
            inner = [dim for dim in variable.dims if dim not in part.draw_dims]
            if any(part.coords[dim] != self.coords[dim] for dim in inner):
                indices = [list(map(self.coords[dim].index, part.coords[dim])) for dim in inner]
                places[name] = tuple(len(self.coords[dim]) for dim in inner), indices
        return places

    def choose(self, read: ReadTable) -> xr.Dataset:
        return self._gathered(self.chosen, lambda part, read_own: part.choose(read_own), read)

    def derive(self, read: ReadTable) -> xr.Dataset:
        return self._gathered(self.derived, lambda part, read_own: part.derive(read_own), read)

    def _gathered(
        self, variables: dict[str, Variable], step: Callable[[Table, ReadTable], xr.Dataset], read: ReadTable
    ) -> xr.Dataset:
        """Each subject's ``step``, which reads that subject's part of the tables, in the cohort's arrays."""
        gathered = xr.Dataset({name: (one.dims, self._empty(one)) for name, one in variables.items()})
        read_once = cache(read)
        for subject, part in self.parts.items() if variables else ():
            found = step(part, partial(self.read_own, read_once, subject))
            for name, values in found.items():
                dims = variables[str(name)].dims[1:]
                indices = [list(map(self.coords[dim].index, part.coords[dim])) for dim in dims]
                gathered[name].values[self.coords[SUBJECT].index(subject)][np.ix_(*indices)] = values.transpose(*dims)
        return gathered

    def read_own(self, read: ReadTable, subject: str, name: str) -> xr.Dataset:
        """A table as it would be in the subject's own study."""
        return read(name).sel({SUBJECT: subject}, drop=True).sel(self._subjects[subject].tables[name].coords)

    def _empty(self, variable: Variable) -> np.ndarray:
        shape = [len(self.coords[dim]) for dim in variable.dims]
        return np.full(shape, "", dtype=object) if variable.dtype == "str" else np.full(shape, np.nan)


def _with_subject(variables: dict[str, Variable]) -> dict[str, Variable]:
    return {name: replace(one, dims=(SUBJECT, *one.dims)) for name, one in variables.items()}
