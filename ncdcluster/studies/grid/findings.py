"""What the grid says: the trials per object needed to separate the classes, and the recording time for a tree."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.objects.averaging import segments_per_trial
from ncdcluster.studies.draws.findings import (
    SATURATED_SHARE,
    Chance,
    Family,
    beside_chance,
    can_reach_alpha,
    chosen_on_own_data,
    draw_cautions,
    families,
    leading_family,
)
from ncdcluster.studies.finding import ALPHA, Finding, Groups
from ncdcluster.studies.table import Status
from ncdcluster.wording import counted, duration, listed

EMPTY_CELLS = "Grid cells with too few segments, left NaN: {:,}. `ncdcluster plan` lists them."


@dataclass(frozen=True)
class BestCell:
    """The cell with the smallest objects that ``separates`` the classes, or if none does, with the highest silhouette.

    A cell separates the classes when one edge does so in most of its trees, and a permutation test, if there is one
    that can, finds it significant. A whole tree takes up to ``trials`` of each class, which ``seconds`` of recording
    hold. Only pooled electrodes can fill it from ``fewest_trials`` below that.
    """

    subset: int
    m: int
    c: int
    members: list[str]
    separates: bool
    separated: float
    silhouette: float
    chance: Chance | None
    p_corrected: float | None
    trials: int
    fewest_trials: int
    seconds: float | None

    @property
    def place(self) -> dict[str, int]:
        return {"subset": self.subset, "m": self.m, "c": self.c}


def _cells(family: xr.Dataset) -> pd.DataFrame:
    """A row for each cell that has a result, read one subset at a time."""
    frames = []
    for at in range(family.sizes["subset"]):
        draws = family[["silhouette", "separated"]].isel(subset=[at]).load()
        means = {"silhouette": draws["silhouette"].median("repeat"), "separated": draws["separated"].mean("repeat")}
        frames.append(xr.Dataset(means).to_dataframe(("subset", "m", "c"))[list(means)])
    tested = family["p_corrected"].transpose("subset", "m", "c").to_series() if "p_corrected" in family else np.nan
    return pd.concat(frames).assign(p_corrected=tested).dropna(subset="silhouette").reset_index()


def best_cell(family: Family) -> BestCell:
    cells, attrs = _cells(family.draws), family.draws.attrs
    refuted = can_reach_alpha(attrs.get("permutations", 0)) & (cells["p_corrected"] > ALPHA)
    separating = cells[(cells["separated"] > SATURATED_SHARE) & ~refuted]
    if len(separating):
        order = np.lexsort((-separating["silhouette"], -separating["separated"], separating["m"] * separating["c"]))
        row = separating.iloc[order[0]]
    else:
        row = cells.iloc[cells["silhouette"].argmax()]
    subset, m, c = (int(row[dim]) for dim in ("subset", "m", "c"))
    members, segments = family.members(subset), attrs["objects"] // 2 * m * c
    recorded = min(json.loads(attrs["class_counts"])[family.session])
    seconds = json.loads(attrs.get("recording_seconds", "{}")).get(family.session)
    return BestCell(
        subset,
        m,
        c,
        members,
        separates=bool(len(separating)),
        separated=row["separated"],
        silhouette=row["silhouette"],
        chance=family.chance(place={"subset": subset, "m": m, "c": c}),
        p_corrected=None if np.isnan(row["p_corrected"]) else row["p_corrected"],
        trials=min(segments, recorded),
        fewest_trials=math.ceil(segments / segments_per_trial(len(members), attrs["combine"])),
        seconds=seconds and seconds * min(segments, recorded) / recorded,
    )


@dataclass(frozen=True, eq=False)
class GridFinding(Finding):
    """How much one method needs to separate the classes, in one session."""

    session: str
    family: Family
    best: BestCell
    speaks_for_method: bool
    #: Cells that the recording cannot fill.
    empty_cells: int

    @property
    def leads(self) -> bool:
        return self.speaks_for_method

    @property
    def is_refuted(self) -> bool:
        return not (self.family.test.obstacle or self.family.test.significant)

    @property
    def _size(self) -> str:
        best, pools = self.best, self.family.draws.attrs["combine"] == "pool" and len(self.best.members) > 1
        count = counted(best.m * best.c, "pooled segment" if pools else "trial")
        return f"{count} per object (M = {best.m}, C = {best.c})"

    @property
    def answer(self) -> str:
        if self.is_refuted:
            return f"{self.family.opening}, no cell of the grid is significantly above chance."
        said = f"no cell separates the classes in most trees, and the highest score takes {self._size}"
        if self.best.separates:
            said = f"separating the classes takes {self._size}"
            if self.best.seconds:
                said += f", or about {duration(self.best.seconds)} of recording for a whole tree"
        return f"{self.family.opening}, {said}{', but this is untested' if self.family.test.obstacle else ''}."

    def evidence(self) -> Iterator[str]:
        best, test, attrs = self.best, self.family.test, self.family.draws.attrs
        yield (
            f"Subset {best.subset} ({listed(best.members, 8)}) at M = {best.m} and C = {best.c} has "
            f"{beside_chance(best.silhouette, best.chance)}."
        )
        yield f"{best.separated:.0%} of its trees separate the classes with one edge."
        if self.is_refuted:
            yield f"That is the highest of {counted(test.tested, 'cell')}. The criterion is {test.criterion}."
            yield from self.family.power_advice()
            return
        tree = f"A tree has {attrs['objects'] // 2} objects of each class, and so takes"
        if best.fewest_trials < best.trials:
            yield (
                f"{tree} up to {counted(best.trials, 'trial')} of each. Pooled electrodes could fill it from "
                f"{best.fewest_trials:,}, but segments of one trial share their noise."
            )
        else:
            yield f"{tree} {counted(best.trials, 'trial')} of each."
        if test.obstacle:
            yield f"The best of many cells lies above chance in noise too, and {test.obstacle}."
        else:
            yield f"Of {counted(test.tested, 'cell')}, {test.significant:,} reached {test.criterion}."
        if chosen_on_own_data(self.family.draws, self.session):
            yield "The electrodes were chosen on the same data, which flatters the score."
        if self.empty_cells:
            yield EMPTY_CELLS.format(self.empty_cells)

    def headline(self) -> dict[str, str]:
        return {"Segments per object": str(self.best.m * self.best.c) if self.best.separates else "none"}

    def key_electrodes(self) -> list[str]:
        return self.best.members


def _empty_cells(draws: xr.Dataset) -> int:
    return int((draws["status"].isel(repeat=0) == Status.TOO_FEW_SEGMENTS).sum())


def grid_findings(groups: Groups) -> Iterator[GridFinding]:
    for family in (among := families(groups, "grid")):
        empty = _empty_cells(family.draws)
        yield GridFinding(
            family.session, family, best_cell(family), family is leading_family(among, family.method), empty
        )


def grid_cautions(grid: xr.Dataset) -> Iterator[str]:
    yield from draw_cautions("grid", grid)
    if not families({"grid": grid}, "grid"):
        if empty := _empty_cells(grid):
            yield EMPTY_CELLS.format(empty)
        return
    if any(chosen_on_own_data(grid, session) for session in grid["session"].values.tolist()):
        yield (
            "The grid's electrodes were chosen on the same data that scores them, so its scores, and any "
            "p-values, are optimistic. Set rank_session to choose on one session and score another."
        )
    if grid.attrs["combine"] == "pool" and grid.sizes["slot"] > 1 and "null" not in grid:
        yield (
            "Pooled electrodes let objects share trials, which lifts chance above that of relabelled leaves at "
            "large M and C. Set permutations in [grid] to measure it."
        )
    if grid.attrs["combine"] == "pool" and grid.attrs.get("on_montage") and grid.sizes["slot"] > 1:
        yield (
            "A montage's electrodes cancel each other's noise only side by side, and this grid pools them. "
            'Set combine = "stack", with the method whitened or trained.'
        )
