"""The table of scores: the numbers that a draw is reduced to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncdcluster.clustering.projection import project_symmetric
from ncdcluster.clustering.silhouette import mean_silhouette
from ncdcluster.clustering.tree import Tree
from ncdcluster.jit import kernel


class Clustering:
    """What a score can see of a draw.

    ``symmetric`` is the matrix as the tree saw it, ``paths`` are the tree's path lengths, and ``points`` the
    projection. ``classes`` is ``target`` as numbers.
    """

    def __init__(self, distances: np.ndarray, symmetric: np.ndarray, tree: Tree, target: np.ndarray) -> None:
        self.distances, self.symmetric, self.tree, self.target = distances, symmetric, tree, target
        self.paths, self.classes = tree.path_lengths().astype(np.float64), target.astype(np.int64)

    @cached_property
    def points(self) -> np.ndarray:
        return project_symmetric(self.symmetric.copy())

    @cached_property
    def same_class(self) -> np.ndarray:
        return self.target[:, np.newaxis] == self.target

    def silhouette(self, matrix: np.ndarray, include_self: bool = False) -> float:
        """That of the true classes, on a symmetric matrix with a zero diagonal."""
        return mean_silhouette(matrix, self.classes, 2, include_self)


@dataclass(frozen=True)
class Score:
    """All that differs between scores. Only one with a ``label`` can be plotted, and is listed in the report."""

    measure: Callable[[Clustering], float]
    description: str
    label: str = ""
    decimals: int = 3
    #: About the score without structure, down to which a colour scale then reaches.
    floor: float | None = None


@kernel
def is_separated(path_lengths: np.ndarray, target: np.ndarray) -> bool:
    """Whether one edge parts the classes.

    On the path from a target to a non-target, the difference of a leaf's distances to the two ends tells
    where it branches off. An edge parts the classes when all targets branch off before all non-targets.
    """
    start = end = 0
    while not target[start]:
        start += 1
    while target[end]:
        end += 1
    last_target, first_other = -np.inf, np.inf
    for leaf in range(target.size):
        position = path_lengths[start, leaf] - path_lengths[end, leaf]
        if target[leaf]:
            last_target = max(last_target, position)
        else:
            first_other = min(first_other, position)
    return last_target < first_other


@kernel
def _gaps(points: np.ndarray) -> np.ndarray:
    """The Euclidean distances of (n, 2) points."""
    gaps = np.empty((len(points), len(points)))
    for i in range(len(points)):
        for j in range(i + 1):
            dx, dy = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1]
            gaps[i, j] = gaps[j, i] = np.sqrt(dx * dx + dy * dy)
    return gaps


def _within(draw: Clustering) -> float:
    count = draw.target.size
    return float(draw.distances[draw.same_class].sum()) / (count * (count // 2 - 1))


def _between(draw: Clustering) -> float:
    pairs = draw.distances[~draw.same_class]
    return float(pairs.sum() / pairs.size)


def _relabelled_silhouette(draw: Clustering) -> float:
    # The objects were shuffled, so the first half is a random half.
    return mean_silhouette(draw.paths, np.arange(draw.target.size) // (draw.target.size // 2), 2, True)


SCORES = {
    "silhouette": Score(
        lambda draw: draw.silhouette(draw.paths, include_self=True),
        "silhouette on the tree's path lengths, each object counted in its own cluster",
        "Silhouette of the tree",
        floor=0.1,
    ),
    "silhouette_standard": Score(
        lambda draw: draw.silhouette(draw.paths),
        "silhouette on the tree's path lengths, in Rousseeuw's form",
        "Silhouette of the tree (Rousseeuw)",
        floor=0.0,
    ),
    "silhouette_projection": Score(
        lambda draw: draw.silhouette(_gaps(draw.points)),
        "silhouette of the 2-D projection",
        "Silhouette of the projection",
        floor=0.0,
    ),
    "silhouette_ncd": Score(
        lambda draw: draw.silhouette(draw.symmetric),
        "silhouette on the distance matrix itself",
        "Silhouette of the matrix",
        decimals=4,
    ),
    "tree_score": Score(lambda draw: draw.tree.score, "S(T), the tree's fit to the matrix", "Tree score S(T)"),
    "ncd_within": Score(_within, "mean distance between objects of one class", "Distance within classes", decimals=4),
    "ncd_between": Score(
        _between,
        "mean distance between objects of different classes",
        "Distance between classes",
        decimals=4,
    ),
    "separated": Score(
        lambda draw: float(is_separated(draw.paths, draw.target)),
        "1 when one edge of the tree parts the classes, else 0",
    ),
    "chance": Score(_relabelled_silhouette, "the silhouette of the same tree with its leaves labelled at random"),
}
