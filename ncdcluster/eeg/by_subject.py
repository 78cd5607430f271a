"""A cohort's recordings to one segment store for each subject."""

import json
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ncdcluster.eeg.ingest import ingest
from ncdcluster.eeg.readers.sources import file_checksum, files_at
from ncdcluster.eeg.readers.subjects import SeveralSubjectsWarning, files_by_subject
from ncdcluster.eeg.store import add_attributes, open_segments
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike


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
        Ingest every subject again. Otherwise a store that was made from the same files and options is kept.
    progress
        Called with (label, subjects done, subjects in all).
    **options
        Those of ``ingest``, for all subjects alike.

    Returns
    -------
    dict
        For each subject, its store's ``path``, its ``outcome`` and any ``error``.

    Examples
    --------
    >>> from ncdcluster import simulate_cohort
    >>> stores = ingest_by_subject(simulate_cohort(2, characters=1, runs=1, electrodes=["Cz"]), "eeg")
    >>> [(store.path.name, store.outcome) for store in stores.values()]
    [('S001.zarr', 'written'), ('S002.zarr', 'written')]
    """
    folder, subjects = Path(out).expanduser(), _subjects(sources, pattern)
    if folder.is_file() or (folder / ".zgroup").exists() or (folder / "zarr.json").exists():
        raise UserError(f"{folder}: is a file or a store. With --by-subject, --out is the folder for the stores.")
    stores = {}
    for done, (subject, (recordings, files)) in enumerate(subjects.items()):
        if progress and done:
            progress("subjects", done, len(subjects))
        path = folder / f"{subject}.zarr"
        try:
            stores[subject] = SubjectStore(path, _ingest_one(recordings, files, path, overwrite, options))
        except (UserError, OSError, MemoryError) as error:
            stores[subject] = SubjectStore(path, "failed", str(error) or type(error).__name__)
    return stores


def _subjects(sources: Any, pattern: str | None) -> dict[str, tuple[Any, list[Path]]]:
    """Each subject's recordings as ``ingest`` takes them, and the files among them."""
    subjects: dict[str, tuple[Any, list[Path]]] = {}
    if isinstance(sources, Mapping):
        if pattern:
            raise UserError("pattern is for files; a dictionary's keys already name the subjects.")
        subjects = {str(subject): (recordings, []) for subject, recordings in sources.items()}
    else:
        paths = sources if isinstance(sources, list | tuple) else [sources]
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise UserError("give files, or a dictionary {subject: recordings}; other recordings name no subject.")
        for subject, named in files_by_subject(
            [file for path in paths for file in files_at(Path(path))], pattern
        ).items():
            subjects[subject] = _in_sessions(named), [file for file, _ in named]
    if not subjects:
        raise UserError("no recording was given.")
    for subject in subjects:
        if not re.fullmatch(r"[^./\\\0][^/\\\0]*", subject):
            raise UserError(f"the subject {subject!r} cannot be a file's name. Rename it.")
    if len({subject.lower() for subject in subjects}) < len(subjects):
        raise UserError("two subjects' names differ only in case, which some file systems ignore. Rename one.")
    return subjects


def _in_sessions(named: list[tuple[Path, dict[str, str]]]) -> Any:
    if not any(fields for _, fields in named):
        return [file for file, _ in named]
    sessions: dict[str, dict[str, list[Path]]] = {}
    for file, fields in named:
        sessions.setdefault(fields.get("session", "1"), {}).setdefault(fields.get("run", ""), []).append(file)
    return sessions


def _ingest_one(recordings: Any, files: list[Path], path: Path, overwrite: bool, options: dict[str, Any]) -> str:
    given = {key: value for key, value in sorted(options.items()) if value is not None}
    request = json.dumps({"files": sorted(map(file_checksum, files)), "options": given}, default=str)
    if path.exists() and not overwrite:
        if open_segments(path).attrs.get("ingest_request", request) != request:
            raise UserError(
                f"{path}: was made from other files or options, and is left as it is. Remove it to ingest this "
                "subject again, or use --overwrite for all."
            )
        return "kept"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeveralSubjectsWarning)
        ingest(recordings, path, overwrite=overwrite, **options)
    add_attributes(path, ingest_request=request)
    return "written"
