"""A recording from columns that declare no types, with the rate, the breaks and the lost samples that they show."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ncdcluster.eeg.events.markers import marker_events, run_starts, speller_events, trigger_codes
from ncdcluster.eeg.readers.columns import Column, Layout, find_layout, is_time_name, plain, role_of, time_unit
from ncdcluster.eeg.recording import EpochLayout, Events, MissingRate, ReadOptions, Recording, rows_of
from ncdcluster.eeg.timestamps import (
    RESTART,
    Clock,
    Timeline,
    clock_timeline,
    filled_in,
    longest_filled,
    loss_note,
    lost_by_counter,
    lost_by_stamps,
    read_clock,
    row_positions,
)
from ncdcluster.errors import UserError

_MADE_UP_NAME = re.compile(r"Ch\d+|Timestamp")


def recording_from_columns(
    name: str,
    columns: list[Column],
    stated_rate: float | None,
    options: ReadOptions,
    beside: list[Column],
    empty_rows: Sequence[int] = (),
) -> Recording:
    """``beside`` holds times and markers that the source keeps apart from its signal.

    ``empty_rows`` gives the row that follows each empty one.
    """
    file_channels, rows = [column.name.strip() for column in columns], len(columns[0].values)
    is_unnamed = all(map(_MADE_UP_NAME.fullmatch, file_channels))
    layout = find_layout([column.values for column in columns]) if is_unnamed else None
    everything = [replace(each, role=role_of(each)) for each in [*_laid_out(columns, layout), *beside]]
    times = [column for column in everything if column.role == "time"]
    if epochs := _epoch_length(times):
        timing = read_epoch_rate(name, times, epochs, stated_rate, options)
    else:
        others = [column for column in everything if column.role not in ("eeg", "time")]
        empty = np.bincount(np.array(empty_rows, dtype=np.int64), minlength=rows)[:rows]
        timing = read_timing(name, times, others, empty, stated_rate, options)
    for column in everything if timing.lost.any() else ():
        column.values = filled_in(column.values, timing.lost, hold=column.role not in ("eeg", "time"))
    columns = everything[: len(columns)]
    event_sets, unused = _event_sets(everything, timing.sfreq)
    recording = Recording(
        name=name,
        channels=[column.name for column in columns],
        file_channels=file_channels,
        sfreq=timing.sfreq,
        length=len(columns[0].values),
        read_rows=rows_of([column.values for column in columns]),
        event_sets=event_sets,
        unused_event_sets=unused,
        not_eeg={index: "not EEG" for index, column in enumerate(columns) if column.role != "eeg"},
        breaks=timing.breaks,
        timeline=timing.timeline,
        row_samples=row_positions(timing.lost) if timing.lost.any() else None,
        notes=timing.notes + loss_note(timing.lost),
        events_advice="" if options.events else "--events can name another column, row or variable.",
    )
    if layout:
        recording.vouched_for |= dict.fromkeys(layout.in_doubt, False)
        recording.notes.append(layout.note)
    silent = [column.name for column in everything if column.role == "marker"]
    for events in event_sets if silent and not any(each.origin in silent for each in event_sets) else ():
        events.note = f"{silent[0]} holds no events, so those of {events.origin} were used"
    if epochs:
        _divide_into_epochs(recording, times[0], epochs)
    return recording


def _laid_out(columns: list[Column], layout: Layout | None) -> list[Column]:
    """The columns with the roles and the names that a device's layout gives them."""
    if layout is None:
        return columns
    laid_out = [
        replace(each, role=None if index in layout.eeg else "spare input") for index, each in enumerate(columns)
    ]
    for index, role in ((layout.counter, "other"), (layout.clock, "time"), (layout.marker, "marker")):
        if index is not None:
            laid_out[index].role = role
    for index, electrode in zip(layout.eeg, layout.electrodes.split(), strict=False):
        laid_out[index].name = electrode
    return laid_out


def _event_sets(columns: list[Column], sfreq: float) -> tuple[list[Events], list[Events]]:
    """The events to choose from, and those of columns that only look like markers where others are named so."""
    states = {plain(column.name): column.values for column in columns if not column.is_text}
    if {"stimuluscode", "stimulustype"} <= states.keys():
        codes, types = np.nan_to_num(states["stimuluscode"]), np.nan_to_num(states["stimulustype"])
        return speller_events(states.get("flashing", codes), codes, types, [], states.get("stimulusbegin")), []
    found = {
        role: [marker_events(column.name, column.values, sfreq) for column in columns if column.role == role]
        for role in ("marker", "possible marker")
    }
    named = [events for events in found["marker"] if events.labels]
    # A marker that never changes, such as a subject's name, marks nothing.
    possible = [events for events in found["possible marker"] if len(events.labels) > 1]
    return (named, possible) if named else (possible, [])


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


SLOWEST_EEG_RATE = 10
STATED_RATE_TOLERANCE = 0.05
_RUN_NUMBER = re.compile(r"(run|session|recording|subject|file)(nr|no|num|number|id|index|name)?")
_COUNTER = re.compile(r"counter|^cnt$|(sample|packet|package)(index|num|count|id)")


@dataclass(frozen=True)
class Timing:
    sfreq: float
    lost: np.ndarray  # for each row, the samples to fill in before it
    breaks: list[int]  # samples, once those are filled in
    timeline: Timeline | None
    notes: list[str]


