"""From a study and its data to the tables that a run fills."""

import json
from pathlib import Path
from typing import Any

from ncdcluster.config.shared import results_path
from ncdcluster.eeg.store import root_attributes
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import Design
from ncdcluster.studies.labelling import FIRST_SCHEME, SCHEME_KEY
from ncdcluster.studies.study_file import STUDY_KINDS, Study


def design_study(study: Study | PathLike, overwrite: bool = False) -> Design:
    """Open the data of a study or a study file, and check all that can be checked before a run."""
    study = study if isinstance(study, Study) else Study.load(study)
    try:
        design = Design(study, DataIndex(study._locate(study.data)), results_path(study))
        design.earlier_settings = {} if overwrite else _earlier_settings(design.results)
        sessions = list(dict.fromkeys(design.data.find_session(name, "sessions") for name in study.sessions))
        design.sections = {name: getattr(study, name) for name in STUDY_KINDS}
        design.sessions = dict.fromkeys(STUDY_KINDS, sessions)
        for name, kind in reversed(STUDY_KINDS.items()):
            if section := design.sections[name]:
                kind.request(design, section)
        for name, kind in STUDY_KINDS.items():
            if section := design.sections[name]:
                kind.add_stages(design, section)
    except UserError as error:
        if study._file is None:
            raise
        raise UserError(f"{study._file}: {error}") from None
    return design


def _earlier_settings(results: Path) -> dict[str, Any]:
    settings = json.loads((root_attributes(results) or {}).get("settings", "{}"))
    return {SCHEME_KEY: FIRST_SCHEME} | settings if any(results.glob("*_null")) else settings
