from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ks_2samp
from sklearn.metrics import roc_auc_score

from ncdcluster import UserError
from ncdcluster.classify.folds import (
    CUTS_BY_CLASS,
    Folds,
    assign_folds,
    class_blocks,
    common_blocks,
    non_overlapping,
    unevenly_spread,
)
from ncdcluster.objects.trials import Trials

TARGET = np.random.default_rng(0).permutation(np.arange(120) < 20)
RUN = np.repeat(["b", "a", "d", "c"], 30)


RISING = np.random.default_rng(0).random(600) < np.linspace(0.1, 0.45, 600)


def trials_of(label, seconds_apart=2.0):
    """One run of trials that last a second."""
    label = np.asarray(label, dtype=int)
    same, names = np.full(label.size, "1"), tuple("abcd"[: label.max() + 1])
    return Trials(label, same, same, seconds_apart * np.arange(label.size), np.arange(10) / 10, 10.0, None, None, names)


def fold_numbers(folds, trials):
    return np.argmax([folds.members(trials, fold)[1] for fold in range(folds.count)], axis=0)


def fewest(label, fold_of, folds):
    return min(np.sum((label == one) & (fold_of == fold)) for one in set(label) for fold in range(folds))


def test_time_folds_are_stretches_that_share_the_rarer_class_equally():
    fold_of = fold_numbers(Folds("time", 5, 0), trials_of(RISING))
    assert (np.diff(fold_of) >= 0).all() and np.ptp(np.bincount(fold_of[RISING])) <= 1


def test_the_time_of_a_trial_tells_its_class_only_in_folds_that_cut_each_class_by_itself():
    def auc_of_the_clock(cuts):
        fold_of = fold_numbers(Folds("time", 5, 0, cuts), trials_of(RISING))
        return np.mean([roc_auc_score(RISING[fold_of == one], np.flatnonzero(fold_of == one)) for one in range(5)])

    assert auc_of_the_clock("common") < 0.57 and auc_of_the_clock(CUTS_BY_CLASS) > 0.85


@settings(max_examples=150, deadline=None)
@given(st.lists(st.integers(0, 2), min_size=4, max_size=16), st.integers(2, 3))
def test_common_cuts_are_found_whenever_any_exist_and_are_at_least_half_as_full_as_the_best(labels, folds):
    label, trials = np.array(labels), np.arange(len(labels))
    every_way = (np.searchsorted(cuts, trials, side="right") for cuts in combinations(trials[1:], folds - 1))
    best, found = max(fewest(label, one, folds) for one in every_way), common_blocks(label, folds)
    assert (found is None) == (best == 0)
    if best:
        assert (np.diff(found) >= 0).all() and fewest(label, found, folds) >= best / 2
        assert np.array_equal(found, common_blocks(2 - label, folds))


def test_a_class_that_is_missing_from_the_last_third_is_still_in_every_fold():
    label = np.r_[np.tile([0, 1, 0, 2], 12), np.tile([1, 2], 10)]
    fold_of = fold_numbers(folds := Folds("time", 5, 0), trials_of(label))
    assert (np.diff(fold_of) >= 0).all() and fewest(label, fold_of, 5) == 2
    assert not folds.caution(trials_of(label))


def test_a_spellers_folds_are_the_same_under_both_cuts():
    label = np.random.default_rng(0).permuted(np.tile(np.arange(12) < 2, (30, 1)), axis=1).ravel()
    assert np.array_equal(common_blocks(label, 5), class_blocks(label, 5))
    assert not Folds("time", 5, 0, CUTS_BY_CLASS).caution(trials_of(label))


@pytest.mark.parametrize(("blocks", "fix"), [(2, "classes take turns"), (4, "Set folds = 3.")])
def test_too_few_blocks_are_cut_by_class_with_a_caution(blocks, fix):
    label, folds = np.repeat(np.arange(blocks) % 2, 30), Folds("time", 5, 0)
    folds.check(trials_of(label), "ab")
    assert np.array_equal(fold_numbers(folds, trials_of(label)), class_blocks(label, 5))
    assert "each class is cut by itself" in folds.caution(trials_of(label)) and fix in folds.caution(trials_of(label))


