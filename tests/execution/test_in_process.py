"""Studies that this process computes, with the result in memory or on disk."""

import gc
import signal
import subprocess
import sys
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

from ncdcluster import Study, UserError, progress, rebuild_draw, run
from ncdcluster.eeg.store import open_segments
from ncdcluster.execution import driver, in_process
from ncdcluster.execution.driver import run_in_process
from ncdcluster.report.export import export_results
from ncdcluster.report.page import write_report
from ncdcluster.results.reading import summary_lines
from ncdcluster.studies import data
from ncdcluster.studies.study_file import STUDY_KINDS
from ncdcluster.studies.table import Table, Variable

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TREES = {"electrodes": {"m": 2, "c": 2, "repeats": 2}}
SECTIONS = {
    "electrodes": TREES["electrodes"] | {"permutations": 2, "null_repeats": 1},
    "grid": {"m": [1, 99], "c": [2], "repeats": 2, "subset_size": 2},
    "montage": {"sizes": [1], "folds": 2, "candidates": ["Cz", "T7"]},
    "classify": {"classifiers": ["lda"], "folds": 2},
    "speller": {"classifiers": ["lda"], "folds": 2},
    "response": {"permutations": 19, "names": ["Cz", "Pz"]},
}
EVERY_KIND = {"sessions": ["a"]} | {name: SECTIONS[name] for name in STUDY_KINDS}


@pytest.fixture
def segments(simulated_store):
    return open_segments(simulated_store).load()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_same_tree(held, stored, but=()):
    """Values, types, attributes and order."""
    assert [node.path for node in held.subtree] == [node.path for node in stored.subtree]
    assert held.attrs.keys() == stored.attrs.keys()
    assert {key for key in held.attrs if held.attrs[key] != stored.attrs[key]} <= set(but)
    for node in held.descendants:
        mine, theirs = node.to_dataset(), stored[node.path].to_dataset()
        xr.testing.assert_identical(mine, theirs)
        assert list(mine.dtypes.items()) == list(theirs.dtypes.items())
        assert dict(mine.coords.dtypes) == dict(theirs.coords.dtypes)


@pytest.mark.slow
def test_each_kind_of_study_gives_the_numbers_of_workers(simulated_store, segments, client, tmp_path):
    study = Study(data=simulated_store, **EVERY_KIND)
    with threadpool_limits(2):
        held = run_in_process(study, segments)
    assert not list(tmp_path.iterdir())
    stored = run(study, client)
    assert set(STUDY_KINDS) <= set(held.children)
    assert_same_tree(held, stored, but=["data", "data_relative"])
    assert list(summary_lines(held)) == list(summary_lines(stored))


@pytest.mark.slow
def test_so_does_a_cohort_and_its_report_can_be_written(segments, client, tmp_path):
    subjects = {"s1": segments, "s2": segments.isel(electrode=[2, 0, 1], segment=slice(540, None))}
    for name, own in subjects.items():
        own.drop_encoding().to_zarr(f"{name}.zarr", zarr_format=2, write_empty_chunks=True)
    keys = {name: SECTIONS[name] for name in ("electrodes", "grid", "response")}
    study = Study(data="s?.zarr", sessions=["b"], **keys)
    held = run_in_process(study, subjects)
    assert_same_tree(held, run(study, client), but=["subjects"])
    for name in subjects:
        (tmp_path / f"{name}.zarr").rename(tmp_path / f"{name}.gone")
    assert rebuild_draw(held, subject="s2", electrode="Pz").distances.shape == (20, 20)
    write_report(held, "report.html")


def test_a_result_in_memory_is_reported_exported_and_rebuilt(segments, tmp_path):
    result = run_in_process(Study(data="none", **TREES), segments)
    del segments
    gc.collect()
    draw = rebuild_draw(result, electrode="Cz", repeat=1)
    assert draw.scores["silhouette"] == result["electrodes"].silhouette.sel(electrode="Cz", repeat=1).item()
    export_results(result, tmp_path / "draws.csv")
    assert len((tmp_path / "draws.csv").read_text().splitlines()) == 1 + 4 * 2


def test_a_store_is_studied_in_memory_whatever_results_lie_beside_it_and_this_process_can_resume_those(
    simulated_store, client, tmp_path, monkeypatch
):
    study = Study(data=simulated_store, **TREES)
    run(Study(data=simulated_store, electrodes=TREES["electrodes"] | {"repeats": 1}), client)
    # Each cell is then interrupted after every draw.
    monkeypatch.setattr(in_process, "STEP_SECONDS", 0)
    monkeypatch.setattr(driver, "open_workers", None)
    other = run_in_process(study.model_copy(update={"seed": 1}))
    held, resumed = run_in_process(study), run_in_process(study, on_disk=True)
    assert not other["electrodes"].silhouette.equals(held["electrodes"].silhouette)
    assert_same_tree(held, resumed)
    with pytest.raises(UserError, match="seed was 0"):
        run_in_process(study.model_copy(update={"seed": 1}), on_disk=True)


