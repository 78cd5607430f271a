"""A session's folds, for the studies that judge on held-out trials."""

from dataclasses import dataclass

import numpy as np

from ncdcluster.classify.folds import MIN_TRAINING_TRIALS, assign_folds, clear_of
from ncdcluster.errors import UserError
from ncdcluster.objects.trials import Trials

# Each fold trains on the others' test trials. Where there is nothing to learn, every two folds therefore err alike
# twice, and a mean over folds has twice the variance that independent folds would give it.
SHARED_TRAINING_VARIANCE = 2
SPLIT_WORDS = {
    "time": "{folds} folds in time order",
    "runs": "{folds} folds of whole runs",
    "shuffled": "{folds} random folds",
    "holdout": "the first 75% of each class training and the last 25% testing",
}


@dataclass(frozen=True)
class Folds:
    """A way to cut trials into ``count`` folds. ``split`` is one of ``classify.folds.SPLITS``."""

    split: str
    count: int
    seed: int

    def members(self, trials: Trials, fold: int) -> tuple[np.ndarray, np.ndarray]:
        """Which trials train, and which test. No trial that trains shares a sample with one that tests."""
        test = assign_folds(self.split, trials.target, trials.run, self.count, self.seed) == fold
        return clear_of(test, trials.run, trials.onset * trials.sfreq, trials.time.size), test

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
    return SPLIT_WORDS[attrs["split"]].format(folds=attrs["folds"])
