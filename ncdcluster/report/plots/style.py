"""How figures look, and how they are saved: as bytes, or as files that appear whole or not at all."""

import io
import math
import re
import textwrap
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ncdcluster.clustering.files.pictures import CLASS_COLOURS, MISSING_GLYPH
from ncdcluster.io.paths import replacing
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.significance import ALPHA
from ncdcluster.wording import lower_first

# Okabe and Ito's palette, which readers with any common colour deficiency can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = CLASS_COLOURS
SERIES_MARKERS = "osD^vPX*"
INK, GREY, PALE = "#1f2933", "#6b7480", "#dfe3e8"
COLOUR_MAP = "viridis"

Look = dict[str, Any]
"""Keyword arguments for a matplotlib artist."""

SIGNIFICANT = f"corrected p ≤ {ALPHA}"
SIGNIFICANT_MARK: Look = {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "linestyle": ""}

PAGE_WIDTH = 9.0
"""The width in inches at which the report shows a figure at full size."""
CHARACTERS_PER_INCH = 11.5

LEAST_COLOUR_SPAN = 0.2

_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 10.5,
    "figure.labelsize": 9,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceef1",
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.06,
    "text.usetex": False,
    "text.parse_math": True,
}


def shown(figure: Figure) -> Figure:
    """Let a notebook display the figure without pyplot, which would keep every figure alive."""
    figure._repr_png_ = partial(_as_png, figure)  # type: ignore[attr-defined]
    return figure


def _as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    """A decorator that gives a figure the shared look. The user's own settings come back afterwards."""
    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        yield


def new_figure(width: float, height: float) -> Figure:
    return shown(Figure(figsize=(width, height), layout="constrained", facecolor="white"))


def literal(text: object) -> str:
    r"""Escape text so that matplotlib does not read a formula between two dollar signs.

    >>> print(literal("$1 or $2"))
    \$1 or \$2
    """
    return str(text).replace("$", r"\$")


def title(text: str, result: xr.DataTree | xr.Dataset, width: float = PAGE_WIDTH) -> str:
    """A title wrapped to ``width`` inches. It says when the data is simulated, as figures leave their page."""
    return literal(textwrap.fill(text + simulated_mark(result), int(width * CHARACTERS_PER_INCH)))


def simulated_mark(result: xr.DataTree | xr.Dataset) -> str:
    return " (simulated data)" if result.attrs.get("simulated") else ""


def shortened(name: str, most: int = 24) -> str:
    """A label that leaves room for the plot. The end is kept, as that is where long names tend to differ.

    >>> shortened("a very long electrode name, 12", 12)
    'a very…e, 12'
    """
    return literal(name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}")


def panels(figure: Figure, count: int, columns: int, **shared: Any) -> list[Axes]:
    """Add ``count`` axes, in rows of ``columns``."""
    axes = list(figure.subplots(math.ceil(count / columns), columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def median_label(score: str) -> str:
    return f"Median {lower_first(SCORES[score].label)}"


def colour_limits(values: np.ndarray, score: str, is_response: bool = False) -> tuple[float, float]:
    """The values' range, widened so that noise does not become a pattern, nor the least of high scores dark.

    A response that a test has found keeps its own range, however weak it is.
    """
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if (floor := SCORES[score].floor) is not None:
        low = min(low, floor)
        return low, max(high, low + (1e-9 if is_response else LEAST_COLOUR_SPAN))
    return low, max(high, low + 1e-9)


def series(index: int) -> Look:
    """The look of a line. Markers differ too, so that it survives printing in grey."""
    colour, marker = CLASS_COLOURS[index % len(CLASS_COLOURS)], SERIES_MARKERS[index % len(SERIES_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.4}


# At the page's width, as many upright labels as stay apart at 7 points.
MOST_PER_ROW = 66
MOST_LEVEL_LABELS = 10
LEAST_WIDTH = 5.5


class ElectrodeAxis:
    """An x axis of electrodes, which wraps beyond a cap's 64. ``rows`` holds each row's indices."""

    def __init__(self, names: list[str]) -> None:
        self._labels = [shortened(name) for name in names]
        self._places = math.ceil(len(names) / math.ceil(len(names) / MOST_PER_ROW))
        self.rows = np.split(np.arange(len(names)), range(self._places, len(names), self._places))
        self.width = float(np.clip(1.5 + 0.3 * self._places, LEAST_WIDTH, PAGE_WIDTH))
        longest = max(map(len, self._labels))
        self._upright = self._places > MOST_LEVEL_LABELS or longest > 5
        self.label_height = 0.07 * longest if self._upright else 0.15

    def label(self, axes: Axes, row: np.ndarray) -> None:
        labels, size = [self._labels[index] for index in row], 7 if self._places > 48 else 8.5
        axes.set_xticks(range(len(row)), labels, rotation=90 if self._upright else 0, fontsize=size)
        axes.set_xlim(-0.7, self._places - 0.3)
        axes.tick_params(axis="x", length=2)


FORMATS = ("png", "svg", "pdf")
# Only the scalp maps' colours are pixels in SVG, and they are smooth.
DOTS_PER_INCH = {"png": 300, "pdf": 300, "svg": 100}
LONGEST_STEM = 100
# Text stays editable, in fonts that journals accept, and equal figures give equal files.
_SAVE_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "ncdcluster", "pdf.fonttype": 42, "savefig.bbox": None}
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def figure_bytes(figure: Figure, extension: str) -> bytes:
    image = io.BytesIO()
    with matplotlib.rc_context(_SAVE_SETTINGS), warnings.catch_warnings():
        if extension == "svg":
            # The viewer supplies the fonts.
            warnings.filterwarnings("ignore", MISSING_GLYPH)
        figure.savefig(image, format=extension, dpi=DOTS_PER_INCH[extension], metadata=_METADATA.get(extension))
    # The layout is now settled; working it out again for each format would take as long as the drawing.
    figure.set_layout_engine("none")
    return image.getvalue()


def save_figure(figure: Figure, folder: Path, stem: str) -> None:
    for extension in FORMATS:
        with replacing(folder / f"{stem}.{extension}") as partial:
            partial.write_bytes(figure_bytes(figure, extension))


def file_stems(names: Iterable[str]) -> list[str]:
    """Distinct file names in lower-case ASCII, which suit any file system.

    >>> file_stems(["map ../Zoë", "map zoe", "map 日本"])
    ['map-zoe', 'map-zoe-2', 'map']
    """
    stems: list[str] = []
    for name in names:
        unaccented = "".join(one for one in unicodedata.normalize("NFKD", name) if not unicodedata.combining(one))
        stem = "-".join(re.findall("[a-z0-9]+", unaccented.lower()))[:LONGEST_STEM] or "figure"
        candidates = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        stems.append(next(candidate for candidate in candidates if candidate not in stems))
    return stems
