"""The time-locked code, value by value."""

import numpy as np
from scipy.stats import norm

from ncdcluster.compression.timelocked import PRIOR_VARIANCE, STEPS_PER_DEVIATION
from tests.compression.arithmetic_coder import message_bits

ALPHABET = np.arange(-120, 121)


def predict(earlier):
    """The next value's probabilities over the alphabet, from the earlier values at its position alone."""
    precision = len(earlier) + 1 / PRIOR_VARIANCE
    return norm.pdf(ALPHABET, sum(earlier) / precision, STEPS_PER_DEVIATION * np.sqrt(1 + 1 / precision))


def steps(frames):
    for frame, position in np.ndindex(frames.shape):
        yield predict(frames[:frame, position]), frames[frame, position] - ALPHABET[0]


def coded_bits(frames):
    """The length of the message for (frames, positions) integers, which is checked by decoding it."""
    positions = frames.shape[1]

    def model(earlier):
        return ALPHABET[0], predict(earlier[len(earlier) % positions :: positions])

    return message_bits(frames.ravel().tolist(), model)
