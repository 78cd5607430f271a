"""Faults on a local cluster. Each ends with the results of an undisturbed run."""

import gc
import json
import os
import random
import resource
import shutil
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass

import dask
import psutil
import pytest
import zarr
from distributed import Client, get_worker

from ncdcluster import Study, UserError, run
from ncdcluster.execution import dask_settings
from ncdcluster.execution.driver import Driver
from ncdcluster.execution.task_window import PostingWindow
from ncdcluster.progress import ProgressDisplay
from ncdcluster.results import lock
from ncdcluster.results.files import work_folder
from ncdcluster.studies.design import design_study
from ncdcluster.studies.table import Status, Table, Variable
from tests.execution.studies import (
    SMALL,
    DriverProcess,
    all_ended,
    assert_same_results,
    draws_done,
    listening_addresses,
    open_plainly,
    wait_until,
    write_study,
)

LONG = {"electrodes": {"m": 2, "c": 2, "repeats": 600}}
SHORT_TASKS = {"workers": 1, "task_draws": 40}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, simulated_store, client):
    folder = tmp_path_factory.mktemp("undisturbed")
    for name, keys in {"long": LONG, "small": SMALL}.items():
        run(Study(data=simulated_store, results=folder / name, **keys), client)
    return folder


def on_shared_cluster(client):
    keys = client.security
    files = {"tls_ca_file": keys.tls_ca_file, "tls_cert": keys.tls_client_cert, "tls_key": keys.tls_client_key}
    return {"kind": "scheduler", "address": client.scheduler.address, **files}


@pytest.mark.slow
def test_a_killed_worker_is_replaced_while_the_store_is_read_and_guarded(tmp_path, simulated_store, undisturbed, cli):
    study = write_study(tmp_path, simulated_store, **LONG, cluster=SHORT_TASKS)
    results = tmp_path / "results.zarr"
    with DriverProcess(study) as driver:
        wait_until(lambda: draws_done(results))
        (worker,) = driver.workers()
        # Frozen, so that the run cannot end under the checks below.
        worker.suspend()
        try:
            partial = open_plainly(results)["electrodes"]
            assert 0 < partial.silhouette.count() < partial.silhouette.size
            assert "pending" in partial.reason.values.ravel().tolist()
            wait_until(lambda: "left" in cli("status", study).stdout, 20)
            assert f"process {driver.pid} on" in cli("status", study).stdout
            second = cli("run", study)
            assert second.returncode == 2
            assert f"another driver (process {driver.pid}" in second.stderr
            assert {address.ip for address in listening_addresses([psutil.Process(driver.pid), worker])} == {
                "127.0.0.1"
            }
            arguments = worker.cmdline()
            assert os.stat(arguments[arguments.index("--tls-key") + 1]).st_mode & 0o077 == 0
            (address,) = (argument for argument in arguments if argument.startswith("tls://"))
            with pytest.raises(OSError):
                Client(address.replace("tls:", "tcp:"), timeout=0.5)
        finally:
            worker.kill()
        driver.ends_with(0)
    assert_same_results(results, undisturbed / "long")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_stopped_driver_leaves_no_worker_and_resumes(tmp_path, simulated_store, undisturbed, client, stop):
    study = write_study(tmp_path, simulated_store, **LONG, cluster=SHORT_TASKS)
    with DriverProcess(study, start_new_session=True) as driver:
        wait_until(lambda: draws_done(tmp_path / "results.zarr"))
        workers = driver.workers()
        os.killpg(driver.pid, stop)
        driver.ends_with(-stop if stop == signal.SIGKILL else 1)
        assert stop == signal.SIGKILL or "To resume" in driver.output
    wait_until(lambda: all_ended(workers), 60)
    assert 0 < draws_done(tmp_path / "results.zarr") < 2400
    run(study, client)
    assert_same_results(tmp_path / "results.zarr", undisturbed / "long")


