"""The search for large trees. Its parts work at any size, so they meet brute force on small matrices."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

from ncdcluster import Tree, quartet_tree
from ncdcluster.clustering import cost, fusion
from ncdcluster.clustering.batches import BatchTree, rounded_weights
from ncdcluster.clustering.quartet import MAX_LEAVES, symmetric_tree
from ncdcluster.clustering.search import search_tree
from tests.clustering import slow

seeds = st.integers(0, 2**32)
kinds = st.sampled_from([slow.flat, slow.tied])
few = settings(max_examples=15)


def points(count, seed=0):
    return squareform(pdist(np.random.default_rng(seed).normal(size=(count, 20))))


def random_tree(distances, seed):
    weights = rounded_weights(cost.centred_weights(cost.whole_weights(distances))[0])
    tree = BatchTree(weights, np.random.PCG64(seed))
    tree.kick(np.arange(len(weights)))
    return weights, tree


def summed_cost(weights, paths):
    costs = slow.topology_costs(weights)
    return costs[np.arange(len(costs)), slow.embedded(paths)].sum()


def node_cost(weights, nodes):
    """C(T) by its definition, from the nodes' parts alone."""
    count = len(weights)
    edges = [(count + at, part) for at, node in enumerate(nodes) for part in (node["left"], node["right"])]
    return summed_cost(weights, slow.leaf_distances([*edges, (0, 2 * count - 3)]))


def clusters(nodes):
    sets = [frozenset([leaf]) for leaf in range(len(nodes) + 2)]
    for node in nodes:
        sets.append(sets[node["left"]] | sets[node["right"]])
    return sets


@given(kind=kinds, count=st.integers(4, 20), seed=seeds)
def test_bounds_by_triangles_are_the_sums_over_quartets(kind, count, seed):
    weights = cost.whole_weights(kind(count, seed))
    costs = slow.topology_costs(weights)
    assert cost._bounds_by_triangles(weights) == (costs.min(axis=1).sum(), costs.max(axis=1).sum())


@pytest.mark.parametrize("kind", [slow.flat, slow.tied])
def test_both_ways_to_the_bounds_agree_on_many_words_of_bits(kind):
    weights = cost.whole_weights(kind(cost.LEAVES_FOR_TRIANGLES))
    assert cost.cost_bounds(weights) == cost._bounds_by_quartets(weights)


@few
@given(kind=kinds, count=st.integers(5, 24), seed=seeds)
def test_every_move_changes_the_cost_by_what_it_reports(kind, count, seed):
    weights, tree = random_tree(kind(count, seed), seed)
    total = node_cost(weights, tree.nodes())
    for move in (lambda: tree.sweep(0.5), tree.sweep, lambda: tree.kick(np.arange(2 * count - 3))):
        total += move()
        assert total == tree.nodes()["cost"].sum() == node_cost(weights, tree.nodes())


@few
@given(count=st.integers(5, 40), seed=seeds)
def test_sweeps_leave_no_move_that_the_plain_search_can_find(count, seed):
    weights, tree = random_tree(slow.flat(count, seed), seed)
    # A sweep tries only one branch of each edge, and which one is random.
    assert max(tree.sweep() for _ in range(300)) == 0
    nodes = tree.nodes()
    assert search_tree(weights, 0, 1, np.column_stack([nodes["left"], nodes["right"]]))[0] == nodes["cost"].sum()


@few
@given(seed=seeds)
def test_the_pool_gives_the_best_tree_of_its_nodes(seed):
    (weights, tree), pool, splits = random_tree(slow.flat(9, seed), seed), fusion.Pool(9), set()
    for _ in range(40):
        tree.kick(np.array([seed % 9, (seed + len(splits)) % 9]))
        pool.add(nodes := tree.nodes())
        splits |= {(clusters(nodes)[node["left"]], clusters(nodes)[node["right"]]) for node in nodes}

    def between(third, first, second):
        return len(list(combinations(third, 2))) * weights[np.ix_(list(first), list(second))].sum()

    @cache
    def cheapest(cluster):
        above = set(range(9)) - cluster
        parts = [(b, c) for b, c in splits if b | c == cluster]
        own = [between(above, b, c) + between(b, c, above) + between(c, above, b) for b, c in parts]
        return min((node + cheapest(b) + cheapest(c) for node, (b, c) in zip(own, parts, strict=True)), default=0)

    assert pool.cost == cheapest(frozenset(range(1, 9))) == node_cost(weights, pool.best())


def test_a_full_pool_keeps_its_best_tree(monkeypatch):
    monkeypatch.setattr(fusion, "POOL_NODES", 64)
    (weights, tree), pool, costs = random_tree(slow.flat(14), 0), fusion.Pool(14), []
    for _ in range(50):
        tree.kick(np.arange(14))
        pool.add(tree.nodes())
        costs.append(tree.nodes()["cost"].sum())
        assert pool.cost <= min(costs)
    tree.plant(pool.best())
    assert pool.cost == tree.nodes()["cost"].sum() == node_cost(weights, tree.nodes())


@pytest.mark.parametrize("kind", [slow.flat, slow.tied, points])
def test_fused_search_finds_the_proven_optimum(kind, monkeypatch):
    monkeypatch.setattr(fusion, "sweeps_per_stage", lambda _: 100)
    distances = kind(15)
    weights = cost.whole_weights(distances.copy())
    found, neighbours = fusion.fused_tree(weights, 1, fusion.STAGES)
    assert found == summed_cost(weights, Tree(neighbours, (), 0).path_lengths())
    assert found == summed_cost(weights, quartet_tree(distances, exact=True).path_lengths())


def test_only_a_matrix_without_structure_is_annealed(monkeypatch):
    temperatures, sweep = [], BatchTree.sweep
    monkeypatch.setattr(BatchTree, "sweep", lambda tree, heat=0.0: temperatures.append(heat) or sweep(tree, heat))
    quartet_tree(points(101), effort=0.1)
    assert max(temperatures) == 0
    quartet_tree(slow.flat(101), effort=0.1)
    assert max(temperatures) == fusion.HOT


def test_more_effort_is_no_worse():
    scores = [quartet_tree(slow.flat(101), 2, effort=effort).score for effort in (1e-9, 0.25, 0.5)]
    assert scores == sorted(scores)
    assert scores[0] < scores[-1]


def test_where_all_trees_cost_the_same_the_seed_picks_one():
    first, second = (quartet_tree(np.ones((101, 101)), seed, effort=0.1) for seed in range(2))
    assert first.score == second.score == 1
    assert first.newick() != second.newick()


@pytest.mark.slow
@pytest.mark.parametrize("count", [101, 200])
def test_no_lower_than_the_plain_search(count):
    distances = points(count, count)
    assert quartet_tree(distances).score >= symmetric_tree(distances, 0, ()).score


@pytest.mark.slow
def test_the_command_finds_and_draws_the_deepest_tree_of_the_largest_size(cli, tmp_path):
    """Points on a line make a chain, and so the greatest costs and the deepest nesting."""
    places = np.random.default_rng(0).permutation(MAX_LEAVES)
    np.save(tmp_path / "m.npy", np.abs(places - places[:, None]))
    outputs = [word for name in ("t.dot", "t.png") for word in ("--out", tmp_path / name)]
    score, newick = cli("tree", tmp_path / "m.npy", "--effort", 0.1, *outputs).stdout.split()
    assert score == "S(T)=1.000000"
    assert newick.count("(") == MAX_LEAVES - 2
    assert (tmp_path / "t.dot").read_text().count(" -- ") == 2 * MAX_LEAVES - 3
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
