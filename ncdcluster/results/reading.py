"""Opening a result store, and finding the groups and coordinates that a user names."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.io.paths import PathLike
from ncdcluster.objects.trials import CLASS_NAMES
from ncdcluster.results.provenance import STORE_KIND, stored_attributes
from ncdcluster.results.repair import require_whole
from ncdcluster.studies.kind import StudyKind
from ncdcluster.studies.study_file import STUDY_KINDS

Result = xr.DataTree | PathLike
SUPERSEDED = re.compile(r".*_superseded_\d+")


def open_result(result: Result) -> xr.DataTree:
    """A result store, finished or not, opened lazily. One that is open already is only checked."""
    if isinstance(result, str | os.PathLike):
        path = Path(result).resolve()
        stored_attributes(path)
        require_whole(path)
        result = xr.open_datatree(path, engine="zarr", cache=False)
        result.encoding["source"] = str(path)
    if not isinstance(result, xr.DataTree) or result.attrs.get("ncdcluster_store") != STORE_KIND:
        raise UserError("give the whole result: what ncdcluster.run returns, or the path of a result store.")
    return result


def studies_in(result: xr.DataTree) -> Iterator[tuple[StudyKind, xr.Dataset]]:
    """Each kind of study that the store holds, with its main group."""
    return ((kind, open_group(result, name)) for name, kind in STUDY_KINDS.items() if name in result.children)


def is_cohort(result: xr.DataTree) -> bool:
    return "subjects" in result.attrs


def all_groups(result: xr.DataTree) -> list[str]:
    """The name of every group that holds variables, such as ``electrodes`` or ``cohort/montage``."""
    return [node.relative_to(result) for node in result.descendants if node.has_data]


def current_groups(result: xr.DataTree) -> list[str]:
    """The groups of draws that were not superseded, study by study, and each study's main group first."""
    names = [name for name in all_groups(result) if "status" in result[name] and not SUPERSEDED.fullmatch(name)]
    order = {name: at for at, name in enumerate(STUDY_KINDS)}
    return sorted(names, key=lambda name: (order.get(name.split("_")[0], len(order)), name))


def open_group(result: Result, name: str, *, all_subjects: bool = False) -> xr.Dataset:
    """One group, with the store's root attributes beneath its own. A cohort's needs ``all_subjects``."""
    tree = open_result(result)
    if is_cohort(tree) and not all_subjects:
        raise UserError(
            "these results are a cohort's. Name a subject with --subject, or use ncdcluster.select_subject."
        )
    if name not in all_groups(tree):
        raise UserError(f"these results have no group {name!r}; they have: {', '.join(all_groups(tree))}.")
    return tree[name].to_dataset().assign_attrs(tree.attrs | tree[name].attrs)


def class_names(result: xr.DataTree) -> tuple[str, str]:
    """The two classes' names, indexed by ``target``."""
    nontarget, target = result.attrs.get("class_names", CLASS_NAMES)
    return nontarget, target


def method_settings(result: xr.DataTree, method: str) -> dict[str, Any]:
    return json.loads(result.attrs["settings"])[f"methods.{method}"]


def coordinates(group: xr.Dataset, dim: str, asked: Any = None) -> list[Any]:
    """The store's spelling of one value or several; all of the dimension for None."""
    stored = group[dim].values.tolist()
    if asked is None:
        return stored
    spellings = {str(one).lower(): one for one in stored} | {str(one): one for one in stored}
    found = []
    for value in map(str, asked if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]):
        if value not in spellings and value.lower() not in spellings:
            if dim in ("repeat", "permutation"):
                raise UserError(f"there is no {dim} {value}; the store has 0 to {stored[-1]}.")
            raise unknown_choice(dim, value, map(str, stored))
        found.append(spellings[value if value in spellings else value.lower()])
    return found
