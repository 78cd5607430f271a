"""Which trials test and which train. Every array runs along the trials, in recording order."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ncdcluster.errors import UserError
from ncdcluster.objects.trials import Trials

MIN_TRAINING_TRIALS = 3
"""Of each class: an estimator that holds some out must still see a spread."""

HOLDOUT_SHARE = 0.25
# Each fold trains on the others' test trials. Where there is nothing to learn, every two folds therefore err alike
# twice, and a mean over folds has twice the variance that independent folds would give it.
SHARED_TRAINING_VARIANCE = 2
SPLITS = {
    "time": "{folds} folds in time order",
    "runs": "{folds} folds of whole runs",
    "shuffled": "{folds} random folds",
    "holdout": "the first 75% of each class training and the last 25% testing",
}


# How time folds are cut. The second is that of every store which does not say.
COMMON_CUTS, CUTS_BY_CLASS = "common", "by class"
# Kolmogorov's critical value at 5%.
KOLMOGOROV_95 = 1.36
INNER_FOLDS = 5


def _places(label: np.ndarray) -> list[np.ndarray]:
    """Each class's trials, from the last class to the first."""
    return [np.flatnonzero(label == one) for one in np.unique(label)[::-1]]


def class_blocks(label: np.ndarray, folds: int, random: np.random.Generator | None = None) -> np.ndarray:
    """Each trial's fold, when each class is cut into consecutive blocks, or with ``random`` dealt out.

    >>> class_blocks(np.array([0, 1, 0, 0, 1, 0], dtype=bool), 2)
    array([0, 0, 0, 1, 1, 1])
    """
    fold_of = np.empty(label.size, dtype=np.int64)
    for members in _places(label):
        blocks = np.arange(members.size) * folds // members.size
        fold_of[members] = random.permutation(blocks) if random else blocks
    return fold_of


def inner_folds(label: np.ndarray) -> Iterator[np.ndarray]:
    """Which training trials to hold out in turn. They are consecutive, since neighbours overlap."""
    folds = min(INNER_FOLDS, np.bincount(label).min())
    fold_of = class_blocks(label, folds)
    return (fold_of == fold for fold in range(folds))


