"""From a user's arguments to the draws that they mean, and what such draws score by chance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.results.reading import Result, coordinates, open_group, open_result
from ncdcluster.studies.draws import findings
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.significance import ALPHA
from ncdcluster.wording import number, session_words


def checked_score(draws: xr.Dataset, score: str) -> str:
    """Return the score's name, or raise if it cannot be plotted or these draws lack it."""
    if score not in (plottable := [name for name, one in SCORES.items() if one.label]):
        raise unknown_choice("score", score, plottable)
    if score not in draws:
        raise UserError(f"these results were made before the score {score} existed. Run the study again to add it.")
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
    def sizes(self) -> str:
        """The electrode study's M and C, in words."""
        return f"M = {self.draws.attrs['m']}, C = {self.draws.attrs['c']}"

    @property
    def title(self) -> str:
        return f"{findings.method_words(self.draws, self.method)}, {session_words(self.session)}"


def all_families(result: xr.DataTree, group: str) -> list[Family]:
    """The families that have a result, in the store's order."""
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
    values = np.empty(0) if null is None or score not in null else null[score].values.ravel()
    return values[np.isfinite(values)]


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


def is_significant(part: xr.Dataset) -> xr.DataArray | None:
    """Whether each cell is significant; None when no cell has been tested."""
    if "p_corrected" not in part or (p_values := part["p_corrected"].compute()).isnull().all():
        return None
    return p_values <= ALPHA


def members(family: Family, subset: int) -> list[str]:
    return [name for name in family.draws["members"].sel(subset=subset).values.tolist() if name]


def diagonal_sizes(grid: xr.Dataset) -> list[int]:
    return sorted(set(grid["m"].values.tolist()) & set(grid["c"].values.tolist()))


CENTRAL_95 = (0.025, 0.975)


@dataclass(frozen=True)
class ChanceBand:
    """A chance level, and the range that holds the central 95% of single draws."""

    level: float
    low: float
    high: float
    permuted: bool


def source_words(permuted: bool) -> str:
    return "permuted labels" if permuted else "relabelled leaves"


def beside_chance(silhouette: float, chance: findings.Chance) -> str:
    return (
        f"a median silhouette of {number(silhouette, 2)}, where chance is {number(chance.level, 2)} "
        f"({source_words(chance.permuted)})"
    )


def chance_band(family: Family, score: str, place: dict[str, Any] | None = None) -> ChanceBand | None:
    """The chance band of one cell, or of the whole family. Without permutations only the silhouette has one."""
    part = family.draws.sel(place or {})
    draws = null_draws(family, score, place)
    if score != "silhouette":
        return _band(draws, None, permuted=True)
    # The level is the one that the run's summary prints.
    chance = findings.chance(part)
    if chance.permuted and draws.size:
        return _band(draws, chance.level, permuted=True)
    return _band(part["chance"].values, float(part["chance"].mean()), permuted=False)


def _band(draws: np.ndarray, level: float | None, permuted: bool) -> ChanceBand | None:
    draws = draws[np.isfinite(draws)]
    if not draws.size:
        return None
    low, high = np.quantile(draws, CENTRAL_95).tolist()
    return ChanceBand(float(np.median(draws)) if level is None else level, low, high, permuted)
