"""MATLAB and NumPy files: find the signal among the variables, and what goes with it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ncdcluster.eeg.events.markers import label_of, looks_like_markers
from ncdcluster.eeg.preprocessing.breaks import first_samples_after, is_break_label
from ncdcluster.eeg.readers import fieldtrip
from ncdcluster.eeg.readers.arrays import ArrayContext, array_events, from_array
from ncdcluster.eeg.readers.columns import Column, is_marker_name, is_time_name, plain
from ncdcluster.eeg.readers.published import is_bnci_session, is_competition_file, read_bnci_session, read_competition
from ncdcluster.eeg.readers.variables import Variable, list_variables, load_matlab, load_numpy, select
from ncdcluster.eeg.recording import Events, ReadOptions, Recording
from ncdcluster.errors import UserError

_RATE = re.compile("fs|sfreq|srate|sr|fsample|samplerate|sampling(rate|freq|frequency)")
_CHANNEL_NAMES = re.compile("(ch|chan|channel)?names|channels|chans|clab|electrodes|labels?")
_POSITIONS = ("trial", "pos", "latency", "sample", "samples", "onset", "onsets")
_SMALLEST_SIGNAL = 100


def read_matlab(path: Path, options: ReadOptions) -> Iterator[Recording]:
    variables = load_matlab(path)
    top_level = {each.name: each.value for each in variables if not each.index}
    states_rate = any(_RATE.fullmatch(plain(each.path[-1])) for each in variables)
    named = select(variables, options.signal) if options.signal else variables
    structures = fieldtrip.find_structures(variables, options.signal)
    is_one_structure = len({trial.path for trial, _ in structures}) == 1
    if is_competition_file(top_level) and not states_rate and (options.signal or "signal").lower() == "signal":
        yield read_competition(path, top_level, options)
    elif sessions := list(filter(is_bnci_session, named)):
        yield from (read_bnci_session(each, str(path), options) for each in sessions)
    elif is_one_structure and all(fieldtrip.holds_epochs(fields, options) for _, fields in structures):
        yield from fieldtrip.read_structures(structures, variables, str(path), options)
    else:
        if is_one_structure and not (options.signal and named):
            options = replace(options, signal=structures[0][0].name)
        yield from _read_variables(variables, str(path), options, first_sample=1)


def read_numpy(path: Path, options: ReadOptions) -> Iterator[Recording]:
    variables, pickled = load_numpy(path)
    for wanted in (options.signal, *options.asked_for):
        if wanted in pickled:
            raise UserError(
                f"{path}: {wanted!r} holds pickled objects, which are not safe to load. Save it as numbers or text."
            )
    for recording in _read_variables(variables, str(path), options, first_sample=0):
        if pickled:
            recording.notes.append(f"pickled objects are not safe to load, so these were not: {', '.join(pickled)}")
        yield recording


def _read_variables(
    variables: list[Variable], name: str, options: ReadOptions, first_sample: int
) -> Iterator[Recording]:
    signals = _find_signals(variables, name, options.signal)
    recordings = [_read_run(signal, variables, name, options, first_sample) for signal in signals]
    # A file of many runs often begins with calibration runs, which cannot be left out by name.
    skipped = [str(each.run) for each in recordings if not (each.event_sets or each.variables)]
    if len(skipped) < len(recordings):
        recordings = [each for each in recordings if each.event_sets or each.variables]
        recordings[0].notes += [f"run {run} of the file has no events, and was skipped" for run in skipped]
    yield from recordings


def _read_run(
    signal: Variable, variables: list[Variable], name: str, options: ReadOptions, first_sample: int
) -> Recording:
    run = "-".join(map(str, signal.index)) or None
    beside = _beside(signal, variables)
    context = _context(signal, beside, options, first_sample)
    recording = from_array(signal.value, f"{name} (run {run})" if run else name, context, options)
    recording.run = run
    if options.onsets is not None:
        recording.variables = {name: each.value for name in options.asked_for for each in select(beside, name)[:1]}
    elif context.events is not None and options.events:
        recording.event_sets[0].origin = options.events
    elif not recording.event_sets and recording.epochs is None and not options.events:
        labels = [each for each in beside if _may_be_labels(each)]
        tables = [Column(each.name, _with_positions(each, signal, beside)) for each in labels]
        recording.event_sets = [
            array_events(recording, table) for table in tables if table.values.shape[1:] in ((2,), (3,))
        ]
    recording.event_sets = [events for events in recording.event_sets if events.labels]
    _add_class_names(recording, beside)
    _add_boundaries(recording, beside)
    recording.events_advice += f" Its variables are: {list_variables(variables)}."
    return recording


def _may_be_labels(variable: Variable) -> bool:
    return is_marker_name(variable.path[-1]) or variable.path[-1] in ("y", "type")


def _may_be_signal(variable: Variable) -> bool:
    value = variable.value
    is_large = value.ndim > 1 and not variable.is_text and max(value.shape) >= _SMALLEST_SIGNAL
    return is_large and not is_marker_name(variable.path[-1]) and not looks_like_markers(value.ravel("K")[:100_000])


def _find_signals(variables: list[Variable], name: str, typed: str | None) -> list[Variable]:
    """The signal of each run: one variable, or the same field of each element of a cell or struct array."""
    if typed is not None:
        found = select(variables, typed)
        problem = f"--signal {typed!r} names {'several variables' if found else 'no array'}"
    else:
        found = list(filter(_may_be_signal, variables))
        problem = f"{'several variables may be' if found else 'no variable is evidently'} the signal"
    if len({each.path for each in found}) != 1:
        raise UserError(
            f"{name}: {problem}. Choose {'' if typed else 'with --signal '}from: {list_variables(variables)}."
        )
    return found


def _beside(signal: Variable, variables: list[Variable]) -> list[Variable]:
    """The variables that may describe this signal and no other, those in its own struct first."""
    rivals = {each.path[:-1] for each in variables if each.path[-1] == signal.path[-1] and each.value.ndim > 1} - {
        signal.path[:depth] for depth in range(len(signal.path))
    }
    related = [
        each
        for each in variables
        if each is not signal
        and each.index == signal.index[: len(each.index)]
        and not any(each.path[: len(rival)] == rival for rival in rivals)
    ]
    return sorted(related, key=lambda each: (each.path[: len(signal.path) - 1] != signal.path[:-1], len(each.path)))


def _context(signal: Variable, beside: list[Variable], options: ReadOptions, first_sample: int) -> ArrayContext:
    context = ArrayContext(first_sample=first_sample)
    for each in beside:
        key, value = plain(each.path[-1]), each.value
        if each.is_text and value.ndim == 1 and _CHANNEL_NAMES.fullmatch(key) and len(set(value)) == len(value):
            context.name_lists.append([text.strip() for text in value.astype(str).tolist()])
        elif not each.is_text and value.size == 1:
            if _RATE.fullmatch(key) and context.rate is None:
                context.rate = float(value.item())
            elif key in ("tmin", "xmin") and context.tmin is None:
                context.tmin = float(value.item())
        elif value.ndim == 1 and is_time_name(key) and not each.is_text:
            context.vectors.append(Column("time", value))
        elif value.ndim == 1 and (each.is_text or is_marker_name(key) or looks_like_markers(value)):
            context.vectors.append(Column(each.path[-1], value))
    chosen = []
    if options.events and (options.onsets is None or signal.value.ndim == 3):
        # A struct of events, such as EEGLAB's, is named as a whole.
        fields = [each for each in beside if _may_be_labels(each)]
        chosen = select(beside, options.events) or [
            each for each in fields if select([each], f"{options.events}.{each.path[-1]}")
        ]
    if not options.events and signal.value.ndim == 3:
        chosen = [each for each in beside if _may_be_labels(each)]
        chosen = [each for each in chosen if each.value.ndim == 1 and each.value.size in signal.value.shape]
        chosen = chosen if len(chosen) == 1 else []
    if chosen and not _is_speller_state(chosen[0], beside):
        context.events = Column(chosen[0].name, _with_positions(chosen[0], signal, beside))
    return context


def _is_speller_state(chosen: Variable, beside: list[Variable]) -> bool:
    states = {"StimulusCode", "StimulusType"}
    return chosen.path[-1] in states and states <= {each.path[-1] for each in beside}


def _with_positions(labels: Variable, signal: Variable, beside: list[Variable]) -> np.ndarray:
    """Labels of trials, joined to the trials' samples where a variable beside them holds those."""
    if signal.value.ndim == 3 or labels.value.ndim != 1 or labels.value.size in signal.value.shape:
        return labels.value
    for each in beside:
        is_sibling = each.path[:-1] == labels.path[:-1] and each.value.shape == labels.value.shape
        if is_sibling and each is not labels and plain(each.path[-1]) in _POSITIONS and not each.is_text:
            # EEGLAB's latencies fall between samples once it has resampled.
            positions = np.rint(each.value) if plain(each.path[-1]) == "latency" else each.value
            return np.column_stack([positions.astype(object), labels.value.astype(object)])
    return labels.value


