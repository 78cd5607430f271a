"""One classifier on one fold: train, test, and measure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from ncdcluster.classify.band import BandClassifier, majority_score, votes_of
from ncdcluster.classify.catalogue import SIMILARITY_STEPS
from ncdcluster.classify.codelength import CodeLengthClassifier
from ncdcluster.classify.folds import MIN_TRAINING_TRIALS, Folds
from ncdcluster.classify.lda import LDAClassifier
from ncdcluster.classify.som import SOMClassifier
from ncdcluster.studies.classify.study import ClassifySection
from ncdcluster.studies.data import DataSlice, read_signal
from ncdcluster.studies.significance import Labelling, labelled
from ncdcluster.studies.table import one_thread

Measured = tuple[np.ndarray, dict[str, Any]]
"""The test trials' scores, and the classifier's own variables."""


def _rates(chosen: np.ndarray, target: np.ndarray) -> dict[str, Any]:
    """Over the last axis, which runs along the trials."""
    hits, rejections = chosen[..., target].mean(axis=-1), (~chosen[..., ~target]).mean(axis=-1)
    return {
        "accuracy": (chosen == target).mean(axis=-1),
        "balanced_accuracy": (hits + rejections) / 2,
        "rate_target": hits,
        "rate_nontarget": rejections,
    }


def _pair_counts(tallies: np.ndarray, target: np.ndarray) -> np.ndarray:
    """(pair, similarity) from (test trials, class, level) tallies. The last bin includes SM = 1."""
    binned = np.add.reduceat(tallies, 2 * np.arange(SIMILARITY_STEPS), axis=2)
    targets, nontargets = binned[target].sum(axis=0), binned[~target].sum(axis=0)
    return np.array([targets[1], nontargets[0], targets[0] + nontargets[1]])


@dataclass(frozen=True)
class Fold:
    """The signals are read when they are needed, so that they are in memory one at a time."""

    number: int
    training: tuple[Callable[[], np.ndarray], np.ndarray]
    read_test: Callable[[], np.ndarray]
    test_target: np.ndarray


@dataclass(frozen=True)
class FoldJob:
    """``listed`` is the electrodes in the result's order; ``data`` has them sorted by name."""

    classifier: str
    data: DataSlice
    listed: tuple[str, ...]
    section: ClassifySection
    folds: Folds
    labelling: Labelling | None = None

    def compute(self, repeat: int) -> dict[str, Any]:
        trials = labelled(self.data, self.labelling)
        train, test = self.folds.members(trials, repeat)
        target = trials.target[test]
        if np.unique(target).size < 2 or np.bincount(trials.target[train], minlength=2).min() < MIN_TRAINING_TRIALS:
            # The true labels were checked before the run, so this is a permutation's doing.
            return {}
        training, tested = (partial(read_signal, self.data, mask) for mask in (train, test))
        fold = Fold(repeat, (training, trials.target[train]), tested, target)
        measure = {"band": self._band, "som": self._som, "codelength": self._codelength, "lda": self._lda}
        with one_thread():
            scores, own = measure[self.classifier](fold)
        return {
            **_rates(scores > 0, target),
            "auc": roc_auc_score(target, scores),
            "chance_accuracy": max(target.mean(), 1 - target.mean()),
            "test_targets": target.sum(),
            "test_nontargets": (~target).sum(),
            "training_trials": train.sum(),
            **({} if self.labelling else own),
        }

    def _band(self, fold: Fold) -> Measured:
        model = BandClassifier(degree=self.section.degree)._fit_from(*fold.training)
        tallies = model._tallies(fold.read_test())
        shares = model._shares(tallies)
        by_electrode = {
            "tmin": model.bands_[:, 0],
            "tmax": model.bands_[:, 1],
            **_rates(votes_of(shares).T, fold.test_target),
            "empty": np.isnan(shares).mean(axis=0),
            "pairs": np.array([_pair_counts(one, fold.test_target) for one in tallies]),
        }
        order = [self.data.names.index(name) for name in self.listed]
        return majority_score(shares), {f"band_{name}": values[order] for name, values in by_electrode.items()}

    def _som(self, fold: Fold) -> Measured:
        seed = int(np.random.SeedSequence([self.folds.seed, fold.number]).generate_state(1)[0])
        model = SOMClassifier(degree=self.section.degree, random_state=seed)._fit_from(*fold.training)
        return model.decision_function(fold.read_test()), {
            "som_quantisation_error": model.quantisation_error_,
            "som_topographic_error": model.topographic_error_,
            "som_u_matrix": model.u_matrix_,
            "som_hits": model.hits_,
            "som_target_share": model.shares_,
        }

    def _codelength(self, fold: Fold) -> Measured:
        return CodeLengthClassifier()._fit_from(*fold.training).decision_function(fold.read_test()), {}

    def _lda(self, fold: Fold) -> Measured:
        model = LDAClassifier(features=self.section.lda_features, sfreq=self.data.trials().sfreq)
        scores = model._fit_from(*fold.training).decision_function(fold.read_test())
        return scores, {"lda_on_power": model.features_ == "power"}
