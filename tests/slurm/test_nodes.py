"""Studies on a login host and three nodes. Each ends with the local numbers and an empty queue."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from ncdcluster.results.files import work_folder
from ncdcluster.results.lock import live_driver
from tests.execution.studies import DriverProcess, all_ended, assert_same_results, draws_done, wait_until, write_study
from tests.slurm.study import STUDY

SCRIPT = Path(__file__).parents[2] / "deploy/three-node-slurm"
REQUIRED = bool(os.environ.get("NCDCLUSTER_REQUIRE_SLURM"))
pytestmark = pytest.mark.slow


class Nodes:
    def __init__(self, folder):
        self._folder = folder

    def script(self, action, *arguments):
        finished = subprocess.run([SCRIPT, action, self._folder, *arguments], capture_output=True, text=True)
        assert finished.returncode == 0, finished.stderr
        return finished.stdout.strip()

    def on(self, host, *command):
        return self.script("on", host, *command)

    def driver_on_login(self, study):
        return DriverProcess(study, launcher=[SCRIPT, "on", self._folder, "login"])

    def node_of(self, role):
        rows = self.on("login", "squeue", "--noheader", "--states=RUNNING", "--format=%j %N").splitlines()
        (node,) = (row.split()[1] for row in rows if role in row)
        return node

    def workers_on(self, host):
        namespace = self.on(host, "readlink", "/proc/self/ns/net")
        found = []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if os.readlink(f"/proc/{process.pid}/ns/net") == namespace:
                    command = " ".join(process.cmdline())
                    if "spawn_main" in command or "--no-nanny" in command:
                        found.append(process)
        return found

    def assert_finished(self, results, expected):
        # SLURM lists a job on a lost node as completing until it has given up on the node.
        wait_until(lambda: not self.on("login", "squeue", "--noheader"))
        assert_same_results(results, expected)
        assert not (work_folder(results) / "keys").exists()


@pytest.fixture
def nodes():
    check = subprocess.run([SCRIPT, "check"], capture_output=True, text=True)
    if check.returncode:
        (pytest.fail if REQUIRED else pytest.skip)(check.stderr.strip())
    # The path of munge's socket must be short.
    with tempfile.TemporaryDirectory() as folder:
        cluster = Nodes(folder)
        cluster.script("start")
        yield cluster
        cluster.script("stop")


def study_in(folder, data, **cluster):
    return write_study(folder, data, **STUDY, cluster={"kind": "slurm", "task_draws": 50, **cluster})


def test_no_traffic_can_leave(nodes):
    for host in ("login", "n1"):
        routes = {line.split()[0] for line in nodes.on(host, "ip", "route").splitlines()}
        assert routes == {"10.77.0.0/24"} | ({"10.77.1.0/24"} if host == "n1" else set())
    assert not {"login-eth0", "n1-eth0", "n1-ib0"} & psutil.net_if_addrs().keys()


def test_a_workers_node_is_lost_silently(nodes, tmp_path, simulated_store, undisturbed):
    results = tmp_path / "results.zarr"
    with nodes.driver_on_login(study_in(tmp_path, simulated_store)) as driver:
        wait_until(lambda: draws_done(results))
        nodes.script("cut", nodes.node_of("worker"))
        assert draws_done(results, "grid") == 0
        driver.ends_with(0)
    nodes.assert_finished(results, undisturbed)


def test_a_driver_that_is_cut_off_gives_way_to_its_twin(nodes, tmp_path, simulated_store, undisturbed):
    results = tmp_path / "results.zarr"
    nodes.on(
        "login", sys.executable, "-m", "ncdcluster", "submit", study_in(tmp_path, simulated_store, interface="ib0")
    )
    wait_until(lambda: draws_done(results))
    first = live_driver(results)
    cut_off = psutil.Process(first["pid"])
    nodes.script("cut", first["host"])
    assert draws_done(results, "grid") == 0

    def twin_has_started():
        # Left alone, the first driver would finish the study on its own core.
        for worker in nodes.workers_on(first["host"]):
            with suppress(psutil.NoSuchProcess):
                worker.suspend()
        return (work_folder(results) / "lock.1").exists()

    wait_until(twin_has_started, 300)
    log = work_folder(results) / "logs/driver.log"
    wait_until(lambda: "Results: " in log.read_text(), 300)
    wait_until(lambda: all_ended([cut_off]), 300)
    assert "another driver took over" in log.read_text()
    assert "Traceback" not in log.read_text()
    nodes.assert_finished(results, undisturbed)


def test_the_login_host_lacks_the_workers_interface(nodes, tmp_path, simulated_store, undisturbed):
    with nodes.driver_on_login(study_in(tmp_path, simulated_store, interface="ib0")) as driver:
        driver.ends_with(0)
    assert "login has no interface ib0" in driver.output
    nodes.assert_finished(tmp_path / "results.zarr", undisturbed)
