"""A covariance over channels and time that few trials can estimate, and that a few wild ones cannot spoil.

Residuals are (trials, channels, time), with their mean already taken out. Three steps turn their sample
covariance into one that holds on new trials.

1. **Student-t weights.** A trial of p values at squared Mahalanobis distance δ² weighs (ν + p) / (ν + δ²), as in
   the EM fit of a multivariate t distribution. However large an artefact is, its trial then adds about as much
   as an ordinary one.
2. **Shrinkage** towards a multiple of the identity, by the amount of Ledoit and Wolf (2004), up to a limit. Each
   channel is first scaled to variance 1, so its unit does not matter. A singular covariance becomes positive definite.
3. **Block-Toeplitz form** (Sosulski and Tangermann 2022, arXiv 2202.02001). Background activity is stationary, so
   the blocks of channels × channels that share a lag are averaged, and lag k of T is tapered by 1 − k/T. That is
   the same as dividing each lag's sum by T, which is the covariance of the trials padded with zeros and shifted
   in every way. So the result stays positive definite.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike

from ncdcluster.jit import kernel
from ncdcluster.objects.averaging import median

DEGREES_OF_FREEDOM = 4
# Run to convergence, the fit would widen to take in any artefact that recurs with one topography, as blinks do.
REWEIGHTINGS = 2
# Ledoit and Wolf's amount is 0 for some singular data, such as two trials that are each other's negative.
MIN_SHRINKAGE = 1e-6
# Their amount suits the matrix before it is averaged over time. With few trials or mostly independent channels it
# nears 1, and erases the correlations by which one channel cancels another's noise. Chosen on simulations.
MAX_SHRINKAGE = 0.03
# Of the working copies in double precision, which would otherwise be several times the size of the trials.
VALUES_AT_ONCE = 2**22


def student_weights(residuals: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Each trial's weight, from 1 for an ordinary trial down towards 0 for one with a large artefact.

    ``residuals`` is (trials, channels, time), around a centre that artefacts do not move, such as the median.
    The first distances use each channel's median power, and later ones the weighted covariance of the channels.
    ``dtype`` is the precision of the products. Single precision takes half the time, for residuals that have it too.

    >>> residuals = np.random.default_rng(0).standard_normal((50, 4, 10))
    >>> residuals[7] *= 100
    >>> np.flatnonzero(student_weights(residuals) < 0.01)
    array([7])
    """
    _, channels, samples = residuals.shape
    powers, batches = _powers(residuals), batch_slices(len(residuals), residuals.size)
    weights = _weights_at(powers @ (1 / _positive(median(powers, axis=0))), channels * samples)
    for _ in range(REWEIGHTINGS):
        whitening = np.linalg.inv(np.linalg.cholesky(_channel_covariance(residuals, powers, weights, dtype)))
        whitening = whitening.astype(dtype)
        distances = [np.square(whitening @ residuals[some]).sum(axis=(1, 2)) for some in batches]
        weights = _weights_at(np.concatenate(distances), channels * samples)
    return weights


def robust_covariance(
    residuals: np.ndarray,
    weights: np.ndarray | None = None,
    *,
    max_shrinkage: float = MAX_SHRINKAGE,
) -> np.ndarray:
    """The weighted, shrunk and tapered block-Toeplitz covariance of (trials, channels, time) residuals.

    Parameters
    ----------
    residuals
        Finite values with their mean taken out. Flat, identical and linearly dependent channels are allowed.
    weights
        One for each trial. The default is ``student_weights(residuals)``.
    max_shrinkage
        A limit, above 0, on the identity's share.

    Returns
    -------
    (channels × time, channels × time)
        Positive definite, in the residuals' units, and in the order of ``residuals[0].ravel()``.

    >>> robust_covariance(np.random.default_rng(0).standard_normal((5, 3, 4))).shape
    (12, 12)
    """
    if weights is None:
        weights = student_weights(residuals)
    _, channels, samples = residuals.shape
    scales = _channel_scales(_powers(residuals), weights)
    batches = (batch.reshape(len(batch), -1) for batch in _standardised(residuals, scales, weights, np.float64))
    covariance = block_toeplitz(shrunk_covariance(batches, max_shrinkage), channels)
    units = np.repeat(scales, samples)
    covariance *= np.outer(units, units)
    return covariance


def block_toeplitz(covariance: np.ndarray, channels: int) -> np.ndarray:
    """A covariance over (channels, time), with its blocks averaged at each lag and tapered linearly.

    >>> block_toeplitz(np.array([[1.0, 1.0], [1.0, 3.0]]), channels=1)
    array([[2. , 0.5],
           [0.5, 2. ]])
    """
    samples = len(covariance) // channels
    blocks = covariance.reshape(channels, samples, channels, samples)
    stationary = np.empty_like(blocks)
    for lag in range(samples):
        block = np.trace(blocks, offset=lag, axis1=1, axis2=3) / samples
        earlier = np.arange(samples - lag)
        stationary[:, earlier, :, earlier + lag] = block
        stationary[:, earlier + lag, :, earlier] = block.T
    return stationary.reshape(covariance.shape)


