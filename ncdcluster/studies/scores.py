"""The numbers that a draw is reduced to."""

import numpy as np

from ncdcluster.clustering.silhouette import silhouette
from ncdcluster.clustering.tree import Tree

SCORES = {
    "silhouette": "silhouette on the tree's path lengths, each object counted in its own cluster",
    "silhouette_standard": "silhouette on the tree's path lengths, in Rousseeuw's form",
    "silhouette_projection": "silhouette of the 2-D projection",
    "silhouette_ncd": "silhouette on the distance matrix itself",
    "tree_score": "S(T), the tree's fit to the matrix",
    "ncd_within": "mean distance between objects of one class",
    "ncd_between": "mean distance between objects of different classes",
}
DIAGNOSTICS = {
    "separated": "1 when one edge of the tree parts the classes, else 0",
    "chance": "the silhouette of the same tree with its leaves labelled at random",
}


def is_separated(path_lengths: np.ndarray, target: np.ndarray) -> bool:
    """Whether one edge parts the classes.

    On the path from a target to a non-target, the difference of a leaf's distances to the two ends tells
    where it branches off. An edge parts the classes when all targets branch off before all non-targets.
    """
    position = path_lengths[target.argmax()].astype(np.int64) - path_lengths[target.argmin()]
    return bool(position[target].max() < position[~target].min())


def score_draw(distances: np.ndarray, tree: Tree, points: np.ndarray, target: np.ndarray) -> dict[str, float]:
    paths = tree.path_lengths()
    x, y = points.T
    planar = np.sqrt((x[:, np.newaxis] - x) ** 2 + (y[:, np.newaxis] - y) ** 2)
    same_class = target[:, np.newaxis] == target
    count = target.size
    # The objects were shuffled, so the first half is a random half.
    random_labels = np.arange(count) < count // 2
    return {
        "silhouette": silhouette(paths, target, include_self=True),
        "silhouette_standard": silhouette(paths, target),
        "silhouette_projection": silhouette(planar, target),
        "silhouette_ncd": silhouette(distances, target),
        "tree_score": tree.score,
        "ncd_within": float(distances[same_class].sum() / (count * (count // 2 - 1))),
        "ncd_between": float(distances[~same_class].mean()),
        "separated": float(is_separated(paths, target)),
        "chance": silhouette(paths, random_labels, include_self=True),
    }
