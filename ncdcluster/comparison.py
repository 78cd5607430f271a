"""``compare``: from epochs or recordings to findings, in one call."""

import os
from collections.abc import Iterator
from functools import cached_property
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
from ncdcluster.eeg.settings import is_rhythm_store
from ncdcluster.eeg.store import root_attributes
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
    stores, is_cohort = stores_named(data), by_subject or pattern is not None or names_subjects(data)
    is_ingested = stores is not None or _all_are(data, xr.Dataset)
    reading = _take_ingest_keywords(keys, data, is_ingested)
    # Before the slow steps, so that a mistake in the keys shows at once.
    study = Study(data=stores or "eeg.zarr", **keys)
    segments: Any = None
    if keys.keys() & {"results", "cluster"}:
        if stores is None:
            study = Study(data=_ingest_beside(results_path(study), data, is_cohort, pattern, reading), **keys)
        return Findings(run(_with_suited_method(study, segments)))
    if stores is None and is_ingested:
        segments = data if isinstance(data, xr.Dataset) else {str(name): one for name, one in data.items()}
    elif stores is None:
        segments = (
            cohort_in_memory(data, pattern=pattern, **reading) if is_cohort else make_store(data, None, **reading)
        )
    return Findings(run_in_process(_with_suited_method(study, segments), segments))


def _all_are(data: Any, kind: Any) -> bool:
    """Whether the data is one such object, or lists and dicts of nothing else."""
    if isinstance(data, dict | list | tuple):
        return bool(data) and all(_all_are(one, kind) for one in (data.values() if isinstance(data, dict) else data))
    return isinstance(data, kind)


def names_subjects(data: Any) -> bool:
    """Whether the data is a dict by subject, or recordings whose BIDS names are those of several people."""
    if not _all_are(data, str | os.PathLike) or isinstance(data, dict):
        return isinstance(data, dict)
    try:
        files = [file for path in (data if isinstance(data, list | tuple) else [data]) for file in files_at(Path(path))]
        return len(files_by_subject(files, None)) > 1
    except UserError:
        # Ingest says what is wrong with them, if anything is.
        return False


def stores_named(data: Any) -> Path | list[Path] | None:
    """A study's ``data``, if this names a segment store, or a list, a folder or a pattern of them."""
    if isinstance(data, list | tuple):
        each = [stores_named(one) for one in data]
        if not any(each):
            return None
        if not all(each):
            raise UserError("segment stores and recordings cannot be mixed. Ingest the recordings first.")
        return (
            each[0]
            if len(each) == 1
            else [path for one in each for path in (one if isinstance(one, list) else [one]) if path]
        )
    if not isinstance(data, str | os.PathLike):
        return None
    path = Path(data).expanduser()
    if (root_attributes(path) or {}).get("ncdcluster_store"):
        return path
    matches = matching_stores("*.zarr", path) if path.is_dir() else matching_stores(str(path), Path.cwd())
    stores = [one for one in matches if root_attributes(one)]
    # A folder of recordings may hold an earlier store too, and is then not a cohort of that one.
    if path.is_dir() and stores and len(stores) < sum(not one.name.startswith(".") for one in path.iterdir()):
        return None if _holds_recordings(path) else stores
    return stores or None


def _holds_recordings(folder: Path) -> bool:
    try:
        return bool(files_at(folder))
    except UserError:
        return False


def _take_ingest_keywords(keys: dict[str, Any], data: Any, is_ingested: bool) -> dict[str, Any]:
    """Remove ingest's keywords from the study's keys, and return them.

    Epochs and stores are taken whole, and the study picks its classes and its window from them. A continuous
    recording is cut to that window, at the events that the classes name unless other labels are given.
    """
    reading = {key: keys.pop(key) for key in list(keys) if key not in Study.model_fields}
    if is_ingested and reading:
        raise UserError(
            f"compare: the data is ingested already, so {listed(reading)} cannot apply. Give the recordings."
        )
    if not is_ingested and not _all_are(data, mne.BaseEpochs):
        reading |= {key: keys.pop(key) for key in ("tmin", "tmax") if key in keys}
        if "classes" in keys and not reading.keys() & {"conditions", "target", "nontarget"}:
            reading["conditions"] = keys["classes"]
    return TAKE_ALL | reading


def _ingest_beside(results: Path, data: Any, is_cohort: bool, pattern: str | None, reading: dict[str, Any]) -> Any:
    """Workers read the segments from a store. One that an earlier call made of the same data is kept."""
    if _all_are(data, xr.Dataset):
        raise UserError("compare: workers and a result store need the segment store's path, not its dataset.")
    path = results.with_name(f"{results.stem}-eeg{'' if is_cohort else '.zarr'}")
    if is_cohort:
        stores = ingest_by_subject(data, path, pattern=pattern, **reading)
        if failed := [f"subject {name}: {one.error}" for name, one in stores.items() if one.error]:
            raise UserError("\n".join(failed))
        return [one.path for one in stores.values()]
    if not path.exists():
        make_store(data, path, **reading)
    elif change := what_changed(path, data, **reading):
        raise UserError(f"{path} was made from {change}, and {results.name} from it. Set results to a new path.")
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
