"""An arithmetic coder for the time-locked code, value by value."""

from bisect import bisect_right

import numpy as np
from scipy.stats import norm

from ncdcluster.compression.timelocked import PRIOR_VARIANCE, STEPS_PER_DEVIATION

PRECISION = 48
ALPHABET = np.arange(-120, 121)


def predict(earlier):
    """The next value's probabilities over the alphabet, from the earlier values at its position alone."""
    precision = len(earlier) + 1 / PRIOR_VARIANCE
    return norm.pdf(ALPHABET, sum(earlier) / precision, STEPS_PER_DEVIATION * np.sqrt(1 + 1 / precision))


def steps(frames):
    for frame, position in np.ndindex(frames.shape):
        yield predict(frames[:frame, position]), frames[frame, position] - ALPHABET[0]


def edges(probabilities):
    return [0, *np.cumsum((probabilities * 2**PRECISION * (1 - 1e-12)).astype(np.int64)).tolist()]


def coded_bits(frames):
    """The length of the message for (frames, positions) integers, which is checked by decoding it."""
    low, width = 0, 1
    for probabilities, symbol in steps(frames):
        edge = edges(probabilities)
        low, width = (low << PRECISION) + width * edge[symbol], width * (edge[symbol + 1] - edge[symbol])
    dropped = width.bit_length() - 1
    message = -(-low >> dropped)

    decoded, rest, width = np.zeros_like(frames), message << dropped, 1 << PRECISION * frames.size
    for frame, position in np.ndindex(frames.shape):
        edge, unit = edges(predict(decoded[:frame, position])), width >> PRECISION
        symbol = bisect_right(edge, rest // unit) - 1
        decoded[frame, position] = ALPHABET[symbol]
        rest, width = rest - unit * edge[symbol], unit * (edge[symbol + 1] - edge[symbol])
    np.testing.assert_array_equal(decoded, frames)
    return PRECISION * frames.size - dropped
