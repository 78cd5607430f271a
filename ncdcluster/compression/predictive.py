"""The code of a lossless audio compressor, for several channels: predict each sample, and code the error.

A *row* is ``order + 1`` consecutive samples of all E channels, oldest first, so it has D = E (order + 1) values. Its
last E are coded, given the others, by a Gaussian linear predictor whose weights and error covariance are unknown.
Under their conjugate prior, all that n rows tell is their *scatter* S, the sum of their outer products, and they cost

    (ν + n)/2 · ln|Ψ + S| − (ν + n − E)/2 · ln|Ψ + S|past + terms in n alone   nats,

where Ψ is the prior's scatter, ν its weight in rows, and "past" is the block without the last E values. Scatters
add, so the length of several segments needs no second pass over the signal.

The prior is the mean row's scatter with the weight of D rows. ``whitening`` makes that scatter the identity. It is
triangular, so the past stays the past, and a whitened row ends with the mean predictor's standardised errors.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct, rfft
from scipy.linalg import solve_triangular
from scipy.ndimage import median_filter

from ncdcluster.jit import kernel
from ncdcluster.objects.averaging import median

VALUES_AT_ONCE = 2**21
# A band ends where the power per octave has fallen to this share of its peak.
EDGE_POWER = 0.01
# A mixture of electrodes with less than this share of the strongest one's variance is rounding error.
RANK_TOLERANCE = 1e-9
# White noise of this share of the variance is assumed, so that an empty band is not predicted without error.
NOISE_FLOOR = 1e-4


def batches(count: int, values_each: int) -> list[slice]:
    """Runs of trials that are small enough to work on in double precision."""
    step = max(1, VALUES_AT_ONCE // max(1, values_each))
    return [slice(start, start + step) for start in range(0, count, step)]


def centred(signal: np.ndarray) -> np.ndarray:
    """(..., time) without its mean, in double precision. Measured from its first sample, a constant is exactly 0."""
    values = np.subtract(signal, signal[..., :1], dtype=np.float64)
    values -= values.mean(axis=-1, keepdims=True)
    return values


def _spread(signal: np.ndarray) -> np.ndarray:
    """Trials from all over the recording, as many as one batch holds but at least a few."""
    return signal[:: -(-len(signal) // max(8, VALUES_AT_ONCE // signal[0].size))]


def occupied_share(signal: np.ndarray) -> float:
    """The top of the band that (trials, electrodes, time) occupies, as a share of half the sampling rate.

    >>> wave = np.sin(2 * np.pi * 0.1 * np.arange(1000))
    >>> round(occupied_share(wave[np.newaxis, np.newaxis]), 1)
    0.2
    """
    samples = signal.shape[2]
    spectra = np.abs(rfft(centred(_spread(signal)) * np.hanning(samples + 2)[1:-1])) ** 2
    spectra = spectra[spectra.any(axis=2)]
    if not spectra.size or samples < 4:
        return 1.0
    per_octave = (spectra / spectra.sum(axis=1, keepdims=True)).mean(axis=0) * np.arange(spectra.shape[1])
    # A line, such as mains hum, is no measure of the band around it.
    peak = median_filter(per_octave, size=9, mode="nearest").max()
    return min(1.0, int(np.flatnonzero(per_octave >= EDGE_POWER * peak)[-1] + 1) * 2 / samples)


def resample(signal: np.ndarray, samples: int) -> np.ndarray:
    """(..., time) without its mean, in fewer ``samples``. Cutting its cosine transform short aliases nothing."""
    values = centred(signal)
    if samples >= values.shape[-1]:
        return values
    return idct(dct(values, norm="forward")[..., :samples], norm="forward")


@dataclass(frozen=True)
class Reduction:
    """The map of (trials, electrodes, time) to (trials, channels, ``samples``), with nothing that only repeats.

    ``filters`` is (channels, electrodes). The channels are uncorrelated and of variance 1, the strongest first. Flat
    and bridged electrodes and an average reference each leave one channel fewer, and a flat signal leaves none.
    """

    filters: np.ndarray
    samples: int

    @classmethod
    def fit(cls, signal: np.ndarray, share: float | None = None, most_channels: int | None = None) -> "Reduction":
        """Learn from finite trials, with no labels. ``share`` is the band to keep, by default ``occupied_share``."""
        count, electrodes, time = signal.shape
        samples = min(time, max(2, math.ceil(time * (occupied_share(signal) if share is None else share))))
        parts = batches(count, signal[0].size)
        powers = np.concatenate([np.square(centred(signal[some])).mean(axis=2) for some in parts])
        typical = median(powers, axis=0)
        typical = np.where(typical > 0, typical, powers.mean(axis=0))
        live = typical > np.finfo(float).eps * typical.max()
        if not live.any():
            return cls(np.zeros((0, electrodes)), samples)
        gains = outlier_gains((powers[:, live] / typical[live]).mean(axis=1))
        covariance = np.zeros((electrodes, electrodes))
        for some in parts:
            values = resample(signal[some], samples) * np.sqrt(gains[some, np.newaxis, np.newaxis] / (count * samples))
            flat = values.swapaxes(0, 1).reshape(electrodes, -1)
            covariance += flat @ flat.T
        scales = np.divide(1, np.sqrt(typical), out=np.zeros(electrodes), where=live)
        variances, axes = np.linalg.eigh(covariance * np.outer(scales, scales))
        kept = np.flatnonzero(variances > RANK_TOLERANCE * variances[-1])[::-1][:most_channels]
        # An axis has no sign of its own, and libraries differ in the one that they give.
        signs = np.where(np.sqrt(np.arange(1, electrodes + 1)) @ axes[:, kept] < 0, -1, 1)
        return cls((axes[:, kept] * signs / np.sqrt(variances[kept])).T * scales, samples)

    def apply(self, signal: np.ndarray) -> np.ndarray:
        reduced = np.empty((len(signal), len(self.filters), self.samples))
        for some in batches(len(signal), signal[:1].size):
            reduced[some] = self.filters @ resample(signal[some], self.samples)
        return reduced


def outlier_gains(powers: np.ndarray, limit: float = 2.0) -> np.ndarray:
    """Factors that bring each trial's power down to ``limit`` times the median, so that no artefact owns a mean."""
    most = limit * median(powers[powers > 0]) if powers.any() else 1.0
    return most / np.maximum(powers, most)


