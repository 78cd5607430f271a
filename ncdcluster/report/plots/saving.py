"""Figures as bytes, names that are safe for files, and files that appear whole or not at all."""

import io
import re
import unicodedata
import warnings
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ncdcluster.clustering.files.pictures import MISSING_GLYPH
from ncdcluster.io.paths import replacing

FORMATS = ("png", "svg", "pdf")
# Only the scalp maps' colours are pixels in SVG, and they are smooth.
DOTS_PER_INCH = {"png": 300, "pdf": 300, "svg": 100}
LONGEST_STEM = 100
# Text stays editable, in fonts that journals accept, and equal figures give equal files.
_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "ncdcluster", "pdf.fonttype": 42, "savefig.bbox": None}
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def figure_bytes(figure: Figure, extension: str) -> bytes:
    image = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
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
