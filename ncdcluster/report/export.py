"""A result store as one file for other programs: tidy CSV, or NetCDF. Both are written a block at a time.

xarray's writer reads a whole variable at once unless Dask is brought in, so h5netcdf is called directly.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.errors import UserError, import_extra, unknown_choice
from ncdcluster.io.chunks import blocks
from ncdcluster.io.paths import PathLike, check_output, replacing
from ncdcluster.io.text import as_text
from ncdcluster.report.selection import quantiles
from ncdcluster.results.reading import Result, all_groups, open_result, studies_in
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.table import Status, cell_status

BLOCK_ROWS = 20_000
BOOKKEEPING = ("status", "reason")
# The order of the columns that every release has. Other coordinates and variables follow their kind.
COORDINATE_ORDER = (
    "subject",
    "method",
    "classifier",
    "session",
    "electrode",
    "subset",
    "members",
    "m",
    "c",
    "permutation",
)
VARIABLE_ORDER = (*SCORES, "rank", "rank_low", "rank_high", "saturated", "statistic", "p_value")


class GroupRows:
    """One group's rows. They run along ``dims``, and a variable that lacks one of these is repeated."""

    def __init__(self, name: str, group: xr.Dataset, wanted: list[str], median: bool) -> None:
        self._name, self._median = name, median
        numbers = [str(one) for one in group.data_vars if one not in BOOKKEEPING and not _is_text(group[one])]
        # A group that only derives has no draws, and its rows are those of its test, or else of its widest variable.
        widest = max(numbers, key=lambda one: group[one].ndim)
        draw_dims = group[next(one for one in ("status", "p_value", widest) if one in group)].dims
        cell_dims = set(group["reason"].dims if "reason" in group else draw_dims)
        self.variables = [
            one for one in numbers if (one in wanted if wanted else set(group[one].dims) <= set(draw_dims))
        ]
        self.left_out = [] if wanted else [one for one in numbers if one not in self.variables]
        self.dims = draw_dims
        if self.variables:
            self.dims = max((group[one].dims for one in self.variables), key=len)
        if odd := [one for one in self.variables if not set(group[one].dims) <= set(self.dims)]:
            raise UserError(
                f"{name}: {odd[0]} runs along other dimensions ({', '.join(map(str, group[odd[0]].dims))}) "
                "than the other variables asked for, so it needs a file of its own."
            )
        self._repeat = next(iter(set(draw_dims) - cell_dims), None)
        self._has_status = "status" in group and cell_dims <= set(self.dims)
        self._group = group
        self._constants = {key: group.attrs[key] for key in ("m", "c") if key in group.attrs}
        # A set of names, which runs along its variable's last dimension, becomes one cell.
        along = set(self.dims) - ({self._repeat} if median else set())
        names = (str(one) for one in group.data_vars if one not in (*BOOKKEEPING, *numbers))
        self._sets = [one for one in names if set(group[one].dims[:-1]) <= along]
        # Where there are no draws, nothing is chosen, and a text is a cell as it is.
        if "status" not in group:
            self._sets = [one for one in self._sets if group[one].dims[-1] in along]
        self._has_reason = "status" not in group and "reason" in group and cell_dims <= along
        for one in self._sets if "status" in group else ():
            *dims, _ = group[one].dims
            joined = [" ".join(filter(None, row)) for row in group[one].values.reshape(-1, group[one].shape[-1])]
            self._group = self._group.assign(
                {one: (dims, np.array(joined, dtype=object).reshape(group[one].shape[:-1]))}
            )

    @property
    def _reduced(self) -> bool:
        return self._median and self._repeat in self.dims

    @property
    def coordinates(self) -> list[str]:
        dims = [str(dim) for dim in self.dims if not (self._reduced and dim == self._repeat)]
        return [*dims, *self._constants, *self._sets]

    @property
    def bookkeeping(self) -> list[str]:
        return (
            [*(["done"] if self._reduced else []), *BOOKKEEPING] if self._has_status else ["reason"] * self._has_reason
        )

    def frames(self) -> Iterator[pd.DataFrame]:
        for region in blocks({dim: self._group.sizes[dim] for dim in self.dims}, BLOCK_ROWS):
            block = self._group.isel(region)
            columns = {name: self._values(block[name]) for name in self.variables}
            columns |= {name: _texts(block[name]) for name in self.coordinates if name not in self._constants}
            if self._has_status:
                columns |= self._status(block)
            elif self._has_reason:
                columns["reason"] = _texts(block["reason"])
            sizes = {dim: block.sizes[dim] for dim in self.dims if dim in self.coordinates}
            flat = {name: column.set_dims(sizes).values.ravel() for name, column in columns.items()}
            yield pd.DataFrame({"group": as_text(self._name), **self._constants, **flat})

    def _values(self, variable: xr.DataArray) -> xr.Variable:
        if not (self._reduced and self._repeat in variable.dims):
            return variable.variable
        along = variable.transpose(..., self._repeat)
        return xr.Variable(along.dims[:-1], quantiles(along.values, 0.5))

    def _status(self, block: xr.Dataset) -> dict[str, xr.Variable]:
        dims, codes = block["status"].dims, block["status"].values
        columns = {"reason": _texts(block["reason"])}
        if self._reduced:
            columns["done"] = xr.Variable(dims[:-1], np.sum(codes == Status.DONE, axis=-1))
        if self._repeat not in self.coordinates:
            dims, codes = dims[:-1], cell_status(codes)
        words = np.array([status.words for status in Status], dtype=object)
        return columns | {"status": xr.Variable(dims, words[codes])}


