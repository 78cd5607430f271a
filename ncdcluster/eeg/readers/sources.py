"""Turn what the user passed (files, folders, MNE objects, arrays) into named sources of recordings."""

import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ncdcluster.eeg.readers.arrays import ArrayContext, array_events, from_array
from ncdcluster.eeg.readers.choice import choose_events, named_file, read_with_any_origin
from ncdcluster.eeg.readers.columns import Column
from ncdcluster.eeg.readers.event_files import has_event_file_name, is_event_file
from ncdcluster.eeg.readers.formats import read_file, recordings_in_folder
from ncdcluster.eeg.readers.mne_objects import from_mne
from ncdcluster.eeg.recording import ReadOptions, Recording
from ncdcluster.errors import UserError

DEFAULT_SESSION = "1"
_BCI2000_NAME = re.compile(r"S(\d{3})R(\d{2,3})$", re.IGNORECASE)
_SESSION_NAME = re.compile(r"(?:^|_)(?:ses-([a-z0-9]+)|session[-_ ]?(\d+|[a-z]))(?:_|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """One file or object, not yet read."""

    name: str
    read: Callable[[], Iterable[Recording]]
    path: Path | None = None
    session: str | None = None
    run: str | None = None
    notes: tuple[str, ...] = ()  # on how it was chosen
    advice: str = ""  # should it lack the events that are wanted

    def recordings(self) -> Iterator[Recording]:
        """Its runs, each with a session and a run name."""
        session, run = _names_in_path(self.path) if self.path else (None, None)
        for recording in self.read():
            recording.session = self.session or recording.session or session or DEFAULT_SESSION
            recording.run = "-".join(filter(None, [self.run or run, recording.run])) or None
            recording.notes += self.notes
            recording.events_advice += self.advice
            yield recording

    def companions(self) -> list[Path]:
        """The files that would be read with it now, such as its sidecars."""
        return list(dict.fromkeys(file for recording in self.read() for file in recording.companions))


def _names_in_path(path: Path) -> tuple[str | None, str]:
    """The session, if the file or its folder is named after one, and the run."""
    stem = Path(path.name.removesuffix(".gz")).stem
    if found := _BCI2000_NAME.search(stem):
        return str(int(found[1])), str(int(found[2]))
    for name in (stem, path.absolute().parent.name):
        if found := _SESSION_NAME.search(name):
            return found[1] or found[2], stem
    return None, stem


def list_sources(
    given: Any, session: Sequence[str], options: ReadOptions, arrays: Mapping[str, Any] | None = None
) -> list[Source]:
    """``session`` has no name, one for all, or one for each of ``given``.

    ``arrays`` may hold "events" and "onsets", each with an array for each of ``given``.
    """
    single = isinstance(given, str | os.PathLike | Mapping | np.ndarray | mne.io.BaseRaw | mne.BaseEpochs)
    items = [given] if single or not isinstance(given, Iterable) else list(given)
    if len(session) not in (0, 1, len(items)):
        raise UserError(
            f"--session was given {len(session)} times for {len(items)} recordings. "
            "Give it once for all, or once for each file or folder, in their order."
        )
    listed = {}
    for key, value in (arrays or {}).items():
        listed[key] = [value] if single or (isinstance(value, np.ndarray) and len(items) == 1) else value
        if not isinstance(listed[key], list | tuple) or len(listed[key]) != len(items):
            raise UserError(f"{key} must be a list with one array for each of the {len(items)} recordings.")
    sources = []
    for index, item in enumerate(items):
        own = {key: np.asarray(each[index]) for key, each in listed.items() if each[index] is not None}
        found = _expand(item, f"recording {index + 1}", options, own)
        if session:
            found = [replace(source, session=session[index % len(session)].strip()) for source in found]
        sources += found
    if not sources:
        raise UserError("no recording was given.")
    # A shell's wildcard gives the event files too, and each is read with its recording.
    sources = [each for each in sources if not (each.path and has_event_file_name(each.path))] or sources
    if len(sources) > 1 and (file := named_file(options.events)) and is_event_file(file):
        raise UserError(
            f"{file}: holds the events of one recording, but {len(sources)} are given. Leave out --events: each "
            "recording takes the file that is named after it, as run1_raw.fif takes run1-eve.fif."
        )
    _require_distinct_files(sources)
    return _keep_subjects_apart(sources)


def _expand(item: Any, name: str, options: ReadOptions, arrays: dict[str, np.ndarray]) -> list[Source]:
    if isinstance(item, np.ndarray | mne.io.BaseRaw | mne.BaseEpochs):
        return [Source(name, partial(read_with_any_origin, partial(_read_object, item, name, arrays), options))]
    if arrays:
        raise UserError(f"{name}: for a file or a dictionary, {' and '.join(arrays)} must name a variable or column.")
    if isinstance(item, Mapping):
        return _from_mapping(item, (), options)
    if isinstance(item, str | os.PathLike):
        return [
            Source(str(path), partial(read_with_any_origin, partial(read_file, path), options), path)
            for path in files_at(Path(item))
        ]
    raise UserError(
        f"{name} is a {type(item).__name__}. Give paths, mne.io.Raw or mne.Epochs objects, or NumPy arrays."
    )


def _read_object(item: Any, name: str, arrays: dict[str, np.ndarray], options: ReadOptions) -> Iterator[Recording]:
    has_onsets = "onsets" in arrays or options.onsets is not None
    given = Column("events", arrays["events"]) if "events" in arrays else None
    if isinstance(item, np.ndarray):
        recording = from_array(
            item, name, ArrayContext(events=None if has_onsets and item.ndim < 3 else given), options
        )
    else:
        recording = from_mne(item, name, options)
        if given is not None and recording.epochs is not None:
            raise UserError(f"{name}: Epochs carry their own events, so leave out the array of events.")
        if given is not None and not has_onsets:
            recording.event_sets = [array_events(recording, given)]
    if has_onsets:
        recording.variables = arrays
        events, onsets = ("events" if given else options.events), ("onsets" if "onsets" in arrays else options.onsets)
        options = replace(options, events=events, onsets=onsets)
    recording.format_name = "an array" if isinstance(item, np.ndarray) else "an MNE object"
    recording.options = options
    yield choose_events(recording, options)


def _from_mapping(item: Any, keys: tuple[str, ...], options: ReadOptions) -> list[Source]:
    """``{session: recordings}``, ``{session: {run: recording}}``, or MOABB's, with subjects on top."""
    if isinstance(item, Mapping):
        return [s for key, value in item.items() for s in _from_mapping(value, (*keys, str(key)), options)]
    session, run = ("-".join(keys[:-1]), keys[-1]) if len(keys) > 1 else (keys[0], None)
    name = "/".join(keys)
    members = list(item) if isinstance(item, list | tuple) else [item]
    found = [source for member in members for source in _expand(member, name, options, {})]
    return [replace(source, session=session, run=run) for source in found]


def _keep_subjects_apart(sources: list[Source]) -> list[Source]:
    """Where BIDS names show several subjects, one's session 1 is not another's."""
    subjects = [re.match(r"sub-[^_]+(_ses-[^_]+)?", each.path.name if each.path else "") for each in sources]
    if len({found[0].split("_")[0] for found in subjects if found}) < 2:
        return sources
    return [
        replace(source, session=source.session or found[0]) if found else source
        for source, found in zip(sources, subjects, strict=True)
    ]


def files_at(path: Path) -> list[Path]:
    """The recordings that a file's name, a folder or a wildcard stands for."""
    path = path.expanduser()
    if path.is_dir():
        return recordings_in_folder(path)
    if path.exists() or path.is_symlink():
        return [path]
    # Python callers and Windows shells leave wildcards to the program.
    matches = sorted(glob.glob(str(path), recursive=True))
    if not matches:
        raise UserError(f"{path}: there is no such file.")
    return [file for match in matches for file in files_at(Path(match))]


def _require_distinct_files(sources: list[Source]) -> None:
    seen = set()
    for source in sources:
        if source.path is not None:
            if source.path.resolve() in seen:
                raise UserError(f"{source.name}: the same file is given twice. Give each recording once.")
            seen.add(source.path.resolve())


def file_checksum(path: Path) -> str:
    """The SHA-256 of a file, or of the files' checksums for a format that is a folder."""
    if path.is_dir():
        parts = [file_checksum(file) for file in sorted(path.rglob("*")) if file.is_file()]
        return hashlib.sha256("".join(parts).encode()).hexdigest()
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
