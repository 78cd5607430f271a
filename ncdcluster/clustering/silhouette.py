"""How well a distance matrix separates given classes."""

from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.clustering.distances import symmetric_distances
from ncdcluster.errors import UserError
from ncdcluster.jit import kernel

MAX_OBJECTS = 20_000


@kernel
def mean_silhouette(matrix: np.ndarray, codes: np.ndarray, classes: int, include_self: bool) -> float:
    """``silhouette`` without its checks, for a result of ``symmetric_distances`` and classes numbered from 0."""
    sizes = np.zeros(classes)
    for code in codes:
        sizes[code] += 1
    sums = np.zeros(classes)
    total = 0.0
    for i, own in enumerate(codes):
        if sizes[own] == 1:
            continue
        sums[:] = 0.0
        for j, code in enumerate(codes):
            sums[code] += matrix[i, j]
        within = sums[own] / (sizes[own] if include_self else sizes[own] - 1)
        between = np.inf
        for other in range(classes):
            if other != own:
                between = min(between, sums[other] / sizes[other])
        if within != between:
            total += (between - within) / max(abs(within), abs(between))
    return total / len(codes)


def _class_codes(labels: Iterable[Hashable], count: int) -> tuple[np.ndarray, int]:
    """The classes numbered from 0, and how many there are."""
    numbers: dict[Hashable, int] = {}
    try:
        plain = labels.tolist() if hasattr(labels, "tolist") else labels
        codes = [numbers.setdefault(label, len(numbers)) for label in plain]
    except TypeError as error:
        raise UserError("the labels must be a flat sequence, with one class for each object.") from error
    if len(codes) != count:
        raise UserError(f"there are {len(codes)} class labels for {count} objects. Give one an object.")
    if any(label != label for label in numbers):
        raise UserError("a class label is NaN. Give each object a class, or leave the object out.")
    if len(numbers) < 2:
        raise UserError("a silhouette needs at least 2 classes, but all objects have the same one.")
    return np.array(codes, dtype=np.int64), len(numbers)


def silhouette(distances: ArrayLike, labels: Iterable[Hashable], include_self: bool = False) -> float:
    """Score how well distances part the classes (Rousseeuw 1987).

    The score is the mean of (b − a) / max(a, b), where a is an object's mean distance to the rest of its class and
    b that to the nearest other class. An object alone in its class counts as 0.

    Parameters
    ----------
    distances
        The (n, n) distances. The diagonal is ignored; an asymmetric matrix is averaged with its transpose, with a
        warning.
    labels
        Each object's class.
    include_self
        Divide a's sum by the size of the whole class, as Sarasa et al. (2019) do. That lifts chance from 0 to about
        1 / that size.

    Returns
    -------
    float
        From −1 to 1; higher is better parted.

    Examples
    --------
    >>> distances = [[0, 1, 4, 4], [1, 0, 4, 4], [4, 4, 0, 1], [4, 4, 1, 0]]
    >>> silhouette(distances, "aabb"), silhouette(distances, "aabb", include_self=True)
    (0.75, 0.875)
    """
    matrix = symmetric_distances(distances, "a silhouette", 2, MAX_OBJECTS)
    codes, classes = _class_codes(labels, len(matrix))
    return mean_silhouette(matrix, codes, classes, bool(include_self))
