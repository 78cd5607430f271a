"""A cohort's recordings to one segment store for each subject."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from ncdcluster.eeg.changes import require_unchanged
from ncdcluster.eeg.describe import store_warnings
from ncdcluster.eeg.ingest import INGEST_KEYWORDS, MODES, make_store, read_request
from ncdcluster.eeg.readers.sources import files_at
from ncdcluster.eeg.readers.subjects import files_by_subject
from ncdcluster.eeg.recipe import Request
from ncdcluster.eeg.settings import name_list
from ncdcluster.eeg.store import root_attributes
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike, naming
from ncdcluster.io.system import folded_name
from ncdcluster.wording import by_subjects

Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class SubjectStore:
    """What became of one subject.

    Attributes
    ----------
    path
        The subject's segment store.
    outcome
        ``"written"``, ``"kept"`` if it was there already, or ``"failed"``.
    error
        Why it failed.
    """

    path: Path
    outcome: str
    error: str = ""


def ingest_by_subject(
    sources: Any,
    out: PathLike,
    *,
    pattern: str | None = None,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    **options: Any,
) -> dict[str, SubjectStore]:
    """Write one segment store for each subject. One that fails does not stop the rest.

    Parameters
    ----------
    sources
        Files or folders, or a dictionary ``{subject: recordings}`` such as MOABB gives.
    out
        The folder that gets ``<subject>.zarr``.
    pattern
        How the files' paths end, with ``{subject}``, and optionally ``{session}``, ``{run}`` and ``*``. BIDS
        names need none.
    overwrite
        Ingest every subject again. Otherwise a store that was made from the same files and options is kept, and one
        whose files, objects or options have changed is left as it is, and counts as failed.
    progress
        Called with (label, subjects done, subjects in all).
    **options
        Those of ``ingest``, for all subjects alike.

    Returns
    -------
    dict
        For each subject, its store's ``path``, its ``outcome`` and any ``error``. A failure also gives a warning.

    Examples
    --------
    >>> from ncdcluster import simulate_cohort
    >>> stores = ingest_by_subject(simulate_cohort(2, characters=1, runs=1, electrodes=["Cz"]), "eeg")
    >>> [(store.path.name, store.outcome) for store in stores.values()]
    [('S001.zarr', 'written'), ('S002.zarr', 'written')]
    """
    stores = store_subjects(sources, out, pattern=pattern, overwrite=overwrite, progress=progress, **options)
    failures = [f"subject {subject} failed: {store.error}" for subject, store in stores.items() if store.error]
    for text in cohort_warnings(stores) + failures:
        warnings.warn(text, stacklevel=2)
    return stores


def cohort_warnings(stores: dict[str, SubjectStore]) -> list[str]:
    """The warnings of the stores that are whole, each once."""
    whole = {subject: root_attributes(store.path) or {} for subject, store in stores.items() if not store.error}
    return by_subjects({subject: map(str, store_warnings(own)) for subject, own in whole.items()})


def cohort_in_memory(
    sources: Any, *, pattern: str | None = None, progress: Progress | None = None, **keywords: Any
) -> dict[str, xr.Dataset]:
    """What ``ingest_by_subject`` would store, with no file written. A subject that fails stops it."""
    stores, subjects = {}, _subjects(sources, pattern)
    keywords["cohort_channels"] = _excluded_channels(subjects, keywords)
    for subject, recordings in _each(subjects, progress):
        with naming(f"subject {subject}"):
            stores[subject] = make_store(recordings, None, one_person=True, **keywords)
    return stores


def store_subjects(
    sources: Any, out: PathLike, *, pattern: str | None, overwrite: bool, progress: Progress | None, **keywords: Any
) -> dict[str, SubjectStore]:
    """``ingest_by_subject``, without its warnings."""
    folder, subjects = Path(out).expanduser(), _subjects(sources, pattern)
    if folder.is_file() or (folder / ".zgroup").exists() or (folder / "zarr.json").exists():
        raise UserError(f"{folder}: is a file or a store. With --by-subject, --out is the folder for the stores.")
    if keywords.get("conditions") is not None:
        Request.of(INGEST_KEYWORDS | MODES | keywords)  # a mistake in them is said once, and not for each subject
    stores = {}
    keywords["cohort_channels"] = _excluded_channels(subjects, keywords)
    for subject, recordings in _each(subjects, progress):
        path = folder / f"{subject}.zarr"
        try:
            if is_kept := path.exists() and not overwrite:
                require_unchanged(path, recordings, **keywords)
            else:
                make_store(recordings, path, overwrite=overwrite, one_person=True, **keywords)
            stores[subject] = SubjectStore(path, "kept" if is_kept else "written")
        except (UserError, OSError, MemoryError) as error:
            stores[subject] = SubjectStore(path, "failed", str(error) or type(error).__name__)
    return stores


def _excluded_channels(subjects: dict[str, Any], keywords: dict[str, Any]) -> list[str]:
    """The names in ``exclude`` that some subject has. A channel may be excluded just because others lack it."""
    names, found = name_list(keywords.get("exclude")), set[str]()
    for recordings in subjects.values() if names else ():
        with suppress(UserError, OSError):  # which its own ingest reports
            for recording in (each for source in read_request(recordings, keywords)[1] for each in source.recordings()):
                found.update(name for name in names if recording.find_channel(name) is not None)
                if found.issuperset(names):
                    return names
    return sorted(found)


def _each(subjects: dict[str, Any], progress: Progress | None) -> Iterator[tuple[str, Any]]:
    for done, entry in enumerate(subjects.items()):
        if progress and done:
            progress("subjects", done, len(subjects))
        yield entry


def _subjects(sources: Any, pattern: str | None) -> dict[str, Any]:
    """Each subject's recordings as ``ingest`` takes them."""
    if isinstance(sources, Mapping):
        if pattern:
            raise UserError("pattern is for files; a dictionary's keys already name the subjects.")
        subjects = {str(subject): recordings for subject, recordings in sources.items()}
    else:
        paths = sources if isinstance(sources, list | tuple) else [sources]
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise UserError("give files, or a dictionary {subject: recordings}; other recordings name no subject.")
        files = [file for path in paths for file in files_at(Path(path))]
        subjects = {subject: _in_sessions(named) for subject, named in files_by_subject(files, pattern).items()}
    if not subjects:
        raise UserError("no recording was given.")
    for subject in subjects:
        if not re.fullmatch(r"[^./\\\0][^/\\\0]*", subject):
            raise UserError(f"the subject {subject!r} cannot be a file's name. Rename it.")
    if len(set(map(folded_name, subjects))) < len(subjects):
        raise UserError(
            "two subjects' names differ only in case or in the coding of an accent, which some file systems ignore. "
            "Rename one."
        )
    return subjects


def _in_sessions(named: list[tuple[Path, dict[str, str]]]) -> Any:
    if not any(fields for _, fields in named):
        return [file for file, _ in named]
    sessions: dict[str, dict[str, list[Path]]] = {}
    for file, fields in named:
        sessions.setdefault(fields.get("session", "1"), {}).setdefault(fields.get("run", ""), []).append(file)
    return sessions