@pytest.mark.slow
def test_a_terminal_that_closes_stops_the_run_and_leaves_no_key(tmp_path, simulated_store):
    study = write_study(tmp_path, simulated_store, **LONG, cluster=SHORT_TASKS)
    (tmp_path / "scratch").mkdir()
    terminal, its_other_end = os.openpty()
    with subprocess.Popen(
        ["env", "--default-signal=HUP", "setsid", "--ctty", sys.executable, "-m", "ncdcluster", "run", study],
        **dict.fromkeys(("stdin", "stdout", "stderr"), its_other_end),
        env=os.environ | {"TMPDIR": str(tmp_path / "scratch")},
    ) as driver:
        os.close(its_other_end)
        os.set_blocking(terminal, False)

        def has_stored_draws():
            with suppress(BlockingIOError):
                os.read(terminal, 2**16)
            return draws_done(tmp_path / "results.zarr")

        try:
            wait_until(has_stored_draws)
            assert list(tmp_path.rglob("key.pem"))
        finally:
            os.close(terminal)
    assert driver.returncode == 1
    assert not list(tmp_path.rglob("key.pem"))


@pytest.mark.slow
def test_a_driver_killed_in_the_middle_of_writes_resumes(tmp_path, simulated_store, undisturbed, client):
    results = tmp_path / "results.zarr"
    run(Study(data=simulated_store, results=results, electrodes={"m": 2, "c": 2, "repeats": 2}), client)
    study = write_study(tmp_path, simulated_store, **SMALL, cluster=on_shared_cluster(client))
    moments = random.Random(0)
    for place, nth in [
        (".work/next/", moments.randint(1, 40)),
        (".work/previous", 1),
        ("results.zarr/electrodes/", moments.randint(3, 10)),
        ("results.zarr/electrodes/status", 1),
        ("results.zarr/grid/", moments.randint(2, 10)),
    ]:
        with DriverProcess(study, dies_at=(nth, place)) as driver:
            driver.ends_with(-signal.SIGKILL)
        for group in open_plainly(results).children.values():
            assert not ((group.status == Status.DONE) & group.chance.isnull()).any()
    run(study, client)
    assert_same_results(results, undisturbed / "small")
    assert not list(results.rglob("*.partial"))


def test_a_driver_killed_between_the_two_renames_loses_nothing(tmp_path, simulated_store, undisturbed):
    results = tmp_path / "results.zarr"
    shutil.copytree(undisturbed / "small", work_folder(results) / "previous")
    (work_folder(results) / "next").mkdir()
    nowhere = {"kind": "scheduler", "address": "nonsense://127.0.0.1"}
    run(Study(data=simulated_store, results=results, **SMALL, cluster=nowhere))
    assert_same_results(results, undisturbed / "small")


@pytest.mark.slow
def test_a_full_disk_is_explained_and_the_store_resumes(tmp_path, simulated_store, undisturbed, client):
    disk = tmp_path / "disk"
    disk.mkdir()
    if not shutil.which("mount") or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]).returncode:
        pytest.skip("needs the right to mount a small tmpfs")
    try:
        study = Study(data=simulated_store, results=disk / "results.zarr", **LONG)
        # Too small for the empty store, then for the results.
        for free in (40_000, 270_000):
            (disk / "filler").write_bytes(bytes(2**21 - free))
            with pytest.raises(UserError, match="disk is full"):
                run(study, client)
        assert open_plainly(study.results)["electrodes"].status.size == 2400
        (disk / "filler").unlink()
        run(study, client)
        assert_same_results(study.results, undisturbed / "long")
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
def test_failing_cells_are_recorded_and_retried(tmp_path, simulated_store, undisturbed, client, cli):
    data = shutil.copytree(simulated_store, tmp_path / "eeg.zarr")
    (chunk,) = (data / "segments").glob("1.*")
    intact = chunk.read_bytes()
    chunk.write_bytes(b"damaged" * 10)
    study = write_study(tmp_path, data, **SMALL, cluster=on_shared_cluster(client))
    finished = cli("run", study)
    assert finished.returncode == 1
    assert "Failed: electrodes (method timelocked, session all, electrode Pz)" in finished.stderr
    assert "3 cells done, 0 pending, 1 failed" in cli("status", study).stdout
    electrodes = open_plainly(tmp_path / "results.zarr")["electrodes"]
    assert electrodes.reason.sel(electrode="Pz").item().startswith("failed: ")
    assert f"{chunk} is empty, cut short or garbled. Copy the store again" in finished.stderr
    assert electrodes.silhouette.count() == 18
    chunk.write_bytes(intact)
    assert cli("run", study).returncode == 0
    assert_same_results(tmp_path / "results.zarr", undisturbed / "small")