def _add_boundaries(recording: Recording, beside: list[Variable]) -> None:
    """EEGLAB's struct of events marks cuts in ``type``, whichever of its fields holds the classes."""
    fields = {each.path[-1]: np.ravel(each.value) for each in beside if each.path[-2:-1] == ("event",)}
    if recording.epochs is None and {"type", "latency"} <= fields.keys():
        is_cut = [is_break_label(label_of(kind), or_code=True) for kind in fields["type"]]
        if any(is_cut) and len(is_cut) == len(fields["latency"]):
            rows = first_samples_after(fields["latency"][is_cut] - recording.first_sample)
            recording.breaks += recording.samples_of_rows(rows).tolist()


def _add_class_names(recording: Recording, beside: list[Variable]) -> None:
    """BNCI Horizon files name the values 1, 2, ... of ``y`` in ``classes``."""
    classes = next((each.value for each in beside if each.path[-1] == "classes" and each.is_text), np.array([]))
    names = {str(number): text.strip() for number, text in enumerate(classes.astype(str).ravel().tolist(), 1)}
    for events in list(recording.event_sets):
        if events.origin.rsplit(".", 1)[-1] == "y" and events.counts().keys() == names.keys():
            labels, codes = [names[each] for each in events.labels], np.array(events.labels, dtype=int)
            recording.event_sets.insert(0, Events(events.origin, events.samples, labels, events.durations, codes))
