"""JointCodeClassifier and the montage that is chosen for it, on simulated trials where the answer is known."""

import tracemalloc

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from ncdcluster.classify import JointCodeClassifier, joint_model
from ncdcluster.classify.joint_choice import MontageCode
from ncdcluster.classify.joint_code import JointCode
from ncdcluster.classify.joint_model import JointModel, TrialStatistics
from ncdcluster.compression import covariance, predictive
from ncdcluster.errors import UserError
from tests.classify.trials import SFREQ, simulated_trials

pytestmark = pytest.mark.filterwarnings("error")


def planted(kind, seed, trials=80, electrodes=6, samples=128):
    """White noise, in which the second class differs at electrodes 1 and 4 in one way only."""
    random, label = np.random.default_rng(seed), np.arange(trials) % 2
    X, time = random.normal(size=(trials, electrodes, samples)), np.arange(samples)
    sign = (2 * label - 1)[:, np.newaxis]
    if kind == "waveform":
        X[:, 1, 32:64] += 0.3 * sign
    elif kind == "brief waveform":
        X[:, 1, 32:64] += 0.4 * sign * np.where(time[:32] // 4 % 2, 1, -1)
    elif kind == "pattern":
        source = 0.6 * random.normal(size=(trials, samples))
        X[:, 1] += source
        X[:, 4] += sign * source
    elif kind == "frequency":
        X[:, 4] += np.sin(2 * np.pi * ((0.18 + 0.015 * sign) * time + random.random((trials, 1))))
    return X, label


def auc_of(model, X, label):
    return roc_auc_score(label, model.decision_function(X))


@pytest.mark.parametrize(
    ("kind", "part", "orders"),
    [
        ("waveform", "waveform", (0, 3, 15)),
        ("brief waveform", "waveform", (0, 3, 15)),
        ("pattern", "rhythm", (0,)),
        ("frequency", "rhythm", (15,)),
    ],
)
def test_the_training_trials_decide_which_part_counts_and_the_order(kind, part, orders):
    model = JointCodeClassifier().fit(*planted(kind, 0))
    assert auc_of(model, *planted(kind, 1)) > 0.9
    assert model.part_shares_[part] > 0.8 and sum(model.part_shares_.values()) == pytest.approx(1)
    assert model.order_ in orders


@pytest.mark.slow
def test_the_other_parts_cost_an_evoked_response_little():
    tested, losses = simulated_trials(wave=0.8, targets=300, others=300, samples=40, seed=99), []
    for seed in range(6):
        model = JointCodeClassifier().fit(*simulated_trials(wave=0.8, targets=30, others=150, samples=40, seed=seed))
        whole = auc_of(model, *tested)
        model._model._weights[1:] = 0
        losses.append(auc_of(model, *tested) - whole)
    assert whole > 0.65 and np.mean(losses) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("effect", [{"wave": 1.0}, {"rhythm": 0.6}])
def test_probabilities_are_calibrated_with_unequal_classes(effect):
    model = JointCodeClassifier().fit(*simulated_trials(**effect, targets=200, others=800))
    X, target = simulated_trials(**effect, targets=1000, others=1000, seed=1)
    first, second = model.predict_proba(X).T
    refitted = LogisticRegression(C=1e6).fit(np.log(second / first)[:, np.newaxis], target)
    assert refitted.coef_.item() == pytest.approx(1, abs=0.25) and abs(refitted.intercept_.item()) < 0.25


def test_on_noise_it_is_unsure():
    model = JointCodeClassifier().fit(*simulated_trials(targets=100, others=100))
    assert np.abs(model.predict_proba(simulated_trials(seed=1)[0]) - 0.5).mean() < 0.06


@pytest.mark.parametrize("names", [["rest", "left"], ["rest", "left", "right", "feet"]])
def test_bits_scores_probabilities_and_labels_agree(names):
    random, index = np.random.default_rng(0), np.arange(120) % len(names)
    X, y = random.normal(size=(120, 4, 24)) + 1.5 * np.eye(4)[index][..., np.newaxis], np.array(names)[index]
    model = JointCodeClassifier().fit(X[:80], y[:80])
    bits, scores = model.code_lengths(X[80:]), model.decision_function(X[80:])
    assert bits.min() > 0 and model.classes_.tolist() == sorted(names)
    assert model.classes_[bits.argmin(axis=1)].tolist() == model.predict(X[80:]).tolist() == y[80:].tolist()
    np.testing.assert_allclose(model.predict_proba(X[80:]), softmax(-bits * np.log(2), axis=1), atol=1e-12)
    saved = bits[:, 0] - bits[:, 1] if len(names) == 2 else bits.mean(axis=1, keepdims=True) - bits
    np.testing.assert_allclose(scores, saved)


def test_a_subset_of_the_statistics_gives_the_estimators_scores_even_if_the_signal_is_read_again(monkeypatch):
    (X, label), train = planted("pattern", 0), np.arange(80) < 60
    expected = JointCodeClassifier().fit(X[train][:, [4, 1]], label[train]).decision_function(X[~train][:, [4, 1]])
    monkeypatch.setattr(joint_model, "KEPT_BYTES", 0)
    monkeypatch.setattr(covariance, "VALUES_AT_ONCE", 400)
    statistics = TrialStatistics.of(X)
    # Neither the test trials' labels nor the other electrodes may matter.
    model = JointModel(statistics.training(np.where(train, label, 0), train, [4, 1]))
    np.testing.assert_allclose(model.scores(statistics, ~train), expected, rtol=1e-5)


@pytest.mark.slow
def test_a_large_signal_is_never_in_memory_whole(monkeypatch):
    trials, electrodes, samples = 3000, 8, 192
    monkeypatch.setattr(joint_model, "KEPT_BYTES", 0)
    monkeypatch.setattr(joint_model, "SAMPLED_TRIALS", 100)
    monkeypatch.setattr(joint_model, "ORDERS", (0,))
    for module in (covariance, predictive):
        monkeypatch.setattr(module, "VALUES_AT_ONCE", 20_000)

    def read(electrode):
        return np.random.default_rng(electrode).standard_normal((trials, samples), dtype=np.float32)

    statistics = TrialStatistics(read, electrodes)
    tracemalloc.start()
    JointModel(statistics.training(np.arange(trials) % 2)).scores(statistics, np.arange(trials) < 200)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.7 * 4 * trials * electrodes * samples


def changed(X, where, values):
    X = X.copy()
    X[where] = values
    return X


def with_hum(X):
    phases = np.random.default_rng(len(X)).random((len(X), 1, 1))
    return X + np.linspace(5, 10, 6)[:, np.newaxis] * np.sin(2 * np.pi * (50 / SFREQ * np.arange(128) + phases))


AWKWARD = {
    "average reference": lambda X: X - X.mean(axis=1, keepdims=True),
    "sometimes flat": lambda X: changed(X, np.s_[::7, 0], 0),
    "a few flat trials": lambda X: changed(X, np.s_[::27], 0),
    "artefacts": lambda X: changed(X, np.s_[::27], 1000 * X[::27]),
    "offsets": lambda X: X + 1000 * np.random.default_rng(len(X)).normal(size=(len(X), 6, 1)),
    "mains hum": with_hum,
    "units": lambda X: (X * np.logspace(-7, -3, 6)[:, np.newaxis]).astype(np.float32),
}


@pytest.mark.parametrize("change", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.parametrize("kind", ["waveform", "pattern"])
def test_awkward_recordings_are_still_classified(kind, change):
    (X, label), (tested, truth) = planted(kind, 0), planted(kind, 1, trials=100)
    assert auc_of(JointCodeClassifier().fit(change(X), label), change(tested), truth) > 0.85


def test_a_very_narrow_band():
    band = butter(4, (20, 21.5), "band", fs=SFREQ, output="sos")
    (X, label), (tested, truth) = (planted("frequency", seed, samples=256) for seed in (0, 1))
    assert auc_of(JointCodeClassifier().fit(sosfiltfilt(band, X), label), sosfiltfilt(band, tested), truth) > 0.9


def test_more_electrodes_than_samples_and_than_trials():
    def trials(seed):
        X, label = np.random.default_rng(seed).normal(size=(24, 30, 8)), np.arange(24) % 2
        return X + 0.6 * label[:, np.newaxis, np.newaxis], label

    assert auc_of(JointCodeClassifier().fit(*trials(0)), *trials(1)) > 0.95


def test_flat_and_bridged_electrodes_change_nothing():
    X, label = planted("waveform", 0, electrodes=3)
    wider = np.concatenate([np.full_like(X[:, :1], 7), X, 1 - 2 * X[:, 1:2]], axis=1)
    model = JointCodeClassifier().fit(wider, label)
    assert model.electrodes_.tolist() == [1, 2, 3] and model.n_features_in_ == 5
    np.testing.assert_allclose(model.code_lengths(wider), JointCodeClassifier().fit(X, label).code_lengths(X))
    assert model.predict_proba(np.zeros((1, 5, 128))).tolist() == [[0.5, 0.5]]


def test_a_class_of_three_trials_is_learnt():
    label = np.array([0, 1] * 20 + [2] * 3 + [2, 1, 0])
    X = np.random.default_rng(0).normal(size=(46, 3, 24)) + 3 * np.eye(3)[label][..., np.newaxis]
    assert JointCodeClassifier().fit(X[:-3], label[:-3]).predict(X[-3:]).tolist() == [2, 1, 0]


def test_what_cannot_be_learnt_from_is_refused_in_words():
    X, label = planted("waveform", 0, trials=12)
    for given, y, message in [
        (0 * X, label, "every electrode is flat"),
        (X * label[:, np.newaxis, np.newaxis], label, "one class has 0, after leaving out 6"),
        (X * 1e60, label, "values above 1e38"),
        (X[..., :1], label, "2 samples or more"),
        (X, [None, "left"] * 6, "cannot be sorted"),
    ]:
        with pytest.raises(UserError, match=message):
            JointCodeClassifier().fit(given, y)
    with pytest.raises(UserError, match="trial 2 holds NaN or infinity at electrode 3"):
        JointCodeClassifier().fit(X, label).predict(changed(X, (2, 3, 0), np.inf))


def test_a_set_of_flat_electrodes_scores_zero():
    X, label = planted("waveform", 0, trials=12)
    statistics = TrialStatistics.of(changed(X, np.s_[:, 2], 0))
    assert JointModel(statistics.training(label, None, [2])).scores(statistics).tolist() == [0] * 12


@pytest.mark.parametrize(("kind", "best"), [("waveform", [1]), ("pattern", [1, 4]), ("frequency", [4])])
def test_the_montage_is_chosen_on_what_the_classifier_uses(kind, best):
    X, label = planted(kind, 0, electrodes=8)
    X[:, 0] = 0
    code = MontageCode(TrialStatistics.of(X), label)
    assert sorted(code.choose(len(best))) == best and code.choose(8)[-1] == 0
    assert set(code.choose(len(best) + 1, keep=[7])) == {7, *best}
    growth = code.growth(2)
    growth.separation_with_each()
    growth.add(best[0])
    expected = [code.bits({best[0], other}) * 2 * np.log(2) for other in range(8)]
    np.testing.assert_allclose(growth.separation_with_each(), expected)


def test_the_selectors_own_code_does_not_see_a_pattern():
    X, label = planted("pattern", 0, electrodes=8)
    statistics = TrialStatistics.of(X)
    assert MontageCode(statistics, label).bits([1, 4]) > 10 * JointCode(statistics.features, label == 1).bits([1, 4])


def test_the_montages_separation_is_that_of_the_true_gaussians():
    X, label = planted("waveform", 0, trials=1200, electrodes=3, samples=96)
    # Four whole windows differ by 0.6. A trial that is held out of the choice has no say.
    X[:200] *= 100
    code = MontageCode(TrialStatistics.of(X), label, np.arange(1200) >= 200)
    assert code.bits([1]) * 2 * np.log(2) == pytest.approx(32 * 0.6**2, rel=0.2)
    assert code.bits([0, 2]) < 0.02 * code.bits([1])
