"""``compare``: from epochs or recordings to findings, in one call."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import mne
import xarray as xr

from ncdcluster.config.shared import Method, results_path
from ncdcluster.eeg.by_subject import cohort_in_memory, ingest_by_subject
from ncdcluster.eeg.changes import what_changed
from ncdcluster.eeg.ingest import INGEST_KEYWORDS, make_store
from ncdcluster.eeg.readers.sources import files_at
from ncdcluster.eeg.readers.subjects import files_by_subject
from ncdcluster.eeg.settings import is_rhythm_store, label_list
from ncdcluster.eeg.store import open_segments, root_attributes
from ncdcluster.errors import UserError, did_you_mean
from ncdcluster.execution.driver import run, run_in_process
from ncdcluster.io.paths import PathLike
from ncdcluster.results.reading import findings_in, summary_lines
from ncdcluster.studies.design import Segments, find_stores, matching_stores
from ncdcluster.studies.finding import Finding
from ncdcluster.studies.study_file import STUDY_KINDS, Study
from ncdcluster.studies.template import rhythm_methods
from ncdcluster.wording import listed

TAKE_ALL = {"all_conditions": True, "whole_epochs": True}


class Findings:
    """What ``compare`` found. It prints as a summary, and a notebook shows it with its figures.

    Iterating gives the findings one by one. Each has an ``answer``, which is one sentence.

    Parameters
    ----------
    results
        What ``run`` returns.

    Attributes
    ----------
    results : xarray.DataTree
        Every number, in the groups of a result store.

    Examples
    --------
    >>> from ncdcluster import run
    >>> first, *others = Findings(run("study.toml"))
    >>> "non-target and target" in first.answer
    True
    """

    def __init__(self, results: xr.DataTree) -> None:
        self.results = results

    def __iter__(self) -> Iterator[Finding]:
        return iter(findings_in(self.results))

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self.results)).rstrip()

    @cached_property
    def _html(self) -> str:
        from ncdcluster.report.page import notebook_html

        return notebook_html(self.results)

    def _repr_html_(self) -> str:
        return self._html

    def report(self, out: PathLike, *, figures: PathLike | None = None, overwrite: bool = False) -> None:
        """Write the report: one HTML page that needs no other file.

        Parameters
        ----------
        out
            The page to write.
        figures
            A folder that also gets each figure, as PNG, SVG and PDF.
        overwrite
            Replace an existing page and figures.

        Examples
        --------
        >>> from ncdcluster import simulate
        >>> runs = simulate(characters=1, runs=1, electrodes=["Cz"])
        >>> compare(runs, response={"detection": False}).report("report.html")
        """
        from ncdcluster.report.page import write_report

        write_report(self.results, out, figures=figures, overwrite=overwrite)


def compare(data: Any, *, by_subject: bool = False, pattern: str | None = None, **keys: Any) -> Findings:
    """Find whether, when and where conditions differ, in waveforms and in rhythms.

    It runs in this process and writes no file, unless it is given ``results`` or a ``cluster``. The data is left
    unchanged.

    Parameters
    ----------
    data
        MNE epochs, all of whose conditions are compared over their whole length; or anything else that ``ingest``
        takes; or a segment store. A cohort is a dict of these by subject, or a folder or a pattern of stores.
    by_subject
        Make a cohort of a folder of recordings, as ``ingest_by_subject`` does. BIDS names of several subjects
        make one without being asked.
    pattern
        For that, without BIDS: the files' names, as in ``"{subject}_Sess{session}-epo.fif"``.
    **keys
        The keys of a ``Study``, such as ``classes``, ``tmin``, ``tmax`` or ``montage={"sizes": [4, 8]}``, and the
        keywords of ``ingest``, such as ``conditions`` or ``preset``. With no section named, ``response`` runs. With
        ``results``, the segments are stored beside that store, and a second call resumes.

    Returns
    -------
    Findings
        The answers, with every number in ``results``.

    Raises
    ------
    UserError
        For data that cannot be read or compared, an unknown key, or a wrong value.

    Examples
    --------
    >>> from ncdcluster import simulate
    >>> findings = compare(simulate(strength=2, characters=2, runs=2, electrodes=["Cz", "Pz", "Oz"]))
    >>> float(findings.results["response"].p_value.sel(code="waveform").item())
    0.001
    """
    known = [*Study.model_fields, *INGEST_KEYWORDS]
    if unknown := [key for key in keys if key not in known]:
        raise UserError(f"compare: unknown key {unknown[0]!r}.{did_you_mean(unknown[0], known)} See help(compare).")
    keys = {key: value for key, value in keys.items() if value is not None}
    if not keys.keys() & STUDY_KINDS.keys():
        keys["response"] = {}
    given = Given.of(data, by_subject or pattern is not None, keys.get("session"))
    reading = _take_ingest_keywords(keys, given)
    # Before the slow steps, so that a mistake in the keys shows at once.
    study, segments = Study(data=given.stores or "eeg.zarr", **keys), given.segments
    if keys.keys() & {"results", "cluster"}:
        if segments is not None:
            raise UserError(
                "compare: workers and a result store need the segment store's path, not its dataset. In a cohort, "
                "each store must be named after its subject, as S01.zarr is."
            )
        if not given.stores:
            study = Study(data=_ingest_beside(results_path(study), given, pattern, reading), **keys)
        return Findings(run(_with_suited_method(study, None)))
    if not given.is_ingested:
        ingest = partial(cohort_in_memory, pattern=pattern) if given.is_cohort else partial(make_store, out=None)
        segments = ingest(given.recordings, **reading)
    return Findings(run_in_process(_with_suited_method(study, segments), segments))


@dataclass(frozen=True)
class Given:
    """The data to compare, which is of one of three kinds."""

    #: Segment stores, as a study's ``data`` names them.
    stores: Path | list[Path] | None = None
    #: Segments that are open already.
    segments: Segments | None = None
    #: What is still to be ingested, and whether that makes a store for each subject.
    recordings: Any = None
    is_cohort: bool = False

    @property
    def is_ingested(self) -> bool:
        return self.stores is not None or self.segments is not None

    @classmethod
    def of(cls, data: Any, by_subject: bool = False, session: Any = None) -> "Given":
        """Tell the kind of ``compare``'s data. Folders and patterns are listed here, and ingest gets their files."""
        is_dict = isinstance(data, dict)
        items = list(data.values()) if is_dict else data if isinstance(data, list | tuple) else [data]
        each = [_given_one(one, is_dict) for one in items]
        if any(one.is_ingested for one in each):
            if not all(one.is_ingested for one in each):
                raise UserError("segment stores and recordings cannot be mixed. Ingest the recordings first.")
            return _named_stores(dict(zip(map(str, data), each, strict=True))) if is_dict else _joined(each)
        if is_dict or not all(isinstance(one, str | os.PathLike) for one in items):
            return cls(recordings=data, is_cohort=by_subject or is_dict)
        files = [file for one in each for file in one.recordings]
        # With a session for each of several folders, ingest has to know which files came from which.
        recordings = data if len(label_list(session)) > 1 else files
        return cls(recordings=recordings, is_cohort=by_subject or _are_several_subjects(files))


