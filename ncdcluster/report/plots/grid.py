"""Figures of the grid: its median scores over M and C, and its cells with M = C as curves."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from ncdcluster.errors import UserError
from ncdcluster.report.plots import style
from ncdcluster.report.selection import checked_score, choose_families, diagonal_sizes, quantiles
from ncdcluster.results.reading import Result, coordinates
from ncdcluster.studies.draws.findings import Family, is_significant, kind_of, method_words
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.grid.findings import best_cell
from ncdcluster.studies.table import Status, cell_status
from ncdcluster.wording import session_words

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
    averaged = not kind_of(grid, family.method).rhythms
    m_label, c_label = ("M (segments averaged)", "C (averages joined)") if averaged else ("M", "C (M × C segments)")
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
        axes.set_xlabel(m_label if at + columns >= count else "")
        axes.set_ylabel("" if at % columns else c_label)
    at, m, c = map(int, np.unravel_index(np.nanargmax(medians), medians.shape))
    maps[at].add_patch(Rectangle((m - 0.5, c - 0.5), 1, 1, clip_on=False, zorder=6, gid="best", **BEST_CELL))
    if (fewest := best_cell(family)).separates:
        at, m, c = (grid.indexes[dim].get_loc(getattr(fewest, dim)) for dim in ("subset", "m", "c"))
        maps[at].add_patch(Rectangle((m - 0.5, c - 0.5), 1, 1, clip_on=False, zorder=7, gid="fewest", **FEWEST_CELL))

    figure.colorbar(mesh, ax=maps, label=style.median_label(score), shrink=0.85, aspect=20 * rows, pad=0.02)
    figure.suptitle(style.title(f"{family.title}; combine = {grid.attrs['combine']}", family.draws, width))
    _add_legend(figure, reasons, tested=significant is not None, parted=fewest.separates)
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
    names = " ".join(family.members(subset)) or "not chosen yet"
    size = 8 if inches > 2.4 else 7
    listed = textwrap.fill(names, int(inches * 122 / size), max_lines=2, placeholder=" …")
    axes.set_title(style.literal(f"subset {subset}\n{listed}"), size=size)


def _add_legend(figure: Figure, reasons: np.ndarray, tested: bool, parted: bool) -> None:
    handles: list[Artist] = [Patch(label="highest", **BEST_CELL)]
    if parted:
        handles.append(Patch(label="smallest objects that separate the classes", **FEWEST_CELL))
    if tested:
        dot = Line2D([], [], label=style.SIGNIFICANT, markersize=4, markeredgewidth=0.6, **style.SIGNIFICANT_MARK)
        handles.append(dot)
    for status, (words, look) in EMPTY_CELLS.items():
        if (reasons == status).any():
            handles.append(Patch(label=words, linewidth=0, **look))
    columns = len(handles) if figure.get_figwidth() > 8 else 2
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=1.3, handleheight=1.3)


QUARTILES = (0.25, 0.5, 0.75)


def diagonal(part: xr.Dataset, variable: str, subset: int, sizes: list[int]) -> np.ndarray:
    """The values of the cells with M = C = size, as (size, ...)."""
    along = xr.DataArray(sizes, dims="size")
    return part[variable].sel(subset=subset).compute().sel(m=along, c=along).transpose("size", ...).values


def filled_diagonal(families: Sequence[Family], subset: int) -> list[int]:
    """The sizes M = C at which any of these families has a result."""
    sizes = diagonal_sizes(families[0].draws)
    if not sizes:
        return []
    filled = [np.isfinite(diagonal(one.draws, "silhouette", subset, sizes)).any(axis=-1) for one in families]
    return np.array(sizes)[np.any(filled, axis=0)].tolist()


def required_diagonal(families: Sequence[Family], subset: int) -> list[int]:
    if sizes := filled_diagonal(families, subset):
        return sizes
    raise UserError(f"subset {subset} has no finished cell with M = C. Give m and c in [grid] common values.")


def label_sizes(axes: Axes, sizes: list[int]) -> None:
    if max(sizes) <= 16:
        axes.set_xticks(sizes)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("M = C")


def subset_words(families: Sequence[Family], subset: int) -> str:
    """The electrodes' names if these families share them, and else their ranks."""
    groups = {tuple(sorted(family.members(subset))) for family in families} - {()}
    names = families[0].members(subset) or list(min(groups))
    if len(groups) == 1 and len(names) <= 8:
        return f"subset {subset}: {' '.join(names)}"
    if families[0].draws.attrs["ranked"]:
        first, last = subset * len(names) + 1, (subset + 1) * len(names)
        return f"subset {subset}: " + (f"ranks {first} to {last}" if last > first else f"rank {first}")
    return f"subset {subset}: {len(names)} electrodes"


