import csv
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

from ncdcluster import UserError, quartet_tree
from ncdcluster.clustering.cost import whole_weights
from ncdcluster.clustering.distances import AsymmetryWarning
from ncdcluster.clustering.files.matrices import read_matrix
from ncdcluster.clustering.quartet import MAX_EXACT_LEAVES, MAX_LEAVES, Search
from tests.clustering import slow

seeds = st.integers(0, 2**32)
kinds = st.sampled_from([slow.flat, slow.tied])
both_searches = pytest.mark.parametrize("exact", [False, True])


@cache
def every_tree(count):
    return np.array([slow.embedded(slow.leaf_distances(edges)) for edges in slow.all_trees(count)])


def defined_score(distances, tree):
    return slow.score(distances, slow.embedded(tree.path_lengths()))


@both_searches
@given(count=st.integers(4, 7), seed=seeds)
def test_finds_the_best_of_all_trees(exact, count, seed):
    distances = slow.flat(count, seed)
    tree = quartet_tree(distances, seed, exact)
    best = slow.score(distances, every_tree(count)).max()
    assert tree.score == pytest.approx(best, abs=1e-9)
    assert defined_score(distances, tree) == pytest.approx(best, abs=1e-9)


@both_searches
@given(seed=seeds)
def test_finds_the_best_of_all_trees_among_ties(exact, seed):
    distances = slow.tied(7, seed)
    best = slow.score(distances, every_tree(7)).max()
    assert defined_score(distances, quartet_tree(distances, seed, exact)) == pytest.approx(best, abs=1e-12)


@given(kind=kinds, count=st.integers(8, 30), seed=seeds)
def test_score_is_the_sum_over_quartets(kind, count, seed):
    distances = kind(count, seed)
    tree = quartet_tree(distances, seed, effort=0.1)
    assert tree.score == pytest.approx(defined_score(distances, tree), abs=1e-9)


@given(kind=kinds, count=st.integers(8, 15), seed=seeds)
def test_search_and_exact_agree(kind, count, seed):
    distances = kind(count, seed)
    exact = quartet_tree(distances, seed, exact=True)
    assert exact.score == pytest.approx(defined_score(distances, exact), abs=1e-9)
    assert quartet_tree(distances, seed, effort=3).score == exact.score


def test_exact_is_not_misled_by_outlying_objects():
    points = np.random.default_rng(0).standard_cauchy((13, 5))
    distances = squareform(pdist(points))
    assert quartet_tree(distances, exact=True).score == quartet_tree(distances, effort=20).score


@pytest.mark.parametrize(("count", "exact"), [(5, False), (14, True), (20, False), (60, False), (200, False)])
def test_additive_metric_gives_its_tree(count, exact):
    rng = np.random.default_rng(count)
    edges = slow.random_tree(count, rng)
    tree = quartet_tree(slow.leaf_distances(edges, rng.uniform(0.1, 1, len(edges))), exact=exact)
    assert tree.score == 1
    np.testing.assert_array_equal(tree.path_lengths(), slow.leaf_distances(edges) - 1 + np.eye(count))


@both_searches
@pytest.mark.parametrize("kind", [slow.flat, slow.tied])
@pytest.mark.parametrize(("scale", "shift"), [(1, 1000), (1, -5), (1e-200, 0), (1e300, 0), (3.7, 0.2)])
def test_shift_and_scale_change_nothing(exact, kind, scale, shift):
    distances = kind(14)
    plain, moved = (quartet_tree(each, 1, exact) for each in (distances, distances * scale + shift))
    assert moved.newick() == plain.newick()
    assert moved.score == pytest.approx(plain.score, abs=1e-9)


@both_searches
def test_order_of_objects_changes_nothing(exact):
    distances, labels = slow.flat(12), np.array(list("abcdefghijkl"))
    order = np.random.default_rng(0).permutation(12)
    shuffled = quartet_tree(distances[np.ix_(order, order)], exact=exact, labels=labels[order])
    expected = quartet_tree(distances, exact=exact).path_lengths()[np.ix_(order, order)]
    np.testing.assert_array_equal(shuffled.path_lengths(), expected)
    assert shuffled.labels == tuple(labels[order])


@both_searches
def test_every_tree_is_optimal_where_all_cost_the_same(exact):
    radii = np.random.default_rng(0).random(12)
    for distances in (np.zeros((12, 12)), np.full((12, 12), 0.97), radii + radii[:, None]):
        assert quartet_tree(distances, exact=exact).score == 1


