"""A result store as one file for other programs: tidy CSV, or NetCDF. Both are written a block at a time."""

from collections.abc import Sequence
from pathlib import Path

from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.io.paths import PathLike, check_output, replacing
from ncdcluster.report.export.csv_file import write_csv
from ncdcluster.report.export.netcdf_file import write_netcdf
from ncdcluster.results.reading import Result, all_groups, current_groups, open_result
from ncdcluster.studies.study_file import STUDY_KINDS

__all__ = ["export_results"]

EXTENSIONS = (".csv", ".nc", ".nc4", ".netcdf")


def export_results(
    results: Result,
    out: PathLike,
    *,
    groups: Sequence[str] | None = None,
    variables: Sequence[str] | None = None,
    median: bool = False,
    overwrite: bool = False,
) -> list[str]:
    """Write a result store as one CSV or NetCDF file.

    Parameters
    ----------
    results
        What ``run`` returns, or a result store's path.
    out
        A .csv file, with a row for each draw, or a .nc file.
    groups
        Only these groups. By default NetCDF has all, and CSV all but the null draws.
    variables
        Only these variables.
    median
        For CSV: a row for each cell, with the medians of its draws.
    overwrite
        Replace an existing file.

    Returns
    -------
    list of str
        Notes on what a CSV file leaves out.

    Examples
    --------
    >>> notes = export_results("results.zarr", "ranking.csv", groups=["electrodes"], median=True)
    """
    result, path = open_result(results), Path(out)
    check_output(path, overwrite, EXTENSIONS)
    as_csv = path.suffix.lower() == ".csv"
    if median and not as_csv:
        raise UserError("--median is for CSV. NetCDF keeps every draw; take the median over `repeat` in xarray.")
    studies = [name for name in current_groups(result) if name in STUDY_KINDS]
    names = _known("group", groups, all_groups(result)) or (studies if as_csv else all_groups(result))
    chosen = {name: result[name].to_dataset() for name in names}
    held = dict.fromkeys(str(name) for group in chosen.values() for name in group.data_vars)
    if wanted := _known("variable", variables, list(held)):
        chosen = {name: group for name, group in chosen.items() if any(one in group for one in wanted)}
    with replacing(path) as partial:
        if as_csv:
            notes = write_csv(chosen, wanted, median, partial)
        else:
            write_netcdf(result.attrs, chosen, wanted, partial)
            return []
    if not groups and (others := [name for name in all_groups(result) if name not in names]):
        notes.append(f"Not in the file: the groups {', '.join(others)}. Ask for one with --group.")
    return notes


def _known(what: str, asked: Sequence[str] | None, choices: list[str]) -> list[str]:
    names = list(dict.fromkeys([asked] if isinstance(asked, str) else asked or []))
    for name in names:
        if name not in choices:
            raise unknown_choice(what, name, choices)
    return names
