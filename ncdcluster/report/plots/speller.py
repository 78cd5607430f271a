"""The figure of the speller study."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ncdcluster.errors import UserError
from ncdcluster.report.plots import style
from ncdcluster.results.reading import Result, coordinates, open_group, open_result
from ncdcluster.studies.speller.findings import finished_cells
from ncdcluster.wording import session_words

STOPPING_MARK: style.Look = {"marker": "*", "markersize": 13, "markeredgecolor": "white", "linestyle": "", "zorder": 4}


@style.styled()
def speller_curves(result: Result, *, session: str | None = None) -> Figure:
    """The share of characters that are right, and the bits a minute, against the number of repetitions.

    Parameters
    ----------
    result
        What ``ncdcluster.run`` returns, or a result store's path.
    session
        By default the first that has finished.

    Returns
    -------
    matplotlib.figure.Figure
        A curve for each classifier, with the accuracy's 95% interval shaded. A star marks early stopping.

    Examples
    --------
    >>> len(speller_curves("results.zarr").axes)
    2
    """
    tree = open_result(result)
    group = open_group(tree, "speller")
    finished = finished_cells(group)
    session = next((name for name in coordinates(group, "session", session) if name in finished), None)
    if session is None:
        raise UserError("the speller study has not finished. Finish it with `ncdcluster run`.")
    figure = style.new_figure(style.PAGE_WIDTH, 3.7)
    right, rate = figure.subplots(1, 2, sharex=True)
    for at, (classifier, cell) in enumerate(finished[session].items()):
        look, repetitions = style.series(at), cell["repetitions"]
        right.fill_between(
            repetitions, cell["accuracy_low"], cell["accuracy_high"], color=look["color"], alpha=0.12, lw=0
        )
        for axes, name in ((right, "accuracy"), (rate, "bits_per_minute")):
            axes.plot(repetitions, cell[name], label=classifier, gid=classifier, clip_on=False, **look)
            stop = cell["stopping_repetitions"], cell[f"stopping_{name}"]
            axes.plot(*stop, color=look["color"], clip_on=False, **STOPPING_MARK)
    right.axhline(1 / float(cell["symbols"].max()), color=style.GREY, linestyle="--", linewidth=1, label="guessing")
    right.set(ylabel="Held-out characters right", ylim=(0, 1.03))
    right.yaxis.set_major_formatter(PercentFormatter(1))
    rate.set(ylabel="Bits a minute, pauses included", ylim=(0, max(1, rate.get_ylim()[1])))
    for axes in (right, rate):
        axes.set_xlabel("Repetitions")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(axis="y")
    star = Line2D([], [], color=style.INK, label=f"stopping at {group.attrs['confidence']:g}", **STOPPING_MARK)
    figure.legend(handles=[*right.get_legend_handles_labels()[0], star], loc="outside lower center", ncols=4)
    figure.suptitle(style.title(f"How well and how fast it spells, {session_words(session)}", tree))
    return figure
