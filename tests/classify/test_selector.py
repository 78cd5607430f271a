"""Choosing electrodes on simulated trials, where the right answer is known."""

import pickle
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from ncdcluster.classify import ElectrodeSelector, LDAClassifier
from ncdcluster.classify.joint_code import JointCode, electrode_features
from ncdcluster.errors import UserError

SAMPLES = 48
BUMP = np.exp(-0.5 * ((np.arange(SAMPLES) - 24) / 5) ** 2)


def planted(heights=None, *, trials=240, electrodes=10, seed=0):
    """Independent smooth noise of variance 1. Every third trial is a target, with a bump at some electrodes."""
    white = np.random.default_rng(seed).standard_normal((trials, electrodes, SAMPLES + 10))
    X, y = lfilter([0.8], [1, -0.6], white)[..., 10:], np.arange(trials) % 3 == 0
    for electrode, height in (heights or {}).items():
        X[y, electrode] += height * BUMP
    return X, y


def with_canceller(electrodes=10, seed=0):
    """Electrode 2 has the response, and 5 only shares its noise. Alone, 7 is better than 5."""
    X, y = planted({2: 3, 7: 0.6}, electrodes=electrodes, seed=seed)
    X[:, [2, 5]] += 3 * planted(electrodes=1, seed=seed + 100)[0]
    return X, y


def add_rhythm(X, y, electrode, height):
    phases = np.random.default_rng(1).random((y.sum(), 1))
    X[y, electrode] += height * np.sin(2 * np.pi * (0.35 * np.arange(SAMPLES) + phases))


def chosen(X, y, size, keep=None):
    return ElectrodeSelector(size, keep=keep).fit(X, y).selected_.tolist()


def features_of(X):
    return np.stack([electrode_features(one) for one in X.swapaxes(0, 1)], axis=1)


def test_features_are_window_means_and_octave_powers():
    cosine = np.cos(np.pi * 15 * (np.arange(SAMPLES) + 0.5) / SAMPLES)
    (features,) = electrode_features([5 + 2 * cosine])
    np.testing.assert_allclose(features[:12], (5 + 2 * cosine).reshape(12, 4).mean(axis=1), rtol=1e-6)
    # The octaves end at coefficients 6, 12, 24 and 48.
    np.testing.assert_allclose(np.exp(features[12:]), [0, 0, np.sum((2 * cosine) ** 2), 0], atol=1e-3)


@pytest.mark.parametrize("samples", [2, 7, 12, 45])
def test_a_trials_features_do_not_depend_on_the_other_trials(samples):
    waveforms = planted(trials=20)[0][:, 0, :samples]
    waveforms[3] = 0.1
    together = electrode_features(waveforms)
    assert np.isfinite(together).all()
    np.testing.assert_array_equal(together, np.vstack([electrode_features([one]) for one in waveforms]))


def test_bits_are_those_of_the_true_gaussians():
    X, y = np.random.default_rng(0).standard_normal((6000, 3, SAMPLES)), np.arange(6000) % 2 == 0
    X[y, 0, 12:36] += 0.3
    code = JointCode(features_of(X), y)
    assert code.bits([0]) == pytest.approx(24 * 0.3**2 / (2 * np.log(2)), rel=0.15)
    assert code.bits([]) == 0 < code.bits([1, 2]) < 0.02


def test_the_choice_is_the_best_of_all_sets_with_the_most_useful_first():
    X, y = with_canceller(electrodes=8)
    code = JointCode(features_of(X), y)
    for size, keep in [(1, []), (2, []), (3, []), (4, []), (3, [0]), (4, [6, 5]), (2, [1, 0]), (8, [3])]:
        members = code.choose(size, keep)
        allowed = [one for one in combinations(range(8), size) if set(keep) <= set(one)]
        assert sorted(members) == list(max(allowed, key=code.bits))
        for at in range(size):
            assert members[at] == max(members[at:], key=lambda one: code.bits([*members[:at], one]))


def test_a_choice_does_not_depend_on_earlier_ones_and_leaves_the_features_alone():
    X, y = planted(electrodes=16)
    features = features_of(X)
    used = JointCode(features, y)
    for size, keep in [(8, []), (3, [4]), (1, []), (3, []), (8, [])]:
        assert used.choose(size, keep) == JointCode(features, y).choose(size, keep)
    np.testing.assert_array_equal(features, features_of(X))


@pytest.mark.parametrize(("electrodes", "seed"), [(10, 0), (10, 1), (64, 2)])
def test_an_electrode_that_only_cancels_noise_is_found(electrodes, seed):
    X, y = with_canceller(electrodes, seed)
    code = JointCode(features_of(X), y)
    assert code.bits([5]) < code.bits([7])
    assert code.choose(2) == [2, 5]


