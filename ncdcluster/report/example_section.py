"""What the scores are made from: the class averages, and a typical draw of each method."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.errors import UserError
from ncdcluster.execution.rebuild import PathLike, data_of, rebuild_draw
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.draw_figures import projection_by_class, tree_by_class
from ncdcluster.report.selection import Family, all_families, ranked_electrodes, session_words
from ncdcluster.report.verdicts import leading
from ncdcluster.report.waveforms import SHOWN_ELECTRODES, best_electrodes, waveform_figure
from ncdcluster.studies import findings
from ncdcluster.studies.data import ALL_SESSIONS


def example_section(result: xr.DataTree, data: PathLike | None) -> Section:
    section = Section("Behind the scores")
    try:
        index = data_of(result, data)
    except UserError as error:
        if data is not None:
            raise
        section.warnings.append(f"The class averages and the example draws are left out, since {error}")
        return section
    best, session = best_electrodes(result, ALL_SESSIONS)
    names = best or [name for name in index.electrodes if index.checksum(name)][:SHOWN_ELECTRODES]
    if names:
        caption = (
            f"Mean segment of each class ± its standard error at the {'best' if best else 'first'} "
            f"electrodes, {session_words(session)}."
        )
        if best and len(index.electrodes) > len(best):
            caption += " They were chosen for their difference on this same data."
        make = partial(waveform_figure, result, index, names, session)
        section.pictures.append(Picture("waveforms", caption, make))
    for family in leading(_example_families(result)):
        try:
            section.parts.append(_typical_draw(family, index.path))
        except UserError as error:
            section.warnings.append(f"The example draw of {family.method} is left out, since {error}")
    return section


def _example_families(result: xr.DataTree) -> list[Family]:
    found = (all_families(result, group) for group in ("grid", "electrodes") if group in result.children)
    return next(filter(None, found), [])


def _best_place(family: Family) -> tuple[dict[str, Any], str]:
    if family.group == "electrodes":
        electrode = ranked_electrodes(family)[0]
        return {"electrode": electrode}, f"the best electrode, {electrode}"
    best = findings.best_cell(family.draws)
    where = f"the best cell (subset {best.subset}, M = {best.m}, C = {best.c})"
    return {"subset": best.subset, "m": best.m, "c": best.c}, where


def _typical_draw(family: Family, data: PathLike) -> Section:
    place, where = _best_place(family)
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
