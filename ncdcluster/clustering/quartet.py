"""The minimum quartet tree of a distance matrix."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from ncdcluster.clustering.distances import checked_labels, symmetric_distances
from ncdcluster.clustering.quartet_cost import normalised_score, whole_weights
from ncdcluster.clustering.search import best_of_restarts
from ncdcluster.clustering.tree import Tree

MAX_LEAVES = 1_000


def quartet_tree(
    distances: ArrayLike,
    seed: int = 0,
    exact: bool = False,
    *,
    effort: float = 1.0,
    labels: Iterable[str] | None = None,
) -> Tree:
    """The unrooted binary tree that best fits the (n, n) ``distances``."""
    if exact:
        raise NotImplementedError("the exact search is not built yet")
    weights = whole_weights(symmetric_distances(distances, "a tree", 4, MAX_LEAVES))
    count = len(weights)
    names = tuple(map(str, range(count))) if labels is None else checked_labels(labels, count)
    cost, neighbours = best_of_restarts(weights, int(seed) % 2**63, 0, max(1, round(30 * effort)))
    return Tree(neighbours, names, normalised_score(cost, weights))