def test_a_neighbour_that_repeats_the_best_electrode_is_passed_over():
    X, y = planted({1: 1.5, 6: 1})
    X[:, 2] = X[:, 1] + 0.05 * planted(seed=1)[0][:, 0]
    first, second = chosen(X, y, 2)
    assert first in (1, 2) and second == 6


def test_with_no_response_held_out_trials_are_at_chance():
    pipeline = make_pipeline(ElectrodeSelector(2), LDAClassifier())
    recordings = [planted(trials=90, seed=seed) for seed in range(12)]
    aucs = [cross_val_score(pipeline, X, y, cv=2, scoring="roc_auc") for X, y in recordings]
    assert np.mean(aucs) == pytest.approx(0.5, abs=0.06)


def test_more_features_than_trials():
    assert sorted(chosen(*planted({11: 2.5, 40: 2.5}, trials=30, electrodes=64), 2)) == [11, 40]


@pytest.mark.parametrize("size", [50, 1e5])
@pytest.mark.parametrize("kind", ["blinks", "blinks after targets", "bursts", "pops"])
def test_artefacts_do_not_change_the_choice(kind, size):
    X, y = with_canceller()
    random = np.random.default_rng(1)
    for trial in random.choice(np.flatnonzero(y) if kind == "blinks after targets" else len(y), 8, replace=False):
        if kind == "bursts":
            X[trial] += size * random.standard_normal(X.shape[1:])
        elif kind == "pops":
            X[trial, random.integers(10), random.integers(SAMPLES) :] += size
        else:
            X[trial] += size * np.outer(np.linspace(1, 0.1, 10), np.roll(BUMP, random.integers(-5, 5)))
    assert chosen(X, y, 2) == [2, 5]


def test_a_change_in_band_power_is_found_alone_and_beside_a_waveform():
    X, y = planted()
    add_rhythm(X, y, 8, 0.7)
    assert chosen(X, y, 1) == [8]
    X[y, 3] += BUMP
    assert sorted(chosen(X, y, 2)) == [3, 8]


def test_units_offsets_and_the_order_of_electrodes_do_not_matter():
    X, y = with_canceller()
    expected, order = chosen(X, y, 5), np.random.default_rng(0).permutation(10)
    assert chosen((X + 20) * np.logspace(-12, 6, 10)[:, np.newaxis], y, 5) == expected
    assert order[chosen(X[:, order].astype(np.float32), ~y, 5)].tolist() == expected
    assert chosen(np.rint(1000 * X).astype(np.int16), y, 2) == expected[:2]


def test_an_average_reference_is_no_obstacle():
    X, y = planted({4: 1.5})
    members = chosen(X - X.mean(axis=1, keepdims=True), y, 10)
    assert members[0] == 4 and sorted(members) == list(range(10))


@pytest.mark.parametrize("trials", [slice(None), slice(0, 120, 3), slice(5, 6)], ids=["always", "in targets", "once"])
def test_a_flat_electrode_comes_last(trials):
    X, y = planted({0: 2, 3: 1})
    X[trials, 0] = 0.1
    assert 0 not in chosen(X, y, 9)
    assert chosen(X, y, 10)[-1] == 0
    assert chosen(X, y, 2, keep=[0]) == [3, 0]


def test_being_flat_in_one_class_saves_no_bits():
    X, y = planted({3: 1})
    X[0:120:3, 0] = 0
    code = JointCode(features_of(X), y)
    assert code.bits([0]) < code.bits([3]) / 5


def test_the_response_still_decides_when_every_electrode_is_sometimes_flat():
    X, y = planted({6: 1.5})
    X[np.arange(10), np.arange(10)] = 0
    assert chosen(X, y, 1) == [6]


def test_a_trial_that_is_flat_everywhere_is_left_out():
    X, y = with_canceller()
    X[:30] = 0
    np.testing.assert_allclose(ElectrodeSelector(4).fit(X, y).bits_, ElectrodeSelector(4).fit(X[30:], y[30:]).bits_)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (-0.37, 4)])
def test_only_one_of_two_bridged_electrodes_is_taken_while_others_remain(gain, offset):
    X, y = planted({1: 4})
    X[:, 4], X[:, 0] = gain * X[:, 1] + offset, 0
    code = JointCode(features_of(X), y)
    assert code.choose(8)[0] == 1 and 4 not in code.choose(8)
    assert code.choose(10)[-2:] == [4, 0]
    assert code.choose(8, keep=[4])[0] == 4 and 1 not in code.choose(8, keep=[4])
    assert code.choose(3, keep=[4, 1])[::2] == [1, 4]
    assert code.bits([0, 1, 4]) == code.bits([4]) == code.bits([1]) > 0


