"""Studies through a real SLURM. Each fault ends with an undisturbed run's results and no job left."""

import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from ncdcluster import Study
from ncdcluster.execution.slurm.queue import JobQueue, SlurmJob, job_name, squeue, why_never_starts
from ncdcluster.execution.slurm.scripts import worker_script
from ncdcluster.results.files import work_folder
from tests.execution.studies import (
    DriverProcess,
    assert_same_results,
    draws_done,
    listening_addresses,
    open_plainly,
    wait_until,
    write_study,
)
from tests.slurm.stand_in import DOWN
from tests.slurm.study import STUDY

CONFIGURATION = Path(os.environ.get("SLURM_CONF", ""))
# Never a site's own cluster: these tests cancel, pre-empt and kill.
READY = CONFIGURATION.is_file() and "ClusterName=ncdcluster-test" in CONFIGURATION.read_text()
assert READY or not os.environ.get("NCDCLUSTER_REQUIRE_SLURM"), "SLURM_CONF does not name the tests' SLURM"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not READY, reason="needs the real SLURM that deploy/one-node-slurm starts"),
]

ROOT = Path(__file__).parents[2]


def slurm(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout.strip()


class OnSlurm:
    def __init__(self, folder, data, expected):
        self.folder, self.data, self.expected = folder, data, expected
        self.results = folder / "results.zarr"

    def study(self, **cluster):
        cluster = {"kind": "slurm", "task_draws": 50, "walltime": "00:10:00", **cluster}
        return write_study(self.folder, self.data, **STUDY, cluster=cluster)

    def jobs(self, *states, role="worker"):
        jobs = squeue("", f"--name={job_name(self.results, role)}")
        return sorted((job.id for job in jobs if job.state in states), key=int)

    def left(self):
        busy = ("PENDING", "RUNNING", "COMPLETING")
        return self.jobs(*busy) + self.jobs(*busy, role="driver")

    def wait_for_progress(self):
        before = draws_done(self.results)
        wait_until(lambda: draws_done(self.results) > before)

    def processes(self, job):
        rows = slurm("scontrol", "listpids", job).splitlines()[1:]
        return [psutil.Process(int(row.split()[0])) for row in rows]

    def workers(self, job):
        return [one for one in self.processes(job) if "spawn_main" in " ".join(one.cmdline())]

    @contextmanager
    def frozen(self, job):
        """Holds the run still, so that a fault falls in its middle on a machine of any speed."""
        workers = wait_until(lambda: self.workers(job))
        for worker in workers:
            worker.suspend()
        try:
            assert draws_done(self.results, "grid") == 0
            yield workers
        finally:
            for worker in workers:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()

    def assert_finished(self):
        assert not self.left()
        assert_same_results(self.results, self.expected)
        assert not (work_folder(self.results) / "keys").exists()

    def clean_up(self):
        for role in ("driver", "worker"):
            slurm("scancel", f"--name={job_name(self.results, role)}")


@pytest.fixture
def site(tmp_path, simulated_store, undisturbed):
    """Every test works under a path with spaces, quotes and other characters that a shell would act on."""
    folder = tmp_path / 'it\'s a "study" $HOME `id` 100%j; é'
    folder.mkdir()
    on_slurm = OnSlurm(folder, shutil.copytree(simulated_store, folder / "eeg.zarr"), undisturbed)
    yield on_slurm
    on_slurm.clean_up()


def test_multi_core_jobs_are_private_and_survive_a_killed_worker(site, cli):
    study = site.study(workers=2, cores=2, interface="lo", directives=["--mem-per-cpu=1G"])
    with DriverProcess(study) as driver:
        site.wait_for_progress()
        (job,) = site.jobs("RUNNING")
        with site.frozen(job) as workers:
            assert len(workers) == 2
            listeners = listening_addresses([psutil.Process(driver.pid), *site.processes(job)])
            assert {address.ip for address in listeners} == {"127.0.0.1"}
            assert "tls://127.0.0.1" in slurm("scontrol", "write", "batch_script", job, "-")
            keys = work_folder(site.results) / "keys"
            assert [path.stat().st_mode & 0o777 for path in (keys, keys / "key.pem")] == [0o700, 0o600]
            assert f"{job}  worker  RUNNING" in cli("status", study).stdout
        driver.ends_with(0)
    site.assert_finished()


def test_a_running_job_is_cancelled(site):
    with DriverProcess(site.study()) as driver:
        site.wait_for_progress()
        (job,) = site.jobs("RUNNING")
        with site.frozen(job):
            slurm("scancel", job)
        driver.ends_with(0)
    assert len(site.jobs("CANCELLED")) == 2
    site.assert_finished()


def test_a_running_job_is_preempted(site):
    with DriverProcess(site.study(queue="preemptible", memory="16GB")) as driver:
        site.wait_for_progress()
        (job,) = site.jobs("RUNNING")
        with site.frozen(job):
            slurm("sbatch", "--mem=20G", "--output=/dev/null", "--wrap=true")
            wait_until(lambda: job not in site.jobs("RUNNING"))
        driver.ends_with(0)
    assert site.jobs("PREEMPTED") == [job]
    site.assert_finished()


def test_a_pending_job_is_reported_and_replaced_when_cancelled(site, cli):
    study = site.study(directives=["--begin=now+1hour"])
    with DriverProcess(study) as driver:
        wait_until(lambda: "SLURM's reason: BeginTime" in driver.output)
        (job,) = site.jobs("PENDING")
        assert f"{job}  worker  PENDING  reason BeginTime" in cli("status", study).stdout
        slurm("scancel", job)
        (replacement,) = wait_until(lambda: site.jobs("PENDING"))
        slurm("scontrol", "update", f"JobId={replacement}", "StartTime=now")
        driver.ends_with(0)
    site.assert_finished()


def test_a_workers_walltime_is_reached(site):
    with DriverProcess(site.study(walltime="00:01:00")) as driver:
        site.wait_for_progress()
        (job,) = site.jobs("RUNNING")
        with site.frozen(job):
            wait_until(lambda: job not in site.jobs("RUNNING"))
        driver.ends_with(0)
    assert site.jobs("TIMEOUT") == [job]
    site.assert_finished()


def test_the_driver_is_killed_at_random_moments(site):
    moments = random.Random(0)
    with DriverProcess(site.study(directives=["--hold"])) as driver:
        wait_until(lambda: site.jobs("PENDING"))
    wait_until(lambda: not site.left(), 30)
    study = site.study()
    for dies_at in (None, (moments.randint(2, 12), "results.zarr/electrodes/"), None):
        with DriverProcess(study, dies_at=dies_at) as driver:
            if not dies_at:
                site.wait_for_progress()
                time.sleep(moments.uniform(0, 0.5))
                driver.kill()
            driver.ends_with(-signal.SIGKILL)
        wait_until(lambda: not site.left(), 60)
        open_plainly(site.results)
    with DriverProcess(study) as driver:
        driver.ends_with(0)
    site.assert_finished()


def test_a_submitted_driver_carries_on_past_its_walltime(site, cli):
    study = site.study(driver_walltime="00:01:00", driver_memory="1GB")
    submitted = cli("submit", study).stdout
    first, log = re.match(r"Submitted job (\d+)\nLog: (.*)", submitted).groups()
    assert "already has a driver" in cli("submit", study).stderr
    site.wait_for_progress()
    (job,) = site.jobs("RUNNING")
    with site.frozen(job):
        assert "SLURM_MEM_PER_NODE=1024" in {f"{k}={v}" for k, v in site.workers(job)[0].environ().items()}
        wait_until(lambda: job not in site.jobs("RUNNING"))
    wait_until(lambda: site.jobs("COMPLETED", role="driver"), 300)
    assert first not in site.jobs("COMPLETED", role="driver")
    assert re.search(r"carries on.*Results: ", Path(log).read_text(), re.DOTALL)
    site.assert_finished()


def test_a_cancelled_driver_stops_for_good(site, cli):
    driver = cli("submit", site.study(directives=["--hold"], driver_directives=[])).stdout.split()[2]
    wait_until(lambda: site.jobs("PENDING"))
    slurm("scancel", driver)
    wait_until(lambda: not site.left(), 60)
    assert len(squeue("", f"--name={job_name(site.results, 'driver')}")) == 1
    assert "To resume" in (work_folder(site.results) / "logs/driver.log").read_text()


@pytest.mark.parametrize("command", ["run", "submit"])
@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"queue": "nowhere"}, "(?i)invalid partition"),
        ({"memory": "9TB"}, "(?i)memory|node configuration"),
        # SLURM accepts these two, and the driver's own request fits.
        ({"queue": "short", "walltime": "01:00:00", "driver_walltime": "00:02:00"}, "workers' .*PartitionTimeLimit"),
        ({"queue": "lean", "memory": "3GB", "driver_memory": "1GB"}, "workers' .*MaxMemPerLimit"),
    ],
)
def test_a_rejected_request_fails_with_slurms_message(site, cli, command, request_, message):
    refused = cli(command, site.study(**request_))
    assert refused.returncode == 2
    assert re.search(message, refused.stderr)
    assert not site.left()


