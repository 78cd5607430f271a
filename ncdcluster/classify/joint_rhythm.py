"""The joint code's part for rhythms: each trial's own linear predictor, and a ridge regression on those predictors."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from ncdcluster.classify.joint_parts import Projections, Split, cholesky_in_place, class_shares, members_of
from ncdcluster.compression import predictive
from ncdcluster.jit import kernel
from ncdcluster.objects.averaging import median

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
# Short trials are resampled sooner by a matrix of up to so many values than by two transforms.
LARGEST_RESAMPLING_MATRIX = 2**16
# The trials whose scatters are inverted side by side, so that the innermost loops run on vectors.
LANES = 32
# Of a scatter's diagonal: a smaller pivot is rounding error.
ROUNDING = 1e-13


def fit_reduction(signal: np.ndarray) -> tuple[predictive.Reduction, np.ndarray]:
    """The map of (trials, electrodes, time) to the channels and the rate that the predictors see, and its result."""
    resampled = _in_occupied_band(signal)
    reduction = predictive.Reduction.fit(resampled, share=1, most_channels=min(LONGEST_ROW, resampled.shape[2]))
    return reduction, reduction.apply(resampled)


def _in_occupied_band(signal: np.ndarray) -> np.ndarray:
    """(trials, electrodes, time) without each waveform's mean, at the lowest rate that keeps the band in use."""
    share, time = predictive.occupied_share(signal[:: -(-len(signal) // SPECTRUM_TRIALS)]), signal.shape[2]
    samples = max(2, math.ceil(share * time))
    if time * samples <= LARGEST_RESAMPLING_MATRIX:
        return (signal.reshape(-1, time) @ _resampling(time, samples)).reshape(*signal.shape[:2], samples)
    resampled = np.empty((*signal.shape[:2], samples), dtype=signal.dtype)
    for some in predictive.batches(len(signal), signal[0].size):
        resampled[some] = predictive.resample(signal[some], samples)
    return resampled


@lru_cache(maxsize=64)
def _resampling(time: int, samples: int) -> np.ndarray:
    return predictive.resample(np.eye(time), samples).astype(np.float32)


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
        mean = (gains / len(gains) @ scatters.reshape(len(gains), -1)).reshape(scatters.shape[1:])
        self._whitening = predictive.whitening(mean)
        self._root = np.ascontiguousarray(lapack.dtrtri(self._whitening, lower=True)[0])
        values = self._precisions(scatters)
        self._centre = gains @ values / gains.sum()
        values -= self._centre
        self._longest = LONGEST_DEVIATION * median(np.einsum("tv,tv->t", values, values)) or 1.0
        self._limit(values)
        members = members_of([*(rest for rest, _ in splits), np.arange(len(values))], len(values))
        shares = class_shares(label, members)
        self._difference = (shares[-1, 1] - shares[-1, 0]) @ values
        # The trials times a column give that class's mean less the mean of all, times their number.
        contrasts = (shares * members.sum(axis=1)[:, np.newaxis, np.newaxis] - members[:, np.newaxis]).swapaxes(1, 2)
        ridge = RIDGE * np.vdot(values, values) / len(values) or 1.0
        # Only the span of the trials matters, and a predictor may have far more values than there are trials.
        solve = _dual_directions if values.shape[1] > len(values) else _primal_directions
        directions = solve(values, members, contrasts, ridge)
        projected = values @ directions
        projected -= (members / members.sum(axis=1, keepdims=True))[:, np.newaxis] @ projected
        self.held_out = _trusted(np.concatenate([projected[at, held] for at, (_, held) in enumerate(splits)]))
        self._directions = directions[-1]

    def _scatters(self, reduced: np.ndarray) -> np.ndarray:
        return predictive.scatters(reduced[:, : self.channels], self.order)

    def _precisions(self, scatters: np.ndarray) -> np.ndarray:
        size = len(self._root)
        values = np.empty((len(scatters), size * (size + 1) // 2))
        work = np.zeros((2, values.shape[1], LANES))
        _invert(scatters, PRIOR_WEIGHT * self._root @ self._root.T, self._root, work[0], work[1], values)
        return values

    def _limit(self, deviations: np.ndarray) -> None:
        """In place. An artefact's deviations from the centre shrink as it grows, as under a Student-t code."""
        lengths = np.einsum("tv,tv->t", deviations, deviations)
        long = lengths > self._longest
        deviations[long] *= (self._longest / lengths[long])[:, np.newaxis]

    def sources(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The (count, lagged values) filters whose power differs most between classes 0 and 1, and how far."""
        difference = np.zeros_like(self._whitening)
        first, second = np.tril_indices(len(difference))
        difference[first, second] = self._difference / np.where(first == second, 1, np.sqrt(2))
        sizes, axes = np.linalg.eigh(difference, UPLO="L")
        largest = np.argsort(-np.abs(sizes))[:count]
        return axes[:, largest].T @ self._whitening, sizes[largest]

    def project(self, reduced: np.ndarray) -> Projections:
        deviations = self._precisions(self._scatters(reduced)) - self._centre
        self._limit(deviations)
        return _trusted(deviations @ self._directions)


def _trusted(values: np.ndarray) -> Projections:
    return Projections(values, np.ones(len(values)), np.zeros(len(values)))


@kernel
def _invert(
    scatters: np.ndarray,
    prior: np.ndarray,
    root: np.ndarray,
    factor: np.ndarray,
    solved: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill ``values`` with the lower triangle of each Rᵀ (scatter + ``prior``)⁻¹ R, for the triangular ``root`` R.

    That is the inverse of the whitened sum. Values off the diagonal are multiplied by √2, as they stand for two.
    With the sum's own root C, it is ZᵀZ for Z = C⁻¹R. ``factor`` and ``solved`` hold C and Z, a trial in each lane.
    """
    size, lanes, total = len(root), factor.shape[1], np.empty(factor.shape[1])
    for start in range(0, len(scatters), lanes):
        for lane in range(lanes):
            trial, at = min(start + lane, len(scatters) - 1), 0
            for row in range(size):
                for column in range(row + 1):
                    factor[np.uint32(at), lane] = scatters[trial, row, column] + prior[row, column]
                    at += 1
        for row in range(size):
            here = row * (row + 1) // 2
            for column in range(row + 1):
                there = column * (column + 1) // 2
                for lane in range(lanes):
                    total[lane] = factor[here + column, lane]
                for inner in range(column):
                    for lane in range(lanes):
                        total[lane] -= factor[here + inner, lane] * factor[there + inner, lane]
                # The diagonal holds reciprocals. No pivot is below the prior's, but by a huge artefact's rounding.
                if column < row:
                    for lane in range(lanes):
                        factor[here + column, lane] = total[lane] * factor[there + column, lane]
                else:
                    for lane in range(lanes):
                        least = root[row, row] ** 2 + ROUNDING * factor[here + row, lane]
                        factor[here + row, lane] = 1 / np.sqrt(max(total[lane], least))
            for column in range(row + 1):
                for lane in range(lanes):
                    total[lane] = root[row, column]
                for inner in range(column, row):
                    there = inner * (inner + 1) // 2
                    for lane in range(lanes):
                        total[lane] -= factor[here + inner, lane] * solved[there + column, lane]
                for lane in range(lanes):
                    solved[here + column, lane] = total[lane] * factor[here + row, lane]
        for row in range(size):
            for column in range(row + 1):
                for lane in range(lanes):
                    total[lane] = 0.0
                for inner in range(row, size):
                    there = inner * (inner + 1) // 2
                    for lane in range(lanes):
                        total[lane] += solved[there + row, lane] * solved[there + column, lane]
                for lane in range(lanes):
                    factor[row * (row + 1) // 2 + column, lane] = total[lane] * (math.sqrt(2) if column < row else 1.0)
        for lane in range(min(lanes, len(scatters) - start)):
            for at in range(values.shape[1]):
                values[start + lane, at] = factor[at, lane]


def _solve(matrix: np.ndarray, ridge: float, wanted: np.ndarray) -> np.ndarray:
    """(``matrix`` + ``ridge`` I)⁻¹ ``wanted``. The matrix is overwritten."""
    matrix.flat[:: len(matrix) + 1] += ridge
    return lapack.dpotrs(cholesky_in_place(matrix), wanted, lower=True)[0]


def _primal_directions(values: np.ndarray, members: np.ndarray, contrasts: np.ndarray, ridge: float) -> np.ndarray:
    """(trainings, values, classes): Σ⁻¹μ for each class, from each training's ``members`` of (trials, values)."""
    products, directions = values.T @ values, values.T @ contrasts
    sums = members @ values / np.sqrt(members.sum(axis=1, keepdims=True))
    for at, own in enumerate(members):
        # Few trials are left out, so it is they and the mean that are taken off.
        surplus = np.concatenate([values[own == 0], sums[at : at + 1]])
        directions[at] = _solve(products - surplus.T @ surplus, ridge, directions[at])
    return directions


def _dual_directions(values: np.ndarray, members: np.ndarray, contrasts: np.ndarray, ridge: float) -> np.ndarray:
    """The same directions as sums of trials, from the (trials, trials) products of their values."""
    products, factors = values @ values.T, np.zeros(contrasts.shape)
    wanted = np.concatenate([contrasts, members[:, :, np.newaxis]], axis=2)
    for at, own in enumerate(members):
        used = own.nonzero()[0]
        solved = _solve(products.take(used, 0).take(used, 1), ridge, wanted[at, used])
        # Factors that sum to 0 are those of the centred trials.
        sums = solved.sum(axis=0)
        factors[at, used] = solved[:, :-1] - solved[:, -1:] * (sums[:-1] / sums[-1])
    return values.T @ factors
