"""From a study and its data to the tables that a run fills."""

import json
from collections.abc import Mapping
from typing import Any

from ncdcluster.config.shared import results_path
from ncdcluster.eeg.store import root_attributes
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike
from ncdcluster.studies.cohort import add_cohort_stages
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import Design
from ncdcluster.studies.labelling import FIRST_SCHEME, SCHEME_KEY
from ncdcluster.studies.stores import find_stores, is_cohort
from ncdcluster.studies.study_file import STUDY_KINDS, Study


def design_study(study: Study | PathLike, overwrite: bool = False) -> Design:
    """Open the data of a study or a study file, and check all that can be checked before a run.

    Unless ``overwrite`` is true, what was chosen for the study's result store is chosen again.
    """
    study = study if isinstance(study, Study) else Study.load(study)
    results = results_path(study)
    stored = {} if overwrite else root_attributes(results) or {}
    try:
        indices = {subject: DataIndex(path) for subject, path in find_stores(study).items()}
        design = _empty_design(study, next(iter(indices.values())), stored)
        if is_cohort(study):
            cohort, records = list(indices.values()), json.loads(stored.get("subjects", "{}"))
            for subject, data in indices.items():
                design.subjects[subject] = own = _empty_design(study, data, records.get(subject, stored))
                own.cohort = cohort
            add_cohort_stages(design)
        else:
            if stored and any(results.glob("*_null")):
                design.earlier_settings.setdefault(SCHEME_KEY, FIRST_SCHEME)
            _add_stages(design)
    except UserError as error:
        if study._file is None:
            raise
        raise UserError(f"{study._file}: {error}") from None
    return design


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
