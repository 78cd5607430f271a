import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import logm
from scipy.signal import butter, sosfilt

from ncdcluster.compression import predictive as code
from tests.compression.predictive_coder import student

SHAPES = st.integers(0, 999), st.integers(1, 3), st.integers(0, 3)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def band_noise(low, high, *shape):
    """The edges are shares of half the sampling rate."""
    return sosfilt(butter(8, (low, high), "band", output="sos"), noise(*shape[:-1], shape[-1] + 2000))[..., 2000:]


def rows_of(trial, order):
    return np.array([trial[:, at : at + order + 1].T.ravel() for at in range(trial.shape[1] - order)])


@given(*SHAPES)
def test_scatters_are_sums_of_the_rows_outer_products(seed, channels, order):
    signal, weights = noise(3, channels, 9, seed=seed), np.array([1, 0.5, 0])
    expected = np.array([sum(np.outer(row, row) for row in rows_of(trial, order)) for trial in signal])
    np.testing.assert_allclose(code.scatters(signal, order), expected, atol=1e-12)
    mean = np.tensordot(weights, expected, 1) / (3 * (9 - order))
    np.testing.assert_allclose(code.mean_scatter(signal, order, weights), mean, atol=1e-12)


@given(*SHAPES, st.sampled_from([None, 40]))
def test_a_length_is_that_of_predicting_each_value_in_turn(seed, channels, order, prior_rows):
    signal, size = noise(1, channels, 8, seed=seed), channels * (order + 1)
    weight, bits = prior_rows or size, 0
    scatter = weight * np.eye(size)
    for seen, row in enumerate(rows_of(signal[0], order)):
        for at in range(size - channels, size):
            bits -= np.log2(student(scatter, weight + seen, row[:at])[1](row[at]))
        scatter += np.outer(row, row)
    assert code.code_bits(code.scatters(signal, order), 8 - order, channels, prior_rows) == pytest.approx([bits])


@given(*SHAPES, st.integers(2, 12))
def test_pairs_have_the_length_of_their_summed_scatters(seed, channels, order, count):
    scatters, rows = code.scatters(noise(count, channels, 7, seed=seed), order), 7 - order
    single, joint = code.pair_bits(scatters[:, *np.tril_indices(scatters.shape[1])], rows, channels)
    np.testing.assert_allclose(single, code.code_bits(scatters, rows, channels))
    others = ~np.eye(count, dtype=bool)
    np.testing.assert_allclose(joint[others], code.code_bits(scatters + scatters[:, None], 2 * rows, channels)[others])


def test_whitening_keeps_the_past_apart_and_bears_a_singular_scatter():
    mean = code.mean_scatter(noise(5, 2, 50).cumsum(axis=2), 2)
    whitening = code.whitening(mean, floor=0)
    np.testing.assert_allclose(whitening @ mean @ whitening.T, np.eye(6), atol=1e-9)
    assert not np.triu(whitening, 1).any()
    hum = code.mean_scatter(np.sin(np.arange(200.0))[None, None], 5)
    variances = np.linalg.eigvalsh(code.whitening(hum) @ hum @ code.whitening(hum).T)
    np.testing.assert_allclose(variances, [0, 0, 0, 0, 1, 1], atol=1e-3)


def test_log_scatters_keep_the_distance_of_matrix_logarithms_with_fewer_rows_than_values():
    scatters = code.scatters(noise(2, 4, 5), 1)
    first, second = (logm((one + 8 * np.eye(8)) / 12) for one in scatters)
    assert np.linalg.norm(np.subtract(*code.log_scatters(scatters, 4))) == pytest.approx(np.linalg.norm(first - second))


@pytest.mark.parametrize(("low", "high"), [(0.002, 0.04), (0.1, 0.375), (0.12, 0.13), (0.01, 0.99)])
def test_the_occupied_band_is_found_without_a_sampling_rate(low, high):
    assert high <= code.occupied_share(1e-6 * band_noise(low, high, 10, 2, 1000) + 0.01) <= 1.5 * high


def test_strong_hum_does_not_hide_the_band_above_it():
    signal = band_noise(0.01, 0.6, 10, 2, 1000) + 100 * np.sin(0.2 * np.pi * np.arange(1000))
    assert code.occupied_share(signal) > 0.6


def test_resampling_keeps_what_is_slow_and_drops_what_would_alias():
    def wave(cycles, samples):
        return np.cos(2 * np.pi * cycles * (np.arange(samples) + 0.5) / samples)

    np.testing.assert_allclose(code.resample(7 + wave(5, 200) + wave(33, 200), 40), wave(5, 40), atol=1e-9)


@pytest.mark.parametrize(("fault", "channels"), [("none", 5), ("reference", 4), ("bridge", 4), ("flat", 4)])
def test_a_reduction_has_uncorrelated_channels_and_none_that_repeats(fault, channels):
    signal = (noise(5, 5, seed=1) @ noise(30, 5, 200) * 1e-5).astype(np.float32)
    if fault == "reference":
        signal -= signal.mean(axis=1, keepdims=True)
    elif fault != "none":
        signal[:, 2] = signal[:, 0] if fault == "bridge" else 0.3
    reduced = code.Reduction.fit(signal, 0.5).apply(signal)
    assert reduced.shape == (30, channels, 100)
    np.testing.assert_allclose(code.mean_scatter(reduced, 0), np.eye(channels), atol=1e-6)


def test_a_reduction_keeps_the_strongest_channels_whatever_one_trial_holds():
    source = noise(40, 1, 100, seed=1)
    signal = noise(40, 6, 100) + 5 * source
    signal[3, 0] *= 1000
    strongest = code.Reduction.fit(signal, 1, most_channels=1).apply(signal)
    assert abs(np.corrcoef(strongest[4:].ravel(), source[4:].ravel())[0, 1]) > 0.99


def test_more_electrodes_than_samples_and_a_flat_signal_leave_the_rank():
    assert len(code.Reduction.fit(noise(2, 40, 6), 1).filters) == 2 * 5
    assert code.Reduction.fit(np.ones((3, 2, 20))).filters.shape == (0, 2)


def test_batches_change_no_number(monkeypatch):
    def numbers():
        reduced = code.Reduction.fit(signal, 0.8).apply(signal)
        return np.r_[code.log_scatters(code.scatters(reduced, 2), 30).ravel(), code.mean_scatter(reduced, 2).ravel()]

    signal = noise(7, 3, 40)
    whole = numbers()
    monkeypatch.setattr(code, "VALUES_AT_ONCE", 250)
    np.testing.assert_allclose(numbers(), whole, atol=1e-9)