def test_data_that_changes_under_a_run_stops_it(tmp_path, simulated_store, client):
    data = shutil.copytree(simulated_store, tmp_path / "eeg.zarr")
    design = design_study(Study(data=data, results=tmp_path / "results.zarr", **SMALL))
    design.data.checksum("Cz")
    zarr.open_array(data / "segments")[0, 0, 0] = 9
    with pytest.raises(UserError, match="changed while the study ran"):
        Driver(design, client, ProgressDisplay(), lambda: False).run()


def test_results_are_posted_only_where_the_scheduler_keeps_no_events(tmp_path, simulated_store, undisturbed, client):
    assert PostingWindow.suits(client)
    with (
        dask.config.set({"distributed.admin.low-level-log-length": 1000}),
        Client(
            processes=False, n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0", set_as_default=False
        ) as usual,
    ):
        run(Study(data=simulated_store, results=tmp_path / "results.zarr", **SMALL), usual)
        assert not [topic for topic in usual.get_events() if topic.startswith("ncdcluster")]
    assert_same_results(tmp_path / "results.zarr", undisturbed / "small")


def post_twice(number):
    """As a task does that is run again because its worker died just after posting."""
    worker = get_worker()
    if number is None:
        raise KeyError("no number")
    worker.log_event(number[0], (worker.get_current_task(), bytes([number[1]]), ""))
    return bytes([number[1]])


def test_a_posted_result_arrives_once_and_an_error_arrives_too(client):
    window = PostingWindow(client, post_twice, lambda item: (item and (window._topic, item),))
    window.fill(iter([1, None, 2]))
    arrived = []
    wait_until(lambda: arrived.extend(window.arrived()) or not window.in_flight)
    arrived += window.arrived()
    window.close()
    assert sorted(map(repr, arrived)) == ["(1, b'\\x01')", "(2, b'\\x02')", "(None, KeyError('no number'))"]


def test_the_driver_may_open_a_socket_for_each_of_thousands_of_workers():
    limits = soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(soft, 1024), hard))
        with dask_settings.applied():
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= min(hard, 2 * 2000 + 1024)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_the_callers_garbage_collection_is_restored():
    thresholds = gc.get_threshold()
    gc.set_threshold(123, 4, 5)
    try:
        with dask_settings.applied():
            assert gc.get_threshold() == (dask_settings.OBJECTS_BETWEEN_COLLECTIONS, 4, 5)
        assert gc.get_threshold() == (123, 4, 5)
    finally:
        gc.set_threshold(*thresholds)


@dataclass
class DeadlyJob:
    name: str

    def compute(self, repeat):
        if self.name == "deadly":
            os.kill(os.getpid(), signal.SIGKILL)
        return {"value": repeat}


class DeadlyTable(Table):
    name = "deadly"
    cell_dims = ("cell",)

    def __init__(self):
        super().__init__()
        self.coords = {"cell": ["before", "deadly", "after"], "repeat": [0, 1]}
        self.measured = {"value": Variable(self.draw_dims, "the repeat's number")}

    def job(self, cell):
        return DeadlyJob(cell["cell"])


