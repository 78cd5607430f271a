"""The grid's median scores over M and C, one panel for each subset of electrodes."""

import math
import textwrap

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from ncdcluster.report.plots import style
from ncdcluster.report.selection import Family, checked_score, choose_families, is_significant, members, quantiles
from ncdcluster.results.reading import Result
from ncdcluster.studies.grid.findings import best_cell
from ncdcluster.studies.table import Status, cell_status

# Each differs from the others in pattern as well as in colour, and from every colour of the scale.
EMPTY_CELLS: dict[Status, tuple[str, style.Look]] = {
    Status.TOO_FEW_SEGMENTS: ("too few segments", {"facecolor": "#d4d8dd", "edgecolor": "white", "hatch": "////"}),
    Status.PENDING: ("pending", {"facecolor": "white", "edgecolor": style.GREY, "hatch": "..."}),
    Status.FAILED: ("failed", {"facecolor": "white", "edgecolor": "black", "hatch": "xxxx"}),
    Status.NOT_REQUESTED: ("not requested", {"facecolor": "#f4f5f7", "edgecolor": "white"}),
}
BEST_CELL: style.Look = {"fill": False, "edgecolor": style.VERMILION, "linewidth": 2.2}
FEWEST_CELL: style.Look = {"fill": False, "edgecolor": "black", "linewidth": 1.6}
LEAST_INCHES_PER_NUMBER = 0.3
MOST_TICKS = 8


@style.styled()
def grid_heatmaps(
    result: Result, *, method: str | None = None, session: str | None = None, score: str = "silhouette"
) -> Figure:
    """Plot the grid's median scores over M and C.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    method, session
        By default the first that has a result.
    score
        The stored score to show.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each subset, on one colour scale. The best cell is outlined, significant ones have a dot, and
        those without a result are patterned by their reason.

    Examples
    --------
    >>> figure = grid_heatmaps("results.zarr", score="silhouette_ncd")
    """
    family = choose_families(result, "grid", method, session)[0]
    grid, count = family.draws, family.draws.sizes["subset"]
    medians = np.array([quantiles(grid[checked_score(grid, score)].isel(subset=at).values, 0.5) for at in range(count)])
    reasons = np.where(np.isnan(medians), cell_status(grid["status"].values), Status.DONE)
    significant = is_significant(grid)
    scale = Normalize(*style.colour_limits(medians, score))

    columns = min(count, 3 if count in (5, 6, 9) else 4)
    side = min(3.8, (style.PAGE_WIDTH - 1.2) / columns)
    width, rows = max(5.5, columns * side + 1.2), math.ceil(count / columns)
    figure = style.new_figure(width, rows * (side + 0.35) + 0.75)
    maps = style.panels(figure, count, columns)
    cell_inches = (side - 0.35) / max(medians.shape[1:])
    for at, axes in enumerate(maps):
        mesh = axes.pcolormesh(*_edges(medians[at]), medians[at].T, norm=scale, cmap=style.COLOUR_MAP)
        # Without edges, viewers of SVG and PDF show hairlines between the cells.
        mesh.set(edgecolor="face", linewidth=0.3)
        _pattern_empty_cells(axes, reasons[at])
        if cell_inches >= LEAST_INCHES_PER_NUMBER:
            _write_values(axes, medians[at], scale)
        if significant is not None:
            _dot_cells(axes, significant.values[at], cell_inches)
        _label(axes, family, at, side)
        axes.set_xlabel("M (segments averaged)" if at + columns >= count else "")
        axes.set_ylabel("" if at % columns else "C (averages joined)")
    at, m, c = map(int, np.unravel_index(np.nanargmax(medians), medians.shape))
    maps[at].add_patch(Rectangle((m - 0.5, c - 0.5), 1, 1, clip_on=False, zorder=6, gid="best", **BEST_CELL))
    if (fewest := best_cell(grid)).parts:
        at, m, c = (grid.indexes[dim].get_loc(getattr(fewest, dim)) for dim in ("subset", "m", "c"))
        maps[at].add_patch(Rectangle((m - 0.5, c - 0.5), 1, 1, clip_on=False, zorder=7, gid="fewest", **FEWEST_CELL))

    figure.colorbar(mesh, ax=maps, label=style.median_label(score), shrink=0.85, aspect=20 * rows, pad=0.02)
    figure.suptitle(style.title(f"{family.title}; combine = {grid.attrs['combine']}", family.result, width))
    _add_legend(figure, reasons, tested=significant is not None, parted=fewest.parts)
    return figure


def _edges(cells: np.ndarray) -> list[np.ndarray]:
    return [np.arange(size + 1) - 0.5 for size in cells.shape]


def _pattern_empty_cells(axes: Axes, reasons: np.ndarray) -> None:
    for status, (words, look) in EMPTY_CELLS.items():
        if cells := [Rectangle((m - 0.5, c - 0.5), 1, 1) for m, c in np.argwhere(reasons == status)]:
            axes.add_collection(PatchCollection(cells, linewidth=0, gid=words, **look))


def _write_values(axes: Axes, medians: np.ndarray, scale: Normalize) -> None:
    for m, c in np.argwhere(np.isfinite(medians)):
        ink = "black" if scale(float(medians[m, c])) > 0.55 else "white"
        axes.text(m, c, f"{medians[m, c]:.2f}", ha="center", va="center", size=7.5, color=ink)


def _dot_cells(axes: Axes, significant: np.ndarray, cell_inches: float) -> None:
    beside_number = cell_inches >= LEAST_INCHES_PER_NUMBER
    places = np.argwhere(significant) + (0.32 if beside_number else 0)
    size = 3.5 if beside_number else min(2.5, 22 * cell_inches)
    axes.plot(*places.T, markersize=size, markeredgewidth=0.4, gid="significant", **style.SIGNIFICANT_MARK)


def _label(axes: Axes, family: Family, at: int, inches: float) -> None:
    for axis, dim in ((axes.xaxis, "m"), (axes.yaxis, "c")):
        sizes = family.draws[dim].values
        step = math.ceil(len(sizes) / (MOST_TICKS * (2 if inches > 3 else 1)))
        shown = np.arange(len(sizes))[::-step][::-1]
        axis.set_ticks(shown, sizes[shown])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set(xlim=(-0.5, family.draws.sizes["m"] - 0.5), ylim=(-0.5, family.draws.sizes["c"] - 0.5))
    axes.set_box_aspect(1)
    subset = int(family.draws["subset"][at])
    names = " ".join(members(family, subset)) or "not chosen yet"
    size = 8 if inches > 2.4 else 7
    listed = textwrap.fill(names, int(inches * 122 / size), max_lines=2, placeholder=" …")
    axes.set_title(style.literal(f"subset {subset}\n{listed}"), size=size)


def _add_legend(figure: Figure, reasons: np.ndarray, tested: bool, parted: bool) -> None:
    handles: list[Artist] = [Patch(label="highest", **BEST_CELL)]
    if parted:
        handles.append(Patch(label="fewest segments that part the classes", **FEWEST_CELL))
    if tested:
        dot = Line2D([], [], label=style.SIGNIFICANT, markersize=4, markeredgewidth=0.6, **style.SIGNIFICANT_MARK)
        handles.append(dot)
    for status, (words, look) in EMPTY_CELLS.items():
        if (reasons == status).any():
            handles.append(Patch(label=words, linewidth=0, **look))
    columns = len(handles) if figure.get_figwidth() > 8 else 2
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=1.3, handleheight=1.3)
