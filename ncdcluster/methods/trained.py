"""The time-locked code with a prior that is learnt from labelled trials elsewhere.

The time-locked code expects an object's mean to stray from zero equally in all directions. Other trials show that
it strays in one: that of the difference d between the classes' whitened means. The trained prior has all its
variance there. Every other direction then costs the same whether an object is coded alone or after another, and
adds nothing to their shared information. So only the value along d is coded, which is a linear classifier's score.

A measured d is partly noise, so its weak components are damped (``damp_weak_components``).

Each trial is coded by a model of trials from other runs, or of other blocks of time. Those groups do not depend on
the labels, and neither does the whitening, so a permutation has only d to learn again.
"""

from dataclasses import dataclass, replace

import numpy as np

from ncdcluster.classify.folds import MIN_TRAINING_TRIALS, assign_folds, training_for
from ncdcluster.compression.covariance import damp_weak_components
from ncdcluster.errors import UserError
from ncdcluster.methods.kind import Segments, Settings
from ncdcluster.methods.timelocked import CODE_WORDS, TIMELOCKED
from ncdcluster.methods.whitened import WHITENING_WORDS, Whitening, check_enough_trials, units_to_whiten
from ncdcluster.objects.averaging import SegmentPool
from ncdcluster.objects.trials import Trials

MOST_GROUPS_OF_RUNS = 10
BLOCKS_OF_ONE_RUN = 5


def held_out_groups(trials: Trials) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each model, the trials that train it and those that it codes. None of the former overlaps the latter."""
    runs, count = np.unique(trials.run).size, trials.run.size
    if runs > 1:
        group = assign_folds("runs", trials.target, trials.run, min(runs, MOST_GROUPS_OF_RUNS), seed=0)
    else:
        group = np.arange(count) * BLOCKS_OF_ONE_RUN // count
    coded = (group == number for number in np.unique(group))
    return [(training_for(one, trials), one) for one in coded]


@dataclass(frozen=True)
class _Model:
    """All of one group's model that needs no label. ``values`` are (trials, electrodes, time)."""

    values: np.ndarray
    train: np.ndarray
    coded: np.ndarray
    whitening: Whitening

    def scores(self, target: np.ndarray) -> np.ndarray:
        """The coded trials' whitened values along the direction that the training trials' labels give."""
        classes = self.train & target, self.train & ~target
        if not all(members.any() for members in classes):
            # Only a permutation can leave a class out of training.
            return np.zeros(self.coded.sum())
        whitening, flat = self.whitening, self.values.reshape(len(self.values), -1)
        shares = whitening.gains * (classes[0] / classes[0].sum() - classes[1] / classes[1].sum())
        difference = (shares @ flat - shares.sum() * whitening.centre) @ whitening.matrix
        noise = sum(1 / members.sum() for members in classes)
        direction = damp_weak_components(difference.reshape(self.values.shape[1:]), noise).ravel()
        weights = whitening.matrix @ direction / (np.linalg.norm(direction) or 1)
        return (flat[self.coded] - whitening.centre) @ weights * whitening.gains[self.coded]


def _prepare(segments: Segments, trials: Trials, combine: str) -> list[list[_Model]]:
    groups = held_out_groups(trials)
    return [
        [_Model(values, train, coded, Whitening.fit(values, train)) for train, coded in groups]
        for values in units_to_whiten(segments, trials, combine)
    ]


def _train(units: list[list[_Model]], target: np.ndarray) -> SegmentPool:
    scores = np.empty((len(units), target.size, 1))
    for unit, models in zip(scores, units, strict=True):
        for model in models:
            unit[model.coded, 0] = model.scores(target)
    return SegmentPool.of_unit_variance(list(scores))


def _check(settings: Settings, trials: Trials) -> None:
    for train, _ in held_out_groups(trials):
        check_enough_trials(int(train.sum()), "outside the trials that one model codes there are")
        if (fewest := np.bincount(trials.target[train], minlength=2).min()) < MIN_TRAINING_TRIALS:
            raise UserError(
                f"too few trials: each run, or block of one run, is coded by a model of the others, which needs "
                f"{MIN_TRAINING_TRIALS} of each class, and one has {fewest}. Add recordings that hold both classes."
            )


TRAINED = replace(
    TIMELOCKED,
    describe=lambda settings: (
        f"{WHITENING_WORDS}, and projected on the difference between the classes' means. The covariance and the "
        "difference came from other runs, or from other blocks of time where there was one run, and the difference "
        f"was learnt again for each permutation; {CODE_WORDS}"
    ),
    prepare=_prepare,
    train=_train,
    built_in={"trained": {}},
    check=_check,
)
