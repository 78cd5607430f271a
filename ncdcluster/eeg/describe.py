"""Plain-text accounts of a recording, a segment store and a result store."""

import json
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.eeg.channels.names import positions
from ncdcluster.eeg.events.labels import choice_advice, describe_origin, has_only_stimulus_codes
from ncdcluster.eeg.events.matching import assumed_target, list_labels, lookalikes, obvious_pair
from ncdcluster.eeg.preprocessing.filters import FILTER_ORDER, Band
from ncdcluster.eeg.preprocessing.segments import REJECTED
from ncdcluster.eeg.preprocessing.signals import FLAT, MARKED_BAD, MOSTLY_NAN
from ncdcluster.eeg.readers.sources import list_sources
from ncdcluster.eeg.readers.subjects import SeveralSubjectsWarning
from ncdcluster.eeg.recording import MissingRate, ReadOptions, Recording
from ncdcluster.eeg.settings import is_rhythm_store
from ncdcluster.eeg.speller import UNKNOWN_SYMBOL, stored_characters
from ncdcluster.eeg.store import class_labels, largest_square, open_segments, root_attributes
from ncdcluster.errors import UserError
from ncdcluster.wording import counted, listed, printable

Rows = list[tuple[str, str]]
_LABELS_SHOWN = 100
# How the notes begin that only say what was done. Any other is a warning.
_ROUTINE_NOTES = (
    "read as ",
    "the amplifier's start-up",
    "has no header",
    "its projectors were applied",
    "has breaks that nothing spans",
    "already epoched",
    "resampled from",
    "not low-passed",
    "holds segments of one class",
)


def describe_path(path: Path, options: ReadOptions) -> Iterable[str]:
    """One block of text for a store, or for each recording in a file or folder."""
    attributes = root_attributes(path)
    if attributes is None and not (path.suffix == ".zarr" and path.is_dir()):
        for source in list_sources(path, [], options):
            try:
                yield from map(describe_recording, source.recordings())
            except MissingRate:
                # Channels and labels can be listed at any rate.
                (again,) = list_sources(source.path, [], replace(options, sfreq=1.0))
                yield from (describe_recording(each, rate_known=False) for each in again.recordings())
    elif (attributes or {}).get("ncdcluster_store") == "results":
        yield describe_results(path)
    else:
        yield describe_store(open_segments(path), str(path))