def test_a_driver_that_would_never_start_is_taken_back(site, cli):
    refused = cli("submit", site.study(driver_queue="short", driver_walltime="01:00:00"))
    assert refused.returncode == 2
    assert re.search("driver's .*PartitionTimeLimit", refused.stderr)
    assert not site.left()


def test_the_study_file_beats_the_environment_and_a_hang_up_leaves_nothing(site):
    study = site.study(queue="debug", directives=["--mem-per-cpu=700M", "--hold"])
    variables = {"SBATCH_PARTITION": "short", "SBATCH_TIMELIMIT": "3", "SBATCH_MEM_PER_NODE": "9T"}
    environment = os.environ | variables | {"SBATCH_ACCOUNT": "lab"}
    with DriverProcess(study, launcher=["env", "--default-signal=HUP"], env=environment) as driver:
        (job,) = wait_until(lambda: site.jobs("PENDING"))
        assert slurm("squeue", "--noheader", f"--jobs={job}", "--format=%P %l %m %a") == "debug 10:00 700M lab"
        driver.send_signal(signal.SIGHUP)
        driver.ends_with(1)
    assert not site.left()
    assert not (work_folder(site.results) / "keys").exists()


def test_slurm_honours_an_empty_flag_and_a_hint(tmp_path, monkeypatch):
    def shown():
        study = Study(data="eeg.zarr", results=tmp_path, electrodes={}, cluster={"kind": "slurm", "directives": "-H"})
        queue = JobQueue(worker_script(study), tmp_path)
        try:
            job = slurm("scontrol", "show", "job", queue.submit().id)
        finally:
            queue.cancel_all()
        return re.search(r"OverSubscribe=(\w+)", job)[1], re.search(r"ReqB:S:C:T=\S+:(\S+)", job)[1]

    assert shown() == ("OK", "*")
    monkeypatch.setenv("SBATCH_EXCLUSIVE", "")
    monkeypatch.setenv("SLURM_HINT", "nomultithread")
    assert shown() == ("NO", "1")


