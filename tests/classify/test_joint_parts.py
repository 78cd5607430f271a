"""The joint code's parts and weights, each against a library or brute force."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.stats import halfnorm, multivariate_t, norm
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from ncdcluster.classify import joint_parts, joint_rhythm
from ncdcluster.classify.joint_model import TYPICAL_EFFECT, part_weights
from ncdcluster.classify.joint_parts import FeaturePart, StudentCode, flattening
from ncdcluster.classify.joint_rhythm import RhythmPart

HALVES = [(np.arange(15), np.arange(15, 30)), (np.arange(15, 30), np.arange(15))]


def code_of(values, label):
    return next(StudentCode.each(values, label, np.ones(len(label)), [np.arange(len(label))]))


def test_the_shared_code_is_a_multivariate_t():
    values, label = np.random.default_rng(0).normal(size=(40, 2, 3)), np.arange(40) % 2
    code = code_of(values, label)
    density = multivariate_t(values.mean(axis=0).ravel(), code.root @ code.root.T, df=4).logpdf(values.reshape(40, -1))
    np.testing.assert_allclose(code.project(values).nats, -density - 6 * np.log(joint_parts.STEP))


def test_with_many_trials_projections_are_those_of_the_true_gaussians():
    random, label = np.random.default_rng(0), np.arange(9000) % 3
    mixing, means = np.array([[1, 0], [0.8, 0.6]]), random.normal(size=(3, 2, 4))
    values = mixing @ random.normal(size=(9000, 2, 4)) + means[label]
    centred = means - means.mean(axis=0)
    expected = np.einsum("nes,ef,kfs->nk", values - means.mean(axis=0), np.linalg.inv(mixing @ mixing.T), centred)
    found = code_of(values, label).project(values).values
    assert np.abs(found - expected).mean() < 0.04 * np.abs(expected).mean()


def test_a_loud_trial_gives_weaker_evidence():
    values, label = np.random.default_rng(0).normal(size=(40, 3, 6)), np.arange(40) % 2
    found = code_of(values, label).project(np.array([values[0], 100 * values[0]]))
    quiet, loud = np.abs(found.values[:, 1] * found.trust)
    assert loud < quiet / 10


def test_flattening_scales_down_an_offset_and_nothing_else():
    random = np.random.default_rng(0)
    noise = random.normal(size=(200, 3, 12))
    np.testing.assert_allclose(flattening(noise, np.ones(200)), np.eye(12), atol=1e-9)
    shifted = noise + 30 * random.normal(size=(200, 3, 1))
    variances = np.linalg.eigvalsh(np.cov((shifted @ flattening(shifted, np.ones(200))).reshape(-1, 12).T))
    assert variances[-1] == pytest.approx(3, rel=0.15) and variances[:-1] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("order", [0, 3], ids=["fewer values than trials", "more"])
def test_the_rhythm_part_is_a_ridge_regression_on_each_trials_own_predictor(order):
    signal, label = np.random.default_rng(0).normal(size=(30, 3, 60)), np.arange(30) % 3
    part = RhythmPart(signal, order, label, HALVES)
    rows = np.array([[one[:, at : at + order + 1].T.ravel() for at in range(60 - order)] for one in signal])
    scatters = rows.swapaxes(1, 2) @ rows
    mean = scatters.mean(axis=0)
    root = np.linalg.cholesky(mean + 1e-4 * np.trace(mean) / len(mean) * np.eye(len(mean)))
    values = (root.T @ np.linalg.inv(scatters + 2 * root @ root.T) @ root).reshape(30, -1)
    values -= values.mean(axis=0)
    lengths = np.square(values).sum(axis=1)
    values *= np.minimum(1, 3 * np.median(lengths) / lengths)[:, np.newaxis]
    ridge, wanted = Ridge(0.3 * np.square(values).sum() / 30), 3 * np.eye(3)[label] - 1
    held_out = [ridge.fit(values[rest], wanted[rest]).predict(values[held]) for rest, held in HALVES]
    np.testing.assert_allclose(part.held_out.values, np.concatenate(held_out), atol=1e-8)
    found, expected = part.project(signal).values, ridge.fit(values, wanted).predict(values)
    np.testing.assert_allclose(found - found.mean(axis=0), expected, atol=1e-8)


@pytest.mark.parametrize("kind", ["features", "rhythm"])
def test_a_held_out_trials_label_does_not_reach_its_projection(kind):
    signal, label = np.random.default_rng(0).normal(size=(30, 2, 12)), np.arange(30) % 2

    def held_out(label):
        if kind == "rhythm":
            return RhythmPart(signal, 3, label, HALVES).held_out.values
        return FeaturePart(signal, np.zeros((30, 2), dtype=bool), label, HALVES, waveform=True).held_out.values

    before, after = held_out(label), held_out(np.r_[label[:15], 1 - label[15:]])
    np.testing.assert_allclose(after[:15], before[:15])
    assert not np.allclose(after[15:], before[15:])


def savings_of(scores):
    """(parts, trials) scores for the second class, as each class's saving."""
    return np.stack([-scores / 2, scores / 2], axis=2)


