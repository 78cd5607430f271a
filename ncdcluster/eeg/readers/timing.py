"""The rate, the breaks and the lost samples that a source's time and counter columns show."""

import re
from dataclasses import dataclass

import numpy as np

from ncdcluster.eeg.events.markers import run_starts, trigger_codes
from ncdcluster.eeg.readers.columns import Column, is_time_name, plain, time_unit
from ncdcluster.eeg.recording import MissingRate, ReadOptions, Recording
from ncdcluster.eeg.timestamps import (
    RESTART,
    Clock,
    Timeline,
    clock_timeline,
    filled_in,
    longest_filled,
    lost_by_counter,
    lost_by_stamps,
    read_clock,
    row_positions,
)
from ncdcluster.errors import UserError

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
            "Say which is right with --sfreq."
        )
    if clock.rate < SLOWEST_EEG_RATE:
        if options.sfreq and np.isclose(clock.rate, 1) and not any(each.seconds_per_unit for each in times):
            return options.sfreq, []
        raise UserError(
            f"{name}: its timestamps give {clock.rate:.3g} samples a second, too few for EEG. Record or "
            "export every sample (in Mind Monitor, set the recording interval to Constant)."
        )
    return clock.rounded_rate, [f"a sampling rate of {clock.rounded_rate:g} Hz was taken from its timestamps"]
