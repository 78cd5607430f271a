"""The ways to write an object as bytes, for the methods that compare bytes."""

from collections.abc import Callable
from dataclasses import dataclass

from ncdcluster.errors import UserError
from ncdcluster.methods.kind import Settings
from ncdcluster.objects.averaging import Objects
from ncdcluster.objects.encodings import decimal_text, level_characters
from ncdcluster.objects.trials import Trials
from ncdcluster.objects.turtle import PAPER_DEGREE, heading_scale, turtle_encode


@dataclass(frozen=True)
class Encoding:
    """An encoding and its one setting, ``key``, whose value ``write`` takes and ``words`` shows."""

    key: str
    default: int
    write: Callable[[Objects, int], list[bytes]]
    words: str


def as_text(objects: Objects, decimals: int) -> list[bytes]:
    return [decimal_text(one, decimals) for one in objects.averages]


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
