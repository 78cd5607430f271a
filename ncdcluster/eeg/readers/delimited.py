"""CSV and TSV, as muse-lsl, Mind Monitor, OpenBCI, BrainFlow, OpenViBE and spreadsheets write them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ncdcluster.eeg.events.markers import label_of
from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.readers.column_recordings import recording_from_columns
from ncdcluster.eeg.readers.columns import Column, find_layout, is_marker_name, is_time_name, is_unix_time, plain
from ncdcluster.eeg.readers.table import LIST_COLUMNS, Table, read_table
from ncdcluster.eeg.recording import Events, ReadOptions, Recording, numbered_channels, rename_channels
from ncdcluster.errors import UserError
from ncdcluster.io.text import read_text

_STATED_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|\bsampling(?=:)|\bsfreq|\bsrate|\bfs\b(?! \d+\b(?![.,]\d| ?k?hz)))"
    r"(?: *[(\[]hz[)\]])?[\s\"=:,;]+(?:eeg_)?"
    r"(\d+(?:\.\d+|,\d+(?= *k?hz))?) *(khz)?|\btime:(\d+)hz",
    re.IGNORECASE,
)
_STATED_CHANNELS = re.compile(r"number of channels\s*=\s*(\d{1,4})", re.IGNORECASE)
_BYTES_OF_MEMORY_PER_BYTE = 8


def read_delimited(path: Path, options: ReadOptions) -> Iterator[Recording]:
    require_memory(str(path), _BYTES_OF_MEMORY_PER_BYTE * path.stat().st_size)
    yield parse_delimited(read_text(path), str(path), options)


def parse_delimited(text: str, name: str, options: ReadOptions) -> Recording:
    table = read_table(text, name)
    table.columns = [column for column in table.columns if column.name or not _is_empty(column)]
    is_openbci = "openbci" in table.preamble.lower()
    if not table.has_header:
        _name_columns(table, is_openbci)
    _number_the_unnamed(table.columns)
    _take_out_marker_rows(table)
    if is_openbci:
        _blank_rows_of_zeros(table.columns)
    listed_events = _stimulations(table.columns, name)
    recording = recording_from_columns(name, table.columns, _stated_rate(table), options, [], table.empty_rows)
    rename_channels(recording, options)
    recording.breaks += recording.samples_of_rows(np.array(table.restarts, dtype=np.int64)).tolist()
    recording.notes += table.notes
    if table.event_rows:
        rows, labels = zip(*table.event_rows, strict=True)
        origin = next((each.name for each in reversed(table.columns) if is_marker_name(each.name)), "event rows")
        recording.event_sets.insert(0, Events(origin, recording.samples_of_rows(np.array(rows)), list(labels)))
    if listed_events and recording.epochs is None:
        listed_events.samples = recording.samples_of_rows(listed_events.samples)
        recording.event_sets = [listed_events] if listed_events.labels else []
    return recording


def _is_empty(column: Column) -> bool:
    return not column.is_text and bool(np.isnan(column.values).all())


def _stated_rate(table: Table) -> float | None:
    for column in table.columns:
        if plain(column.name) in ("samplingrate", "samplerate") and not column.is_text and column.values[0] > 0:
            return float(column.values[0])
    found = _STATED_RATE.search(table.preamble)
    return float((found[1] or found[3]).replace(",", ".")) * (1000 if found[2] else 1) if found else None


def _name_columns(table: Table, is_openbci: bool) -> None:
    """Name the columns of the layouts that are written without a header."""
    columns = table.columns
    is_time = [bool(each.seconds_per_unit) or is_unix_time(each.values) for each in columns]
    if is_openbci:
        # A sample index, the electrodes, up to three or five other inputs, and then any timestamps.
        inputs = is_time.index(True) - 1 if any(is_time) else len(columns) - 1
        stated = _STATED_CHANNELS.search(table.preamble)
        count = int(stated[1]) if stated else next((n for n in (16, 8, 4) if n <= inputs), inputs)
        names = ["Sample Index", *numbered_channels(count)]
        names += [f"Aux{number + 1}" for number in range(inputs - count)] + ["Timestamp"] * len(columns)
    elif (layout := find_layout([each.values for each in columns])) and layout.counts_from_first_electrode:
        count = len(layout.eeg)
        names = ["Sample Index", *numbered_channels(count)]
        names += [f"Aux{number + 1}" for number in range(len(columns) - count - 3)] + ["Timestamp", "Marker"]
        table.notes.append(layout.note)
    else:
        names = ["Timestamp" if time else "" for time in is_time]
        table.notes += [] if layout else ["has no header, so its columns were numbered from Ch1"]
    for column, name in zip(columns, names, strict=False):
        column.name = name


def _number_the_unnamed(columns: list[Column]) -> None:
    """Name the columns that have no name, and tell apart OpenBCI's many columns named Other."""
    seen: dict[str, int] = {}
    for column, numbered in zip(columns, numbered_channels(len(columns)), strict=True):
        column.name = column.name or numbered
        if plain(column.name) in ("other", "notused", "timestamp"):
            seen[column.name] = seen.get(column.name, 0) + 1
            column.name += f" {seen[column.name]}" if seen[column.name] > 1 and "time" not in plain(column.name) else ""