def _cuts_at_edges(members: np.ndarray, folds: int, trials: int) -> np.ndarray:
    """Cuts between the equal blocks of one class: at an equal share of all trials if that lies there, or midway.

    A cut right beside a trial of the class would put that class at the same end of every fold.
    """
    starts, even = (-(-np.arange(1, folds) * count // folds) for count in (members.size, trials))
    earliest, latest = members[starts - 1] + 1, members[starts]
    return np.where((earliest <= even) & (even <= latest), even, (earliest + latest) // 2)


def _latest_cuts(places: list[np.ndarray], folds: int, each: int) -> list[int]:
    """The latest cuts that leave every fold ``each`` trials of every class; none if no cuts do."""
    cuts = [max(members[-1] for members in places) + 1]
    for _ in range(folds):
        firsts = [np.searchsorted(members, cuts[0]) - each for members in places]
        if min(firsts) < 0:
            return []
        cuts.insert(0, min(members[first] for members, first in zip(places, firsts, strict=True)))
    return cuts[1:-1]


def common_blocks(label: np.ndarray, folds: int) -> np.ndarray | None:
    """Each trial's fold, when all classes are cut at the same moments; None if a fold would then lack a class.

    The folds share the rarest class equally. Where that starves a fold of another class, such as one that is missing
    from part of the recording, the cuts are those that make the smallest class of any fold largest.

    >>> common_blocks(np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 0]), 2)
    array([0, 0, 0, 0, 0, 0, 1, 1, 1, 1])
    """
    places, trials = _places(label), np.arange(label.size)
    # The order of the classes must not decide between equally rare ones.
    rarest = min(places, key=lambda members: (members.size, members[0]))
    most = bisect_left(range(1, rarest.size // folds + 1), True, key=lambda each: not _latest_cuts(places, folds, each))
    if not most:
        return None
    fold_of = np.searchsorted(_cuts_at_edges(rarest, folds, label.size), trials, side="right")
    if min(np.bincount(fold_of[members], minlength=folds).min() for members in places) >= most / 2:
        return fold_of
    cuts = [0]
    for latest in _latest_cuts(places, folds, most):
        earliest = max(members[np.searchsorted(members, cuts[-1]) + most - 1] for members in places) + 1
        cuts.append((earliest + latest) // 2)
    return np.searchsorted(cuts[1:], trials, side="right")


def time_blocks(label: np.ndarray, folds: int) -> np.ndarray:
    """``common_blocks``, or ``class_blocks`` where the classes take turns too seldom for those."""
    common = common_blocks(label, folds)
    return class_blocks(label, folds) if common is None else common


def unevenly_spread(label: np.ndarray, folds: int) -> bool:
    """Whether one class runs ahead of another by more than chance allows, and by a quarter of a fold or more."""
    places = _places(label)
    passed = [np.searchsorted(members, np.arange(label.size), side="right") / members.size for members in places]
    chance = KOLMOGOROV_95 * np.sqrt(sum(1 / size for size in sorted(map(len, places))[:2]))
    return bool(np.ptp(passed, axis=0).max() > max(chance, 1 / (4 * folds)))


def _run_blocks(run: np.ndarray, folds: int) -> np.ndarray:
    order = {name: at for at, name in enumerate(dict.fromkeys(run.tolist()))}
    if len(order) < folds:
        fewer = f"set folds = {len(order)} or less, or " if len(order) > 1 else ""
        raise UserError(f'{folds} folds of whole runs need {folds} runs, not {len(order)}; {fewer}use split = "time".')
    return np.array([order[name] for name in run.tolist()]) * folds // len(order)


def _last_quarter(label: np.ndarray) -> np.ndarray:
    fold_of = np.full(label.size, -1)
    for members in _places(label):
        fold_of[members[int(members.size * (1 - HOLDOUT_SHARE)) :]] = 0
    return fold_of


def assign_folds(split: str, label: np.ndarray, run: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """The fold in which each trial is tested; −1 for one that only trains."""
    if split == "runs":
        return _run_blocks(run, folds)
    if split == "holdout":
        return _last_quarter(label)
    if split == "shuffled":
        return class_blocks(label, folds, np.random.default_rng(seed))
    return time_blocks(label, folds)


def non_overlapping(test: np.ndarray, run: np.ndarray, start: np.ndarray, samples: int) -> np.ndarray:
    """The trials that share no sample with a test trial. ``start`` counts samples from each run's start.

    A trial whose start is NaN may lie anywhere in its run, so it is taken to overlap all the others.
    """
    clear, reach = ~test, samples - 0.5
    for name in np.unique(run[test]):
        in_run = run == name
        tested, starts = np.sort(start[in_run & test]), start[in_run]
        if np.isnan(tested).any():
            clear[in_run] = False
        # Older stores number epochs that were made without events 0, 1, 2 and so on, which are not times.
        elif not np.allclose(np.diff(starts), 1):
            clear[in_run] &= ~np.isnan(starts)
            clear[in_run] &= np.searchsorted(tested, starts - reach) == np.searchsorted(tested, starts + reach)
    return clear


def training_for(test: np.ndarray, trials: Trials) -> np.ndarray:
    """The trials that may train a model which is tested on ``test``."""
    return non_overlapping(test, trials.run, trials.onset * trials.sfreq, trials.time.size)


@dataclass(frozen=True)
class _Hashed:
    """Trials as the key of a cache."""

    checksum: str
    trials: Trials = field(compare=False)


@lru_cache(maxsize=64)
def _usable_common_blocks(key: _Hashed, folds: int) -> np.ndarray | None:
    """``common_blocks``, unless they leave a fold too little to train on."""
    trials, fold_of = key.trials, common_blocks(key.trials.label, folds)
    if fold_of is None:
        return None
    training = (trials.label[training_for(fold_of == fold, trials)] for fold in range(folds))
    enough = all(np.bincount(one, minlength=trials.counts.size).min() >= MIN_TRAINING_TRIALS for one in training)
    return fold_of if enough else None


@dataclass(frozen=True)
class Folds:
    """A way to cut trials into ``count`` folds. ``split`` is one of ``SPLITS``, and ``cuts`` applies to "time"."""

    split: str
    count: int
    seed: int
    cuts: str = COMMON_CUTS

    @classmethod
    def continuing(cls, stored: Mapping[str, Any], study: str, split: str, count: int, seed: int) -> "Folds":
        """The folds of the section ``study``, cut as in the result store that has the settings ``stored``."""
        has_time_folds = stored.get(f"{study}.split") == "time"
        return cls(split, count, seed, stored.get(f"{study}.cuts", CUTS_BY_CLASS if has_time_folds else COMMON_CUTS))

    @property
    def attrs(self) -> dict[str, Any]:
        """What a group says of its folds. Each is also a setting, as ``<study>.<key>``."""
        return {"split": self.split, "folds": self.count} | ({"cuts": self.cuts} if self.split == "time" else {})

    def _common(self, trials: Trials) -> np.ndarray | None:
        if (self.split, self.cuts) != ("time", COMMON_CUTS):
            return None
        return _usable_common_blocks(_Hashed(trials.checksum(), trials), self.count)

    def members(self, trials: Trials, fold: int) -> tuple[np.ndarray, np.ndarray]:
        """Which trials train, and which test. No trial that trains shares a sample with one that tests."""
        if self.split != "time":
            fold_of = assign_folds(self.split, trials.label, trials.run, self.count, self.seed)
        else:
            common = self._common(trials)
            fold_of = class_blocks(trials.label, self.count) if common is None else common
        test = fold_of == fold
        return training_for(test, trials), test

    def confounded(self, trials: Trials) -> bool:
        """Whether the folds test the classes at different times, as they can where each class is cut by itself."""
        if self.split in ("runs", "shuffled") or self._common(trials) is not None:
            return False
        return unevenly_spread(trials.label, round(1 / HOLDOUT_SHARE) if self.split == "holdout" else self.count)

    def caution(self, trials: Trials) -> str:
        """The harm and the fix where the folds are ``confounded``; else empty."""
        if not self.confounded(trials):
            return ""
        harm = (
            "A fold thus compares early trials with late ones, and drift can pass for a difference between the classes."
        )
        uneven = "by itself, and the classes are spread unevenly over the recording"
        if self.split == "holdout":
            return f'the holdout cuts each class {uneven}. {harm} Use split = "time".'
        if self.cuts == CUTS_BY_CLASS:
            return (
                f"this result store keeps its folds, which cut each class {uneven}. {harm} Run the study into a new "
                "result store to cut all classes at the same moments."
            )
        key = _Hashed(trials.checksum(), trials)
        fewer = next((n for n in range(self.count - 1, 1, -1) if _usable_common_blocks(key, n) is not None), None)
        fix = (
            f"Set folds = {fewer}." if fewer else "Only a recording in which the classes take turns can rule that out."
        )
        return f"no {self.count} stretches of time each hold every class, so each class is cut by itself. {harm} {fix}"

    def check(self, trials: Trials, class_names: Sequence[str]) -> None:
        """Raise a ``UserError`` unless every fold has every class to test, and enough of each to train."""

        def smallest_class(label: np.ndarray) -> tuple[int, str]:
            counts = np.bincount(label, minlength=len(class_names))
            return int(counts.min()), class_names[int(counts.argmin())]

        fewest, name = smallest_class(trials.label)
        if not fewest and len(class_names) > 2:
            raise UserError(f"there is no {name} trial; leave this session out, or leave {name} out of classes.")
        if not fewest:
            raise UserError(f"there is only one class, with no {name} trial; leave this session out.")
        if fewest < self.count and self.split != "runs":
            fewer = f"set folds = {fewest} or less, or " if fewest > MIN_TRAINING_TRIALS else ""
            raise UserError(
                f"too few trials: {self.count} folds need {self.count} of each class, and {name} has "
                f"{fewest}; {fewer}add recordings."
            )
        for fold in range(self.count):
            train, test = self.members(trials, fold)
            fewest, name = smallest_class(trials.label[test])
            if not fewest:
                raise UserError(f'the runs of fold {fold} have no {name} trial; use fewer folds, or split = "time".')
            fewest, name = smallest_class(trials.label[train])
            if fewest < MIN_TRAINING_TRIALS:
                raise UserError(
                    f"too few trials: training needs {MIN_TRAINING_TRIALS} of each class that overlap no "
                    f"test trial, and in fold {fold} {name} has {fewest}; add recordings, or change folds "
                    "or split."
                )


def split_words(attrs: dict) -> str:
    """The folds of a stored group, from its attributes."""
    return SPLITS[attrs["split"]].format(folds=attrs["folds"])
