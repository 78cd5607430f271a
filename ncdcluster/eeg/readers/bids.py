"""The files that BIDS keeps beside a recording: ``events.tsv`` and ``channels.tsv``."""

import re
from dataclasses import replace
from pathlib import Path

from ncdcluster.eeg.channels.kinds import is_housekeeping, named_as_not_eeg
from ncdcluster.eeg.channels.names import find_electrode
from ncdcluster.eeg.readers.columns import plain
from ncdcluster.eeg.readers.event_tables import add_event_table, has_times_in, read_labelled_table
from ncdcluster.eeg.recording import ReadOptions, Recording

_RECORDING = re.compile(r"(.+)_(eeg|ieeg|meg)\.\w+")
_EEG_TYPES = ("eeg", "ecog", "seeg", "dbs")


def is_bids_name(path: Path) -> bool:
    return _RECORDING.fullmatch(path.name) is not None


def find_sidecar(path: Path, suffix: str) -> Path | None:
    """The nearest ``*_<suffix>.tsv`` that applies to ``path``, by BIDS's principle of inheritance."""
    found = _RECORDING.fullmatch(path.name)
    stem = found[1] if found else path.stem
    if (beside := path.with_name(f"{stem}_{suffix}.tsv")).is_file():
        return beside
    folders = list(path.absolute().parents)[:4]
    roots = [i for i, each in enumerate(folders) if (each / "dataset_description.json").is_file()]
    # A copy of some subjects may lack the description, but its root is still the folder that holds them.
    roots += [i + 1 for i, each in enumerate(folders) if each.name == stem.split("_")[0] and stem.startswith("sub-")]
    root = next(iter(roots), 0)
    for folder in folders[: root + 1] if found else ():
        # A file that applies to every recording has no entities, and is called just channels.tsv.
        files = [*folder.glob(f"*_{suffix}.tsv"), *folder.glob(f"{suffix}.tsv")]
        files = [each for each in files if set(each.name.split("_")[:-1]) <= set(stem.split("_"))]
        if files:
            return max(files, key=lambda each: each.name.count("_"))
    return None


def apply_sidecars(recording: Recording, path: Path, options: ReadOptions) -> ReadOptions:
    """Returns the options that are still to be applied: ``--onsets`` may have named a column of times."""
    if channels := find_sidecar(path, "channels"):
        _apply_channels(recording, channels)
    events = find_sidecar(path, "events")
    if events and recording.epochs is not None:
        recording.notes.append(f"is already epoched, so its own labels were used and not {events.name}")
    elif events and options.onsets and has_times_in(events, options.onsets):
        remaining = replace(options, onsets=None)
        add_event_table(recording, events, remaining, options.onsets)
        return remaining
    elif events:
        add_event_table(recording, events, options)
    elif is_bids_name(path) and path.name.startswith("sub-"):
        recording.events_advice = "Its companion file, *_events.tsv, is missing."
        recording.notes.append("has no events.tsv beside it, so only its own events are known")
    return options


def _apply_channels(recording: Recording, path: Path) -> None:
    table = read_labelled_table(path, "name").rename(columns=plain)
    for row in table.to_dict("records"):
        in_file = find_electrode(row["name"], recording.file_channels)
        index = recording.file_channels.index(in_file) if in_file else recording.find_channel(row["name"])
        if index is None:
            continue
        name, kind = recording.channels[index], row.get("type", "").lower()
        # Converters call every channel of an EDF file EEG, so that type does not outweigh a telling name.
        if kind in _EEG_TYPES and not is_housekeeping(name):
            recording.not_eeg.pop(index, None)
            recording.vouched_for[index] = not named_as_not_eeg(name)
        elif kind not in ("", "n/a", *_EEG_TYPES):
            recording.not_eeg[index] = "not EEG"
        if row.get("status", "").lower() == "bad":
            recording.marked_bad.add(index)
    recording.companions.append(path)
