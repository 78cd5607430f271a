"""The table of scores: the numbers that a draw is reduced to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ncdcluster.clustering.silhouette import silhouette
from ncdcluster.clustering.tree import Tree


@dataclass(frozen=True)
class Clustering:
    """What a score can see of a draw. ``paths`` are the tree's path lengths, and ``points`` the projection."""

    distances: np.ndarray
    tree: Tree
    paths: np.ndarray
    points: np.ndarray
    target: np.ndarray


@dataclass(frozen=True)
class Score:
    """All that differs between scores. Only one with a ``label`` can be plotted, and is listed in the report."""

    measure: Callable[[Clustering], float]
    description: str
    label: str = ""
    decimals: int = 3
    #: About the score without structure, down to which a colour scale then reaches.
    floor: float | None = None


def is_separated(path_lengths: np.ndarray, target: np.ndarray) -> bool:
    """Whether one edge parts the classes.

    On the path from a target to a non-target, the difference of a leaf's distances to the two ends tells
    where it branches off. An edge parts the classes when all targets branch off before all non-targets.
    """
    position = path_lengths[target.argmax()].astype(np.int64) - path_lengths[target.argmin()]
    return bool(position[target].max() < position[~target].min())


def _projection_silhouette(draw: Clustering) -> float:
    x, y = draw.points.T
    return silhouette(np.sqrt((x[:, np.newaxis] - x) ** 2 + (y[:, np.newaxis] - y) ** 2), draw.target)


def _within(draw: Clustering) -> float:
    count = draw.target.size
    return float(draw.distances[draw.target[:, np.newaxis] == draw.target].sum() / (count * (count // 2 - 1)))


def _relabelled_silhouette(draw: Clustering) -> float:
    # The objects were shuffled, so the first half is a random half.
    return silhouette(draw.paths, np.arange(draw.target.size) < draw.target.size // 2, include_self=True)


SCORES = {
    "silhouette": Score(
        lambda draw: silhouette(draw.paths, draw.target, include_self=True),
        "silhouette on the tree's path lengths, each object counted in its own cluster",
        "Silhouette of the tree",
        floor=0.1,
    ),
    "silhouette_standard": Score(
        lambda draw: silhouette(draw.paths, draw.target),
        "silhouette on the tree's path lengths, in Rousseeuw's form",
        "Silhouette of the tree (Rousseeuw)",
        floor=0.0,
    ),
    "silhouette_projection": Score(
        _projection_silhouette, "silhouette of the 2-D projection", "Silhouette of the projection", floor=0.0
    ),
    "silhouette_ncd": Score(
        lambda draw: silhouette(draw.distances, draw.target),
        "silhouette on the distance matrix itself",
        "Silhouette of the matrix",
        decimals=4,
    ),
    "tree_score": Score(lambda draw: draw.tree.score, "S(T), the tree's fit to the matrix", "Tree score S(T)"),
    "ncd_within": Score(_within, "mean distance between objects of one class", "Distance within classes", decimals=4),
    "ncd_between": Score(
        lambda draw: float(draw.distances[draw.target[:, np.newaxis] != draw.target].mean()),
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