def lagged_rows(signal: np.ndarray, order: int) -> np.ndarray:
    """(trials, channels, time) to (trials, D, time − order): each column is a row of the code, oldest sample first."""
    rows = signal.shape[2] - order
    return np.concatenate([signal[:, :, lag : lag + rows] for lag in range(order + 1)], axis=1)


def scatters(signal: np.ndarray, order: int) -> np.ndarray:
    """(trials, D, D): each trial's scatter, over its time − ``order`` rows.

    The scatter of a lower order is nearly the leading block: it lacks only the last few rows.

    >>> scatters(np.array([[[1.0, 2.0, 3.0]]]), order=1)
    array([[[ 5.,  8.],
            [ 8., 13.]]])
    """
    count, channels, time = signal.shape
    size = channels * (order + 1)
    result = np.empty((count, size, size))
    for some in batches(count, size * time):
        rows = lagged_rows(signal[some].astype(np.float64, copy=False), order)
        np.matmul(rows, rows.swapaxes(1, 2), out=result[some])
    return result


def mean_scatter(signal: np.ndarray, order: int, weights: np.ndarray | None = None) -> np.ndarray:
    """(D, D): the scatter of one row, averaged over all trials, without holding each trial's own.

    Each trial's scatter is first multiplied by its weight.
    """
    count, channels, time = signal.shape
    size = channels * (order + 1)
    roots = np.ones(count) if weights is None else np.sqrt(weights)
    total = np.zeros((size, size))
    for some in batches(count, size * time):
        rows = lagged_rows(signal[some] * roots[some, np.newaxis, np.newaxis], order)
        flat = rows.swapaxes(0, 1).reshape(size, -1)
        total += flat @ flat.T
    return total / (count * (time - order))


def whitening(mean: np.ndarray, floor: float = NOISE_FLOOR) -> np.ndarray:
    """The lower triangular W for which W ``mean`` Wᵀ is the identity, but for the noise floor.

    ``mean`` is of reduced channels, whose variances are alike. It may be singular.
    """
    identity = np.eye(len(mean))
    root = np.linalg.cholesky(mean + floor * (np.trace(mean) / len(mean) or 1.0) * identity)
    return solve_triangular(root, identity, lower=True)


def _bits(past: np.ndarray, errors: np.ndarray, rows: int, channels: int, weight: float) -> np.ndarray:
    """From the log determinant of I + S / ``weight``, as that of its ``past`` and the rest."""
    gammas = sum(math.lgamma((weight + rows - at) / 2) - math.lgamma((weight - at) / 2) for at in range(channels))
    constant = rows * channels / 2 * math.log(math.pi * weight) - gammas
    return (constant + (weight + rows) / 2 * errors + channels / 2 * past) / math.log(2)