def _given_one(data: Any, is_of_one_subject: bool) -> Given:
    """One object, file, store, folder or pattern. A subject's recordings are left for its own ingest to find."""
    if isinstance(data, xr.Dataset):
        return Given(segments=data)
    if not isinstance(data, str | os.PathLike):
        return Given(recordings=data)
    path = Path(data).expanduser()
    if (root_attributes(path) or {}).get("ncdcluster_store"):
        return Given(stores=path)
    matches = matching_stores("*.zarr", path) if path.is_dir() else matching_stores(str(path), Path.cwd())
    if not (stores := [one for one in matches if root_attributes(one)]):
        return Given(recordings=data if is_of_one_subject else files_at(path))
    # A folder of recordings may hold an earlier store too, and is then not a cohort of that one.
    if path.is_dir() and len(stores) < sum(not one.name.startswith(".") for one in path.iterdir()):
        with suppress(UserError):
            return Given(recordings=files_at(path))
    return Given(stores=stores)


def _joined(each: list[Given]) -> Given:
    if len(each) == 1:
        return each[0]
    paths: list[Path] = []
    for one in each:
        if one.stores is None:
            raise UserError("a list of datasets names no subjects. Give a dict, as in {'S01': first, 'S02': second}.")
        paths += one.stores if isinstance(one.stores, list) else [one.stores]
    return Given(stores=paths)


