"""Code lengths: how a compressor is asked for many at once, and the two formulas that make an NCD of them.

A compressor takes the objects and a (k, 2) array of recipes, where ``(i, j)`` is object i followed by object j and
``(i, ALONE)`` is object i by itself. A length never depends on the other recipes.

- ``max``: max(C(xy) − C(x), C(yx) − C(y)) / max(C(x), C(y)), as in Sarasa et al. (2019). It is symmetric.
- ``complearn``: (C(yx) − min(C(x), C(y))) / max(C(x), C(y)) in row x and column y, as CompLearn prints it.
"""

from typing import Any

ALONE = -1


FORMULAS = ("max", "complearn")


def distance(formula: str, x: Any, y: Any, xy: Any, yx: Any) -> Any:
    """The entry in row x and column y, from arrays of code lengths that broadcast together."""
    import numpy as np

    added = np.maximum(xy - x, yx - y) if formula == "max" else yx - np.minimum(x, y)
    return added / np.maximum(x, y)
