"""The closing summary of a run."""

from collections.abc import Iterator

import xarray as xr

from ncdcluster.studies import findings
from ncdcluster.studies.table import Status

SHOWN_ELECTRODES = 8


def summary_lines(result: xr.DataTree) -> Iterator[str]:
    if "electrodes" in result.children:
        yield from _electrode_lines(result["electrodes"].to_dataset())
    if "grid" in result.children:
        yield from _grid_lines(result["grid"].to_dataset())
    if "classify" in result.children:
        from ncdcluster.cli.classify_summary import classify_lines

        yield from classify_lines(result["classify"].to_dataset())
    for caution in findings.cautions(result):
        yield f"Note: {caution}"


def _chance(chance: findings.Chance) -> str:
    return f"chance {chance.level:.2f} ({'permuted labels' if chance.permuted else 'relabelled leaves'})"


def _electrode_lines(electrodes: xr.Dataset) -> Iterator[str]:
    for method, session, family in findings.families(electrodes):
        ranking = findings.ranking(family)
        tested = "p_corrected" in ranking
        yield (
            f"Best electrodes: {method}, session {session}, M = {electrodes.attrs['m']}, "
            f"C = {electrodes.attrs['c']}; {_chance(findings.chance(family))}"
        )
        width = max(len("electrode"), *map(len, ranking.index))
        yield f"  rank  {'electrode':<{width}}  silhouette  on matrix  rank range" + tested * "  p corrected"
        for name, row in ranking.head(SHOWN_ELECTRODES).iterrows():
            spread = f"{row['rank_low']:.0f} to {row['rank_high']:.0f}"
            yield (
                f"  {row['rank']:4.0f}  {name:<{width}}  {row['silhouette']:10.3f}  {row['silhouette_ncd']:9.4f}  "
                f"{spread:>10}"
                + (f"  {row['p_corrected']:11.3f}" if tested else "")
                + ("  saturated" if row["saturated"] else "")
            )
        if tested:
            p_corrected = ranking["p_corrected"].dropna()
            significant = (p_corrected <= findings.ALPHA).sum()
            yield f"  {significant} of {len(p_corrected)} electrodes have a corrected p of {findings.ALPHA} or less."
        yield ""
    for method in electrodes["method"].values.tolist():
        for (first, second), correlation in findings.session_agreement(electrodes, method).items():
            yield f"Rank correlation of sessions {first} and {second}, {method}: {correlation:.2f}\n"


def _grid_lines(grid: xr.Dataset) -> Iterator[str]:
    for method, session, family in findings.families(grid):
        best = findings.best_cell(family)
        test = "" if best.p_corrected is None else f", corrected p {best.p_corrected:.3f}"
        yield f"Best cell: {method}, session {session}, {grid.attrs['combine']}"
        yield f"  M = {best.m}, C = {best.c}, subset {best.subset} ({', '.join(best.members)})"
        yield f"  median silhouette {best.silhouette:.3f}; {_chance(best.chance)}{test}"
        if saturation := findings.grid_saturation(family):
            yield f"  {saturation}"
        yield ""
    if short := int((grid["status"].isel(repeat=0) == Status.TOO_FEW_SEGMENTS).sum()):
        yield f"Grid cells with too few segments, left NaN: {short:,}. `ncdcluster plan` lists them.\n"
