"""From a user's arguments to the part of a result store that they mean."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.execution.provenance import STORE_KIND
from ncdcluster.execution.result_store import open_results
from ncdcluster.studies import findings
from ncdcluster.studies.scores import SCORES

Result = xr.DataTree | str | os.PathLike[str]
CLASS_NAMES = ("non-target", "target")


def open_result(result: Result) -> xr.DataTree:
    if isinstance(result, str | os.PathLike):
        return open_results(result)
    if not isinstance(result, xr.DataTree) or result.attrs.get("ncdcluster_store") != STORE_KIND:
        raise UserError("give the whole result: what ncdcluster.run returns, or the path of a result store.")
    return result


def open_group(result: Result, name: str) -> xr.Dataset:
    tree = open_result(result)
    if name not in tree.children:
        raise UserError(f"these results have no group {name!r}; they have: {', '.join(tree.children)}.")
    return tree[name].to_dataset()


def class_names(result: xr.DataTree) -> tuple[str, str]:
    """Indexed by ``target``."""
    nontarget, target = result.attrs.get("class_names", CLASS_NAMES)
    return nontarget, target


def method_settings(result: xr.DataTree, method: str) -> dict[str, Any]:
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
            raise unknown_choice(dim, value, map(str, stored))
        found.append(spellings[value if value in spellings else value.lower()])
    return found


def checked_score(score: str) -> str:
    if score not in SCORES:
        raise unknown_choice("score", score, SCORES)
    return score


@dataclass(frozen=True)
class Family:
    """One method and session of a study: its draws, and those with permuted labels if there are any."""

    result: xr.DataTree
    group: str
    method: str
    session: str
    draws: xr.Dataset
    null: xr.Dataset | None

    @property
    def title(self) -> str:
        return f"{self.method}, {session_words(self.session)}"


def session_words(session: str) -> str:
    return "all sessions" if session == "all" else f"session {session}"


def all_families(result: xr.DataTree, group: str) -> list[Family]:
    """Those that have a result, in the store's order."""
    null = result[f"{group}_null"].to_dataset() if f"{group}_null" in result.children else None
    found = []
    for method, session, draws in findings.families(open_group(result, group)):
        place = {"method": method, "session": session}
        found.append(Family(result, group, method, session, draws, _part(null, place)))
    return found


def _part(null: xr.Dataset | None, place: dict[str, Any]) -> xr.Dataset | None:
    # A later run without permutations can add methods and sessions that the null group lacks.
    if null is None or any(value not in null.indexes[dim] for dim, value in place.items()):
        return None
    return null.sel(place)


def choose_families(result: Result, group: str, methods: Any = None, sessions: Any = None) -> list[Family]:
    """The families with a result among those asked for, in the order asked; at least one."""
    tree = open_result(result)
    stored = open_group(tree, group)
    done = {(family.method, family.session): family for family in all_families(tree, group)}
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


def null_draws(family: Family, score: str, place: dict[str, Any] | None = None) -> np.ndarray:
    """The finished draws of ``score`` under permuted labels, in one cell or all; flat, and empty if none."""
    null = _part(family.null, place or {})
    values = np.empty(0) if null is None else null[score].values.ravel()
    return values[np.isfinite(values)]


def quantiles(values: np.ndarray, levels: Any) -> np.ndarray:
    """Over the last axis, of the finished draws; NaN where there is none.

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


def ranked_electrodes(family: Family) -> list[str]:
    """Those that have a result, best first."""
    stored = family.draws["rank"].to_series()
    ranks = stored if stored.notna().all() and stored.is_unique else findings.ranking(family.draws)["rank"]
    return ranks.sort_values().index.tolist()


def is_significant(part: xr.Dataset) -> xr.DataArray | None:
    """Over the cells; None when no cell has been tested."""
    if "p_corrected" not in part or (p_values := part["p_corrected"].compute()).isnull().all():
        return None
    return p_values <= findings.ALPHA


def members(family: Family, subset: int) -> list[str]:
    return [name for name in family.draws["members"].sel(subset=subset).values.tolist() if name]


def diagonal_sizes(grid: xr.Dataset) -> list[int]:
    return sorted(set(grid["m"].values.tolist()) & set(grid["c"].values.tolist()))
