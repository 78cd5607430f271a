"""Figures of the response study: when and where the conditions differ, in what rhythm, and from how many trials."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator, PercentFormatter

from ncdcluster.errors import UserError
from ncdcluster.report.plots import style
from ncdcluster.report.plots.scalp import add_map_legend, draw_head, flat_positions
from ncdcluster.report.plots.waveforms import SHOWN_ELECTRODES, class_look, draw_mean
from ncdcluster.results.reading import Result, coordinates, findings_in, groups_of, open_result
from ncdcluster.studies.finding import ALPHA
from ncdcluster.studies.response.findings import POWER, Difference, ResponseFinding
from ncdcluster.wording import MISSING, counted, duration, session_words

SCORE_LABEL = "Bits saved (SD of chance)"
SHADE: style.Look = {"color": style.ORANGE, "alpha": 0.16, "linewidth": 0, "zorder": 0}
# About the largest of a cap's scores in noise. A scale that reached no further would make noise look like a response.
LEAST_TOP_SCORE = 3.0
MOST_BARS = 16
FEW_STRETCHES = 3


def _finding(result: xr.DataTree, session: str | None) -> ResponseFinding:
    found = [one for one in findings_in(result, "response") if isinstance(one, ResponseFinding) and one.differences()]
    if session is not None and found:
        (name,) = coordinates(groups_of(result)["response"], "session", session)
        found = [one for one in found if one.session == name]
    if not found:
        raise UserError("these results hold no finished test of [response]. Add that section, and run the study.")
    return min(found, key=lambda one: not one.leads)


def _title(figure: Figure, what: str, finding: ResponseFinding) -> None:
    whose = ", mean over subjects" if finding.is_cohort else ""
    figure.suptitle(
        style.title(f"{what}{whose}, {session_words(finding.session)}", finding.part, figure.get_figwidth())
    )


def _of_code(finding: ResponseFinding, code: str) -> Difference:
    """The test under this code, or else under the other, whose electrodes are then the ones to look at."""
    return min(finding.differences(), key=lambda one: one.code != code)


def _means(result: xr.DataTree, finding: ResponseFinding, name: str, electrodes: list[str]) -> xr.Dataset:
    """Each condition's ``mean`` and standard ``error``: over a subject's trials, or over a cohort's subjects."""
    stored = groups_of(result)["response_means"].sel(session=finding.session, electrode=electrodes).isel(repeat=0)
    mean, error, count = (stored[one].load() for one in (name, f"{name}_error", "count"))
    if finding.is_cohort:
        subjects = mean.count("subject")
        deviations = ((mean - mean.mean("subject")) ** 2).sum("subject")
        error = (deviations / (subjects * (subjects - 1)).where(subjects > 1)) ** 0.5
        mean, count = mean.mean("subject"), (count > 0).sum("subject")
    return xr.Dataset({"mean": mean, "error": error, "count": count})


def _mean_figure(result: xr.DataTree, finding: ResponseFinding, code: str) -> tuple[Figure, list[Axes], Difference]:
    """The conditions' means at the clearest electrodes, above the score of each window."""
    test, is_waveform = _of_code(finding, code), code == "waveform"
    names = test.electrodes.index[:SHOWN_ELECTRODES].tolist()
    means = _means(result, finding, "waveform" if is_waveform else "spectrum", names)
    along, unit = ("time", 1000) if is_waveform else ("frequency", 1)
    figure = style.new_figure(min(style.PAGE_WIDTH, 3 + 2.5 * len(names)), 4.7)
    grid = figure.add_gridspec(2, len(names), height_ratios=(2, 1))
    plots = [figure.add_subplot(grid[0, 0])]
    plots += [figure.add_subplot(grid[0, at], sharey=plots[0]) for at in range(1, len(names))]
    for axes, name in zip(plots, names, strict=True):
        for label, condition in enumerate(finding.conditions):
            one = means.sel(electrode=name, condition=condition).dropna(along, subset=["mean"])
            look = class_look(
                finding.conditions, label, counted(int(one["count"]), "subject" if finding.is_cohort else "trial")
            )
            if one.sizes[along]:
                draw_mean(axes, unit * one[along].values, one["mean"].values, one["error"].values, look)
        axes.set(title=style.shortened(name), xlabel="Time from the event (ms)" if is_waveform else "Frequency (Hz)")
        axes.tick_params(labelleft=axes is plots[0])
        axes.margins(x=0)
    plots[0].set_ylabel("Amplitude (SD of the run)" if is_waveform else "Power (dB)")
    _draw_windows(figure.add_subplot(grid[1, :]), test)
    handles: list[Any] = list(plots[0].lines)
    if test.spans:
        handles.append(Patch(label=f"window with {style.SIGNIFICANT}", color=style.ORANGE, alpha=0.6, linewidth=0))
    figure.legend(
        handles, [one.get_label() for one in handles], loc="outside lower center", ncols=min(4, len(names) + 1)
    )
    return figure, plots, test


