"""Every number and verdict of the classify finding, on groups that are written by hand."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.stats import norm
from sklearn import metrics

from ncdcluster.studies.classify.compute import performance, rates
from ncdcluster.studies.classify.findings import classifications, confusion_of, guessing_margin

CELL = ("classifier", "session", "fold")
# Each fold's (true, predicted) counts. The rates of "rest" are 0.9 and 0.7, and those of "move" 0.8 and 0.48.
GOOD = [[[180, 20], [10, 40]], [[70, 30], [52, 48]]]
GUESS = [[[100, 100], [24, 26]], [[50, 50], [50, 50]]]
THREE = [[[30, 6, 4], [2, 10, 8], [1, 12, 27]], [[35, 5, 0], [0, 14, 6], [3, 8, 29]]]


def group_of(confusions, classes=("rest", "move"), sessions=("all",), p=None, **attrs):
    """``confusions`` has each classifier's folds. Sessions are alike, and the folds' AUCs are 0.6, 0.7 and so on."""
    counts = np.array([[one] * len(sessions) for one in confusions.values()], dtype=float)
    tested, right = counts.sum(axis=-1), counts.diagonal(axis1=-2, axis2=-1)
    shape = counts.shape[:3]
    values = {
        "status": np.ones(shape, dtype=np.int8),
        "accuracy": right.sum(axis=-1) / tested.sum(axis=-1),
        "balanced_accuracy": (right / tested).mean(axis=-1),
        "auc": np.zeros(shape) + 0.6 + 0.1 * np.arange(shape[2]),
        "chance_accuracy": tested.max(axis=-1) / tested.sum(axis=-1),
    }
    if len(classes) == 2:
        for at, name in enumerate(("nontarget", "target")):
            values |= {f"rate_{name}": right[..., at] / tested[..., at], f"test_{name}s": tested[..., at]}
    coords = {"classifier": list(confusions), "session": list(sessions), "electrode": ["Pz", "Cz"]}
    group = xr.Dataset({name: (CELL, one) for name, one in values.items()}, coords)
    if len(classes) > 2:
        group["confusion"] = (*CELL, "true", "predicted"), counts
        group = group.assign_coords(true=list(classes), predicted=list(classes))
    for part, share in {"waveform": 0.1, "power": 0.0, "rhythm": 0.3}.items():
        group[f"jointcode_{part}_share"] = CELL[1:], np.zeros(shape[1:]) + share * (1 + np.arange(shape[2]))
    if p is not None:
        group["p_corrected"] = CELL[:2], np.repeat(np.array(p)[:, np.newaxis], len(sessions), axis=1)
        attrs = {"permutations": 99, "permutation_scheme": "trials"} | attrs
    return group.assign_attrs({"class_names": list(classes), "split": "time", "folds": shape[2]} | attrs)


def finding_of(*arguments, **keys):
    (finding,) = classifications({"classify": group_of(*arguments, **keys)})
    return finding


def even(right, trials=100, folds=2):
    """Folds in which both classes have this many trials right."""
    return [[[right, trials - right], [trials - right, right]]] * folds


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_a_folds_scores_are_those_of_scikit_learn(classes):
    random = np.random.default_rng(classes)
    label = random.choice(classes, 200, p=np.arange(1, classes + 1) / sum(range(classes + 1)))
    scores = random.normal(size=(200, classes)) + np.eye(classes)[label] + 5 * random.normal(size=(200, 1))
    given = scores.argmax(axis=1)
    found = performance(scores if classes > 2 else scores[:, 1] - scores[:, 0], label)
    assert found["accuracy"] == pytest.approx(metrics.accuracy_score(label, given))
    assert found["balanced_accuracy"] == pytest.approx(metrics.balanced_accuracy_score(label, given))
    assert found["chance_accuracy"] == pytest.approx(np.bincount(label).max() / 200)
    wins = [
        np.mean((scores[:, a] - scores[:, b])[label == a, np.newaxis] > (scores[:, a] - scores[:, b])[label == b])
        for a in range(classes)
        for b in range(a)
    ]
    assert found["auc"] == pytest.approx(np.mean(wins))
    confusion = found["confusion"] if classes > 2 else confusion_of(xr.Dataset(found), "ab")
    assert np.array_equal(
        confusion, [[np.sum((label == a) & (given == b)) for b in range(classes)] for a in range(classes)]
    )


def test_a_score_of_zero_is_a_non_target():
    assert performance(np.zeros(4), np.array([0, 0, 0, 1]))["accuracy"] == 0.75


def test_each_electrodes_rates_run_along_the_trials():
    found = rates(np.array([[1, 1, 1, 1], [1, 0, 0, 0]], dtype=bool), np.array([True, True, True, False]))
    assert found["accuracy"].tolist() == [0.75, 0.5] and found["balanced_accuracy"] == pytest.approx([0.5, 2 / 3])


def test_the_answer_names_six_classes_at_most():
    assert "trials of a, b, c, d, e, f and 2 more can" in finding_of({"jointcode": [9 * np.eye(8)]}, "abcdefgh").answer


def test_two_classes_in_words_and_numbers():
    finding = finding_of({"som": GUESS, "codelength": GOOD, "jointcode": even(70)})
    assert finding.answer == (
        "Single trials of move and rest can be classified (all sessions): codelength has a balanced accuracy of 72% "
        "and an AUC of 0.65."
    )
    # Four rates, each of variance 1 / 4n, and twice that for the folds' shared training.
    reach = 0.5 + norm.ppf(0.995) * np.sqrt(2 * (1 / 800 + 1 / 200 + 1 / 400 + 1 / 400)) / 4
    assert list(finding.evidence()) == [
        "Tested on held-out trials, with 2 folds in time order.",
        f"Chance is 50%, and guessing reaches {reach:.0%} (99% range).",
        "Also above guessing: jointcode (70%).",
        "No better than guessing: som (50%).",
        "Of the separation that jointcode finds, it takes 15% from the waveform, 0% from band power and 45% from "
        "rhythms.",
    ]
    (listing,) = finding.listings()
    assert dict(zip(listing.header, listing.rows[1], strict=True)) == {
        "Classifier": "codelength",
        "move": "64.0%",
        "rest": "80.0%",
        "Accuracy": "73.5%",
        "Balanced": "72.0%",
        "AUC": "0.650",
        "Largest class": "65.0%",
        "Guessing": f"{reach:.1%}",
        "Folds": "2",
    }
    assert finding.headline()["AUC of som"] == "0.650" and finding.key_electrodes() == ["Pz", "Cz"]


def test_three_classes_in_words_and_numbers():
    guess = [[[14, 13, 13], [7, 7, 6], [13, 13, 14]]] * 2
    finding = finding_of({"codelength": guess, "jointcode": THREE}, ("face", "house", "car"))
    assert finding.answer.startswith("Single trials of face, house and car can be classified (all sessions): jointcode")
    assert "balanced accuracy of 70%" in finding.answer
    confused, _, chance, others, _, _ = finding.evidence()
    # 14 of 40 houses are taken for cars, and 20 of 80 cars for houses.
    assert confused == "It confuses house and car most: 30% of their trials are taken for the other."
    reach = 1 / 3 + guessing_margin(np.array([[40, 20, 40]] * 2), True)
    assert chance == f"Chance is 33%, and guessing reaches {reach:.0%} (99% range)."
    assert others == "No better than guessing: codelength (35%)."
    scores, confusion = finding.listings()
    assert scores.header[1:4] == ["face", "house", "car"] and scores.rows[1][1:4] == ["81.2%", "60.0%", "70.0%"]
    assert confusion.header == ["True class", "as face", "as house", "as car"] and "jointcode" in confusion.caption
    assert confusion.rows == [["face", "65", "11", "4"], ["house", "2", "24", "14"], ["car", "4", "20", "56"]]
    assert not any(word in str(finding_of({"jointcode": guess}, "abc")) for word in ("confuses", "separation"))
    assert "confuses" not in str(finding_of({"jointcode": [40 * np.eye(3)] * 2}, "abc"))
    pair = [[[20, 20, 0], [20, 20, 0], [0, 0, 40]]] * 2
    assert "confuses a and b most: 50%" in str(finding_of({"jointcode": pair}, "abc"))


@pytest.mark.parametrize("tested", [[[30, 70]], [[20, 20, 20]], [[15, 25, 30], [40, 20, 30]], [[20, 30, 25, 35, 20]]])
def test_the_range_of_guessing_is_that_of_the_most_variable_guess(tested):
    def largest_variance(counts):
        add_to_one = {"type": "eq", "fun": lambda q: q.sum() - 1}
        start = np.full(len(counts), 1 / len(counts))
        return -minimize(lambda q: -(q * (1 - q) / counts).sum(), start, constraints=add_to_one, tol=1e-14).fun

    expected = norm.ppf(0.995) * np.sqrt(sum(map(largest_variance, tested))) / np.size(tested)
    assert guessing_margin(np.array(tested), False) == pytest.approx(expected, rel=2e-4)
    assert guessing_margin(np.array(tested), True) == pytest.approx(expected * np.sqrt(2), rel=2e-4)


def test_guessing_reaches_no_further_than_all_right():
    assert guessing_margin(np.ones((1, 2)), True) == 0.5
    assert guessing_margin(np.ones((1, 4)), True) == 0.75


@pytest.mark.parametrize("classes", [2, 3])
def test_noise_passes_the_range_of_guessing_once_in_200_though_folds_share_training_trials(classes):
    """The nearest class mean, cross-validated on 3,000 recordings of 5 folds with 10 trials a class and 20 features."""
    noise = np.random.default_rng(0).standard_normal((3000, 5, classes * 10, 20), dtype=np.float32)
    sums = noise.reshape(3000, 5, classes, 10, 20).sum(axis=3)
    means = (sums.sum(axis=1, keepdims=True) - sums) / 40
    scores = noise @ means.swapaxes(2, 3) - np.square(means).sum(axis=3)[:, :, np.newaxis] / 2
    excess = (scores.argmax(axis=3) == np.arange(classes).repeat(10)).mean(axis=(1, 2)) - 1 / classes
    shared, apart = (guessing_margin(np.full((5, classes), 10), one) for one in (True, False))
    assert np.mean(excess > shared) <= 0.005 < np.mean(excess > apart)


@pytest.mark.parametrize(("right", "folds", "above"), [(59, 2, False), (60, 2, True), (59, 1, False), (60, 1, True)])
def test_the_verdict_turns_where_guessing_ends(right, folds, above):
    """That is at 59.1%, in two folds that share their training and in one holdout alike."""
    finding = finding_of({"som": even(right, folds=folds)})
    assert finding.answer.startswith("Single trials" if above else "No classifier beats guessing on single trials")


@pytest.mark.parametrize(
    ("right", "p", "permutations", "tested", "above"),
    [
        (52, 0.05, 19, True, True),
        (52, 0.01, 99, True, True),
        (90, 0.06, 99, True, False),
        (90, 1 / 19, 18, False, True),
        (90, np.nan, 99, False, True),
    ],
)
def test_a_permutation_test_that_could_succeed_decides(right, p, permutations, tested, above):
    finding = finding_of({"som": even(right)}, p=[p], permutations=permutations)
    assert finding.answer.startswith("Single trials") == above
    assert (f"The corrected p of som is {p:.3f}, over {permutations} permutations." in finding.evidence()) == tested
    (listing,) = finding.listings()
    assert (listing.header[-1], listing.rows[0][-1]) == ("Corrected p", "–" if np.isnan(p) else f"{p:.3f}")


def test_a_significant_classifier_comes_before_a_more_accurate_one():
    finding = finding_of({"som": even(70), "codelength": even(60)}, p=[0.2, 0.01])
    assert "codelength has a balanced accuracy of 60%" in finding.answer


@pytest.mark.parametrize(
    ("keys", "doubted"),
    [
        ({}, True),
        ({"sessions": ["2"]}, False),
        ({"p": [0.01]}, True),
        ({"p": [0.01], "permutation_scheme": "blocks"}, False),
        ({"p": [np.nan], "permutation_scheme": "blocks"}, True),
    ],
)
def test_the_answer_says_when_drift_could_explain_it(keys, doubted):
    finding = finding_of({"som": GOOD}, confounded=json.dumps(["all"]), **keys)
    assert finding.answer.count("but drift could explain it") == doubted


def test_few_trials_and_random_folds_are_named():
    """The margin is 0.1 at 83 trials a class and fold."""
    assert "under 10 points" in str(finding_of({"som": even(60, 82)}))
    assert f"under {100 * norm.ppf(0.995) / np.sqrt(8 * 5):.0f} points" in str(finding_of({"som": even(3, 5)}))
    assert "Few trials" not in str(finding_of({"som": even(60, 82), "codelength": even(60, 84)}))
    assert "slow drift" in str(finding_of({"som": GOOD}, split="shuffled"))
    assert "slow drift" not in str(finding_of({"som": GOOD}, split="runs"))


@pytest.mark.parametrize(
    ("on_power", "words"),
    [([1, 1, 1], "band power."), ([0, 0, 0], "the waveform."), ([1, 0, 1], "band power in 2 of 3 folds, and else")],
)
def test_the_baselines_features_are_named(on_power, words):
    group = group_of({"lda": even(70, folds=3)}).assign(lda_on_power=(("session", "fold"), [on_power]))
    assert f"The baseline, lda, used {words}" in str(classifications({"classify": group})[0])


def test_each_electrode_has_its_commonest_band_and_its_mean_rates():
    by_electrode = {
        "tmin": [[0.1, 0.2, 0.2], [0.3, 0.3, 0.3]],
        "tmax": [[0.5, 0.6, 0.6], [0.9, 0.9, 0.9]],
        "rate_target": [[0.1, 0.2, 0.6], [0.8] * 3],
        "rate_nontarget": [[0.5] * 3, [0.6] * 3],
        "accuracy": [[0.45] * 3, [0.65] * 3],
        "balanced_accuracy": [[0.3, 0.35, 0.55], [0.7] * 3],
        "empty": [[0, 0, 0.3], [0] * 3],
    }
    variables = {f"band_{name}": (("session", "electrode", "fold"), [one]) for name, one in by_electrode.items()}
    (finding,) = classifications({"classify": group_of({"band": even(70, folds=3)}).assign(variables)})
    _, bands = finding.listings()
    assert bands.header[3:] == ["Folds with this band", "move", "rest", "Accuracy", "Balanced", "Empty band"]
    assert bands.rows == [
        ["Cz", "0.30", "0.90", "3", "80.0%", "60.0%", "65.0%", "70.0%", "0.0%"],
        ["Pz", "0.20", "0.60", "2", "30.0%", "50.0%", "45.0%", "40.0%", "10.0%"],
    ]
    assert "counts as rest" in bands.note


def test_only_finished_folds_count_and_three_sessions_lead():
    group = group_of({"som": GOOD, "codelength": GOOD}, sessions="abcde")
    group["status"].values[:, 0], group["status"].values[0, 1], group["status"].values[1, 1, 1] = 0, 0, 3
    findings = classifications({"classify": group})
    assert [(one.session, one.leads) for one in findings] == [("b", True), ("c", True), ("d", True), ("e", False)]
    assert "(session b): codelength has a balanced accuracy of 85% and an AUC of 0.60" in findings[0].answer
    assert list(findings[0].table.index) == ["codelength"]
