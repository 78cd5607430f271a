"""The baseline: linear discriminant analysis with Ledoit and Wolf's shrinkage, on the usual features."""

import numpy as np
from scipy.signal import welch
from scipy.special import log_softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from ncdcluster.classify.base import TrialClassifier, inner_folds
from ncdcluster.classify.catalogue import LDA_FEATURES
from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.objects.averaging import window_means

WINDOWS = 16
MU_AND_BETA = ((8, 13), (13, 30))


def waveform_features(trials: np.ndarray) -> np.ndarray:
    """The means of equal windows, as (trials, windows × electrodes)."""
    windows = min(WINDOWS, trials.shape[2])
    means = [window_means(waveforms, windows, longer_first=True) for waveforms in trials.swapaxes(0, 1)]
    return np.stack(means, axis=2).reshape(len(trials), -1)


def _band_bins(samples: int, sfreq: float) -> list[np.ndarray]:
    """Which frequencies of a spectrum over at most 1 s lie in each band that has any."""
    frequencies = np.fft.rfftfreq(min(samples, max(1, round(sfreq))), 1 / sfreq)
    bands = [(low <= frequencies) & (frequencies < high) for low, high in MU_AND_BETA]
    return [bins for bins in bands if bins.any()]


def usable_features(features: str, samples: int, sfreq: float | None) -> list[str]:
    """The kinds of feature to choose from."""
    if features not in LDA_FEATURES:
        raise unknown_choice("kind of feature", str(features), LDA_FEATURES)
    if features == "waveform":
        return [features]
    if sfreq is None or not 0 < sfreq < np.inf:
        raise UserError(f"features={features!r} needs sfreq, the trials' rate in Hz.")
    has_power = bool(_band_bins(samples, sfreq))
    if features == "power" and not has_power:
        raise UserError(
            f"trials of {samples} samples at {sfreq:g} Hz show no frequency from 8 to 30 Hz, so they have no "
            'band power; use the features "waveform".'
        )
    return ["power"] if features == "power" else ["waveform", "power"][: 1 + has_power]


def log_band_powers(trials: np.ndarray, sfreq: float) -> np.ndarray:
    """The log band powers of Welch's spectrum, as (trials, electrodes × bands)."""
    samples, powers = trials.shape[2], []
    for waveforms in trials.swapaxes(0, 1):
        spectrum = welch(waveforms.astype(np.float64), sfreq, nperseg=min(samples, round(sfreq)))[1]
        powers += [spectrum[:, bins].mean(axis=1) for bins in _band_bins(samples, sfreq)]
    return np.log(np.maximum(np.column_stack(powers), np.finfo(np.float64).tiny))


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
