"""The parts of the joint code. Each describes a trial by some values, and gives every class a code for them.

The classes' codes share a covariance Σ and differ in their means. So a class whose mean lies μ from that of all
trials saves zᵀΣ⁻¹μ − μᵀΣ⁻¹μ / 2 nats on a trial that lies z from it. A part computes only the first term, the
*projection*. Measured on training trials the second is too large, so the model takes it from held-out ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from ncdcluster.compression import predictive
from ncdcluster.compression.covariance import (
    DEGREES_OF_FREEDOM,
    MAX_SHRINKAGE,
    damp_under,
    robust_covariance,
    student_weights,
)

# The taper of the block-Toeplitz form leaks power between time courses, so none may exceed this many times the median.
MOST_RELATIVE_VARIANCE = 3.0
# Features are coded to this share of their mean deviation. It only adds the same bits to every class.
STEP = 2**-10
# The rhythm's predictor sees 1, 4 or 16 samples at a time, and never more than this many values.
ORDERS = (0, 3, 15)
LONGEST_ROW = 128
# The weight of the mean scatter in a trial's own predictor, where the trial weighs 1.
PRIOR_WEIGHT = 2.0
# Added to the variance of the predictors along every axis, as a share of their total variance per trial.
RIDGE = 0.3
# A trial's predictor counts in full up to this many times the median squared distance from the centre.
LONGEST_DEVIATION = 3.0
# Enough trials to see which band the signal occupies.
SPECTRUM_TRIALS = 16


@dataclass(frozen=True)
class Projections:
    """What a part makes of some trials.

    ``values`` is (trials, classes). A trial's values count ``trust`` times, which is low for a noisy trial. ``nats``
    is what the code of all training trials spends on each trial.
    """

    values: np.ndarray
    trust: np.ndarray
    nats: np.ndarray

    @classmethod
    def joined(cls, pieces: Sequence["Projections"]) -> "Projections":
        return cls(*(np.concatenate([getattr(one, field.name) for one in pieces]) for field in fields(cls)))


Split = tuple[np.ndarray, np.ndarray]
"""The places of the trials that train, and of those that are held out."""


def _class_shares(label: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(classes, trials): each class's weighted mean is its row times the trials."""
    shares = (label == np.arange(label.max() + 1)[:, np.newaxis]) * weights
    return shares / shares.sum(axis=1, keepdims=True)


class StudentCode:
    """Student-t codes for (trials, electrodes, steps) values, with one robust covariance over electrodes and steps.

    A Student-t code divides the Gaussian's saving by the trial's own squared Mahalanobis length, so an artefact makes
    its trial cost more but does not make its evidence louder.

    Attributes
    ----------
    deviations : (classes, electrodes, steps)
        Each class's mean less that of all trials, with its weak components damped.
    """

    def __init__(self, values: np.ndarray, label: np.ndarray, weights: np.ndarray) -> None:
        shares, flat = _class_shares(label, weights), values.reshape(len(values), -1)
        means = shares.astype(values.dtype) @ flat
        contrasts = shares - weights / weights.sum()
        self.centre = (weights / weights.sum()).astype(values.dtype) @ flat
        covariance = robust_covariance((flat - means[label]).reshape(values.shape), weights, dtype=values.dtype)
        deviations = (means - self.centre).reshape(-1, *values.shape[1:])
        self.deviations = damp_under(covariance, deviations, np.square(contrasts).sum(axis=1))
        self.root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        self._directions = self._whiten(self.deviations.reshape(len(means), -1))

    @property
    def separation(self) -> float:
        """The squared Mahalanobis distance between the first two classes."""
        return float(np.square(self._directions[:, 1] - self._directions[:, 0]).sum())

    def _whiten(self, rows: np.ndarray) -> np.ndarray:
        return solve_triangular(self.root, rows.T, lower=True, check_finite=False)

    def project(self, values: np.ndarray) -> Projections:
        whitened = self._whiten(values.reshape(len(values), -1) - self.centre)
        size, lengths = len(whitened), np.einsum("it,it->t", whitened, whitened)
        # Without the limit, a trial in which the amplifier dropped out would be trusted most.
        trust = (DEGREES_OF_FREEDOM + size) / (DEGREES_OF_FREEDOM + np.maximum(lengths, size / 4))
        return Projections(whitened.T @ self._directions, trust, self._nats(lengths))

    def _nats(self, lengths: np.ndarray) -> np.ndarray:
        """For values at these squared Mahalanobis lengths, rounded to ``STEP``."""
        size, freedom = len(self.root), DEGREES_OF_FREEDOM
        volume = np.log(self.root.diagonal() * np.sqrt(freedom * np.pi) / STEP).sum()
        constant = volume + math.lgamma(freedom / 2) - math.lgamma((freedom + size) / 2)
        return constant + (freedom + size) / 2 * np.log1p(lengths / freedom)


