"""Join stimuli from one origin (``--onsets``) to their classes from another (``--events``)."""

from dataclasses import dataclass

import numpy as np

from ncdcluster.eeg.markers import label_of
from ncdcluster.eeg.readers.arrays import require_sample_numbers, whole_numbers
from ncdcluster.eeg.recording import Events, Recording, require_events_inside
from ncdcluster.errors import UserError

UNFLAGGED = "0"
# Two lines of one port, or two streams, may mark one stimulus this far apart.
_SKEW_SECONDS = 0.02


@dataclass(frozen=True)
class Origin:
    """What a name stands for: events, with each sample's value if it has one; or a list with an entry a stimulus."""

    name: str
    events: Events | None = None
    values: np.ndarray | None = None


def join_onsets(recording: Recording, onsets: Origin, classes: Origin) -> Events:
    stimuli = onsets.events or _listed_stimuli(recording, onsets)
    if not stimuli.labels:
        raise UserError(f"{recording.name}: --onsets chooses {onsets.name}, which holds no events.")
    problem = stimuli.problem or (classes.events.problem if classes.events else "")
    if problem:
        raise UserError(f"{recording.name}: {problem}")
    listed = np.empty(0) if classes.values is None else classes.values.ravel()
    if classes.events is not None:
        labels = _labels_at(recording, stimuli, classes.events, classes.values)
    elif len(listed) == len(stimuli.labels):
        labels = list(map(label_of, listed))
    else:
        raise UserError(
            f"{recording.name}: {onsets.name!r} has {len(stimuli.labels):,} stimuli, but {classes.name!r} has "
            f"{len(listed):,} values. It needs one for each stimulus, or for each sample."
        )
    numbers = whole_numbers(np.array(stimuli.labels)) if onsets.events else None
    return Events(classes.name, stimuli.samples, labels, stimuli.durations, numbers, note=stimuli.note)


def _listed_stimuli(recording: Recording, onsets: Origin) -> Events:
    """Stimuli from a list of sample numbers, or of seconds, which show by not being whole."""
    values = onsets.values
    if (
        values is None
        or values.dtype.kind not in "iuf"
        or values.size not in values.shape
        or not np.isfinite(values).all()
    ):
        raise UserError(
            f"{recording.name}: --onsets needs a value for each sample or a list of sample numbers, and "
            f"{onsets.name!r} is neither."
        )
    positions, note = values.ravel().astype(float), ""
    is_whole = (positions == np.rint(positions)).all()
    if not is_whole and positions.max() <= recording.length / recording.sfreq:
        samples, note = recording.samples_at(positions), f"{onsets.name} was taken to be in seconds"
    elif is_whole or onsets.name.endswith("latency"):  # EEGLAB's latencies may fall between samples
        rows = np.rint(positions).astype(np.int64)
        require_sample_numbers(recording, rows, onsets.name)
        samples = recording.samples_of_rows(rows - recording.first_sample)
    else:
        raise UserError(
            f"{recording.name}: {onsets.name!r} goes up to {positions.max():g}, so it holds neither whole sample "
            f"numbers nor seconds within the {recording.length / recording.sfreq:g} s recorded. Convert it to either."
        )
    stimuli = Events(onsets.name, samples, [""] * len(samples), note=note)
    require_events_inside(recording, stimuli)
    return stimuli


def _labels_at(recording: Recording, stimuli: Events, flags: Events, values: np.ndarray | None) -> list[str]:
    """Each stimulus's class: the one in force at its onset, else one that is marked just beside it, else 0."""
    order = np.argsort(stimuli.samples, kind="stable")
    onsets = stimuli.samples[order]
    labels = np.full(len(onsets), UNFLAGGED, dtype=object)
    lengths = np.zeros(len(flags.labels)) if flags.durations is None else np.nan_to_num(flags.durations)
    stops = flags.samples + np.maximum(np.rint(lengths * recording.sfreq), 1)
    firsts, lasts = np.searchsorted(onsets, flags.samples), np.searchsorted(onsets, stops)
    for first, last, label in zip(firsts, lasts, flags.labels, strict=True):
        labels[first:last] = label
    if values is not None and values.dtype.kind == "f" and (values == 0).any():
        # Where 0 is written out, a blank is a stimulus whose class is not known.
        labels[np.isnan(values[np.clip(onsets, 0, len(values) - 1)])] = "n/a"
    strays = 0
    # Where the flag idles at another value than 0, such as -1, its rests between stimuli are not marks.
    resting = label_of(values[0]) if values is not None and flags.samples[:1].tolist() == [0] else None
    for index in np.flatnonzero((firsts == lasts) & (np.array(flags.labels, dtype=object) != resting)):
        distances = np.abs(onsets - flags.samples[index])
        nearest = distances.argmin()
        if distances[nearest] <= max(1, _SKEW_SECONDS * recording.sfreq) and labels[nearest] in (UNFLAGGED, "n/a"):
            labels[nearest] = flags.labels[index]
        else:
            strays += 1
    seen = f"{strays:,} of the {len(flags.labels):,} marks in {flags.origin} are at no onset of {stimuli.origin}"
    if 2 * strays > len(flags.labels):
        raise UserError(f"{recording.name}: {seen}, so they cannot be its classes. Check --onsets and --events.")
    if strays:
        recording.notes.append(f"{seen}, and were not used")
    return labels[np.argsort(order)].tolist()
