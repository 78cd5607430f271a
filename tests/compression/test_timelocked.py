import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster.compression.ncd import ncd_from_lengths
from ncdcluster.compression.timelocked import code_lengths, ncd_of_averages, quantise
from tests.compression.timelocked_coder import coded_bits, steps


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
    objects = random_objects(0, 6, 12)
    assert coded_bits(np.concatenate(objects)) == pytest.approx(code_lengths(objects)[1][0, 1], abs=1.01)


def test_a_shape_helps_only_at_its_own_latency():
    shape = 2 * np.sin(np.linspace(0, 2 * np.pi, 12, endpoint=False))
    noise = np.random.default_rng(0).normal(size=(3, 6, 12))
    single, joint = code_lengths(quantise(noise + np.array([shape, shape, np.roll(shape, 3)])[:, None]))
    saved = single[0] + single - joint[0]
    assert saved[1] > 0 > saved[2]


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 3))
def test_the_matrix_in_one_call_has_the_bits_of_its_steps(seed, frames, electrodes):
    rng = np.random.default_rng(seed)
    # Sixteenths, so that many values lie half-way between two steps.
    averages, scales = rng.integers(-40, 40, (5, frames, electrodes, 4)) / 16, rng.choice([0.7, 1, 2], electrodes)
    integers = quantise(averages * scales[:, np.newaxis]).reshape(5, frames, -1)
    np.testing.assert_array_equal(ncd_of_averages(averages, scales), ncd_from_lengths(*code_lengths(integers)))
