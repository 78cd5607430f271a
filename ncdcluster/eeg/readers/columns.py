"""Sort the columns of a table, or the rows of a matrix, into EEG, time, markers and the rest.

Such sources do not declare channel types, so the name decides, and failing that the values. A marker or a
counter that was taken for an electrode would look like the best electrode of all.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ncdcluster.eeg.channels.kinds import counts_up, described_as_not_eeg, named_as_not_eeg
from ncdcluster.eeg.channels.names import has_position
from ncdcluster.eeg.events.markers import looks_like_markers
from ncdcluster.eeg.timestamps import read_clock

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


_UNICORN = "Fz C3 Cz C4 Pz PO7 Oz PO8"


@dataclass(frozen=True)
class Layout:
    """Columns count from 0. The defaults are BrainFlow's: a packet number first, a Unix time and a marker last."""

    name: str
    width: int
    eeg: range
    rates: tuple[float, ...] = ()  # none where the other marks are distinctive enough
    counter: int = 0
    clock: int | None = -2
    marker: int | None = -1
    electrodes: str = ""  # where the device fixes them
    counts_from_first_electrode: bool = False  # a text file's electrodes are Ch1, Ch2, ... whatever their columns
    in_doubt: tuple[int, ...] = ()  # those of ``eeg`` that another device of this width uses otherwise

    @property
    def note(self) -> str:
        return f"read in the layout of {self.name}, with {len(self.eeg)} electrodes"


# From BrainFlow's own descriptions of its boards (BoardShim.get_board_descr, version 5.23).
LAYOUTS = (
    Layout("BrainFlow's OpenBCI Ganglion", 15, range(1, 5), counts_from_first_electrode=True),
    Layout("BrainFlow's OpenBCI Cyton", 24, range(1, 9), counts_from_first_electrode=True),
    Layout("BrainFlow's OpenBCI Cyton Daisy", 32, range(1, 17), counts_from_first_electrode=True),
    Layout("BrainFlow's Ganglion with Wi-Fi", 25, range(1, 5), (1600,)),
    Layout("BrainFlow's Galea", 29, range(9, 25), (250,)),
    Layout("BrainFlow's Unicorn", 19, range(8), counter=15, electrodes=_UNICORN),
    Layout("BrainFlow's Muse 2016 or Enophone", 7, range(1, 5), (250, 256)),
    Layout("BrainFlow's Muse, BrainBit or Explore", 8, range(1, 5), (250, 256)),
    Layout("BrainFlow's Muse S Athena", 11, range(1, 5), (256,)),
    Layout("BrainFlow's PiEEG, OB5000 or Synchroni Pento", 11, range(1, 9), (250,)),
    Layout("BrainFlow's Synchroni Octo", 11, range(1, 8), (250,)),
    Layout("BrainFlow's Synchroni Trio", 6, range(1, 3), (250,)),
    Layout("BrainFlow's BrainBit", 12, range(1, 5), (250,)),
    Layout("BrainFlow's Crown, Notion or Explore", 12, range(1, 9), (250, 256)),
    Layout("BrainFlow's Knight or BioListener", 13, range(1, 9), (125, 500)),
    Layout("BrainFlow's Knight with motion sensors", 22, range(1, 9), (125,)),
    Layout("BrainFlow's BrainAlive", 17, range(1, 9), (250,), clock=-1, marker=-2),
    Layout("BrainFlow's AAVAA", 17, range(1, 9), (50,)),
    Layout("BrainFlow's NTL", 25, range(1, 9), (250,)),
    Layout("BrainFlow's OB3000", 27, range(1, 24), (500,)),
    Layout("BrainFlow's FreeEEG32 or IronBCI", 35, range(1, 33), (512,)),
    Layout("BrainFlow's Explore+", 36, range(1, 33), (250,)),
    *(
        Layout("BrainFlow's ANT Neuro eego", width, range(1, 1 + count), (500, 512, 1000, 2000, 4096, 16000))
        for width, count in ((14, 8), (22, 16), (34, 24), (38, 32), (62, 32), (70, 64), (94, 64))
    ),
    Layout("g.tec's Unicorn", 17, range(8), counter=15, clock=None, marker=None, electrodes=_UNICORN),
    Layout("g.tec's Unicorn with a trigger", 18, range(8), counter=15, clock=None, electrodes=_UNICORN),
)


def is_unix_time(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    # The first row may be all zeros.
    first, last = values[len(values) // 10], values[-1]
    return any(1e9 < first * unit <= last * unit < first * unit + 1e6 for unit in (1, 1e-3))


def find_layout(columns: Sequence[np.ndarray]) -> Layout | None:
    """The layout of unnamed columns. Where several devices fit, only what they agree on is sure."""
    if any(column.dtype.kind not in "iuf" for column in columns):
        return None
    found = [each for each in LAYOUTS if each.width == len(columns) and _fits(each, columns)]
    if not found or not found[0].rates or found[0].clock is None:
        return next(iter(found), None)
    clock = read_clock(columns[found[0].clock].astype(float))
    errors = [min(abs(clock.rate / rate - 1) for rate in each.rates) if clock else 1 for each in found]
    if min(errors) > 0.05:
        # At another rate it may be anyone's table, whose columns before the time are all EEG.
        eeg = range(1, len(columns) - 2)
        in_doubt = tuple(index for index in eeg if any(index not in each.eeg for each in found))
        return replace(found[0], name="a BrainFlow board at an unusual rate", eeg=eeg, in_doubt=in_doubt)
    found = [each for each, error in zip(found, errors, strict=True) if error < min(errors) + 0.005]
    widest = max(found, key=lambda each: len(each.eeg))
    in_doubt = tuple(index for index in widest.eeg if any(index not in each.eeg for each in found))
    return replace(widest, name=" or ".join(each.name for each in found), in_doubt=in_doubt)


def _fits(layout: Layout, columns: Sequence[np.ndarray]) -> bool:
    steps = np.diff(columns[layout.counter].astype(float))
    if len(steps) < 16:
        return False
    if layout.clock is None:
        is_valid = columns[layout.counter + 1]
        return bool(np.mean(steps == 1) > 0.9 and np.isin(is_valid, (0, 1)).all())
    counts = np.mean((steps >= 0) & (steps == np.rint(steps))) > 0.9
    return is_unix_time(columns[layout.clock]) and bool(counts or layout.counts_from_first_electrode)
