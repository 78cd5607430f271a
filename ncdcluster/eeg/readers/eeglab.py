"""EEGLAB ``.set`` files, continuous or epoched, through MNE."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from ncdcluster.eeg.channels.kinds import described_as_not_eeg
from ncdcluster.eeg.events.markers import label_of
from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.readers.columns import plain
from ncdcluster.eeg.readers.mne_files import open_with_mne
from ncdcluster.eeg.readers.variables import matlab_contents, struct_array
from ncdcluster.eeg.recording import Events, ReadOptions, Recording
from ncdcluster.errors import UserError

Event = dict[str, Any]
_BOOKKEEPING_FIELDS = ("type", "latency", "duration", "urevent", "epoch")
_NO_BIN = "-1"


def read_eeglab(path: Path, options: ReadOptions) -> Iterator[Recording]:
    eeg = _structure(path)
    values = math.prod(int(eeg[key]) for key in ("nbchan", "pnts", "trials"))
    companions = [_data_file(path, eeg["data"], values)] if "data" in eeg else []
    events = [event for event in struct_array(eeg.get("event")) if np.isfinite(_number(event, "latency"))]
    if int(eeg["trials"]) == 1:
        recording = open_with_mne(path, options, mne.io.read_raw_eeglab)
        samples = np.rint([_number(event, "latency") - 1 for event in events]).astype(np.int64)
    else:
        require_memory(str(path), 20 * values)
        recording = open_with_mne(path, options, mne.read_epochs_eeglab)
        recording.companions += companions
        events, samples = _label_by_locking_events(recording, events, struct_array(eeg.get("urevent")), options)
        _note_marked_epochs(recording, eeg)
    _add_fields(recording, events, samples, options)
    _add_bins(recording, eeg, events, samples, options)
    for index, channel in enumerate(struct_array(eeg.get("chanlocs"))[: len(recording.channels)]):
        # MNE calls EEG every type that it does not know.
        if isinstance(channel.get("type"), str) and described_as_not_eeg(recording.channels[index], channel["type"]):
            recording.not_eeg[index] = "not EEG"
    yield recording


def _structure(path: Path) -> dict[str, Any]:
    """The data set's fields. ``data`` is kept only if it is a file's name."""
    eeg = matlab_contents(path)
    while isinstance(eeg.get("EEG"), dict):
        eeg = eeg["EEG"]
    if not {"nbchan", "pnts"} <= eeg.keys():
        raise UserError(f"{path}: is not an EEGLAB data set, since it has no EEG structure.")
    return {"trials": 1} | {key: value for key, value in eeg.items() if key != "data" or isinstance(value, str)}


def _number(event: Event, field: str) -> float:
    value = np.ravel(event.get(field, []))
    return float(value[0]) if value.size == 1 and value.dtype.kind in "iuf" else math.nan


def _labels(event: Event, field: str) -> list[str]:
    """A field may be empty for some events, and ERPLAB's ``bini`` may list several bins."""
    labels = map(label_of, np.ravel(event.get(field, [])))
    return [label for label in labels if label not in ("", "nan", "None") and (field, label) != ("bini", _NO_BIN)]


def _data_file(path: Path, name: str, values: int) -> Path:
    # Like EEGLAB, MNE also looks for a data file that was renamed along with its .set.
    file = next((each for each in (path.parent / name, path.with_suffix(".fdt")) if each.is_file()), None)
    if file is None:
        raise UserError(f"{path}: its companion file {name} is missing. Put it in the same folder.")
    if file.stat().st_size != 4 * values:
        raise UserError(
            f"{file}: is truncated, or belongs to another data set: it has {file.stat().st_size:,} bytes, "
            f"but {path.name} needs {4 * values:,}. Copy the file again."
        )
    return file