def _draw_windows(axes: Axes, test: Difference) -> None:
    start, end = (1000 * test.cell[name].values for name in ("window", "window_end"))
    colours = [style.ORANGE if p <= ALPHA else style.PALE for p in test.cell["window_p"].values]
    axes.bar(
        start, test.cell["window_score"], end - start, align="edge", color=colours, edgecolor="white", gid="windows"
    )
    axes.axhline(0, color=style.GREY, linewidth=0.5)
    axes.set(xlabel=f"Time from the event (ms): the {test.code}s of all electrodes, window by window")
    axes.set_ylabel(SCORE_LABEL.replace(" (", "\n("))
    axes.set_ylim(top=max(axes.get_ylim()[1], LEAST_TOP_SCORE))
    axes.margins(x=0)


@style.styled()
def response_waveforms(result: Result, *, session: str | None = None) -> Figure:
    """Plot the conditions' mean waveforms, and when they differ.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path; of one subject or of a cohort.
    session
        By default all sessions together, or else the first.

    Returns
    -------
    matplotlib.figure.Figure
        The means ± their standard error at the four clearest electrodes, with the significant windows shaded, above
        each window's score.

    Examples
    --------
    >>> figure = response_waveforms("results.zarr")
    """
    finding = _finding(tree := open_result(result), session)
    figure, plots, test = _mean_figure(tree, finding, "waveform")
    for axes in plots:
        axes.axhline(0, color=style.GREY, linewidth=0.5, zorder=0)
        for start, end in test.spans:
            axes.axvspan(1000 * start, 1000 * end, gid="significant", **SHADE)
    _title(figure, "Waveforms", finding)
    return figure


@style.styled()
def response_spectra(result: Result, *, session: str | None = None) -> Figure:
    """Plot the conditions' mean spectra, and when their rhythms differ.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path; of one subject or of a cohort.
    session
        By default all sessions together, or else the first.

    Returns
    -------
    matplotlib.figure.Figure
        The means ± their standard error at the four clearest electrodes, above each window's score.

    Examples
    --------
    >>> figure = response_spectra("results.zarr")
    """
    finding = _finding(tree := open_result(result), session)
    figure, *_ = _mean_figure(tree, finding, "rhythm")
    _title(figure, "Spectra", finding)
    return figure


