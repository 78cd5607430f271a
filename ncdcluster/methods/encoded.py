"""The methods that compare objects as bytes: NCD, as in the P300 paper, and Lempel-Ziv similarity."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ncdcluster.compression.lz import similarity_matrix
from ncdcluster.compression.ncd import WindowWarning, ncd_matrix
from ncdcluster.errors import UserError
from ncdcluster.methods.kind import MethodKind, Settings
from ncdcluster.objects.averaging import Objects
from ncdcluster.objects.encodings import PAPER_DEGREE, decimal_texts, heading_scale, level_characters, turtle_encode
from ncdcluster.objects.trials import Trials


@dataclass(frozen=True)
class Encoding:
    """An encoding and its one setting, ``key``, whose value ``write`` takes and ``words`` shows."""

    key: str
    default: int
    write: Callable[[Objects, int], list[bytes]]
    words: str


def as_text(objects: Objects, decimals: int) -> list[bytes]:
    return decimal_texts(objects.averages, decimals)


def _as_levels(objects: Objects, levels: int) -> list[bytes]:
    return [level_characters(one, levels) for one in objects.scaled()]


def _as_headings(objects: Objects, degree: int) -> list[bytes]:
    waveforms = objects.scaled()
    return [one.tobytes() for one in turtle_encode(waveforms, heading_scale(waveforms, degree), degree)]


ENCODINGS = {
    "text": Encoding("decimals", 4, as_text, "written as text, one value a line with {} decimals"),
    "levels": Encoding("levels", 16, _as_levels, "quantised to {} levels, one character a value"),
    "turtle": Encoding(
        "degree", PAPER_DEGREE, _as_headings, "fitted with polynomials of degree {} and written as each step's heading"
    ),
}


def encoding_defaults(given: Settings) -> Settings:
    name = given.get("encoding", "text")
    encoding = ENCODINGS.get(str(name).lower())
    return {"encoding": name} | ({encoding.key: encoding.default} if encoding else {})


def encode(objects: Objects, settings: Settings) -> list[bytes]:
    encoding = ENCODINGS[settings["encoding"]]
    return encoding.write(objects, settings[encoding.key])


def encoding_words(settings: Settings) -> str:
    encoding = ENCODINGS[settings["encoding"]]
    return encoding.words.format(settings[encoding.key])


def check_encoding(settings: Settings, trials: Trials) -> None:
    if settings.get("degree", 0) >= (samples := trials.time.size):
        raise UserError(
            f"it fits a polynomial of degree {settings['degree']} to segments of {samples} samples; "
            f"set degree = {samples - 1} or less"
        )


NCD_DEFINITION = (
    "The normalised compression distance (NCD) of objects x and y was max(L(xy) − L(x), L(yx) − L(y)) / "
    "max(L(x), L(y)), with L the compressed length."
)


def _distances(objects: Objects, settings: Settings) -> np.ndarray:
    with warnings.catch_warnings():
        # The driver says this once, before the run.
        warnings.simplefilter("ignore", WindowWarning)
        return ncd_matrix(encode(objects, settings), settings["compressor"])


def _check(settings: Settings, trials: Trials) -> None:
    check_encoding(settings, trials)
    # Raises when the compressor's extra is not installed. blocksort needs none, and is slow to load.
    if settings["compressor"] != "blocksort":
        ncd_matrix([b"0", b"1"], settings["compressor"])


COMPRESSED = MethodKind(
    label="NCD",
    describe=lambda settings: (
        f"objects were {encoding_words(settings)}, and compared by NCD under the compressor {settings['compressor']}"
    ),
    distances=_distances,
    encode=encode,
    built_in={"paper": {"encoding": "text", "decimals": 4, "compressor": "blocksort"}},
    defaults=lambda given: {**encoding_defaults(given), "compressor": None},
    check=_check,
    definition=NCD_DEFINITION,
)


LEMPEL_ZIV = MethodKind(
    label="LZ distance (1 − similarity)",
    describe=lambda settings: (
        f"objects were {encoding_words(settings)}, and their distance was 1 minus the share of Lempel-Ziv phrases "
        "in common"
    ),
    distances=lambda objects, settings: 1 - similarity_matrix(encode(objects, settings)),
    encode=encode,
    defaults=encoding_defaults,
    check=check_encoding,
)
