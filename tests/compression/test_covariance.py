"""The robust covariance against slow, obvious versions and against the covariance that made the data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from sklearn.covariance import ledoit_wolf

from ncdcluster.compression import covariance as module
from ncdcluster.compression.covariance import (
    block_toeplitz,
    damp_under,
    damp_under_lags,
    lags_as_matrix,
    robust_covariance,
    robust_lags,
    student_weights,
)


def stationary(trials, channels=5, samples=6, seed=0):
    """Gaussian residuals, and their true covariance."""
    truth = np.kron(toeplitz(0.8 ** np.arange(channels)), toeplitz(0.5 ** np.arange(samples)))
    rows = np.random.default_rng(seed).standard_normal((trials, len(truth))) @ np.linalg.cholesky(truth).T
    return rows.reshape(trials, channels, samples), truth


def slow_toeplitz(covariance, channels):
    samples = len(covariance) // channels
    blocks = covariance.reshape(channels, samples, channels, samples)
    result = np.empty_like(blocks)
    for first, second in np.ndindex(samples, samples):
        alike = [
            blocks[:, one, :, other] for one, other in np.ndindex(samples, samples) if other - one == second - first
        ]
        result[:, first, :, second] = np.mean(alike, axis=0) * (1 - abs(second - first) / samples)
    return result.reshape(covariance.shape)


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


@given(st.integers(1, 4), st.integers(1, 6), st.integers(0, 1000))
def test_block_toeplitz_is_the_tapered_mean_at_each_lag(channels, samples, seed):
    rows = np.random.default_rng(seed).standard_normal((3, channels * samples))
    np.testing.assert_allclose(
        block_toeplitz(rows.T @ rows, channels), slow_toeplitz(rows.T @ rows, channels), atol=1e-12
    )


@pytest.mark.parametrize("trials", [8, 200])
def test_it_is_scikit_learns_shrinkage_of_the_weighted_trials(trials):
    residuals = stationary(trials)[0] * np.array([1e-6, 1, 3, 50, 1])[:, np.newaxis]
    weights = np.random.default_rng(1).uniform(0.1, 1, trials)
    weighted = residuals * np.sqrt(weights / weights.mean())[:, np.newaxis, np.newaxis]
    units = np.repeat(np.sqrt(np.mean(weighted**2, axis=(0, 2))), 6)
    shrunk, _ = ledoit_wolf(weighted.reshape(trials, -1) / units, assume_centered=True)
    scaled = robust_covariance(residuals, weights, max_shrinkage=1) / np.outer(units, units)
    np.testing.assert_allclose(scaled, slow_toeplitz(shrunk, 5), atol=1e-12)


def test_many_gaussian_trials_give_the_tapered_truth():
    residuals, truth = stationary(4000)
    assert relative_error(robust_covariance(residuals), slow_toeplitz(truth, 5)) < 0.1


def test_few_trials_give_a_better_estimate_than_shrinkage_alone():
    residuals, truth = stationary(10, samples=20)
    alone, _ = ledoit_wolf(residuals.reshape(10, -1), assume_centered=True)
    limited, free = (relative_error(robust_covariance(residuals, max_shrinkage=most), truth) for most in (0.1, 1))
    assert limited < free < relative_error(alone, truth)


def test_a_limit_on_shrinkage_keeps_one_strong_correlation_among_many_channels():
    residuals = np.random.default_rng(0).standard_normal((100, 40, 10))
    residuals[:, 1] = residuals[:, 0]
    free, limited = robust_covariance(residuals, max_shrinkage=1), robust_covariance(residuals)
    assert free[0, 10] / free[0, 0] < 0.3
    assert limited[0, 10] / limited[0, 0] == pytest.approx(0.97)


@pytest.mark.parametrize("size", [30, 1e6])
@pytest.mark.parametrize("one_topography", [False, True])
def test_artefacts_in_a_tenth_of_the_trials_barely_move_it(size, one_topography):
    residuals, _ = stationary(400)
    clean, random = robust_covariance(residuals), np.random.default_rng(1)
    residuals[:40] += size * random.standard_normal((40, 1 if one_topography else 5, 6))
    assert np.median(student_weights(residuals)[:40]) < 0.05
    assert relative_error(robust_covariance(residuals), clean) < 1
    assert relative_error(robust_covariance(residuals, np.ones(400)), clean) > 10


def test_an_artefact_that_only_breaks_the_channels_correlation_is_seen():
    random = np.random.default_rng(0)
    residuals = random.standard_normal((200, 1, 10)) + 0.1 * random.standard_normal((200, 6, 10))
    residuals[3] = random.standard_normal((6, 10))
    assert np.flatnonzero(student_weights(residuals) < 0.2).tolist() == [3]


def test_ordinary_trials_keep_their_weight_and_an_empty_one_gains_none():
    residuals, _ = stationary(500)
    residuals[0] = 0
    weights = student_weights(residuals)
    assert weights.max() == weights[0] == 1
    assert weights.sum() ** 2 / (weights**2).sum() > 0.95 * 500


SINGULAR = {
    "average reference": lambda values: values - values.mean(axis=1, keepdims=True),
    "all bridged": lambda values: np.repeat(values[:, :1], values.shape[1], axis=1),
    "one flat": lambda values: values * (np.arange(values.shape[1]) > 0)[:, np.newaxis],
    "all flat": np.zeros_like,
    "constant in time": lambda values: np.repeat(values[..., :1], values.shape[2], axis=2),
    "two opposite trials": lambda values: np.stack([values[0], -values[0]]),
}


@pytest.mark.parametrize("make", SINGULAR.values(), ids=SINGULAR)
@given(shape=st.tuples(st.integers(1, 6), st.integers(1, 5), st.integers(1, 5)), seed=st.integers(0, 1000))
def test_singular_data_give_a_positive_definite_matrix(make, shape, seed):
    covariance = robust_covariance(make(np.random.default_rng(seed).standard_normal(shape)))
    np.testing.assert_array_equal(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance)[0] > 1e-9 * covariance.diagonal().min() > 0


def test_units_batches_and_precision_do_not_matter(monkeypatch):
    residuals, _ = stationary(50)
    residuals[4] *= 20
    expected, units = robust_covariance(residuals), np.array([1e-15, 1e-6, 1, 1e3, 1e12])
    monkeypatch.setattr(module, "VALUES_AT_ONCE", 7 * 30)
    found = robust_covariance((residuals * units[:, np.newaxis]).astype(np.float32))
    np.testing.assert_allclose(found / np.outer(np.repeat(units, 6), np.repeat(units, 6)), expected, atol=1e-5)


@pytest.mark.parametrize(("trials", "at_once"), [(12, 2**22), (3000, 5000)], ids=["most shrinkage", "less, in batches"])
def test_the_lags_are_the_covariance_of_the_used_trials_residuals_and_damp_alike(trials, at_once, monkeypatch):
    monkeypatch.setattr(module, "VALUES_AT_ONCE", at_once)
    random, label, used = np.random.default_rng(0), np.arange(trials) % 2, np.arange(trials // 4, trials)
    residuals = stationary(trials)[0] * np.array([1, 30, 0, 0.1, 1])[:, np.newaxis]
    # One channel follows another, so that a lag's block is not symmetric.
    residuals[:, 4, 1:] += residuals[:, 0, :-1]
    means, weights = random.normal(size=(2, 5, 6)).astype(np.float32), random.uniform(0.2, 1, trials)
    means[:, 2] = 0
    lags = robust_lags((residuals + means[label]).astype(np.float32), means.reshape(2, -1), label, weights, used)
    expected = robust_covariance(residuals[used], weights[used])
    units = np.outer(*[np.sqrt(expected.diagonal())] * 2)
    np.testing.assert_allclose(lags_as_matrix(lags) / units, expected / units, atol=1e-5)
    noise = np.array([0.1, 2])
    damped = damp_under_lags(lags[np.newaxis], means[np.newaxis], noise[np.newaxis])[0]
    np.testing.assert_allclose(damped, damp_under(expected, means, noise), atol=1e-4)
