"""The baseline: linear discriminant analysis with Ledoit and Wolf's shrinkage, on the usual features."""

import numpy as np
from scipy.special import log_softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from ncdcluster.classify.base import TrialClassifier
from ncdcluster.classify.folds import inner_folds
from ncdcluster.classify.lda_features import log_band_powers, usable_features, waveform_features


def _discriminant(features: np.ndarray, label: np.ndarray) -> LinearDiscriminantAnalysis:
    # Priors would also set each class's weight in the covariance, so they are taken out afterwards.
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(features, label)
    priors = model.priors_
    model.intercept_ -= np.log(priors[1] / priors[0] if priors.size == 2 else priors)
    return model


def _held_out_auc(features: np.ndarray, label: np.ndarray) -> float:
    """With more than two classes, the mean of each against the rest."""
    areas = []
    for held in inner_folds(label):
        scores = _discriminant(features[~held], label[~held]).decision_function(features[held])
        if scores.ndim == 1:
            areas.append(roc_auc_score(label[held], scores))
        else:
            odds = log_softmax(scores, axis=1)
            areas += [roc_auc_score(label[held] == one, own) for one, own in enumerate(odds.T)]
    return float(np.mean(areas))


class LDAClassifier(TrialClassifier):
    """Shrinkage linear discriminant analysis on each electrode's waveform or band power, for two classes or more.

    Parameters
    ----------
    features
        ``"waveform"``: the means of 16 equal windows. ``"power"``: log power from 8 to 13 and from 13 to
        30 Hz. ``"auto"``: whichever has the higher AUC in a cross-validation of the training trials.
    sfreq
        The rate in Hz, for ``"power"`` and ``"auto"``.

    Attributes
    ----------
    features_
        The kind that is used.

    Examples
    --------
    >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
    >>> X[y == 1, :, 8:16] += 3
    >>> LDAClassifier(features="auto", sfreq=64).fit(X, y).features_
    'waveform'
    """

    _many_classes = True

    def __init__(self, *, features: str = "waveform", sfreq: float | None = None) -> None:
        self.features = features
        self.sfreq = sfreq

    def _extract(self, kind: str, trials: np.ndarray) -> np.ndarray:
        return log_band_powers(trials, self.sfreq) if self.sfreq and kind == "power" else waveform_features(trials)

    def _training_features(self, trials: np.ndarray, label: np.ndarray) -> dict[str, np.ndarray]:
        kinds = usable_features(self.features, trials.shape[2], self.sfreq)
        return {kind: self._extract(kind, trials) for kind in kinds}

    def _fit(self, extracted: dict[str, np.ndarray], label: np.ndarray) -> None:
        kinds = list(extracted)
        self.features_ = kinds[0]
        if len(kinds) > 1:
            self.features_ = max(kinds, key=lambda kind: _held_out_auc(extracted[kind], label))
        self._model = _discriminant(extracted[self.features_], label)

    def _scores(self, trials: np.ndarray) -> np.ndarray:
        return self._model.decision_function(self._extract(self.features_, trials))