def robust_lags(
    values: np.ndarray, means: np.ndarray, label: np.ndarray, weights: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """``robust_covariance`` of the ``used`` trials around their classes' ``means``, as (lags, channels, channels).

    It agrees to the rounding of the values' own precision, and is several times faster. Block k is the covariance
    of the channels with themselves k samples later, and ``lags_as_matrix`` lays the blocks out.
    """
    _, channels, samples = values.shape
    roots, energies = np.sqrt(weights[used] / weights[used].sum()), np.empty((used.size, channels))
    products = np.zeros((0, 0))
    for some in batch_slices(used.size, used.size * channels * samples):
        rows = np.empty((len(used[some]), channels * samples), values.dtype)
        _weigh_residuals(values.reshape(len(values), -1), means, label, used[some], roots[some], rows, energies[some])
        products = products + rows.T @ rows if some.start else rows.T @ rows
    variances = energies.sum(axis=0) / samples
    units = _positive(variances)
    lags = np.empty((samples, channels, channels))
    total = _sum_lags(products, units, lags)
    mean_variance = (variances / units).sum() / channels or 1.0
    of_target = channels * samples * mean_variance**2
    shrinkage = _shrinkage(energies @ (used.size / units), total, of_target, MAX_SHRINKAGE, values.dtype)
    lags *= (1 - shrinkage) / samples
    lags[0].flat[:: channels + 1] += shrinkage * mean_variance * units
    return lags


@kernel
def _weigh_residuals(
    values: np.ndarray,
    means: np.ndarray,
    label: np.ndarray,
    used: np.ndarray,
    roots: np.ndarray,
    rows: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Fill ``rows`` with the flattened residuals times ``roots``, and ``energies`` with each channel's squares' sum."""
    samples = rows.shape[1] // energies.shape[1]
    for at in range(used.size):
        trial = used[at]
        own, root = label[trial], roots[at]
        for place in range(rows.shape[1]):
            rows[at, place] = (values[trial, place] - means[own, place]) * root
        for channel in range(energies.shape[1]):
            energy = 0.0
            for sample in range(samples):
                energy += np.float64(rows[at, np.uint32(channel * samples + sample)]) ** 2
            energies[at, channel] = energy


@kernel
def _sum_lags(covariance: np.ndarray, units: np.ndarray, lags: np.ndarray) -> float:
    """Sum the blocks of ``covariance`` by lag. Returns its squared norm with the channels' ``units`` taken out."""
    samples, channels, _ = lags.shape
    total = 0.0
    for first in range(channels):
        for second in range(channels):
            squares = 0.0
            for lag in range(samples):
                along = along_squared = 0.0
                for time in range(samples - lag):
                    row, column = np.uint32(first * samples + time), np.uint32(second * samples + time + lag)
                    value = np.float64(covariance[row, column])
                    along += value
                    along_squared += value * value
                lags[lag, first, second] = along
                # The negative lags mirror the positive ones.
                squares += 2 * along_squared if lag else along_squared
            total += squares / (units[first] * units[second])
    return total


def lags_as_matrix(lags: np.ndarray) -> np.ndarray:
    """The (channels × time, channels × time) covariance that has these (lags, channels, channels) blocks.

    >>> lags_as_matrix(np.array([[[2.0]], [[0.5]]])).tolist()
    [[2.0, 0.5], [0.5, 2.0]]
    """
    samples, channels, _ = lags.shape
    both_ways = np.concatenate([lags[:0:-1].transpose(2, 1, 0), lags.transpose(1, 2, 0)], axis=2).copy()
    first, second, step = both_ways.strides
    shape, strides = (channels, samples, channels, samples), (first, -step, second, step)
    return as_strided(both_ways[:, :, samples - 1 :], shape, strides).copy().reshape(channels * samples, -1)


def damp_weak_components(difference: np.ndarray, noise: float | np.ndarray) -> np.ndarray:
    """A whitened (..., channels, time) difference of means, with the components that may be noise scaled down.

    A response is a few sources, each a topography times a time course, whereas noise spreads over all components.
    If each value has the sampling variance ``noise``, that alone gives a singular component an energy of about
    n = (channels + time) × ``noise``. One of energy s² is scaled by s² / (s² + n), as in a Wiener filter.

    >>> damp_weak_components(np.diag([4.0, 1.0]), noise=1).diagonal().tolist()
    [3.2, 0.2]
    """
    topographies, sizes, courses = np.linalg.svd(difference, full_matrices=False)
    sizes = sizes[..., np.newaxis, :]
    return (topographies * sizes**3 / (sizes**2 + sum(difference.shape[-2:]) * noise)) @ courses


def damp_under(covariance: np.ndarray, differences: Iterable[np.ndarray], noise: Iterable[float]) -> np.ndarray:
    """(channels, time) differences of means with their weak components damped, in the units of ``covariance``.

    Each is whitened over channels and over time for that. ``noise`` is its sampling variance, where a trial's is 1.
    """
    differences = list(differences)
    channels, samples = differences[0].shape
    blocks = covariance.reshape(channels, samples, channels, samples)
    spatial = blocks[:, 0, :, 0]
    temporal = np.einsum("ij,iajb->ab", np.linalg.inv(spatial), blocks) / channels
    spatial_root, temporal_root = np.linalg.cholesky(spatial), np.linalg.cholesky(temporal)
    damped = []
    for difference, variance in zip(differences, noise, strict=True):
        whitened = np.linalg.solve(spatial_root, np.linalg.solve(temporal_root, difference.T).T)
        damped.append(spatial_root @ damp_weak_components(whitened, variance) @ temporal_root.T)
    return np.array(damped)


def damp_under_lags(lags: np.ndarray, differences: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """``damp_under`` for several covariances at once, each as its ``robust_lags``.

    ``differences`` is (covariances, classes, channels, time), and ``noise`` is (covariances, classes).
    """
    _, samples, channels, _ = lags.shape
    spatial_root = np.linalg.cholesky(lags[:, :1])
    spatial = np.linalg.inv(spatial_root)
    by_lag = ((spatial.swapaxes(2, 3) @ spatial) * lags).sum(axis=(2, 3)) / channels
    time = np.arange(samples)
    temporal_root = np.linalg.cholesky(by_lag[:, np.newaxis, np.abs(time - time[:, np.newaxis])])
    whitened = spatial @ differences @ np.linalg.inv(temporal_root).swapaxes(2, 3)
    return (
        spatial_root @ damp_weak_components(whitened, noise[..., np.newaxis, np.newaxis]) @ temporal_root.swapaxes(2, 3)
    )


def batch_slices(length: int, values: int) -> list[slice]:
    """Slices along an axis of this length, such that each takes a bounded share of an array of so many values."""
    step = max(1, VALUES_AT_ONCE * length // values)
    return [slice(start, start + step) for start in range(0, length, step)]


def _powers(residuals: np.ndarray) -> np.ndarray:
    """(trials, channels): the mean square over time."""
    return np.einsum("nct,nct->nc", residuals, residuals, dtype=np.float64) / residuals.shape[2]


def _positive(variances: np.ndarray) -> np.ndarray:
    """A flat channel has no scale of its own, so it takes the largest."""
    return np.where(variances > 0, variances, variances.max() or 1.0)


def _channel_scales(powers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.sqrt(_positive(weights @ powers / weights.sum()))


def _weights_at(distances: np.ndarray, values: int) -> np.ndarray:
    """Student-t weights, with the squared distances scaled so that the median trial lies at ``values``."""
    if not distances.any():
        return np.ones(distances.size)
    relative = distances / median(distances[distances > 0])
    # Without the cap, a trial in which the amplifier dropped out would outweigh all the others.
    return (DEGREES_OF_FREEDOM + values) / (DEGREES_OF_FREEDOM + values * np.maximum(relative, 1))


def _standardised(
    residuals: np.ndarray, scales: np.ndarray, weights: np.ndarray, dtype: DTypeLike
) -> Iterator[np.ndarray]:
    """Batches of trials, scaled so that their plain covariance is the weighted one of unit channels."""
    roots = np.sqrt(weights / weights.mean())
    for some in batch_slices(len(residuals), residuals.size):
        yield residuals[some] * (roots[some, np.newaxis] / scales).astype(dtype)[:, :, np.newaxis]


def _channel_covariance(residuals: np.ndarray, powers: np.ndarray, weights: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """(channels, channels), weighted and shrunk, with each time point as an observation."""
    scales = _channel_scales(powers, weights)
    batches = _standardised(residuals, scales, weights, dtype)
    shrunk = shrunk_covariance(batch.swapaxes(1, 2).reshape(-1, scales.size) for batch in batches)
    return shrunk * np.outer(scales, scales)


def shrunk_covariance(batches: Iterator[np.ndarray], max_shrinkage: float = 1.0) -> np.ndarray:
    """Ledoit and Wolf's estimate from batches of centred (observations, variables), in one pass over them."""
    first = next(batches)
    covariance, squared_norms = first.T @ first, [np.einsum("ij,ij->i", first, first)]
    for rows in batches:
        covariance += rows.T @ rows
        squared_norms.append(np.einsum("ij,ij->i", rows, rows))
    norms, covariance = np.concatenate(squared_norms, dtype=np.float64), covariance.astype(np.float64, copy=False)
    covariance /= norms.size
    variables, total = len(covariance), np.vdot(covariance, covariance)
    mean_variance = np.trace(covariance) / variables or 1.0
    shrinkage = _shrinkage(norms, total, variables * mean_variance**2, max_shrinkage, first.dtype)
    covariance *= 1 - shrinkage
    covariance[np.diag_indices(variables)] += shrinkage * mean_variance
    return covariance


def _shrinkage(norms: np.ndarray, total: float, of_target: float, most: float, dtype: np.dtype) -> float:
    """The identity's share, from the squared norms of the observations, of their covariance and of its target."""
    sampling_error = ((norms**2).sum() / norms.size - total) / norms.size
    shrinkage = sampling_error / (total - of_target) if total > of_target else 1.0
    # It must also outweigh the rounding of the products.
    return max(min(shrinkage, most), MIN_SHRINKAGE, 1000 * float(np.finfo(dtype).eps))
