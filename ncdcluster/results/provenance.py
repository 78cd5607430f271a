"""What a result store records of its origin, and whether a study may continue it."""

import hashlib
import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ncdcluster import __version__
from ncdcluster.eeg.store import root_attributes
from ncdcluster.errors import UserError
from ncdcluster.io.system import relative_path
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import Design
from ncdcluster.studies.selection import Selection
from ncdcluster.studies.table import joined_coordinate
from ncdcluster.wording import by_subjects

FORMAT_VERSION = 1
STORE_KIND = "results"
RECORDED_PACKAGES = ("numpy", "scipy", "numba", "xarray", "zarr", "dask", "distributed", "mne", "zstandard")
FROM_SEGMENT_STORE = ("sfreq", "class_names", "simulated", "preprocessing", "sources")


def stored_attributes(results: Path) -> dict[str, Any]:
    """The root attributes of a result store that this release can read."""
    if not results.exists():
        raise UserError(f"{results}: there is no such result store. Make one with `ncdcluster run`.")
    attributes = root_attributes(results) or {}
    if attributes.get("ncdcluster_store") != STORE_KIND:
        raise UserError(f"{results} exists but is not a result store, and is left alone. Give another path.")
    if attributes["format_version"] > FORMAT_VERSION:
        raise UserError(
            f"{results} has format version {attributes['format_version']}, and this ncdcluster reads up to "
            f"{FORMAT_VERSION}. Upgrade ncdcluster."
        )
    return attributes


def _settings(design: Design) -> dict[str, Any]:
    return {key: value for table in design.tables.values() for key, value in table.settings.items()}


def _checksums(data: DataIndex) -> dict[str, Any]:
    return {
        "trials": data.trials_checksum,
        "electrodes": {name: data.checksum(name) for name in data.electrodes},
    }


def stored_selection(attributes: Mapping[Any, Any]) -> Selection:
    """The classes and the window of the store with these root attributes."""
    keys = json.loads(attributes.get("selection", "{}"))
    return Selection(tuple(keys.get("classes") or ()) or None, keys.get("tmin"), keys.get("tmax"))


def data_differences(data: DataIndex, attributes: Mapping[Any, Any]) -> list[str]:
    """How the data differs from that which gave the store with these root attributes."""
    stored, now = json.loads(attributes["data_checksums"]), _checksums(data)
    before, after = stored["electrodes"], now["electrodes"]
    if stored["trials"] != now["trials"]:
        return ["the data has changed: its trials, labels, rate or band differ"]
    if odd := sorted(before.keys() ^ after.keys()):
        return [f"the data has changed: electrodes {', '.join(odd)} were added or removed"]
    # None stands for an electrode that could not be read, and so gave no numbers.
    if changed := [name for name in after if before[name] and after[name] and before[name] != after[name]]:
        where = "every electrode" if len(changed) == len(after) else ", ".join(changed)
        return [f"the data has changed: the signal differs at {where}"]
    return []


def _differences(design: Design, stored: Mapping[str, Any]) -> list[str]:
    if bool(design.subjects) != ("subjects" in stored):
        return [f"it holds {'one store' if design.subjects else 'a cohort'}, and data now names something else"]
    before = json.loads(stored["settings"])
    differences = [] if design.subjects else data_differences(design.data, stored)
    if differences and (selected := stored_selection(stored)) != design.data.source.selection:
        differences = [f"it is of {selected}, and the study now has {design.data.source.selection}"]
    for key, value in _settings(design).items():
        if before.get(key, value) != value:
            differences.append(f"{key} was {json.dumps(before[key])} and is now {json.dumps(value)}")
    records = json.loads(stored.get("subjects", "{}"))
    own = {name: _differences(one, records[name]) for name, one in design.subjects.items() if name in records}
    return differences or by_subjects(own)


def check_continues(design: Design, stored: dict[str, Any]) -> None:
    """Refuse a study whose numbers would not be those already in the store."""
    if differences := _differences(design, stored):
        listed = "".join(f"\n  {difference}" for difference in differences)
        raise UserError(
            f"{design.results} holds results that this study would not give:{listed}\n"
            "Undo the change, set results to a new path, or replace the store with `run --overwrite`."
        )


def _extended(stored: Mapping[str, Any], name: str, items: list[Any]) -> str:
    before = json.loads(stored.get(name, "[]"))
    return json.dumps(before + [item for item in items if item not in before])


def _study_attributes(design: Design, stored: Mapping[str, Any]) -> dict[str, Any]:
    settings = json.loads(stored.get("settings", "{}")) | _settings(design)
    return {"settings": json.dumps(settings), "cautions": _extended(stored, "cautions", design.cautions)}


def _data_attributes(design: Design, stored: Mapping[str, Any]) -> dict[str, Any]:
    data, checksums = design.data, _checksums(design.data)
    for name, checksum in json.loads(stored.get("data_checksums", "{}")).get("electrodes", {}).items():
        checksums["electrodes"][name] = checksums["electrodes"][name] or checksum
    sessions = (ALL_SESSIONS, *data.sessions)
    selection = data.source.selection
    return {
        "data": str(data.path),
        "data_relative": str(data.path) if data.source.key else relative_path(data.path, design.results.parent),
        **({"selection": json.dumps(vars(selection))} if selection != Selection() else {}),
        "data_checksum": hashlib.sha256(json.dumps(checksums, sort_keys=True).encode()).hexdigest(),
        "data_checksums": json.dumps(checksums),
        "class_counts": json.dumps({name: data.class_counts(name) for name in sessions}),
        "recording_seconds": json.dumps({name: data.trials.only(name).seconds for name in sessions}),
        **{name: data.attrs[name] for name in FROM_SEGMENT_STORE if name in data.attrs},
    }


def _subject_record(design: Design, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The root attributes that the subject's own study would have, and its ``groups``' attributes and coordinates."""
    groups = dict(stored.get("groups", {}))
    for name, table in design.tables.items():
        before = groups.get(name, {"attrs": {}, "coords": {}})
        coords = {dim: joined_coordinate(values, before["coords"].get(dim, [])) for dim, values in table.coords.items()}
        groups[name] = {"attrs": before["attrs"] | table.attrs, "coords": before["coords"] | coords}
    return _study_attributes(design, stored) | _data_attributes(design, stored) | {"groups": groups}


def _cohort_attributes(design: Design, stored: Mapping[str, Any]) -> dict[str, Any]:
    records = json.loads(stored.get("subjects", "{}"))
    records |= {name: _subject_record(own, records.get(name, {})) for name, own in design.subjects.items()}
    return {
        "subjects": json.dumps(records),
        "class_names": design.data.class_names,
        "simulated": max(record.get("simulated", 0) for record in records.values()),
        # These describe who is in the cohort now.
        "cautions": json.dumps(design.cautions),
    }


@cache
def _versions() -> dict[str, str]:
    versions = {"ncdcluster": __version__, "python": platform.python_version()}
    return versions | {package: version(package) for package in RECORDED_PACKAGES}


def root_attributes_for(design: Design, stored: dict[str, Any]) -> dict[str, Any]:
    """A store's root attributes. Nested values are JSON text, which NetCDF can hold too. Earlier runs' are kept."""
    return {
        "ncdcluster_store": STORE_KIND,
        "format_version": FORMAT_VERSION,
        "study": design.study._as_toml(),
        "versions": _extended(stored, "versions", [_versions()]),
        **_study_attributes(design, stored),
        **(_cohort_attributes if design.subjects else _data_attributes)(design, stored),
    }
