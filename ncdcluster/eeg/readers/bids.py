"""BIDS: the names of its recordings, and the sidecars that describe their channels and events."""

import json
import os
import re
from pathlib import Path
from typing import Any

from ncdcluster.eeg.channels.kinds import described_as_not_eeg, is_housekeeping, named_as_not_eeg
from ncdcluster.eeg.channels.names import find_electrode, has_position, is_biosemi_cap, standard_names
from ncdcluster.eeg.readers.columns import plain
from ncdcluster.eeg.readers.event_files import has_event_file_name
from ncdcluster.eeg.readers.event_tables import add_event_table, has_rows, read_labelled_table
from ncdcluster.eeg.recording import ReadOptions, Recording
from ncdcluster.eeg.timestamps import RATE_TOLERANCE
from ncdcluster.errors import UserError
from ncdcluster.io.text import read_text
from ncdcluster.wording import listed

_RECORDING = re.compile(r"(.+)_(eeg|ieeg|meg)\.\w+(\.gz)?", re.IGNORECASE)
_EEG_TYPES = ("eeg", "ecog", "seeg", "dbs")
_UNKNOWN = ("", "n/a")
# The types that BIDS defines for a particular other sensor. MISC, OTHER and a lab's own words say less.
_SENSOR_TYPES = re.compile("[hv]?eog|ecg|emg|audio|eyegaze|gsr|ppg|pupil|ref|resp|sysclock|temp|trig|meg.*|adc|dac|pd")
_MOST_LEVELS = 12

Row = dict[str, str]


def is_bids_name(path: Path) -> bool:
    return _RECORDING.fullmatch(path.name) is not None


def task_of(path: Path) -> str | None:
    """
    >>> task_of(Path("sub-01_task-oddball_run-1_eeg.edf")), task_of(Path("run1.edf"))
    ('oddball', None)
    """
    found = re.search(r"(?:^|_)task-([^_.]+)", path.name)
    return found[1] if found else None


def _entities(name: str) -> set[str]:
    """The parts of a name before its suffix. An index is a number, so run-01 is run-1."""
    return {re.sub(r"^(run|split)-0+(?=\d)", r"\1-", part) for part in name.split("_")[:-1]}


def find_sidecars(path: Path, suffix: str) -> list[Path]:
    """The files, such as ``*_events.tsv``, that apply to ``path`` by BIDS's inheritance, the nearest first."""
    found = _RECORDING.fullmatch(path.name)
    stem = found[1] if found else path.stem
    beside = path.with_name(f"{stem}_{suffix}")
    sidecars = [beside] if beside.is_file() or beside.is_symlink() else []
    folders = list(Path(os.path.abspath(path)).parents)[:4]
    roots = [i for i, each in enumerate(folders) if (each / "dataset_description.json").is_file()]
    # A copy of some subjects may lack the description, but its root is still the folder that holds them.
    roots += [i + 1 for i, each in enumerate(folders) if each.name == stem.split("_")[0] and stem.startswith("sub-")]
    for folder in folders[bool(sidecars) : next(iter(roots), 0) + 1] if found else ():
        # A file that applies to every recording has no entities, and is called just channels.tsv.
        files = [*sorted(folder.glob(f"*_{suffix}")), *folder.glob(suffix)]
        files = [each for each in files if _entities(each.name) <= _entities(path.name)]
        files.sort(key=lambda each: -each.name.count("_"))
        if files[1:] and files[0].name.count("_") == files[1].name.count("_") and not sidecars and "tsv" in suffix:
            raise UserError(f"{path}: both {files[0].name} and {files[1].name} apply to it. Keep one in {folder}.")
        sidecars += files
    return sidecars