@style.styled()
def response_maps(result: Result, *, session: str | None = None) -> Figure:
    """Plot where the conditions differ.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path; of one subject or of a cohort.
    session
        By default all sessions together, or else the first.

    Returns
    -------
    matplotlib.figure.Figure
        For each code, the bits saved at each electrode alone, in standard deviations of chance, with the significant
        ones marked. Where most electrodes lack a 10-05 name, the clearest are drawn as bars.

    Examples
    --------
    >>> figure = response_maps("results.zarr")
    """
    finding = _finding(open_result(result), session)
    tests, names = finding.differences(), finding.part["electrode"].values.tolist()
    flat = flat_positions(names)
    on_head = 2 * len(flat) >= len(names) and all(one.electrodes.index.isin(list(flat)).any() for one in tests)
    figure = style.new_figure(1 + 4.0 * len(tests), 4.1)
    for axes, test in zip(style.panels(figure, len(tests), len(tests)), tests, strict=True):
        if on_head:
            placed = test.cell.sel(electrode=list(flat))
            scores, significant = placed["electrode_score"].values, placed["electrode_p"].values <= ALPHA
            # Each map has its own scale, so that a weak response shows beside a strong one.
            top = float(np.nanmax(scores)) if significant.any() else max(float(np.nanmax(scores)), LEAST_TOP_SCORE)
            colours = ScalarMappable(Normalize(0, top), style.COLOUR_MAP)
            draw_head(axes, flat, scores, significant, colours)
            figure.colorbar(colours, ax=axes, label=SCORE_LABEL, shrink=0.7)
        else:
            _draw_bars(axes, test)
        axes.set_title(f"{test.code.capitalize()}s")
    if on_head:
        gaps = any(len(one.electrodes) < len(names) for one in tests)
        add_map_legend(figure, True, gaps, [name for name in names if name not in flat])
    else:
        figure.legend(handles=[Patch(color=style.ORANGE, label=style.SIGNIFICANT)], loc="outside lower center")
    _title(figure, "Each electrode alone", finding)
    return figure


def _draw_bars(axes: Axes, test: Difference) -> None:
    shown = test.electrodes.head(MOST_BARS)
    colours = [style.ORANGE if p <= ALPHA else style.PALE for p in shown["electrode_p"]]
    axes.barh(
        range(len(shown)), shown["electrode_score"], color=colours, tick_label=list(map(style.shortened, shown.index))
    )
    axes.set(xlabel=SCORE_LABEL, ylim=(max(len(shown), 4) - 0.4, -0.6))


@style.styled()
def detection_curve(result: Result, *, session: str | None = None) -> Figure:
    """Plot how often a stretch of the recording finds the difference, against its length.

    Parameters
    ----------
    result
        What ``run`` returns, or a result store's path; of one subject or of a cohort.
    session
        By default all sessions together, or else the first.

    Returns
    -------
    matplotlib.figure.Figure
        A curve for each code. Below each length stand its recording time and the independent stretches or the
        subjects that it rests on.

    Examples
    --------
    >>> figure = detection_curve("results.zarr")
    """
    finding = _finding(open_result(result), session)
    if not (tests := [one for one in finding.differences() if len(one.detection)]):
        raise UserError("no stretches were tested: the recording is too short, or [response] has detection = false.")
    basis = "detection_subjects" if finding.is_cohort else "independent_stretches"
    figure = style.new_figure(4.6, 4.1)
    axes = figure.subplots()
    for at, test in enumerate(tests):
        axes.plot(test.detection["detection_rate"], label=f"{test.code}s", clip_on=False, **style.series(at))
        few = test.detection["detection_rate"][test.detection[basis] < FEW_STRETCHES]
        axes.plot(few, clip_on=False, linestyle="", markerfacecolor="white", **style.series(at))
    axes.axhline(POWER, color=style.GREY, linestyle="--", linewidth=0.8, label="four in five")
    axes.axhline(ALPHA, color=style.GREY, linestyle=":", linewidth=0.8, label="chance")
    table = max((one.detection for one in tests), key=len)
    ticks = [
        f"{trials}\n{duration(row['stretch_seconds']) if row['stretch_seconds'] > 0 else MISSING}\nn = {row[basis]:.0f}"
        for trials, row in table.iterrows()
    ]
    axes.set(xscale="log", ylim=(0, 1), ylabel=f"Stretches with p ≤ {ALPHA}")
    counts = "subjects" if finding.is_cohort else "independent stretches"
    axes.set_xlabel(f"Trials of the rarest class, recording time,\nand {counts}")
    axes.set_xticks(table.index, ticks, fontsize=8.5 if len(ticks) < 7 else 7)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=4, columnspacing=1, handlelength=1.5)
    _title(figure, "How many trials", finding)
    return figure
