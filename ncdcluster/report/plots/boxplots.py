"""Each electrode's draws as a box, over the band that chance gives."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ncdcluster.errors import unknown_choice
from ncdcluster.report.chance import ChanceBand, chance_band, source_words
from ncdcluster.report.plots import style
from ncdcluster.report.plots.electrode_axis import ElectrodeAxis
from ncdcluster.report.selection import checked_score, choose_families, is_significant
from ncdcluster.results.reading import Result
from ncdcluster.studies.draws.findings import ranked_electrodes
from ncdcluster.studies.draws.scores import SCORES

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
        names = list(dict.fromkeys([*ranked_electrodes(family.draws), *recorded]))
    draws = family.draws[checked_score(family.draws, score)].compute().sel(electrode=names).values
    significant = is_significant(family.draws)
    filled = np.zeros(len(names), bool) if significant is None else significant.sel(electrode=names).values
    band = chance_band(family, score)

    axis = ElectrodeAxis(names)
    figure = style.new_figure(axis.width, 0.9 + len(axis.rows) * (2.7 + axis.label_height))
    for axes, row in zip(style.panels(figure, len(axis.rows), 1, sharey=True), axis.rows, strict=True):
        if band:
            axes.axhspan(band.low, band.high, color=style.PALE, linewidth=0, zorder=0)
            axes.axhline(band.level, zorder=1, **CHANCE_LINE)
        _draw_boxes(axes, draws[row], filled[row])
        axis.label(axes, row)
        axes.set_ylabel(SCORES[score].label)
    figure.suptitle(style.title(f"{family.title}; {family.sizes}", family.result, axis.width))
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


def _add_legend(figure: Figure, band: ChanceBand | None, tested: bool) -> None:
    entries: dict[str, Any] = {}
    if tested:
        entries[style.SIGNIFICANT] = Patch(facecolor=style.SKY, edgecolor=style.INK, linewidth=0.6)
    if band:
        dashes = Line2D([], [], **CHANCE_LINE)
        entries[f"chance: 95% of draws with {source_words(band.permuted)}"] = (Patch(color=style.PALE), dashes)
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=2, handler_map={tuple: HandlerTuple()}
        )