def _label_by_locking_events(
    recording: Recording, events: list[Event], originals: list[Event], options: ReadOptions
) -> tuple[list[Event], np.ndarray]:
    """MNE names an epoch after every event in it, but its class is that of the event at time 0.

    Returns those events and their samples.
    """
    layout = recording.epochs
    assert layout is not None
    epochs = (np.array([_number(event, "latency") for event in events]) - 1 - layout.event_offset) / layout.length
    # Resampling moves the locking event by up to a sample, but no neighbour is nearer to time 0 than it is.
    offsets = pd.Series(np.abs(epochs - np.rint(epochs)) * layout.length)
    nearest = offsets.groupby(np.rint(epochs)).transform("min")
    count = recording.length // layout.length
    locked = np.flatnonzero((offsets < 1.01) & (offsets < nearest + 1e-6) & (np.rint(epochs) < count))
    numbers, locking = np.rint(epochs[locked]).astype(int), [events[index] for index in locked]
    samples = layout.event_samples(count)[numbers]
    # An event's latency counts along the epochs laid end to end. Only its urevent has the time in the recording.
    onsets = np.full(count, np.nan)
    for number, event in zip(numbers, locking, strict=True):
        if 1 <= (original := _number(event, "urevent")) <= len(originals):
            onsets[number] = (_number(originals[int(original) - 1], "latency") - 1) / recording.sfreq
    recording.epochs = replace(layout, onsets=onsets)
    if locking:
        named_by_mne = recording.event_sets[0]
        named_by_mne.fallback = True
        if len(locking) < len(events) and options.events is None:
            recording.notes.append("its epochs hold several events; `--events epochs` labels by all, not by time 0")
        recording.event_sets = [_field_events("time 0", "type", locking, samples), named_by_mne]
    return locking, samples


def _field_events(origin: str, field: str, events: list[Event], samples: np.ndarray) -> Events:
    labels = [_labels(event, field) for event in events]
    return Events(origin, np.repeat(samples, list(map(len, labels))), [label for each in labels for label in each])


def _add_fields(recording: Recording, events: list[Event], samples: np.ndarray, options: ReadOptions) -> None:
    """The events by any of their fields that was asked for, as ``position`` or ``EEG.event.position``."""
    fields = list(events[0]) if events else []
    for asked in options.asked_for:
        for field in fields:
            if plain(field) == plain(asked.rsplit(".", 1)[-1]):
                recording.event_sets.append(_field_events(asked, field, events, samples))
    if others := [field for field in fields if field not in _BOOKKEEPING_FIELDS]:
        recording.events_advice = options.other_origins("the fields of its events", others)


def _add_bins(
    recording: Recording, eeg: dict[str, Any], events: list[Event], samples: np.ndarray, options: ReadOptions
) -> None:
    """ERPLAB's bins, as B1, B2 and so on, each with its description."""
    event_list = next(iter(struct_array(eeg.get("EVENTLIST"))), {})
    if recording.epochs is None and not (events and "bini" in events[0]):
        events = [each for each in struct_array(event_list.get("eventinfo")) if np.isfinite(_number(each, "spoint"))]
        samples = np.rint([_number(event, "spoint") - 1 for event in events]).astype(np.int64)
        if events:
            _add_fields(recording, [{"bini": each.get("bini", [])} for each in events], samples, options)
    bins = _field_events("bins", "bini", events, samples)
    described = enumerate(struct_array(event_list.get("bdf")), 1)
    names = {str(number): _labels(entry, "description") for number, entry in described}
    bins.codes = np.array([int(label) if label.isdecimal() else 0 for label in bins.labels])
    bins.labels = ["/".join([f"B{label}", *names.get(label, [])]) for label in bins.labels]
    bins.fallback = True
    recording.event_sets.append(bins)


def _note_marked_epochs(recording: Recording, eeg: dict[str, Any]) -> None:
    marks = next(iter(struct_array(eeg.get("reject"))), {}).get("rejmanual", [])
    if count := int(np.count_nonzero(marks)):
        recording.notes.append(f"{count:,} epochs are marked for rejection but were not removed, and were kept")
