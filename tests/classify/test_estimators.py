import pickle

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ncdcluster.classify import (
    BandClassifier,
    CodeLengthClassifier,
    ElectrodeSelector,
    JointCodeClassifier,
    LDAClassifier,
    SOMClassifier,
)
from ncdcluster.errors import UserError
from tests.classify.trials import SFREQ, simulated_trials, with_shared_rhythm

MODELS = {
    "jointcode": JointCodeClassifier(),
    "band": BandClassifier(),
    "som": SOMClassifier(),
    "codelength": CodeLengthClassifier(),
    "lda": LDAClassifier(features="auto", sfreq=SFREQ),
}


@pytest.fixture(params=MODELS)
def model(request):
    return clone(MODELS[request.param])


def test_well_above_chance_on_a_signal_and_at_chance_on_shuffled_labels(model):
    trials, target = simulated_trials(wave=12, electrodes=5)
    assert cross_val_score(model, trials, target, cv=3).mean() > 0.85
    random = np.random.default_rng(0)
    shuffled = [cross_val_score(model, trials, random.permutation(target), cv=2).mean() for _ in range(5)]
    assert np.mean(shuffled) == pytest.approx(0.5, abs=0.06)


def test_the_smaller_class_is_not_given_up(model):
    model.fit(*simulated_trials(wave=12, targets=30, others=150, electrodes=5))
    trials, target = simulated_trials(wave=12, electrodes=5, seed=1)
    chosen = model.predict(trials)
    assert chosen[target].mean() > 0.75 and chosen[~target].mean() < 0.25


@pytest.mark.parametrize("name", ["jointcode", "codelength", "lda"])
def test_a_weak_effect_does_not_tip_the_answers_to_the_larger_class(name):
    model = clone(MODELS[name]).fit(*simulated_trials(wave=0.6, targets=80, others=640))
    trials, target = simulated_trials(wave=0.6, targets=300, others=300, seed=1)
    assert model.predict(trials).mean() == pytest.approx(0.5, abs=0.1)
    assert balanced_accuracy_score(target, model.predict(trials)) > 0.6


@pytest.mark.parametrize(("effect", "features"), [({"wave": 1.0}, "waveform"), ({"rhythm": 0.8}, "power")])
def test_codelength_matches_the_lda_that_suits_the_effect(effect, features):
    training = simulated_trials(**effect, targets=150, others=150)
    trials, target = simulated_trials(**effect, targets=500, others=500, seed=1)
    lda = LDAClassifier(features="auto", sfreq=SFREQ).fit(*training)
    baseline = roc_auc_score(target, lda.decision_function(trials))
    assert lda.features_ == features and 0.75 < baseline < 0.99
    ours = roc_auc_score(target, CodeLengthClassifier().fit(*training).decision_function(trials))
    assert ours > baseline - 0.03


def test_codelength_finds_a_rhythm_that_many_electrodes_share():
    size = {"targets": 120, "others": 120, "electrodes": 16, "samples": 256}
    training, (trials, target) = (with_shared_rhythm(*simulated_trials(**size, seed=seed), seed) for seed in (0, 1))
    ours, baseline = (
        roc_auc_score(target, model.fit(*training).decision_function(trials))
        for model in (CodeLengthClassifier(), LDAClassifier(features="power", sfreq=SFREQ))
    )
    assert baseline > 0.75 and ours > baseline - 0.03


def test_a_test_trial_teaches_nothing(model):
    model.fit(*simulated_trials(wave=3))
    trials, _ = simulated_trials(wave=3, targets=4, others=4, seed=1)
    before, together = pickle.dumps(model), model.decision_function(trials)
    alone = [model.decision_function([one])[0] for one in trials]
    beside_loud_ones = model.decision_function(np.concatenate([trials, *[50 * trials] * 3]))[: len(trials)]
    assert np.allclose(together, alone) and np.allclose(together, beside_loud_ones)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("labels", [("rest", "tap"), (-1, 1), (2, 7), (0.5, 1.5)])
def test_any_two_labels(model, labels):
    trials, target = simulated_trials(wave=5, targets=10, others=10)
    expected = clone(model).fit(trials, target).predict(trials)
    model.fit(trials.tolist(), [labels[one] for one in target.tolist()])
    assert model.classes_.tolist() == list(labels)
    assert model.predict(trials).tolist() == [labels[one] for one in expected.tolist()]


def test_the_unit_does_not_matter(model):
    trials, target = simulated_trials(wave=3, targets=20, others=20)
    tested = simulated_trials(wave=3, targets=10, others=10, seed=1)[0]
    volts = clone(model).fit(trials * 2**-20, target).decision_function(tested * 2**-20)
    assert np.allclose(volts, model.fit(trials, target).decision_function(tested))


