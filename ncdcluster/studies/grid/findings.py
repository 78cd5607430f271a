"""What the grid says: the fewest segments that part the classes, and the recording time that they take."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.studies.draws import findings
from ncdcluster.studies.draws.findings import SATURATED_SHARE, Chance, chance
from ncdcluster.studies.electrodes.findings import chance_words, draw_cautions
from ncdcluster.studies.significance import ALPHA
from ncdcluster.studies.table import Status
from ncdcluster.wording import counted, duration


@dataclass(frozen=True)
class BestCell:
    """The cell with the fewest segments that ``parts`` the classes, or if none does, with the highest silhouette.

    A cell parts the classes when one edge does so in most of its trees, and a permutation test, if there is one
    that can, finds it significant. ``seconds`` is the recording time that holds an object of each class.
    """

    subset: int
    m: int
    c: int
    members: list[str]
    parts: bool
    separated: float
    silhouette: float
    chance: Chance
    p_corrected: float | None
    seconds: float | None


def _cells(family: xr.Dataset) -> pd.DataFrame:
    """A row for each cell that has a result, read one subset at a time."""
    frames = []
    for at in range(family.sizes["subset"]):
        draws = family[["silhouette", "separated"]].isel(subset=[at]).load()
        means = {"silhouette": draws["silhouette"].median("repeat"), "separated": draws["separated"].mean("repeat")}
        frames.append(xr.Dataset(means).to_dataframe(("subset", "m", "c"))[list(means)])
    tested = family["p_corrected"].transpose("subset", "m", "c").to_series() if "p_corrected" in family else np.nan
    return pd.concat(frames).assign(p_corrected=tested).dropna(subset="silhouette").reset_index()


def _seconds_per_segment(family: xr.Dataset) -> float | None:
    """The recording time for each segment of the rarer class."""
    session = family["session"].item()
    seconds = json.loads(family.attrs.get("recording_seconds", "{}")).get(session)
    return seconds and seconds / min(json.loads(family.attrs["class_counts"])[session])


def best_cell(family: xr.Dataset) -> BestCell:
    cells = _cells(family)
    can_test = 1 / (family.attrs.get("permutations", 0) + 1) <= ALPHA
    parting = cells[(cells["separated"] > SATURATED_SHARE) & ~(can_test & (cells["p_corrected"] > ALPHA))]
    if len(parting):
        order = np.lexsort((-parting["silhouette"], -parting["separated"], parting["m"] * parting["c"]))
        row = parting.iloc[order[0]]
    else:
        row = cells.iloc[cells["silhouette"].argmax()]
    subset, m, c = (int(row[dim]) for dim in ("subset", "m", "c"))
    cell, seconds = family.sel(subset=subset, m=m, c=c), _seconds_per_segment(family)
    return BestCell(
        subset,
        m,
        c,
        members=list(filter(None, cell["members"].values.tolist())),
        parts=bool(len(parting)),
        separated=row["separated"],
        silhouette=row["silhouette"],
        chance=chance(cell),
        p_corrected=None if np.isnan(row["p_corrected"]) else row["p_corrected"],
        seconds=seconds and seconds * m * c,
    )


def segments_words(cell: BestCell) -> str:
    """Such as "9 segments of each class (M = 3, C = 3), about 11 s of recording"."""
    time = f", about {duration(cell.seconds)} of recording" if cell.seconds else ""
    return f"{counted(cell.m * cell.c, 'segment')} of each class (M = {cell.m}, C = {cell.c}){time}"


def grid_lines(grid: xr.Dataset) -> Iterator[str]:
    for method, session, family in findings.families(grid):
        best = best_cell(family)
        test = "" if best.p_corrected is None else f", corrected p {best.p_corrected:.3f}"
        yield f"Fewest segments that part the classes: {findings.method_words(grid, method)}, session {session}"
        yield f"  {'' if best.parts else 'None in this grid. The highest silhouette takes '}{segments_words(best)}"
        yield f"  subset {best.subset}, {grid.attrs['combine']}: {', '.join(best.members)}"
        yield (
            f"  {best.separated:.0%} of trees part them; median silhouette {best.silhouette:.3f}; "
            f"{chance_words(best.chance)}{test}"
        )
        yield ""
    if short := int((grid["status"].isel(repeat=0) == Status.TOO_FEW_SEGMENTS).sum()):
        yield f"Grid cells with too few segments, left NaN: {short:,}. `ncdcluster plan` lists them.\n"


def headline(grid: xr.Dataset) -> dict[str, str]:
    for _, _, family in findings.families(grid):
        best = best_cell(family)
        return {"Fewest segments": str(best.m * best.c) if best.parts else "none"}
    return {}


def grid_cautions(grid: xr.Dataset) -> Iterator[str]:
    yield from draw_cautions("grid", grid)
    if not any(findings.families(grid)):
        return
    if any(findings.chosen_on_own_data(grid, session) for session in grid["session"].values.tolist()):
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
