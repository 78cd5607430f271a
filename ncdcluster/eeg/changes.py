"""Whether a segment store still matches the recordings and the options that it was made from."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.eeg.ingest import INGEST_KEYWORDS, MODES, make_store, read_request
from ncdcluster.eeg.readers.sources import Source, file_checksum
from ncdcluster.eeg.recipe import Request, given_names
from ncdcluster.eeg.store import class_labels, open_segments
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike
from ncdcluster.wording import listed


def what_changed(path: PathLike, sources: Any, **keywords: Any) -> str:
    """How these sources and keywords of ``make_store`` differ from those of the store; empty if they do not.

    Files are known by their checksums. Python objects have none, so they are ingested again, in memory.
    """
    store = open_segments(path)
    request, found = read_request(sources, keywords)
    recipe = json.loads(store.attrs.get("recipe", "{}"))
    if recipe and (options := _other_options(recipe, request)):
        return f"the options differ in {listed(options)}"
    # Earlier releases kept neither the names given, nor the checksums of all companion files.
    is_complete = "named" in recipe
    if all(source.path for source in found):
        change = _changed_files(json.loads(store.attrs["sources"]), found, is_complete)
    else:
        change = _changed_contents(store, make_store(sources, None, **keywords))
    if not change and is_complete and recipe["named"] != given_names(found):
        return "the recordings, their sessions or their runs have other names"
    return change


def require_unchanged(path: PathLike, sources: Any, **keywords: Any) -> None:
    if change := what_changed(path, sources, **keywords):
        raise UserError(
            f"{path}: was made from other files or options: {change}. It is left as it is. Remove it to ingest it "
            "again, or use --overwrite."
        )


def _other_options(recipe: dict[str, Any], request: Request) -> list[str]:
    """An option that the store's release did not have was at its default."""
    default = Request.of(INGEST_KEYWORDS | MODES).as_stored()
    differing = [
        key.removesuffix("_name")
        for part, options in request.as_stored().items()
        for key, value in options.items()
        if json.dumps(value) != json.dumps(recipe[part].get(key, default[part][key]))
    ]
    return list(dict.fromkeys(differing))


def _changed_files(recorded: list[dict[str, str]], sources: list[Source], is_complete: bool) -> str:
    before = Counter((entry["name"], entry["sha256"]) for entry in recorded)
    known = {name for name, _ in before}
    files: list[Path] = []
    for source in sources:
        companions = [file for recording in source.recordings() for file in recording.companions]
        own = [source.path, *(file for file in companions if is_complete or file.name in known)]
        files += list(dict.fromkeys(filter(None, own)))
    checksums = {file: file_checksum(file) for file in set(files)}
    now = Counter((file.name, checksums[file]) for file in files)
    gone, new = ({name for name, _ in odd} for odd in (before - now, now - before))
    changes = {"changed": gone & new, "no longer read": gone - new, "new": new - gone}
    return "; ".join(f"{how}: {listed(sorted(names), 3)}" for how, names in changes.items() if names)


def _changed_contents(store: xr.Dataset, fresh: xr.Dataset) -> str:
    if not np.array_equal(store["electrode"], fresh["electrode"]):
        return "the channels have changed"
    (names, label), (fresh_names, fresh_label) = class_labels(store), class_labels(fresh)
    are_alike = all(store[name].variable.equals(fresh[name].variable) for name in ("time", "onset", "code"))
    if not (are_alike and names == fresh_names and np.array_equal(label, fresh_label)):
        return "the events have changed"
    return "" if store.attrs["sources"] == fresh.attrs["sources"] else "the samples have changed"
