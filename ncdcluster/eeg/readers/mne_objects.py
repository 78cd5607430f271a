"""``mne.io.Raw`` and ``mne.Epochs`` as recordings."""

from collections.abc import Sequence

import mne
import numpy as np

from ncdcluster.eeg.channels.names import has_position
from ncdcluster.eeg.events.markers import (
    label_of,
    looks_like_markers,
    speller_events,
    trigger_codes,
    trigger_events,
)
from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.preprocessing.breaks import add_annotations, biosemi_resumptions
from ncdcluster.eeg.readers.column_recordings import breaks_in_clock_channels
from ncdcluster.eeg.readers.columns import is_marker_name
from ncdcluster.eeg.recording import (
    EpochLayout,
    Events,
    ReadOptions,
    Recording,
    StatedSpeller,
    epochs_recording,
    rename_channels,
)
from ncdcluster.eeg.speller import COMPETITION_MATRIX
from ncdcluster.errors import UserError

SIMULATED = "Simulated by ncdcluster"
_EEG_TYPES = ("eeg", "ecog", "seeg", "dbs", "csd")
# The bits of BioSemi's status channel above these tell of the amplifier, not of events.
_BIOSEMI_TRIGGER_BITS = 2**16


def from_mne(data: mne.io.BaseRaw | mne.BaseEpochs, name: str, options: ReadOptions) -> Recording:
    recording = _from_epochs(data, name, options.events) if isinstance(data, mne.BaseEpochs) else _from_raw(data, name)
    info = data.info
    kinds = data.get_channel_types()
    # mne.create_info makes every channel "misc" unless it is told otherwise.
    if "misc" in kinds and set(kinds) <= {"misc", "stim"}:
        kinds = ["eeg" if kind == "misc" else kind for kind in kinds]
        recording.notes.append("types no channel as EEG, so its misc channels were taken")
    for index, (channel, kind) in enumerate(zip(data.ch_names, kinds, strict=True)):
        if kind not in _EEG_TYPES:
            recording.not_eeg[index] = "not EEG"
        elif channel in info["bads"]:
            recording.marked_bad.add(index)
        elif isinstance(data, mne.BaseEpochs):
            recording.typed_as_eeg.add(index)
    recording.vouched_for |= dict.fromkeys(_placed_in_montage(info), True)
    if info["lowpass"] and info["lowpass"] < info["sfreq"] / 2:
        recording.band = (float(info["highpass"] or 0), float(info["lowpass"]))
    recording.simulated = str(info["description"]).startswith(SIMULATED)
    if recording.simulated and recording.flashes:
        recording.speller = StatedSpeller(COMPETITION_MATRIX.rows)
    rename_channels(recording, options)
    apply_projectors(recording, info)
    return recording


def _placed_in_montage(info: mne.Info) -> list[int]:
    """The channels that have a place of their own on the head, and so are electrodes whatever their names."""
    places = [tuple(channel["loc"][:3]) for channel in info["chs"]]
    return [index for index, at in enumerate(places) if np.isfinite(at).all() and any(at) and places.count(at) == 1]


def _from_raw(raw: mne.io.BaseRaw, name: str) -> Recording:
    sfreq = float(raw.info["sfreq"])
    recording = Recording(
        name=name,
        channels=raw.ch_names,
        sfreq=sfreq,
        length=int(raw.n_times),
        read_rows=lambda indices: raw.get_data(list(indices), verbose="error"),
        event_sets=[],
        first_sample=int(raw.first_samp),
        date=raw.info["meas_date"].timestamp() if raw.info["meas_date"] else None,
    )
    notes = raw.annotations
    add_annotations(recording, "annotations", notes.onset - raw.first_time, notes.duration, list(notes.description))
    if coded := [index for index, extras in enumerate(notes.extras) if "code" in extras]:
        samples = recording.samples_at(notes.onset[coded] - raw.first_time)
        recording.flashes = Events("annotations", samples, [label_of(notes.extras[index]["code"]) for index in coded])
    if {"StimulusCode", "StimulusType"} <= set(raw.ch_names):
        event_sets = _exported_speller_events(recording)
    else:
        event_sets = _trigger_channel_events(recording, raw.get_channel_types())
    # EGI's events are both annotations and a channel each, which holds only ones.
    recording.event_sets += [each for each in event_sets if each.labels and each.origin not in set(notes.description)]
    recording.breaks += breaks_in_clock_channels(recording)
    return recording


