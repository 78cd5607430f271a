"""A code for each class; a trial goes to the class that codes it in fewer bits.

A trial's code has two parts, both over the integers of ``octaves``. First comes the envelope, under a
multivariate Gaussian around the class's mean envelope: this part sees changes in band power. Then come the
coefficients, each under a Gaussian around the class's mean waveform, with the variance that the envelope has
just announced: this part sees time-locked responses. The length, −log2 of the probability, is what an
arithmetic coder would spend.

Most of the difference between two measured class means is noise. So the classes' means are centre ± gain ×
difference / 2, with one gain for the envelope and one for each octave. The bits that one class saves over the
other are linear in the gains. So these are fitted like a logistic regression, on training trials that are
held out from the means. A gain of 0 makes both codes the same in that part.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.covariance import ledoit_wolf

from ncdcluster.classify.base import TrialClassifier, class_weights, inner_folds
from ncdcluster.classify.octaves import (
    MIN_VARIANCE,
    Octave,
    cosine_coefficients,
    electrode_units,
    envelope_of,
    expected_variance,
    octave_slices,
)

TRIALS_AT_ONCE = 256


@dataclass(frozen=True)
class ClassMeans:
    centre: np.ndarray
    difference: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> "ClassMeans":
        return cls((first + second) / 2, second - first)

    def both(self, gain: float) -> list[np.ndarray]:
        return [self.centre + side * gain * self.difference for side in (-0.5, 0.5)]


def _waveform_means(integers: np.ndarray, precision: np.ndarray, target: np.ndarray, used: np.ndarray) -> ClassMeans:
    weights = [precision * members[:, np.newaxis] for members in (used & ~target, used & target)]
    return ClassMeans.of(*(np.einsum("tfe,te->fe", integers, one) / one.sum(axis=0) for one in weights))


def _fit_waveform(integers: np.ndarray, envelope: np.ndarray, target: np.ndarray) -> tuple[ClassMeans, np.ndarray]:
    """An octave's means, and the nats that the second class saves on each trial while it is held out."""
    precision = 1 / expected_variance(envelope, integers.shape[1])
    savings = np.empty(target.size)
    for held in inner_folds(target):
        means = _waveform_means(integers, precision, target, ~held)
        savings[held] = np.einsum("tfe,fe,te->t", integers[held] - means.centre, means.difference, precision[held])
    return _waveform_means(integers, precision, target, np.ones_like(target)), savings


def _envelope_model(envelopes: np.ndarray, target: np.ndarray) -> tuple[ClassMeans, np.ndarray]:
    """The means, and the lower Cholesky factor of the covariance that the classes share."""
    first, second = envelopes[~target].mean(axis=0), envelopes[target].mean(axis=0)
    residuals = envelopes - np.where(target[:, np.newaxis], second, first)
    spread = np.maximum(residuals.std(axis=0), 1)
    covariance = ledoit_wolf(residuals / spread, assume_centered=True)[0] * np.outer(spread, spread)
    return ClassMeans.of(first, second), cholesky(covariance + MIN_VARIANCE * np.eye(spread.size), lower=True)


def _held_out_envelope_savings(envelopes: np.ndarray, target: np.ndarray) -> np.ndarray:
    savings = np.empty(target.size)
    for held in inner_folds(target):
        means, factor = _envelope_model(envelopes[~held], target[~held])
        savings[held] = (envelopes[held] - means.centre) @ cho_solve((factor, True), means.difference)
    return savings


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
    """Picks the class whose code is shorter. It needs no setting, and finds both waveforms and band power.

    ``decision_function`` gives the bits that ``classes_[1]`` saves.

    Attributes
    ----------
    envelope_gain_
        How much of the classes' difference in band power the codes keep, from 0 to 1.
    waveform_gains_ : (octaves,)
        The same for their mean waveforms, from the lowest octave up.
    """

    def _fit(self, trials: np.ndarray, target: np.ndarray) -> None:
        self._units = electrode_units(trials)
        self._octaves, self._waveform_means, envelopes, savings = [], [], [], []
        for coefficients in self._by_octave(trials):
            self._octaves.append(Octave(coefficients, target))
            integers = self._octaves[-1].integers(coefficients)
            envelopes.append(envelope_of(integers))
            means, saved = _fit_waveform(integers, envelopes[-1], target)
            self._waveform_means.append(means)
            savings.append(saved)
        self._envelope_means, self._envelope_factor = _envelope_model(np.hstack(envelopes), target)
        savings.append(_held_out_envelope_savings(np.hstack(envelopes), target))
        gains = fit_gains(np.column_stack(savings), target)
        self.waveform_gains_, self.envelope_gain_ = gains[:-1], float(gains[-1])

    def _by_octave(self, trials: np.ndarray) -> Iterator[np.ndarray]:
        coefficients = cosine_coefficients(trials, self._units)
        return (coefficients[:, octave] for octave in octave_slices(trials.shape[2]))

    def _integers(self, trials: np.ndarray) -> list[np.ndarray]:
        return [octave.integers(one) for octave, one in zip(self._octaves, self._by_octave(trials), strict=True)]

    def _bits(self, trials: np.ndarray) -> np.ndarray:
        octaves = self._integers(trials)
        envelopes = [envelope_of(integers) for integers in octaves]
        twice_nats = np.zeros((2, len(trials)))
        for side, mean in enumerate(self._envelope_means.both(self.envelope_gain_)):
            surprises = solve_triangular(self._envelope_factor, (np.hstack(envelopes) - mean).T, lower=True)
            twice_nats[side] = (surprises**2).sum(axis=0)
        twice_nats += np.log(2 * np.pi * np.diag(self._envelope_factor) ** 2).sum()
        for at, integers in enumerate(octaves):
            variance = expected_variance(envelopes[at], integers.shape[1])
            twice_nats += integers.shape[1] * np.log(2 * np.pi * variance).sum(axis=1)
            for side, mean in enumerate(self._waveform_means[at].both(self.waveform_gains_[at])):
                twice_nats[side] += (((integers - mean) ** 2).sum(axis=1) / variance).sum(axis=1)
        return twice_nats.T / (2 * np.log(2))

    def _code_lengths(self, trials: np.ndarray) -> np.ndarray:
        starts = range(0, len(trials), TRIALS_AT_ONCE)
        return np.concatenate([self._bits(trials[at : at + TRIALS_AT_ONCE]) for at in starts])

    def _scores(self, trials: np.ndarray) -> np.ndarray:
        first, second = self._code_lengths(trials).T
        return first - second

    def code_lengths(self, X: ArrayLike) -> np.ndarray:
        """(trials, 2): the bits that each of ``classes_`` spends on each trial."""
        return self._code_lengths(self._like_training(X))
