"""Matrices to test with, and the definitions written the slow, obvious way."""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import shortest_path

AWKWARD_LABELS = (
    "plain.txt",
    "two words",
    "it's",
    'say "hi"',
    "café Ñ",
    "under_score",
    "a,b;c:(d)[e]",
    "=1+1",
    "$x$ \\N &amp;",
    "#7",
    "0.5",
    "3",
)


def flat(count, seed=0):
    upper = np.triu(np.random.default_rng(seed).normal(0.97, 0.003, (count, count)), 1)
    return upper + upper.T


def tied(count, seed=0):
    upper = np.triu(np.random.default_rng(seed).integers(1, 4, (count, count)), 1)
    return (upper + upper.T).astype(float)


def _with_leaf(edges, index, leaf, count):
    (one, other), node = edges[index], count + leaf - 2
    return [*edges[:index], (one, node), (other, node), (leaf, node), *edges[index + 1 :]]


def all_trees(count):
    """Every unrooted binary tree, as a list of edges."""
    trees = [[(0, count), (1, count), (2, count)]]
    for leaf in range(3, count):
        trees = [_with_leaf(edges, index, leaf, count) for edges in trees for index in range(len(edges))]
    return trees


def random_tree(count, rng):
    edges = [(0, count), (1, count), (2, count)]
    for leaf in range(3, count):
        edges = _with_leaf(edges, rng.integers(len(edges)), leaf, count)
    return edges


def leaf_distances(edges, lengths=1.0):
    graph = np.zeros((len(edges) + 1,) * 2)
    graph[tuple(np.transpose(edges))] = lengths
    count = (len(edges) + 3) // 2
    return shortest_path(graph, directed=False)[:count, :count]


def topology_costs(distances):
    """(quartets, 3): the cost of each topology of each quartet."""
    a, b, c, d = np.array(list(combinations(range(len(distances)), 4))).T
    return np.column_stack(
        [distances[w, x] + distances[y, z] for w, x, y, z in ((a, b, c, d), (a, c, b, d), (a, d, b, c))]
    )


def embedded(paths):
    """A tree embeds the topology whose two paths are shortest together."""
    return topology_costs(paths).argmin(axis=1)


def score(distances, topologies):
    """S(T) for one tree's `embedded` topologies, or for a stack of them."""
    costs = topology_costs(distances)
    cost = costs[np.arange(len(costs)), topologies].sum(axis=-1)
    return (costs.max(axis=1).sum() - cost) / np.ptp(costs, axis=1).sum()
