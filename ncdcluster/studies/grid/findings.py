"""What the grid says: the fewest segments that part the classes, and the recording time that they take."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.studies.draws.findings import Chance, chance
from ncdcluster.studies.draws.ranking import SATURATED_SHARE
from ncdcluster.studies.labelling import ALPHA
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
