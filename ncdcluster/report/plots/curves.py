"""The grid's cells with M = C, as one curve for each method."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ncdcluster.errors import UserError
from ncdcluster.report.chance import chance_band, source_words
from ncdcluster.report.plots import style
from ncdcluster.report.selection import Family, checked_score, choose_families, diagonal_sizes, members, quantiles
from ncdcluster.results.reading import Result, coordinates
from ncdcluster.studies.draws.findings import method_words
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.wording import session_words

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
    groups = {tuple(sorted(members(family, subset))) for family in families} - {()}
    names = members(families[0], subset) or list(min(groups))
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
    handles, permuted = {}, set()
    for family in families:
        axes, look = plots[family.session], style.series(shown_methods.index(family.method))
        draws = diagonal(family.draws, checked_score(family.draws, score), subset, sizes)
        low, median, high = quantiles(draws, QUARTILES)
        axes.fill_between(sizes, low, high, color=look["color"], alpha=0.15, linewidth=0)
        (handles[family.method],) = axes.plot(
            sizes, median, label=style.shortened(method_words(family.draws, family.method), 32), **look
        )
        bands = [chance_band(family, score, {"subset": subset, "m": size, "c": size}) for size in sizes]
        levels = [band.level if band else np.nan for band in bands]
        axes.plot(sizes, levels, color=look["color"], linestyle="--", linewidth=0.9)
        permuted |= {band.permuted for band in bands if band}
    for at, (session, axes) in enumerate(plots.items()):
        label_sizes(axes, sizes)
        axes.set(title=style.shortened(session_words(session)), ylabel="" if at % columns else SCORES[score].label)
        axes.grid(axis="y")
        axes.tick_params(labelbottom=True)

    entries = list(handles.values())
    if permuted:
        label = f"chance ({' or '.join(map(source_words, sorted(permuted)))})"
        entries.append(Line2D([], [], color=style.GREY, linestyle="--", linewidth=0.9, label=label))
    # Given apart, since matplotlib drops a handle whose own label starts with an underscore.
    labels = [str(entry.get_label()) for entry in entries]
    figure.legend(entries, labels, loc="outside lower center", ncols=legend_columns)
    heading = f"{subset_words(families, subset)}; combine = {families[0].draws.attrs['combine']}"
    figure.suptitle(style.title(heading, families[0].result, width))
    return figure
