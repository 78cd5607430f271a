import csv
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ncdcluster.io.text import from_text
from ncdcluster.report.export import export_results
from ncdcluster.studies.draws.scores import SCORES
from tests.report.stores import ODD_ELECTRODES, ODD_METHOD


def exported(cli, result, path, *options):
    done = cli("export", result.encoding["source"], "--out", path, *options)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(path), done.stderr


def test_csv_has_a_row_for_each_draw_with_every_digit(cli, finished, tmp_path, monkeypatch):
    monkeypatch.setattr("ncdcluster.report.export.BLOCK_ROWS", 20)
    table, notes = exported(cli, finished, tmp_path / "all.csv")
    assert table["group"].unique().tolist() == ["electrodes", "grid"]
    assert "electrodes_null, grid_null" in notes
    for name, rows in table.groupby("group"):
        group = finished[name].to_dataset()
        expected = group[[*SCORES, "p_corrected"]].to_dataframe(group["status"].dims).reset_index()
        pd.testing.assert_frame_equal(
            rows[expected.columns].reset_index(drop=True), expected, check_dtype=False, check_exact=True
        )
    assert table.query("group == 'electrodes'")[["m", "c"]].drop_duplicates().values.tolist() == [[3, 4]]
    unfilled = table["status"] == "too few segments"
    assert unfilled.equals((table["m"] == 8) & (table["c"] == 8))
    assert set(table.loc[~unfilled, "status"]) == {"done"}
    assert table.loc[unfilled, "reason"].str.contains("needs 640").all()
    assert table["members"].iloc[-1].split() == finished["grid"].members.values[0, -1, -1].tolist()


def test_median_gives_a_row_for_each_cell(cli, finished, tmp_path):
    table, _ = exported(
        cli, finished, tmp_path / "cells.csv", "--group", "grid", "--median", "--variables", "silhouette"
    )
    assert " ".join(table.columns) == "group method session subset members m c silhouette done status reason"
    expected = finished["grid"].silhouette.to_series().groupby(["method", "session", "subset", "m", "c"]).median()
    np.testing.assert_allclose(table["silhouette"], expected)
    assert table["done"].tolist() == np.where(expected.isna(), 0, 3).tolist()


def test_nulls_can_be_asked_for(cli, finished, tmp_path):
    draws, _ = exported(cli, finished, tmp_path / "draws.csv", "--group", "electrodes_null")
    np.testing.assert_array_equal(draws["silhouette"], finished["electrodes_null"].silhouette.values.ravel())
    tests, _ = exported(cli, finished, tmp_path / "tests.csv", "--group", "electrodes", "--variables", "null,statistic")
    assert "repeat" not in tests
    np.testing.assert_array_equal(tests["null"], finished["electrodes"].null.values.ravel())
    np.testing.assert_array_equal(tests["statistic"], finished["electrodes"].statistic.values.repeat(19))


def test_names_stay_text_in_a_spreadsheet(odd, tmp_path):
    export_results(odd, tmp_path / "odd.csv")
    with (tmp_path / "odd.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    assert {from_text(row["electrode"]) for row in rows} == {"", "Cz", *ODD_ELECTRODES}
    assert rows[0]["method"] == ODD_METHOD


@pytest.mark.parametrize("store", ["finished", "odd"])
def test_netcdf_opens_in_plain_xarray_with_equal_values(cli, request, store, tmp_path, monkeypatch):
    monkeypatch.setattr("ncdcluster.report.export.BLOCK_VALUES", 300)
    result = request.getfixturevalue(store)
    assert cli("export", result.encoding["source"], "--out", tmp_path / "all.nc").returncode == 0
    with xr.open_datatree(tmp_path / "all.nc") as copy:
        assert set(copy.children) == set(result.children)
        np.testing.assert_equal(copy.attrs, result.attrs)
        for name, group in result.children.items():
            np.testing.assert_equal(copy[name].attrs, group.attrs)
            assert set(copy[name].variables) == set(group.variables)
            for key, variable in group.variables.items():
                assert copy[name][key].dims == variable.dims
                np.testing.assert_array_equal(copy[name][key].values.tolist(), variable.values.tolist())
                np.testing.assert_equal(copy[name][key].attrs, variable.attrs)


@pytest.mark.parametrize(("file", "options"), [("large.nc", {}), ("large.csv", {"median": True})])
def test_memory_does_not_grow_with_the_store(finished, tmp_path, file, options):
    shape = {"method": 1, "session": 1, "electrode": 50, "repeat": 100_000}
    group = xr.Dataset(
        {
            "silhouette": (tuple(shape), np.broadcast_to(0.5, tuple(shape.values()))),
            "status": (tuple(shape), np.broadcast_to(np.int8(1), tuple(shape.values()))),
            "reason": (tuple(shape)[:-1], np.full((1, 1, 50), "")),
        },
        {dim: np.arange(size) for dim, size in shape.items()},
    )
    large = xr.DataTree.from_dict({"/": xr.Dataset(attrs=finished.attrs), "electrodes": group})
    export_results(finished, tmp_path / file, groups=["electrodes"])
    tracemalloc.start()
    try:
        export_results(large, tmp_path / file, overwrite=True, **options)
        assert tracemalloc.get_traced_memory()[1] < group["silhouette"].nbytes / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["out.xlsx"], ".csv, .nc"),
        (["taken.csv"], "--overwrite"),
        (["no/out.csv"], "does not exist"),
        (["out.csv", "--group", "grids"], "Did you mean 'grid'"),
        (["out.csv", "--variables", "silhuette"], "Did you mean 'silhouette'"),
        (["taken.csv", "--overwrite", "--variables", "silhouette,null"], "a file of its own"),
        (["out.nc", "--median"], "is for CSV"),
        (["out.nc"], "ncdcluster[netcdf]"),
    ],
)
def test_mistakes_leave_the_folder_as_it_was(cli, finished, tmp_path, monkeypatch, arguments, message):
    monkeypatch.setitem(sys.modules, "h5netcdf", None)
    (tmp_path / "taken.csv").write_text("mine")
    refused = cli("export", finished.encoding["source"], "--out", tmp_path / arguments[0], *arguments[1:])
    assert refused.returncode == 2
    assert message in refused.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"taken.csv": "mine"}
