"""Pictures of trees and projections. Text is placed in points, and the figure grows to hold it."""

import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from numpy.typing import ArrayLike

from ncdcluster.clustering.tree import Tree, rooted_children
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PICTURE_EXTENSIONS, check_output

# Okabe and Ito's palette, for colour-blind readers. Seven colours by eight shapes tell 56 classes apart.
CLASS_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
CLASS_MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*")
INK, LINE = "#222222", "#777777"

MOST_LABELLED_POINTS = 300
LONGEST_LABEL = 48
POINTS_PER_INCH = 72
MARGIN, TITLE_HEIGHT, LEGEND_ROW, LEGEND_FONT = 10, 22, 16, 10
MISSING_GLYPH = "Glyph .* missing from"


def _shortened(label: object) -> str:
    text, half = str(label).replace("\t", " "), LONGEST_LABEL // 2
    return text if len(text) <= LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def _text_widths(texts: Iterable[str], size: float) -> np.ndarray:
    font = FontProperties(size=size)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", MISSING_GLYPH)
        return np.array([text_to_path.get_text_width_height_descent(text, font, False)[0] for text in texts])


def _font_size(count: int) -> float:
    return 10 if count <= 60 else 8


def _class_members(classes: Iterable[object] | None, count: int) -> dict[str, np.ndarray]:
    """Each class's objects. The classes are sorted, so that colours do not follow the objects' order."""
    if classes is None:
        return {}
    names = np.array([str(name) for name in classes])
    if len(names) != count:
        raise UserError(f"there are {len(names)} classes for {count} objects. Give one an object.")
    ordered = sorted(set(names.tolist()), key=lambda name: (re.sub(r"\d+", lambda run: run[0].zfill(20), name), name))
    return {name: names == name for name in ordered}


