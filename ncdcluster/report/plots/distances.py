"""Distances within and between the classes, and the gap between the two."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ncdcluster.methods.catalogue import METHOD_KINDS
from ncdcluster.report.plots import style
from ncdcluster.report.plots.grid import QUARTILES, diagonal, label_sizes, required_diagonal, subset_words
from ncdcluster.report.plots.style import ElectrodeAxis
from ncdcluster.report.selection import choose_families, quantiles
from ncdcluster.results.reading import Result, coordinates, method_settings, open_result
from ncdcluster.studies.draws.findings import CENTRAL_95, Family

MEANS = ("ncd_within", "ncd_between")


def distance_label(family: Family) -> str:
    return METHOD_KINDS[method_settings(family.draws, family.method)["distance"]].label


@style.styled()
def class_distances(
    result: Result, *, method: str | None = None, session: str | None = None, subset: int | None = None
) -> Figure:
    """Plot the mean distances within and between the classes.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    method, session
        By default the first that has a result.
    subset
        Plot this subset of the grid along M = C. By default the plot runs along the ranked electrodes, or shows the
        first subset if there is only a grid.

    Returns
    -------
    matplotlib.figure.Figure
        Both distances, and their difference with its quartiles over the draws.

    Examples
    --------
    >>> figure = class_distances("results.zarr", subset=0)
    """
    tree = open_result(result)
    if subset is None and ("electrodes" in tree.children or "grid" not in tree.children):
        family = choose_families(tree, "electrodes", method, session)[0]
        figure, detail = _along_electrodes(family), family.sizes
    else:
        family = choose_families(tree, "grid", method, session)[0]
        subset = coordinates(family.draws, "subset", subset)[0]
        figure, detail = _along_diagonal(family, subset), subset_words([family], subset)
    figure.suptitle(style.title(f"{family.title}; {detail}", tree, figure.get_figwidth()))
    entries = [axes.get_legend_handles_labels() for axes in figure.axes[:2]]
    handles = [handle for found, _ in entries for handle in found]
    figure.legend(handles=handles, loc="outside lower center", ncols=4 if figure.get_figwidth() > 8 else 2)
    return figure


def _along_electrodes(family: Family) -> Figure:
    names = family.ranked_electrodes()
    within, between, null = _read(family, lambda part, name: part[name].compute().reindex(electrode=names).values)
    axis = ElectrodeAxis(names)
    figure = style.new_figure(axis.width, 0.9 + len(axis.rows) * (3.4 + axis.label_height))
    plots = style.panels(figure, 2 * len(axis.rows), 1)
    for row, levels, gap in zip(axis.rows, plots[::2], plots[1::2], strict=True):
        if levels is not plots[0]:
            levels.sharey(plots[0])
            gap.sharey(plots[1])
        _draw(levels, gap, np.arange(len(row)), within[row], between[row], null[:, row], joined=False)
        axis.label(gap, row)
        levels.set(xticks=[], xlim=gap.get_xlim(), ylabel=distance_label(family))
    return figure


def _along_diagonal(family: Family, subset: int) -> Figure:
    sizes = required_diagonal([family], subset)

    def cells(part: xr.Dataset, name: str) -> np.ndarray:
        # The null group lacks the sizes that a later run without permutations has added.
        return diagonal(part[[name]].reindex(subset=[subset], m=sizes, c=sizes), name, subset, sizes)

    figure = style.new_figure(style.PAGE_WIDTH, 3.4)
    levels, gap = style.panels(figure, 2, 2)
    _draw(levels, gap, np.array(sizes), *_read(family, cells), joined=True)
    levels.set_ylabel(distance_label(family))
    label_sizes(levels, sizes)
    label_sizes(gap, sizes)
    return figure


def _read(family: Family, cells: Callable[[xr.Dataset, str], np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distances within and between classes, (cell, repeat), and the null limits of their gap, (2, cell)."""
    within, between = (cells(family.draws, name) for name in MEANS)
    if family.null is None:
        return within, between, np.full((2, len(within)), np.nan)
    null_within, null_between = (cells(family.null, name) for name in MEANS)
    return within, between, quantiles((null_between - null_within).reshape(len(within), -1), CENTRAL_95)


def _draw(
    levels: Axes, gap: Axes, places: np.ndarray, within: np.ndarray, between: np.ndarray, null: np.ndarray, joined: bool
) -> None:
    line: style.Look = {"linestyle": "-" if joined else "", "markersize": 4 if joined else 3.5}
    levels.plot(places, quantiles(within, 0.5), label="within classes", **style.series(0) | line)
    levels.plot(places, quantiles(between, 0.5), label="between classes", **style.series(1) | line)
    levels.grid(axis="y")
    low, median, high = quantiles(between - within, QUARTILES)
    gap.axhline(0, color=style.GREY, linewidth=0.7)
    gap.vlines(places, low, high, color=style.INK, linewidth=0.8)
    gap.plot(places, median, color=style.INK, marker="D", linewidth=1, label="median and quartiles", **line)
    gap.set_ylabel("Between − within")
    if np.isfinite(null).any():
        look: style.Look = {
            "color": style.PALE,
            "linewidth": 0,
            "zorder": 0,
            "label": "95% of draws with permuted labels",
        }
        if joined:
            gap.fill_between(places, *null, **look)
        else:
            steps = np.column_stack([places - 0.5, places + 0.5]).ravel()
            gap.fill_between(steps, *np.repeat(null, 2, axis=1), **look)