def _take_out_marker_rows(table: Table) -> None:
    """Where every marker has a row to itself, those rows are events and not samples."""
    markers = [column for column in table.columns if is_marker_name(column.name)]
    others = [each.values for each in table.columns if not each.is_text and not is_marker_name(each.name)]
    if len(markers) != 1 or len(others) < 2:
        return
    marker = markers[0].values
    marked = marker != "" if markers[0].is_text else np.isfinite(marker)
    filled = sum(np.isfinite(values).astype(int) for values in others)
    if not marked.any() or marked.all() or np.max(filled[marked]) > 1 or np.max(filled) < 2:  # type: ignore[index]
        return
    before = np.cumsum(~marked)
    labels = marker[marked] if markers[0].is_text else [f"{value:g}" for value in marker[marked]]
    table.event_rows += list(zip(before[marked].tolist(), labels, strict=True))
    table.restarts = [int(before[sample - 1]) for sample in table.restarts if sample]
    table.empty_rows = [int(before[sample - 1]) for sample in table.empty_rows]
    for column in table.columns:
        column.values = column.values[~marked]


def _blank_rows_of_zeros(columns: list[Column]) -> None:
    """A board's first packet is all zeros: beside offsets of many millivolts, a step that swamps the EEG."""
    eeg = [each for each in columns if re.fullmatch(r"(exgchannel|ch)\d+", plain(each.name)) and not each.is_text]
    zeros = np.all([column.values == 0 for column in eeg], axis=0)
    for column in eeg if len(eeg) > 1 else ():
        column.values = np.where(zeros, np.nan, column.values)


def _stimulations(columns: list[Column], name: str) -> Events | None:
    """OpenViBE's events by their rows, from lists of codes and of their times; None for any other table."""
    lists = {plain(column.name): column for column in columns if plain(column.name) in LIST_COLUMNS}
    time = next((column for column in columns if is_time_name(column.name) and not column.is_text), None)
    if time is None or not {"eventid", "eventdate"} <= lists.keys():
        return None
    cells = [lists[key].values for key in LIST_COLUMNS if key in lists]
    labels, dates = [], []
    durations: list[float] = []
    for row in np.flatnonzero(cells[0] != "" if lists["eventid"].is_text else np.isfinite(cells[0])):
        codes, *timing = (label_of(each[row]).split(":") for each in cells)
        try:
            row_dates, *row_durations = np.array(timing, dtype=float).reshape(len(timing), len(codes))
        except ValueError:
            raise UserError(
                f"{name}: at {time.values[row]:g} s, Event Id lists {len(codes)} code(s), but Event Date and "
                "Event Duration do not give a number for each. Correct that row."
            ) from None
        labels += codes
        durations += row_durations[0].tolist() if row_durations else [0.0] * len(codes)
        dates += [_nearest_row(time.values, int(row), date) for date in row_dates]
    return Events(lists["eventid"].name, np.array(dates, dtype=np.int64), labels, np.array(durations))


def _nearest_row(times: np.ndarray, written_on: int, date: float) -> int:
    """A stimulation may be written on the first row of its buffer. Epoched signals repeat their times."""
    first = max(written_on - 4096, 0)
    distances = np.abs(times[first : written_on + 4096] - date)
    nearest = first + np.flatnonzero(distances == np.nanmin(distances))
    return int(nearest[np.abs(nearest - written_on).argmin()])
