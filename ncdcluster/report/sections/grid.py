"""The grid on the page."""

from functools import partial

import xarray as xr

from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.distances import class_distances, distance_label
from ncdcluster.report.plots.grid import diagonal_curves, filled_diagonal, grid_heatmaps
from ncdcluster.report.sections.draws import PRIMER, draw_text, grid_text, score_listing, typical_draw
from ncdcluster.report.sections.verdicts import leading, opening, power_note, verdict
from ncdcluster.report.selection import Family, all_families, beside_chance
from ncdcluster.results.reading import open_group
from ncdcluster.studies.draws import findings
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.grid.findings import BestCell, best_cell, segments_words
from ncdcluster.studies.table import Status
from ncdcluster.wording import MISSING, counted, duration, listed, number, p_value

CELL_HEADER = ["Subset", "M", "C", "Perfect trees", "Recording", "Silhouette", "Chance", "Corrected p", "Electrodes"]
BEST_NOTE = (
    "The best cell has the fewest segments that part the classes in most trees, or where none does, the highest "
    "silhouette. Recording is the time that holds one object of each class."
)


def grid_section(result: xr.DataTree) -> Section:
    section = Section("How much to record", primer=PRIMER)
    section.methods = [*draw_text(result), grid_text(open_group(result, "grid"))]
    families = all_families(result, "grid")
    if not families:
        return section
    section.introduction = (
        "Subsets of electrodes, with objects that join C averages of M segments each. "
        "Larger objects hold less noise, and need more segments."
    )
    best = {(one.method, one.session): best_cell(one.draws) for one in families}
    for family in leading(families):
        cell = best[family.method, family.session]
        section.findings.append(_finding(family, cell))
        section.examples[family.method] = partial(typical_draw, family, *_place(cell))
    if len(filled_diagonal(families, 0)) > 1:
        caption = "Silhouette of the first subset at M = C: medians, with the quartiles of the draws shaded."
        section.pictures.append(Picture("diagonal", caption, partial(diagonal_curves, result)))
    if len(families) > 1:
        rows = [[*key, *_cell_row(cell)] for key, cell in best.items()]
        header = ["Method", "Session", *CELL_HEADER]
        section.listings.append(Listing("The best cell of each method and session.", header, rows, BEST_NOTE))
    section.parts = [_part(one, best[one.method, one.session]) for one in families]
    return section


def _finding(family: Family, best: BestCell) -> str:
    tested = verdict(family)
    scored = (
        f"Subset {best.subset} ({listed(best.members, 8)}) at M = "
        f"{best.m} and C = {best.c} has {beside_chance(best.silhouette, best.chance)}; "
        f"{best.separated:.0%} of its trees part the classes with one edge."
    )
    if not tested.obstacle and not tested.significant:
        return (
            f"{opening(family)}, no cell of the grid is significantly above chance. {scored} That is the "
            f"highest of {tested.tested:,}. The criterion is {tested.basis}.{power_note(family)}"
        )
    if tested.obstacle:
        test = f"The best of many cells lies above chance in noise too, and {tested.obstacle}."
    else:
        test = f"Of {counted(tested.tested, 'cell')}, {tested.significant:,} reached {tested.basis}."
    if findings.chosen_on_own_data(family.draws, family.session):
        test += " The electrodes were chosen on the same data, which flatters the score."
    if best.parts:
        answer = f"the least data that parts the classes is {segments_words(best)}"
    else:
        answer = f"no cell parts the classes in most trees, and the highest score takes {segments_words(best)}"
    return f"{opening(family)}, {answer}{', but this is untested' if tested.obstacle else ''}. {scored} {test}"


def _place(best: BestCell) -> tuple[dict[str, int], str]:
    """The cell's coordinates, and the same in words."""
    where = f"the best cell (subset {best.subset}, M = {best.m}, C = {best.c})"
    return {"subset": best.subset, "m": best.m, "c": best.c}, where


def _cell_row(cell: BestCell) -> list[str]:
    test = MISSING if cell.p_corrected is None else p_value(cell.p_corrected)
    scores = [
        f"{cell.separated:.0%}",
        duration(cell.seconds) if cell.seconds else MISSING,
        number(cell.silhouette),
        number(cell.chance.level),
        test,
    ]
    return [str(cell.subset), str(cell.m), str(cell.c), *scores, ", ".join(cell.members)]


def _part(family: Family, best: BestCell) -> Section:
    place = {"method": family.method, "session": family.session}
    stem = f"{family.method} {family.session}"
    caption = f"Median silhouette at each M and C, on one colour scale; {family.title}."
    part = Section(family.title)
    part.pictures.append(Picture(f"grid {stem}", caption, partial(grid_heatmaps, family.result, **place)))
    if len(filled_diagonal([family], 0)) > 1:
        caption = (
            f"Mean {distance_label(family)} between objects of the same and of different classes "
            f"at M = C, and their difference; medians over the first subset's draws, {family.title}."
        )
        make = partial(class_distances, family.result, subset=0, **place)
        part.pictures.append(Picture(f"grid distances {stem}", caption, make))
    subsets = (family.draws.isel(subset=[at]) for at in range(family.draws.sizes["subset"]))
    rows = [_cell_row(best_cell(one)) for one in subsets if (one["status"] == Status.DONE).any()]
    part.listings = [
        Listing(f"The best cell of each subset; {family.title}.", CELL_HEADER, rows, BEST_NOTE),
        score_listing(family, *_place(best)),
    ]
    return part
