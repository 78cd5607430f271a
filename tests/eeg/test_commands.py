import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ncdcluster
from ncdcluster.cli.main import build_parser
from tests.eeg.builders import assert_store_is


@pytest.fixture
def recording(tmp_path, truth):
    truth.raw().save(tmp_path / "a_raw.fif", verbose="error")
    return tmp_path / "a_raw.fif"


def test_ingest_prints_what_inspect_prints_of_the_store(cli, recording, tmp_path, truth):
    result = cli("ingest", recording, "--out", tmp_path / "a.zarr", "--session", "day 1")
    assert result.returncode == 0 and "day 1: 1 run, 7 target, 13 non-target" in result.stdout
    assert_store_is(xr.open_zarr(tmp_path / "a.zarr"), truth)
    assert cli("inspect", tmp_path / "a.zarr").stdout == result.stdout


def test_inspect_shows_channels_rate_length_and_labels(cli, recording):
    text = " ".join(cli("inspect", recording).stdout.split())
    for expected in ("4: Fz, Cz, Pz, Oz", "200 Hz", "12.0 s", "Target 7 NonTarget 13"):
        assert expected in text


def test_inspect_gives_the_largest_m_and_c(cli, tmp_path):
    ncdcluster.ingest(ncdcluster.simulate(runs=1, electrodes=["Cz"]), tmp_path / "a.zarr")
    text = cli("inspect", tmp_path / "a.zarr").stdout
    assert "(simulated)" in text and "M = C = 3" in text


def test_inspect_lists_the_groups_of_a_result_store(cli, tmp_path):
    scores = xr.Dataset({"silhouette": (("electrode", "repeat"), np.zeros((2, 3)))})
    root = xr.Dataset(attrs={"ncdcluster_store": "results"})
    xr.DataTree.from_dict({"/": root, "electrodes": scores}).to_zarr(tmp_path / "r.zarr", zarr_format=2)
    assert re.search(r"electrodes +electrode 2, repeat 3\s+silhouette", cli("inspect", tmp_path / "r.zarr").stdout)


def test_a_mistake_exits_2_with_the_labels_found(cli, recording, tmp_path):
    result = cli("ingest", recording, "--out", tmp_path / "a.zarr", "--target", "7", "--nontarget", "8")
    assert (result.returncode, result.stdout) == (2, "") and "'Target' (7)" in result.stderr


def test_every_flag_is_a_keyword_and_is_documented():
    flags = set(vars(build_parser().parse_args(["ingest", "a", "--out", "b"]))) - {"handler"}
    assert flags - {"by_subject", "pattern"} == set(inspect.signature(ncdcluster.ingest).parameters) - {"progress"}
    manual = (Path(__file__).parents[2] / "docs/ingest.md").read_text()
    assert not [flag for flag in flags - {"sources"} if f"`--{flag.replace('_', '-').rstrip('s')}" not in manual]
