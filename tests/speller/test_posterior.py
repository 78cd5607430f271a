"""The posterior and the rates, against numerical integration, published formulas and Gaussian scores."""

import numpy as np
import pytest
from scipy import stats

from ncdcluster.classify.folds import class_blocks, time_blocks
from ncdcluster.classify.speller import UNDECIDED, Guesses, Separation, log_likelihood_ratios, repetitions_to_reach
from ncdcluster.eeg.speller import COMPETITION_MATRIX
from ncdcluster.objects.trials import Trials
from ncdcluster.studies.speller.compute import bits_per_character, exact_interval, held_out_separation

REPETITION = np.repeat(np.arange(15), 12)
LIT = COMPETITION_MATRIX.lit_by(np.tile(np.arange(1, 13), 15))


@pytest.mark.parametrize("flashes", [12, 31, 180])
def test_the_evidence_is_the_ratio_of_noncentral_to_central_t(flashes):
    scores, size = np.random.default_rng(flashes).normal(size=flashes) + LIT[:flashes, 7], 0.8
    expected = []
    for lit in LIT[:flashes].T:
        t = stats.ttest_ind(scores[lit], scores[~lit]).statistic
        shift = size * np.sqrt(lit.sum() * (~lit).mean())
        expected.append(stats.nct.logpdf(t, flashes - 2, shift) - stats.t.logpdf(t, flashes - 2))
    # SciPy gives NaN far out in the tail.
    known = np.isfinite(expected)
    found = log_likelihood_ratios(50 * scores - 7, LIT[:flashes], np.array([size]))
    assert known.sum() >= 30 and found[known] == pytest.approx(np.array(expected)[known], abs=0.02)


def stopped(size, believed, count=200):
    """Whether each character is right, and whether it reached 0.95."""
    random, rows = np.random.default_rng(0), []
    for meant in random.integers(36, size=count):
        scores = random.normal(size=180) + size * LIT[:, meant]
        guesses = Guesses.of(scores, LIT, REPETITION, 15, Separation(believed, 0.1))
        at = repetitions_to_reach(guesses.confidence, 0.95) - 1
        rows.append((guesses.symbol[at] == meant, guesses.confidence[at] >= 0.95))
    return np.array(rows).T


def test_confident_characters_are_seldom_wrong():
    right, sure = stopped(1.0, 1.0)
    assert sure.mean() > 0.8
    assert right[sure].mean() >= 0.95


def test_a_response_that_vanishes_after_training_is_not_claimed():
    assert stopped(0.0, 1.5)[1].mean() <= 0.05


def test_no_guess_depends_on_a_later_repetition():
    scores = np.random.default_rng(0).normal(size=180)
    changed = np.where(REPETITION < 4, scores, 100 * LIT[:, 3])
    first, second = (Guesses.of(one, LIT, REPETITION, 15, Separation(1, 0.1)).confidence for one in (scores, changed))
    assert np.array_equal(first[:4], second[:4]) and first[4] != second[4]


def test_equal_scores_choose_no_symbol():
    guesses = Guesses.of(np.zeros(180), LIT, REPETITION, 15, Separation(1, 0.1))
    assert set(guesses.symbol) == {UNDECIDED}
    assert guesses.confidence == pytest.approx(1 / 36)


def test_the_separation_is_measured_on_each_folds_own_scale():
    random, target = np.random.default_rng(0), np.arange(6000) % 6 == 0
    folds = [(scale * (random.normal(size=6000) + 1.2 * target) + scale, target) for scale in (1, 100)]
    assert Separation.of(folds).size == pytest.approx(1.2, abs=0.07)


def test_drift_is_no_separation_where_the_classes_are_cut_at_the_same_moments():
    """The score is the time, and the target rate rises."""
    passed, same = np.linspace(0, 1, 900), np.zeros(900)
    label = (np.random.default_rng(0).random(900) < 0.05 + 0.5 * passed).astype(int)
    trials, everything = Trials(label, same, same, 1800 * passed, np.arange(10), 10.0, None), np.ones(900, dtype=bool)
    common, by_class = (
        held_out_separation(lambda train, test: passed[test], trials, everything, cut).size
        for cut in (time_blocks, class_blocks)
    )
    assert common < 0.35 and by_class > 1


def test_wolpaws_bits_are_the_mutual_information_of_a_channel_with_even_errors():
    for accuracy in (0.04, 0.8, 1.0):
        information = np.log2(36) - stats.entropy([accuracy] + [(1 - accuracy) / 35] * 35, base=2)
        assert bits_per_character(np.array(accuracy), 36) == pytest.approx(information)


def test_the_interval_is_scipys_exact_one():
    for right in (0, 3, 10):
        expected = tuple(stats.binomtest(right, 10).proportion_ci())
        assert exact_interval(np.array(right), np.array(10)) == pytest.approx(expected)
