"""A recording from columns that declare no types: those of a table, or the rows of a matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ncdcluster.eeg.events.markers import marker_events, speller_events
from ncdcluster.eeg.readers.columns import Column, Layout, find_layout, plain, role_of
from ncdcluster.eeg.readers.timing import read_epoch_rate, read_timing
from ncdcluster.eeg.recording import EpochLayout, Events, ReadOptions, Recording, rows_of
from ncdcluster.eeg.timestamps import filled_in, loss_note, row_positions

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
        events_advice="--events can name another column, row or variable.",
    )
    if layout:
        recording.vouched_for |= dict.fromkeys(layout.in_doubt, False)
        recording.notes.append(f"read in the layout of {layout.name}, with {len(layout.eeg)} electrodes")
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
