"""Apply ``--events`` to a recording, whatever its format."""

import re
from pathlib import Path

import numpy as np

from ncdcluster.eeg.electrodes import find_electrode
from ncdcluster.eeg.markers import looks_like_markers, marker_events, trigger_codes
from ncdcluster.eeg.readers.columns import plain
from ncdcluster.eeg.readers.event_tables import add_event_table
from ncdcluster.eeg.recording import ReadOptions, Recording
from ncdcluster.errors import UserError


def choose_events(recording: Recording, options: ReadOptions) -> Recording:
    """Keep the events that ``options.events`` names: an origin, a channel, a channel's number, or a file."""
    typed = options.events
    if typed is None or (typed == options.signal and recording.event_sets):
        return recording
    is_number = re.fullmatch(r"-?\d{1,6}", typed) is not None
    chosen = [each for each in recording.event_sets if plain(each.origin) == plain(typed) and not is_number]
    if chosen:
        recording.event_sets = chosen
    elif Path(typed).suffix.lower() in (".tsv", ".csv", ".txt"):
        recording.event_sets = []
        add_event_table(recording, Path(typed), None)
    else:
        _take_from_channel(recording, _channel_index(recording, typed, is_number))
    return recording


def _channel_index(recording: Recording, typed: str, is_number: bool) -> int:
    count = len(recording.channels)
    if name := find_electrode(typed, recording.channels):
        return recording.channels.index(name)
    if is_number and 0 <= int(typed) < count and _counts_from_zero(recording, int(typed)):
        recording.notes.append(f"--events {typed} was counted from 0, since only then is it a row of markers")
        return int(typed)
    if is_number and 0 < abs(int(typed)) <= count:
        return int(typed) - 1 if int(typed) > 0 else count + int(typed)
    origins = [events.origin for events in recording.event_sets]
    raise UserError(
        f"{recording.name}: --events {typed!r} names nothing that holds events. Choose from: "
        f"{', '.join(dict.fromkeys(origins + recording.channels))}; or give a channel's number, from 1 to "
        f"{count}. {recording.events_advice}".strip()
    )


def _counts_from_zero(recording: Recording, number: int) -> bool:
    """Whether a row's number means markers as Python counts, and a signal or nothing as MATLAB does."""
    if recording.channels[number] not in [events.origin for events in recording.event_sets]:
        return False
    return number == 0 or _varies_like_a_signal(recording.read_rows([number - 1])[0])


def _varies_like_a_signal(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    codes = trigger_codes(values[np.isfinite(values)])
    return len(codes) > len(values) / 2 and not looks_like_markers(codes) and np.mean(codes[1:] != codes[:-1]) > 0.25


def _take_from_channel(recording: Recording, index: int) -> None:
    name = recording.channels[index]
    known = [events for events in recording.event_sets if events.origin == name]
    values = recording.read_rows([index])[0]
    if not known and _varies_like_a_signal(values):
        likely = ", ".join(events.origin for events in recording.event_sets)
        raise UserError(
            f"{recording.name}: --events chooses {name}, which varies like a signal, not like markers. "
            "Rows and columns count from 1." + (f" Markers were found in: {likely}." if likely else "")
        )
    events = marker_events(name, trigger_codes(values) if values.dtype.kind == "f" else values, recording.sfreq)
    recording.event_sets = known or ([events] if events.labels else [])
    recording.not_eeg[index] = "not EEG"