def test_in_a_pipeline_and_through_pickle(model):
    trials, target = simulated_trials(wave=12, targets=30, others=30)
    pipeline = make_pipeline(FunctionTransformer(np.negative), model)
    assert is_classifier(pipeline)
    assert cross_val_score(pipeline, trials, target, cv=2, scoring="roc_auc").mean() > 0.8
    scores = pipeline.fit(trials, target).decision_function(trials)
    assert np.array_equal(pickle.loads(pickle.dumps(pipeline)).decision_function(trials), scores)


def test_probabilities_follow_the_scores(model):
    trials, target = simulated_trials(wave=2, targets=20, others=20)
    model.fit(trials, target)
    tested = simulated_trials(wave=2, targets=10, others=10, seed=1)[0]
    found = model.predict_proba(tested)
    assert model.n_features_in_ == 3 and found.min() >= 0 and found.sum(axis=1) == pytest.approx(1)
    assert found.argmax(axis=1).tolist() == model.predict(tested).tolist()
    assert np.diff(found[np.argsort(model.decision_function(tested)), 1]).min() >= -1e-15


def three_classes(seed, counts=(12, 12, 12)):
    """Class k has a steep wave at electrode k."""
    label = np.random.default_rng(seed).permutation(np.repeat(range(3), counts))
    wave = 12 * np.exp(-0.5 * ((np.arange(64) - 32) / 8) ** 2)
    noise = simulated_trials(targets=0, others=label.size, seed=seed)[0]
    return noise + np.eye(3)[label][..., np.newaxis] * wave, label


def test_lda_on_three_classes_is_scikit_learns_without_the_priors():
    trials, label = three_classes(0, counts=(10, 20, 40))
    model = LDAClassifier(features="auto", sfreq=SFREQ).fit(trials, label)
    means = trials.reshape(70, 3, 16, 4).mean(axis=3).reshape(70, -1)
    scores = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(means, label).decision_function(means)
    np.testing.assert_allclose(model.decision_function(trials), scores - np.log([1 / 7, 2 / 7, 4 / 7]), atol=1e-8)
    assert model.predict_proba(trials).argmax(axis=1).tolist() == label.tolist()


@pytest.mark.parametrize("name", ["band", "som", "codelength", "selector"])
def test_the_advice_for_three_classes_works(name):
    estimator = ElectrodeSelector(2) if name == "selector" else clone(MODELS[name])
    with pytest.raises(UserError, match=r"3 classes.*OneVsRestClassifier"):
        estimator.fit(*three_classes(0))
    wrapped = OneVsRestClassifier(make_pipeline(estimator, JointCodeClassifier()) if name == "selector" else estimator)
    assert wrapped.fit(*three_classes(0)).score(*three_classes(1)) > 0.7


def test_a_grid_search_sets_parameters():
    search = GridSearchCV(LDAClassifier(sfreq=SFREQ), {"features": ["waveform", "power"]}, cv=3)
    assert search.fit(*simulated_trials(rhythm=2)).best_params_ == {"features": "power"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["fewest trials", "average reference", "no noise", "integers"])
def test_awkward_trials_give_finite_scores(model, kind):
    trials, target = simulated_trials(wave=5, targets=3, others=3 if kind == "fewest trials" else 20)
    awkward = {
        "fewest trials": trials,
        "average reference": trials - trials.mean(axis=1, keepdims=True),
        "no noise": trials[target.astype(int)],
        "integers": (1000 * trials).astype(np.int16),
    }[kind]
    assert np.isfinite(model.fit(awkward, target).decision_function(awkward)).all()


def test_bad_input_is_refused_in_words(model):
    trials, target = simulated_trials(targets=10, others=10)
    flat, broken = trials.copy(), trials.copy()
    flat[4, 2], broken[5, 1, 9] = 0.1, np.nan
    with pytest.raises(NotFittedError):
        model.predict(trials)
    for X, y, message in [
        (trials, np.ones(20), "only one class"),
        (trials, np.arange(20) < 2, "too few trials.*True has 2"),
        (trials, target[1:], "one label for each of the 20"),
        (trials, np.where(target, 1, np.nan), "y holds NaN"),
        (trials[:, 0], target, r"X\[:, np.newaxis\]"),
        (trials.astype(str), target, "real numbers"),
        *([] if isinstance(model, JointCodeClassifier) else [(flat, target, "trial 4 is flat at electrode 2")]),
        (broken, target, "trial 5 holds NaN or infinity at electrode 1"),
    ]:
        with pytest.raises(UserError, match=message):
            model.fit(X, y)
    with pytest.raises(UserError, match=r"training had \(3, 64\)"):
        model.fit(trials, target).predict(trials[:, :2])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (BandClassifier(), "too short for a polynomial of degree 15"),
        (SOMClassifier(degree=4), "too short for a polynomial of degree 4"),
        (LDAClassifier(features="power"), "needs sfreq"),
        (LDAClassifier(features="powers"), "Did you mean 'power'"),
        (LDAClassifier(features="power", sfreq=SFREQ), "no frequency from 8 to 30 Hz"),
    ],
)
def test_settings_that_do_not_fit_the_trials(model, message):
    with pytest.raises(UserError, match=message):
        model.fit(*simulated_trials(samples=4))
