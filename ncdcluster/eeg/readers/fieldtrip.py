"""FieldTrip's structures of trials: ``trial`` and ``time`` cells, ``label``, and classes in ``trialinfo``."""

import re
from collections.abc import Iterator

import numpy as np

from ncdcluster.eeg.events.markers import label_of
from ncdcluster.eeg.readers.columns import plain
from ncdcluster.eeg.readers.variables import Variable, select
from ncdcluster.eeg.recording import EpochLayout, Events, ReadOptions, Recording, epochs_recording, rename_channels
from ncdcluster.errors import UserError

Fields = dict[str, list[np.ndarray]]
"""One structure's fields by name. A cell has an array for each of its elements."""


def find_structures(variables: list[Variable], signal: str | None) -> list[tuple[Variable, Fields]]:
    """Each structure that ``--signal`` allows, with its first trial to name it by."""
    found = []
    for labels in (each for each in variables if each.path[-1] == "label" and each.is_text):
        prefix, depth = labels.path[:-1], len(labels.path) - 1
        members = [e for e in variables if e.path[:depth] == prefix and e.index[: len(labels.index)] == labels.index]
        fields: Fields = {}
        for member in members:
            fields.setdefault(".".join(member.path[depth:]), []).append(member.value)
        trials = [each for each in members if each.path[depth:] == ("trial",) and not each.is_text]
        if not trials or "time" not in fields:
            continue
        named = [len(select(trials, name)) for name in (signal, f"{signal}.trial")] if signal else [len(trials)]
        if len(trials) in named:
            found.append((trials[0], fields))
    return found


def holds_epochs(fields: Fields, options: ReadOptions) -> bool:
    """Trials that have no classes and start at 0, or whose events are in a channel, are continuous runs."""
    is_several = len(fields["trial"]) > 1 or fields["trial"][0].ndim == 3
    has_marker_channel = options.events in fields["label"][0].ravel().tolist()
    return is_several and not has_marker_channel and ("trialinfo" in fields or fields["time"][0].min() < 0)


def read_structures(
    structures: list[tuple[Variable, Fields]], variables: list[Variable], name: str, options: ReadOptions
) -> Iterator[Recording]:
    for trial, fields in structures:
        run = "-".join(map(str, trial.index[: -1 if len(fields["trial"]) > 1 else None])) or None
        recording = _read_epochs(fields, f"{name} (run {run})" if run else name, options)
        recording.run = run
        assert recording.epochs is not None
        samples = recording.epochs.event_samples(recording.length // recording.epochs.length)
        for origin, labels in _label_columns(fields, variables, len(samples), options.events, recording).items():
            recording.event_sets.append(Events(origin, samples, list(map(label_of, labels))))
        yield recording


def _read_epochs(fields: Fields, name: str, options: ReadOptions) -> Recording:
    channels = [label.strip() for label in fields["label"][0].ravel().tolist()]
    trials, times = fields["trial"], fields["time"]
    if trials[0].ndim == 3:  # a time-locked structure that kept its trials
        trials, times = list(trials[0]), times * len(trials[0])
    if len(times) != len(trials) or any(a.size != len(channels) * b.size for a, b in zip(trials, times, strict=True)):
        raise UserError(f"{name}: its trials do not all have a row for each label and a column for each time.")
    sfreq = float(fields["fsample"][0].item() if "fsample" in fields else round(1 / np.diff(times[0]).mean(), 6))
    firsts = np.array([round(float(time.flat[0]) * sfreq) for time in times])
    stops = firsts + [time.size for time in times]
    first, stop = int(firsts.max()), int(stops.min())
    if stop - first < 2:
        raise UserError(f"{name}: its trials have no stretch of time in common. Align them with ft_redefinetrial.")
    cropped = [t.reshape(len(channels), -1)[:, first - at : stop - at] for t, at in zip(trials, firsts, strict=True)]
    onsets = None
    if "sampleinfo" in fields and fields["sampleinfo"][0].shape == (len(trials), 2):
        starts, ends = fields["sampleinfo"][0].astype(float).T
        # After resampling, sampleinfo may still count the samples that were recorded.
        if np.array_equal(ends - starts + 1, stops - firsts):
            onsets = (starts - 1 - firsts) / sfreq
    recording = epochs_recording(
        name, np.stack(cropped, axis=1), channels, sfreq, EpochLayout(stop - first, -first, onsets)
    )
    sensors = set(np.ravel(fields.get("grad.label", [])).tolist())
    recording.not_eeg |= {index: "not EEG" for index, channel in enumerate(channels) if channel in sensors}
    if np.ptp(firsts) or np.ptp(stops):
        recording.notes.append("its trials differ in length, and were cut to the times that all of them have")
    rename_channels(recording, options)
    return recording


def _label_columns(
    fields: Fields, variables: list[Variable], count: int, asked: str | None, recording: Recording
) -> dict[str, np.ndarray]:
    """The labels by origin: those that ``--events`` names, or else trialinfo's first column, as in MNE."""
    info = fields.get("trialinfo", [np.empty(0)])[0]
    columns = info.reshape(count, -1).T if info.size and len(np.atleast_1d(info)) == count else np.empty((0, count))
    if asked is not None:
        recording.events_advice = f"Its trialinfo has {len(columns)} column(s), called trialinfo1 and so on."
    elif len(columns) > 1:
        recording.events_advice = f"trialinfo has {len(columns)} columns; --events trialinfo2 takes the second."
    elif not len(columns):
        recording.events_advice = "It has no trialinfo; --events can name a variable with a label for each trial."
    if asked is None:
        return {"trialinfo": columns[0]} if len(columns) else {}
    if (found := re.search(r"trialinfo(\d*)$", plain(asked))) and 0 < int(found[1] or 1) <= len(columns):
        return {asked: columns[int(found[1] or 1) - 1]}
    vectors = [each.value for each in select(variables, asked) if each.value.shape == (count,)]
    return {asked: vectors[0]} if vectors else {}
