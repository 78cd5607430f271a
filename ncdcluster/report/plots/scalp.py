"""Median scores on the head, seen from above with the nose up."""

import math
from collections.abc import Iterable, Sequence
from functools import cache

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from scipy.spatial import ConvexHull

from ncdcluster.eeg.channels.names import positions
from ncdcluster.errors import UserError
from ncdcluster.report.plots import style
from ncdcluster.report.selection import checked_score, choose_families, quantiles
from ncdcluster.results.reading import Result
from ncdcluster.studies.draws.findings import is_significant, method_words
from ncdcluster.wording import session_words

HEAD_RADIUS = 0.1
RING_SITES = ("T7", "T8", "Oz", "Fpz")
# Their ring lies just inside the outline.
RING_RADIUS = 0.92 * HEAD_RADIUS
SMALL_DISC, LARGE_DISC = 85, 210
# With fewer electrodes, or over less of the head, an interpolated map would be mostly invention.
LEAST_TO_INTERPOLATE = 16
LEAST_COVERAGE = 0.6
SIGNIFICANT_MARK: style.Look = style.SIGNIFICANT_MARK | {"markersize": 4.5}
NO_RESULT_MARK: style.Look = {"marker": "x", "markersize": 3, "color": style.GREY, "linestyle": ""}


@cache
def _head_frame() -> tuple[np.ndarray, np.ndarray]:
    """The centre, and the matrix that takes T8, Fpz and Cz to about the ends of the three unit axes."""
    left, right, back, front, top = positions([*RING_SITES, "Cz"]).values()
    centre = (left + right + back + front) / 4
    return centre, np.linalg.inv([(right - left) / 2, (front - back) / 2, top - centre])


def flat_positions(names: Iterable[str]) -> dict[str, np.ndarray]:
    """Positions in the azimuthal equidistant projection about Cz. Two names for one site keep the first."""
    centre, to_unit = _head_frame()
    flat: dict[str, np.ndarray] = {}
    for name, position in positions(names).items():
        x, y, z = (position - centre) @ to_unit
        radius, azimuth = RING_RADIUS * math.atan2(math.hypot(x, y), z) / (math.pi / 2), math.atan2(y, x)
        point = radius * np.array([math.cos(azimuth), math.sin(azimuth)])
        if all(math.dist(point, other) > 1e-6 for other in flat.values()):
            flat[name] = point
    return flat


def covers_the_head(points: np.ndarray) -> bool:
    if len(points) < LEAST_TO_INTERPOLATE:
        return False
    # QJ lets Qhull take electrodes that all lie on one line.
    return ConvexHull(points, qhull_options="QJ").volume >= LEAST_COVERAGE * math.pi * RING_RADIUS**2


@style.styled()
def scalp_maps(
    result: Result, *, method: str | None = None, sessions: Sequence[str] | None = None, score: str = "silhouette"
) -> Figure:
    """Plot each electrode's median score on the head.

    Electrodes that are too few to cover the head are drawn as discs. Those without a 10-05 name are left out, and
    the figure names them.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    method
        By default the first that has a result.
    sessions
        By default all that have a result.
    score
        The stored score to show.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each session, on one colour scale, with the significant electrodes marked.

    Examples
    --------
    >>> figure = scalp_maps("results.zarr")
    """
    families = choose_families(result, "electrodes", method, sessions)
    families = [family for family in families if family.method == families[0].method]
    names = families[0].draws["electrode"].values.tolist()
    flat = flat_positions(names)
    placed = [names.index(name) for name in flat]
    medians = np.array(
        [quantiles(one.draws[checked_score(one.draws, score)].isel(electrode=placed).values, 0.5) for one in families]
    )
    if not np.isfinite(medians).any():
        raise UserError(
            "no electrode with a result has a name of the 10-05 system, so none can be placed on the scalp. "
            "Use electrode_boxplots, or rename the electrodes before ingesting them."
        )
    is_response = any(family.test.significant for family in families)
    colours = ScalarMappable(Normalize(*style.colour_limits(medians, score, is_response)), style.COLOUR_MAP)

    columns = min(len(families), 3 if len(families) in (5, 6, 9) else 4)
    side = min(3.3, (style.PAGE_WIDTH - 1) / columns)
    width, rows = max(5.0, columns * side + 1), math.ceil(len(families) / columns)
    figure = style.new_figure(width, rows * (side + 0.1) + 0.7)
    heads = style.panels(figure, len(families), columns)
    for axes, family, values in zip(heads, families, medians, strict=True):
        significant = is_significant(family.draws)
        marked = None if significant is None else significant.sel(electrode=list(flat)).values
        draw_head(axes, flat, values, marked, colours)
        axes.set_title(style.shortened(session_words(family.session)))
    figure.colorbar(colours, ax=heads, label=style.median_label(score), shrink=0.7, aspect=22 * rows)
    heading = f"{method_words(families[0].draws, families[0].method)}; {families[0].sizes}"
    figure.suptitle(style.title(heading, families[0].draws, width))
    tested = any(is_significant(family.draws) is not None for family in families)
    add_map_legend(figure, tested, bool(np.isnan(medians).any()), [name for name in names if name not in flat])
    return figure