def _block(title: str, rows: Rows) -> str:
    lines = [title]
    for heading, text in rows:
        lines += textwrap.wrap(
            printable(text),
            width=110,
            initial_indent=f"  {heading:<11} ",
            subsequent_indent=" " * 14,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return "\n".join(lines)


def _counted(names: list[str]) -> str:
    return f"{len(names)}: {', '.join(names)}" if names else "none"


def describe_recording(recording: Recording, rate_known: bool = True) -> str:
    eeg = [name for index, name in enumerate(recording.channels) if index not in recording.not_eeg]
    rows = [("channels", _counted(eeg))]
    groups = {
        "in doubt": recording.channels_in_doubt(),
        "not EEG": list(recording.not_eeg),
        "marked bad": list(recording.marked_bad),
    }
    for heading, indices in groups.items():
        if indices:
            rows.append((heading, _counted([recording.channels[index] for index in sorted(indices)])))
    rows.append(("rate", f"{recording.sfreq:g} Hz" if rate_known else "not stated; give it with --sfreq"))
    if epochs := recording.epochs:
        size = f"{recording.length // epochs.length} epochs of {epochs.length} samples"
        seconds = f", from {-epochs.event_offset / recording.sfreq:g} s"
    else:
        size, seconds = f"{recording.length} samples", f", {recording.length / recording.sfreq:.1f} s"
    rows.append(("length", size + seconds * rate_known))
    if breaks := recording.describe_breaks():
        rows.append(("breaks", breaks if rate_known else breaks.partition(", at")[0]))
    if recording.bad_spans:
        rows.append(("bad spans", f"{len(recording.bad_spans):,}"))
    rows.append(("session", f"{recording.session}, run {recording.run}"))
    return _block(recording.name, rows + _event_rows(recording) + [("note", each) for each in recording.notes])


def _event_rows(recording: Recording) -> Rows:
    rows = [] if recording.event_sets else [("events", "none")]
    for events in recording.distinct_event_sets():
        counts = events.counts()
        rows.append(("events", f"in {describe_origin(events)}"))
        shown = sorted(dict(counts.most_common(_LABELS_SHOWN)), key=lambda label: (len(label), label))
        width = max(map(len, shown))
        rows += [("", f"{label:<{width}}  {counts[label]:>6}") for label in shown]
        if len(counts) > len(shown):
            rows.append(("", f"and {len(counts) - len(shown):,} rarer labels"))
        rows += [("note", text) for text in (events.problem, events.note) if text]
    pair = next(filter(None, (obvious_pair(events.counts()) for events in recording.event_sets)), None)
    if pair:
        rows.append(("classes", f"{', '.join(pair[0])} against {', '.join(pair[1])}"))
        labels = next(events.counts() for events in recording.event_sets if pair[0][0] in events.labels)
        if alike := [label for own in lookalikes(pair, set(labels).difference(*pair)) for label in sorted(own)]:
            rows.append(
                ("", f"But {', '.join(alike)} may belong to them, so ingest will ask. {choice_advice(recording)}")
            )
        elif len(recording.event_sets[0].counts()) > len(pair[0] + pair[1]):
            rows.append(("", f"Or choose others. {choice_advice(recording)}"))
    elif has_only_stimulus_codes(recording):
        rows.append(("classes", "none: the codes do not say which stimuli were targets"))
    elif recording.event_sets:
        rows.append(("classes", f"no obvious pair. {choice_advice(recording)}"))
    if recording.events_advice and not pair:
        rows.append(("hint", recording.events_advice))
    return rows


def describe_preprocessing(used: dict[str, Any], filters: list[tuple[Band, bool]]) -> str:
    """One sentence, from the settings used and each distinct (band, whether the data was epoched)."""
    steps = [f"re-referenced to {' and '.join(used['reference'])}"] if used["reference"] else []
    steps += ["epochs " * epoched + _describe_filter(*band, used["sfreq"] / 2) for band, epoched in filters]
    steps.append("each electrode standardised over its run")
    steps.append(f"cut from {used['tmin']:.3g} to {used['tmax']:.3g} s after each event")
    if used["baseline"]:
        steps.append("the mean from {:g} to {:g} s subtracted".format(*used["baseline"]))
    if used["reject"]:
        steps.append(f"segments beyond {used['reject']:g} standard deviations rejected")
    sentence = "; ".join(steps)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _describe_filter(low: float, high: float, nyquist: float) -> str:
    design = f"(Butterworth, order {FILTER_ORDER}, zero phase)"
    if high >= nyquist:
        return f"high-passed at {low:g} Hz {design}" if low else "not filtered"
    return f"filtered from {low:g} to {high:g} Hz {design}" if low else f"low-passed at {high:g} Hz {design}"


def describe_store(store: xr.Dataset, name: str) -> str:
    electrodes = [str(electrode) for electrode in store.electrode.values]
    label, sessions, runs = class_labels(store)[1], store.session.values, store.run.values
    rows = [
        ("electrodes", _counted(electrodes)),
        ("segments", f"{len(label)} of {store.sizes['time']} samples at {store.attrs['sfreq']:g} Hz"),
        ("classes", _class_counts(store, label)),
    ]
    for session in dict.fromkeys(sessions):
        chosen = sessions == session
        text = f"{session}: {counted(len(set(runs[chosen])), 'run')}, {_class_counts(store, label[chosen])}"
        rows.append(("session", text))
    if characters := stored_characters(store):
        meant = "".join(UNKNOWN_SYMBOL if one.meant is None else one.matrix.symbols[one.meant] for one in characters)
        matrices = " and a ".join(dict.fromkeys(str(one.matrix) for one in characters))
        rows.append(("speller", f"{counted(len(characters), 'character')} on a {matrices}: {meant}"))
    preprocessing = json.loads(store.attrs["preprocessing"])
    targets, nontargets, origins = (
        ", ".join(preprocessing.get(key, ["events"])) for key in ("target", "nontarget", "events")
    )
    conditions = preprocessing.get("conditions", {}).items()
    chosen_by = "; ".join(name if own == [name] else f"{name} = {', '.join(own)}" for name, own in conditions)
    rows.append(("labels", f"{chosen_by or f'{targets} against {nontargets}'}, from {origins}"))
    if target := assumed_target(store.attrs):
        rows.append(
            ("target", f"{target}, as the second condition; to choose, name both with --condition, the target last")
        )
    rows.append(("processing", preprocessing["description"]))
    rows += _summary_rows(json.loads(store.attrs.get("summary", "{}")))
    placed = positions(electrodes)
    if unplaced := [electrode for electrode in electrodes if electrode not in placed]:
        which = "any electrode" if unplaced == electrodes else ", ".join(unplaced)
        are_named = json.loads(store.attrs.get("recipe", "{}")).get("reading", {}).get("names")
        remedy = "" if are_named else "; --names renames channels"
        rows.append(("note", f"no position on a scalp map is known for {which}{remedy}"))
    return _block(name + (" (simulated)" if store.attrs.get("simulated") else ""), rows)


def _class_counts(store: xr.Dataset, label: np.ndarray) -> str:
    names = store.attrs["class_names"]
    counts = np.bincount(label, minlength=len(names)).tolist()
    each = [f"{count} {name}" for count, name in zip(counts, names, strict=True)]
    # Trees take two classes, and averaging would cancel a rhythm.
    if len(names) > 2 or is_rhythm_store(store.attrs):
        return ", ".join(each)
    side = largest_square(*counts)
    fill = f"fills 20 objects up to M = C = {side}" if side else "too few for 20 objects, which need 10 of each"
    return f"{each[1]}, {each[0]}; {fill}"


def _summary_rows(summary: dict) -> Rows:
    rows = [("dropped", f"{count} {reason}") for reason, count in summary.get("dropped", {}).items()]
    if summary.get("other_events"):
        labels = list_labels(summary.get("other_labels", {}))
        rows.append(("not used", f"{summary['other_events']} events with other labels, such as {labels}"))
    by_reason: dict[str, list[str]] = {}
    for channel, reason in summary.get("channels_left_out", {}).items():
        by_reason.setdefault(reason, []).append(channel)
    rows += [("left out", f"{_counted(channels)} ({reason})") for reason, channels in by_reason.items()]
    for note, names in summary.get("notes", {}).items():
        rows.append(("note", names[0] + (f" and {len(names) - 1} more" if names[1:] else "") + f": {note}"))
    return rows


def store_warnings(attributes: Mapping[Any, Any]) -> list[UserWarning]:
    """What was lost or left in doubt when a segment store was made: its summary, less the routine and the chosen."""
    summary, recipe = (json.loads(attributes.get(key, "{}")) for key in ("summary", "recipe"))
    texts = [
        f"{counted(count, 'event')} {reason} {'was' if count == 1 else 'were'} dropped"
        for reason, count in summary.get("dropped", {}).items()
        if reason != REJECTED
    ]
    # Someone who picks labels from a continuous recording expects it to have others. An epoch is a trial.
    are_picked = any(recipe.get("settings", {}).get(key) for key in ("target", "nontarget", "conditions"))
    if summary.get("other_events") and (recipe.get("epoched") or not are_picked):
        unused = counted(summary["other_events"], "epoch" if recipe.get("epoched") else "event")
        remedy = "" if are_picked else "; --condition stores any number of conditions"
        texts.append(f"{unused} with other labels went unused: {list_labels(summary.get('other_labels', {}))}{remedy}")
    left_out = summary.get("channels_left_out", {}).items()
    if dead := [f"{name} ({why})" for name, why in left_out if why.startswith((FLAT, MOSTLY_NAN, MARKED_BAD))]:
        texts.append(f"channels were left out: {listed(dead, 8)}")
    for note, names in summary.get("notes", {}).items():
        if not note.startswith(_ROUTINE_NOTES):
            files = [Path(name).name for name in dict.fromkeys(names)]
            # What holds for all needs no names, and so is said once for a whole cohort.
            texts.append(f"{listed(files, 2) if len(files) < len(recipe['named']) else 'every recording'}: {note}")
    found = [UserWarning(f"{printable(text)}.") for text in texts]
    if people := summary.get("people"):
        text = (
            f"these recordings look like several people's ({printable(listed(people, 4))}), and went into one store as "
            "if they were one person's. For a store each, use --by-subject, or ingest_by_subject in Python."
        )
        found.append(SeveralSubjectsWarning(text))
    return found


def describe_results(path: Path) -> str:
    try:
        tree = xr.open_datatree(path, engine="zarr", consolidated=False)
    except Exception as error:  # Zarr and its codecs raise many kinds
        raise UserError(f"{path}: is an incomplete or damaged result store ({error}).") from error
    rows = []
    with tree:
        for node in tree.subtree:
            if node.data_vars:
                sizes = ", ".join(f"{dimension} {size}" for dimension, size in node.sizes.items())
                rows += [(node.path.strip("/"), sizes), ("", ", ".join(map(str, node.data_vars)))]
    return _block(f"{path} (results)", rows or [("groups", "none yet")])