def test_with_many_trials_the_weights_are_a_linear_discriminants():
    random, label = np.random.default_rng(0), (np.arange(20_000) % 4 == 0).astype(int)
    mixing = np.array([[1, 0, 0], [1, 2, 0], [0, 0, 0.1]])
    scores = mixing @ random.normal(size=(3, label.size)) + np.outer([1, 3, 0], label - 0.5)
    weights, separations = part_weights(savings_of(scores), label, odds=1)
    expected = LinearDiscriminantAnalysis(solver="lsqr", priors=[0.5, 0.5]).fit(scores.T, label).coef_[0]
    np.testing.assert_allclose(weights[:2], expected[:2], rtol=0.03)
    assert separations.sum() == pytest.approx(2, rel=0.06) and separations[2] < 0.001


@pytest.mark.parametrize(("effects", "odds"), [((0.5, 0.3), 1), ((-0.2, 0.6), 0.05), ((0.1, -0.4), 0.5)])
def test_with_few_trials_the_weights_are_the_posterior_means(effects, odds):
    label = np.arange(32) % 2
    # Uncorrelated within each class, and with an unbiased variance of 1.
    noise = np.array([np.arange(32) // 2 % 2, np.arange(32) // 4 % 2]) * 2 - 1
    scores = noise * np.sqrt(30 / 32) + np.outer(effects, 2 * label - 1)
    grid, error, expected = np.linspace(0, 5, 50_001), np.sqrt(2 / 32), []
    for effect, against in zip(effects, (0, 1 / odds), strict=True):
        joint = halfnorm.pdf(grid, scale=TYPICAL_EFFECT) * norm.pdf(effect, grid, error)
        total = np.trapezoid(joint, grid) + against * norm.pdf(effect, 0, error)
        expected.append(2 * np.trapezoid(grid * joint, grid) / total)
    np.testing.assert_allclose(part_weights(savings_of(scores), label, odds)[0], expected, rtol=1e-4)


def test_a_huge_artefact_of_low_rank_leaves_the_rhythm_part_finite():
    signal, label = np.random.default_rng(0).normal(size=(30, 3, 60)), np.arange(30) % 2
    part = RhythmPart(signal, 15, label, HALVES)
    usual = np.abs(part.project(signal).values).max()
    for size in 10.0 ** np.arange(3, 31, 3):
        assert np.abs(part.project(signal + size * np.sin(np.arange(60))).values).max() < 10 * usual


def test_short_trials_are_reduced_as_long_ones_are(monkeypatch):
    white = np.random.default_rng(0).normal(size=(30, 3, 100))
    signal = gaussian_filter1d(white, 2).astype(np.float32)
    reduction, by_matrix = joint_rhythm.fit_reduction(signal)
    assert reduction.samples < 70
    monkeypatch.setattr(joint_rhythm, "LARGEST_RESAMPLING_MATRIX", 0)
    np.testing.assert_allclose(by_matrix, joint_rhythm.fit_reduction(signal)[1], atol=1e-3)