def code_bits(scatter: np.ndarray, rows: int, channels: int, prior_rows: float | None = None) -> np.ndarray:
    """The bits for ``rows`` rows with each of these (..., D, D) whitened scatters, at a step of 1.

    A finer step costs its logarithm more for each value. ``prior_rows`` is the prior's weight, by default D, and
    at least ``channels``.
    """
    size = scatter.shape[-1]
    weight = size if prior_rows is None else prior_rows
    roots = np.linalg.cholesky(scatter / weight + np.eye(size))
    logs = 2 * np.log(np.diagonal(roots, axis1=-2, axis2=-1))
    return _bits(logs[..., :-channels].sum(axis=-1), logs[..., -channels:].sum(axis=-1), rows, channels, weight)


def log_scatters(scatter: np.ndarray, rows: int, prior_rows: float | None = None) -> np.ndarray:
    """(trials, D (D + 1) / 2): the matrix logarithms of (trials, D, D) whitened scatters of ``rows`` rows each.

    Each is first shrunk towards the mean by ``prior_rows`` rows, by default D, so it may be singular. The
    Euclidean distance of two results is the Frobenius distance of their logarithms.
    """
    count, size, _ = scatter.shape
    weight = size if prior_rows is None else prior_rows
    first, second = np.triu_indices(size)
    logs = np.empty((count, first.size))
    for some in batches(count, size * size):
        values, axes = np.linalg.eigh(scatter[some])
        values = np.log((np.maximum(values, 0) + weight) / (rows + weight))
        logs[some] = ((axes * values[:, np.newaxis]) @ axes.swapaxes(1, 2))[:, first, second]
    logs *= np.where(first == second, 1, math.sqrt(2))
    return logs


# The matrices that are factored side by side, so that the innermost loops run on vectors.
LANES = 32


@kernel
def _log_pivots(triangles: np.ndarray, first: np.ndarray, second: np.ndarray, size: int, past: int) -> np.ndarray:
    """For I + each sum of two packed triangles: the log determinant of its ``past``, and the rest of its own."""
    logs = np.zeros((2, first.size))
    factor = np.zeros((size * (size + 1) // 2, LANES))
    inverses, scaled, total = np.empty((size, LANES)), np.empty((size, LANES)), np.empty(LANES)
    for start in range(0, first.size, LANES):
        lanes = min(LANES, first.size - start)
        for lane in range(lanes):
            one, other = triangles[first[start + lane]], triangles[second[start + lane]]
            for at in range(one.size):
                factor[at, lane] = one[at] + other[at]
        # L D Lᵀ, a row at a time. ``scaled`` is that row of L D.
        for row in range(size):
            here = row * (row + 1) // 2
            for column in range(row + 1):
                there = column * (column + 1) // 2
                for lane in range(lanes):
                    total[lane] = factor[here + column, lane]
                for inner in range(column):
                    for lane in range(lanes):
                        total[lane] -= scaled[inner, lane] * factor[there + inner, lane]
                if column < row:
                    for lane in range(lanes):
                        scaled[column, lane] = total[lane]
                        factor[here + column, lane] = total[lane] * inverses[column, lane]
            for lane in range(lanes):
                inverses[row, lane] = 1 / (1 + total[lane])
                logs[int(row >= past), start + lane] += math.log(1 + total[lane])
    return logs


def pair_bits(triangles: np.ndarray, rows: int, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """``code_bits`` for each of n objects of ``rows`` rows, and (n, n) for each two different ones together.

    An object is the lower triangle of its whitened scatter, row by row.
    """
    count, size = len(triangles), math.isqrt(2 * triangles.shape[1])
    # Each object is also paired with an empty one, which comes last.
    padded = np.concatenate([triangles / size, np.zeros_like(triangles[:1])])
    first, second = np.triu_indices(count + 1, 1)
    past, errors = logs = np.zeros((2, count + 1, count + 1))
    logs[:, first, second] = logs[:, second, first] = _log_pivots(padded, first, second, size, size - channels)
    single = _bits(past[-1, :-1], errors[-1, :-1], rows, channels, size)
    return single, _bits(past[:-1, :-1], errors[:-1, :-1], 2 * rows, channels, size)
