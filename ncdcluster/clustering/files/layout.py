"""Where the nodes of a tree, and the labels of a scatter of points, are drawn."""

import numpy as np

from ncdcluster.clustering.tree import Tree, rooted_children

# The places that a label tries around its point: right, left, above, below, then between those.
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 225, 315, 22, 158, 202, 338, 68, 112, 248, 292])
_RINGS = 40
# An edge bears the pull of all the leaves beyond it. Growing stiffer than that keeps chains off the rim.
STIFFNESS = 1.15
# A large side branch is not made up for by more than this many leaves on the other side.
MOST_LEAN = 2


def _sizes(children: dict[int, list[int]], leaves: int) -> dict[int, int]:
    """The number of leaves below each node."""
    sizes = dict.fromkeys(range(leaves), 1)
    for node in reversed(children):
        sizes[node] = sum(sizes[child] for child in children[node])
    return sizes


def _leaf_places(children: dict[int, list[int]], sizes: dict[int, int]) -> np.ndarray:
    """Each leaf's place round the circle. Side branches alternate, so that long chains run straight."""
    root = next(iter(children))
    starts, lean = {root: 0}, {root: 0}
    for node, below in children.items():
        *sides, main = sorted(below, key=sizes.__getitem__)
        start, stop, balance = starts[node], starts[node] + sizes[node], lean[node]
        for side in sides:
            if balance <= 0:
                starts[side], start, balance = start, start + sizes[side], balance + sizes[side]
            else:
                stop, balance = stop - sizes[side], balance - sizes[side]
                starts[side] = stop
            lean[side] = 0
        starts[main], lean[main] = start, min(max(balance, -MOST_LEAN), MOST_LEAN)
    return np.array([starts[leaf] for leaf in range(sizes[root])])


def unrooted_layout(tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    """Each node's position, (2n − 2, 2), and the (2n − 3, 2) edges.

    The leaves are spread evenly round the unit circle, so that each has room for its label. Every other node
    is a weighted mean of its neighbours, and so no edges cross (Tutte 1963).
    """
    leaves = len(tree.labels)
    sizes = _sizes(rooted_children(tree), leaves)
    centre = min((node for node in sizes if 2 * sizes[node] > leaves), key=sizes.__getitem__)
    children = rooted_children(tree, centre)
    sizes = _sizes(children, leaves)
    angles = 2 * np.pi * _leaf_places(children, sizes) / leaves
    rim = np.column_stack([np.cos(angles), np.sin(angles)])

    edges = np.array([(node, child) for node in children for child in children[node]])
    springs = np.zeros((2 * leaves - 2,) * 2)
    for node, child in edges:
        springs[node, child] = springs[child, node] = sizes[child] ** STIFFNESS
    balance = np.diag(springs.sum(axis=1)) - springs
    inner = np.linalg.solve(balance[leaves:, leaves:], springs[leaves:, :leaves] @ rim)
    return np.concatenate([rim, inner]), edges


def label_offsets(points: np.ndarray, sizes: np.ndarray, clearance: float, extent: np.ndarray) -> np.ndarray:
    """From each point to the centre of its label, (n, 2), so that no label covers a point or another label.

    ``sizes`` holds each label's width and height, ``clearance`` is a marker's radius, and the labels stay
    between the origin and ``extent``. A label takes the nearest free place, or else the least covered.
    """
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    corners = directions / np.abs(directions).max(axis=1, keepdims=True)
    centres, halves = points.copy(), np.full(points.shape, clearance)
    offsets = np.empty(points.shape)
    # Crowded points choose first, while there is room near them.
    crowding = (np.linalg.norm(points - points[:, None], axis=2) < 8 * clearance).sum(axis=1)
    for index in np.argsort(-crowding, kind="stable"):
        half, least = sizes[index] / 2, np.inf
        for ring in range(_RINGS):
            tried = corners * (half + 1.01 * clearance) + directions * 1.5 * clearance * ring
            places = points[index] + tried
            covered = (np.abs(places[:, None] - centres) < halves + half).all(axis=2).sum(axis=1)
            covered += len(centres) * ((places < half) | (places > extent - half)).any(axis=1)
            if covered.min() < least:
                least, offsets[index] = covered.min(), tried[covered.argmin()]
            if not least:
                break
        centres, halves = np.vstack([centres, points[index] + offsets[index]]), np.vstack([halves, half])
    return offsets