def _trigger_channel_events(recording: Recording, kinds: list[str]) -> list[Events]:
    event_sets = []
    for index, (name, kind) in enumerate(zip(recording.channels, kinds, strict=True)):
        if kind == "stim" or is_marker_name(name):
            recording.not_eeg[index] = "not EEG"
            values = recording.read_rows([index])[0]
            if name.lower() == "status" and values.min() >= 0:
                recording.breaks += biosemi_resumptions(values)
                values = values % _BIOSEMI_TRIGGER_BITS
            event_sets += trigger_events(name, values, recording.sfreq)
    # Neuromag's STI 014 and STI101 are the sum of the single lines beside them.
    for events in event_sets:
        events.fallback |= any(name in recording.channels and name != events.origin for name in ("STI 014", "STI101"))
    return event_sets


def _exported_speller_events(recording: Recording) -> list[Events]:
    """BCI2000 exports its states as channels after the electrodes."""
    states = {}
    for index, name in enumerate(recording.channels):
        if not has_position(name):
            values = trigger_codes(recording.read_rows([index])[0])
            if looks_like_markers(values) or np.ptp(values) == 0 or name.startswith("Stimulus"):
                recording.not_eeg[index] = "not EEG"
                if name in ("StimulusCode", "StimulusType", "StimulusBegin", "Flashing"):
                    states[name] = values
    codes = states["StimulusCode"]
    return speller_events(states.get("Flashing", codes), codes, states["StimulusType"], [], states.get("StimulusBegin"))


def _from_epochs(epochs: mne.BaseEpochs, name: str, column: str | None) -> Recording:
    if not epochs.preload:
        # Loading drops bad epochs, which must not change the caller's object.
        with mne.use_log_level("error"):
            epochs = epochs.copy().load_data()
    if not len(epochs):
        raise UserError(f"{name}: holds no epochs.")
    sfreq, length = float(epochs.info["sfreq"]), len(epochs.times)
    values = epochs.get_data(copy=False, verbose="error")
    # Events keep the rate of the recording, however the epochs have been decimated or resampled since.
    event_rate = float(np.ravel(getattr(epochs, "_raw_sfreq", sfreq))[0])
    layout = EpochLayout(length, -round(epochs.tmin * sfreq), epochs.events[:, 0] / event_rate)
    codes = epochs.events[:, 2]
    names = {code: label for label, code in epochs.event_id.items()}
    samples = layout.event_samples(len(epochs))
    event_sets = [
        Events("epochs", samples, [names[code] for code in codes], codes=codes),
        Events("epochs", samples, [str(code) for code in codes], fallback=True),
    ]
    if epochs.metadata is not None and column in epochs.metadata.columns:
        event_sets.append(Events(str(column), samples, list(map(label_of, epochs.metadata[column]))))
    recording = epochs_recording(name, values.swapaxes(0, 1), epochs.ch_names, sfreq, layout)
    recording.event_sets = event_sets
    return recording


def apply_projectors(recording: Recording, info: mne.Info) -> None:
    """Project the recording's rows as they are read, if any projector is still to be applied."""
    waiting = [projector["desc"] for projector in info["projs"] if not projector["active"]]
    if not waiting:
        return
    identity = np.eye(len(info["ch_names"]))
    with mne.use_log_level("error"):
        matrix = mne.EvokedArray(identity.copy(), info.copy()).apply_proj().data
    # Rounding must not tie a channel to others that no projector names with it, which may hold NaN.
    matrix = np.where(np.abs(matrix - identity) < 1e-13, identity, matrix)
    read_unprojected = recording.read_rows

    def read_rows(indices: Sequence[int]) -> list[np.ndarray]:
        weights = matrix[list(indices)]
        needed = np.flatnonzero(weights.any(axis=0))
        require_memory(recording.name, 8 * (len(needed) + len(weights)) * recording.length)
        rows = read_unprojected(needed.tolist())
        projected = [np.zeros(recording.length) for _ in weights]
        for result, own in zip(projected, weights[:, needed], strict=True):
            for source in np.flatnonzero(own).tolist():
                result += own[source] * rows[source]
        return projected

    recording.read_rows = read_rows
    eeg = [index for index in range(len(matrix)) if index not in recording.not_eeg]
    if (matrix != identity)[eeg].any():
        recording.notes.append(f"its projectors were applied, as mne.Epochs does: {', '.join(waiting)}")
    if mixed := [recording.channels[index] for index in sorted(recording.not_eeg) if matrix[eeg, index].any()]:
        recording.notes.append(f"its projectors mix in channels that are not EEG: {', '.join(mixed)}")