def apply_sidecars(recording: Recording, path: Path, options: ReadOptions) -> ReadOptions:
    """Returns the options that are still to be applied: ``--onsets`` may have named a column of ``events.tsv``."""
    for channels in find_sidecars(path, "channels.tsv")[:1]:
        recording.companions.append(channels)
        if has_rows(channels):
            _apply_channels(recording, channels, options)
    events = next(iter(find_sidecars(path, "events.tsv")), None)
    if events and recording.epochs is not None:
        recording.notes.append(f"is already epoched, so its own labels were used and not {events.name}")
    elif events and has_rows(events):
        options = add_event_table(recording, events, options)
        owner = events.with_name(events.name.removesuffix("events.tsv") + path.name.split("_")[-1])
        if _entities(owner.name) != _entities(path.name) and owner.exists():
            recording.notes.append(f"has no events.tsv of its own, and by BIDS's rule took that of {owner.name}")
        recording.events_advice += _explained_codes(_metadata(recording, path, "events.json"))
    elif events:
        recording.companions.append(events)
        recording.events_advice = f"Its companion file, {events.name}, lists no events."
        recording.notes.append("its events.tsv lists no events, so only its own are known")
    elif (
        is_bids_name(path) and path.name.startswith("sub-") and not any(map(has_event_file_name, recording.companions))
    ):
        recording.events_advice = "Its companion file, *_events.tsv, is missing."
        recording.notes.append("has no events.tsv beside it, so only its own events are known")
    if found := _RECORDING.fullmatch(path.name):
        _check_rate(recording, _metadata(recording, path, f"{found[2].lower()}.json"))
    return options


def _metadata(recording: Recording, path: Path, suffix: str) -> dict[str, Any]:
    """The keys of all the JSON files that apply, of which the nearest wins. No number depends on them."""
    merged: dict[str, Any] = {}
    for file in reversed(find_sidecars(path, suffix)):
        try:
            merged |= json.loads(read_text(file))
        except (ValueError, TypeError):
            recording.notes.append(f"{file.name} cannot be read as JSON, and was not used")
        recording.companions += [file] if file.is_file() else []
    return merged


def _check_rate(recording: Recording, metadata: dict[str, Any]) -> None:
    stated, own = metadata.get("SamplingFrequency"), recording.nominal_sfreq or recording.sfreq
    if (
        isinstance(stated, int | float)
        and min(abs(stated / own - 1), abs(stated / recording.sfreq - 1)) > RATE_TOLERANCE
    ):
        recording.notes.append(f"its JSON sidecar states {stated:g} Hz, but its own rate of {own:g} Hz was used")


def _explained_codes(columns: dict[str, Any]) -> str:
    """What ``events.json`` says that the numbers in a column of labels mean."""
    meanings = []
    for column in ("trial_type", "value"):
        levels = columns[column].get("Levels") if isinstance(columns.get(column), dict) else None
        for code, meaning in levels.items() if isinstance(levels, dict) else ():
            words = meaning.get("Description") if isinstance(meaning, dict) else meaning
            meanings += [f"{code} is {str(words)[:60]!r}"] if code.isdecimal() else []
    return f" In events.json, {listed(meanings, _MOST_LEVELS)}." if meanings else ""


def _apply_channels(recording: Recording, path: Path, options: ReadOptions) -> None:
    table = read_labelled_table(path, "name").rename(columns=plain)
    rows = [
        {key: cell if key == "name" else cell.lower() for key, cell in row.items()} for row in table.to_dict("records")
    ]
    is_vague = not any(row.get("type") in _EEG_TYPES for row in rows)
    if is_vague and any(row.get("type", "") not in _UNKNOWN for row in rows):
        recording.notes.append("its channels.tsv types no channel as EEG, so only its other sensors were left out")
    described = _match_channels(recording, rows, path, options)
    for index, row in described:
        name, kind = recording.channels[index], row.get("type", "")
        # Converters call every channel of an EDF file EEG, so that type does not outweigh a telling name.
        if kind in _EEG_TYPES and not is_housekeeping(name):
            recording.not_eeg.pop(index, None)
            recording.vouched_for[index] = not named_as_not_eeg(name)
        elif _is_other_sensor(row, is_vague) or described_as_not_eeg(name, unit=row.get("units", "")):
            recording.not_eeg[index] = "not EEG"
    recording.marked_bad -= {index for index, row in described if row.get("status") == "good"}
    recording.marked_bad |= {index for index, row in described if row.get("status") == "bad"}


