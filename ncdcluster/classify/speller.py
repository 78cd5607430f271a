"""From the scores of a speller's flashes to a posterior over its symbols.

A classifier's scores are taken to be Gaussian, and higher by d standard deviations for the flashes that light the
symbol meant. The evidence for a symbol then grows with the sum of its flashes' scores. Three things keep the
posterior honest:

- d is measured on training trials that the classifier has not seen, and is integrated over its uncertainty.
- The scores' level and spread are not taken from training, since they change between sessions. They are integrated
  out, as in a sequential t-test. With n flashes, of which a share p light the symbol, and a correlation ρ between
  the scores and those flashes, the likelihood ratio against no response is E[exp(λρR − λ²/2)], where
  λ = d √(n p (1 − p)) and R has the χ distribution with n − 1 degrees of freedom.
- No response at all is as likely beforehand as a response. Noise therefore reaches a confidence P with a chance of
  at most about (1 − P) / P, however many repetitions it is given (Ville's inequality).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

# In place of a symbol's number, where no one symbol is the likeliest.
UNDECIDED = -1
# How much d is taken to vary from one character to another, as a share of its size.
RESPONSE_SPREAD = 0.25
_NORMAL_QUANTILES = ndtri((np.arange(16) + 0.5) / 16)


@dataclass(frozen=True)
class Separation:
    """d, the distance between the classes' mean scores in standard deviations, and its standard error."""

    size: float
    error: float

    @classmethod
    def of(cls, held_out: Sequence[tuple[np.ndarray, np.ndarray]]) -> "Separation":
        """From the (scores, target) of each fold. Folds are measured apart, since their scores differ in scale."""
        sizes, weights = [], []
        for scores, target in held_out:
            means = np.array([scores[~target].mean(), scores[target].mean()])
            spread = (scores - means[target.astype(int)]).std()
            sizes.append((means[1] - means[0]) / spread if spread > 0 else 0.0)
            weights.append(target.sum() * (~target).mean())
        # Folds train on each other's test trials, which doubles the variance.
        return cls(max(0.0, float(np.average(sizes, weights=weights))), float(np.sqrt(2 / sum(weights))))

    @property
    def likely_sizes(self) -> np.ndarray:
        """Equally likely values of d for a new character."""
        return np.maximum(self.size + np.hypot(self.error, RESPONSE_SPREAD * self.size) * _NORMAL_QUANTILES, 0)


def log_likelihood_ratios(scores: np.ndarray, lit: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each symbol's evidence against no response, in nats. ``lit`` is (flashes, symbols); ``sizes`` are values of d."""
    if len(scores) < 3 or np.ptp(scores) == 0:
        return np.zeros(lit.shape[1])
    centred, pattern = scores - scores.mean(), lit - lit.mean(axis=0)
    sizes = sizes[:, np.newaxis]
    slope = sizes * (centred @ pattern) / np.linalg.norm(centred)
    # E[exp(slope × R)], by Laplace's method around the peak of the integrand.
    power = len(scores) - 2
    peak = (slope + np.sqrt(slope**2 + 4 * power)) / 2
    height = power * np.log(peak / np.sqrt(power)) + (power - peak**2) / 2 + slope * peak
    width = -np.log((1 + power / peak**2) / 2) / 2
    return logsumexp(height + width - sizes**2 * np.square(pattern).sum(axis=0) / 2, axis=0) - np.log(len(sizes))


@dataclass(frozen=True)
class Guesses:
    """One character's likeliest symbol, or ``UNDECIDED``, and its probability, after 1, 2, ... repetitions."""

    symbol: np.ndarray
    confidence: np.ndarray

    @classmethod
    def of(
        cls, scores: np.ndarray, lit: np.ndarray, repetition: np.ndarray, repetitions: int, separation: Separation
    ) -> "Guesses":
        """``repetition`` counts from 0 and runs along the flashes. No guess depends on a later repetition."""
        symbols, confidences = [], []
        for count in range(1, repetitions + 1):
            seen = repetition < count
            evidence = log_likelihood_ratios(scores[seen], lit[seen], separation.likely_sizes)
            # No response, whose ratio is 1, leaves every symbol as likely as the others.
            weights = np.logaddexp(evidence, 0)
            confidences.append(np.exp(weights.max() - logsumexp(weights)))
            symbols.append(evidence.argmax() if np.count_nonzero(evidence == evidence.max()) == 1 else UNDECIDED)
        return cls(np.array(symbols), np.array(confidences))


def repetitions_to_reach(confidences: np.ndarray, wanted: float) -> np.ndarray:
    """The repetitions after which a character stops. They run along the last axis, with NaN for those not shown.

    >>> repetitions_to_reach(np.array([[0.2, 0.96, 0.5], [0.1, 0.3, np.nan]]), 0.95).tolist()
    [2, 2]
    """
    reached = confidences >= wanted
    return np.where(reached.any(axis=-1), reached.argmax(axis=-1) + 1, np.isfinite(confidences).sum(axis=-1))
