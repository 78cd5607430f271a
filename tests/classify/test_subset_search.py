"""The search's block updates against solving every set from scratch."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster.classify.subset_search import GaussianClasses, SubsetSearch

ELECTRODES = 8
seeds = st.integers(0, 10_000)


def random_search(seed):
    random, parts = np.random.default_rng(seed), []
    for width in (3, 1):
        mixing = random.standard_normal((ELECTRODES * width, 4 * width))
        covariance = mixing @ mixing.T + 0.5 * np.eye(len(mixing))
        parts.append(GaussianClasses(random.standard_normal((ELECTRODES, width)), covariance))
    return SubsetSearch(parts)


def slow_separation(search, members):
    total = 0
    for part in search.parts:
        used = np.repeat(np.isin(np.arange(ELECTRODES), members), part.width)
        difference = part.difference.ravel()[used]
        total += difference @ np.linalg.inv(part.covariance[used][:, used]) @ difference
    return total


@given(seeds, st.permutations(range(ELECTRODES)), st.integers(1, ELECTRODES - 1))
def test_every_exchange_is_priced_right(seed, order, size):
    search, members, others = random_search(seed), order[:size], order[size:]
    before = slow_separation(search, members)
    after = [[slow_separation(search, list({*members, new} - {old})) for new in others] for old in members]
    assert search.separation(members) == pytest.approx(before)
    gains = sum(part.exchange_gains(members, others) for part in search.parts)
    np.testing.assert_allclose(before + gains, after)


@given(seeds, st.permutations(range(ELECTRODES)), st.integers(0, 2))
def test_both_greedy_searches_equal_the_obvious_ones(seed, order, kept):
    search, fixed, free = random_search(seed), order[:kept], order[kept:-1]
    added, left = [], set(free)
    for _ in range(3):
        added.append(max(set(free) - set(added), key=lambda one: slow_separation(search, [*fixed, *added, one])))
    while len(left) > 3:
        left.remove(max(left, key=lambda one: slow_separation(search, [*fixed, *(left - {one})])))
    assert search.forward(3, free, fixed) == added
    assert set(search.backward(3, free, fixed)) == left


def test_it_nearly_always_finds_the_best_set_which_neither_greedy_search_does():
    free, found = list(range(ELECTRODES)), []
    for seed in range(60):
        search, size = random_search(seed), 2 + seed % 3
        best = max(combinations(free, size), key=lambda members: slow_separation(search, members))
        found.append([set(way(size, free, [])) == set(best) for way in (search.best, search.forward, search.backward)])
    together, forward, backward = np.mean(found, axis=0)
    assert together >= 0.9 and max(forward, backward) < 0.8
