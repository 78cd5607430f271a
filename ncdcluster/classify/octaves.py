"""A trial as integers: the transform that both classes' codes share.

The cosine transform nearly decorrelates a trial in time, and in each octave one matrix does so for the
electrodes. What is left has variance 1, and is rounded to 1/64. Each electrode's power in the octave, rounded
too, makes the envelope. It tells the decoder what variance to expect, as an audio codec's scale factors do,
so a blink makes its own trial cost more but does not make its evidence louder.

The envelope is taken before whitening, which would shrink a rhythm that many electrodes share to a small part
of each one's power.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.fft import dct

NARROWEST_OCTAVE = 4
STEPS_PER_DEVIATION = 64
STEPS_PER_LOG_POWER = 32
# Keeps the whitening finite when electrodes are sums of others, as with an average reference.
SPATIAL_SHRINKAGE = 0.1
# A power from few coefficients is noisy, so it is averaged with this many of variance 1.
PRIOR_COEFFICIENTS = 8
NEGLIGIBLE = 1e-6
# Of the working copies in double precision, which would otherwise be several times the size of the trials.
VALUES_AT_ONCE = 2**22

MIN_VARIANCE = 4.0
"""In steps². From here up a Gaussian density at the integers sums to 1, to better than 1e-30."""


def octave_slices(samples: int) -> list[slice]:
    """Halves of the spectrum, from the top down, so that no sampling rate is needed.

    >>> [(octave.start, octave.stop) for octave in octave_slices(40)]
    [(0, 5), (5, 10), (10, 20), (20, 40)]
    """
    edges = [samples]
    while edges[0] // 2 >= NARROWEST_OCTAVE:
        edges.insert(0, edges[0] // 2)
    return [slice(low, high) for low, high in pairwise([0, *edges])]


def parts_of(length: int, values: int) -> list[slice]:
    """Slices along an axis of this length, such that each takes a bounded share of an array of so many values."""
    step = max(1, VALUES_AT_ONCE * length // values)
    return [slice(start, start + step) for start in range(0, length, step)]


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
        parts = parts_of(len(coefficients), coefficients.size)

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