def _is_text(variable: xr.DataArray) -> bool:
    return variable.dtype.kind in "OTU"


def _texts(variable: xr.DataArray) -> xr.Variable:
    """Names stay text in a spreadsheet; numbers pass."""
    values = variable.values
    if _is_text(variable):
        values = np.array([as_text(one) for one in values.ravel().tolist()], dtype=object).reshape(values.shape)
    return xr.Variable(variable.dims, values)


def _ordered(names: list[list[str]], first: tuple[str, ...]) -> list[str]:
    present = dict.fromkeys(name for some in names for name in some)
    return list(dict.fromkeys([*(name for name in first if name in present), *present]))


def write_csv(groups: Mapping[str, xr.Dataset], wanted: list[str], median: bool, path: Path) -> list[str]:
    """All groups in one table, empty where a column is not a group's. Returns notes on what is left out."""
    tables = {name: GroupRows(name, group, wanted, median) for name, group in groups.items()}
    header = [
        "group",
        *_ordered([rows.coordinates for rows in tables.values()], COORDINATE_ORDER),
        *_ordered([rows.variables for rows in tables.values()], VARIABLE_ORDER),
        *_ordered([rows.bookkeeping for rows in tables.values()], ("done", *BOOKKEEPING)),
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        # With this line end, the writer quotes a cell that holds either of its characters.
        file.write(",".join(header) + "\r\n")
        for rows in tables.values():
            for frame in rows.frames():
                frame.reindex(columns=header).to_csv(file, header=False, index=False, lineterminator="\r\n")
    return [
        f"Not in the file, for their other dimensions, these variables of {name}: {', '.join(rows.left_out)}. "
        f"Ask for one with --group {name} --variables {rows.left_out[0]}."
        for name, rows in tables.items()
        if rows.left_out
    ]


BLOCK_VALUES = 2**17


def write_netcdf(attrs: Mapping[Any, Any], groups: Mapping[str, xr.Dataset], wanted: list[str], path: Path) -> None:
    h5netcdf, h5py = (import_extra(module, "netcdf", "Writing NetCDF") for module in ("h5netcdf", "h5py"))
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(attrs)
        for name, group in groups.items():
            # The status, the reasons and the electrodes' names are kept, as they explain the numbers.
            names = [one for one in group.data_vars if not wanted or one in wanted or group[one].dtype.kind != "f"]
            kept = group[names]
            target = file.create_group(name)
            target.attrs.update(group.attrs)
            target.dimensions = dict(kept.sizes)
            for key, variable in kept.variables.items():
                _copy(variable, target, str(key), h5py.string_dtype())


def _copy(variable: xr.Variable, group: Any, name: str, text_type: np.dtype) -> None:
    is_text = variable.dtype.kind in "OTU"
    regions = list(blocks(variable.sizes, BLOCK_VALUES))
    options: dict[str, Any] = {}
    if not is_text and variable.ndim > 1:
        # One chunk a block, so that none is read back to be completed.
        options = {"chunks": tuple(part.stop for part in regions[0].values()), "compression": "gzip"}
        options |= {"compression_opts": 1, "shuffle": True}
    if variable.dtype.kind == "f":
        options["fillvalue"] = np.nan
    copy = group.create_variable(name, variable.dims, text_type if is_text else variable.dtype, **options)
    for key, value in variable.attrs.items():
        # The CF conventions want flags in their variable's own type.
        copy.attrs[key] = np.array(value, variable.dtype) if key == "flag_values" else value
    for region in regions:
        values = variable.isel(region).values
        copy[tuple(region.values())] = values.astype(object) if is_text else values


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
    studies = list(studies_in(result))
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
