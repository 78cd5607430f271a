"""A commented study file that fits a segment store, or a cohort's."""

import glob
import json
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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
from ncdcluster.studies.selection import Selection
from ncdcluster.studies.study_file import STUDY_KINDS
from ncdcluster.wording import counted, listed


def rhythm_methods(attributes: Mapping[Any, Any]) -> list[str]:
    """For the trees of a store that was cut for rhythms. A spectrum resolves a flicker's narrow peak better."""
    is_flicker = json.loads(attributes["preprocessing"])["preset"] == "ssvep"
    return ["log_spectra", "predictive"] if is_flicker else ["predictive"]


def study_template(path: Path, written_path: str) -> str:
    """A study of the store at ``path``, or of all the stores in that folder. The file calls it ``written_path``."""
    is_folder_of_stores = path.is_dir() and not root_attributes(path)
    cohort = [DataIndex(store) for store in matching_stores("*.zarr", path)] if is_folder_of_stores else []
    data = typical_store(cohort) if cohort else DataIndex(path)
    data_path = f"{glob.escape(written_path)}/*.zarr" if cohort else written_path
    names, counts = data.class_names, data.trials.counts
    if counts.min() < 2:
        raise UserError(f"{data_path}: a study needs at least 2 segments of each class; ingest more recordings.")
    each = listed(f"{count:,} of {toml_value(name)}" for name, count in zip(names, counts, strict=True))
    held = f"{counted(len(data.electrodes), 'electrode')}, and segments: {each}"
    if cohort:
        held = f"{len(cohort)} subjects. This file suits {toml_value(data.path.stem)}, one of the smaller:\n# {held}"
    # Studies of two classes are written for the first two, and wait for the user to choose.
    first_two = Selection(tuple(names[:2]))
    pair = data if len(names) == 2 else DataIndex(data.path, first_two)
    pairs = cohort if len(names) == 2 else [DataIndex(one.path, first_two) for one in cohort]
    sections, waiting = list[str](), list[str]()
    for kind in STUDY_KINDS.values():
        if kind.two_classes and len(names) > 2:
            waiting.append(textwrap.indent(kind.template(pair, pairs), "# ", lambda line: line[0] not in "#\n"))
        else:
            sections.append(kind.template(data, cohort))
    if waiting:
        sections += ["# The sections below compare two classes. To use them, set classes above.\n", *waiting]
    return f"""\
# {held}. Paths are relative to this file.
data = {toml_value(data_path)}
results = "results.zarr"
# classes = {toml_value(names[:2])}  # default: all. Of two, the second is the target
# tmin = {data.trials.time[0]:.3f}  # with tmax, a part of the segments, in seconds
# tmax = {data.trials.time[-1]:.3f}
seed = 0
sessions = ["all"]  # any of {toml_value([ALL_SESSIONS, *data.sessions])}
objects = {pair.usual_objects}  # in each tree, half from each class
methods = {toml_value(_methods_for(pair))}  # for the trees: any of {", ".join(BUILT_IN_METHODS)}, or your own

{chr(10).join(sections)}
[cluster]
kind = "local"  # or "slurm", or "scheduler" with an address
# workers = 2  # default: one a core
"""


def _methods_for(data: DataIndex) -> list[str]:
    if data.rhythm_trials:
        return rhythm_methods(data.attrs)
    return [DEFAULT_METHOD if montage_obstacle(data) or data.trials.label.size < FEWEST_TRIALS else "whitened"]