def test_enough_blocks_are_cut_at_common_moments():
    trials = trials_of(np.repeat(np.arange(10) % 2, 8))
    assert (np.diff(fold_numbers(Folds("time", 5, 0), trials)) >= 0).all() and not Folds("time", 5, 0).caution(trials)


def test_common_cuts_that_leave_nothing_to_train_on_give_way():
    label = np.r_[[1] * 30, [0] * 30, 1, 0]
    assert common_blocks(label, 2) is not None
    Folds("time", 2, 0).check(trials_of(label), "ab")
    assert np.array_equal(fold_numbers(Folds("time", 2, 0), trials_of(label)), class_blocks(label, 2))


def test_a_store_with_time_folds_keeps_its_cuts():
    def folds(stored):
        return Folds.continuing(stored, "classify", "time", 5, 0)

    old = folds({"classify.split": "time"})
    assert folds({}).cuts == folds({"montage.split": "time"}).cuts == "common" != old.cuts
    for one in (old, folds({})):
        assert folds({f"classify.{key}": value for key, value in one.attrs.items()}) == one
    assert np.array_equal(fold_numbers(old, trials_of(RISING)), class_blocks(RISING, 5))
    assert "new result store" in old.caution(trials_of(RISING)) and not folds({}).caution(trials_of(RISING))
    assert 'split = "time"' in Folds("holdout", 1, 0).caution(trials_of(RISING))


def test_an_uneven_spread_is_that_of_kolmogorov_and_smirnovs_test():
    labels = np.random.default_rng(0).random((40, 300)) < np.linspace(0.2, 0.4, 300)
    p = np.array([ks_2samp(np.flatnonzero(one), np.flatnonzero(~one), method="asymp").pvalue for one in labels])
    found = np.array([unevenly_spread(one, 10) for one in labels])
    assert 5 < found.sum() < 35 and found[p < 0.035].all() and not found[p > 0.06].any()


def test_a_session_that_lacks_one_of_three_classes_is_refused():
    with pytest.raises(UserError, match=r"no b trial.*classes"):
        Folds("time", 2, 0).check(trials_of([0, 2] * 10), "abc")


def test_run_folds_keep_runs_whole():
    assert assign_folds("runs", TARGET, RUN, 3, 0).tolist() == np.repeat([0, 0, 1, 2], 30).tolist()


def test_the_holdout_is_the_last_quarter_of_each_class():
    tested = assign_folds("holdout", TARGET, RUN, 1, 0) == 0
    assert tested[TARGET].tolist() == [False] * 15 + [True] * 5
    assert tested[~TARGET].tolist() == [False] * 75 + [True] * 25


def test_shuffled_folds_follow_the_seed():
    first, again, other = (assign_folds("shuffled", TARGET, RUN, 10, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert np.bincount(first[TARGET]).tolist() == [2] * 10


@given(st.lists(st.tuples(st.booleans(), st.sampled_from("ab"), st.integers(0, 30)), min_size=1), st.integers(1, 12))
def test_exactly_the_trials_that_share_a_sample_are_kept_from_training(trials, samples):
    test, run, start = map(np.array, zip(*trials, strict=True))
    covered = [{(name, 2 * first + at) for at in range(samples)} for _, name, first in trials]
    tested = set().union(*(one for one, is_test in zip(covered, test, strict=True) if is_test))
    assert non_overlapping(test, run, 2 * start / 250 * 250, samples).tolist() == [not one & tested for one in covered]


def test_epochs_that_are_only_numbered_do_not_count_as_overlapping():
    test = np.arange(20) < 5
    assert np.array_equal(non_overlapping(test, np.zeros(20), np.arange(20.0), 100), ~test)


def test_a_trial_without_an_onset_may_overlap_any_of_its_run():
    run, start = np.array(list("aaabb")), np.array([0, 500, np.nan, 0, np.nan])
    assert non_overlapping(np.arange(5) == 0, run, start, 100).tolist() == [False, True, False, True, True]
    assert non_overlapping(np.arange(5) == 2, run, start, 100).tolist() == [False, False, False, True, True]
