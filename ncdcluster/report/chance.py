"""What single draws score when there is nothing to find."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ncdcluster.report.selection import Family, null_draws
from ncdcluster.studies.draws import findings
from ncdcluster.wording import number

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
