"""From a study and its data to the tables that a run fills, for one subject or for a cohort.

What one subject cannot do is left out for that subject, with its reason. What none can do is the user's mistake.
"""

import glob
import json
import os
from collections import defaultdict
from collections.abc import Mapping
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from ncdcluster.config.shared import SharedSettings, results_path, toml_value
from ncdcluster.eeg.events.matching import target_cautions
from ncdcluster.eeg.store import root_attributes
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike, natural_order
from ncdcluster.studies.comparability import differences, require_same_classes
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import Design
from ncdcluster.studies.selection import Selection
from ncdcluster.studies.significance import FIRST_SCHEME, SCHEME_KEY
from ncdcluster.studies.study_file import STUDY_KINDS, Study
from ncdcluster.studies.subjects_table import SubjectsTable
from ncdcluster.wording import by_subjects, listed, session_words

Segments = xr.Dataset | dict[str, xr.Dataset]
"""What a segment store holds, in memory; for a cohort, by subject."""


def design_study(study: Study | PathLike, overwrite: bool = False, segments: Segments | None = None) -> Design:
    """Open the data of a study or a study file, and check all that can be checked before a run.

    Unless ``overwrite`` is true, what was chosen for the study's result store is chosen again. With ``segments``,
    those are the data, and no store is looked at.
    """
    study = study if isinstance(study, Study) else Study.load(study)
    results = results_path(study)
    stored = {} if overwrite or segments is not None else root_attributes(results) or {}
    try:
        held = {"": segments} if isinstance(segments, xr.Dataset) else segments
        selection = Selection(tuple(study.classes or ()) or None, study.tmin, study.tmax)
        indices = {subject: DataIndex(data, selection) for subject, data in (held or find_stores(study)).items()}
        _check_classes(study, indices)
        design = _empty_design(study, next(iter(indices.values())), stored)
        if is_cohort(study) if segments is None else isinstance(segments, dict):
            cohort, records = list(indices.values()), json.loads(stored.get("subjects", "{}"))
            for subject, data in indices.items():
                design.subjects[subject] = own = _empty_design(study, data, records.get(subject, stored))
                own.cohort, own.cautions = cohort, _ingest_cautions(study, data)
                # A subject for whom a study was left out so far joins it under the store's rules.
                own.earlier_settings = design.earlier_settings | own.earlier_settings
            design.cautions += differences(indices)
            add_cohort_stages(design)
        else:
            design.cautions += _ingest_cautions(study, design.data)
            if stored and any(results.glob("*_null")):
                design.earlier_settings.setdefault(SCHEME_KEY, FIRST_SCHEME)
            _add_stages(design)
    except UserError as error:
        if study._file is None:
            raise
        raise UserError(f"{study._file}: {error}") from None
    return design


def _check_classes(study: Study, indices: dict[str, DataIndex]) -> None:
    require_same_classes(indices)
    names = next(iter(indices.values())).class_names
    paired = [f"[{name}]" for name, kind in STUDY_KINDS.items() if kind.two_classes and getattr(study, name)]
    if paired and len(names) > 2:
        raise UserError(
            f"{listed(paired)} can compare only two classes, and there are {len(names)}: {listed(names)}. Choose two "
            f"with classes = {toml_value(names[:2])}, above the first [section]. The second is the target."
        )


def _ingest_cautions(study: Study, data: DataIndex) -> list[str]:
    assumed = [] if study.classes else target_cautions(data.attrs, data.trials.label.mean())
    return [f"At ingest, {text}" for text in json.loads(data.attrs.get("warnings", "[]"))] + assumed


def _empty_design(study: Study, data: DataIndex, stored: Mapping[str, Any]) -> Design:
    sections = {name: getattr(study, name) for name in STUDY_KINDS}
    return Design(study, data, results_path(study), sections, earlier_settings=json.loads(stored.get("settings", "{}")))


def _add_stages(design: Design) -> None:
    sessions = list(dict.fromkeys(design.data.find_session(name, "sessions") for name in design.study.sessions))
    design.sessions = dict.fromkeys(STUDY_KINDS, sessions)
    for name, kind in reversed(STUDY_KINDS.items()):
        if section := design.sections[name]:
            kind.request(design, section)
    for name, kind in STUDY_KINDS.items():
        if section := design.sections[name]:
            kind.add_stages(design, section)


def is_cohort(study: SharedSettings) -> bool:
    """A path that exists is one store, even if its name looks like a pattern."""
    if isinstance(study.data, list):
        return True
    return glob.has_magic(str(study.data)) and not study._locate(study.data).exists()


