"""Sort the columns of a table, or the rows of a matrix, into EEG, time, markers and the rest.

Such sources do not declare channel types, so the name decides, and failing that the values. A marker or a
counter that was taken for an electrode would look like the best electrode of all.
"""

import re
from dataclasses import dataclass

import numpy as np

from ncdcluster.eeg.channel_kinds import counts_up, described_as_not_eeg, named_as_not_eeg
from ncdcluster.eeg.electrodes import has_position
from ncdcluster.eeg.markers import looks_like_markers

_TIME = re.compile(
    r"(lsl|unix|original|eeg|elapsed|date)?(time|times|timestamps?|t|ts|seconds|secs?|ms|elapsed)"
    r"(in)?(?P<unit>s|secs?|seconds|ms|msec|millis|milliseconds|us|µs|μs|ns)?(formatted|unix|utc|\d+hz)?"
)
_SECONDS_PER_UNIT = {"s": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_MARKER = re.compile(
    r"(markers?|marks?|trig(gers?)?|trg|events?|sti|stim(ulus|uli|ulation)?|labels?|class|annotations?|elements|"
    r"status|condition|trialtype|targets?|code)(channel|id|code|value|valueint|type|name|label)?\d*"
)
_HOUSEKEEPING = re.compile(
    r"(?=\D)(sample|samples|row|frame|packet|package|epoch|trial|block|run|session|subject)?"
    r"(index|idx|number|num|nr|no|id|count)?\d?|unnamed\d*|other\d*|notused\d*|"
    r"(delta|theta|alpha|beta|gamma|hsi|cq|eq|pow|mot(?!or)|optics)\w*|headbandon|mellow|concentration|heartrate|"
    r"sampl(e|ing)rate|eventdate|eventduration|interpolated"
)
_SPARE_INPUT = re.compile("other|aux|analog|digital|photo|sync")


@dataclass
class Column:
    name: str
    values: np.ndarray  # numbers, or text in an array of objects
    seconds_per_unit: float | None = None  # of times whose unit is known
    role: str | None = None  # where a known layout settles it

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind in "OUS"


def plain(name: str) -> str:
    """
    >>> plain(" Time Stamp (ms)")
    'timestampms'
    """
    return re.sub(r"[\W_]", "", name).lower()


def is_time_name(name: str) -> bool:
    return _TIME.fullmatch(plain(name)) is not None


def is_marker_name(name: str) -> bool:
    return _MARKER.fullmatch(plain(name)) is not None


def role_of(column: Column) -> str:
    """One of "eeg", "time", "marker", "possible marker" and "other"."""
    if column.role == "spare input":
        return "possible marker" if looks_like_markers(column.values) else "other"
    if column.role:
        return column.role
    if column.seconds_per_unit or (is_time_name(column.name) and not column.is_text):
        return "time"
    if is_marker_name(column.name):
        return "marker"
    if column.is_text:
        return "possible marker"
    if has_position(column.name):
        return "eeg"
    unit = re.search(r"[(\[](.+)[)\]]$", column.name)
    known_use = (
        named_as_not_eeg(column.name)
        or _HOUSEKEEPING.fullmatch(plain(column.name))
        or described_as_not_eeg(column.name, unit=unit[1] if unit else "")
    )
    if known_use and not _SPARE_INPUT.search(plain(column.name)):
        return "other"
    if looks_like_markers(column.values):
        return "possible marker"
    if known_use:
        return "other"
    return _counting_role(column.values) or "eeg"


def _counting_role(values: np.ndarray) -> str | None:
    """The role of values that only count up, or count and wrap round."""
    if not counts_up(values):
        return None
    steps = np.diff(values[:20_000].astype(float))
    is_counter = np.all(steps == np.rint(steps)) and np.mean(steps == np.median(steps)) > 0.9 and values[0] < 1e9
    return "time" if np.all(steps >= 0) and not is_counter else "other"


def time_unit(column: Column) -> float | None:
    found = _TIME.fullmatch(plain(column.name))
    unit = found and (found["unit"] or (found[2] if found[2].startswith(("sec", "ms")) else None))
    return column.seconds_per_unit or (_SECONDS_PER_UNIT[unit[0]] if unit else None)
