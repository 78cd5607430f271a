"""Ways to permute labels, and the one that suits a recording's design.

A permutation test is valid when the permuted labellings could as well have been the real one. Where the signal
drifts, that holds only if they keep the design's structure in time. So each scheme cuts the trials into strata, cuts
each stratum into units, and shuffles the units within their stratum.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, chdtrc

from ncdcluster.objects.averaging import random_stream, sample
from ncdcluster.objects.trials import Trials

# Labels that change this many standard deviations less often than at random come in blocks.
BLOCKED_DEVIATIONS = 3.0
LONGEST_SEQUENCE = 48
# A design has sequences when random labels would show them less often than this.
COINCIDENCE = 1e-4
# The units in a stretch. One unit's worth of each stretch is lost to the test, and drift within it is not undone.
STRETCH = 12
# The classes' rates change when steady ones would show one of these slowest waves less often than this.
SLOW_WAVES, STEADY = 3, 0.01


@dataclass(frozen=True)
class Stratum:
    """Some ``trials``, cut into consecutive units of these ``sizes``. The ``name`` seeds its shuffle."""

    name: str
    trials: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of_single_trials(cls, name: str, trials: np.ndarray) -> "Stratum":
        return cls(name, trials, np.ones(trials.size, dtype=np.int64))

    def labels(self, label: np.ndarray) -> np.ndarray:
        """Each unit's class."""
        return label[self.trials[np.cumsum(self.sizes) - 1]]

    def stretches(self) -> list["Stratum"]:
        """Itself, cut into stretches of about ``STRETCH`` units."""
        sizes = np.array_split(self.sizes, max(1, round(self.sizes.size / STRETCH)))
        members = np.split(self.trials, np.cumsum([one.sum() for one in sizes[:-1]], dtype=np.intp))
        return [Stratum(f"{self.name} {at}", *part) for at, part in enumerate(zip(members, sizes, strict=True))]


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


def _is_balanced(label: np.ndarray, sequences: list[np.ndarray]) -> bool:
    """Whether so many sequences have the same number of trials of each class that it cannot be chance."""
    ((counts, alike),) = Counter(tuple(np.bincount(label[one]).tolist()) for one in sequences).most_common(1)
    if np.count_nonzero(counts) < 2 or alike <= len(sequences) / 2:
        return False
    chance = math.exp(math.log(_orders(counts)) + sum(n * math.log(n / sum(counts)) for n in counts if n))
    return bdtrc(alike - 1, len(sequences), chance) < COINCIDENCE


def _orders(counts: Sequence[int]) -> int:
    """In how many orders so many units of each class can come."""
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))


