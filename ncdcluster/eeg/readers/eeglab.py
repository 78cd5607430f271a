"""EEGLAB ``.set`` files, continuous or epoched, through MNE."""

import math
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.markers import label_of
from ncdcluster.eeg.readers.mne_files import open_with_mne
from ncdcluster.eeg.readers.variables import load_matlab
from ncdcluster.eeg.recording import Events, ReadOptions, Recording
from ncdcluster.errors import UserError


def read_eeglab(path: Path, options: ReadOptions) -> Iterator[Recording]:
    fields = _fields(path)
    if not {"nbchan", "pnts", "trials"} <= fields.keys():
        raise UserError(f"{path}: is not an EEGLAB data set, since it has no EEG structure.")
    values = math.prod(int(fields[key][0]) for key in ("nbchan", "pnts", "trials"))
    companions = [_data_file(path, str(fields["data"][0]), values)] if "data" in fields else []
    if int(fields["trials"][0]) == 1:
        yield open_with_mne(path, options, mne.io.read_raw_eeglab)
        return
    require_memory(str(path), 20 * values)
    recording = open_with_mne(path, options, mne.read_epochs_eeglab)
    recording.companions += companions
    _put_locking_events_first(recording, fields)
    yield recording


def _fields(path: Path) -> dict[str, list]:
    """The fields that describe the data, each as a list. ``data`` is kept only if it is a file's name."""
    wanted = ("nbchan", "pnts", "trials", "data", "event.type", "event.latency")
    fields: dict[str, list] = {}
    for variable in load_matlab(path):
        name = variable.name.removeprefix("EEG.")
        if name in wanted and (name != "data" or variable.is_text):
            fields.setdefault(name, []).extend(variable.value.ravel().tolist())
    return fields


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


def _put_locking_events_first(recording: Recording, fields: dict[str, list]) -> None:
    """MNE names an epoch after every event in it, but its class is that of the event at time 0."""
    assert recording.epochs is not None
    types, latencies = fields.get("event.type", []), np.array(fields.get("event.latency", []), dtype=float)
    if len(types) != len(latencies):
        return
    epochs = (latencies - 1 - recording.epochs.event_offset) / recording.epochs.length
    # Resampling moves the locking event by up to a sample, but no neighbour is nearer to time 0 than it is.
    offsets = pd.Series(np.abs(epochs - np.rint(epochs)) * recording.epochs.length)
    nearest = offsets.groupby(np.rint(epochs)).transform("min")
    locked = np.flatnonzero((offsets < 1.01) & (offsets < nearest + 1e-6))
    if len(locked):
        samples = np.rint(epochs[locked]).astype(int) * recording.epochs.length + recording.epochs.event_offset
        named_by_mne = recording.event_sets[0]
        named_by_mne.fallback = True
        if len(locked) < len(types):
            recording.notes.append("its epochs hold several events; `--events epochs` labels by all, not by time 0")
        recording.event_sets = [Events("time 0", samples, [label_of(types[i]) for i in locked]), named_by_mne]
