"""The checks that every distance matrix passes before it is used."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.errors import UserError
from ncdcluster.jit import kernel

# Differences between d(i, j) and d(j, i) below this share of the largest entry are rounding.
ROUNDING = 1e-12


class AsymmetryWarning(UserWarning):
    """The matrix was averaged with its transpose."""


@kernel
def _average_with_transpose(matrix: np.ndarray) -> tuple[bool, float, float]:
    """Symmetrise in place, with a zero diagonal. Returns (all finite, largest asymmetry, largest magnitude)."""
    finite, asymmetry, magnitude = True, 0.0, 0.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            lower, upper = matrix[i, j], matrix[j, i]
            finite &= np.isfinite(lower) & np.isfinite(upper)
            asymmetry = max(asymmetry, abs(lower - upper))
            magnitude = max(magnitude, abs(lower))
            matrix[i, j] = matrix[j, i] = 0.5 * lower + 0.5 * upper
        matrix[i, i] = 0.0
    return finite, asymmetry, magnitude


def square_array(distances: ArrayLike) -> np.ndarray:
    """The distances as a square array of real numbers, not copied where they are one already."""
    try:
        matrix = np.asarray(distances)
        if matrix.dtype.kind == "O":
            matrix = matrix.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise UserError("the distances must be a square matrix of numbers, with rows of one length.") from error
    if matrix.dtype.kind not in "biuf":
        raise UserError(f"the distances must be real numbers, not {matrix.dtype}.")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        hint = " scipy.spatial.distance.squareform expands a condensed matrix." if matrix.ndim == 1 else ""
        raise UserError(f"the distances must be a square matrix, but their shape is {matrix.shape}.{hint}")
    return matrix


def check_finite(matrix: np.ndarray) -> None:
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        value = "NaN" if np.isnan(matrix[row, column]) else "infinite"
        raise UserError(f"distances[{row}, {column}] is {value}. Every distance must be a finite number.")


def check_count(count: int, purpose: str, fewest: int, most: int) -> None:
    if count < fewest:
        raise UserError(f"{purpose} needs at least {fewest} objects, but the matrix has {count}.")
    if count > most:
        raise UserError(
            f"{purpose} takes at most {most:,} objects, but the matrix has {count:,}. Use a subset of them."
        )


def symmetric_distances(distances: ArrayLike, purpose: str, fewest: int, most: int) -> np.ndarray:
    """A finite, symmetric float64 copy with a zero diagonal; ``purpose`` words the errors."""
    given = square_array(distances)
    check_count(len(given), purpose, fewest, most)
    matrix = np.array(given, dtype=np.float64, order="C")
    finite, asymmetry, magnitude = _average_with_transpose(matrix)
    if not finite:
        check_finite(given.astype(np.float64))
    if asymmetry > ROUNDING * magnitude:
        warnings.warn(
            f"the matrix is asymmetric (by up to {asymmetry:.3g}), so it was averaged with its transpose",
            AsymmetryWarning,
            stacklevel=3,
        )
    return matrix


@kernel
def scale_to_unit_range(matrix: np.ndarray) -> None:
    """Map the off-diagonal entries of a symmetric matrix onto [0, 1], in place; equal ones become 1."""
    # Halves, since the range of finite numbers can overflow.
    low = high = 0.5 * matrix[1, 0]
    for i in range(len(matrix)):
        for j in range(i):
            low = min(low, 0.5 * matrix[i, j])
            high = max(high, 0.5 * matrix[i, j])
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = (0.5 * matrix[i, j] - low) / (high - low) if high > low else 1.0


def checked_labels(labels: Iterable[object], count: int) -> tuple[str, ...]:
    """One distinct, non-empty line of text for each of ``count`` objects."""
    names = tuple(map(str, labels))
    if len(names) != count:
        raise UserError(f"there are {len(names)} labels for {count} objects. Give one label an object.")
    for number, name in enumerate(names, start=1):
        if not name.strip():
            raise UserError(f"object {number} has an empty label. Give it a name.")
        if name.splitlines() != [name]:
            raise UserError(f"the label {name!r} holds a line break. Rename the object.")
        if re.search(r"[\x00-\x08\x0e-\x1f\ud800-\udfff]", name):
            raise UserError(f"the label {name!r} holds bytes that are not text. Rename the object.")
    if len(set(names)) < count:
        name, times = Counter(names).most_common(1)[0]
        raise UserError(f"the label {name!r} is repeated ({times} times). Give each object its own label.")
    return names