def _is_other_sensor(row: Row, is_vague: bool) -> bool:
    kind = row.get("type", "")
    if is_vague:
        return bool(_SENSOR_TYPES.fullmatch(kind)) or (kind != "misc" and named_as_not_eeg(kind))
    return kind not in (*_UNKNOWN, *_EEG_TYPES)


def _match_channels(recording: Recording, rows: list[Row], path: Path, options: ReadOptions) -> list[tuple[int, Row]]:
    """The channel that each row describes: by name, or else by order, which BIDS asks to be that of the file."""
    names = [row["name"] for row in rows]
    by_name = [_find_channel(recording, name) for name in names]
    strangers = [row for row, index in zip(rows, by_name, strict=True) if index is None]
    unlisted = [i for i in range(len(recording.channels)) if i not in by_name and i not in recording.not_eeg]
    by_order = _in_order(recording, names)
    if by_order and unlisted and _order_is_believable(recording, names, by_name, by_order, options):
        if options.names is None:
            _rename(recording, dict(zip(by_order, standard_names(names), strict=True)), by_name)
        return [(index, row) for index, row in zip(by_order, rows, strict=False) if index < len(recording.channels)]
    is_vague = not any(row.get("type") in _EEG_TYPES for row in rows)
    to_leave_out = [
        row["name"]
        for row in strangers
        if (row.get("status") == "bad" or _is_other_sensor(row, is_vague)) and not is_housekeeping(row["name"])
    ]
    unlisted_names = [recording.channels[index] for index in unlisted]
    if to_leave_out and unlisted and (by_order or not all(map(has_position, unlisted_names))):
        raise UserError(
            f"{path}: calls {listed(to_leave_out, 4)} bad or not EEG, but {recording.name} has no such channel, and "
            f"has {listed(unlisted_names, 4)}, which that file does not list. Make its names those of the recording."
        )
    if unlisted:
        recording.notes.append(
            f"its channels.tsv does not list {listed(unlisted_names, 8)}, so the file's own types were used"
        )
    if absent := [row["name"] for row in strangers if not is_housekeeping(row["name"])]:
        recording.notes.append(f"lacks {listed(absent, 8)}, which its channels.tsv lists")
    return [(index, row) for index, row in zip(by_name, rows, strict=True) if index is not None]


def _find_channel(recording: Recording, name: str) -> int | None:
    in_file = find_electrode(name, recording.file_channels)
    return recording.file_channels.index(in_file) if in_file else recording.find_channel(name)


def _in_order(recording: Recording, names: list[str]) -> list[int]:
    """Each row's channel if the two lists are as long as each other, but for trigger channels at the end of one."""
    shared = min(len(names), len(recording.channels))
    is_as_long = all(map(is_housekeeping, [*names[shared:], *recording.channels[shared:]]))
    return list(range(len(names))) if is_as_long else []


def _order_is_believable(
    recording: Recording, names: list[str], by_name: list[int | None], by_order: list[int], options: ReadOptions
) -> bool:
    """It is not where it would give a channel another's name, or move an electrode to another place on the scalp."""
    if is_biosemi_cap(recording.channels) and not is_biosemi_cap(names):
        return True
    moves = any(
        index is None and has_position(name) and has_position(own)
        for name, own, index in zip(names, recording.channels, by_name, strict=False)
    )
    is_in_place = all(index in (None, place) for index, place in zip(by_name, by_order, strict=True))
    return is_in_place and (not moves or options.names is not None)


def _rename(recording: Recording, names: dict[int, str], by_name: list[int | None]) -> None:
    old, wanted = list(recording.channels), list(names.values())
    for index, name in names.items():
        # A name that is given twice tells no two channels apart, and a bare number says less than a place.
        if index < len(old) and by_name[index] != index and wanted.count(name) == 1 and name not in _UNKNOWN:
            recording.channels[index] = old[index] if has_position(old[index]) and name.isdecimal() else name
    recording.sort_channels_by_name()
    changes = [f"{before} is {after}" for before, after in zip(old, recording.channels, strict=True) if before != after]
    recording.notes.append(
        "its channels.tsv has other names, and was matched to its channels by their order"
        + (f": {listed(changes, 8)}" if changes else "")
    )