def _sheet(title: str, extent: np.ndarray, points: np.ndarray, members: dict[str, np.ndarray], size: float) -> Axes:
    """Axes from the origin to ``extent``, in points, with markers, a title above and a legend below."""
    names = [_shortened(name) for name in members]
    column_width = max(_text_widths(names, LEGEND_FONT), default=0) + 4.5 * LEGEND_FONT
    columns = max(int(extent[0] // column_width), 1)
    bottom = MARGIN + LEGEND_ROW * -(-len(names) // columns) + (MARGIN if names else 0)
    page = extent + np.array([2 * MARGIN, bottom + TITLE_HEIGHT + MARGIN])
    figure = Figure(figsize=tuple(page / POINTS_PER_INCH), dpi=150, facecolor="white")
    figure.set_layout_engine("none")
    axes = figure.add_axes((MARGIN / page[0], bottom / page[1], *(extent / page)))
    axes.set(xlim=(0, extent[0]), ylim=(0, extent[1]), aspect="equal")
    axes.set_axis_off()
    axes.set_title(title, fontsize=11, color=INK)
    handles = []
    for number, chosen in enumerate(members.values() or [np.ones(len(points), bool)]):
        colour, marker = CLASS_COLOURS[number % len(CLASS_COLOURS)], CLASS_MARKERS[number % len(CLASS_MARKERS)]
        (x, y), area = points[chosen].T, (0.8 * size) ** 2
        handles.append(axes.scatter(x, y, area, color=colour, marker=marker, ec="white", lw=0.4, zorder=3))
    if names:
        # The names are set afterwards: a legend would drop one that starts with an underscore.
        legend = figure.legend(
            handles, ["."] * len(names), loc="lower center", ncols=columns, frameon=False, fontsize=LEGEND_FONT
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
    return axes


def tree_figure(tree: Tree, classes: Iterable[object] | None = None) -> Figure:
    """Draw a tree.

    Parameters
    ----------
    tree
        What ``quartet_tree`` returns.
    classes
        Each object's class, shown by colour and shape.

    Returns
    -------
    matplotlib.figure.Figure
        The unrooted tree. Its edges' lengths mean nothing.

    Examples
    --------
    >>> from ncdcluster import quartet_tree
    >>> tree = quartet_tree([[0, 5, 2, 5], [5, 0, 5, 2], [2, 5, 0, 5], [5, 2, 5, 0]], labels="abcd")
    >>> tree_figure(tree, ["x", "y", "x", "y"]).savefig("tree.svg")
    """
    leaves = len(tree.labels)
    size, labels = _font_size(leaves), [_shortened(label) for label in tree.labels]
    radius = max(150, leaves * 1.25 * size / (2 * np.pi))
    half = radius + size + _text_widths(labels, size).max() + 2
    unit, edges = unrooted_layout(tree)
    nodes = half + radius * unit
    members = _class_members(classes, leaves)
    axes = _sheet(f"S(T) = {tree.score:.6f}", np.full(2, 2 * half), nodes[:leaves], members, size)
    axes.add_collection(LineCollection(list(nodes[edges]), colors=LINE, linewidths=size / 10), autolim=False)
    for label, direction in zip(labels, unit, strict=False):
        on_left = direction[0] < -1e-9
        x, y = half + (radius + 0.8 * size) * direction
        angle = np.degrees(np.arctan2(direction[1], direction[0])) + 180 * on_left
        text = axes.text(x, y, label, va="center_baseline", fontsize=size, color=INK, parse_math=False)
        text.set(rotation=angle, rotation_mode="anchor", ha="right" if on_left else "left")
    return axes.figure  # type: ignore[return-value]


def _label_points(axes: Axes, points: np.ndarray, labels: list[str], size: float, extent: np.ndarray) -> None:
    sizes = np.column_stack([_text_widths(labels, size) + 2, np.full(len(labels), 1.15 * size)])
    centres = points + label_offsets(points, sizes, 0.45 * size, extent)
    for label, (x, y) in zip(labels, centres, strict=True):
        axes.text(x, y, label, ha="center", va="center", fontsize=size, color=INK, parse_math=False, zorder=4)
    nearest = np.clip(points, centres - sizes / 2, centres + sizes / 2)
    leaders = np.stack([points, nearest], axis=1)[np.linalg.norm(nearest - points, axis=1) > 0.7 * size]
    axes.add_collection(LineCollection(list(leaders), colors=LINE, linewidths=0.5), autolim=False)


def projection_figure(points: ArrayLike, labels: Sequence[str], classes: Iterable[object] | None = None) -> Figure:
    """Draw a projection.

    Parameters
    ----------
    points
        The (n, 2) points, as ``project`` returns them.
    labels
        The objects' names, which are drawn for up to 300 of them.
    classes
        Each object's class, shown by colour and shape.

    Returns
    -------
    matplotlib.figure.Figure
        The points, on one scale for both axes.

    Examples
    --------
    >>> projection_figure([[0, 0], [1, 2]], ["a", "b"]).savefig("map.svg")
    """
    points, count = np.asarray(points, dtype=np.float64), len(labels)
    if points.shape != (count, 2) or not count or not np.isfinite(points).all():
        raise UserError(f"{count} labels need finite points of shape ({count}, 2), not {points.shape}.")
    size = _font_size(count)
    texts = [_shortened(label) for label in labels] if count <= MOST_LABELLED_POINTS else []
    widths = _text_widths(texts, size)
    # Labels and markers may cover about a tenth of the picture.
    side = max(360, np.sqrt(10 * 1.15 * size * (widths + size).sum())) if texts else 600
    border = np.array([max(widths, default=0) + size, 3 * size])
    scaled = (points - points.min(axis=0)) * side / (np.ptp(points, axis=0).max() or 1)
    extent = np.maximum(scaled.max(axis=0), [side * 0.8, side / 4]) + 2 * border
    placed = scaled + (extent - scaled.max(axis=0)) / 2
    title = f"Projection of {count:,} objects" + ("" if texts else ", too many to label")
    axes = _sheet(title, extent, placed, _class_members(classes, count), size)
    if texts:
        _label_points(axes, placed, texts, size, extent)
    return axes.figure  # type: ignore[return-value]


def save_figure(path: str | Path, figure: Figure, *, overwrite: bool = False) -> None:
    """Write .png, .svg or .pdf, by the extension."""
    check_output(Path(path), overwrite, PICTURE_EXTENSIONS)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(path)
    for message in dict.fromkeys(
        f"{path}: the font lacks some letters of the labels. Set font.family in a matplotlibrc file."
        if re.match(MISSING_GLYPH, str(each.message))
        else each.message
        for each in caught
    ):
        warnings.warn(message, stacklevel=2)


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
