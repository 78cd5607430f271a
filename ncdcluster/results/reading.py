"""Opening a result store, and finding the groups, coordinates and subjects that a user names."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr

from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.io.paths import PathLike
from ncdcluster.objects.trials import ALL_SESSIONS, CLASS_NAMES
from ncdcluster.results.checked import open_checked
from ncdcluster.results.layout import COHORT
from ncdcluster.results.provenance import STORE_KIND, stored_attributes
from ncdcluster.studies.finding import Finding, Groups
from ncdcluster.studies.kind import CohortStep, StudyKind
from ncdcluster.studies.study_file import STUDY_KINDS
from ncdcluster.wording import MISSING, aligned, by_subjects, counted

Result = xr.DataTree | PathLike
SUPERSEDED = re.compile(r".*_superseded_\d+")


def open_result(result: Result) -> xr.DataTree:
    """A result store, finished or not, opened lazily, or a tree that is one. To read a damaged chunk is an error."""
    if isinstance(result, str | os.PathLike):
        path = Path(result).resolve()
        stored_attributes(path)
        result = open_checked(path)
        result.encoding["source"] = str(path)
    if not isinstance(result, xr.DataTree) or result.attrs.get("ncdcluster_store") != STORE_KIND:
        raise UserError("give the whole result: what ncdcluster.run returns, or the path of a result store.")
    return result


def cached(result: xr.DataTree) -> xr.DataTree:
    """A copy that works out its findings and its subjects' results only once, for one report.

    The user's own result keeps nothing, since they may change it.
    """
    copy = result.copy()
    copy.encoding = result.encoding | {"cache": {}}
    return copy


def _once(result: xr.DataTree, key: str, make: Callable[[], Iterable[Any]]) -> Iterable[Any]:
    if (known := result.encoding.get("cache")) is None:
        return make()
    if key not in known:
        known[key] = list(make())
    return known[key]


def studies_in(result: xr.DataTree) -> dict[str, StudyKind]:
    """Each kind of study that the store holds, by its name."""
    return {name: kind for name, kind in STUDY_KINDS.items() if name in result.children}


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


def class_names(result: xr.DataTree | xr.Dataset) -> list[str]:
    """The classes' names, indexed by their label: of two, the second is the target."""
    return list(result.attrs.get("class_names", CLASS_NAMES))


def class_counts(record: Mapping[Any, Any]) -> dict[str, dict[str, int]]:
    """Each session's trials of each class, the last class first, from a result's or a subject's attributes."""
    names = list(record.get("class_names", CLASS_NAMES))[::-1]
    return {
        session: dict(zip(names, counts, strict=True)) for session, counts in json.loads(record["class_counts"]).items()
    }


def method_settings(result: xr.DataTree | xr.Dataset, method: str) -> dict[str, Any]:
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


def select_subject(results: Result, subject: str) -> xr.DataTree:
    """Take one subject out of a cohort's results, for the figures, the report and ``rebuild_draw``.

    Parameters
    ----------
    results
        What ``run`` returns, or a result store's path.
    subject
        Its name, which is that of its segment store without the extension.

    Returns
    -------
    xarray.DataTree
        The results as the subject's own study would hold them, with no ``subject`` dimension.

    Examples
    --------
    >>> from ncdcluster import Study, run
    >>> keys = {"electrodes": {"repeats": 1}, "cluster": {"workers": 1}}
    >>> cohort = run(Study(data=["eeg.zarr"], results="cohort-results.zarr", **keys))
    >>> select_subject(cohort, "eeg")["electrodes"].silhouette.dims
    ('method', 'session', 'electrode', 'repeat')
    """
    result = open_result(results)
    if not is_cohort(result):
        raise UserError("these results are of one store, and have no subjects. Leave the subject out.")
    records = json.loads(result.attrs["subjects"])
    matches = [name for name in records if name == subject] or [
        name for name in records if name.lower() == str(subject).lower()
    ]
    if not matches:
        raise unknown_choice("subject", str(subject), records)
    return _own_result(result, matches[0], records[matches[0]])


