import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

from ncdcluster import UserError, project, silhouette
from ncdcluster.clustering.projection import _meeting_point
from tests.clustering import slow


def slow_placement(points, targets):
    """The next point, with the plane as complex numbers."""
    near, far = np.argsort(targets, kind="stable")[:2]
    (p, r), (q, s) = (points[near], targets[near]), (points[far], targets[far])
    gap = abs(q - p)
    unit = (q - p) / gap if gap else 1
    if gap >= r + s:
        return (p + r * unit + q - s * unit) / 2
    if gap <= abs(r - s):
        return (p + q + np.sign(r - s or 1) * (r + s) * unit) / 2
    angle = np.arccos((gap**2 + r**2 - s**2) / (2 * gap * r))
    choices = [p + r * unit * np.exp(1j * turn) for turn in (angle, -angle)]
    left, right = (((abs(np.array(points) - choice) - targets) ** 2).sum() for choice in choices)
    return choices[int(right < left - 1e-9)]


def slow_projection(distances):
    count, pairs = len(distances), squareform(distances)
    targets = squareform((pairs - pairs.min()) / np.ptp(pairs))
    points = [0j, complex(targets[0, 1])]
    for new in range(2, count):
        points.append(complex(slow_placement(points, targets[new, :new])))
    for _ in range(50):
        for anchor in range(count):
            for moved in range(count):
                if gap := abs(line := points[moved] - points[anchor]):
                    delta = targets[anchor, moved] - gap
                    points[moved] += delta * abs(delta) / 8 * line / gap
    return np.column_stack([np.real(points), np.imag(points)])


@given(count=st.integers(4, 12), seed=st.integers(0, 2**32))
def test_equals_the_slow_version(count, seed):
    distances = slow.flat(count, seed)
    np.testing.assert_allclose(pdist(project(distances)), pdist(slow_projection(distances)), atol=1e-6)


@pytest.mark.parametrize(
    ("gap", "radii", "expected"),
    [(5, (3, 4), (1.8, 2.4)), (10, (1, 3), (4, 0)), (1, (5, 2), (4, 0)), (1, (2, 5), (-3, 0)), (0, (2, 2), (2, 0))],
)
def test_circles_that_cross_lie_apart_or_nest(gap, radii, expected):
    assert _meeting_point(float(gap), *map(float, radii)) == pytest.approx(expected)


def test_recovers_a_flat_shape_with_its_aspect_ratio():
    points = np.random.default_rng(0).random((40, 2)) * [10, 1]
    points[-1] = points[5]
    distances = pdist(points)
    np.testing.assert_allclose(pdist(project(squareform(distances))), distances / distances.max(), atol=1e-6)


def test_separates_classes_whose_distances_all_lie_near_one():
    classes = np.arange(20) % 2
    distances = slow.flat(20) + 0.02 * (classes != classes[:, None])
    assert silhouette(squareform(pdist(project(distances))), classes) > 0.6


def test_shift_and_scale_change_nothing():
    np.testing.assert_allclose(project(slow.flat(20) * 1e6 + 7), project(slow.flat(20)), atol=1e-8)


@pytest.mark.parametrize("distances", [np.zeros((20, 20)), np.ones((20, 20)), slow.tied(30), np.ones((2, 2))])
def test_ties_give_finite_points_that_are_spread_out(distances):
    assert 0.5 < pdist(project(distances)).max() < 3


def test_refusals():
    with pytest.raises(UserError, match="at most 5,000"):
        project(np.broadcast_to(1.0, (10**6, 10**6)))
    with pytest.raises(UserError, match="NaN"):
        project(np.full((5, 5), np.nan))
