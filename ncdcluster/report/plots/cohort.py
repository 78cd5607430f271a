"""Figures of a cohort's electrodes."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ncdcluster.report.plots import style
from ncdcluster.report.plots.electrode_axis import ElectrodeAxis
from ncdcluster.report.plots.scalp import add_map_legend, draw_head, flat_positions
from ncdcluster.report.selection import is_significant
from ncdcluster.studies.draws.cohort import subject_scores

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
    colours = ScalarMappable(Normalize(*style.colour_limits(values, "silhouette")), style.COLOUR_MAP)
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
