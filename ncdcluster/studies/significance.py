"""Permutation tests, for any table whose jobs can be given permuted labels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.io.blocks import blocks
from ncdcluster.studies.kind import Design
from ncdcluster.studies.labelling import SCHEME_KEY, Labelling, fewest_of_a_class, settle_scheme, untestable
from ncdcluster.studies.table import Cell, Job, ReadTable, Table, Variable
from ncdcluster.wording import session_words

BLOCK_DRAWS = 2**20


def p_values(observed: np.ndarray, null: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's p-value, and the same against the largest null statistic of all cells.

    ``observed`` is (cells...) and ``null`` (cells..., permutations). The observed labelling counts as one
    of the permutations, so no p-value is 0. A cell with a NaN on either side gets NaN.

    >>> p_values(np.array([5.0, 2.0]), np.array([[1.0, 3.0, 2.0], [0.0, 2.0, 1.0]]))
    (array([0.25, 0.5 ]), array([0.25, 0.75]))
    """
    complete = np.isfinite(observed) & np.isfinite(null).all(axis=-1)
    largest = null[complete].max(axis=0, initial=-np.inf)

    def tail(statistics: np.ndarray) -> np.ndarray:
        # Equal trees can differ in the last bit, and a tie must count against the result.
        as_large = (statistics >= observed[..., np.newaxis] - 1e-12).sum(axis=-1)
        return np.where(complete, (1 + as_large) / (1 + null.shape[-1]), np.nan)

    return tail(null), tail(largest)


@dataclass(frozen=True)
class Statistic:
    """What is tested: ``reduce`` over the repeats of one ``variable``.

    p-values are corrected over the cells that agree on ``family_dims``, which ``family`` names in words.
    """

    variable: str
    reduce: Callable[..., np.ndarray]
    description: str
    family_dims: tuple[str, ...]
    family: str


class NullTable(Table):
    """The first ``repeats`` draws of ``observed`` again, under each permutation of the labels.

    Making one adds the test's variables to ``observed``, whose ``derive`` must return ``test``. Its jobs must be
    dataclasses with a field ``labelling``.
    """

    def __init__(self, design: Design, observed: Table, statistic: Statistic, permutations: int, repeats: int) -> None:
        super().__init__()
        self._observed, self._statistic = observed, statistic
        self._scheme, self._seed = settle_scheme(design), design.study.seed
        self.name, self.repeat_dim, self.unit = f"{observed.name}_null", observed.repeat_dim, observed.unit
        self.cell_dims = dims = (*observed.cell_dims, "permutation")
        self.cost_dims, self.size_dims = observed.cost_dims, observed.size_dims
        self.coords = {dim: observed.coords[dim] for dim in observed.cell_dims}
        self.coords |= {"permutation": list(range(permutations)), self.repeat_dim: list(range(repeats))}
        plain = {name: one for name, one in observed.measured.items() if one.dims == observed.draw_dims}
        self.measured = {name: replace(one, dims=self.draw_dims) for name, one in plain.items()}
        self.settings = {SCHEME_KEY: self._scheme}
        self.subject_settings = (SCHEME_KEY,)
        self._obstacles: dict[str, str] = {}
        self._fewest: dict[str, int] = {}
        for session in self.coords["session"]:
            trials = design.data.trials.only(session)
            self._obstacles[session] = untestable(trials, self._scheme)
            self._fewest[session] = fewest_of_a_class(trials, self._scheme)
        for cell in observed.cells():
            if (lack := self.shortage(cell)) and not observed.shortage(cell):
                design.caution(
                    f"Some p-values of {observed.name} stay empty in {session_words(cell['session'])}: {lack}."
                )
                break
        observed.coords["permutation"] = self.coords["permutation"]
        observed.attrs |= {"permutations": permutations, SCHEME_KEY: self._scheme}
        observed.derived |= {
            "statistic": Variable(dims[:-1], statistic.description),
            "null": Variable(dims, "the statistic under each permutation of the labels"),
            "p_value": Variable(dims[:-1], "share of labellings with a statistic at least as large"),
            "p_corrected": Variable(dims[:-1], f"the same against the largest statistic of this {statistic.family}"),
        }

    def shortage(self, cell: Cell) -> str:
        if lack := self._observed.shortage(cell) or self._obstacles[cell["session"]]:
            return lack
        if (needed := self._observed.trials_needed(cell)) > (fewest := self._fewest[cell["session"]]):
            return f"permuting runs of unequal length can leave a class {fewest} trials, and {needed:g} are needed"
        return ""

    def job(self, cell: Cell) -> Job:
        job: Any = self._observed.job(cell)
        return replace(job, labelling=Labelling(self._scheme, self._seed, cell["permutation"]))

    def test(self, read: ReadTable) -> xr.Dataset:
        """The statistic, its null and its p-values."""
        observed = self._reduced(read(self._observed.name).isel({self.repeat_dim: slice(self.repeats)}))
        null = self._reduced(read(self.name))
        within = [dim for dim in self._observed.cell_dims if dim not in self._statistic.family_dims]
        single, corrected = xr.apply_ufunc(
            p_values,
            observed,
            null,
            input_core_dims=[within, [*within, "permutation"]],
            output_core_dims=[within, within],
            vectorize=True,
        )
        return xr.Dataset({"statistic": observed, "null": null, "p_value": single, "p_corrected": corrected})

    def _reduced(self, group: xr.Dataset) -> xr.DataArray:
        """The statistic of each cell, reading a block at a time."""
        scores = group[self._statistic.variable]
        reduced = xr.zeros_like(scores.isel({self.repeat_dim: 0}, drop=True))
        for region in blocks(scores.sizes, BLOCK_DRAWS):
            block = scores[region].load().reduce(self._statistic.reduce, self.repeat_dim)
            reduced[{dim: region[dim] for dim in reduced.dims}] = block
        return reduced
