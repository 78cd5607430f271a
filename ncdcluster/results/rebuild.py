"""One stored draw, computed again from its coordinates."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from ncdcluster.config.shared import Method
from ncdcluster.errors import UserError
from ncdcluster.io.paths import PathLike
from ncdcluster.results.provenance import data_differences, stored_selection
from ncdcluster.results.reading import Result, coordinates, method_settings, open_group, open_result, select_subject
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import Draw, DrawJob
from ncdcluster.studies.draws.findings import FAMILY_DIMS
from ncdcluster.studies.significance import FIRST_SCHEME, SCHEME_KEY, Labelling
from ncdcluster.studies.table import Status


def data_of(result: xr.DataTree, data: PathLike | None = None) -> DataIndex:
    """The segment store that gave these results: where it was, or moved along with them, or at ``data``.

    A result that was computed in memory holds the index of each store in its encoding, by ``data_checksum``.
    """
    if data is None and (held := result.encoding.get("segments", {}).get(result.attrs["data_checksum"])):
        return held
    candidates = [Path(result.attrs["data"])]
    if source := result.encoding.get("source"):
        candidates.insert(0, Path(source).resolve().parent / result.attrs["data_relative"])
    problem = f"the segment store {result.attrs['data']} is gone"
    for path in [Path(data)] if data is not None else filter(Path.exists, candidates):
        index = DataIndex(path.resolve(), stored_selection(result.attrs))
        if not (differences := data_differences(index, result.attrs)):
            return index
        problem = f"{path} did not give these results ({differences[0]})"
    raise UserError(f"{problem}. Name the right one with --data.")


def rebuild_draw(
    results: Result,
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
    subject: str | None = None,
) -> Draw:
    """Compute one stored draw again, with its objects, matrix, tree and projection.

    Scores that differ from the stored ones are an error.

    Parameters
    ----------
    results
        What ``run`` returns, or a result store's path.
    electrode
        Names a draw of the electrode study.
    subset, m, c
        Together they name a draw of the grid. Subsets count from 0.
    repeat
        Counts from 0.
    method, session
        By default the store's first.
    permutation
        Gives the null draw under this permutation of the labels, counting from 0.
    data
        The segment store, if it has moved.
    subject
        For a cohort's results, whose draw it is.

    Returns
    -------
    Draw
        The draw.

    Examples
    --------
    >>> draw = rebuild_draw("results.zarr", electrode="Cz", repeat=1)
    >>> draw.distances.shape
    (20, 20)
    """
    result = open_result(results) if subject is None else select_subject(results, subject)
    in_grid = {"subset": subset, "m": m, "c": c}
    if any((value is None) == (electrode is None) for value in in_grid.values()):
        raise UserError("name a draw either by electrode, or by subset, m and c.")
    table = "grid" if electrode is None else "electrodes"
    asked: dict[str, Any] = {"method": method, "session": session, "repeat": repeat}
    asked |= in_grid if electrode is None else {"electrode": electrode}
    name = table
    if permutation is not None:
        name, asked["permutation"] = f"{table}_null", permutation
    group = open_group(result, name)
    place = {dim: coordinates(group, dim, value)[0] for dim, value in asked.items()}
    stored = group.sel(place)
    if stored["status"] != Status.DONE:
        raise UserError(f"that draw has no result ({stored['reason'].values}).")
    draw = Draw(_job(result, place, data_of(result, data)), place["repeat"])
    held = {score: float(stored[score]) for score in draw.scores if score in stored and stored[score].notnull()}
    if differing := [score for score, value in held.items() if value != draw.scores[score]]:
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
        members = open_group(result, "grid")["members"].sel({dim: place[dim] for dim in (*FAMILY_DIMS, "subset")})
        names, combine = list(filter(None, members.values.tolist())), settings["grid.combine"]
        m, c = place["m"], place["c"]
    method = Method(name=place["method"], **method_settings(result, place["method"]))
    signal = data.slice(place["session"], names)
    labelling = None
    if "permutation" in place:
        labelling = Labelling(settings.get(SCHEME_KEY, FIRST_SCHEME), settings["seed"], place["permutation"])
    return DrawJob(signal, method, combine, settings["seed"], settings["objects"], m, c, labelling)
