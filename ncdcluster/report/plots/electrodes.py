"""Figures of the electrode study: each electrode's draws as a box, and a cohort's scores."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ncdcluster.errors import unknown_choice
from ncdcluster.report.plots import style
from ncdcluster.report.plots.scalp import add_map_legend, draw_head, flat_positions
from ncdcluster.report.plots.style import ElectrodeAxis
from ncdcluster.report.selection import checked_score, choose_families
from ncdcluster.results.reading import Result
from ncdcluster.studies.draws.findings import Chance, is_significant
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.electrodes.cohort import subject_scores

ORDERS = ("rank", "recording")
CHANCE_LINE: style.Look = {"color": style.GREY, "linestyle": "--", "linewidth": 0.8}


@style.styled()
def electrode_boxplots(
    result: Result,
    *,
    method: str | None = None,
    session: str | None = None,
    score: str = "silhouette",
    order: str = "rank",
) -> Figure:
    """Plot each electrode's draws as a box.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    method, session
        By default the first that has a result.
    score
        The stored score to show.
    order
        ``"rank"``, best first, or ``"recording"``.

    Returns
    -------
    matplotlib.figure.Figure
        The boxes, over the central 95% of draws without structure. Those of significant electrodes are filled.

    Examples
    --------
    >>> figure = electrode_boxplots("results.zarr")
    """
    if order not in ORDERS:
        raise unknown_choice("order", order, ORDERS)
    family = choose_families(result, "electrodes", method, session)[0]
    names = recorded = family.draws["electrode"].values.tolist()
    if order == "rank":
        names = list(dict.fromkeys([*family.ranked_electrodes(), *recorded]))
    draws = family.draws[checked_score(family.draws, score)].compute().sel(electrode=names).values
    significant = is_significant(family.draws)
    filled = np.zeros(len(names), bool) if significant is None else significant.sel(electrode=names).values
    band = family.chance(score)

    axis = ElectrodeAxis(names)
    figure = style.new_figure(axis.width, 0.9 + len(axis.rows) * (2.7 + axis.label_height))
    for axes, row in zip(style.panels(figure, len(axis.rows), 1, sharey=True), axis.rows, strict=True):
        if band:
            axes.axhspan(band.low, band.high, color=style.PALE, linewidth=0, zorder=0)
            axes.axhline(band.level, zorder=1, **CHANCE_LINE)
        _draw_boxes(axes, draws[row], filled[row])
        axis.label(axes, row)
        axes.set_ylabel(SCORES[score].label)
    figure.suptitle(style.title(f"{family.title}; {family.sizes}", family.draws, axis.width))
    _add_legend(figure, band, tested=significant is not None)
    return figure


def _draw_boxes(axes: Axes, draws: np.ndarray, filled: np.ndarray) -> None:
    finished = np.isfinite(draws)
    places = np.flatnonzero(finished.any(axis=1))
    for place in np.flatnonzero(~finished.any(axis=1)).tolist():
        across = axes.get_xaxis_transform()
        axes.text(place, 0.5, "no result", transform=across, rotation=90, ha="center", size=7, c=style.GREY)
    if not places.size:
        return
    line = {"color": style.INK, "linewidth": 0.6}
    drawn = axes.boxplot(
        [draws[place, finished[place]] for place in places],
        positions=places,
        widths=0.66 if len(draws) > 8 else 0.45,
        manage_ticks=False,
        patch_artist=True,
        showcaps=False,
        boxprops={"edgecolor": style.INK, "linewidth": 0.6},
        whiskerprops=line,
        medianprops=line | {"linewidth": 1.3, "solid_capstyle": "butt"},
        flierprops={"marker": ".", "markersize": 3, "markerfacecolor": style.GREY, "markeredgewidth": 0},
    )
    for box, is_filled in zip(drawn["boxes"], filled[places], strict=True):
        box.set_facecolor(style.SKY if is_filled else "white")


def _add_legend(figure: Figure, band: Chance | None, tested: bool) -> None:
    entries: dict[str, Any] = {}
    if tested:
        entries[style.SIGNIFICANT] = Patch(facecolor=style.SKY, edgecolor=style.INK, linewidth=0.6)
    if band:
        dashes = Line2D([], [], **CHANCE_LINE)
        entries[f"chance: 95% of draws with {band.source}"] = (Patch(color=style.PALE), dashes)
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=2, handler_map={tuple: HandlerTuple()}
        )


MAP_WIDTH = 5.2
# Rows shrink from the first height, in inches, to the second, which still fits a name at 6 points.
TALLEST_ROW, LOWEST_ROW = 0.25, 0.095


@style.styled()
def cohort_scalp_map(result: xr.DataTree, family: xr.Dataset, heading: str) -> Figure:
    """One method's and session's mean silhouette on the head."""
    names = family["electrode"].values.tolist()
    flat = flat_positions(names)
    placed = family.sel(electrode=list(flat))
    values, significant = placed["statistic"].values, is_significant(placed)
    colours = ScalarMappable(
        Normalize(*style.colour_limits(values, "silhouette", bool(np.any(significant)))), style.COLOUR_MAP
    )
    figure = style.new_figure(MAP_WIDTH, 4.3)
    axes = figure.subplots()
    draw_head(axes, flat, values, None if significant is None else significant.values, colours)
    figure.colorbar(colours, ax=axes, label="Mean silhouette over subjects", shrink=0.7)
    figure.suptitle(style.title(heading, result, MAP_WIDTH))
    add_map_legend(
        figure, significant is not None, bool(np.isnan(values).any()), [one for one in names if one not in flat]
    )
    return figure


@style.styled()
def subjects_by_electrodes(result: xr.DataTree, draws: xr.Dataset, order: list[str], heading: str) -> Figure:
    """Each subject's median silhouette at each electrode of one method and session, with electrodes in ``order``."""
    scores, significant = subject_scores(draws).sel(electrode=order), is_significant(draws)
    subjects, axis = scores["subject"].values.tolist(), ElectrodeAxis(order)
    row_height = float(np.clip(4 / len(subjects), LOWEST_ROW, TALLEST_ROW))
    figure = style.new_figure(axis.width, 1.1 + len(axis.rows) * (row_height * len(subjects) + axis.label_height))
    colours = colormaps[style.COLOUR_MAP].with_extremes(bad=style.PALE)
    scale = Normalize(*style.colour_limits(scores.values, "silhouette"))
    plots = style.panels(figure, len(axis.rows), 1)
    for axes, row in zip(plots, axis.rows, strict=True):
        image = axes.imshow(scores.values[:, row], colours, scale, aspect="auto", interpolation="none")
        if significant is not None:
            y, x = np.nonzero(significant.sel(electrode=order).transpose("subject", ...).values[:, row])
            axes.plot(x, y, markersize=2.5, markeredgewidth=0.3, label=style.SIGNIFICANT, **style.SIGNIFICANT_MARK)
        axis.label(axes, row)
        axes.set_yticks(range(len(subjects)), map(style.shortened, subjects), fontsize=min(8.5, 64 * row_height))
    figure.colorbar(
        image, ax=plots, label="Median silhouette", shrink=min(1, 3 / figure.get_figheight()), anchor=(0, 1)
    )
    figure.suptitle(style.title(heading, result, axis.width))
    return figure
