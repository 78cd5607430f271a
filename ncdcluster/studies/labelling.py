"""Which permutation scheme a study uses, whether it can test anything, and the labels that it gives a worker."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ncdcluster.errors import UserError
from ncdcluster.objects.permutations import SCHEMES, Stratum, distinct_labellings, permute, scheme_for
from ncdcluster.objects.trials import Trials
from ncdcluster.studies.data import DataSlice
from ncdcluster.studies.kind import Design

ALPHA = 0.05
SCHEME_KEY = "permutation_scheme"
# That of every null which was stored without the name of its scheme.
FIRST_SCHEME = "trials"
DESIGN_WORDS = {
    "trials": "the classes come in random order",
    "sequences": "each sequence of stimuli holds the same number of targets",
    "blocks": "the classes come in blocks",
    "runs": "each run holds one class",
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
    return permute(data.trials().target, strata, in_place, labelling.seed, labelling.permutation)


def labelled(data: DataSlice, labelling: Labelling | None) -> Trials:
    """The slice's trials, with their true labels or those of a permutation."""
    if labelling is None:
        return data.trials()
    return replace(data.trials(), target=_permuted(replace(data, electrodes=()), labelling))


def settle_scheme(design: Design) -> str:
    """The scheme of the store's nulls, or else the user's, or else the one that suits the data.

    The design gets a caution where the scheme does not suit.
    """
    suited, asked = scheme_for(design.data.trials), design.study.permutation_scheme
    stored = design.earlier_settings.get(SCHEME_KEY)
    if stored and asked not in ("auto", stored):
        raise UserError(
            f"{design.results} holds nulls of the {SCHEME_KEY} {stored!r}, which cannot be mixed with {asked!r}. "
            "Undo the change, set results to a new path, or replace the store with `run --overwrite`."
        )
    scheme = stored or (suited if asked == "auto" else asked)
    if scheme == "runs" and suited != "runs":
        raise UserError(f'{SCHEME_KEY} = "runs" needs runs that each hold one class, but {DESIGN_WORDS[suited]}.')
    # Any scheme can permute classes that come in random order.
    if scheme != suited and suited != "trials":
        fix = "Run the study into a new result store" if asked == "auto" else f"Leave out {SCHEME_KEY}"
        harm = "can be slightly too small" if suited == "sequences" else "are not valid"
        design.caution(
            f"The labels are permuted by the scheme {scheme!r}, but {DESIGN_WORDS[suited]}, so the p-values {harm}. "
            f"{fix} to use {suited!r}."
        )
    return scheme


def untestable(trials: Trials, scheme: str) -> str:
    """Why no p-value could reach ``ALPHA`` on these trials; empty when one could."""
    count = distinct_labellings(trials.target, SCHEMES[scheme].strata(trials))
    if scheme == FIRST_SCHEME or count >= 1 / ALPHA:
        return ""
    fix = "4 runs" if scheme == "runs" else "more blocks" if scheme == "blocks" else "more trials"
    return (
        f"no test is possible, because {DESIGN_WORDS[scheme]}, and they can be relabelled in only {count} "
        f"{'way' if count == 1 else 'ways'}, where p ≤ {ALPHA} needs {1 / ALPHA:.0f}; record {fix} of each class"
    )


def fewest_of_a_class(trials: Trials, scheme: str) -> int:
    """The smallest that the rarer class can become under the scheme."""
    if not SCHEMES[scheme].in_place:
        return int(np.bincount(trials.target, minlength=2).min())
    (runs,) = SCHEMES[scheme].strata(trials)
    return int(np.sort(runs.sizes)[: np.bincount(runs.labels(trials.target), minlength=2).min()].sum())
