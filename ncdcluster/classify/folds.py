"""Which trials test and which train. Every array runs along the trials, in recording order."""

from dataclasses import dataclass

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


def class_blocks(target: np.ndarray, folds: int, random: np.random.Generator | None = None) -> np.ndarray:
    """Each trial's fold, when each class is cut into consecutive blocks, or with ``random`` dealt out.

    >>> class_blocks(np.array([0, 1, 0, 0, 1, 0], dtype=bool), 2)
    array([0, 0, 0, 1, 1, 1])
    """
    fold_of = np.empty(target.size, dtype=np.int64)
    for members in (target, ~target):
        blocks = np.arange(members.sum()) * folds // members.sum()
        fold_of[members] = random.permutation(blocks) if random else blocks
    return fold_of


def _run_blocks(run: np.ndarray, folds: int) -> np.ndarray:
    order = {name: at for at, name in enumerate(dict.fromkeys(run.tolist()))}
    if len(order) < folds:
        fewer = f"set folds = {len(order)} or less, or " if len(order) > 1 else ""
        raise UserError(f'{folds} folds of whole runs need {folds} runs, not {len(order)}; {fewer}use split = "time".')
    return np.array([order[name] for name in run.tolist()]) * folds // len(order)


def _last_quarter(target: np.ndarray) -> np.ndarray:
    fold_of = np.full(target.size, -1)
    for members in (np.flatnonzero(target), np.flatnonzero(~target)):
        fold_of[members[int(members.size * (1 - HOLDOUT_SHARE)) :]] = 0
    return fold_of


def assign_folds(split: str, target: np.ndarray, run: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """The fold in which each trial is tested; −1 for one that only trains."""
    if split == "runs":
        return _run_blocks(run, folds)
    if split == "holdout":
        return _last_quarter(target)
    return class_blocks(target, folds, np.random.default_rng(seed) if split == "shuffled" else None)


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
class Folds:
    """A way to cut trials into ``count`` folds. ``split`` is one of ``SPLITS``."""

    split: str
    count: int
    seed: int

    def members(self, trials: Trials, fold: int) -> tuple[np.ndarray, np.ndarray]:
        """Which trials train, and which test. No trial that trains shares a sample with one that tests."""
        test = assign_folds(self.split, trials.target, trials.run, self.count, self.seed) == fold
        return training_for(test, trials), test

    def check(self, trials: Trials, class_names: list[str]) -> None:
        """Raise a ``UserError`` unless every fold has both classes to test, and enough of both to train."""

        def smaller_class(target: np.ndarray) -> tuple[int, str]:
            counts = np.bincount(target, minlength=2)
            return int(counts.min()), class_names[int(counts.argmin())]

        fewest, name = smaller_class(trials.target)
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
            fewest, name = smaller_class(trials.target[test])
            if not fewest:
                raise UserError(f'the runs of fold {fold} have no {name} trial; use fewer folds, or split = "time".')
            fewest, name = smaller_class(trials.target[train])
            if fewest < MIN_TRAINING_TRIALS:
                raise UserError(
                    f"too few trials: training needs {MIN_TRAINING_TRIALS} of each class that overlap no "
                    f"test trial, and in fold {fold} {name} has {fewest}; add recordings, or change folds "
                    "or split."
                )


def split_words(attrs: dict) -> str:
    """The folds of a stored group, from its attributes."""
    return SPLITS[attrs["split"]].format(folds=attrs["folds"])
