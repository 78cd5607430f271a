"""``mne.io.Raw`` and ``mne.Epochs`` as recordings."""

from collections.abc import Sequence

import mne
import numpy as np

from ncdcluster.eeg.markers import marker_events
from ncdcluster.eeg.recording import EpochLayout, Events, ReadOptions, Recording, channel_names
from ncdcluster.errors import UserError

SIMULATED = "Simulated by ncdcluster"
_EEG_TYPES = ("eeg", "ecog", "seeg", "dbs", "csd")
_BREAKS = ("edge", "boundary", "bad boundary", "new segment")


def from_mne(data: mne.io.BaseRaw | mne.BaseEpochs, name: str, options: ReadOptions) -> Recording:
    recording = (
        _from_epochs(data, name, options)
        if isinstance(data, mne.BaseEpochs)
        else _from_raw(data, name, options)
    )
    info = data.info
    for index, (channel, kind) in enumerate(zip(data.ch_names, data.get_channel_types(), strict=True)):
        if kind not in _EEG_TYPES:
            recording.not_eeg[index] = "not EEG"
        elif channel in info["bads"]:
            recording.marked_bad.add(index)
    if info["lowpass"] and info["lowpass"] < info["sfreq"] / 2:
        recording.band = (float(info["highpass"] or 0), float(info["lowpass"]))
    recording.simulated = str(info["description"]).startswith(SIMULATED)
    return recording


def _from_raw(raw: mne.io.BaseRaw, name: str, options: ReadOptions) -> Recording:
    sfreq = float(raw.info["sfreq"])
    recording = Recording(
        name=name,
        channels=channel_names(name, len(raw.ch_names), raw.ch_names, options),
        sfreq=sfreq,
        length=int(raw.n_times),
        read_rows=lambda indices: raw.get_data(list(indices), verbose="error"),
        event_sets=[],
    )
    notes = raw.annotations
    add_annotations(
        recording, "annotations", notes.onset - raw.first_time, notes.duration, list(notes.description)
    )
    for index, kind in enumerate(raw.get_channel_types()):
        if kind == "stim":
            events = marker_events(raw.ch_names[index], recording.read_rows([index])[0], sfreq)
            recording.event_sets += [events] if events.labels else []
    return recording


def add_annotations(
    recording: Recording, origin: str, onsets: np.ndarray, durations: np.ndarray, labels: Sequence[str]
) -> None:
    """Sort annotations, in seconds from the first sample, into breaks, bad spans and events."""
    starts = np.rint(onsets * recording.sfreq).astype(np.int64)
    stops = np.rint((onsets + durations) * recording.sfreq).astype(np.int64)
    events = []
    for index, label in enumerate(labels):
        word = label.lower().removeprefix("comment/")
        if word.startswith(_BREAKS):
            recording.breaks.append(int(starts[index]))
        elif word.startswith("bad"):
            recording.bad_spans.append((int(starts[index]), int(max(stops[index], starts[index] + 1))))
        else:
            events.append(index)
    if events:
        chosen = [str(labels[index]) for index in events]
        recording.event_sets.append(Events(origin, starts[events], chosen, durations[events]))


def _from_epochs(epochs: mne.BaseEpochs, name: str, options: ReadOptions) -> Recording:
    if not epochs.preload:
        # Loading drops bad epochs, which must not change the caller's object.
        with mne.use_log_level("error"):
            epochs = epochs.copy().load_data()
    if not len(epochs):
        raise UserError(f"{name}: holds no epochs.")
    sfreq, length = float(epochs.info["sfreq"]), len(epochs.times)
    values = epochs.get_data(copy=False, verbose="error")
    layout = EpochLayout(length, -round(epochs.tmin * sfreq), epochs.events[:, 0] / sfreq)
    starts = np.arange(len(epochs)) * length
    codes = epochs.events[:, 2]
    names = {code: label for label, code in epochs.event_id.items()}
    samples = starts + layout.event_offset
    return Recording(
        name=name,
        channels=channel_names(name, len(epochs.ch_names), epochs.ch_names, options),
        sfreq=sfreq,
        length=len(epochs) * length,
        read_rows=lambda indices: [values[:, index].ravel() for index in indices],
        event_sets=[Events("epochs", samples, [names[code] for code in codes], codes=codes)],
        breaks=starts.tolist(),
        epochs=layout,
    )
