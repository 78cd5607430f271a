"""Every score of one cell beside its null."""

from typing import Any

import numpy as np

from ncdcluster.report.chance import chance_band
from ncdcluster.report.content import Listing
from ncdcluster.report.selection import Family, quantiles
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.wording import MISSING, number


def score_listing(family: Family, place: dict[str, Any], where: str) -> Listing:
    """The listing of one cell. ``place`` has the cell's coordinates, and ``where`` the same in words."""
    cell = family.draws.sel(place)
    rows, sources = [], set()
    for score in (name for name, one in SCORES.items() if one.label and name in cell):
        label, decimals = SCORES[score].label, SCORES[score].decimals
        low, median, high = (number(one, decimals) for one in quantiles(cell[score].values, (0.25, 0.5, 0.75)))
        chance = [MISSING, MISSING]
        if band := chance_band(family, score, place):
            chance = [number(band.level, decimals), f"{number(band.low, decimals)} to {number(band.high, decimals)}"]
            sources.add(band.permuted)
        rows.append([label, median, f"{low} to {high}", *chance])
    note = "Without a permutation test only the first score has a chance level, from relabelled leaves."
    if True in sources:
        note = "Chance is the same cell with the trials' labels permuted."
    draws = int(np.isfinite(cell["silhouette"].values).sum())
    header = ["Score", "Median", "Quartiles", "Chance", "95% of chance draws"]
    return Listing(f"All scores at {where}, over {draws:,} draws; {family.title}.", header, rows, note)