@style.styled()
def diagonal_curves(
    result: Result,
    *,
    methods: Sequence[str] | None = None,
    sessions: Sequence[str] | None = None,
    subset: int = 0,
    score: str = "silhouette",
) -> Figure:
    """Plot one subset's median score and quartiles at each M = C.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    methods, sessions
        By default all that have a result.
    subset
        The grid's subset, counting from 0.
    score
        The stored score to show.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each session and a curve for each method, with dashes at its chance level.

    Examples
    --------
    >>> figure = diagonal_curves("results.zarr")
    """
    families = choose_families(result, "grid", methods, sessions)
    (subset,) = coordinates(families[0].draws, "subset", subset)
    sizes = required_diagonal(families, subset)
    shown_methods = list(dict.fromkeys(family.method for family in families))
    shown_sessions = list(dict.fromkeys(family.session for family in families))

    columns = min(len(shown_sessions), 2 if len(shown_sessions) == 4 else 3)
    width = 6.0 if columns == 1 else style.PAGE_WIDTH
    legend_columns = 2 if columns == 1 else 4
    legend_height = 0.2 * math.ceil((len(shown_methods) + 1) / legend_columns)
    figure = style.new_figure(width, 2.9 * math.ceil(len(shown_sessions) / columns) + 0.6 + legend_height)
    panels = style.panels(figure, len(shown_sessions), columns, sharex=True, sharey=True)
    plots = dict(zip(shown_sessions, panels, strict=True))
    handles, sources = {}, set()
    for family in families:
        axes, look = plots[family.session], style.series(shown_methods.index(family.method))
        draws = diagonal(family.draws, checked_score(family.draws, score), subset, sizes)
        low, median, high = quantiles(draws, QUARTILES)
        axes.fill_between(sizes, low, high, color=look["color"], alpha=0.15, linewidth=0)
        (handles[family.method],) = axes.plot(
            sizes, median, label=style.shortened(method_words(family.draws, family.method), 32), **look
        )
        bands = [family.chance(score, {"subset": subset, "m": size, "c": size}) for size in sizes]
        levels = [band.level if band else np.nan for band in bands]
        axes.plot(sizes, levels, color=look["color"], linestyle="--", linewidth=0.9)
        sources |= {band.source for band in bands if band}
    for at, (session, axes) in enumerate(plots.items()):
        label_sizes(axes, sizes)
        axes.set(title=style.shortened(session_words(session)), ylabel="" if at % columns else SCORES[score].label)
        axes.grid(axis="y")
        axes.tick_params(labelbottom=True)

    entries = list(handles.values())
    if sources:
        label = f"chance ({' or '.join(sorted(sources))})"
        entries.append(Line2D([], [], color=style.GREY, linestyle="--", linewidth=0.9, label=label))
    # Given apart, since matplotlib drops a handle whose own label starts with an underscore.
    labels = [str(entry.get_label()) for entry in entries]
    figure.legend(entries, labels, loc="outside lower center", ncols=legend_columns)
    heading = f"{subset_words(families, subset)}; combine = {families[0].draws.attrs['combine']}"
    figure.suptitle(style.title(heading, families[0].draws, width))
    return figure
