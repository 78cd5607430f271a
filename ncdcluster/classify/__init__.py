"""scikit-learn estimators for single trials, over arrays of (trials, electrodes, time)."""

from importlib import import_module
from typing import Any

from ncdcluster.errors import import_extra

_HOME_MODULES = {
    "BandClassifier": "band",
    "CodeLengthClassifier": "codelength",
    "ElectrodeSelector": "selector",
    "LDAClassifier": "lda",
    "SOMClassifier": "som",
}

__all__ = list(_HOME_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _HOME_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_extra("sklearn", "classify", "Classifying single trials")
    return getattr(import_module(f"{__name__}.{_HOME_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
