from bisect import bisect_right

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from ncdcluster.compression.timelocked import PRIOR_VARIANCE, STEPS_PER_DEVIATION, code_lengths, quantise

ALPHABET = np.arange(-120, 121)


def predict(earlier):
    """The next value's probabilities over the alphabet, from the earlier values at its position alone."""
    precision = len(earlier) + 1 / PRIOR_VARIANCE
    return norm.pdf(ALPHABET, sum(earlier) / precision, STEPS_PER_DEVIATION * np.sqrt(1 + 1 / precision))


def steps(frames):
    for frame, position in np.ndindex(frames.shape):
        yield predict(frames[:frame, position]), frames[frame, position] - ALPHABET[0]


def random_objects(seed, frames, positions):
    rng = np.random.default_rng(seed)
    return quantise(rng.normal(size=(2, frames, positions)) + rng.normal(size=positions))


@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 4))
def test_lengths_are_those_of_probabilities_that_sum_to_one(seed, frames, positions):
    x, y = objects = random_objects(seed, frames, positions)
    single, joint = code_lengths(objects)
    for length, coded in ((single[0], x), (single[1], y), (joint[0, 1], np.r_[x, y]), (joint[1, 0], np.r_[y, x])):
        predictions = list(steps(coded))
        assert [p.sum() for p, _ in predictions] == pytest.approx([1] * coded.size, abs=1e-12)
        assert length == pytest.approx(-sum(np.log2(p[symbol]) for p, symbol in predictions))


def test_an_arithmetic_coder_spends_that_length_and_decodes():
    precision = 48

    def edges(probabilities):
        return [0, *np.cumsum((probabilities * 2**precision * (1 - 1e-12)).astype(np.int64)).tolist()]

    objects = random_objects(0, 6, 12)
    frames = np.concatenate(objects)
    low, width = 0, 1
    for probabilities, symbol in steps(frames):
        edge = edges(probabilities)
        low, width = (low << precision) + width * edge[symbol], width * (edge[symbol + 1] - edge[symbol])
    dropped = width.bit_length() - 1
    message, bits = -(-low >> dropped), precision * frames.size - dropped
    assert bits == pytest.approx(code_lengths(objects)[1][0, 1], abs=1.01)

    decoded, rest, width = np.zeros_like(frames), message << dropped, 1 << precision * frames.size
    for frame, position in np.ndindex(frames.shape):
        edge, unit = edges(predict(decoded[:frame, position])), width >> precision
        symbol = bisect_right(edge, rest // unit) - 1
        decoded[frame, position] = ALPHABET[symbol]
        rest, width = rest - unit * edge[symbol], unit * (edge[symbol + 1] - edge[symbol])
    np.testing.assert_array_equal(decoded, frames)


def test_a_shape_helps_only_at_its_own_latency():
    shape = 2 * np.sin(np.linspace(0, 2 * np.pi, 12, endpoint=False))
    noise = np.random.default_rng(0).normal(size=(3, 6, 12))
    single, joint = code_lengths(quantise(noise + np.array([shape, shape, np.roll(shape, 3)])[:, None]))
    saved = single[0] + single - joint[0]
    assert saved[1] > 0 > saved[2]
