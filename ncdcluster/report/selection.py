"""From a user's arguments to the draws that they mean."""

from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.results.reading import Result, coordinates, groups_of, open_group, open_result
from ncdcluster.studies.draws.findings import Family, families
from ncdcluster.studies.draws.scores import SCORES


def checked_score(draws: xr.Dataset, score: str) -> str:
    """Return the score's name, or raise if it cannot be plotted or these draws lack it."""
    if score not in (plottable := [name for name, one in SCORES.items() if one.label]):
        raise unknown_choice("score", score, plottable)
    if score not in draws:
        raise UserError(f"these results were made before the score {score} existed. Run the study again to add it.")
    return score


def choose_families(result: Result, group: str, methods: Any = None, sessions: Any = None) -> list[Family]:
    """The families with a result among those asked for, in the order asked; at least one."""
    tree = open_result(result)
    stored = open_group(tree, group)
    done = {(family.method, family.session): family for family in families(groups_of(tree), group)}
    chosen = [
        done[method, session]
        for method in coordinates(stored, "method", methods)
        for session in coordinates(stored, "session", sessions)
        if (method, session) in done
    ]
    if not chosen:
        which = "" if methods is None and sessions is None else " for this method and session"
        raise UserError(f"{group} has no finished draw{which}. Finish the study with `ncdcluster run`.")
    return chosen


def quantiles(values: np.ndarray, levels: Any) -> np.ndarray:
    """Quantiles of the finished draws, over the last axis; NaN where there is none.

    >>> quantiles(np.array([[1, 2, 6], [1, 2, np.nan], [np.nan] * 3]), 0.5).tolist()
    [2.0, 1.5, nan]
    >>> quantiles(np.array([1, 3, np.nan]), (0, 0.5)).tolist()
    [1.0, 2.0]
    """
    found, missing = np.asarray(np.quantile(values, levels, axis=-1)), np.isnan(values)
    # nanquantile loops in Python, so it gets only the cells that are partly finished.
    partly = missing.any(axis=-1) & ~missing.all(axis=-1)
    if partly.any():
        found[..., partly] = np.nanquantile(values[partly], levels, axis=-1)
    return found


def diagonal_sizes(grid: xr.Dataset) -> list[int]:
    return sorted(set(grid["m"].values.tolist()) & set(grid["c"].values.tolist()))