@pytest.mark.slow
def test_a_cell_that_kills_every_worker_fails_alone(tmp_path, simulated_store):
    design = design_study(Study(data=simulated_store, results=tmp_path / "r.zarr", **SMALL, cluster=SHORT_TASKS))
    design.stages = [[DeadlyTable()]]
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        Driver(design, None, ProgressDisplay(), lambda: False).run()
    table = open_plainly(tmp_path / "r.zarr")["deadly"]
    assert table.value.fillna(-1).values.tolist() == [[0, 1], [-1, -1], [0, 1]]
    assert "every worker" in table.reason.sel(cell="deadly").item()


def test_workers_that_cannot_start_give_their_own_error(tmp_path, simulated_store, monkeypatch):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/distributed.py").write_text("raise SystemExit('no dask here')")
    monkeypatch.setattr(sys, "path", [str(tmp_path / "broken"), *sys.path])
    with pytest.raises(UserError, match="no dask here"):
        run(Study(data=simulated_store, results=tmp_path / "r.zarr", **SMALL, cluster={"workers": 1}))


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path, simulated_store):
    write_study(tmp_path, simulated_store, electrodes={"repeats": 1}, cluster={"workers": 1})
    (tmp_path / "script.py").write_text("import ncdcluster\nprint(list(ncdcluster.run('study.toml').children))")
    finished = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert finished.stdout == "['electrodes']\n", finished.stderr


class TestLockHeldFromAnotherNode:
    @pytest.fixture
    def results(self, tmp_path, monkeypatch):
        monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
        monkeypatch.setattr(lock, "SILENCE_SECONDS", 1.5)
        return tmp_path / "results.zarr"

    def test_a_dead_driver_does_not_block(self, results):
        work_folder(results).mkdir()
        # Its process id is alive here, which must not count.
        record = {"machine": "node7", "host": "node7", "pid": os.getpid(), "beat": 9e9}
        (work_folder(results) / "lock.4").write_text(json.dumps(record))
        with lock.StoreLock(results):
            assert lock.live_driver(results)["host"] == socket.gethostname()
        assert lock.live_driver(results) is None

    def test_a_live_driver_does(self, results, monkeypatch):
        with lock.StoreLock(results):
            monkeypatch.setattr(lock, "_this_machine", lambda: "node7")
            with pytest.raises(UserError, match="another driver"), lock.StoreLock(results):
                pass

    def test_a_frozen_driver_stops_when_it_wakes(self, results, monkeypatch):
        monkeypatch.setattr(lock.StoreLock, "_beat", lambda self: None)
        with lock.StoreLock(results) as frozen:
            monkeypatch.setattr(lock, "_this_machine", lambda: "node7")
            with lock.StoreLock(results), pytest.raises(UserError, match="took over"):
                frozen.confirm()

    def test_a_later_start_of_the_same_job_takes_over_once_the_holder_stops_writing(self, results, monkeypatch):
        def lock_of(job, restarts):
            monkeypatch.setenv("SLURM_JOB_ID", job)
            monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
            return lock.StoreLock(results)

        with lock_of("7", "1") as cut_off, ThreadPoolExecutor(1) as elsewhere:
            for other in (("8", "2"), ("7", "1"), ("7", "0")):
                with pytest.raises(UserError, match="already running"), lock_of(*other):
                    pass
            twin = lock_of("7", "2")
            entering = elsewhere.submit(twin.__enter__)
            wait_until((work_folder(results) / "lock.1").exists, 30)
            assert not wait([entering], timeout=0.3).done
            with pytest.raises(UserError, match="took over"):
                cut_off.confirm()
            entering.result(timeout=30).confirm()
            twin.__exit__()

    def test_one_of_many_newcomers_wins(self, results):
        start, tried, winners = threading.Barrier(8), threading.Barrier(8), []

        def compete():
            start.wait()
            try:
                with lock.StoreLock(results):
                    winners.append(1)
                    tried.wait()
            except UserError:
                tried.wait()

        threads = [threading.Thread(target=compete) for _ in range(8)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert winners == [1]
