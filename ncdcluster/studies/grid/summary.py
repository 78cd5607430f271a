"""The grid in a run's closing summary."""

from collections.abc import Iterator

import xarray as xr

from ncdcluster.studies.draws import findings
from ncdcluster.studies.draws.summary import chance_words, draw_cautions
from ncdcluster.studies.grid.findings import best_cell, segments_words
from ncdcluster.studies.table import Status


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