@pytest.mark.parametrize(("nodes", "hopeless"), [(1, False), (2, True)])
def test_a_partitions_limits_on_nodes_are_read_from_slurm(tmp_path, nodes, hopeless):
    cluster = {"kind": "slurm", "directives": f"--nodes={nodes}"}
    request = worker_script(Study(data="eeg.zarr", results=tmp_path, electrodes={}, cluster=cluster)).request
    job = SlurmJob("1", partition="debug", reason="PartitionNodeLimit")
    assert ("never start" in why_never_starts(job, request)) == hopeless
    assert bool(why_never_starts(job, request, waited=86400)) == hopeless


def test_a_driver_that_starts_during_an_outage_waits_for_its_end(site, tmp_path):
    (tmp_path / "sbatch").write_text(f"#!/bin/sh\necho '{DOWN}' >&2; exit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    with DriverProcess(site.study(directives=["--hold"]), env=environment) as driver:
        wait_until(lambda: "will try again" in driver.output)
        (tmp_path / "sbatch").unlink()
        wait_until(lambda: site.jobs("PENDING"))
        driver.terminate()
        driver.ends_with(1)
    assert not site.left()


def test_a_study_finishes_where_only_one_job_may_run(site, cli):
    assert cli("submit", site.study(queue="single", workers=2)).returncode == 0
    wait_until(lambda: len(site.jobs("PENDING")) == 2)
    wait_until(lambda: site.jobs("COMPLETED", "FAILED", role="driver"), 400)
    assert "computes on its own core" in (work_folder(site.results) / "logs/driver.log").read_text()
    site.assert_finished()


# With these before it in the PATH, the real SLURM plays another cluster, and this one's queue is empty.
ON_ANOTHER_CLUSTER = {
    "sbatch": 'id=$(env -u SBATCH_CLUSTERS {real} "$@") && echo "$id${{id:+;$SBATCH_CLUSTERS}}"',
    "squeue": '[ "$1" = --clusters=far ] || exit 0; shift; echo "CLUSTER: far"; exec {real} "$@"',
    "scancel": '[ "$1" = --clusters=far ] || exit 0; shift; exec {real} "$@"',
}


def test_jobs_are_followed_to_another_cluster(site, cli, tmp_path, monkeypatch):
    for command, body in ON_ANOTHER_CLUSTER.items():
        (tmp_path / command).write_text(f"#!/bin/sh\n{body.format(real=shutil.which(command))}\n")
        (tmp_path / command).chmod(0o755)
    study = site.study(workers=4, directives=["--begin=now+1hour"], driver_directives=[])
    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        elsewhere.setenv("SBATCH_CLUSTERS", "far")
        # The job's SLURM_CLUSTER_NAME would be that of the real SLURM.
        study.write_text(study.read_text().replace("workers = 4", 'workers = 4, prologue = "SLURM_CLUSTER_NAME=far"'))
        driver = re.match(r"Submitted job (\d+) on cluster far", cli("submit", study).stdout)[1]
        log = work_folder(site.results) / "logs/driver.log"
        wait_until(lambda: log.exists() and "4 of 4 jobs waiting" in log.read_text())
        elsewhere.delenv("SBATCH_CLUSTERS")
        assert "Jobs: 5" in cli("status", study).stdout
    slurm("scancel", driver)
    wait_until(lambda: not site.left(), 60)
    # One of them tried the workers' request.
    assert len(site.jobs("CANCELLED")) == 5


def test_jobs_that_never_join_show_their_log(site, cli):
    refused = cli("run", site.study(workers=3, prologue=["echo no such module", "exit 1"]))
    assert refused.returncode == 2
    assert "no such module" in refused.stderr
    assert not site.left()


def test_the_ready_made_job_scripts(site):
    def sbatch(script, *arguments, array=()):
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        command = ("sbatch", "--parsable", "--cpus-per-task=1", "--mem=1G", *array, ROOT / "jobs" / script)
        job = slurm(*command, *arguments, cwd=site.folder.parent, env=environment)
        wait_until(lambda: not slurm("squeue", "--noheader", f"--jobs={job}"))

    for script in (ROOT / "jobs").glob("*.sbatch"):
        slurm("sbatch", "--test-only", script)
    sbatch("electrodes.sbatch", site.data, site.folder / "ranking.zarr")
    assert open_plainly(site.folder / "ranking.zarr")["electrodes"].silhouette.count() == 400

    studies = [write_study(site.folder / name, site.data, electrodes={"repeats": 2}) for name in ("s 1", "s 2")]
    sbatch("subjects.sbatch", *studies, array=["--array=1-2"])
    assert_same_results(*(study.with_name("results.zarr") for study in studies))

    sbatch("grid.sbatch", site.study())
    site.assert_finished()