def test_the_data_is_freed_with_the_result(simulated_store):
    segments = open_segments(simulated_store).load()
    signal_of_the_user = weakref.ref(segments["segments"].values)
    result = run_in_process(Study(data="none", **TREES), segments)
    del segments
    rebuild_draw(result, electrode="Cz")
    assert signal_of_the_user() is not None
    assert data._kept_trials.cache_info().currsize
    del result
    gc.collect()
    gc.collect()
    assert signal_of_the_user() is None
    assert not data._kept_trials.cache_info().currsize


@dataclass
class ProbingJob:
    name: str

    def compute(self, repeat):
        warnings.warn("nobody sees this on a worker", RuntimeWarning, stacklevel=1)
        np.log(np.zeros(1))
        if self.name == "bad":
            raise KeyError("no such thing")
        if self.name == "interrupted":
            signal.raise_signal(signal.SIGINT)
        return {"threads": max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")}


@pytest.fixture
def probe(monkeypatch, segments):
    class ProbingTable(Table):
        name = "probe"
        cell_dims = ("cell",)

        def job(self, cell):
            return ProbingJob(cell["cell"])

    design = driver.design_study(Study(data="none", **TREES), segments=segments)
    monkeypatch.setattr(driver, "design_study", lambda *_: design)

    def run_cells(*cells):
        table = ProbingTable()
        table.coords = {"cell": list(cells), "repeat": [0]}
        table.measured = {"threads": Variable(table.draw_dims, "BLAS's threads")}
        design.stages = [[table]]
        return run_in_process(design.study)["probe"]

    return run_cells


def test_in_any_thread_jobs_meet_a_workers_conditions_and_the_callers_are_restored(probe):
    def check():
        with threadpool_limits(2), np.errstate(all="raise"), warnings.catch_warnings(action="error"):
            before = threadpool_info(), list(warnings.filters)
            assert probe("good").threads.item() == 1
            assert (threadpool_info(), warnings.filters) == before

    check()
    with ThreadPoolExecutor(1) as thread:
        thread.submit(check).result()


def test_a_failed_cell_is_a_warning_and_a_failed_table_an_error_with_its_cause(probe):
    with pytest.warns(UserWarning, match=r"probe: cells failed.*\(cell bad\): KeyError: 'no such thing'") as caught:
        assert probe("good", "bad").reason.values.tolist() == ["", "failed: KeyError: 'no such thing'"]
    assert caught[0].filename == __file__
    with pytest.raises(UserError, match=r"probe: every cell failed. The first \(cell bad\): KeyError") as error:
        probe("bad")
    assert isinstance(error.value.__cause__, KeyError)


def test_ctrl_c_takes_effect_at_once(probe):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as stop:
            probe("interrupted")
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert stop.traceback[-1].name == "compute"


def test_progress_is_shown_unless_the_study_ends_at_once(probe, capsys, monkeypatch):
    monkeypatch.setattr(driver, "QUIET_SECONDS", 600)
    probe("good", "fine")
    assert "probe" not in capsys.readouterr().err
    monkeypatch.setattr(driver, "QUIET_SECONDS", 0)
    probe("good", "fine")
    assert "probe: 2 of 2" in capsys.readouterr().err


def test_the_time_left_is_that_of_the_part_whose_speed_is_known(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    display = progress.ProgressDisplay()
    for label, done, later in [
        ("slow", 0, 900),
        ("slow", 10, 900),
        ("slow", 20, 900),
        ("fast", 200, 0),
        ("fast", 600, 0),
    ]:
        display(label, done, 1000, later)
        now[0] += 20
    lines = capsys.readouterr().err.splitlines()
    assert lines[2:] == [
        "slow: 20 of 1,000, 0:02:40 left in this part",
        "fast: 200 of 1,000",
        "fast: 600 of 1,000, 0:00:20 left",
    ]


@pytest.mark.slow
def test_it_needs_no_dask_cluster_and_no_other_process(simulated_store):
    code = f"""
import sys
from ncdcluster import Study
from ncdcluster.eeg.store import open_segments
from ncdcluster.execution.driver import run_in_process
assert "distributed" not in sys.modules
segments = open_segments({str(simulated_store)!r}).load()
sys.addaudithook(lambda event, details: event in ("subprocess.Popen", "os.fork", "socket.bind") and print(details))
run_in_process(Study(data="none", **{TREES}), segments)
assert "ncdcluster.execution.workers" not in sys.modules
"""
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (finished.returncode, finished.stdout) == (0, ""), finished.stderr
