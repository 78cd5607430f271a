"""Sort the columns of a table, or the rows of a matrix, into EEG, time, markers and the rest.

Such sources do not declare channel types, so the name decides, and failing that the values. A marker or a
counter that was taken for an electrode would look like the best electrode of all.
"""

import re
from dataclasses import dataclass

import numpy as np

from ncdcluster.eeg.electrodes import has_position, named_as_not_eeg
from ncdcluster.eeg.markers import looks_like_markers, marker_events, speller_events
from ncdcluster.eeg.recording import EpochLayout, Events, MissingRate, ReadOptions, Recording, rows_of
from ncdcluster.eeg.timestamps import Clock, read_clock
from ncdcluster.errors import UserError

_TIME = re.compile(
    r"(lsl|unix|original|eeg|elapsed|date)?(time|times|timestamps?|t|ts|seconds|secs?|ms|elapsed)"
    r"(in)?(?P<unit>s|secs?|seconds|ms|msec|millis|milliseconds|us|µs|μs|ns)?(formatted|unix|utc|\d+hz)?"
)
_SECONDS_PER_UNIT = {"s": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_MARKER = re.compile(
    r"(markers?|marks?|trig(gers?)?|events?|sti|stim(ulus|uli|ulation)?|labels?|class|annotations?|elements|"
    r"status|condition|trialtype|targets?|code)(channel|id|code|value|valueint|type|name|label)?\d*"
)
_HOUSEKEEPING = re.compile(
    r"(?=\D)(sample|samples|row|frame|packet|package|epoch|trial|block|run|session|subject)?"
    r"(index|idx|number|num|nr|no|id|count)?\d?|unnamed\d*|other\d*|notused\d*|"
    r"(delta|theta|alpha|beta|gamma|hsi|cq|eq|pow|mot(?!or)|optics)\w*|headbandon|mellow|concentration|heartrate|"
    r"sampl(e|ing)rate|eventdate|eventduration|interpolated"
)
_SPARE_INPUT = re.compile("other|aux|analog|digital|photo")
SLOWEST_EEG_RATE = 10
STATED_RATE_TOLERANCE = 0.05


@dataclass
class Column:
    name: str
    values: np.ndarray  # numbers, or text in an array of objects
    seconds_per_unit: float | None = None  # of times whose unit is known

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


def _role(column: Column) -> str:
    if column.seconds_per_unit or (is_time_name(column.name) and not column.is_text):
        return "time"
    if is_marker_name(column.name):
        return "marker"
    if column.is_text:
        return "possible marker"
    if has_position(column.name):
        return "eeg"
    known_use = named_as_not_eeg(column.name) or _HOUSEKEEPING.fullmatch(plain(column.name))
    if known_use and not _SPARE_INPUT.search(plain(column.name)):
        return "other"
    if looks_like_markers(column.values):
        return "possible marker"
    if known_use:
        return "other"
    return _counting_role(column.values) or "eeg"


def _counting_role(values: np.ndarray) -> str | None:
    """The role of values that only count up, or count and wrap round."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:20_000].astype(float))
    if len(steps) < 16 or np.mean(steps >= 0) < 0.97 or not (steps > 0).any():
        return None
    whole = np.all(steps == np.rint(steps))
    if (whole and np.mean(steps == np.median(steps)) > 0.9) and values[0] < 1e9:
        return "other"
    # An amplifier that is settling drifts one way too, but not at a steady pace.
    quarters = np.array([part.mean() for part in np.array_split(steps, 4)])
    return "time" if np.all(steps >= 0) and np.ptp(quarters) < 0.2 * quarters.mean() else None


def recording_from_columns(
    name: str, columns: list[Column], stated_rate: float | None, options: ReadOptions, beside: list[Column]
) -> Recording:
    """``beside`` holds times and markers that the source keeps apart from its signal."""
    roles = [_role(column) for column in columns]
    by_role = list(zip([*columns, *beside], [*roles, *map(_role, beside)], strict=True))
    times = [column for column, role in by_role if role == "time"]
    epochs = _epoch_length(times)
    sfreq, breaks, notes = _timing(name, times, epochs, stated_rate, options)
    length = len(columns[0].values)
    recording = Recording(
        name=name,
        channels=[column.name for column in columns],
        sfreq=sfreq,
        length=length,
        read_rows=rows_of([column.values for column in columns]),
        event_sets=_event_sets(by_role, sfreq),
        not_eeg={index: "not EEG" for index, role in enumerate(roles) if role != "eeg"},
        breaks=breaks,
        notes=notes,
        events_advice="--events can name another column, row or variable.",
    )
    if epochs:
        _divide_into_epochs(recording, times[0], epochs)
    return recording


def _event_sets(by_role: list[tuple[Column, str]], sfreq: float) -> list[Events]:
    states = {plain(column.name): column.values for column, _ in by_role if not column.is_text}
    if {"stimuluscode", "stimulustype"} <= states.keys():
        codes, types = np.nan_to_num(states["stimuluscode"]), np.nan_to_num(states["stimulustype"])
        return speller_events(states.get("flashing", codes), codes, types, [], states.get("stimulusbegin"))
    found = {
        wanted: [marker_events(column.name, column.values, sfreq) for column, role in by_role if role == wanted]
        for wanted in ("marker", "possible marker")
    }
    # A marker that never changes, such as a subject's name, marks nothing.
    named = [events for events in found["marker"] if events.labels]
    return named or [events for events in found["possible marker"] if len(events.labels) > 1]


def _unit_of(column: Column) -> float | None:
    found = _TIME.fullmatch(plain(column.name))
    unit = found and (found["unit"] or (found[2] if found[2].startswith(("sec", "ms")) else None))
    return column.seconds_per_unit or (_SECONDS_PER_UNIT[unit[0]] if unit else None)


def _timing(
    name: str, times: list[Column], epoch_length: int | None, stated: float | None, options: ReadOptions
) -> tuple[float, list[int], list[str]]:
    """The rate, the breaks, and what to tell the user about them."""
    clock: Clock | None = None
    for column in times:
        if clock := read_clock(column.values[:epoch_length].astype(float), _unit_of(column)):
            break
    if clock is None:
        if not (stated or options.sfreq):
            cause = f"{times[0].name!r} does not give one" if times else "has no timestamps"
            raise MissingRate(f"{name}: states no sampling rate, and {cause}")
        return stated or options.sfreq or 0.0, [], []
    notes = [f"has {len(clock.breaks):,} gap(s) in its timestamps; nothing spans them"] if clock.breaks else []
    if stated and abs(clock.rate / stated - 1) <= STATED_RATE_TOLERANCE:
        return stated, clock.breaks, notes
    if options.sfreq and (options.sfreq == stated or clock.agrees_with(options.sfreq)):
        return options.sfreq, clock.breaks, notes
    if stated:
        raise UserError(
            f"{name}: states a rate of {stated:g} Hz, but its timestamps give {clock.rounded_rate:g} Hz. "
            "Say which is right with --sfreq."
        )
    if clock.rate < SLOWEST_EEG_RATE:
        if options.sfreq and np.isclose(clock.rate, 1) and not any(each.seconds_per_unit for each in times):
            return options.sfreq, [], []
        raise UserError(
            f"{name}: its timestamps give {clock.rate:.3g} samples a second, too few for EEG. Record or "
            "export every sample (in Mind Monitor, set the recording interval to Constant)."
        )
    notes.append(f"a sampling rate of {clock.rounded_rate:g} Hz was taken from its timestamps")
    return clock.rounded_rate, clock.breaks, notes


def _epoch_length(times: list[Column]) -> int | None:
    """The length of the epochs, if the time column starts afresh for each, as in MNE's data frames."""
    if not times:
        return None
    values = times[0].values
    restarts = np.flatnonzero(values[1:] < values[:-1]) + 1
    if not len(restarts) or len(values) % restarts[0] or restarts[0] < 16 or values[0] > 0:
        return None
    pieces = values.reshape(-1, restarts[0])
    is_counter = np.all(np.diff(pieces[0]) == 1) and values[0] == 0
    return int(restarts[0]) if (pieces == pieces[0]).all() and not is_counter else None


def _divide_into_epochs(recording: Recording, time: Column, length: int) -> None:
    step = (time.values[length - 1] - time.values[0]) / (length - 1)
    recording.epochs = EpochLayout(length, -round(time.values[0] / step))
    recording.breaks = list(range(0, recording.length, length))
    for events in recording.event_sets:
        assert events.durations is not None
        # A label that is held through several epochs is an event in each.
        first = events.samples // length
        last = (events.samples + np.rint(events.durations * recording.sfreq).astype(int) - 1) // length
        spans = list(zip(first, last + 1, events.labels, strict=True))
        epochs = np.array([epoch for start, stop, _ in spans for epoch in range(start, stop)])
        events.labels = [label for start, stop, label in spans for _ in range(start, stop)]
        events.samples = epochs * length + recording.epochs.event_offset
        events.durations = None
