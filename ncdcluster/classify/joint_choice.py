"""The choice of electrodes for ``JointCodeClassifier``, on the parts that it uses.

The classifier is fitted on all electrodes. Each of its parts then gives a separation for any set of them, scaled so
that all electrodes give the separation which that part showed on held-out trials. The search is the selector's.

For the waveform and for band power, that is the squared Mahalanobis distance between the classes on the set. The
rhythm part tells the classes apart by the power of a few *sources*: the outputs of filters over electrodes and lags,
like common spatial patterns. A set is worth the share of each source that its own lagged samples can reconstruct.
If a is their covariance with the source and M their own, that share is aᵀM⁻¹a, which has the form of a separation.
"""

from collections.abc import Sequence

import numpy as np

from ncdcluster.classify.joint_code import JointCode
from ncdcluster.classify.joint_model import POWER, RHYTHM, WAVEFORM, JointModel, Training, TrialStatistics
from ncdcluster.classify.joint_parts import FeaturePart
from ncdcluster.classify.joint_rhythm import RhythmPart
from ncdcluster.classify.subset_search import GaussianClasses, GrowingSet
from ncdcluster.compression import predictive

# A part with less than this share of the separation is left out.
NEGLIGIBLE_SHARE = 0.02
SOURCES = 4
# These bound the cost of the lagged samples' covariance.
MOST_LAGGED_VALUES = 1024
MOST_ROWS = 20_000


class MontageCode(JointCode):
    """The codes of two classes, fitted once for all electrodes of ``statistics``, and cut down to any set of them.

    ``label`` runs along all trials, of which the mask ``train`` are used; by default all. No trial is kept.
    """

    def __init__(self, statistics: TrialStatistics, label: np.ndarray, train: np.ndarray | None = None) -> None:
        self._training = statistics.training(label, train)
        kept = slice(None) if train is None else train
        super().__init__(statistics.features[kept], np.asarray(label, dtype=bool)[kept])
        del self._training

    def growth(self, steps: int) -> GrowingSet:
        """An empty set that can grow by so many electrodes."""
        return GrowingSet(self.parts, [self.place_of(electrode) for electrode in range(self._electrodes)], steps)

    def _fit_parts(self, *_: object) -> list[GaussianClasses]:
        model = JointModel(self._training)
        separations, parts = model.separation_by_kind, []
        least = NEGLIGIBLE_SHARE * sum(separations.values())
        for name in (WAVEFORM, POWER):
            if isinstance(part := model.parts[name], FeaturePart) and separations[name] >= least:
                parts.append(_feature_classes(part, separations[name]))
        if model.rhythm and separations[RHYTHM] > least:
            parts += _source_classes(model, model.rhythm, self._training)
        return parts


def _feature_classes(part: FeaturePart, separation: float) -> GaussianClasses:
    code = part.code
    # Where no part showed anything, the training trials' own figure is all there is to choose by.
    scale = np.sqrt(separation / code.separation) if separation and code.separation else 1
    return GaussianClasses(scale * (code.deviations[1] - code.deviations[0]), code.root @ code.root.T)


def _source_classes(model: JointModel, part: RhythmPart, training: Training) -> Sequence[GaussianClasses]:
    """One for each of the sources whose power differs most between the classes."""
    filters, differences = part.sources(SOURCES)
    # The square is a source's separation. Squared again, it favours those that stand out from the sampling noise.
    shares = differences**4 / (np.sum(differences**4) or 1)
    shares *= model.separation_by_kind[RHYTHM]
    signal = training.signal[:: -(-len(training.signal) * model.reduction.samples // MOST_ROWS)]
    signal = predictive.resample(signal, model.reduction.samples)
    sources = filters @ predictive.lagged_rows(model.reduction.filters[: part.channels] @ signal, part.order)
    # No artefact may own the covariances.
    signal /= np.maximum(np.abs(signal).mean(axis=(0, 2), keepdims=True), np.finfo(float).tiny)
    gains = np.sqrt(predictive.outlier_gains(np.square(signal).mean(axis=(1, 2))))[:, np.newaxis, np.newaxis]
    signal, sources = signal * gains, sources * gains
    electrodes, rows = signal.shape[1], sources.shape[2]
    lags = int(np.clip(MOST_LAGGED_VALUES // electrodes, 1, part.order + 1))
    first = (part.order + 1 - lags) // 2
    windows = np.lib.stride_tricks.sliding_window_view(signal, rows, axis=2)[:, :, first : first + lags]
    lagged = windows.transpose(1, 2, 0, 3).reshape(electrodes * lags, -1)
    covariance = lagged @ lagged.T / lagged.shape[1]
    covariance[np.diag_indices_from(covariance)] += predictive.NOISE_FLOOR
    courses = sources.swapaxes(0, 1).reshape(len(filters), -1)
    courses /= np.maximum(courses.std(axis=1, keepdims=True), np.finfo(float).tiny)
    patterns = courses @ lagged.T / lagged.shape[1] * np.sqrt(shares)[:, np.newaxis]
    return [GaussianClasses(pattern.reshape(electrodes, lags), covariance) for pattern in patterns]
