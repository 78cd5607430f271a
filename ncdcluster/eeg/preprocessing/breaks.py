"""The marks by which formats and their tools show a pause or a cut."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ncdcluster.eeg.events.markers import trigger_codes
from ncdcluster.eeg.preprocessing.filters import true_spans
from ncdcluster.eeg.recording import Events, Recording
from ncdcluster.eeg.timestamps import longest_filled

# Each is matched against the start of a label, up to any slash, in lower case and with spaces for underscores.
_BREAK_LABELS = {
    "MNE": r"(edge|bad) boundary|edge",
    "EEGLAB": r"boundary|discontinuity",
    "BrainVision": r"new segment|dc correction|buffer overflow|lost ?samples.*",
    "ANT Neuro": r"impedance",
    "EGI": r"epoc",
    "Nihon Kohden": r"(segment: )?rec start.*",
    "recorders": r"recording (paused|resumed|restarted|stopped|gap)|(pause|resume|restart|stop) recording",
}
# These are codes only among annotations. On a trigger line or in a marker column they may mean anything.
_BREAK_CODES = {"EEGLAB and ERPLAB": r"-99(\.0*)?", "GDF": "32766"}
_BIOSEMI_NEW_EPOCH_BIT = 2**16
# Channels that flag samples which the headset never sent, and whether it is their zeros that do so.
_MADE_UP_FLAGS = {r"(eeg\.)?interpolated": False, r"validation( ?indicator)?": True}


def is_break_label(label: str, or_code: bool = False) -> bool:
    """
    >>> is_break_label("New Segment/"), is_break_label("-99"), is_break_label("-99", or_code=True)
    (True, False, True)
    """
    word = label.lower().replace("_", " ").removeprefix("comment/").split("/")[0].strip()
    patterns = [*_BREAK_LABELS.values(), *(_BREAK_CODES.values() if or_code else ())]
    return re.fullmatch("|".join(patterns), word) is not None


def first_samples_after(positions: np.ndarray) -> np.ndarray:
    """A cut that is marked half-way between two samples, as EEGLAB's are, belongs to the later.

    >>> first_samples_after(np.array([100.5, 101.499, 102.0])).tolist()
    [101, 102, 102]
    """
    return np.floor(positions + 0.6).astype(np.int64)


def add_annotations(
    recording: Recording, origin: str, onsets: np.ndarray, durations: np.ndarray, labels: Sequence[str]
) -> None:
    """Sort annotations, in seconds from the first sample, into breaks, bad spans and events."""
    starts = recording.locate(onsets)[0]
    stops = first_samples_after(recording.locate(onsets + np.nan_to_num(durations))[0])
    breaks = {label for label in set(labels) if is_break_label(label, or_code=True)}
    events = []
    for index, label in enumerate(labels):
        if label in breaks:
            recording.breaks.append(int(first_samples_after(starts[index])))
        elif label.lower().removeprefix("comment/").startswith("bad"):
            start = round(starts[index])
            recording.bad_spans.append((start, max(int(stops[index]), start + 1)))
        else:
            events.append(index)
    if events:
        chosen = [str(labels[index]) for index in events]
        recording.event_sets.append(Events(origin, recording.samples_at(onsets[events]), chosen, durations[events]))


def take_breaks_from_events(recording: Recording) -> None:
    """Honour the same words in any origin of events, such as a marker column, a stream or a variable."""
    for events in recording.event_sets if recording.epochs is None else ():
        breaks = set(filter(is_break_label, set(events.labels)))
        if not breaks:
            continue
        kept = np.array([label not in breaks for label in events.labels])
        recording.breaks += events.samples[~kept].tolist()
        events.samples, events.labels = events.samples[kept], list(compress(events.labels, kept))
        events.durations = None if events.durations is None else events.durations[kept]
        events.codes = None if events.codes is None else events.codes[kept]
    recording.event_sets = [events for events in recording.event_sets if events.labels]


def mark_made_up_samples(recording: Recording) -> None:
    """Emotiv and g.tec fill a dropout themselves, and say so in a channel. More than a moment of it is a bad span."""
    for index in recording.not_eeg if recording.epochs is None else ():
        for pattern, zero_flags in _MADE_UP_FLAGS.items():
            if re.fullmatch(pattern, recording.channels[index], re.IGNORECASE):
                values = recording.read_rows([index])[0]
                if values.dtype.kind in "iuf":
                    spans = true_spans((np.rint(trigger_codes(np.nan_to_num(values))) == 0) == zero_flags)
                    lengths = spans[:, 1] - spans[:, 0]
                    is_dropout = (lengths > longest_filled(recording.sfreq)) & (lengths < recording.length)
                    recording.bad_spans += map(tuple, spans[is_dropout].tolist())


def biosemi_resumptions(status: np.ndarray) -> list[int]:
    """The samples at which bit 16 of BioSemi's Status rises, as it does whenever saving starts again."""
    started = np.nan_to_num(status).astype(np.int64) & _BIOSEMI_NEW_EPOCH_BIT != 0
    return (np.flatnonzero(started[1:] & ~started[:-1]) + 1).tolist()