def each_subject(result: xr.DataTree) -> Iterator[tuple[str, xr.DataTree]]:
    """Every subject of a cohort's results, with its own."""
    records = json.loads(result.attrs["subjects"]).items()
    return iter(_once(result, "subjects", lambda: ((name, _own_result(result, name, one)) for name, one in records)))


def _own_result(result: xr.DataTree, subject: str, record: dict[str, Any]) -> xr.DataTree:
    groups = {}
    for name, own in record.pop("groups").items():
        group = result[name].to_dataset().sel(subject=subject, drop=True).sel(own["coords"])
        added = {key: value for key, value in group.attrs.items() if key == "added"}
        groups[name] = group.drop_attrs(deep=False).assign_attrs(own["attrs"] | added)
    root = {key: value for key, value in result.attrs.items() if key != "subjects"} | record
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), **groups})
    tree.encoding = result.encoding | ({"cache": {}} if "cache" in result.encoding else {})
    return tree


MOST_NOTES = 12


def cautions(result: xr.DataTree) -> list[str]:
    """What a reader has to know before trusting the numbers."""
    found = ["The data is simulated."] if result.attrs.get("simulated") else []
    found += json.loads(result.attrs["cautions"])
    if is_cohort(result):
        own = {name: [one for one in cautions(part) if one not in found] for name, part in each_subject(result)}
        return found + by_subjects(own)
    return found + [
        text for name, kind in studies_in(result).items() for text in kind.cautions(open_group(result, name))
    ]


def answering_steps(result: xr.DataTree) -> Mapping[str, StudyKind | CohortStep]:
    """The studies that the store holds, by name; of a cohort, their steps across its subjects."""
    if not is_cohort(result):
        return studies_in(result)
    held = all_groups(result)
    return {name: kind.cohort for name, kind in STUDY_KINDS.items() if kind.cohort and f"{COHORT}/{name}" in held}


def groups_of(result: xr.DataTree) -> Groups:
    return {name: open_group(result, name, all_subjects=True) for name in all_groups(result)}


def findings_in(result: xr.DataTree, study: str | None = None) -> list[Finding]:
    """The answers of every study, or of one; of a cohort, those across its subjects."""
    steps, groups = answering_steps(result), cache(partial(groups_of, result))

    def findings_of(name: str) -> Iterable[Finding]:
        return _once(result, f"findings of {name}", lambda: steps[name].findings(groups()))

    return [finding for name in steps if study in (name, None) for finding in findings_of(name)]


def subject_rows(result: xr.DataTree) -> list[list[str]]:
    """A table of a cohort's subjects, with a header. It is for each study's first method and session."""
    rows = []
    for subject, own in each_subject(result):
        counts = reversed(class_counts(own.attrs)[ALL_SESSIONS].values())
        row = {"Subject": subject} | {
            f"n {name}": f"{n:,}" for name, n in zip(class_names(result), counts, strict=True)
        }
        for finding in sorted(findings_in(own), key=lambda one: not one.leads):
            row |= {key: text for key, text in finding.headline().items() if key not in row}
        rows.append(row)
    header = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    return [header, *([row.get(key, MISSING) for key in header] for row in rows)]


def summary_lines(result: xr.DataTree) -> Iterator[str]:
    """The closing summary of a run."""
    for finding in findings_in(result):
        yield from (*str(finding).splitlines(), "")
    if is_cohort(result):
        yield from ("Each subject by itself:", *aligned(subject_rows(result)), "")
    notes = cautions(result)
    yield from (f"Note: {caution}" for caution in notes[:MOST_NOTES])
    if notes[MOST_NOTES:]:
        yield f"The report has {counted(len(notes) - MOST_NOTES, 'more note')}."
