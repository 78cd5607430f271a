"""A code that knows each value's position in a repeating frame.

An object is a (frames, positions) array of integers. Each position has an unknown mean with the prior
N(0, τ²σ²), and its values scatter round that mean with the known deviation σ = ``STEPS_PER_DEVIATION``.
After n values with the sum S, the next value at that position is coded under

    N(S / (n + 1/τ²), σ² (1 + 1 / (n + 1/τ²))),

the density being read at the integers. Those readings sum to 1 within 2·exp(−2π²σ²) (Poisson's summation
formula), far below rounding error, so an arithmetic coder can use them. Their product over a position's
n values, with the sum of squares Q, is the Gaussian marginal likelihood, which costs

    n·ln(σ√(2π)) + ½·ln(1 + nτ²) + (Q − S² / (n + 1/τ²)) / (2σ²)   nats.

A pair's length therefore follows from the two objects' sums, and is the same in both orders.
"""

import math

import numpy as np

from ncdcluster.jit import kernel

STEPS_PER_DEVIATION = 4.0
PRIOR_VARIANCE = 1.0


def quantise(values: np.ndarray) -> np.ndarray:
    """Values of variance 1 as the integers that are coded."""
    return np.rint(values * STEPS_PER_DEVIATION).astype(np.int64)


@kernel
def _bits(frames: int, positions: int, sum_of_squares: int, squared_sums: int) -> float:
    variance = STEPS_PER_DEVIATION**2
    fixed = frames * math.log(2 * math.pi * variance) + math.log(1 + frames * PRIOR_VARIANCE)
    misfit = (sum_of_squares - squared_sums / (frames + 1 / PRIOR_VARIANCE)) / variance
    return (positions * fixed + misfit) / (2 * math.log(2))


@kernel
def code_lengths(objects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bits for each of (n, frames, positions) integer objects, and (n, n) bits for each concatenation."""
    count, frames, positions = objects.shape
    sums = np.zeros((count, positions), dtype=np.int64)
    squares = np.zeros(count, dtype=np.int64)
    for index in range(count):
        for frame in range(frames):
            for position in range(positions):
                value = objects[index, frame, position]
                sums[index, position] += value
                squares[index] += value * value
    single = np.empty(count)
    joint = np.empty((count, count))
    for first in range(count):
        for second in range(first + 1):
            squared_sums = 0
            for position in range(positions):
                squared_sums += (sums[first, position] + sums[second, position]) ** 2
            bits = _bits(2 * frames, positions, squares[first] + squares[second], squared_sums)
            joint[first, second] = joint[second, first] = bits
        # The loop ended on the object with itself, whose sums are twice its own.
        single[first] = _bits(frames, positions, squares[first], squared_sums // 4)
    return single, joint


@kernel
def ncd_of_averages(averages: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The (n, n) NCD of (n, frames, electrodes, time) values, which the electrodes' ``scales`` bring to variance 1.

    It is ``quantise``, ``code_lengths`` and the formula "max" in one call, which a quick draw notices.
    """
    count, frames, electrodes, samples = averages.shape
    objects = np.empty((count, frames, electrodes * samples), np.int64)
    for index in range(count):
        for frame in range(frames):
            for electrode in range(electrodes):
                for sample in range(samples):
                    value = averages[index, frame, electrode, sample] * scales[electrode]
                    objects[index, frame, electrode * samples + sample] = np.rint(value * STEPS_PER_DEVIATION)
    single, distances = code_lengths(objects)
    for first in range(count):
        for second in range(count):
            shorter, longer = min(single[first], single[second]), max(single[first], single[second])
            distances[first, second] = (distances[first, second] - shorter) / longer
        distances[first, first] = 0
    return distances
