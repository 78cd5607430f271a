"""The normalised compression distance (NCD) between every two objects."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.compression.compressors import CompressFunction, find_compressor
from ncdcluster.errors import unknown_choice

FORMULAS = ("max", "complearn")


class WindowWarning(UserWarning):
    """A pair is longer than the compressor can see, so its distance says little."""


def ncd_from_lengths(single: ArrayLike, joint: ArrayLike, formula: str = "max") -> np.ndarray:
    """Distances (n, n) from ``single[i]`` = C(x_i) and ``joint[i, j]`` = C(x_i x_j); 0 on the diagonal."""
    if formula not in FORMULAS:
        raise unknown_choice("formula", formula, FORMULAS)
    single, joint = np.asarray(single, float), np.asarray(joint, float)
    if formula == "max":
        added = joint - single[:, None]
        distances = np.maximum(added, added.T)
    else:
        distances = joint.T - np.minimum.outer(single, single)
    distances /= np.maximum.outer(single, single)
    np.fill_diagonal(distances, 0)
    return distances


def ncd_matrix(
    objects: Sequence[bytes], compressor: str | CompressFunction = "zlib", *, formula: str = "max"
) -> np.ndarray:
    """The (n, n) matrix of distances between ``objects``."""
    entry = find_compressor(compressor)
    count = len(objects)
    if entry.window and sum(sorted(map(len, objects))[-2:]) > entry.window:
        warnings.warn(f"a pair exceeds the window of {entry.name}", WindowWarning, stacklevel=2)
    recipes = [
        (i,) if i == j else (i, j) for i in range(count) for j in range(i if entry.symmetric else 0, count)
    ]
    lengths = np.zeros((count, count))
    for recipe, length in zip(recipes, entry.lengths(objects, recipes), strict=True):
        lengths[recipe[0], recipe[-1]] = length
    if entry.symmetric:
        lengths = np.maximum(lengths, lengths.T)
    return ncd_from_lengths(lengths.diagonal(), lengths, formula)
