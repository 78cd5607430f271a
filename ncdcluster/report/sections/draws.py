"""What the electrode study and the grid share on the page: their methods, a cell's scores and a typical draw."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.io.paths import PathLike
from ncdcluster.methods.catalogue import METHOD_KINDS
from ncdcluster.objects.permutations import SCHEMES
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.draw import projection_by_class, tree_by_class
from ncdcluster.report.selection import quantiles
from ncdcluster.results.reading import method_settings
from ncdcluster.results.rebuild import rebuild_draw
from ncdcluster.studies.draws.findings import RESAMPLES, Family
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.significance import FIRST_SCHEME, SCHEME_KEY
from ncdcluster.wording import MISSING, counted, listed, number, session_words, sizes

SOURCE = (
    "Sarasa, Granados and Rodríguez (2019, Computer Methods and Programs in Biomedicine, "
    "doi:10.1016/j.cmpb.2019.03.009)"
)
PRIMER = (
    "Segments are joined into objects, and the objects are clustered into a tree without their labels. The "
    "silhouette says how well the tree keeps the two classes apart. Each random choice of segments is one draw."
)
COMBINATIONS = {
    "pool": "The segments of a subset's electrodes were pooled",
    "stack": "A subset's electrodes were put side by side, trial by trial",
    "mean": "A subset's electrodes were averaged, trial by trial",
}


def draw_text(result: xr.DataTree) -> list[str]:
    """The paragraphs that the electrode study and the grid share."""
    groups = [group.to_dataset() for group in result.children.values() if "method" in group.coords]
    settings = json.loads(result.attrs["settings"])
    names = dict.fromkeys(name for group in groups for name in group["method"].values.tolist())
    methods = {name: method_settings(result, name) for name in names}
    kinds = {name: METHOD_KINDS[one["distance"]] for name, one in methods.items()}
    distances = [f"For the method {name}, {kind.describe(methods[name])}." for name, kind in kinds.items()]
    distances += dict.fromkeys(kind.definition for kind in kinds.values() if kind.definition)
    averaged = not all(kind.rhythms for kind in kinds.values())
    held = "joined C averages of M segments each" if averaged else "held M × C segments"
    return [
        f"Clustering followed {SOURCE}. An object {held}, all of one class. A "
        f"draw took {settings['objects']} objects, half from each class, at random (seed {settings['seed']}) "
        f"and with no segment used twice. {' '.join(distances)}",
        "Each draw's distance matrix was clustered into an unrooted minimum quartet tree, and projected "
        "into the plane by nearest-neighbour projection and the force scheme. A draw's score was the "
        "classes' silhouette on the tree, with the number of internal nodes between two leaves as their "
        "distance, and each object counted in its own cluster; by chance it lies above zero. Draws share "
        "one recording, so they were not treated as independent samples.",
    ]


def electrode_study_text(group: xr.Dataset) -> str:
    return (
        f"Single electrodes ({group.sizes['electrode']}) were scored at M = {group.attrs['m']} and C = "
        f"{group.attrs['c']}, with {counted(group.sizes['repeat'], 'draw')} each, in {_sessions(group)}. "
        "They were ranked by their median silhouette; those whose trees mostly parted the classes with one "
        "edge came first, in the order of their silhouette on the matrix. Rank ranges come from "
        f"{RESAMPLES} resamples of the draws. {_test_text(group, 'electrodes')}"
    )


def grid_text(group: xr.Dataset) -> str:
    subsets = counted(group.sizes["subset"], "subset")
    chosen_on = session_words(group.attrs["rank_session"]) if group.attrs["rank_session"] else "the same data"
    size = counted(group.sizes["slot"], "electrode")
    if group.attrs["ranked"]:
        chosen = f"{subsets} of {size}, taken in order from the ranking on {chosen_on}"
    elif group.attrs.get("on_montage"):
        chosen = f"the montage of {size} that was chosen on {chosen_on}"
    else:
        chosen = f"{subsets} of electrodes named in the study"
    return (
        f"The grid scored {chosen}, at M = {sizes(group['m'].values.tolist())} and C = "
        f"{sizes(group['c'].values.tolist())}, with {counted(group.sizes['repeat'], 'draw')} a cell, in "
        f"{_sessions(group)}. {COMBINATIONS[group.attrs['combine']]}. {_test_text(group, 'cells')}"
    )


def _sessions(group: xr.Dataset) -> str:
    names = group["session"].values.tolist()
    return listed("all sessions together" if name == "all" else session_words(name) for name in names)


def _test_text(group: xr.Dataset, cells: str) -> str:
    permutations = int(group.attrs.get("permutations", 0))
    if not permutations:
        return "No permutation test was run; chance was estimated by labelling each tree's leaves at random."
    return (
        f"For significance, {SCHEMES[group.attrs.get(SCHEME_KEY, FIRST_SCHEME)].words}, alike for all electrodes "
        f"({counted(permutations, 'permutation')}). On both sides the statistic was the median silhouette "
        f"of the first {counted(int(group.attrs['null_repeats']), 'draw')}. p-values were (1 + b) / "
        f"{permutations + 1}, with b the permutations that scored at least as high, and were corrected over "
        f"the {cells} of each method and session by the maximum statistic."
    )


def score_listing(family: Family, place: dict[str, Any], where: str) -> Listing:
    """The listing of one cell. ``place`` has the cell's coordinates, and ``where`` the same in words."""
    cell = family.draws.sel(place)
    rows, sources = [], set()
    for score in (name for name, one in SCORES.items() if one.label and name in cell):
        label, decimals = SCORES[score].label, SCORES[score].decimals
        low, median, high = (number(one, decimals) for one in quantiles(cell[score].values, (0.25, 0.5, 0.75)))
        chance = [MISSING, MISSING]
        if band := family.chance(score, place):
            chance = [number(band.level, decimals), f"{number(band.low, decimals)} to {number(band.high, decimals)}"]
            sources.add(band.permuted)
        rows.append([label, median, f"{low} to {high}", *chance])
    note = (
        "Without a permutation test only the first score has a chance level, from relabelled leaves, and only if the "
        "method saw no label."
    )
    if True in sources:
        note = "Chance is the same cell with the trials' labels permuted."
    draws = int(np.isfinite(cell["silhouette"].values).sum())
    header = ["Score", "Median", "Quartiles", "Chance", "95% of chance draws"]
    return Listing(f"All scores at {where}, over {draws:,} draws; {family.title}.", header, rows, note)


def typical_draw(
    result: xr.DataTree, family: Family, place: dict[str, Any], where: str, data: PathLike | None
) -> Section:
    """The draw nearest to the median of the cell at ``place``, which ``where`` names in words."""
    scores = family.draws["silhouette"].sel(place).values
    repeat = int(family.draws["repeat"][np.nanargmin(np.abs(scores - np.nanmedian(scores)))])
    draw = rebuild_draw(result, method=family.method, session=family.session, repeat=repeat, data=data, **place)
    tree = f"The unrooted quartet tree of repeat {repeat}; {family.title}. Edge lengths mean nothing."
    projection = f"The same draw's objects in the plane; {family.title}."
    return Section(
        f"A typical draw: {family.title}",
        f"Of the draws at {where}, this one has the silhouette nearest to their median.",
        pictures=[
            Picture(f"tree {family.method}", tree, partial(tree_by_class, draw, result)),
            Picture(f"projection {family.method}", projection, partial(projection_by_class, draw, result)),
        ],
    )
