import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster.classify.folds import assign_folds, non_overlapping

TARGET = np.random.default_rng(0).permutation(np.arange(120) < 20)
RUN = np.repeat(["b", "a", "d", "c"], 30)


@pytest.mark.parametrize("target", [TARGET, np.sort(TARGET)])
def test_time_folds_are_consecutive_and_even_in_each_class(target):
    folds = assign_folds("time", target, RUN, 10, 0)
    assert folds[target].tolist() == np.repeat(range(10), 2).tolist()
    assert folds[~target].tolist() == np.repeat(range(10), 10).tolist()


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