@pytest.mark.parametrize("shape", [(6, 1, 2), (6, 5, 3), (7, 3, 13)])
def test_the_smallest_inputs_work(shape):
    X = np.random.default_rng(0).standard_normal(shape)
    assert sorted(chosen(X, np.arange(len(X)) % 2, shape[1])) == list(range(shape[1]))


def test_it_is_a_scikit_learn_transformer():
    X, y = with_canceller()
    labels, selector = np.where(y, "hit", "miss"), ElectrodeSelector(n_electrodes=3, keep=[9])
    with pytest.raises(NotFittedError):
        selector.transform(X)
    assert clone(selector).get_params() == {"n_electrodes": 3, "keep": [9]}
    np.testing.assert_array_equal(selector.fit_transform(X, labels), X[:, [2, 5, 9]])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(selector)).transform(X[:1, :, :7]), X[:1, [2, 5, 9], :7])
    assert np.flatnonzero(selector.get_support()).tolist() == selector.get_support(indices=True).tolist() == [2, 5, 9]
    assert all(fewer < more for fewer, more in pairwise(selector.bits_))
    together = cross_val_score(make_pipeline(selector, LDAClassifier()), X, labels, scoring="roc_auc")
    assert together.mean() > cross_val_score(LDAClassifier(), X[:, [2]], labels, scoring="roc_auc").mean() + 0.05
    with pytest.raises(UserError, match="the 10 electrodes of training"):
        selector.transform(X[:, :9])


def test_the_names_follow_the_order_of_transform():
    X, y = planted({7: 3, 2: 1.5})
    selector, names = ElectrodeSelector(2).fit(X, y), list("ABCDEFGHIJ")
    assert selector.get_feature_names_out(names).tolist() == ["H", "C"]
    assert make_pipeline(selector).get_feature_names_out().tolist() == ["x7", "x2"]
    np.testing.assert_array_equal(selector.transform(X), X[:, [7, 2]])
    with pytest.raises(UserError, match="must name the 10 electrodes of training, not 3"):
        selector.get_feature_names_out(names[:3])


@pytest.mark.parametrize(
    ("size", "keep", "message"),
    [
        (11, None, "cannot choose 11 electrodes from 10"),
        (0, None, "from 1 up, not 0"),
        (2.5, None, "whole number"),
        (True, None, "whole number"),
        (2, [10], "from 0 to 9, not 10"),
        (2, [-1], "from 0 to 9, not -1"),
        (2, ["Cz"], "indices from 0 to 9, not 'Cz'"),
        (2, [True, False], "indices"),
        (2, 3, "must be a list"),
        (2, [1, 1], "more than once"),
        (2, [1, 2, 3], "more than the 2 to choose"),
    ],
)
def test_bad_settings_are_explained(size, keep, message):
    with pytest.raises(UserError, match=message):
        chosen(*planted(trials=12), size, keep)


def test_bad_data_are_explained():
    X, y = planted(trials=12)
    holed = X.copy()
    holed[4, 7, 1] = np.nan
    for trials, labels, message in [
        (holed, y, "trial 4 holds NaN or infinity at electrode 7"),
        (X[:, 0], y, r"\(trials, electrodes, time\)"),
        (X[..., :1], y, "2 samples or more"),
        (X.astype(complex), y, "real numbers"),
        (0 * X, y, "every electrode is flat"),
        (X * y[:, np.newaxis, np.newaxis], y, "leaving out 8 that are flat"),
        (X, y[1:], "one label for each"),
        (X, np.ones(12), "only one class"),
        (X, np.arange(12) % 3, "3 classes"),
        (X[:6], y[:6], "too few trials"),
    ]:
        with pytest.raises(UserError, match=message):
            chosen(trials, labels, 2)


def test_the_code_checks_its_own_input():
    X, y = planted(trials=12)
    features = features_of(X)
    for given, target, message in [
        (features[..., :12], y, "from electrode_features"),
        (features, y.astype(int), "True or False"),
        (features, np.zeros(12, dtype=bool), "one class has 0"),
        (features * np.nan, y, "NaN"),
    ]:
        with pytest.raises(UserError, match=message):
            JointCode(given, target)
    with pytest.raises(UserError, match="NaN"):
        electrode_features(X[:, 0] * np.nan)
