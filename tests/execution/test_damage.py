"""Stores after a crash: chunks that are empty, cut short or missing."""

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from zarr.buffer import cpu
from zarr.storage import LocalStore

from ncdcluster import Study, UserError, __version__
from ncdcluster.execution.tasks import pack, run_task, unpack
from ncdcluster.report.export import export_results
from ncdcluster.report.page import write_report
from ncdcluster.results import layout
from ncdcluster.results.files import open_synced
from ncdcluster.results.reading import open_result
from ncdcluster.results.repair import damaged_chunks
from ncdcluster.results.store import ResultStore
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.design import design_study
from ncdcluster.studies.table import Table, Variable
from tests.execution.studies import open_plainly

DAMAGE = {
    "empty": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-3]),
    "missing": Path.unlink,
}


@dataclass
class CountingJob:
    name: str

    def compute(self, repeat):
        return {"value": repeat} | ({"own": 1} if self.name == "b" else {})


class CountingTable(Table):
    """``blank`` is NaN in every draw, and ``own`` is filled by one cell."""

    name = "counting"
    cell_dims = ("cell",)

    def __init__(self, repeats):
        super().__init__()
        self.coords = {"cell": ["a", "b", "c"], "repeat": list(range(repeats))}
        self.measured = {name: Variable(self.draw_dims, name) for name in ("value", "blank")}
        self.measured["own"] = Variable(("repeat",), "own", filled_by=(("cell", "b"),))

    def job(self, cell):
        return CountingJob(cell["cell"])


def names(pieces, dim, separator=""):
    return separator.join(cell[dim] for work in pieces for cell in work.table.cells_numbered(work.cells))


class Counting:
    """A store with one chunk a cell, which is filled without Dask."""

    def __init__(self, folder, data):
        self.design = design_study(Study(data=data, results=folder / "results.zarr", electrodes={}))
        self.group = self.design.results / "counting"
        self.notes = []

    def resume(self, repeats=2, only="abc"):
        """Returns the cells that were computed."""
        self.design.stages = [[CountingTable(repeats)]]
        stored = ResultStore(self.design, False, self.notes.append).tables["counting"]
        batch = [one for work in stored.unfinished() for one in work.by_cell() if names([one], "cell") in only]
        if batch:
            stored.record(list(zip(batch, unpack(run_task(pack(batch), __version__, np.inf)), strict=True)))
        return names(batch, "cell")


@pytest.fixture
def counting(tmp_path, simulated_store, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_VALUES", 2)
    return Counting(tmp_path, simulated_store)


@pytest.mark.parametrize("damage", DAMAGE)
def test_only_the_draws_of_a_damaged_chunk_are_computed_again(counting, damage):
    counting.resume()
    whole = open_plainly(counting.design.results)
    chunks = {"value/c.2.0": "c", "blank/c.0.0": "a", "own/c.0": "b", "status/c.1.0": "b", "reason/c.0": ""}
    for chunk, cells in (chunks | {"repeat/c.0": ""}).items():
        DAMAGE[damage](counting.group / chunk)
        assert counting.resume() == cells, chunk
    assert open_plainly(counting.design.results).identical(whole)
    assert f"{counting.group / 'value/c.2.0'} is empty, cut short or missing" in counting.notes[0]


@pytest.mark.parametrize("part", [1, 4, 100])
def test_draws_that_arrive_in_any_order_are_stored_in_their_places_a_part_at_a_time(counting, monkeypatch, part):
    monkeypatch.setattr("ncdcluster.results.stored_table.RECORDED_DRAWS", part)
    counting.design.stages = [[CountingTable(5)]]
    stored = ResultStore(counting.design, False, counting.notes.append).tables["counting"]
    (work,) = stored.unfinished()
    batch = [work[12:], work[3:7], work[:3], work[7:12]]
    stored.record(list(zip(batch, unpack(run_task(pack(batch), __version__, np.inf)), strict=True)))
    table = open_plainly(counting.design.results)["counting"]
    assert table.value.values.tolist() == [[0, 1, 2, 3, 4]] * 3
    assert (table.own.values.tolist(), table.reason.values.tolist()) == ([1] * 5, [""] * 3)


def test_nan_and_chunks_not_yet_written_are_no_damage(counting):
    assert counting.resume(only="a") == "a"
    assert counting.resume() == "bc"
    counting.resume(repeats=3, only="")
    assert not damaged_chunks(counting.design.results, counting.design.tables)
    assert not counting.notes


def test_what_cannot_be_mended_is_named(counting):
    counting.resume()
    (counting.group / "value/zarr.json").write_bytes(b"")
    with pytest.raises(UserError, match=r"value/zarr.json is damaged.*--overwrite"):
        counting.resume()


def test_values_reach_the_disk_before_the_status_that_vouches_for_them(counting, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (synced.append(Path(f"/proc/self/fd/{fd}").resolve()), fsync(fd)))
    counting.resume(only="a")
    assert {"next/zarr.json", "cell/c.0", "value/zarr.json"} <= {f"{path.parent.name}/{path.name}" for path in synced}
    synced.clear()
    counting.resume(only="b")
    # Each file, and then the folder in which it was renamed.
    expected = [step for name in ("value", "blank", "own", "status", "reason") for step in (name, "counting")]
    assert [path.parent.name for path in synced] == expected


def test_zarrs_fused_pipeline_syncs_too(counting, monkeypatch):
    counting.resume()
    array, synced = open_synced(counting.group / "value"), []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append(Path(f"/proc/self/fd/{fd}").resolve().name))
    chunk = counting.group / "value/c.0.0"
    contents = chunk.read_bytes()
    # These two are all that the pipeline calls to write, and not every version of Zarr has it.
    array.store.delete_sync(chunk.name)
    assert (synced, chunk.exists()) == (["value"], False)
    array.store.set_sync(chunk.name, cpu.Buffer.from_bytes(contents))
    assert [name.rpartition(".")[2] for name in synced] == ["value", "partial", "value"]
    assert chunk.read_bytes() == contents