def find_sequences(trials: Trials) -> list[np.ndarray]:
    """The stretches that each hold the same trials of each class, as a speller's do; empty if there are none.

    They are found from the stimulus codes, or else among stretches of one length, which lost trials upset.
    """
    runs = [members for _, members in _runs(trials)]
    if trials.code is not None and np.unique(trials.code).size > 2:
        by_code = [one for members in runs for one in np.split(members, _cut_at_repeats(trials.code[members]))]
        if _is_balanced(trials.label, by_code):
            return by_code
    for length in range(2, LONGEST_SEQUENCE + 1):
        whole = np.concatenate([members[: members.size // length * length] for members in runs])
        contents = np.sort(trials.label[whole].reshape(-1, length))
        if contents.size and (contents == contents[0]).all():
            even = [one for members in runs for one in np.split(members, range(length, members.size, length))]
            if _is_balanced(trials.label, even):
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
        run: np.split(members, np.flatnonzero(np.diff(trials.label[members])) + 1) for run, members in _runs(trials)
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


def _in_stretches(strata: Callable[[Trials], list[Stratum]]) -> Callable[[Trials], list[Stratum]]:
    return lambda trials: [stretch for stratum in strata(trials) for stretch in stratum.stretches()]


@dataclass(frozen=True)
class Scheme:
    """A way to permute. ``words`` completes "For significance, ...".

    Shuffled units are laid end to end, which keeps the size of each class. With ``in_place`` each unit takes another's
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
    "stretches": Scheme(
        _in_stretches(_single_trials),
        f"the labels of whole trials were permuted within stretches of about {STRETCH} consecutive trials",
    ),
    "block_stretches": Scheme(
        _in_stretches(_blocks), f"whole blocks of one class were permuted within stretches of about {STRETCH} blocks"
    ),
}
#: The scheme that shuffles the same units, but only among their neighbours.
AMONG_NEIGHBOURS = {"trials": "stretches", "blocks": "block_stretches"}


def _repeats(label: np.ndarray, strata: list[Stratum]) -> tuple[float, float, float]:
    """By how much more often than at random a trial has the class of the one before, the most that this could be,
    and its standard deviation at random (the runs test of Wald and Wolfowitz, for any number of classes)."""
    excess = most = variance = 0.0
    for stratum in strata:
        labels = label[stratum.trials]
        n, counts = labels.size, np.bincount(labels).astype(float)
        if (classes := np.count_nonzero(counts)) > 1:
            pairs, triples = counts @ (counts - 1), counts @ ((counts - 1) * (counts - 2))
            excess += np.count_nonzero(labels[1:] == labels[:-1]) - pairs / n
            most += n - classes - pairs / n
            variance += (pairs * (n - 3) + pairs**2 / n - 2 * triples) / (n * (n - 1))
    return excess, most, math.sqrt(max(variance, 0))


def scheme_for(trials: Trials) -> str:
    """The scheme that keeps the order of these trials' labels: runs, blocks, sequences, stretches or trials."""
    runs = _single_trials(trials)
    if not any(np.diff(trials.label[run.trials]).any() for run in runs):
        return "runs"
    excess, _, deviation = _repeats(trials.label, runs)
    if excess > BLOCKED_DEVIATIONS * deviation + 1e-9:
        # A rate that changes also makes classes repeat, but not within a stretch, where blocks would plainly show.
        excess, most, deviation = _repeats(trials.label, SCHEMES["stretches"].strata(trials))
        return "stretches" if excess < 2 * deviation < most / 2 else "blocks"
    return "sequences" if find_sequences(trials) else "trials"


def rates_change(label: np.ndarray, strata: list[Stratum]) -> bool:
    """Whether the classes' shares of the units rise or fall along the strata."""
    squares, freedom = np.zeros(SLOW_WAVES), 0
    for stratum in strata:
        _, labels, counts = np.unique(stratum.labels(label), return_inverse=True, return_counts=True)
        if (units := labels.size) > STRETCH:
            waves = np.cos(np.pi * np.outer(np.arange(1, SLOW_WAVES + 1), np.arange(units) + 0.5) / units)
            squares += [2 * (units - 1) / units * (np.bincount(labels, wave) ** 2 / counts).sum() for wave in waves]
            freedom += counts.size - 1
    return bool(freedom and chdtrc(freedom, squares.max()) < STEADY)


def drift_proof_scheme(trials: Trials, *, always: bool = False) -> str:
    """``scheme_for``, among neighbours where the rates are seen to change, since drift then follows the classes.

    A sensitive test needs that ``always``: it is misled by a change too small to see.
    """
    scheme = scheme_for(trials)
    if scheme not in AMONG_NEIGHBOURS:
        return scheme
    strata = SCHEMES[scheme].strata(trials)
    long = any(len(stratum.stretches()) > 1 for stratum in strata)
    return AMONG_NEIGHBOURS[scheme] if long and (always or rates_change(trials.label, strata)) else scheme


def permute(label: np.ndarray, strata: list[Stratum], in_place: bool, seed: int, permutation: int) -> np.ndarray:
    """The labels under one permutation, which is the same for all electrodes and methods."""
    permuted = label.copy()
    for stratum in strata:
        stream, sizes = random_stream("permutation", seed, permutation, stratum.name), stratum.sizes
        order = sample(np.arange(sizes.size), sizes.size, stream)
        permuted[stratum.trials] = np.repeat(stratum.labels(label)[order], sizes if in_place else sizes[order])
    return permuted


def permute_many(
    label: np.ndarray, strata: list[Stratum], in_place: bool, stream: np.random.PCG64, count: int
) -> np.ndarray:
    """(1 + ``count``, trials): the true labels, and then so many permutations. Far faster than ``permute``."""
    labellings = np.tile(label.astype(np.min_scalar_type(label.max())), (1 + count, 1))
    for stratum in strata:
        sizes = stratum.sizes
        order = stream.random_raw((count, sizes.size)).argsort(axis=1)
        shuffled = stratum.labels(labellings[0])[order]
        if sizes.size < stratum.trials.size:
            shuffled = np.repeat(shuffled, np.tile(sizes, count) if in_place else sizes[order].ravel())
        labellings[1:, stratum.trials] = shuffled.reshape(count, -1)
    return labellings


def distinct_labellings(label: np.ndarray, strata: list[Stratum]) -> int:
    """About how many labellings a scheme can give. Those with whole classes swapped score the same, and count once."""
    counts = np.array([np.bincount(one.labels(label), minlength=int(label.max()) + 1) for one in strata])
    interchangeable = Counter(tuple(column) for column in counts.T.tolist() if any(column))
    return math.prod(map(_orders, counts.tolist())) // math.prod(map(math.factorial, interchangeable.values()))
