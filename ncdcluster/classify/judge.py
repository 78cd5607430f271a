"""The judges of electrode sets, scored by the area under the ROC curve (AUC) on held-out trials.

One is ``JointCodeClassifier``, fitted anew on each set. The other gives the scores of ``LDAClassifier``, several times
sooner on many electrodes. Every mask runs along all trials.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve

from ncdcluster.classify.joint_model import WAVEFORM, JointModel, TrialStatistics
from ncdcluster.compression.covariance import shrunk_covariance
from ncdcluster.errors import UserError

TRIALS_AT_ONCE = 1024


def _class_covariance(features: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Ledoit and Wolf's estimate on standardised features, in the features' own units."""
    spread = features.std(axis=0, dtype=np.float64)
    spread[spread == 0] = 1
    starts = range(0, len(features), TRIALS_AT_ONCE)
    covariance = shrunk_covariance((features[start : start + TRIALS_AT_ONCE] - mean) / spread for start in starts)
    covariance *= spread
    covariance *= spread[:, np.newaxis]
    return covariance


def held_out_scores(features: np.ndarray, target: np.ndarray, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """The discriminant's value for each ``test`` trial of (trials, features), after learning from ``train``."""
    means, covariance = [], np.zeros((features.shape[1], features.shape[1]))
    for members in (train & ~target, train & target):
        rows = features[members]
        means.append(rows.mean(axis=0, dtype=np.float64))
        covariance += len(rows) * _class_covariance(rows, means[-1])
    return features[test] @ solve(covariance, means[1] - means[0], assume_a="pos", overwrite_a=True)


def _share_below(scores: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each score, the share of ``others`` that are lower. A tie counts half, and one NaN makes all NaN."""
    if np.isnan(scores).any() or np.isnan(others).any():
        return np.full(scores.size, np.nan)
    ordered = np.sort(others)
    return (ordered.searchsorted(scores, "left") + ordered.searchsorted(scores, "right")) / 2 / others.size


@dataclass(frozen=True)
class DeLongComponents:
    """For each trial of either class, the share of the other class that the scores put on its right side.

    Their mean is the AUC, and their spread gives its standard error (DeLong, DeLong and Clarke-Pearson 1988).
    Those of two classifiers on the same trials can be subtracted, which gives the same for the difference.
    """

    targets: np.ndarray
    nontargets: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray, target: np.ndarray) -> "DeLongComponents":
        targets, nontargets = scores[target], scores[~target]
        return cls(_share_below(targets, nontargets), 1 - _share_below(nontargets, targets))

    def __sub__(self, other: "DeLongComponents") -> "DeLongComponents":
        return DeLongComponents(self.targets - other.targets, self.nontargets - other.nontargets)

    @property
    def auc(self) -> float:
        return float(self.targets.mean())

    @property
    def standard_error(self) -> float:
        """NaN when a class has only one trial."""
        sides = (self.targets, self.nontargets)
        return float(np.sqrt(sum(side.var(ddof=1) / side.size if side.size > 1 else np.nan for side in sides)))


def lda_auc(features: np.ndarray, target: np.ndarray, train: np.ndarray, test: np.ndarray) -> DeLongComponents:
    """The AUC of shrinkage LDA on (trials, ...) features."""
    scores = held_out_scores(features.reshape(len(features), -1), target, train, test)
    return DeLongComponents.of(scores, target[test])


def jointcode_auc(
    statistics: TrialStatistics, target: np.ndarray, train: np.ndarray, test: np.ndarray, electrodes: Sequence[int]
) -> tuple[DeLongComponents, bool]:
    """The joint code's AUC on these electrodes, and whether it rests more on power and rhythm than on the waveform."""
    try:
        training = statistics.training(target, train, electrodes)
    except UserError:
        # The set is flat in nearly all trials of a class, so it can only guess.
        return DeLongComponents.of(np.zeros(test.sum()), target[test]), False
    model = JointModel(training)
    on_power = 2 * model.separations.get(WAVEFORM, 0) < sum(model.separations.values())
    return DeLongComponents.of(model.scores(statistics, test), target[test]), on_power
