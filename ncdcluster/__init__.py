"""Find event-related structure in EEG by compression.

The names in ``__all__`` are the stable interface. They load on first use, so that the command line
starts at once.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOME_MODULES = {
    "Study": "studies.study_file",
    "Tree": "clustering.tree",
    "UserError": "errors",
    "ingest": "eeg.ingest",
    "ncd_matrix": "compression.ncd",
    "project": "clustering.projection",
    "quartet_tree": "clustering.quartet",
    "rebuild_draw": "execution.rebuild",
    "run": "execution.run",
    "silhouette": "clustering.silhouette",
    "simulate": "eeg.simulate",
}

__all__ = list(_HOME_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _HOME_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
