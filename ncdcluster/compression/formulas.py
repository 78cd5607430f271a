"""The two formulas for the normalised compression distance, from code lengths C.

- ``max``: max(C(xy) − C(x), C(yx) − C(y)) / max(C(x), C(y)), as in Sarasa et al. (2019). It is symmetric.
- ``complearn``: (C(yx) − min(C(x), C(y))) / max(C(x), C(y)) in row x and column y, as CompLearn prints it.
"""

from typing import Any

FORMULAS = ("max", "complearn")


def distance(formula: str, x: Any, y: Any, xy: Any, yx: Any) -> Any:
    """The entry in row x and column y, from arrays of code lengths that broadcast together."""
    import numpy as np

    added = np.maximum(xy - x, yx - y) if formula == "max" else yx - np.minimum(x, y)
    return added / np.maximum(x, y)
