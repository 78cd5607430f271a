"""Permutation tests. The statistic is the median silhouette of the same first repeats on both sides."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.io.blocks import blocks
from ncdcluster.studies.table import Cell, Job, ReadTable, Table, Variable

ALPHA = 0.05
FAMILY_DIMS = ("method", "session")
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


class NullTable(Table):
    """The draws of ``observed`` again, under each permutation of the labels."""

    def __init__(self, observed: Table, permutations: int, repeats: int) -> None:
        super().__init__()
        self._observed = observed
        self.name = f"{observed.name}_null"
        self.cell_dims = (*observed.cell_dims, "permutation")
        self.cost_dims, self.size_dims = observed.cost_dims, observed.size_dims
        self.coords = {dim: observed.coords[dim] for dim in observed.cell_dims}
        self.coords |= {"permutation": list(range(permutations)), "repeat": list(range(repeats))}
        self.measured = {name: replace(one, dims=self.draw_dims) for name, one in observed.measured.items()}

    def shortage(self, cell: Cell) -> str:
        return self._observed.shortage(cell)

    def job(self, cell: Cell) -> Job:
        job: Any = self._observed.job(cell)
        return replace(job, permutation=cell["permutation"])

    def test_variables(self) -> dict[str, Variable]:
        """What ``test`` adds to the observed table."""
        dims = self._observed.cell_dims
        return {
            "statistic": Variable(dims, "median silhouette of the first null_repeats repeats"),
            "null": Variable(self.cell_dims, "the statistic under each permutation of the labels"),
            "p_value": Variable(dims, "share of labellings with a statistic at least as large"),
            "p_corrected": Variable(dims, "the same against the largest statistic of this method and session"),
        }

    def test(self, read: ReadTable) -> xr.Dataset:
        """The ``test_variables``. Each method and session is corrected by itself."""
        observed = _median(read(self._observed.name)["silhouette"].isel(repeat=slice(self.repeats)))
        null = _median(read(self.name)["silhouette"])
        within = [dim for dim in self._observed.cell_dims if dim not in FAMILY_DIMS]
        single, corrected = xr.apply_ufunc(
            p_values,
            observed,
            null,
            input_core_dims=[within, [*within, "permutation"]],
            output_core_dims=[within, within],
            vectorize=True,
        )
        return xr.Dataset({"statistic": observed, "null": null, "p_value": single, "p_corrected": corrected})


def _median(scores: xr.DataArray) -> xr.DataArray:
    """Over the repeats, reading a block at a time."""
    medians = xr.zeros_like(scores.isel(repeat=0, drop=True))
    for region in blocks(scores.sizes, BLOCK_DRAWS):
        medians[{dim: region[dim] for dim in medians.dims}] = scores[region].median("repeat", skipna=False)
    return medians
