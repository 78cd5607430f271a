"""The figures of the studies on single trials: classification and spelling."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ncdcluster.errors import UserError
from ncdcluster.report.plots import style
from ncdcluster.results.reading import Result, class_names, coordinates, open_group, open_result
from ncdcluster.studies.classify import findings
from ncdcluster.studies.speller.findings import spelling_accuracies
from ncdcluster.wording import session_words

MAP_WIDTH = 4.3
# The cells of confusion matrices that fit across the page with their numbers.
MOST_MATRIX_COLUMNS = 16
# Indexed by ``target``.
CLASS_COLOURS = (style.VERMILION, style.BLUE)
CLASS_MARKERS = ("s", "o")


def _choose(result: Result, classifier: str | None, session: Any) -> tuple[xr.DataTree, xr.Dataset, str]:
    tree = open_result(result)
    group = open_group(tree, "classify")
    done = [
        one.session for one in findings.classifications({"classify": group}) if classifier in (None, *one.table.index)
    ]
    for name in coordinates(group, "session", session):
        if name in done:
            return tree, group, name
    which = f" of {classifier}" if classifier else ""
    where = "" if session is None else " in this session"
    raise UserError(f"classify has no finished fold{which}{where}. Ask for it in the study, and run `ncdcluster run`.")


@style.styled()
def classifier_scores(result: Result, *, session: str | None = None) -> Figure:
    """Plot each classifier's balanced accuracy and AUC.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    session
        By default the first that has a result.

    Returns
    -------
    matplotlib.figure.Figure
        The folds, their mean, and chance.

    Examples
    --------
    >>> figure = classifier_scores("results.zarr")
    """
    tree, group, session = _choose(result, None, session)
    table = findings.classifier_table(group, session)
    chance = 1 / len(class_names(group))
    figure = style.new_figure(style.PAGE_WIDTH, 1.5 + 0.42 * len(table))
    left, right = figure.subplots(1, 2, sharey=True)
    for row, name in enumerate(table.index):
        folds, margin = findings.finished_folds(group, name, session), table.loc[name, "margin"]
        left.barh(row, 2 * margin, height=1, left=chance - margin, color=style.PALE, label="99% of guesses")
        heights = row + np.linspace(-0.25, 0.25, folds.sizes["fold"] + 2)[1:-1]
        for axes, score in ((left, "balanced_accuracy"), (right, "auc")):
            axes.plot(folds[score], heights, "o", ms=3.5, color=style.BLUE, alpha=0.6, label="fold", clip_on=False)
            axes.plot(table.loc[name, score], row, "|", ms=20, mew=2.2, color=style.INK, label="mean", clip_on=False)
    for axes, label, level in ((left, "Balanced accuracy", chance), (right, "AUC", 0.5)):
        axes.axvline(level, color=style.GREY, linestyle="--", linewidth=1, label="chance")
        axes.set(xlim=(0, 1), xlabel=label)
    left.set_yticks(range(len(table)), table.index)
    left.set_ylim(len(table) - 0.5, -0.5)
    handles, labels = left.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    figure.legend(once.values(), once.keys(), loc="outside lower center", ncols=4, markerscale=0.7)
    figure.suptitle(style.title(f"Single trials, {session_words(session)}", tree))
    return figure


@style.styled()
def confusion_matrices(result: Result, *, session: str | None = None) -> Figure:
    """Plot which classes each classifier takes for which.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    session
        By default the first that has a result.

    Returns
    -------
    matplotlib.figure.Figure
        A matrix for each classifier. Its numbers are the test trials of all folds, and its shades are their shares
        of the true class.

    Examples
    --------
    >>> figure = confusion_matrices("results.zarr")
    """
    tree, group, session = _choose(result, None, session)
    matrices, names = findings.classifier_table(group, session)["confusion"], class_names(group)
    labels, places = [style.literal(style.shortened(name, 16)) for name in names], range(len(names))
    columns = min(len(matrices), max(1, MOST_MATRIX_COLUMNS // len(names)))
    rows, side = -(-len(matrices) // columns), min(0.7 + 0.5 * len(names), style.PAGE_WIDTH / columns)
    width = min(style.PAGE_WIDTH, max(MAP_WIDTH, 2 + side * columns))
    figure = style.new_figure(width, 1.1 + rows * (side + 0.2))
    for at, (classifier, counts) in enumerate(matrices.items()):
        axes, shares = figure.add_subplot(rows, columns, at + 1), counts / counts.sum(axis=1, keepdims=True)
        mesh = axes.pcolormesh(places, places, shares, cmap="Blues", vmin=0, vmax=1)
        for (true, given), count in np.ndenumerate(counts) if len(names) <= MOST_MATRIX_COLUMNS else ():
            ink = "white" if shares[true, given] > 0.55 else style.INK
            axes.text(given, true, f"{count:,.0f}", ha="center", va="center", color=ink, fontsize=8.5)
        axes.set(title=classifier, aspect="equal", ylim=(len(names) - 0.5, -0.5))
        axes.set_xticks(places, labels, rotation=35, ha="right", rotation_mode="anchor")
        axes.set_yticks(places, [""] * len(names) if at % columns else labels)
    figure.colorbar(mesh, ax=figure.axes, shrink=0.8, label="Share of the true class", format=PercentFormatter(1))
    figure.supxlabel("Predicted class")
    figure.supylabel("True class")
    figure.suptitle(style.title(f"Confusion matrices, {session_words(session)}", tree, width))
    return figure


@style.styled()
def similarity_histogram(result: Result, *, session: str | None = None, electrode: str | None = None) -> Figure:
    """Plot the similarities between test and training trials, on which the band classifier votes.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    session
        By default the first that has a result.
    electrode
        By default the one with the best band vote.

    Returns
    -------
    matplotlib.figure.Figure
        A histogram for each pair of classes, over the chosen band.

    Examples
    --------
    >>> figure = similarity_histogram("results.zarr")
    """
    tree, group, session = _choose(result, "band", session)
    bands = findings.band_table(group, session)
    electrode = bands.index[0] if electrode is None else coordinates(group, "electrode", electrode)[0]
    counts = findings.finished_folds(group, "band", session)["band_pairs"].sel(electrode=electrode).sum("fold")
    nontarget, target = class_names(tree)
    kinds = {
        "targets": (f"both {target}", CLASS_COLOURS[1]),
        "mixed": ("one of each", style.GREY),
        "nontargets": (f"both {nontarget}", CLASS_COLOURS[0]),
    }
    figure = style.new_figure(style.PAGE_WIDTH, 3.0)
    axes, edges = figure.subplots(), counts["similarity"].values
    low, high, step = bands.loc[electrode, "tmin"], bands.loc[electrode, "tmax"], edges[1] - edges[0]
    axes.axvspan(low, high, color=style.PALE, label=f"band, {low:.2f} to {high:.2f}")
    for place, (pair, (label, colour)) in enumerate(kinds.items()):
        pairs = counts.sel(pair=pair).values
        centres = edges + step * (0.22 + 0.28 * place)
        axes.bar(centres, 100 * pairs / pairs.sum(), 0.28 * step, color=colour, label=style.literal(label))
    axes.set(xlim=(0, 1), xticks=np.linspace(0, 1, 11), xlabel="Similarity SM", ylabel="Pairs of this kind (%)")
    figure.legend(loc="outside lower center", ncols=4)
    figure.suptitle(style.title(f"Similarity of trials at {electrode}, {session_words(session)}", tree))
    return figure


def _map_figure(result: Result, session: Any, fold: int | None, what: str) -> tuple[Figure, Axes, xr.Dataset]:
    tree, group, session = _choose(result, "som", session)
    folds = findings.finished_folds(group, "som", session)
    fold = coordinates(folds, "fold", fold)[0]
    figure = style.new_figure(MAP_WIDTH, 4.1)
    axes, side = figure.subplots(), folds.sizes["node_row"]
    axes.set(xticks=range(side), yticks=range(side), xlabel="Node column", ylabel="Node row", aspect="equal")
    axes.set(xlim=(-0.5, side - 0.5), ylim=(side - 0.5, -0.5))
    figure.suptitle(style.title(f"{what}, {session_words(session)}, fold {fold}", tree, MAP_WIDTH))
    return figure, axes, folds.sel(fold=fold)


@style.styled()
def u_matrix(result: Result, *, session: str | None = None, fold: int | None = None) -> Figure:
    """Plot the U-matrix of the self-organising map.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    session
        By default the first that has a result.
    fold
        Whose map to show; by default the first finished fold's.

    Returns
    -------
    matplotlib.figure.Figure
        Each node's mean distance to its neighbours.

    Examples
    --------
    >>> figure = u_matrix("results.zarr")
    """
    figure, axes, nodes = _map_figure(result, session, fold, "U-matrix")
    mesh = axes.pcolormesh(nodes["node_column"], nodes["node_row"], nodes["som_u_matrix"], cmap=style.COLOUR_MAP)
    figure.colorbar(mesh, location="bottom", shrink=0.7, label="Mean distance to adjacent nodes")
    return figure


@style.styled()
def labelled_map(result: Result, *, session: str | None = None, fold: int | None = None) -> Figure:
    """Plot the classes of the self-organising map's nodes.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path.
    session
        By default the first that has a result.
    fold
        Whose map to show; by default the first finished fold's.

    Returns
    -------
    matplotlib.figure.Figure
        Each node's class, with the number of training trials that it won.

    Examples
    --------
    >>> figure = labelled_map("results.zarr")
    """
    figure, axes, nodes = _map_figure(result, session, fold, "Labelled map")
    hits, is_target = nodes["som_hits"].values, nodes["som_target_share"].values >= 0.5
    for (row, column), count in np.ndenumerate(hits):
        label = int(is_target[row, column])
        colour = CLASS_COLOURS[label]
        axes.plot(column, row, CLASS_MARKERS[label], ms=28, color=colour, mfc=colour if count else "white")
        ink = "white" if count else style.INK
        axes.text(column, row, f"{count:.0f}", ha="center", va="center", color=ink, fontweight="bold")
    handles = [
        Line2D([], [], linestyle="", marker=marker, color=colour, label=style.literal(name))
        for name, marker, colour in zip(nodes.attrs["class_names"], CLASS_MARKERS, CLASS_COLOURS, strict=True)
    ]
    figure.legend(handles=handles[::-1], loc="outside lower center", ncols=2)
    return figure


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
    finished = {one.session: one.cells for one in spelling_accuracies({"speller": group})}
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
