"""One stored draw, computed again from its coordinates."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr

from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.execution.provenance import data_differences
from ncdcluster.execution.result_store import open_results
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draw import Draw, DrawJob
from ncdcluster.studies.method_section import Method
from ncdcluster.studies.table import Status

PathLike = str | os.PathLike[str]


def data_of(result: xr.DataTree, data: PathLike | None = None) -> DataIndex:
    """The segment store that gave these results: where it was, or moved along with them, or at ``data``."""
    candidates = [Path(result.attrs["data"])]
    if source := result.encoding.get("source"):
        candidates.insert(0, Path(source).resolve().parent / result.attrs["data_relative"])
    problem = f"the segment store {result.attrs['data']} is gone"
    for path in [Path(data)] if data is not None else filter(Path.exists, candidates):
        index = DataIndex(path.resolve())
        if not (differences := data_differences(index, result.attrs)):
            return index
        problem = f"{path} did not give these results ({differences[0]})"
    raise UserError(f"{problem}. Name the right one with --data.")


def _coordinate(group: xr.Dataset, dim: str, value: Any) -> Any:
    """The store's spelling of ``value``; the first coordinate for None."""
    stored = group[dim].values.tolist()
    if value is None:
        return stored[0]
    by_text = {str(one).lower(): one for one in stored} | {str(one): one for one in stored}
    if (match := by_text.get(str(value), by_text.get(str(value).lower()))) is not None:
        return match
    if dim in ("repeat", "permutation"):
        raise UserError(f"there is no {dim} {value}; the store has 0 to {stored[-1]}.")
    raise unknown_choice(dim, str(value), map(str, stored))


def rebuild_draw(
    results: PathLike | xr.DataTree,
    *,
    electrode: str | None = None,
    subset: int | None = None,
    m: int | None = None,
    c: int | None = None,
    repeat: int = 0,
    method: str | None = None,
    session: str | None = None,
    permutation: int | None = None,
    data: PathLike | None = None,
) -> Draw:
    """A draw of the electrode study (give ``electrode``) or of the grid (give ``subset``, ``m`` and ``c``).

    ``method`` and ``session`` default to the store's first, and ``permutation`` picks a null draw. ``data``
    is the segment store, if it has moved. Scores that differ from the stored ones are an error.
    """
    result = results if isinstance(results, xr.DataTree) else open_results(results)
    in_grid = {"subset": subset, "m": m, "c": c}
    if any((value is None) == (electrode is None) for value in in_grid.values()):
        raise UserError("name a draw either by electrode, or by subset, m and c.")
    table = "grid" if electrode is None else "electrodes"
    asked: dict[str, Any] = {"method": method, "session": session, "repeat": repeat}
    asked |= in_grid if electrode is None else {"electrode": electrode}
    name = table
    if permutation is not None:
        name, asked["permutation"] = f"{table}_null", permutation
    if name not in result.children:
        raise UserError(f"these results have no group {name!r}; they have: {', '.join(result.children)}.")
    group = result[name].to_dataset()
    place = {dim: _coordinate(group, dim, value) for dim, value in asked.items()}
    stored = group.sel(place)
    if stored["status"] != Status.DONE:
        raise UserError(f"that draw has no result ({stored['reason'].values}).")
    draw = Draw(_job(result, place, data_of(result, data)), place["repeat"])
    if differing := [score for score, value in draw.scores.items() if value != float(stored[score])]:
        raise UserError(
            f"the rebuilt draw differs from the stored one in {', '.join(differing)}. Install the versions "
            f"that made the store: {result.attrs['versions']}"
        )
    return draw


def _job(result: xr.DataTree, place: dict[str, Any], data: DataIndex) -> DrawJob:
    settings = json.loads(result.attrs["settings"])
    if "electrode" in place:
        names, combine = [place["electrode"]], "pool"
        m, c = settings["electrodes.m"], settings["electrodes.c"]
    else:
        members = (
            result["grid"].to_dataset()["members"].sel({dim: place[dim] for dim in ("method", "session", "subset")})
        )
        names, combine = list(filter(None, members.values.tolist())), settings["grid.combine"]
        m, c = place["m"], place["c"]
    method = Method(name=place["method"], **settings[f"methods.{place['method']}"])
    signal = data.slice(place["session"], names)
    return DrawJob(signal, method, combine, settings["seed"], settings["objects"], m, c, place.get("permutation"))