def flattening(residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(steps, steps): scales down the time courses that dominate, such as offsets and drifts in unfiltered EEG."""
    _, electrodes, steps = residuals.shape
    rows = np.multiply(residuals.swapaxes(0, 1), np.sqrt(weights)[:, np.newaxis], order="C")
    rows = rows.reshape(electrodes, -1)
    spatial = rows @ rows.T
    # Whitened over electrodes, so that each source has one vote, however many electrodes see it.
    spatial[np.diag_indices(electrodes)] = spatial.diagonal() * (1 + MAX_SHRINKAGE) + (spatial.diagonal() == 0)
    courses = (np.linalg.inv(np.linalg.cholesky(spatial)) @ rows).reshape(-1, steps)
    variances, axes = np.linalg.eigh(courses.T @ courses)
    limit = MOST_RELATIVE_VARIANCE * max(np.median(variances), 1e-6 * variances[-1]) or 1.0
    return (axes * np.sqrt(limit / np.maximum(variances, limit))) @ axes.T


class FeaturePart:
    """A part on (trials, electrodes, steps) features: the window means, or the octaves' log powers.

    Where an electrode is ``flat`` in a trial it takes its median, which favours no class.

    Attributes
    ----------
    held_out
        The projections of the trials that ``splits`` hold out, in their order.
    """

    def __init__(
        self, features: np.ndarray, flat: np.ndarray, label: np.ndarray, splits: Sequence[Split], *, waveform: bool
    ) -> None:
        # Partitioning is several times faster along the last axis.
        self._median = np.median(features.transpose(1, 2, 0).copy(), axis=2, overwrite_input=True)
        for at in np.flatnonzero(flat.any(axis=0)):
            self._median[at] = np.median(features[~flat[:, at], at], axis=0)
        values = self._centred(features, flat)
        # A narrow octave's log power varies more than a wide one's, and the block-Toeplitz form needs them alike.
        spread = np.abs(values).mean(axis=(0, 2) if waveform else 0, keepdims=True)[0]
        self._spread = np.where(spread > 0, spread, 1)
        values /= self._spread
        weights = student_weights(values, values.dtype)
        self._transform = (flattening(values, weights) if waveform else np.eye(values.shape[2])).astype(values.dtype)
        values = self._transformed(values)
        self.held_out = Projections.joined(
            [StudentCode(values[rest], label[rest], weights[rest]).project(values[held]) for rest, held in splits]
        )
        self.code = StudentCode(values, label, weights)

    def _centred(self, features: np.ndarray, flat: np.ndarray) -> np.ndarray:
        values = features - self._median
        values[flat] = 0
        return values

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        return (values.reshape(-1, values.shape[2]) @ self._transform).reshape(values.shape)

    def project(self, features: np.ndarray, flat: np.ndarray) -> Projections:
        values = self._centred(features, flat).astype(np.float64) / self._spread
        return self.code.project(self._transformed(values))


def fit_reduction(signal: np.ndarray) -> tuple[predictive.Reduction, np.ndarray]:
    """The map of (trials, electrodes, time) to the channels and the rate that the predictors see, and its result."""
    resampled = in_occupied_band(signal)
    reduction = predictive.Reduction.fit(resampled, share=1, most_channels=min(LONGEST_ROW, resampled.shape[2]))
    return reduction, reduction.apply(resampled)


def in_occupied_band(signal: np.ndarray) -> np.ndarray:
    """(trials, electrodes, time) without each waveform's mean, at the lowest rate that keeps the band in use."""
    share = predictive.occupied_share(signal[:: -(-len(signal) // SPECTRUM_TRIALS)])
    resampled = np.empty((*signal.shape[:2], max(2, math.ceil(share * signal.shape[2]))), dtype=signal.dtype)
    for some in predictive.batches(len(signal), signal[0].size):
        resampled[some] = predictive.resample(signal[some], resampled.shape[2])
    return resampled


def predicted_channels(order: int, channels: int, samples: int) -> int:
    """How many of the strongest channels a predictor of this order takes. A trial must have a row for each value."""
    return max(0, min(channels, min(LONGEST_ROW, samples - order) // (order + 1)))


class RhythmPart:
    """A part on the predictive code of one order, for (trials, channels, time) from a ``predictive.Reduction``.

    Each trial has its own code: that of all trials, updated by the trial's scatter of lagged samples. The inverse of
    that scatter holds the predictor's weights and the precision of its errors. Those are the part's values. They are
    bounded, and several times cheaper than the logarithm of the scatter.

    Attributes
    ----------
    held_out
        The projections of the trials that ``splits`` hold out, in their order.
    """

    def __init__(self, reduced: np.ndarray, order: int, label: np.ndarray, splits: Sequence[Split]) -> None:
        self.order, self.channels = order, predicted_channels(order, *reduced.shape[1:])
        scatters = self._scatters(reduced)
        gains = predictive.outlier_gains(np.einsum("tii->t", scatters))
        self._whitening = predictive.whitening(np.tensordot(gains / len(gains), scatters, 1))
        values = self._precisions(scatters)
        self._centre = gains @ values / gains.sum()
        self._longest = LONGEST_DEVIATION * np.median(np.square(values - self._centre).sum(axis=1)) or 1.0
        values = self._deviations(values)
        self._difference = values[label == 1].mean(axis=0) - values[label == 0].mean(axis=0)
        # Only the span of the trials matters, and a predictor may have far more values than there are trials.
        dual = values.shape[1] > len(values)
        products = values @ values.T if dual else values.T @ values
        ridge = RIDGE * np.trace(products) / len(values) or 1.0
        solve = _dual_directions if dual else _primal_directions
        rows = products if dual else values
        pieces = []
        for rest, held in splits:
            directions = solve(rows, label, rest, ridge)
            pieces.append((rows[held] - rows[rest].mean(axis=0)) @ directions)
        self.held_out = _trusted(np.concatenate(pieces))
        directions = solve(rows, label, np.arange(len(values)), ridge)
        self._directions = values.T @ directions if dual else directions

    def _scatters(self, reduced: np.ndarray) -> np.ndarray:
        return predictive.scatters(reduced[:, : self.channels], self.order)

    def _precisions(self, scatters: np.ndarray) -> np.ndarray:
        size = len(self._whitening)
        first, second = np.triu_indices(size)
        values = np.empty((len(scatters), first.size))
        for some in predictive.batches(len(scatters), size * size):
            whitened = self._whitening @ scatters[some] @ self._whitening.T
            values[some] = np.linalg.inv(whitened + PRIOR_WEIGHT * np.eye(size))[:, first, second]
        values *= np.where(first == second, 1, np.sqrt(2))
        return values

    def _deviations(self, values: np.ndarray) -> np.ndarray:
        """From the centre. Those of an artefact shrink as it grows, as under a Student-t code."""
        deviations = values - self._centre
        lengths = np.einsum("tv,tv->t", deviations, deviations)
        deviations *= (self._longest / np.maximum(lengths, self._longest))[:, np.newaxis]
        return deviations

    def sources(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The (count, lagged values) filters whose power differs most between classes 0 and 1, and how far."""
        difference = np.zeros_like(self._whitening)
        first, second = np.triu_indices(len(difference))
        difference[first, second] = self._difference / np.where(first == second, 1, np.sqrt(2))
        sizes, axes = np.linalg.eigh(difference, UPLO="U")
        largest = np.argsort(-np.abs(sizes))[:count]
        return axes[:, largest].T @ self._whitening, sizes[largest]

    def project(self, reduced: np.ndarray) -> Projections:
        return _trusted(self._deviations(self._precisions(self._scatters(reduced))) @ self._directions)


def _trusted(values: np.ndarray) -> Projections:
    return Projections(values, np.ones(len(values)), np.zeros(len(values)))


def _contrasts(label: np.ndarray) -> np.ndarray:
    """(trials, classes): the trials times a column give that class's mean less the mean of all, times their number."""
    return _class_shares(label, np.ones(label.size)).T * label.size - 1


def _primal_directions(values: np.ndarray, label: np.ndarray, used: np.ndarray, ridge: float) -> np.ndarray:
    """(values, classes): Σ⁻¹μ for each class, from the ``used`` rows of (trials, values)."""
    centred = values[used] - values[used].mean(axis=0)
    scatter = centred.T @ centred + ridge * np.eye(values.shape[1])
    return cho_solve(cho_factor(scatter, check_finite=False), centred.T @ _contrasts(label[used]))


def _dual_directions(products: np.ndarray, label: np.ndarray, used: np.ndarray, ridge: float) -> np.ndarray:
    """(trials, classes): the same directions as sums of trials, from the (trials, trials) products of their values."""
    block = products[np.ix_(used, used)]
    means = block.mean(axis=0)
    block += means.mean() - means - means[:, np.newaxis] + ridge * np.eye(used.size)
    directions = np.zeros((len(products), label.max() + 1))
    directions[used] = cho_solve(cho_factor(block, check_finite=False), _contrasts(label[used]))
    return directions
