"""The joint code's parts on features. A part describes a trial by some values, and gives every class a code for them.

The classes' codes share a covariance Σ and differ in their means. So a class whose mean lies μ from that of all
trials saves zᵀΣ⁻¹μ − μᵀΣ⁻¹μ / 2 nats on a trial that lies z from it. A part computes only the first term, the
*projection*. Measured on training trials the second is too large, so the model takes it from held-out ones.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import lapack

from ncdcluster.compression.covariance import (
    DEGREES_OF_FREEDOM,
    MAX_SHRINKAGE,
    damp_under_lags,
    lags_as_matrix,
    robust_lags,
    student_weights,
)
from ncdcluster.objects.averaging import median

# The taper of the block-Toeplitz form leaks power between time courses, so none may exceed this many times the median.
MOST_RELATIVE_VARIANCE = 3.0
# Features are coded to this share of their mean deviation. It only adds the same bits to every class.
STEP = 2**-10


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


def members_of(trainings: Sequence[np.ndarray], trials: int) -> np.ndarray:
    """(trainings, trials): 1 at the places that each training lists, and else 0."""
    members = np.zeros((len(trainings), trials))
    for row, places in zip(members, trainings, strict=True):
        row[places] = 1
    return members


def class_shares(label: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(trainings, classes, trials), from (trainings, trials) weights: a class's mean is its row times the trials."""
    shares = (label == np.arange(label.max() + 1)[:, np.newaxis]) * weights[:, np.newaxis]
    return shares / shares.sum(axis=2, keepdims=True)


def cholesky_in_place(matrix: np.ndarray) -> np.ndarray:
    """The lower root of a symmetric matrix. On a small one, SciPy's checks take longer than LAPACK."""
    root, fault = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if fault:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return root


class StudentCode:
    """Student-t codes for (trials, electrodes, steps) values, with one robust covariance over electrodes and steps.

    A Student-t code divides the Gaussian's saving by the trial's own squared Mahalanobis length, so an artefact makes
    its trial cost more but does not make its evidence louder.

    Attributes
    ----------
    deviations : (classes, electrodes, steps)
        Each class's mean less that of all trials, with its weak components damped.
    """

    def __init__(self, centre: np.ndarray, deviations: np.ndarray, lags: np.ndarray) -> None:
        self.centre, self.deviations = centre, deviations
        self.root = cholesky_in_place(lags_as_matrix(lags))
        self._directions = self._whiten(deviations.reshape(len(deviations), -1))

    @classmethod
    def each(
        cls, values: np.ndarray, label: np.ndarray, weights: np.ndarray, trainings: Sequence[np.ndarray]
    ) -> Iterator["StudentCode"]:
        """The code of each training, which lists its trials' places. Only their small steps are taken together."""
        own = members_of(trainings, len(values)) * weights
        shares, overall = class_shares(label, own), own / own.sum(axis=1, keepdims=True)
        flat = values.reshape(len(values), -1)
        means, centres = shares.astype(values.dtype) @ flat, overall.astype(values.dtype) @ flat
        lags = np.array([robust_lags(values, means[at], label, weights, used) for at, used in enumerate(trainings)])
        deviations = (means - centres[:, np.newaxis]).reshape(*means.shape[:2], *values.shape[1:])
        noise = np.square(shares - overall[:, np.newaxis]).sum(axis=2)
        return map(cls, centres, damp_under_lags(lags, deviations, noise), lags)

    @property
    def separation(self) -> float:
        """The squared Mahalanobis distance between the first two classes."""
        return float(np.square(self._directions[:, 1] - self._directions[:, 0]).sum())

    def _whiten(self, rows: np.ndarray) -> np.ndarray:
        return lapack.dtrtrs(self.root, rows.T, lower=True)[0]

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
    limit = MOST_RELATIVE_VARIANCE * max(median(variances), 1e-6 * variances[-1]) or 1.0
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
        self._median = median(features, axis=0)
        for at in np.flatnonzero(flat.any(axis=0)):
            self._median[at] = median(features[~flat[:, at], at], axis=0)
        values = self._centred(features, flat)
        # A narrow octave's log power varies more than a wide one's, and the block-Toeplitz form needs them alike.
        spread = np.abs(values).mean(axis=(0, 2) if waveform else 0, keepdims=True)[0]
        self._spread = np.where(spread > 0, spread, 1)
        values /= self._spread
        weights = student_weights(values, values.dtype)
        self._transform = (flattening(values, weights) if waveform else np.eye(values.shape[2])).astype(values.dtype)
        values = self._transformed(values)
        codes = StudentCode.each(values, label, weights, [*(rest for rest, _ in splits), np.arange(len(values))])
        self.held_out = Projections.joined([next(codes).project(values[held]) for _, held in splits])
        self.code = next(codes)

    def _centred(self, features: np.ndarray, flat: np.ndarray) -> np.ndarray:
        values = features - self._median
        values[flat] = 0
        return values

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        return (values.reshape(-1, values.shape[2]) @ self._transform).reshape(values.shape)

    def project(self, features: np.ndarray, flat: np.ndarray) -> Projections:
        values = self._centred(features, flat).astype(np.float64) / self._spread
        return self.code.project(self._transformed(values))
