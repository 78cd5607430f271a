"""Every score of one cell beside its null."""

from typing import Any

import numpy as np

from ncdcluster.report.chance import chance_band
from ncdcluster.report.content import Listing
from ncdcluster.report.selection import Family, quantiles
from ncdcluster.report.style import SCORE_LABELS
from ncdcluster.report.wording import MISSING, number

DECIMALS = {"silhouette_ncd": 4, "ncd_within": 4, "ncd_between": 4}


def score_listing(family: Family, place: dict[str, Any], where: str) -> Listing:
    """``place`` has the cell's coordinates, and ``where`` the same in words."""
    cell = family.draws.sel(place)
    rows, sources = [], set()
    for score, label in SCORE_LABELS.items():
        decimals = DECIMALS.get(score, 3)
        low, median, high = (number(one, decimals) for one in quantiles(cell[score].values, (0.25, 0.5, 0.75)))
        chance = [MISSING, MISSING]
        if band := chance_band(family, score, place):
            chance = [
                number(band.level, decimals),
                f"{number(band.low, decimals)} to {number(band.high, decimals)}",
            ]
            sources.add(band.permuted)
        rows.append([label, median, f"{low} to {high}", *chance])
    note = "Without a permutation test only the first score has a chance level, from relabelled leaves."
    if True in sources:
        note = "Chance is the same cell with the trials' labels permuted."
    draws = int(np.isfinite(cell["silhouette"].values).sum())
    header = ["Score", "Median", "Quartiles", "Chance", "95% of chance draws"]
    return Listing(f"All scores at {where}, over {draws:,} draws; {family.title}.", header, rows, note)