def test_the_manual_names_the_version_of_zarr_that_a_result_store_needs(counting):
    counting.resume()
    needed = json.loads((counting.design.results / "zarr.json").read_bytes())["zarr_format"]
    assert f"needs Zarr {needed}" in (Path(__file__).parents[2] / "docs/results.md").read_text("utf-8")


def test_a_released_store_is_whole_and_its_damage_is_found(tmp_path, cli):
    shutil.unpack_archive(Path(__file__).parents[1] / "stores/format-1.zip", tmp_path)
    study, results = tmp_path / "study.toml", tmp_path / "results.zarr"
    design = design_study(study)
    assert not damaged_chunks(design.results, design.tables)
    for damage, array in zip(DAMAGE.values(), ("grid/status", "grid/members", "classify/band_tmin"), strict=True):
        damage(next((results / array).glob("c.*")))
    assert "and 2 more chunks are empty" in cli("status", study).stdout
    tables = ResultStore(design, False, print).tables
    # The default list has gained jointcode since that store was made.
    assert names(tables["classify"].unfinished(), "classifier", " ") == "band jointcode"
    assert tables["grid"].tally().unfinished == tables["grid"].tally().fillable
    assert not tables["electrodes"].tally().unfinished
    open_plainly(results)


@pytest.mark.parametrize("damage", DAMAGE)
def test_readers_refuse_a_damaged_store_until_it_is_mended(counting, damage, tmp_path):
    counting.resume()
    DAMAGE[damage](counting.group / "value/c.2.0")
    with pytest.raises(UserError, match=r"value/c.2.0 is empty, cut short or missing. Run the study again"):
        export_results(counting.design.results, tmp_path / "draws.csv", groups=["counting"])
    counting.resume()
    export_results(counting.design.results, tmp_path / "draws.csv", groups=["counting"])
    assert len((tmp_path / "draws.csv").read_text().splitlines()) == 1 + 3 * 2


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_query_is_refused_only_if_it_needs_the_damaged_chunk(counting, damage, tmp_path):
    counting.resume(only="ac")
    DAMAGE[damage](counting.group / "value/c.2.0")
    value = open_result(counting.design.results)["counting"].value
    np.testing.assert_equal(value.sel(cell=["b", "a"]).values, [[np.nan, np.nan], [0, 1]])
    for query in (
        value,
        value[2, 1],
        value[::-2],
        value.sel(cell=["a", "c"]),
        value[xr.Variable("x", [2]), xr.Variable("x", [0])],
    ):
        with pytest.raises(UserError, match=r"value/c.2.0 is empty, cut short or missing. Run the study again"):
            query.load()
    with pytest.raises(UserError, match=r"value/c.2.0 is empty, cut short or missing"):
        write_report(counting.design.results, tmp_path / "report.html")


@pytest.mark.parametrize("damage", DAMAGE)
def test_readers_name_a_damaged_coordinate(counting, damage):
    counting.resume()
    DAMAGE[damage](counting.group / "cell/c.0")
    with pytest.raises(UserError, match="counting/cell is damaged"):
        open_result(counting.design.results)


def test_a_query_opens_no_chunk_but_its_own(counting, monkeypatch):
    counting.resume()
    opened, get = [], LocalStore.get
    monkeypatch.setattr(
        LocalStore,
        "get",
        lambda self, key, *more, **keys: (opened.append(str(self.root / key)), get(self, key, *more, **keys))[1],
    )
    assert open_result(counting.design.results)["counting"].value.sel(cell="b").values.tolist() == [0, 1]
    chunks = {path.partition("counting/")[2] for path in opened if "/c." in path}
    assert chunks == {"cell/c.0", "repeat/c.0", "value/c.1.0"}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("chunk", ["segments/1.0.0", "target/0", "time/0"])
def test_a_segment_store_names_its_damaged_file(tmp_path, simulated_store, chunk, damage):
    data = shutil.copytree(simulated_store, tmp_path / "eeg.zarr")
    DAMAGE[damage](data / chunk)
    with pytest.raises(UserError, match=f"{data / chunk} is .*repeat the ingest"):
        index = DataIndex(data)
        assert index.slice("all", ["Cz"]).read()
        index.slice("all", ["Pz"]).read()
