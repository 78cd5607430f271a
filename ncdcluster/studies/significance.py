"""Permutation tests for any table: the scheme that a study uses, the labels that it gives a worker, and p-values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.errors import UserError
from ncdcluster.io.chunks import blocks
from ncdcluster.objects.permutations import (
    AMONG_NEIGHBOURS,
    SCHEMES,
    Stratum,
    distinct_labellings,
    drift_proof_scheme,
    permute,
)
from ncdcluster.objects.trials import Trials
from ncdcluster.studies.data import DataSlice
from ncdcluster.studies.finding import ALPHA
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Cell, Job, ReadTable, Table, Variable
from ncdcluster.wording import session_words

SCHEME_KEY = "permutation_scheme"
# That of every null which was stored without the name of its scheme.
FIRST_SCHEME = "trials"
DESIGN_WORDS = {
    "trials": "the classes come in random order",
    "sequences": "each sequence of stimuli holds the same number of each class",
    "blocks": "the classes come in blocks",
    "runs": "each run holds one class",
    "stretches": "the classes' shares can change within a run",
    "block_stretches": "the classes come in blocks, whose shares can change within a run",
}


@dataclass(frozen=True)
class Labelling:
    """One permutation of the labels."""

    scheme: str
    seed: int
    permutation: int


@lru_cache(maxsize=8)
def _strata(data: DataSlice, scheme: str) -> list[Stratum]:
    return SCHEMES[scheme].strata(data.trials())


@lru_cache(maxsize=1024)
def _permuted(data: DataSlice, labelling: Labelling) -> np.ndarray:
    strata, in_place = _strata(data, labelling.scheme), SCHEMES[labelling.scheme].in_place
    return permute(data.trials().label, strata, in_place, labelling.seed, labelling.permutation)


def labelled(data: DataSlice, labelling: Labelling | None) -> Trials:
    """The slice's trials, with their true labels or those of a permutation."""
    if labelling is None:
        return data.trials()
    return replace(data.trials(), label=_permuted(replace(data, electrodes=()), labelling))


def settle_scheme(design: Design) -> str:
    """The scheme of the store's nulls, or else the user's, or else the one that suits the data.

    The design gets a caution where the scheme does not suit.
    """
    suited, asked = drift_proof_scheme(design.data.trials), design.study.permutation_scheme
    stored = design.earlier_settings.get(SCHEME_KEY)
    if stored and asked not in ("auto", stored):
        raise UserError(
            f"{design.results} holds nulls of the {SCHEME_KEY} {stored!r}, which cannot be mixed with {asked!r}. "
            "Undo the change, set results to a new path, or replace the store with `run --overwrite`."
        )
    scheme = stored or (suited if asked == "auto" else asked)
    if caution := unsuitable(scheme, suited):
        fix = "Run the study into a new result store" if asked == "auto" else f"Leave out {SCHEME_KEY}"
        design.caution(f"{caution} {fix} to use {suited!r}.")
    return scheme


def unsuitable(scheme: str, suited: str) -> str:
    """What is wrong with using ``scheme`` on a design that ``suited`` suits; empty if nothing is."""
    if scheme == "runs" and suited != "runs":
        raise UserError(f'{SCHEME_KEY} = "runs" needs runs that each hold one class, but {DESIGN_WORDS[suited]}.')
    # Any scheme can permute classes that come in random order.
    if suited == "trials" or scheme in (suited, AMONG_NEIGHBOURS.get(suited)):
        return ""
    harm = "can be slightly too small" if suited == "sequences" else "are not valid"
    harm = "can be too small" if suited in AMONG_NEIGHBOURS.values() and scheme != "stretches" else harm
    return f"The labels are permuted by the scheme {scheme!r}, but {DESIGN_WORDS[suited]}, so the p-values {harm}."


def too_few_labellings(trials: Trials, scheme: str) -> str:
    """Why no p-value could reach ``ALPHA`` on these trials; empty when one could."""
    count = distinct_labellings(trials.label, SCHEMES[scheme].strata(trials))
    if count >= 1 / ALPHA:
        return ""
    fix = "4 runs" if scheme == "runs" else "more blocks" if scheme.startswith("block") else "more trials"
    return (
        f"no test is possible, because {DESIGN_WORDS[scheme]}, and they can be relabelled in only {count} "
        f"{'way' if count == 1 else 'ways'}, where p ≤ {ALPHA} needs {1 / ALPHA:.0f}; record {fix} of each class"
    )


def untestable(trials: Trials, scheme: str) -> str:
    """The same, but for the first scheme, whose stored nulls were made without this check."""
    return "" if scheme == FIRST_SCHEME else too_few_labellings(trials, scheme)


def fewest_of_a_class(trials: Trials, scheme: str) -> int:
    """The smallest that the rarest class can become under the scheme."""
    if not SCHEMES[scheme].in_place:
        return int(trials.counts.min())
    (runs,) = SCHEMES[scheme].strata(trials)
    fewest_runs = np.bincount(runs.labels(trials.label), minlength=len(trials.class_names)).min()
    return int(np.sort(runs.sizes)[:fewest_runs].sum())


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
