"""A map of the objects in the plane: Nearest Neighbour Projection, then Force Scheme.

Both are from Tejada, Minghim and Nonato (2003), and are what PEx runs. They work here on the distances
scaled to [0, 1] over their off-diagonal range, since compression distances all lie close to 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.clustering.distances import scale_to_unit_range, symmetric_distances
from ncdcluster.jit import kernel

MAX_POINTS = 5_000
FORCE_PASSES = 50
STEP_FRACTION = 1 / 8
# Points closer than this have no line between them.
COINCIDENT = 1e-12
# Stresses closer than this are equal, so that rounding does not choose between mirror images.
EQUAL_STRESS = 1e-9


@kernel
def _two_nearest(targets: np.ndarray, placed: int) -> tuple[int, int]:
    first, second = (0, 1) if targets[0] <= targets[1] else (1, 0)
    for other in range(2, placed):
        if targets[other] < targets[first]:
            first, second = other, first
        elif targets[other] < targets[second]:
            second = other
    return first, second


@kernel
def _meeting_point(gap: float, first_radius: float, second_radius: float) -> tuple[float, float]:
    """Where two circles meet, or come closest: (along, across) the line from the first centre on."""
    if gap >= first_radius + second_radius:
        return (gap + first_radius - second_radius) / 2, 0.0
    if first_radius >= gap + second_radius:
        return (gap + first_radius + second_radius) / 2, 0.0
    if second_radius >= gap + first_radius:
        return (gap - first_radius - second_radius) / 2, 0.0
    along = (gap * gap + first_radius * first_radius - second_radius * second_radius) / (2 * gap)
    return along, np.sqrt(max(first_radius * first_radius - along * along, 0.0))


@kernel
def _stress(at_x: float, at_y: float, x: np.ndarray, y: np.ndarray, targets: np.ndarray, placed: int) -> float:
    total = 0.0
    for other in range(placed):
        total += (np.sqrt((x[other] - at_x) ** 2 + (y[other] - at_y) ** 2) - targets[other]) ** 2
    return total


@kernel
def _place_by_neighbours(targets: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    x[1] = targets[0, 1]
    for new in range(2, len(x)):
        row = targets[new]
        first, second = _two_nearest(row, new)
        dx, dy = x[second] - x[first], y[second] - y[first]
        gap = np.sqrt(dx * dx + dy * dy)
        dx, dy = (dx / gap, dy / gap) if gap > COINCIDENT else (1.0, 0.0)
        along, across = _meeting_point(gap, row[first], row[second])
        foot_x, foot_y = x[first] + along * dx, y[first] + along * dy
        left = _stress(foot_x - across * dy, foot_y + across * dx, x, y, row, new)
        right = _stress(foot_x + across * dy, foot_y - across * dx, x, y, row, new)
        if right < left - EQUAL_STRESS:
            across = -across
        x[new], y[new] = foot_x - across * dy, foot_y + across * dx


@kernel
def _relax(targets: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    for _ in range(FORCE_PASSES):
        for anchor in range(len(x)):
            anchor_x, anchor_y = x[anchor], y[anchor]
            # The anchor's own step is zero, so the loop needs no branch and runs on vectors.
            for moved in range(len(x)):
                dx, dy = x[moved] - anchor_x, y[moved] - anchor_y
                gap = max(np.sqrt(dx * dx + dy * dy), COINCIDENT)
                shortfall = targets[anchor, moved] - gap
                step = shortfall * abs(shortfall) * STEP_FRACTION / gap
                x[moved] += step * dx
                y[moved] += step * dy


def project(distances: ArrayLike) -> np.ndarray:
    """Map the objects of a distance matrix onto the plane.

    Nothing is random, but the objects are placed in the order given, so another order gives another map.

    Parameters
    ----------
    distances
        The (n, n) distances. The diagonal is ignored; an asymmetric matrix is averaged with its transpose, with a
        warning.

    Returns
    -------
    numpy.ndarray
        The (n, 2) points. One unit is the range of the distances, on both axes.

    Examples
    --------
    >>> project([[0, 3, 4], [3, 0, 5], [4, 5, 0]]).shape
    (3, 2)
    """
    return project_symmetric(symmetric_distances(distances, "a projection", 2, MAX_POINTS))


def project_symmetric(targets: np.ndarray) -> np.ndarray:
    """``project`` without its checks, for a result of ``symmetric_distances``, which is overwritten."""
    scale_to_unit_range(targets)
    points = np.zeros((2, len(targets)))
    x, y = points[0], points[1]
    _place_by_neighbours(targets, x, y)
    _relax(targets, x, y)
    return points.T.copy()