def draw_head(
    axes: Axes, flat: dict[str, np.ndarray], values: np.ndarray, significant: np.ndarray | None, colours: ScalarMappable
) -> None:
    """A map of one value for each electrode of ``flat``, with the significant ones marked."""
    points, known = np.array(list(flat.values())), np.isfinite(values)
    if covers_the_head(points[known]):
        image = _topomap(axes, points[known], values[known], colours)
        image.set_clip_path(Circle((0, 0), HEAD_RADIUS, transform=axes.transData))
        # MNE would colour a whole ring for the few electrodes below the outline; they get discs instead.
        beyond = known & (np.hypot(*points.T) > HEAD_RADIUS)
        _draw_discs(axes, points[beyond], values[beyond], colours, SMALL_DISC)
        axes.plot(*points[known].T, ".", color="black", markersize=2, zorder=4.5)
    else:
        draw_outline(axes)
        few = len(flat) < LEAST_TO_INTERPOLATE
        _draw_discs(axes, points[known], values[known], colours, LARGE_DISC if few else SMALL_DISC)
        if few:
            _write_names(axes, flat)
    axes.plot(*points[~known].T, **NO_RESULT_MARK)
    if significant is not None:
        axes.plot(*points[significant].T, markeredgewidth=0.7, zorder=5, gid="significant", **SIGNIFICANT_MARK)
    reach = max(1.18 * HEAD_RADIUS, float(np.hypot(*points.T).max()) + 0.14 * HEAD_RADIUS)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))


def draw_outline(axes: Axes) -> None:
    """An empty head, with its nose and ears."""
    ring = np.array(list(flat_positions(RING_SITES).values()))
    _topomap(axes, ring, np.arange(len(ring)), ScalarMappable(Normalize(0, 1))).remove()


def _topomap(axes: Axes, points: np.ndarray, values: np.ndarray, colours: ScalarMappable) -> AxesImage:
    image, _ = mne.viz.plot_topomap(
        values,
        points,
        axes=axes,
        sphere=HEAD_RADIUS,
        cmap=colours.cmap,
        vlim=colours.get_clim(),
        extrapolate="head",
        contours=0,
        sensors=False,
        res=96,
        show=False,
    )
    for line in axes.lines:
        line.set(color=style.INK, linewidth=0.9)
    return image


def _draw_discs(axes: Axes, points: np.ndarray, values: np.ndarray, colours: ScalarMappable, area: int) -> None:
    (x, y), fills = points.T, colours.to_rgba(values)
    axes.scatter(x, y, s=area, facecolors=fills, edgecolors=style.INK, linewidths=0.5, zorder=4, gid="discs")


def _write_names(axes: Axes, flat: dict[str, np.ndarray]) -> None:
    below: style.Look = {"xytext": (0, -9), "textcoords": "offset points", "ha": "center", "va": "top"}
    on_white = {"facecolor": "white", "linewidth": 0, "pad": 0.5, "alpha": 0.75}
    for name, (x, y) in flat.items():
        axes.annotate(style.shortened(name, 8), (x, y), size=7.5, zorder=4.5, bbox=on_white, **below)


def add_map_legend(figure: Figure, tested: bool, gaps: bool, unplaced: list[str]) -> None:
    handles = []
    if tested:
        handles.append(Line2D([], [], label=style.SIGNIFICANT, **SIGNIFICANT_MARK))
    if gaps:
        handles.append(Line2D([], [], label="no result", **NO_RESULT_MARK))
    if unplaced:
        shown = ", ".join(style.shortened(name, 12) for name in unplaced[:3])
        more = f" and {len(unplaced) - 3} more" if unplaced[3:] else ""
        handles.append(Line2D([], [], linestyle="", label=f"no position: {shown}{more}"))
    if handles:
        figure.legend(handles=handles, loc="outside lower center", handletextpad=0.2)
