"""The segment stores that a study's ``data`` names."""

import glob
import os
from pathlib import Path

from ncdcluster.config.shared import SharedSettings, results_path
from ncdcluster.eeg.store import root_attributes
from ncdcluster.errors import UserError
from ncdcluster.io.paths import natural_order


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
