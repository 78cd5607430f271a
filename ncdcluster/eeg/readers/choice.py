"""Apply ``--events`` and ``--onsets`` to a recording, whatever its format."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ncdcluster.eeg.events.markers import explain_flags, label_of, looks_like_markers, marker_events, trigger_codes
from ncdcluster.eeg.preprocessing.breaks import mark_made_up_samples, take_breaks_from_events
from ncdcluster.eeg.readers.arrays import array_events, require_sample_numbers, value_at_each_sample, whole_numbers
from ncdcluster.eeg.readers.columns import Column, plain
from ncdcluster.eeg.readers.event_files import add_event_file, is_event_file
from ncdcluster.eeg.readers.event_tables import add_event_table
from ncdcluster.eeg.recording import Events, NoSuchEvents, ReadOptions, Recording, require_events_inside
from ncdcluster.errors import UserError

_TABLE_SUFFIXES = (".tsv", ".csv", ".txt")
UNFLAGGED = "0"
# Two lines of one port, or two streams, may mark one stimulus this far apart.
_SKEW_SECONDS = 0.02


@dataclass(frozen=True)
class Origin:
    """What a name stands for: events, with each sample's value if it has one; or a list with an entry a stimulus."""

    name: str
    events: Events | None = None
    values: np.ndarray | None = None


def named_file(events: str | None) -> Path | None:
    """The file that ``--events`` names; None if it names a variable, a column or a channel."""
    path = Path(os.path.expanduser(events or ""))
    return path if path.suffix.lower() in _TABLE_SUFFIXES or is_event_file(path) else None


def read_with_any_origin(
    read: Callable[[ReadOptions], Iterable[Recording]], options: ReadOptions
) -> Iterator[Recording]:
    """``--events A,B`` takes each source's events from the first of them that has any."""
    typed = options.events or ""
    if "," not in typed:
        yield from read(options)
        return
    errors = []
    for name in (typed, *typed.split(",")):
        try:
            recordings = list(read(replace(options, events=name.strip())))
        except NoSuchEvents as error:
            errors.append(error)
            continue
        if all(recording.event_sets for recording in recordings):
            yield from recordings
            return
    raise errors[0] if errors else UserError(f"--events {typed!r} names nothing that holds events.")


def choose_events(recording: Recording, options: ReadOptions) -> Recording:
    """Keep the events that ``options.events`` names: an origin, a channel, a channel's number, or a file."""
    take_breaks_from_events(recording)
    mark_made_up_samples(recording)
    typed = options.events
    if recording.options.onsets is None and (
        advice := explain_flags(recording.event_sets + recording.unused_event_sets)
    ):
        recording.events_advice = advice
    if (file := named_file(typed)) and is_event_file(file):
        if options.onsets is not None:
            raise NoSuchEvents(f"{file}: holds its own onsets, so --onsets does not apply to it. Leave it out.")
        own, recording.event_sets = recording.event_sets, []
        add_event_file(recording, file, own)
    elif file:
        recording.event_sets = []
        if add_event_table(recording, file, ReadOptions(onsets=options.onsets)).onsets:
            raise NoSuchEvents(f"{file}: has no column {options.onsets!r}. {recording.events_advice}")
    elif options.onsets is not None:
        recording.event_sets = [_stimuli_with_classes(recording, options.onsets, typed)]
    elif typed is not None and not (typed == options.signal and recording.event_sets):
        chosen = _sets_named(recording, typed)
        recording.event_sets = chosen or _channel_events(
            recording, _channel_index(recording, "--events", typed, [typed])
        )
    take_breaks_from_events(recording)
    return recording


def _is_number(typed: str) -> bool:
    return re.fullmatch(r"-?\d{1,6}", typed) is not None


def _sets_named(recording: Recording, typed: str) -> list[Events]:
    return [each for each in recording.event_sets if plain(each.origin) == plain(typed) and not _is_number(typed)]