@both_searches
def test_duplicate_objects_stay_together(exact):
    copies = np.repeat(np.arange(6), 2)
    paths = quartet_tree(slow.flat(6)[np.ix_(copies, copies)], exact=exact).path_lengths()
    assert [paths[leaf, leaf + 1] for leaf in range(0, 12, 2)] == [1] * 6


@both_searches
def test_ties_do_not_follow_the_input_order(exact):
    counts = Counter(quartet_tree(np.ones((5, 5)), seed, exact).newick() for seed in range(600))
    assert len(counts) == 15
    assert 20 < min(counts.values()) <= max(counts.values()) < 65


def test_a_seed_gives_one_tree_and_more_effort_no_worse():
    distances = slow.flat(50)
    scores = [quartet_tree(distances, 3, effort=effort).score for effort in (1e-9, 0.01, 0.1, 0.4)]
    assert scores == sorted(scores)
    assert scores[0] < scores[-1]
    texts = [quartet_tree(distances, seed, effort=1e-9).newick() for seed in (3, np.int64(3), 2**70)]
    assert texts[0] == texts[1] != texts[2]


@pytest.mark.parametrize("counts", [(4, 20, 40, 100), (101, 200, 1000)])
def test_work_grows_with_the_leaves(counts):
    plans = [Search.plan(np.ones((count, count)), 0, False, 1, None) for count in counts]
    work = [plan.rough_seconds for plan in plans]
    assert work == sorted(set(work))


def test_costs_fit_in_64_bits_at_the_size_limit():
    weights = whole_weights(slow.flat(MAX_LEAVES))
    quartets = MAX_LEAVES * (MAX_LEAVES - 1) * (MAX_LEAVES - 2) * (MAX_LEAVES - 3) // 24
    assert weights.min() == 0
    assert 2**23 < weights.max() < 2**63 // (4 * 2 * quartets)


def test_asymmetric_matrix_is_averaged_and_left_unchanged():
    distances = np.random.default_rng(0).random((9, 9))
    before = distances.copy()
    with pytest.warns(AsymmetryWarning, match="averaged"):
        tree = quartet_tree(distances)
    assert tree.score == quartet_tree((distances + distances.T) / 2 * (1 - np.eye(9))).score
    np.testing.assert_array_equal(distances, before)


@pytest.mark.parametrize(
    ("distances", "options", "message"),
    [
        (np.ones((3, 3)), {}, "at least 4"),
        (np.ones((4, 5)), {}, "square"),
        (np.ones(6), {}, "squareform"),
        ([[0, 1], [1]], {}, "rows of one length"),
        (np.full((4, 4), "1"), {}, "real numbers"),
        (np.diag([0, 0, np.nan, 0]), {}, r"\[2, 2\] is NaN"),
        (np.where(np.eye(4, k=1), np.inf, 1), {}, r"\[0, 1\] is infinite"),
        (np.broadcast_to(1.0, (10**6, 10**6)), {}, "at most 1,000"),
        (np.ones((MAX_EXACT_LEAVES + 1,) * 2), {"exact": True}, "at most 22"),
        (np.ones((4, 4)), {"labels": "abca"}, "'a' is repeated"),
        (np.ones((4, 4)), {"labels": "abc"}, "3 labels for 4"),
        (np.ones((4, 4)), {"labels": "ab d"}, "empty label"),
        (np.ones((4, 4)), {"labels": ["a", "b", "c", "d\ne"]}, "line break"),
        *((np.ones((4, 4)), {"effort": effort}, "effort") for effort in (0, np.nan, np.inf, "2")),
        *((np.ones((4, 4)), {"seed": seed}, "seed") for seed in (-1, 0.5, None)),
    ],
)
def test_refusals(distances, options, message):
    with pytest.raises(UserError, match=message):
        quartet_tree(distances, **options)


@pytest.mark.filterwarnings("ignore::ncdcluster.clustering.distances.AsymmetryWarning")
def test_reaches_every_best_known_score(shared):
    rows = list(csv.DictReader((shared / "reference/scores.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        distances = read_matrix(shared / "reference" / row["matrix"]).distances
        for seed in range(2):
            score = round(quartet_tree(distances, seed).score, 6)
            assert score >= float(row["best_known"]), row
            assert row["proven_optimal"] == "no" or score == float(row["best_known"]), row


@pytest.mark.filterwarnings("ignore::ncdcluster.clustering.distances.AsymmetryWarning")
def test_exact_gives_a_proven_optimum_of_twenty_objects(shared):
    distances = read_matrix(shared / "reference/p300_00.txt").distances
    assert round(quartet_tree(distances, exact=True).score, 6) == 0.819659
