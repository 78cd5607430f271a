"""One typical draw of each method, as its tree and its projection."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.draw import projection_by_class, tree_by_class
from ncdcluster.report.selection import Family
from ncdcluster.results.rebuild import rebuild_draw


def typical_draw(family: Family, place: dict[str, Any], where: str, data: Path) -> Section:
    """The draw nearest to the median of the cell at ``place``, which ``where`` names in words."""
    scores = family.draws["silhouette"].sel(place).values
    repeat = int(family.draws["repeat"][np.nanargmin(np.abs(scores - np.nanmedian(scores)))])
    draw = rebuild_draw(family.result, method=family.method, session=family.session, repeat=repeat, data=data, **place)
    tree = f"The unrooted quartet tree of repeat {repeat}; {family.title}. Edge lengths mean nothing."
    projection = f"The same draw's objects in the plane; {family.title}."
    return Section(
        f"A typical draw: {family.title}",
        f"Of the draws at {where}, this one has the silhouette nearest to their median.",
        pictures=[
            Picture(f"tree {family.method}", tree, partial(tree_by_class, draw, family.result)),
            Picture(f"projection {family.method}", projection, partial(projection_by_class, draw, family.result)),
        ],
    )