def matching_stores(pattern: str, folder: Path) -> list[Path]:
    """What the pattern matches in ``folder``, but for result stores and their work folders."""
    matches = (folder / match for match in glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True))
    stores = (path for path in matches if path.is_dir() and path.suffix != ".work")
    return sorted(
        (one for one in stores if (root_attributes(one) or {}).get("ncdcluster_store") != "results"), key=natural_order
    )


def find_stores(study: SharedSettings) -> dict[str, Path]:
    """Each store by its subject, which is its name without the extension."""
    stores: dict[str, Path] = {}
    results = results_path(study)
    for entry in study.data if isinstance(study.data, list) else [study.data]:
        paths = [entry]
        if glob.has_magic(str(entry)) and not study._locate(entry).exists():
            paths = matching_stores(str(entry), study._folder)
            if not paths:
                raise UserError(
                    f"data: no segment store matches {entry}. Make them with `ncdcluster ingest --by-subject`."
                )
        for path in paths:
            data = study._locate(path)
            if results.is_relative_to(data) or data.is_relative_to(results):
                raise UserError(f"results ({results}) and data ({data}) overlap; give results a folder of its own")
            if path.stem in stores or data in stores.values():
                raise UserError(f"data: {path} repeats an earlier store, or its name. Each subject needs its own.")
            stores[path.stem] = data
    return stores


Failures = dict[tuple[str, str | None], str]
"""Why a study was left out, by subject and session. The session None stands for all of the subject's."""


def add_cohort_stages(design: Design) -> None:
    failures: dict[str, Failures] = {name: {} for name in STUDY_KINDS}
    _find_sessions(design)
    for subject, own in design.subjects.items():
        for name, kind in reversed(STUDY_KINDS.items()):
            try:
                if section := own.sections[name]:
                    kind.request(own, section)
            except UserError as error:
                failures[name][subject, None] = str(error)
    for name in STUDY_KINDS:
        _add_kind(design, name, failures[name])
    for name, kind in STUDY_KINDS.items():
        if kind.cohort and name in design.tables:
            kind.cohort.add_stages(design)
    design.notes += by_subjects({subject: own.notes for subject, own in design.subjects.items()})


def _find_sessions(design: Design) -> None:
    found: dict[str, list[str]] = {subject: [] for subject in design.subjects}
    for name in design.study.sessions:
        errors = []
        for subject, own in design.subjects.items():
            try:
                found[subject].append(own.data.find_session(name, "sessions"))
            except UserError as error:
                errors.append(error)
                own.caution(f"There is no session {name}.")
        if len(errors) == len(design.subjects):
            raise errors[0]
    for subject, own in design.subjects.items():
        own.sessions = {name: list(dict.fromkeys(found[subject])) for name in STUDY_KINDS}


def _add_kind(design: Design, name: str, failures: Failures) -> None:
    stages: dict[int, dict[str, None]] = defaultdict(dict)
    for subject, own in design.subjects.items():
        if own.sections[name] and (subject, None) not in failures:
            earlier = len(own.stages)
            failures |= {(subject, session): why for session, why in _add_own_stages(own, name).items()}
            for number, stage in enumerate(own.stages[earlier:]):
                stages[number] |= dict.fromkeys(table.name for table in stage)
    if failures and not stages:
        (subject, _), why = next(iter(failures.items()))
        raise UserError(f"no subject can run [{name}]. For {subject}: {why}")
    for (subject, session), why in failures.items():
        design.subjects[subject].caution(
            f"[{name}] is left out{f' in {session_words(session)}' if session else ''}. {why}"
        )
    lacks = partial(_why_left_out, failures)
    design.stages += [[SubjectsTable(table, design.subjects, lacks) for table in stage] for stage in stages.values()]


def _why_left_out(failures: Failures, subject: str, session: str | None) -> str:
    return failures.get((subject, session)) or failures.get((subject, None), "")


def _add_own_stages(own: Design, name: str) -> dict[str | None, str]:
    """Add a subject's stages for the sessions that allow them, and say why the others do not."""
    sessions = own.sessions[name]
    if not sessions:
        return {None: "this subject has none of the study's sessions"}
    failures: dict[str | None, str] = {}
    if len(sessions) > 1:
        for session in sessions:
            trial = copy(own)
            trial.sessions, trial.stages = own.sessions | {name: [session]}, list(own.stages)
            trial.notes, trial.cautions = [], []
            if why := _attempt(trial, name):
                failures[session] = why
    own.sessions[name] = [session for session in sessions if session not in failures]
    if not own.sessions[name]:
        return failures | {None: failures[sessions[0]]}
    return failures | ({None: why} if (why := _attempt(own, name)) else {})


def _attempt(design: Design, name: str) -> str:
    try:
        STUDY_KINDS[name].add_stages(design, design.sections[name])
    except UserError as error:
        return str(error)
    return ""
