"""Ways to permute labels, and the one that suits a recording's design.

A permutation test is valid when the permuted labellings could as well have been the real one. Where the signal
drifts, that holds only if they keep the design's structure in time. So each scheme cuts the trials into strata, cuts
each stratum into units, and shuffles the units within their stratum.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from ncdcluster.objects.averaging import random_stream, sample
from ncdcluster.objects.trials import Trials

# Labels that change this many standard deviations less often than at random come in blocks.
BLOCKED_DEVIATIONS = 3.0
LONGEST_SEQUENCE = 48
# A design has sequences when random labels would show them less often than this.
COINCIDENCE = 1e-4


@dataclass(frozen=True)
class Stratum:
    """Some ``trials``, cut into consecutive units of these ``sizes``. The ``name`` seeds its shuffle."""

    name: str
    trials: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of_single_trials(cls, name: str, trials: np.ndarray) -> "Stratum":
        return cls(name, trials, np.ones(trials.size, dtype=np.int64))

    def labels(self, target: np.ndarray) -> np.ndarray:
        """Each unit's class."""
        return target[self.trials[np.cumsum(self.sizes) - 1]]


def _runs(trials: Trials) -> Iterator[tuple[str, np.ndarray]]:
    return ((str(run), np.flatnonzero(trials.run == run)) for run in np.unique(trials.run))


def _single_trials(trials: Trials) -> list[Stratum]:
    return [Stratum.of_single_trials(run, members) for run, members in _runs(trials)]


def _cut_at_repeats(codes: np.ndarray) -> list[int]:
    """Where each sequence but the first starts, if a sequence shows no stimulus twice."""
    starts: list[int] = []
    seen: set[int] = set()
    for at, code in enumerate(codes.tolist()):
        if code in seen:
            starts.append(at)
            seen = set()
        seen.add(code)
    return starts


def _is_balanced(target: np.ndarray, sequences: list[np.ndarray]) -> bool:
    """Whether so many sequences have the same length and the same number of targets that it cannot be chance."""
    ((length, count), alike), *_ = Counter((one.size, int(target[one].sum())) for one in sequences).most_common(1)
    share = count / length
    if not 0 < count < length or alike <= len(sequences) / 2:
        return False
    chance = math.comb(length, count) * share**count * (1 - share) ** (length - count)
    return bdtrc(alike - 1, len(sequences), chance) < COINCIDENCE


def find_sequences(trials: Trials) -> list[np.ndarray]:
    """The stretches that each hold the same number of targets, as a speller's do; empty if there are none.

    They are found from the stimulus codes, or else among stretches of one length, which lost trials upset.
    """
    runs = [members for _, members in _runs(trials)]
    if trials.code is not None and np.unique(trials.code).size > 2:
        by_code = [one for members in runs for one in np.split(members, _cut_at_repeats(trials.code[members]))]
        if _is_balanced(trials.target, by_code):
            return by_code
    for length in range(2, LONGEST_SEQUENCE + 1):
        even = [one for members in runs for one in np.split(members, range(length, members.size, length))]
        counts = {int(trials.target[one].sum()) for one in even if one.size == length}
        if len(counts) == 1 and _is_balanced(trials.target, even):
            return even
    return []


def _sequences(trials: Trials) -> list[Stratum]:
    """Without sequences each run is one."""
    sequences = find_sequences(trials) or [members for _, members in _runs(trials)]
    return [Stratum.of_single_trials(f"sequence {number}", one) for number, one in enumerate(sequences)]


def _block_length(stretches: np.ndarray) -> float:
    """The length of which nearly all stretches are about a multiple; infinite if there is none."""
    usual = np.quantile(stretches, 0.25, method="lower")
    fits = np.abs(stretches / usual - np.rint(stretches / usual)) <= 0.15
    return usual if usual > 1 and fits.mean() >= 0.8 else math.inf


def _blocks(trials: Trials) -> list[Stratum]:
    """Blocks of one class that follow each other look like one, so they are cut apart where their length is known."""
    stretches = {
        run: np.split(members, np.flatnonzero(np.diff(trials.target[members])) + 1) for run, members in _runs(trials)
    }
    usual = _block_length(np.array([one.size for some in stretches.values() for one in some]))
    strata = []
    for run, some in stretches.items():
        blocks = [block for one in some for block in np.array_split(one, max(1, round(one.size / usual)))]
        strata.append(Stratum(run, np.concatenate(blocks), np.array([block.size for block in blocks])))
    return strata


def _whole_runs(trials: Trials) -> list[Stratum]:
    runs = [members for _, members in _runs(trials)]
    return [Stratum("runs", np.concatenate(runs), np.array([members.size for members in runs]))]


@dataclass(frozen=True)
class Scheme:
    """A way to permute. ``words`` completes "For significance, ...".

    Shuffled units are laid end to end, which keeps the number of targets. With ``in_place`` each unit takes another's
    label instead, which keeps the units' bounds.
    """

    strata: Callable[[Trials], list[Stratum]]
    words: str
    in_place: bool = False


SCHEMES = {
    "trials": Scheme(_single_trials, "the labels of whole trials were permuted within runs"),
    "sequences": Scheme(_sequences, "the labels of whole trials were permuted within each sequence of stimuli"),
    "blocks": Scheme(_blocks, "whole blocks of one class were permuted within runs"),
    "runs": Scheme(_whole_runs, "the labels of whole runs were permuted", in_place=True),
}


def scheme_for(trials: Trials) -> str:
    """The scheme that keeps the structure of these trials' labels."""
    labels = [trials.target[members] for _, members in _runs(trials)]
    mixed = [one for one in labels if 0 < one.sum() < one.size]
    if not mixed:
        return "runs"
    # Wald and Wolfowitz's mean and variance of the number of changes of class.
    expected = np.array([2 * one.sum() * (~one).sum() / one.size for one in mixed])
    variance = (expected * (expected - 1) / [one.size - 1 for one in mixed]).sum()
    if sum(np.diff(one).sum() for one in mixed) < expected.sum() - BLOCKED_DEVIATIONS * math.sqrt(variance):
        return "blocks"
    return "sequences" if find_sequences(trials) else "trials"


def permute(target: np.ndarray, strata: list[Stratum], in_place: bool, seed: int, permutation: int) -> np.ndarray:
    """The labels under one permutation, which is the same for all electrodes and methods."""
    permuted = target.copy()
    for stratum in strata:
        stream, sizes = random_stream("permutation", seed, permutation, stratum.name), stratum.sizes
        order = sample(np.arange(sizes.size), sizes.size, stream)
        permuted[stratum.trials] = np.repeat(stratum.labels(target)[order], sizes if in_place else sizes[order])
    return permuted


def distinct_labellings(target: np.ndarray, strata: list[Stratum]) -> int:
    """About how many labellings a scheme can give. One with its classes swapped scores the same, and counts once."""
    splits = [(one.sizes.size, int(one.labels(target).sum())) for one in strata]
    count = math.prod(math.comb(units, targets) for units, targets in splits)
    return count // 2 if all(2 * targets == units for units, targets in splits) else count
