"""Bare arrays as recordings: those of MATLAB and NumPy files, and those given in Python."""

from dataclasses import dataclass, field

import numpy as np

from ncdcluster.eeg.events.markers import label_of, marker_events
from ncdcluster.eeg.readers.column_recordings import recording_from_columns
from ncdcluster.eeg.readers.columns import Column
from ncdcluster.eeg.recording import (
    EpochLayout,
    Events,
    MissingRate,
    ReadOptions,
    Recording,
    epochs_recording,
    numbered_channels,
    rename_channels,
    require_events_inside,
)
from ncdcluster.errors import UserError


@dataclass
class ArrayContext:
    """What is known about a signal besides its values."""

    rate: float | None = None
    name_lists: list[list[str]] = field(default_factory=list)  # the one of the right length names the channels
    vectors: list[Column] = field(default_factory=list)  # which may be times or markers
    events: Column | None = None  # as the user chose them
    first_sample: int = 0  # 1 in MATLAB
    tmin: float | None = None  # of epochs


def from_array(signal: np.ndarray, name: str, context: ArrayContext, options: ReadOptions) -> Recording:
    if signal.dtype.kind not in "iuf" or not 1 <= signal.ndim <= 3 or not signal.size:
        raise UserError(
            f"{name}: the signal has shape {signal.shape} and type {signal.dtype}, but must hold real "
            "numbers as (channel, sample), (sample, channel) or (epoch, channel, time)."
        )
    reader = _from_epochs if signal.ndim == 3 else _from_continuous
    recording = reader(np.atleast_2d(signal), name, context, options)
    rename_channels(recording, options)
    return recording


def _stated_names(context: ArrayContext, count: int) -> list[str]:
    return next((names for names in context.name_lists if len(names) == count), numbered_channels(count))


def _from_continuous(signal: np.ndarray, name: str, context: ArrayContext, options: ReadOptions) -> Recording:
    # No amplifier has more channels than a usable recording has samples, but a short excerpt may.
    signal = signal.T if signal.shape[0] > signal.shape[1] else signal
    named = [len(names) for names in context.name_lists]
    signal = signal.T if signal.shape[1] in named and signal.shape[0] not in named else signal
    channels, length = signal.shape
    columns = [Column(*each) for each in zip(_stated_names(context, channels), signal, strict=True)]
    beside = [column for column in context.vectors if column.values.shape == (length,)]
    recording = recording_from_columns(name, columns, context.rate, options, beside)
    recording.first_sample = context.first_sample
    if context.events is not None:
        recording.event_sets = [array_events(recording, context.events)]
    return recording


def value_at_each_sample(recording: Recording, values: np.ndarray) -> np.ndarray | None:
    """A vector that has a value for each of the source's rows, held through any lost samples; else None."""
    if values.size != recording.row_count or recording.row_count not in values.shape:
        return None
    if recording.row_samples is None:
        return values.ravel()
    return np.repeat(values.ravel(), np.diff(recording.row_samples, append=recording.length))


def array_events(recording: Recording, given: Column, has_onsets: bool = False) -> Events:
    """Events from a value for each sample, or from rows of (sample, label) or MNE's (sample, _, label)."""
    values = given.values
    if (markers := value_at_each_sample(recording, values)) is not None:
        return marker_events(given.name, markers, recording.sfreq)
    if values.ndim == 2 and values.shape[1] not in (2, 3):
        values = values.T
    if values.ndim == 2 and values.shape[1] in (2, 3) and len(values) < recording.length:
        samples = whole_numbers(values[:, 0])
        if samples is not None:
            require_sample_numbers(recording, samples, given.name)
            labels = [label_of(value) for value in values[:, -1]]
            events = Events(given.name, recording.samples_of_rows(samples - recording.first_sample), labels)
            require_events_inside(recording, events)
            return events
    raise UserError(
        f"{recording.name}: the events in {given.name!r} have shape {given.values.shape}. --events "
        f"needs a value for each of the {recording.row_count:,} samples, or rows of (sample number, label)."
        + " For a label for each stimulus, name the stimuli's own variable with --onsets."
        * (not has_onsets)
    )


def require_sample_numbers(recording: Recording, samples: np.ndarray, name: str) -> None:
    """Whole seconds or trial numbers, taken for samples, would crowd every event into the first moments."""
    if len(samples) > 3 and samples.max() <= recording.length / recording.sfreq:
        raise UserError(
            f"{recording.name}: all {len(samples):,} events in {name!r} lie in the first {samples.max():,} of its "
            f"{recording.length:,} samples. They must be numbers of samples, not of seconds or trials."
        )


def whole_numbers(values: np.ndarray) -> np.ndarray | None:
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError):
        return None
    return numbers.astype(np.int64) if np.all(np.isfinite(numbers) & (numbers == np.rint(numbers))) else None


def _from_epochs(signal: np.ndarray, name: str, context: ArrayContext, options: ReadOptions) -> Recording:
    labels = context.events
    if labels is None or labels.values.ndim != 1 or len(labels.values) not in signal.shape:
        fix = f"{options.events!r} is not a list of them" if options.events else "Give them with --events"
        raise UserError(
            f"{name}: the signal has shape {signal.shape}, so it holds epochs, which need a label each. {fix}."
        )
    counts = [len(options.names)] if options.names else [len(names) for names in context.name_lists]
    signal = _channels_first(signal, len(labels.values), counts, name, options)
    channels, epochs, length = signal.shape
    times = next(
        (each.values for each in context.vectors if each.values.shape == (length,) and each.name == "time"),
        None,
    )
    sfreq = context.rate or options.sfreq
    if not sfreq:
        raise MissingRate(f"{name}: states no sampling rate")
    tmin = context.tmin
    if tmin is None and times is not None and times[-1] > times[0]:
        tmin = float(times[0] * (length - 1) / (times[-1] - times[0]) / sfreq)
    note = f"read as {epochs:,} epochs of {channels} channels and {length:,} samples"
    if tmin is None:
        tmin = options.tmin or 0.0
        note += f", taken to start {tmin:g} s from their events" + " (--tmin says otherwise)" * (options.tmin is None)
    layout = EpochLayout(length, -round(tmin * sfreq))
    recording = epochs_recording(name, signal, _stated_names(context, channels), sfreq, layout)
    recording.event_sets = [Events(labels.name, layout.event_samples(epochs), list(map(label_of, labels.values)))]
    recording.notes.append(note)
    return recording


def _channels_first(
    signal: np.ndarray, epochs: int, channel_counts: list[int], name: str, options: ReadOptions
) -> np.ndarray:
    """As (channel, epoch, time). The labels show which axis is the epochs', and the names the channels'."""
    if signal.shape.count(epochs) > 1 and signal.shape[0] != epochs:
        raise UserError(f"{name}: two axes of {signal.shape} may be the epochs. Save them along the first.")
    signal = np.moveaxis(signal, signal.shape.index(epochs), 1)
    first, _, last = signal.shape
    if first in channel_counts or (last not in channel_counts and first < last):
        return signal
    if last in channel_counts or 4 * last <= first:
        return signal.transpose(2, 1, 0)
    fix = f"The {len(options.names)} names given fit neither" if options.names else "Settle it by giving --names"
    raise UserError(f"{name}: its epochs may have {first} channels or {last}. {fix}.")