def _stimuli_with_classes(recording: Recording, onsets: str, classes: str | None) -> Events:
    if recording.epochs is not None:
        raise UserError(f"{recording.name}: is already epoched, so --onsets does not apply to it. Leave it out.")
    if classes is None:
        raise UserError(f"{recording.name}: --onsets gives the stimuli only. Name their classes with --events.")
    both = [onsets, classes]
    return join_onsets(
        recording, _origin(recording, "--onsets", onsets, both), _origin(recording, "--events", classes, both)
    )


def _origin(recording: Recording, flag: str, typed: str, typed_together: list[str]) -> Origin:
    # A speller's states have been read together, which finds stimuli that StimulusCode alone would not show.
    if typed in recording.variables and not (typed == "StimulusCode" and _sets_named(recording, typed)):
        values = recording.variables[typed]
        each_sample = value_at_each_sample(recording, values)
        if each_sample is None and values.size in (1, *values.shape):
            return Origin(typed, values=np.atleast_1d(values))
        return Origin(typed, array_events(recording, Column(typed, values), has_onsets=True), each_sample)
    if (named := _sets_named(recording, typed)) and recording.find_channel(typed) is None:
        # A speller's StimulusType is also spelt in numbers, which is what --onsets promises.
        return Origin(named[0].origin, next((each for each in named if "0" in each.labels), named[0]))
    index = _channel_index(recording, flag, typed, typed_together)
    name, values = recording.channels[index], recording.read_rows([index])[0]
    known = _channel_events(recording, index, flag)
    if not known or name == "StimulusType":
        return Origin(name, marker_events(name, values, recording.sfreq), values)
    return Origin(name, known[0], values)


def _channel_index(recording: Recording, flag: str, typed: str, typed_together: list[str]) -> int:
    """Numbers that were typed together count from the same start."""
    count = len(recording.channels)
    if (index := recording.find_channel(typed)) is not None:
        return index
    numbers = [int(each) for each in typed_together if _is_number(each) and int(each) >= 0]
    from_zero = all(each < count for each in numbers) and any(_counts_from_zero(recording, each) for each in numbers)
    if _is_number(typed) and int(typed) >= 0 and from_zero:
        recording.notes.append(f"{flag} {typed} was counted from 0, since only then is it a row of markers")
        return int(typed)
    if _is_number(typed) and 0 < abs(int(typed)) <= count:
        return int(typed) - 1 if int(typed) > 0 else count + int(typed)
    origins = [events.origin for events in recording.event_sets]
    raise NoSuchEvents(
        f"{recording.name}: {flag} {typed!r} names nothing that holds events. Choose from: "
        f"{', '.join(dict.fromkeys(origins + recording.channels))}; or give a channel's number, from 1 to "
        f"{count}. {recording.events_advice}".strip()
    )


def _counts_from_zero(recording: Recording, number: int) -> bool:
    """Whether a row's number means markers as Python counts, and a signal or nothing as MATLAB does."""
    if recording.channels[number] not in [
        events.origin for events in recording.event_sets + recording.unused_event_sets
    ]:
        return False
    return number == 0 or _varies_like_a_signal(recording.read_rows([number - 1])[0])


def _varies_like_a_signal(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    codes = trigger_codes(values[np.isfinite(values)])
    return len(codes) > len(values) / 2 and not looks_like_markers(codes) and np.mean(codes[1:] != codes[:-1]) > 0.25


def _channel_events(recording: Recording, index: int, flag: str = "--events") -> list[Events]:
    """A channel's events, if it has any. From here on it is not EEG."""
    name = recording.channels[index]
    known = [events for events in recording.event_sets if events.origin == name]
    values = recording.read_rows([index])[0]
    if not known and _varies_like_a_signal(values):
        likely = ", ".join(events.origin for events in recording.event_sets)
        raise UserError(
            f"{recording.name}: {flag} chooses {name}, which varies like a signal, not like markers. "
            "Rows and columns count from 1." + (f" Markers were found in: {likely}." if likely else "")
        )
    events = marker_events(name, trigger_codes(values) if values.dtype.kind == "f" else values, recording.sfreq)
    recording.not_eeg[index] = "not EEG"
    return known or ([events] if events.labels else [])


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
