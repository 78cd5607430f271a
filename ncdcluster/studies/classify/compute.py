"""One classifier on one fold: train, test, and measure."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.metrics import confusion_matrix, roc_auc_score

from ncdcluster.classify.band import BandClassifier, majority_score, votes_of
from ncdcluster.classify.catalogue import CLASSIFIERS, SIMILARITY_STEPS
from ncdcluster.classify.folds import MIN_TRAINING_TRIALS, Folds
from ncdcluster.classify.joint_model import TrialStatistics
from ncdcluster.errors import UserError
from ncdcluster.studies.data import DataSlice, read_signal, statistics_of
from ncdcluster.studies.significance import Labelling, labelled
from ncdcluster.studies.table import one_thread

Values = dict[str, Any]


def rates(chosen: np.ndarray, target: np.ndarray) -> Values:
    """The shares of trials that are right, over the last axis."""
    hits, rejections = chosen[..., target].mean(axis=-1), (~chosen[..., ~target]).mean(axis=-1)
    return {
        "accuracy": (chosen == target).mean(axis=-1),
        "balanced_accuracy": (hits + rejections) / 2,
        "rate_target": hits,
        "rate_nontarget": rejections,
    }


def pairwise_auc(scores: np.ndarray, label: np.ndarray) -> float:
    """The mean over all pairs of classes of the AUC with which the difference of their scores tells them apart."""
    areas = []
    for first, second in combinations(range(scores.shape[1]), 2):
        pair = (label == first) | (label == second)
        areas.append(roc_auc_score(label[pair] == second, scores[pair, second] - scores[pair, first]))
    return float(np.mean(areas))


def performance(scores: np.ndarray, label: np.ndarray) -> Values:
    """How well the scores name the trials' classes. Two classes have one score a trial, and more have one each."""
    if scores.ndim == 2:
        confusion = confusion_matrix(label, scores.argmax(axis=1), labels=range(scores.shape[1]))
        return {
            "accuracy": confusion.trace() / label.size,
            "balanced_accuracy": (confusion.diagonal() / confusion.sum(axis=1)).mean(),
            "auc": pairwise_auc(scores, label),
            "chance_accuracy": confusion.sum(axis=1).max() / label.size,
            "confusion": confusion,
        }
    target = label.astype(bool)
    return rates(scores > 0, target) | {
        "auc": roc_auc_score(target, scores),
        "chance_accuracy": max(target.mean(), 1 - target.mean()),
        "test_targets": target.sum(),
        "test_nontargets": (~target).sum(),
    }


def _pair_counts(tallies: np.ndarray, target: np.ndarray) -> np.ndarray:
    """(pair, similarity) from (test trials, class, level) tallies. The last bin includes SM = 1."""
    binned = np.add.reduceat(tallies, 2 * np.arange(SIMILARITY_STEPS), axis=2)
    targets, nontargets = binned[target].sum(axis=0), binned[~target].sum(axis=0)
    return np.array([targets[1], nontargets[0], targets[0] + nontargets[1]])


def _band_votes(model: BandClassifier, signal: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, Values]:
    """The trials' scores and each electrode's own vote, from one pass over the pairs of trials."""
    tallies = model._tallies(signal)
    shares = model._shares(tallies)
    return majority_score(shares), {
        "tmin": model.bands_[:, 0],
        "tmax": model.bands_[:, 1],
        **rates(votes_of(shares).T, target),
        "empty": np.isnan(shares).mean(axis=0),
        "pairs": np.array([_pair_counts(one, target) for one in tallies]),
    }


def held_out_scores(
    classifier: str,
    read: Callable[[np.ndarray], np.ndarray],
    label: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    **settings: Any,
) -> tuple[np.ndarray, Values]:
    """The test trials' scores, and the classifier's own variables.

    ``read`` gives the (trials, electrodes, time) signal of a mask over the trials, such as ``train``. It is called
    when that part is needed, so that the two are in memory one at a time.
    """
    kind = CLASSIFIERS[classifier]
    model = kind.make(**settings)._fit_from(partial(read, train), label[train])
    if isinstance(model, BandClassifier):
        return _band_votes(model, read(test), label[test].astype(bool))
    return model.decision_function(read(test)), kind.learnt(model)


def streamed_scores(
    classifier: str,
    statistics: TrialStatistics,
    label: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    electrodes: Sequence[int] | None = None,
) -> tuple[np.ndarray, Values]:
    """The same numbers for a classifier that ``streams``, on these electrodes of the statistics; by default all."""
    kind, training = CLASSIFIERS[classifier], statistics.training(label, train, electrodes)
    if not training.electrodes:
        raise UserError("every electrode is flat in every training trial, so there is nothing to learn from.")
    model = kind.make()
    model._fit(training, training.label)
    return model._model.scores(statistics, test), kind.learnt(model)


@dataclass(frozen=True)
class FoldJob:
    """``listed`` is the electrodes in the result's order; ``data`` has them sorted by name."""

    classifier: str
    data: DataSlice
    listed: tuple[str, ...]
    settings: Mapping[str, Any]
    folds: Folds
    labelling: Labelling | None = None

    def compute(self, repeat: int) -> Values:
        trials = labelled(self.data, self.labelling)
        train, test = self.folds.members(trials, repeat)
        if not trials.subset(test).counts.all() or trials.subset(train).counts.min() < MIN_TRAINING_TRIALS:
            # The true labels were checked before the run, so this is a permutation's doing.
            return {}
        with one_thread():
            scores, own = self._scores(repeat, trials.label, train, test)
        common = performance(scores, trials.label[test]) | {"training_trials": train.sum()}
        if self.labelling:
            return {name: value for name, value in common.items() if name != "confusion"}
        order = [self.data.names.index(name) for name in self.listed]
        by_electrode = self.classifier == "band"
        return common | {f"{self.classifier}_{name}": one[order] if by_electrode else one for name, one in own.items()}

    def _scores(self, fold: int, label: np.ndarray, train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, Values]:
        if CLASSIFIERS[self.classifier].streams:
            return streamed_scores(self.classifier, statistics_of(self.data), label, train, test)
        # The others need the room for the signal.
        statistics_of.cache_clear()
        seed = int(np.random.SeedSequence([self.folds.seed, fold]).generate_state(1)[0])
        settings = {**self.settings, "seed": seed, "sfreq": self.data.trials().sfreq}
        return held_out_scores(self.classifier, partial(read_signal, self.data), label, train, test, **settings)
