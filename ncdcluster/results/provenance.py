"""What a result store records of its origin, and whether a study may continue it."""

import hashlib
import json
import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ncdcluster import __version__
from ncdcluster.eeg.store import root_attributes
from ncdcluster.errors import UserError
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import Design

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


def check_continues(design: Design, stored: dict[str, Any]) -> None:
    """Refuse a study whose numbers would not be those already in the store."""
    differences = data_differences(design.data, stored)
    before = json.loads(stored["settings"])
    for key, value in _settings(design).items():
        if before.get(key, value) != value:
            differences.append(f"{key} was {json.dumps(before[key])} and is now {json.dumps(value)}")
    if differences:
        listed = "".join(f"\n  {difference}" for difference in differences)
        raise UserError(
            f"{design.results} holds results that this study would not give:{listed}\n"
            "Undo the change, set results to a new path, or replace the store with `run --overwrite`."
        )


def root_attributes_for(design: Design, stored: dict[str, Any]) -> dict[str, Any]:
    """Nested values are JSON text, which NetCDF can hold too. What earlier runs recorded is kept."""

    def earlier(name: str, default: Any) -> Any:
        return json.loads(stored[name]) if name in stored else default

    def with_earlier(name: str, items: list[Any]) -> str:
        before = earlier(name, [])
        return json.dumps(before + [item for item in items if item not in before])

    data = design.data
    checksums = _checksums(data)
    for name, checksum in earlier("data_checksums", checksums)["electrodes"].items():
        checksums["electrodes"][name] = checksums["electrodes"][name] or checksum
    versions = {"ncdcluster": __version__, "python": platform.python_version()}
    versions |= {package: version(package) for package in RECORDED_PACKAGES}
    return {
        "ncdcluster_store": STORE_KIND,
        "format_version": FORMAT_VERSION,
        "study": design.study._as_toml(),
        "settings": json.dumps(earlier("settings", {}) | _settings(design)),
        "versions": with_earlier("versions", [versions]),
        "cautions": with_earlier("cautions", design.cautions),
        "data": str(data.path),
        "data_relative": os.path.relpath(data.path, design.results.parent),
        "data_checksum": hashlib.sha256(json.dumps(checksums, sort_keys=True).encode()).hexdigest(),
        "data_checksums": json.dumps(checksums),
        "class_counts": json.dumps({name: data.class_counts(name) for name in (ALL_SESSIONS, *data.sessions)}),
        "recording_seconds": json.dumps(
            {name: data.trials.only(name).seconds for name in (ALL_SESSIONS, *data.sessions)}
        ),
        **{name: data.attrs[name] for name in FROM_SEGMENT_STORE if name in data.attrs},
    }
