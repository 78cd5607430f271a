"""The grid on the page."""

from dataclasses import replace
from functools import partial

import xarray as xr

from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.distances import class_distances, distance_label
from ncdcluster.report.plots.grid import diagonal_curves, filled_diagonal, grid_heatmaps
from ncdcluster.report.sections.draws import PRIMER, draw_text, grid_text, score_listing, typical_draw
from ncdcluster.results.reading import findings_in, groups_of
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.grid.findings import BestCell, GridFinding, best_cell
from ncdcluster.studies.table import Status
from ncdcluster.wording import MISSING, duration, number, p_value

CELL_HEADER = ["Subset", "M", "C", "Perfect trees", "Recording", "Silhouette", "Chance", "Corrected p", "Electrodes"]
BEST_NOTE = (
    "The best cell has the smallest objects that separate the classes in most trees, or where none does, the highest "
    "silhouette. Recording is the time that holds a whole tree."
)


def grid_section(result: xr.DataTree) -> Section:
    groups = groups_of(result)
    section = Section("How much to record", primer=PRIMER, methods=[*draw_text(result), grid_text(groups["grid"])])
    if not (findings := [one for one in findings_in(result, "grid") if isinstance(one, GridFinding)]):
        return section
    section.introduction = (
        "Subsets of electrodes, with objects of M × C segments. Larger objects hold less noise, and need more segments."
    )
    for one in (one for one in findings if one.leads):
        section.examples[one.family.method] = partial(typical_draw, result, one.family, *_place(one.best))
    if len(filled_diagonal([one.family for one in findings], 0)) > 1:
        caption = "Silhouette of the first subset at M = C: medians, with the quartiles of the draws shaded."
        section.pictures.append(Picture("diagonal", caption, partial(diagonal_curves, result)))
    if len(findings) > 1:
        rows = [[one.family.method, one.session, *_cell_row(one.best)] for one in findings]
        header = ["Method", "Session", *CELL_HEADER]
        section.listings.append(Listing("The best cell of each method and session.", header, rows, BEST_NOTE))
    section.parts = [_part(result, one) for one in findings]
    return section


def _place(best: BestCell) -> tuple[dict[str, int], str]:
    """The cell's coordinates, and the same in words."""
    return best.place, f"the best cell (subset {best.subset}, M = {best.m}, C = {best.c})"


def _cell_row(cell: BestCell) -> list[str]:
    test = MISSING if cell.p_corrected is None else p_value(cell.p_corrected)
    scores = [
        f"{cell.separated:.0%}",
        duration(cell.seconds) if cell.seconds else MISSING,
        number(cell.silhouette),
        number(cell.chance.level) if cell.chance else MISSING,
        test,
    ]
    return [str(cell.subset), str(cell.m), str(cell.c), *scores, ", ".join(cell.members)]


def _part(result: xr.DataTree, finding: GridFinding) -> Section:
    family = finding.family
    place = {"method": family.method, "session": family.session}
    stem = f"{family.method} {family.session}"
    caption = f"Median silhouette at each M and C, on one colour scale; {family.title}."
    part = Section(family.title, paragraphs=[] if finding.leads else [finding])
    part.pictures.append(Picture(f"grid {stem}", caption, partial(grid_heatmaps, result, **place)))
    if len(filled_diagonal([family], 0)) > 1:
        caption = (
            f"Mean {distance_label(family)} between objects of the same and of different classes "
            f"at M = C, and their difference; medians over the first subset's draws, {family.title}."
        )
        make = partial(class_distances, result, subset=0, **place)
        part.pictures.append(Picture(f"grid distances {stem}", caption, make))
    subsets = (family.draws.isel(subset=[at]) for at in range(family.draws.sizes["subset"]))
    rows = [_cell_row(best_cell(replace(family, draws=one))) for one in subsets if (one["status"] == Status.DONE).any()]
    part.listings = [
        Listing(f"The best cell of each subset; {family.title}.", CELL_HEADER, rows, BEST_NOTE),
        score_listing(family, *_place(finding.best)),
    ]
    return part
