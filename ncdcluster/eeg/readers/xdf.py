"""XDF, the Lab Streaming Layer's format: one stream of EEG, and markers in streams of their own."""

import gzip
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ncdcluster.eeg.channels.kinds import described_as_not_eeg
from ncdcluster.eeg.events.markers import looks_like_markers, marker_events, number_label
from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.readers.columns import find_layout, is_marker_name
from ncdcluster.eeg.recording import (
    NOT_RECORDED,
    Events,
    ReadOptions,
    Recording,
    numbered_channels,
    rename_channels,
    rows_of,
)
from ncdcluster.eeg.timestamps import (
    Clock,
    clock_timeline,
    filled_in,
    longest_filled,
    loss_note,
    lost_by_stamps,
    nearest_samples,
    read_clock,
)
from ncdcluster.errors import UserError, import_extra

Stream = dict[str, Any]
_NOT_EEG_TYPES = ("eog", "ecg", "emg", "aux", "misc", "acc", "gyr", "stim", "trig", "trg", "mark", "ppg")
# Streams are recorded together, so no pause between the last marker and the first sample is this long.
_OTHER_CLOCK_SECONDS = 60
_SAMPLES_TAG = 3


class _Complaints(logging.Handler):
    """pyxdf logs a damaged chunk and reads on, which would drop samples silently."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def read_xdf(path: Path, options: ReadOptions) -> Iterator[Recording]:
    streams = _load(path)
    eeg = _choose_stream(streams, str(path), options.signal)
    signal, stamps = eeg["time_series"].T, eeg["time_stamps"]
    nominal = float(_info(eeg, "nominal_srate") or 0)
    names, kinds, units = _channels(eeg)
    lost = lost_by_stamps(stamps)
    lost[lost > longest_filled(nominal)] = 0
    if lost.any():
        stamps = filled_in(stamps, lost)
        signal = np.array([filled_in(row, lost, hold=looks_like_markers(row)) for row in signal])
    clock = read_clock(stamps, 1.0) or (Clock(nominal, []) if nominal and len(stamps) < 100 else None)
    if clock is None:
        raise UserError(f"{path}: the timestamps of the stream {_info(eeg, 'name')!r} give no sampling rate.")
    as_stated = bool(nominal) and clock.agrees_with(nominal)
    recording = Recording(
        name=str(path),
        channels=names,
        sfreq=nominal if as_stated else clock.rounded_rate,
        length=len(stamps),
        read_rows=rows_of(signal),
        event_sets=[],
        notes=loss_note(lost),
        breaks=clock.breaks,
        nominal_sfreq=nominal or None,
        events_advice=f"Its streams are: {_list_streams(streams)}.",
    )
    recording.timeline = clock_timeline(clock, recording.sfreq, recording.length)
    _sort_channels(recording, signal, kinds, units)
    rename_channels(recording, options)
    if not as_stated:
        recording.notes.append(f"declares {nominal:g} Hz, but its timestamps give {recording.sfreq:g} Hz")
    if clock.breaks:
        recording.notes.append(f"has {len(clock.breaks):,} gap(s) in its timestamps")
    for stream in streams:
        if stream is not eeg and len(stream["time_stamps"]):
            recording.event_sets += _marker_sets(stream, stamps, clock)
    for name, kind, row in zip(names, kinds, signal, strict=True):
        if is_marker_name(name) or is_marker_name(kind):
            recording.event_sets.append(marker_events(name, row, recording.sfreq))
    recording.event_sets = [events for events in recording.event_sets if events.labels]
    yield recording


def _sort_channels(recording: Recording, signal: np.ndarray, kinds: list[str], units: list[str]) -> None:
    for index, (name, kind, unit) in enumerate(zip(recording.channels, kinds, units, strict=True)):
        if kind.startswith(_NOT_EEG_TYPES) or described_as_not_eeg(name, kind, unit):
            recording.not_eeg[index] = "not EEG"
        elif kind not in ("", "eeg") and "eeg" in kinds:
            recording.vouched_for[index] = False
    if recording.channels == numbered_channels(len(signal)) and (layout := find_layout(list(signal))):
        recording.not_eeg |= {index: "not EEG" for index in range(len(signal)) if index not in layout.eeg}
        recording.vouched_for |= dict.fromkeys(layout.in_doubt, False)
        for index, electrode in zip(layout.eeg, layout.electrodes.split(), strict=False):
            recording.channels[index] = electrode
        recording.notes.append(layout.note)


def _load(path: Path) -> list[Stream]:
    pyxdf = import_extra("pyxdf", "formats", f"{path}: reading XDF")
    require_memory(str(path), 4 * _checked_size(path))
    logger, complaints = logging.getLogger("pyxdf"), _Complaints()
    logger.addHandler(complaints)
    try:
        # pyxdf would smooth over gaps of under a second, and so misplace the markers around them.
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(complaints)
    if complaints.messages:
        raise UserError(f"{path}: is damaged: {complaints.messages[0]}")
    return streams


def _checked_size(path: Path) -> int:
    """The file's size uncompressed, once every chunk is known to be whole."""
    damaged = UserError(f"{path}: is truncated or damaged: a chunk is not as long as it claims. Copy it again.")
    with (gzip.open if path.suffix.lower() in (".xdfz", ".gz") else open)(path, "rb") as stream:
        size = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        if stream.read(4) != b"XDF:":
            raise UserError(f"{path}: is not an XDF file, since it does not begin with 'XDF:'.")
        while width := stream.read(1):
            length = int.from_bytes(stream.read(width[0]), "little")
            end = stream.tell() + length
            if width[0] not in (1, 4, 8) or length < 2 or end > size:
                raise damaged
            start = stream.read(min(length, 15))
            is_samples = int.from_bytes(start[:2], "little") == _SAMPLES_TAG and len(start) > 6
            if is_samples and int.from_bytes(start[7 : 7 + start[6]], "little") > length:
                raise damaged
            stream.seek(end)
    return size


