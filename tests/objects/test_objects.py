from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from ncdcluster.objects.averaging import (
    Objects,
    average_segments,
    combine_electrodes,
    decimate,
    limit_outliers,
    median,
    random_stream,
    sample,
    select_segments,
)
from ncdcluster.objects.encodings import decimal_text, level_characters


@given(st.integers(2, 6), st.integers(1, 4), st.integers(1, 4), st.integers(0, 5), st.integers(0, 99))
def test_no_segment_is_used_twice_and_objects_keep_to_one_class(half, c, m, spare, seed):
    count = half * c * m + spare
    targets, nontargets = np.arange(count), np.arange(count, 3 * count)
    chosen = select_segments(targets, nontargets, (2 * half, c, m), random_stream(seed))
    assert np.unique(chosen.rows).size == 2 * half * c * m
    assert chosen.target.sum() == half
    assert ((chosen.rows < count) == chosen.target[:, None, None]).all()


def test_too_few_segments_are_refused():
    with pytest.raises(ValueError, match="without reusing"):
        select_segments(np.arange(9), np.arange(9, 99), (20, 1, 1), random_stream(0))


def test_samples_are_uniform():
    counts = Counter(tuple(sample(np.arange(4), 2, random_stream(seed))) for seed in range(2400))
    assert len(counts) == 12
    assert chisquare(list(counts.values())).pvalue > 0.01


def test_the_order_of_objects_says_nothing_of_their_class():
    rows = np.arange(10), np.arange(10, 20)
    shares = np.mean([select_segments(*rows, (20, 1, 1), random_stream(i)).target for i in range(1000)], axis=0)
    assert np.abs(shares - 0.5).max() < 0.06


@pytest.mark.parametrize("combine", ["pool", "stack", "mean"])
def test_averages_equal_plain_numpy(combine):
    rng = np.random.default_rng(0)
    segments = rng.normal(size=(3, 40, 7)).astype(np.float32)
    rows = {
        "pool": segments.reshape(120, 1, 7),
        "stack": segments.transpose(1, 0, 2),
        "mean": segments.mean(axis=0)[:, None],
    }[combine]
    chosen = rng.permutation(len(rows))[:24].reshape(4, 2, 3)
    averages = average_segments(combine_electrodes(list(segments), combine), chosen)
    np.testing.assert_allclose(averages, rows[chosen].mean(axis=2), atol=1e-6)


def test_noise_units_have_variance_one_on_every_electrode():
    rng = np.random.default_rng(0)
    segment_pool = combine_electrodes([rng.normal(0, scale, (900, 20)) for scale in (1e-6, 50)], "stack")
    scaled = Objects.of(segment_pool, np.arange(900).reshape(10, 10, 9)).scaled()
    np.testing.assert_allclose(scaled.std(axis=(0, 1, 3)), 1, atol=0.05)


@given(st.integers(0, 9), st.integers(-4, 5), st.integers(0, 99))
def test_decimal_text_equals_printf(decimals, exponent, seed):
    values = np.random.default_rng(seed).normal(size=50) * 10.0**exponent
    assert decimal_text(values, decimals).decode() == "".join(f"{value:.{decimals}f}\n" for value in values)


def test_decimal_text_carries_and_refuses_what_it_cannot_write():
    assert decimal_text(np.array([9.999, -99.996]), 2) == b"10.00\n-100.00\n"
    for value in (np.nan, np.inf, 1e20):
        with pytest.raises(ValueError, match="too large"):
            decimal_text(np.array([value]), 4)


@given(st.integers(2, 64))
def test_levels_keep_the_order_of_values_and_use_every_character(levels):
    text = level_characters(np.linspace(-5, 5, 500), levels)
    assert len(text) == 500
    assert len(set(text)) == levels
    assert bytes(sorted(text)) == text


def test_decimation_keeps_about_twice_the_upper_edge():
    segments = np.random.default_rng(0).normal(size=(5, 144))
    np.testing.assert_allclose(decimate(segments, 240, 10), segments.reshape(5, 12, 12).mean(axis=2))
    assert decimate(segments[:, :131], 256, 10).shape == (5, 10)
    np.testing.assert_array_equal(decimate(segments, 240, None), segments)


def test_a_blink_is_limited_and_ordinary_values_keep_their_shape():
    segments = np.random.default_rng(0).normal(size=(500, 12))
    segments[0] = 200
    limited = limit_outliers(segments)
    assert limited.max() == 2.5
    assert np.corrcoef(limited[1:].ravel(), segments[1:].ravel())[0, 1] > 0.99


@given(st.integers(0, 99), st.integers(1, 9), st.sampled_from([None, 0, 1]), st.sampled_from(["float32", "float64"]))
def test_the_median_has_numpys_bits(seed, rows, axis, dtype):
    values = np.random.default_rng(seed).normal(size=(rows, 1 + seed % 4, 3)).astype(dtype)
    untouched = values.copy()
    np.testing.assert_array_equal(median(values, axis), np.median(untouched, axis), strict=True)
    np.testing.assert_array_equal(values, untouched)


def test_a_stream_starts_afresh_each_time_and_objects_are_dealt_from_three_samples_of_it():
    classes, stream = (np.arange(30), np.arange(30, 70)), random_stream("deal")
    rows = np.concatenate([sample(one, 18, stream) for one in classes]).reshape(6, 3, 2)
    order = sample(np.arange(6), 6, stream)
    chosen = select_segments(*classes, (6, 3, 2), random_stream("deal"))
    np.testing.assert_array_equal(chosen.rows, rows[order])
    np.testing.assert_array_equal(chosen.target, order < 3)
