"""Figures of the montage study."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from ncdcluster.errors import UserError
from ncdcluster.report.plots import style
from ncdcluster.report.plots.scalp import HEAD_RADIUS, draw_outline, flat_positions
from ncdcluster.report.plots.style import ElectrodeAxis
from ncdcluster.results.reading import Result, coordinates, open_group, open_result
from ncdcluster.studies.montage.findings import ALL, JOINT, RANDOM, RANKING, MontageFinding
from ncdcluster.wording import counted, listed, session_words

CURVE_LABELS = {JOINT: "chosen together", RANKING: "top of the ranking", RANDOM: "random sets"}
MAP_WIDTH = 4.6
COUNT_COLOURS = "Blues"


def _finding(result: Result, session: Any) -> tuple[xr.DataTree, MontageFinding]:
    tree = open_result(result)
    group = open_group(tree, "montage")
    for name in coordinates(group, "session", session):
        if finding := MontageFinding.of(group, name):
            return tree, finding
    raise UserError("the montage study has not finished. Finish it with `ncdcluster run`.")


@style.styled()
def montage_curves(result: Result, *, session: str | None = None) -> Figure:
    """Plot the held-out AUC against the number of electrodes, for each strategy.

    Parameters
    ----------
    result
        What ``ncdcluster.run`` returns, or a result store's path.
    session
        By default the first that has finished.

    Returns
    -------
    matplotlib.figure.Figure
        The chosen montages' curve has its 95% interval shaded. The user's own sets are single points.

    Examples
    --------
    >>> figure = montage_curves("results.zarr")
    """
    return curve_figure(*_finding(result, session))


@style.styled()
def curve_figure(result: xr.DataTree, finding: MontageFinding) -> Figure:
    table, joint = finding.curves, finding.joint
    figure = style.new_figure(style.PAGE_WIDTH, 3.9)
    axes, sizes = figure.subplots(), set[int]()
    band = joint["auc"] - joint["auc_margin"], (joint["auc"] + joint["auc_margin"]).clip(upper=1)
    axes.fill_between(joint.index, *band, color=style.BLUE, alpha=0.15, linewidth=0)
    entries: list[tuple[Any, str]] = []
    for at, strategy in enumerate(one for one in dict.fromkeys(table.index.get_level_values("strategy")) if one != ALL):
        rows = table.loc[strategy].drop_duplicates("electrodes")
        look: style.Look = style.series(at) | ({} if strategy in CURVE_LABELS else {"linestyle": "", "markersize": 7})
        (line,) = axes.plot(rows["electrodes"], rows["auc"], gid=strategy, **look)
        entries.append((line, CURVE_LABELS.get(strategy) or style.shortened(strategy)))
        sizes |= set(map(int, rows["electrodes"]))
    everything = axes.axhline(finding.auc_of_all, color=style.INK, linestyle="--", linewidth=1, gid=ALL)
    noise = axes.axhspan(1 - finding.noise_limit, finding.noise_limit, color=style.PALE, linewidth=0, zorder=0)
    entries += [(everything, f"all {len(finding.candidates)}"), (noise, "within reach of noise")]
    if finding.size:
        (ring,) = axes.plot(finding.size, joint["auc"][finding.size], "o", ms=13, mfc="none", mec=style.INK)
        entries.append((ring, "recommended"))
    axes.set_xscale("log", base=2)
    axes.set_xticks(sorted(sizes), map(str, sorted(sizes)))
    axes.minorticks_off()
    axes.set(xlabel="Electrodes", ylabel=f"AUC on held-out {'subjects' if finding.subjects else 'trials'}")
    axes.set_ylim(bottom=min(0.5, table["auc"].min()) - 0.02)
    axes.grid(axis="y")
    axes.legend(*zip(*entries, strict=True), loc="center left", bbox_to_anchor=(1.01, 0.5))
    figure.suptitle(style.title(f"How many electrodes, {session_words(finding.session)}", result))
    return figure


@style.styled()
def montage_map(result: Result, *, session: str | None = None, size: int | None = None) -> Figure:
    """Plot the montage on the scalp, over how often the folds chose each electrode.

    Parameters
    ----------
    result
        What ``ncdcluster.run`` returns, or a result store's path.
    session
        By default the first that has finished.
    size
        One of the study's sizes; by default the recommended one, or else the best.

    Returns
    -------
    matplotlib.figure.Figure
        The head from above, with the nose up. The montage's electrodes are ringed and named.

    Examples
    --------
    >>> figure = montage_map("results.zarr")
    """
    tree, finding = _finding(result, session)
    return map_figure(tree, finding, size and coordinates(open_group(tree, "montage"), "size", size)[0])


@style.styled()
def map_figure(result: xr.DataTree, finding: MontageFinding, size: int | None = None) -> Figure:
    size = size or finding.shown_size
    members, counts, most = finding.members[size], finding.times_chosen[size], finding.choices
    flat = flat_positions([*members, *finding.candidates])
    if not flat:
        raise UserError("no electrode has a name of the 10-05 system, so none can be placed. Use montage_stability.")
    figure = style.new_figure(MAP_WIDTH, 4.9)
    axes, colours = figure.subplots(), ScalarMappable(Normalize(0, most), COUNT_COLOURS)
    draw_outline(axes)
    for name, (x, y) in flat.items():
        ring = (260, 1.6, style.VERMILION) if name in members else (45, 0.5, style.GREY)
        fill = colours.to_rgba(np.array([counts[name]])) if counts[name] else "white"
        axes.scatter(x, y, ring[0], facecolors=fill, linewidths=ring[1], edgecolors=ring[2], zorder=3)
        if name in members:
            ink = "white" if counts[name] > most / 2 else style.INK
            axes.text(x, y, style.shortened(name, 6), ha="center", va="center_baseline", size=6.5, color=ink)
    reach = max(1.18 * HEAD_RADIUS, max(np.hypot(*point) for point in flat.values()) + 0.14 * HEAD_RADIUS)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    if unplaced := [name for name in members if name not in flat]:
        axes.set_title(style.literal(f"no position: {listed(unplaced, 4)}"))
    label = f"{'Left-out subjects that got' if finding.subjects else 'Folds that chose'} the electrode"
    figure.colorbar(colours, ax=axes, location="bottom", shrink=0.6, label=label, ticks=MaxNLocator(integer=True))
    heading = f"The montage of {counted(size, 'electrode')}, {session_words(finding.session)}"
    if not finding.beats_chance or finding.any_set_did_as_well(size):
        heading += f"; no better than {'random sets' if finding.beats_chance else 'chance'}"
    figure.suptitle(style.title(heading, result, MAP_WIDTH))
    return figure


@style.styled()
def montage_stability(result: Result, *, session: str | None = None) -> Figure:
    """Plot in how many folds each electrode was chosen, at each size.

    Parameters
    ----------
    result
        What ``ncdcluster.run`` returns, or a result store's path.
    session
        By default the first that has finished.

    Returns
    -------
    matplotlib.figure.Figure
        A column for each electrode that was ever chosen. The montages chosen on all trials are outlined.

    Examples
    --------
    >>> figure = montage_stability("results.zarr")
    """
    tree, finding = _finding(result, session)
    sizes, folds = finding.joint.index.tolist(), finding.choices
    counts, members = [finding.times_chosen[size] for size in sizes], [finding.members[size] for size in sizes]
    chosen = sorted({name for names in (*counts, *members) for name in names})
    names = sorted(chosen, key=lambda name: -sum(one[name] for one in counts))
    axis = ElectrodeAxis(names)
    figure = style.new_figure(axis.width, 0.8 + len(axis.rows) * (0.3 + 0.24 * len(sizes) + axis.label_height))
    for axes, row in zip(style.panels(figure, len(axis.rows), 1), axis.rows, strict=True):
        table = np.array([[one[names[at]] for at in row] for one in counts])
        axes.imshow(np.ma.masked_equal(table, 0), COUNT_COLOURS, Normalize(0, folds), aspect="auto")
        for (y, x), count in np.ndenumerate(table):
            ink = "white" if count > folds / 2 else style.INK
            axes.text(x, y, str(count or ""), ha="center", va="center", size=7, color=ink)
            if names[row[x]] in members[y]:
                axes.add_patch(Rectangle((x - 0.45, y - 0.45), 0.9, 0.9, fill=False, edgecolor=style.VERMILION))
        axis.label(axes, row)
        axes.set_yticks(range(len(sizes)), sizes)
        axes.set_ylabel("Size")
    heading = f"How many of {folds} folds chose each electrode, {session_words(finding.session)}"
    figure.suptitle(style.title(heading, tree, axis.width))
    return figure