def _info(stream: Stream, key: str) -> str:
    return str(_child(stream["info"], key) or "").strip()


def _child(node: Any, key: str) -> Any:
    return (node.get(key) or [None])[0] if isinstance(node, dict) else None


def _list_streams(streams: list[Stream]) -> str:
    return ", ".join(
        f"{_info(each, 'name')!r} (number {each['info']['stream_id']}, {_info(each, 'type')}, "
        f"{len(each['time_stamps']):,} samples)"
        for each in streams
    )


def _choose_stream(streams: list[Stream], name: str, wanted: str | None) -> Stream:
    numeric = [each for each in streams if _info(each, "channel_format") != "string" and len(each["time_stamps"])]
    if wanted is None:
        found = [each for each in numeric if _info(each, "type").lower() == "eeg"]
        found = found or [each for each in numeric if float(_info(each, "nominal_srate") or 0)]
    else:
        found = [each for each in numeric if wanted.lower() == _info(each, "name").lower()]
        found = found or [
            each for each in numeric if wanted.lower() in (_info(each, "type").lower(), str(each["info"]["stream_id"]))
        ]
    if len(found) != 1:
        problem = "several streams may be" if found else "no stream is evidently"
        raise UserError(
            f"{name}: {problem} the EEG. Choose {'' if wanted else 'with --signal '}from: {_list_streams(streams)}."
        )
    return found[0]


def _channels(stream: Stream) -> tuple[list[str], list[str], list[str]]:
    """The channels' names, lower-case types and units."""
    names = numbered_channels(stream["time_series"].shape[1])
    listed = (_child(_child(stream["info"], "desc"), "channels") or {}).get("channel", [])
    if len(listed) != len(names):
        return names, [""] * len(names), [""] * len(names)
    return (
        [_child(each, "label") or _child(each, "name") or name for each, name in zip(listed, names, strict=True)],
        [(_child(each, "type") or "").lower() for each in listed],
        [_child(each, "unit") or "" for each in listed],
    )


def _marker_sets(stream: Stream, stamps: np.ndarray, clock: Clock) -> list[Events]:
    """One set of events for each channel of a marker stream; none for any other stream."""
    name, rate = _info(stream, "name"), float(_info(stream, "nominal_srate") or 0)
    is_text = _info(stream, "channel_format") == "string"
    if rate and not is_text and not is_marker_name(_info(stream, "type")):
        return []
    event_sets = []
    columns = np.array(stream["time_series"], dtype=object if is_text else float).T
    for number, column in enumerate(columns, 1):
        origin = name if number == 1 else f"{name} {number}"
        if rate and not is_text and np.mean(column == 0) > 0.5:  # a trigger line, sampled steadily
            pulses = marker_events(origin, column, rate)
            rows, labels = pulses.samples, pulses.labels
        else:
            rows = np.flatnonzero([str(value).strip() != "" for value in column])
            labels = [value.strip() if is_text else number_label(value) for value in column[rows]]
        samples = nearest_samples(stamps, clock, stream["time_stamps"][rows])
        # Markers sent while no EEG was recorded stay, apart from each other, so that they are counted.
        samples = np.where(samples < 0, NOT_RECORDED - np.arange(len(samples)), samples)
        problem = _apart_in_time(name, stream["time_stamps"][rows], stamps)
        event_sets.append(Events(origin, samples, labels, problem=problem))
    return event_sets


def _apart_in_time(name: str, moments: np.ndarray, stamps: np.ndarray) -> str:
    """What is wrong, if every marker is before the EEG or every one after it."""
    distance = max(moments.min() - stamps.max(), stamps.min() - moments.max()) if len(moments) else 0
    if distance <= 0:
        return ""
    seen = (
        f"the markers in {name!r} are stamped {moments.min():,.1f} to {moments.max():,.1f} s, and the EEG "
        f"{stamps.min():,.1f} to {stamps.max():,.1f} s"
    )
    if distance < _OTHER_CLOCK_SECONDS:
        return f"{seen}, so none was sent while EEG was recorded."
    return (
        f"{seen}, so markers and EEG use different clocks. Stamp both with LSL's local_clock(), or give the "
        "onsets in seconds from the first sample as a table, with --events."
    )