def _named_stores(subjects: dict[str, Given]) -> Given:
    """A study names each subject after its store, so stores under other names are opened here."""
    paths = {name: one.stores for name, one in subjects.items() if isinstance(one.stores, Path)}
    if [path.stem for path in paths.values()] == list(subjects):
        return Given(stores=list(paths.values()))
    segments = {}
    for name, one in subjects.items():
        if isinstance(one.segments, xr.Dataset):
            segments[name] = one.segments
        elif name in paths:
            segments[name] = open_segments(paths[name])
        else:
            raise UserError(f"subject {name}: give the path of its one segment store, and not a folder or a pattern.")
    return Given(segments=segments)


def _are_several_subjects(files: list[Path]) -> bool:
    """Whether the files have BIDS names, and those are several people's."""
    try:
        return len(files_by_subject(files, None)) > 1
    except UserError:
        return False


def _are_epochs(data: Any) -> bool:
    """Whether the data is MNE epochs, or lists and dicts of nothing else."""
    if isinstance(data, dict | list | tuple):
        return bool(data) and all(map(_are_epochs, data.values() if isinstance(data, dict) else data))
    return isinstance(data, mne.BaseEpochs)


def _take_ingest_keywords(keys: dict[str, Any], given: Given) -> dict[str, Any]:
    """Remove ingest's keywords from the study's keys, and return them.

    Epochs and stores are taken whole, and the study picks its classes and its window from them. A continuous
    recording is cut to that window, at the events that the classes name unless other labels are given.
    """
    reading = {key: keys.pop(key) for key in list(keys) if key not in Study.model_fields}
    if given.is_ingested and reading:
        raise UserError(
            f"compare: the data is ingested already, so {listed(reading)} cannot apply. Give the recordings."
        )
    if not given.is_ingested and not _are_epochs(given.recordings):
        reading |= {key: keys.pop(key) for key in ("tmin", "tmax") if key in keys}
        if "classes" in keys and not reading.keys() & {"conditions", "target", "nontarget"}:
            reading["conditions"] = keys["classes"]
    return TAKE_ALL | reading


def _ingest_beside(results: Path, given: Given, pattern: str | None, reading: dict[str, Any]) -> Any:
    """Workers read the segments from a store. One that an earlier call made of the same data is kept."""
    path = results.with_name(f"{results.stem}-eeg{'' if given.is_cohort else '.zarr'}")
    if given.is_cohort:
        stores = ingest_by_subject(given.recordings, path, pattern=pattern, **reading)
        if failed := [f"subject {name}: {one.error}" for name, one in stores.items() if one.error]:
            raise UserError("\n".join(failed))
        return [one.path for one in stores.values()]
    if not path.exists():
        make_store(given.recordings, path, **reading)
    elif change := what_changed(path, given.recordings, **reading):
        raise UserError(f"{path} was made from other data or options: {change}. Set results to a new path.")
    return path


def _with_suited_method(study: Study, segments: Segments | None) -> Study:
    """Trees of rhythms need the method for them, unless the user has named one."""
    if "methods" in study.model_fields_set or not (study.electrodes or study.grid):
        return study
    if segments is None:
        attrs = root_attributes(next(iter(find_stores(study).values()))) or {}
    else:
        attrs = (segments if isinstance(segments, xr.Dataset) else next(iter(segments.values()))).attrs
    if not is_rhythm_store(attrs):
        return study
    return study.model_copy(update={"methods": [Method(name=name) for name in rhythm_methods(attrs)]})
