"""What a result store says, for the closing summary and the report. All of it works on partial results.

``sel`` has a keyword of its own called ``method``, so that dimension is selected with a dict.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.studies.ranking import SATURATED_SHARE, rank_electrodes
from ncdcluster.studies.table import Status

ALPHA = 0.05


def families(group: xr.Dataset) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Each method and session that has a result, with its part of the group."""
    for method, session in product(group["method"].values.tolist(), group["session"].values.tolist()):
        family = group.sel({"method": method, "session": session})
        if (family["status"] == Status.DONE).any():
            yield method, session, family


def ranking(family: xr.Dataset) -> pd.DataFrame:
    """The electrodes that have a result, best first, with their p-values where the labels were permuted."""
    table = rank_electrodes(family).dropna(subset="rank")
    for name in ("p_value", "p_corrected"):
        if name in family and family[name].notnull().any():
            table[name] = family[name].to_series()
    return table


@dataclass(frozen=True)
class Chance:
    """The silhouette without structure: from permuted trial labels, or else from relabelled leaves."""

    level: float
    permuted: bool


def chance(part: xr.Dataset) -> Chance:
    """For one family of the electrode study, or one cell of the grid."""
    if "null" in part and part["null"].notnull().any():
        return Chance(float(part["null"].mean()), permuted=True)
    return Chance(float(part["chance"].mean()), permuted=False)


@dataclass(frozen=True)
class BestCell:
    subset: int
    m: int
    c: int
    members: list[str]
    silhouette: float
    chance: Chance
    p_corrected: float | None


def grid_medians(family: xr.Dataset) -> xr.DataArray:
    """Median silhouettes over (subset, m, c), read one subset at a time."""
    subsets = (family["silhouette"].isel(subset=[at]).load() for at in range(family.sizes["subset"]))
    return xr.concat([subset.median("repeat") for subset in subsets], "subset")


def best_cell(family: xr.Dataset) -> BestCell:
    medians = grid_medians(family)
    place = dict(zip(medians.dims, np.unravel_index(np.nanargmax(medians.values), medians.shape), strict=True))
    cell = family.isel(place)
    p_corrected = float(cell["p_corrected"]) if "p_corrected" in cell else np.nan
    return BestCell(
        subset=int(cell["subset"]),
        m=int(cell["m"]),
        c=int(cell["c"]),
        members=[name for name in cell["members"].values.tolist() if name],
        silhouette=float(medians.isel(place)),
        chance=chance(cell),
        p_corrected=None if np.isnan(p_corrected) else p_corrected,
    )


def grid_saturation(family: xr.Dataset) -> str:
    """Sentences for a grid with several perfect cells, among which the highest score is an accident; else empty."""
    subsets = (family["separated"][at].compute() for at in range(family.sizes["subset"]))
    shares = pd.concat({int(one["subset"]): one.mean("repeat").to_series() for one in subsets})
    saturated = shares.index[shares > SATURATED_SHARE]
    if len(saturated) < 2:
        return ""
    subset, m, c = min(saturated, key=lambda cell: cell[1] * cell[2])
    return (
        f"In {len(saturated):,} cells most trees part the classes perfectly, so there is little to choose "
        f"between them. Of these, M = {m} and C = {c} in subset {subset} needs the fewest segments."
    )


def session_agreement(electrodes: xr.Dataset, method: str) -> dict[tuple[str, str], float]:
    """Spearman's correlation between the rankings of each two sessions, which share no trial."""
    ranks = electrodes["rank"].sel({"method": method}).to_pandas().drop(index="all", errors="ignore")
    correlations = {
        (first, second): ranks.loc[first].corr(ranks.loc[second], min_periods=3)
        for first, second in combinations(ranks.index, 2)
    }
    return {pair: float(value) for pair, value in correlations.items() if np.isfinite(value)}


def cautions(result: xr.DataTree) -> list[str]:
    """What a reader has to know before trusting the numbers."""
    found = list(json.loads(result.attrs["cautions"]))
    if result.attrs.get("simulated"):
        found.insert(0, "The data is simulated.")
    if "electrodes" in result.children:
        found += _saturation(result["electrodes"].to_dataset())
    if "grid" in result.children and any(families(result["grid"].to_dataset())):
        found += _grid_cautions(result["grid"].to_dataset())
    for name, group in result.children.items():
        permutations = group.attrs.get("permutations", 0)
        if permutations and "superseded" not in name and 1 / (permutations + 1) > ALPHA:
            found.append(
                f"{name}: with {permutations} permutations no p-value can reach {ALPHA}; use at least 19, better 199."
            )
    return found


def _saturation(electrodes: xr.Dataset) -> Iterator[str]:
    for method, session, family in families(electrodes):
        if (count := int(family["saturated"].sum())) > 1:
            yield (
                f"The ranking for {method}, session {session}, is saturated: {count} electrodes part the classes "
                "perfectly in most trees. Their silhouettes differ only by the trees' shapes, so they are "
                "ordered by silhouette_ncd. A smaller M and C tells them apart."
            )


def _grid_cautions(grid: xr.Dataset) -> Iterator[str]:
    chosen_on, scored = grid.attrs["rank_session"], grid["session"].values.tolist()
    if grid.attrs["ranked"] and (chosen_on in ("", "all", *scored) or "all" in scored):
        yield (
            "The grid's electrodes were chosen on the same data that scores them, so its scores, and any "
            "p-values, are optimistic. Set rank_session to rank on one session and score another."
        )
    if grid.attrs["combine"] == "pool" and grid.sizes["slot"] > 1 and "null" not in grid:
        yield (
            "Pooled electrodes let objects share trials, which lifts chance above that of relabelled leaves at "
            "large M and C. Set permutations in [grid] to measure it."
        )