def read_timing(
    name: str,
    times: list[Column],
    others: list[Column],
    empty_rows: np.ndarray,
    stated: float | None,
    options: ReadOptions,
) -> Timing:
    """``empty_rows`` counts those before each row. They are lost samples unless a clock or a counter says otherwise."""
    stamps, clock = _first_clock(times)
    sfreq, notes = _rate(name, times, clock, stated, options)
    lost = _counted_losses(others)
    if stamps is not None and (lost is None or not lost.any()):
        lost = lost_by_stamps(stamps.values)
    lost = empty_rows if lost is None else lost
    short = np.where(lost <= longest_filled(sfreq), np.maximum(lost, 0), 0)
    if stamps is not None and short.any():
        clock = read_clock(filled_in(stamps.values, short), time_unit(stamps))
        sfreq, notes = _rate(name, times, clock, stated, options)
    positions = row_positions(short)
    breaks = positions[lost != short].tolist()
    timeline = Timeline(sfreq, breaks, tuple(lost[lost != short] / sfreq)) if breaks else None
    if clock is not None and clock.rate >= SLOWEST_EEG_RATE:
        if abs(clock.rate / sfreq - 1) <= STATED_RATE_TOLERANCE and (clock.breaks or not breaks):
            timeline = clock_timeline(clock, sfreq, len(lost))
        breaks += clock.breaks
    if breaks:
        notes.insert(0, f"has {len(set(breaks)):,} gap(s) in its timestamps or its count of samples")
    for column in others:
        if _RUN_NUMBER.fullmatch(plain(column.name)) and (column.is_text or np.isfinite(column.values).all()):
            breaks += positions[run_starts(column.values)[1:]].tolist()
    return Timing(sfreq, short, sorted(set(breaks)), timeline, notes)


def read_epoch_rate(name: str, times: list[Column], length: int, stated: float | None, options: ReadOptions) -> Timing:
    """The timing of epochs that lie end to end, whose times start afresh in each."""
    first_epoch = [Column(each.name, each.values[:length], each.seconds_per_unit) for each in times]
    sfreq, notes = _rate(name, times, _first_clock(first_epoch)[1], stated, options)
    return Timing(sfreq, np.zeros(len(times[0].values), dtype=np.int64), [], None, notes)


def breaks_in_clock_channels(recording: Recording) -> list[int]:
    """The gaps that show in the counter and time channels which headsets store beside their EEG."""
    times: list[Column] = []
    counters: list[Column] = []
    for index, name in enumerate(recording.channels):
        if index in recording.not_eeg and (is_time_name(name) or _COUNTER.search(plain(name))):
            column = Column(name, trigger_codes(recording.read_rows([index])[0]))
            (times if is_time_name(name) else counters).append(column)
    lost, clock = _counted_losses(counters), _first_clock(times)[1]
    breaks = clock.breaks if clock is not None and clock.agrees_with(recording.sfreq) else []
    if lost is not None:
        breaks = breaks + np.flatnonzero((lost == RESTART) | (lost > longest_filled(recording.sfreq))).tolist()
    return breaks


def _counted_losses(columns: list[Column]) -> np.ndarray | None:
    """A row number added on export shows no loss, so the counter that shows most is believed."""
    counts = [lost for column in columns if (lost := lost_by_counter(column.values)) is not None]
    return max(counts, key=np.count_nonzero, default=None)


def _first_clock(times: list[Column]) -> tuple[Column | None, Clock | None]:
    """The first column that gives a rate, and its clock."""
    columns = [Column(each.name, each.values.astype(float), time_unit(each)) for each in times]
    if [each.seconds_per_unit or 1 for each in columns[:2]] == [1, 1e-3]:
        seconds, milliseconds = columns[0].values, columns[1].values
        # Emotiv splits a time into whole seconds and the milliseconds beyond them.
        if (seconds == np.rint(seconds)).all() and (milliseconds < 1000).all() and (np.diff(milliseconds) < 0).any():
            columns[0] = Column(columns[0].name, seconds + milliseconds / 1000, 1.0)
    for column in columns:
        if clock := read_clock(column.values, column.seconds_per_unit):
            return column, clock
    return None, None


def _rate(
    name: str, times: list[Column], clock: Clock | None, stated: float | None, options: ReadOptions
) -> tuple[float, list[str]]:
    """The rate, and what to tell the user about it."""
    if clock is None:
        if not (stated or options.sfreq):
            cause = f"{times[0].name!r} does not give one" if times else "has no timestamps"
            raise MissingRate(f"{name}: states no sampling rate, and {cause}")
        return stated or options.sfreq or 0.0, []
    if stated and abs(clock.rate / stated - 1) <= STATED_RATE_TOLERANCE:
        return stated, []
    if options.sfreq and (options.sfreq == stated or clock.agrees_with(options.sfreq)):
        return options.sfreq, []
    if stated:
        raise UserError(
            f"{name}: states a rate of {stated:g} Hz, but its timestamps give {clock.rounded_rate:g} Hz. "
            + (
                f"The {options.sfreq:g} Hz that was given is neither."
                if options.sfreq
                else "Say which is right with --sfreq."
            )
        )
    if clock.rate < SLOWEST_EEG_RATE:
        if options.sfreq and np.isclose(clock.rate, 1) and not any(each.seconds_per_unit for each in times):
            return options.sfreq, []
        raise UserError(
            f"{name}: its timestamps give {clock.rate:.3g} samples a second, too few for EEG. Record or "
            "export every sample (in Mind Monitor, set the recording interval to Constant)."
        )
    return clock.rounded_rate, [f"a sampling rate of {clock.rounded_rate:g} Hz was taken from its timestamps"]
