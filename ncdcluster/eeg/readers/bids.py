"""The files that BIDS keeps beside a recording: ``events.tsv`` and ``channels.tsv``."""

import re
from pathlib import Path

from ncdcluster.eeg.electrodes import find_electrode
from ncdcluster.eeg.readers.columns import plain
from ncdcluster.eeg.readers.event_tables import add_event_table, read_labelled_table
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
    root = next((i for i, each in enumerate(folders) if (each / "dataset_description.json").is_file()), 0)
    for folder in folders[: root + 1] if found else ():
        files = [
            each for each in folder.glob(f"*_{suffix}.tsv") if set(each.name.split("_")[:-1]) <= set(stem.split("_"))
        ]
        if files:
            return max(files, key=lambda each: each.name.count("_"))
    return None


def apply_sidecars(recording: Recording, path: Path, options: ReadOptions) -> None:
    if channels := find_sidecar(path, "channels"):
        _apply_channels(recording, channels)
    events = find_sidecar(path, "events")
    if events and recording.epochs is not None:
        recording.notes.append(f"is already epoched, so its own labels were used and not {events.name}")
    elif events:
        add_event_table(recording, events, options.events)
    elif is_bids_name(path) and path.name.startswith("sub-"):
        recording.events_advice = "Its companion file, *_events.tsv, is missing."
        recording.notes.append("has no events.tsv beside it, so only its own events are known")


def _apply_channels(recording: Recording, path: Path) -> None:
    table = read_labelled_table(path, "name").rename(columns=plain)
    for row in table.to_dict("records"):
        name = find_electrode(row["name"], recording.channels)
        if name is None:
            continue
        index = recording.channels.index(name)
        kind = row.get("type", "").lower()
        if kind in _EEG_TYPES:
            recording.not_eeg.pop(index, None)
        elif kind not in ("", "n/a"):
            recording.not_eeg[index] = "not EEG"
        if row.get("status", "").lower() == "bad":
            recording.marked_bad.add(index)
    recording.companions.append(path)
