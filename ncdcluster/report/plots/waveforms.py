"""Each class's average segment, from the segment store that gave the results."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ncdcluster.clustering.files.pictures import CLASS_COLOURS
from ncdcluster.io.paths import PathLike
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.report.plots import style
from ncdcluster.results.reading import Result, class_names, findings_in, open_result
from ncdcluster.results.rebuild import data_of
from ncdcluster.studies.data import DataIndex
from ncdcluster.wording import counted, session_words

SHOWN_ELECTRODES = 4
LONG_SEGMENT_MS = 1500


def best_electrodes(result: xr.DataTree, session: str | None) -> tuple[list[str], str]:
    """The key electrodes of the first study that has any, with their session, which is ``session`` if it can be."""
    found = [one for one in findings_in(result) if one.key_electrodes()]
    if chosen := [one for one in found if one.session == session] or found:
        return chosen[0].key_electrodes()[:SHOWN_ELECTRODES], chosen[0].session
    return [], ALL_SESSIONS


def class_waveforms(
    result: Result, *, electrodes: Sequence[str] | None = None, session: str | None = None, data: PathLike | None = None
) -> Figure:
    """Plot each class's mean segment ± its standard error.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    electrodes
        By default the four best.
    session
        By default the one in which those are best.
    data
        The segment store, if it has moved.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each electrode.

    Examples
    --------
    >>> figure = class_waveforms("results.zarr", electrodes=["Cz"])
    """
    tree = open_result(result)
    index = data_of(tree, data)
    session = None if session is None else index.find_session(str(session), "session")
    best, best_session = best_electrodes(tree, session)
    asked = [electrodes] if isinstance(electrodes, str) else electrodes
    names = index.find_electrodes(asked or best or index.electrodes[:SHOWN_ELECTRODES], "electrodes")
    return waveform_figure(tree, index, names, session or best_session)


@style.styled()
def waveform_figure(result: xr.DataTree, index: DataIndex, names: list[str], session: str) -> Figure:
    trials = index.trials.only(session)
    columns = min(len(names), 4)
    width = min(style.PAGE_WIDTH, 2 + 3.0 * columns)
    figure = style.new_figure(width, 1 + 2.0 * math.ceil(len(names) / columns))
    plots = style.panels(figure, len(names), columns, sharey=True)
    for at, (axes, name) in enumerate(zip(plots, names, strict=True)):
        (segments,) = index.slice(session, [name]).read()
        for label in reversed(range(len(trials.class_names))):
            if count := len(own := segments[trials.label == label].astype(np.float64)):
                error = own.std(axis=0, ddof=1) / math.sqrt(count) if count > 1 else np.nan
                look = class_look(class_names(result), label, counted(count, "segment"))
                draw_mean(axes, 1000 * trials.time, own.mean(axis=0), error, look)
        axes.axhline(0, color=style.GREY, linewidth=0.5, zorder=0)
        axes.set(title=style.shortened(name), ylabel="" if at % columns else "Amplitude (SD of the run)")
        axes.set_xlabel("Time from the event (ms)" if at + columns >= len(names) else "")
        axes.margins(x=0)
    figure.legend(
        *plots[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=min(columns + 1, len(trials.class_names)),
    )
    figure.suptitle(style.title(f"Class averages, {session_words(session)}", result, width))
    return figure


def class_look(names: list[str], label: int, count: str) -> style.Look:
    """Colours go in the order of the names, as in the pictures of a draw. The first class is dashed."""
    turn, place = divmod(sorted(names).index(names[label]), len(CLASS_COLOURS))
    dashes = ("-", ":", "-.")[turn % 3] if label else "--"
    legend = f"{style.shortened(names[label], 40)} ({count})"
    # matplotlib leaves a label that starts with an underscore out of the legend.
    return {"color": CLASS_COLOURS[place], "linestyle": dashes, "label": " " * legend.startswith("_") + legend}


def draw_mean(axes: Axes, along: np.ndarray, mean: np.ndarray, error: np.ndarray | float, look: style.Look) -> None:
    axes.plot(along, mean, linewidth=1.4 if along[-1] - along[0] < LONG_SEGMENT_MS else 0.7, **look)
    axes.fill_between(along, mean - error, mean + error, color=look["color"], alpha=0.2, lw=0)
