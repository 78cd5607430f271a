"""A code for each class; a trial goes to the class that codes it in fewer bits.

Each octave of a trial is coded in two parts, both over integers. First comes the envelope,
under a multivariate Gaussian around the class's mean envelope: this part sees changes in band power. Then
come the coefficients, each under a Gaussian around the class's mean waveform, with the variance that the
envelope has just announced: this part sees time-locked responses. The length, −log2 of the probability, is
what an arithmetic coder would spend.

Most of the difference between two measured class means is noise. So the classes' means are centre ± gain ×
difference / 2, with a gain for each part. The bits that one class saves over the other are linear in the
gains. These are therefore fitted like a logistic regression, on training trials that are held out from the
means. A gain of 0 makes both codes the same in that part.

The integers come from a transform that both codes share. The cosine transform nearly decorrelates a trial in time,
and in each octave one matrix does so for the electrodes. What is left has variance 1, and is rounded to 1/64. Each
electrode's power in the octave, rounded too, makes the envelope. It tells the decoder what variance to expect, as
an audio codec's scale factors do, so a blink makes its own trial cost more but does not make its evidence louder.

The envelope is taken before whitening, which would shrink a rhythm that many electrodes share to a small part
of each one's power.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.covariance import ledoit_wolf

from ncdcluster.classify.base import TrialClassifier, class_weights
from ncdcluster.classify.electrode_features import octave_slices
from ncdcluster.classify.folds import inner_folds
from ncdcluster.compression.covariance import batch_slices

TRIALS_AT_ONCE = 256
STEPS_PER_DEVIATION = 64
STEPS_PER_LOG_POWER = 32
# Keeps the whitening finite when electrodes are sums of others, as with an average reference.
SPATIAL_SHRINKAGE = 0.1
# A power from few coefficients is noisy, so it is averaged with this many of variance 1.
PRIOR_COEFFICIENTS = 8
NEGLIGIBLE = 1e-6

MIN_VARIANCE = 4.0
"""In steps². From here up a Gaussian density at the integers sums to 1, to better than 1e-30."""


def electrode_units(trials: np.ndarray) -> np.ndarray:
    return np.array([waveforms.std(dtype=np.float64) for waveforms in trials.swapaxes(0, 1)])


def cosine_coefficients(trials: np.ndarray, units: np.ndarray, kept: slice = slice(None)) -> np.ndarray:
    """The cosine transform, from (trials, electrodes, time) to (trials, frequencies, electrodes)."""
    coefficients = np.empty((len(trials), len(range(trials.shape[2])[kept]), trials.shape[1]), dtype=np.float32)
    for electrode, unit in enumerate(units):
        coefficients[..., electrode] = dct(trials[:, electrode].astype(np.float64) / unit, norm="ortho")[:, kept]
    return coefficients


def _root_mean_square(parts: Iterator[np.ndarray], kept_axis: int, size: int) -> np.ndarray:
    squares = reduce(np.add, (np.einsum(values, [0, 1, 2], values, [0, 1, 2], [kept_axis]) for values in parts))
    return np.sqrt(squares * squares.size / size + NEGLIGIBLE**2)


class OctaveTransform:
    """The map from one octave's (trials, frequencies, electrodes) coefficients to integers."""

    def __init__(self, coefficients: np.ndarray, target: np.ndarray) -> None:
        parts = batch_slices(len(coefficients), coefficients.size)

        def mean_of(members: np.ndarray) -> np.ndarray:
            return (
                sum(coefficients[part][members[part]].sum(axis=0, dtype=np.float64) for part in parts) / members.sum()
            )

        def residuals(*scales: np.ndarray) -> Iterator[np.ndarray]:
            for part in parts:
                values = coefficients[part] - self.centre
                for scale in scales:
                    values /= scale
                yield values

        self.centre = (mean_of(target) + mean_of(~target)) / 2
        self.by_electrode = _root_mean_square(residuals(), 2, coefficients.size)
        self.by_frequency = _root_mean_square(residuals(self.by_electrode), 1, coefficients.size)[:, np.newaxis]
        trials, frequencies, electrodes = coefficients.shape
        vectors = (values.reshape(-1, electrodes) for values in residuals(self.by_electrode, self.by_frequency))
        covariance = reduce(np.add, (some.T @ some for some in vectors)) / (trials * frequencies)
        variances, axes = np.linalg.eigh(covariance)
        # The symmetric root, which leaves each component closest to its own electrode.
        whitening = (axes / np.sqrt((1 - SPATIAL_SHRINKAGE) * variances + SPATIAL_SHRINKAGE)) @ axes.T
        deviations = np.sqrt(np.abs(np.diag(whitening @ covariance @ whitening)) + NEGLIGIBLE)
        self.whitening = whitening * (STEPS_PER_DEVIATION / deviations)

    def quantise(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (trials, electrodes) envelope, and the (trials, frequencies, electrodes) integers."""
        residuals = coefficients - self.centre
        residuals /= self.by_electrode
        power = np.einsum("tfe,tfe->te", residuals, residuals) / residuals.shape[1]
        residuals /= self.by_frequency
        whitened = residuals @ self.whitening
        return np.rint(STEPS_PER_LOG_POWER * np.log(power + NEGLIGIBLE)), np.rint(whitened, out=whitened)


def expected_variance(envelope: np.ndarray, frequencies: int) -> np.ndarray:
    """The variance of an octave's integers, as (trials, electrodes), from the envelope alone."""
    power = np.exp(envelope / STEPS_PER_LOG_POWER)
    shrunk = (PRIOR_COEFFICIENTS + frequencies * power) / (PRIOR_COEFFICIENTS + frequencies)
    return np.maximum(shrunk * STEPS_PER_DEVIATION**2, MIN_VARIANCE)


@dataclass(frozen=True)
class ClassMeans:
    centre: np.ndarray
    difference: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> "ClassMeans":
        return cls((first + second) / 2, second - first)

    def both(self, gain: float) -> list[np.ndarray]:
        return [self.centre + side * gain * self.difference for side in (-0.5, 0.5)]


class EnvelopeCode:
    """The code for an octave's power. ``factor`` is the Cholesky factor of the classes' shared covariance."""

    def __init__(self, envelope: np.ndarray, target: np.ndarray) -> None:
        first, second = envelope[~target].mean(axis=0), envelope[target].mean(axis=0)
        residuals = envelope - np.where(target[:, np.newaxis], second, first)
        spread = np.maximum(residuals.std(axis=0), 1)
        covariance = ledoit_wolf(residuals / spread, assume_centered=True)[0] * np.outer(spread, spread)
        self.means = ClassMeans.of(first, second)
        self.factor = cholesky(covariance + MIN_VARIANCE * np.eye(spread.size), lower=True)

    def savings(self, envelope: np.ndarray) -> np.ndarray:
        """The nats that the second class saves on each trial, at a gain of 1."""
        return (envelope - self.means.centre) @ cho_solve((self.factor, True), self.means.difference)

    def nats(self, envelope: np.ndarray, gain: float) -> np.ndarray:
        """The code lengths, as (classes, trials)."""
        surprises = [solve_triangular(self.factor, (envelope - mean).T, lower=True) for mean in self.means.both(gain)]
        return (np.square(surprises).sum(axis=1) + np.log(2 * np.pi * np.diag(self.factor) ** 2).sum()) / 2


class WaveformCode:
    """The code for an octave's integers, given their (trials, electrodes) variance, learnt from ``used`` trials."""

    def __init__(self, integers: np.ndarray, variance: np.ndarray, target: np.ndarray, used: np.ndarray) -> None:
        weights = [members[:, np.newaxis] / variance for members in (used & ~target, used & target)]
        sums = np.empty((2, *integers.shape[1:]))
        # In parts of the spectrum, so that each sum adds its trials in one order, whatever the size of the parts.
        for part in batch_slices(integers.shape[1], integers.size):
            values = integers[:, part].astype(np.float64)
            sums[:, part] = [np.einsum("tfe,te->fe", values, one) for one in weights]
        self.means = ClassMeans.of(*(total / one.sum(axis=0) for total, one in zip(sums, weights, strict=True)))

    def savings(self, integers: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return np.einsum("tfe,fe,te->t", integers - self.means.centre, self.means.difference, 1 / variance)

    def nats(self, integers: np.ndarray, variance: np.ndarray, gain: float) -> np.ndarray:
        squares = np.array([((integers - mean) ** 2).sum(axis=1) for mean in self.means.both(gain)])
        return (squares / variance + integers.shape[1] * np.log(2 * np.pi * variance)).sum(axis=2) / 2


class OctaveCode:
    """Both parts of one octave. ``held_out_savings`` is (training trials, parts).

    To save memory, the integers are written over ``coefficients``. Single precision holds them exactly.
    """

    def __init__(self, coefficients: np.ndarray, target: np.ndarray) -> None:
        self.transform = OctaveTransform(coefficients, target)
        envelope, integers = np.empty((len(coefficients), coefficients.shape[2])), coefficients
        for part in batch_slices(len(coefficients), coefficients.size):
            envelope[part], integers[part] = self.transform.quantise(coefficients[part])
        variance = expected_variance(envelope, integers.shape[1])
        self.envelope = EnvelopeCode(envelope, target)
        self.waveform = WaveformCode(integers, variance, target, np.ones_like(target))
        self.held_out_savings = savings = np.empty((target.size, 2))
        for held in inner_folds(target):
            savings[held, 0] = EnvelopeCode(envelope[~held], target[~held]).savings(envelope[held])
            waveform, places = WaveformCode(integers, variance, target, ~held), np.flatnonzero(held)
            for part in batch_slices(places.size, places.size * integers[0].size):
                some = places[part]
                savings[some, 1] = waveform.savings(integers[some], variance[some])

    def nats(self, coefficients: np.ndarray, power_gain: float, waveform_gain: float) -> np.ndarray:
        envelope, integers = self.transform.quantise(coefficients)
        variance = expected_variance(envelope, integers.shape[1])
        return self.envelope.nats(envelope, power_gain) + self.waveform.nats(integers, variance, waveform_gain)


def fit_gains(savings: np.ndarray, target: np.ndarray) -> np.ndarray:
    """From (trials, parts) held-out savings, the gains from 0 to 1 that best predict the class.

    The prior is a unit Gaussian on each part's weight, with its savings scaled to variance 1.
    """
    spread = np.maximum(savings.std(axis=0), 1e-12)
    margins, trial_weights = savings / spread * np.where(target, 1, -1)[:, np.newaxis], class_weights(target)

    def cost_and_slope(weights: np.ndarray) -> tuple[float, np.ndarray]:
        margin = margins @ weights
        cost = trial_weights @ np.logaddexp(0, -margin) + weights @ weights / 2
        return cost, weights - (trial_weights * expit(-margin)) @ margins

    bounds = [(0, most) for most in spread]
    return minimize(cost_and_slope, np.zeros(spread.size), jac=True, bounds=bounds, tol=1e-12).x / spread


class CodeLengthClassifier(TrialClassifier):
    """Classifies a trial by which class's code spends fewer bits on it.

    It needs no setting, and finds both waveforms and band power. ``decision_function`` gives the bits that
    ``classes_[1]`` saves.

    Attributes
    ----------
    power_gains_, waveform_gains_ : (octaves,)
        How much of the classes' difference in power, and in mean waveform, the codes keep, from 0 to 1.
        The last octave ends at half the sampling rate.

    Examples
    --------
    >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
    >>> X[y == 1, :, 8:16] += 3
    >>> CodeLengthClassifier().fit(X[4:], y[4:]).score(X[:4], y[:4])
    1.0
    """

    _nats_per_score = np.log(2)

    def _fit(self, trials: np.ndarray, target: np.ndarray) -> None:
        self._units = electrode_units(trials)
        *lower, top = octave_slices(trials.shape[2])
        # The top octave is half of the spectrum, so only half of it is in memory at a time.
        coefficients = cosine_coefficients(trials, self._units, slice(top.start))
        self._codes = [OctaveCode(coefficients[:, octave], target) for octave in lower]
        del coefficients
        self._codes.append(OctaveCode(cosine_coefficients(trials, self._units, top), target))
        gains = fit_gains(np.hstack([code.held_out_savings for code in self._codes]), target)
        self.power_gains_, self.waveform_gains_ = gains.reshape(-1, 2).T

    def _by_octave(self, trials: np.ndarray) -> Iterator[np.ndarray]:
        coefficients = cosine_coefficients(trials, self._units)
        return (coefficients[:, octave] for octave in octave_slices(trials.shape[2]))

    def _code_lengths(self, trials: np.ndarray) -> np.ndarray:
        nats = np.zeros((2, len(trials)))
        for start in range(0, len(trials), TRIALS_AT_ONCE):
            some = slice(start, start + TRIALS_AT_ONCE)
            for at, coefficients in enumerate(self._by_octave(trials[some])):
                nats[:, some] += self._codes[at].nats(coefficients, self.power_gains_[at], self.waveform_gains_[at])
        return nats.T / np.log(2)

    def _scores(self, trials: np.ndarray) -> np.ndarray:
        first, second = self._code_lengths(trials).T
        return first - second

    def code_lengths(self, X: ArrayLike) -> np.ndarray:
        """Measure each trial under both classes' codes.

        Parameters
        ----------
        X
            Trials, as (trials, electrodes, time).

        Returns
        -------
        numpy.ndarray
            The bits that each of ``classes_`` spends, as (trials, 2).

        Examples
        --------
        >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
        >>> CodeLengthClassifier().fit(X, y).code_lengths(X[:3]).shape
        (3, 2)
        """
        return self._code_lengths(self._like_training(X))
