"""A commented study file that fits a segment store, or a cohort's."""

import glob
from pathlib import Path

from ncdcluster.config.shared import toml_value
from ncdcluster.eeg.store import root_attributes
from ncdcluster.errors import UserError
from ncdcluster.methods.catalogue import BUILT_IN_METHODS, DEFAULT_METHOD
from ncdcluster.methods.whitened import FEWEST_TRIALS
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.design import matching_stores
from ncdcluster.studies.electrodes.study import typical_store
from ncdcluster.studies.montage.study import montage_obstacle
from ncdcluster.studies.study_file import STUDY_KINDS


def study_template(path: Path, written_path: str) -> str:
    """A study of the store at ``path``, or of all the stores in that folder. The file calls it ``written_path``."""
    is_folder_of_stores = path.is_dir() and not root_attributes(path)
    cohort = [DataIndex(store) for store in matching_stores("*.zarr", path)] if is_folder_of_stores else []
    data = typical_store(cohort) if cohort else DataIndex(path)
    data_path = f"{glob.escape(written_path)}/*.zarr" if cohort else written_path
    targets, nontargets = data.class_counts(ALL_SESSIONS)
    if min(targets, nontargets) < 2:
        raise UserError(f"{data_path}: a tree needs at least 2 segments of each class; ingest more recordings.")
    method = DEFAULT_METHOD if montage_obstacle(data) or targets + nontargets < FEWEST_TRIALS else "whitened"
    sections = "\n".join(kind.template(data, cohort) for kind in STUDY_KINDS.values())
    counts = f"{len(data.electrodes)} electrodes, {targets:,} targets and {nontargets:,} non-targets"
    if cohort:
        counts = (
            f"{len(cohort)} subjects. This file suits {toml_value(data.path.stem)}, one of the smaller:\n# {counts}"
        )
    return f"""\
# {counts}. Paths are relative to this file.
data = {toml_value(data_path)}
results = "results.zarr"
seed = 0
objects = {data.usual_objects}  # in each tree, half from each class
sessions = ["all"]  # any of {toml_value([ALL_SESSIONS, *data.sessions])}
methods = ["{method}"]  # any of {", ".join(BUILT_IN_METHODS)}, or your own

{sections}
[cluster]
kind = "local"  # or "slurm", or "scheduler" with an address
# workers = 2  # default: one a core
"""
