"""Workers in SLURM jobs, and the scheduler that they report to, which dask-jobqueue provides."""

import logging
import os
import shutil
import socket
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from distributed import Scheduler
from distributed.security import Security

from ncdcluster.config.cluster import ClusterSection
from ncdcluster.config.shared import SharedSettings, results_path
from ncdcluster.errors import UserError
from ncdcluster.execution import dask_settings
from ncdcluster.execution.local import WorkerProcesses
from ncdcluster.execution.slurm.commands import SlurmUnavailable
from ncdcluster.execution.slurm.queue import JobQueue
from ncdcluster.execution.slurm.scripts import SLURMCluster, key_folder, packaged_defaults, worker_script
from ncdcluster.execution.slurm.watchdog import Watchdog
from ncdcluster.execution.slurm.worker_jobs import WorkerJobs
from ncdcluster.execution.workers import Workers, client_in_process, maintained
from ncdcluster.progress import note

# Pre-emption takes workers through no fault of their tasks.
ALLOWED_FAILURES = 10
STEP_SECONDS = 1.0
OWN_WORKER_AFTER_SECONDS = 10.0


def _on_a_jobs_node() -> bool:
    # The shell that salloc opens on a login node has a job and its list of nodes, but is on none of them.
    return "SLURM_JOB_ID" in os.environ and ("SLURMD_NODENAME" in os.environ or "SLURM_JOB_NODELIST" not in os.environ)


def _job_of_each_worker(dask_scheduler: Scheduler) -> list[str]:
    names = (str(worker.name).split("-") for worker in dask_scheduler.workers.values())
    return [name[1] for name in names if name[0] == "job"]


class _OwnWorker:
    """A worker on the core of the driver's job, for as long as no other job has one.

    With it a study advances however long its jobs wait, and where a user may run one job only.
    """

    def __init__(self, processes: WorkerProcesses) -> None:
        self._processes = processes
        self._others_at = time.monotonic()
        self._running = False

    def step(self, others_connected: bool) -> None:
        if others_connected:
            self._others_at, self._running = time.monotonic(), False
            self._processes.stop()
        elif time.monotonic() - self._others_at > OWN_WORKER_AFTER_SECONDS:
            if not self._running:
                note(
                    "No worker's job is connected, so the driver computes on its own core until one is. If jobs "
                    "wait longer than the driver may run, raise driver_walltime. If you may run one job only, set "
                    'kind = "local", which gives that job all the workers.'
                )
            self._running = True
            self._processes.maintain()


def _without_absent_interface(study: SharedSettings) -> SharedSettings:
    """The scheduler may call the workers, so they must not listen on a network that it lacks."""
    interface = study.cluster.interface
    if not interface or interface in psutil.net_if_addrs():
        return study
    note(
        f"{socket.gethostname()} has no interface {interface}, so the workers use the network on which they reach it. "
        f"Its interfaces are: {', '.join(psutil.net_if_addrs())}."
    )
    return study.model_copy(update={"cluster": study.cluster.model_copy(update={"interface": None})})


def _scheduler(settings: ClusterSection, security: Security, keys: Path) -> SLURMCluster:
    """Start the scheduler. It listens on one address: the one that is set, or else that of this node's name."""
    interface = settings.scheduler_interface or (None if settings.host else settings.interface)
    where = {"interface": interface} if interface else {"host": settings.host or socket.gethostname()}
    options = {**where, "dashboard": False, "dashboard_address": dask_settings.LOOPBACK_ANY_PORT}
    try:
        with packaged_defaults():
            return SLURMCluster(
                cores=1,
                memory="1GB",
                security=security,
                shared_temp_directory=str(keys),
                scheduler_options=options | {"allowed_failures": ALLOWED_FAILURES},
                silence_logs=logging.CRITICAL,
            )
    except (RuntimeError, OSError, ValueError) as error:
        raise UserError(
            f"the scheduler cannot listen at {where}: {error}. Set scheduler_interface or host in [cluster]."
        ) from None


@contextmanager
def slurm_workers(study: SharedSettings) -> Iterator[Workers]:
    """Workers in jobs of their own. On leaving, the jobs are cancelled and the run's key is removed."""
    study, results = _without_absent_interface(study), results_path(study)
    keys, in_job = key_folder(results), _on_a_jobs_node()
    queue = JobQueue(worker_script(study), results)
    with suppress(SlurmUnavailable):
        queue.script.check()
    with ExitStack() as stack:
        stack.enter_context(dask_settings.applied())
        shutil.rmtree(keys, ignore_errors=True)
        watchdog = Watchdog(queue, keys)
        stack.callback(watchdog.release)
        security = dask_settings.create_keys(keys)
        watchdog.claim_keys()
        cluster = stack.enter_context(_scheduler(study.cluster, security, keys))
        # Before the scheduler closes, which would wait for its workers.
        stack.callback(watchdog.release)
        queue.script = worker_script(study, cluster.scheduler_address)
        jobs = WorkerJobs(queue, study.cluster, watchdog.update, outlasts_outages=in_job)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ncdcluster-")))
        processes = WorkerProcesses(cluster.scheduler_address, keys, scratch, count=1)
        stack.callback(processes.stop)
        own_worker = _OwnWorker(processes)
        workers = Workers(stack.enter_context(client_in_process(cluster)))

        def maintain() -> None:
            connected = Counter(workers.client.run_on_scheduler(_job_of_each_worker))
            # A login node is not for computing.
            if in_job:
                own_worker.step(bool(connected))
            jobs.step(connected, workers.draws_received)
            workers.waiting = jobs.waiting

        stack.enter_context(maintained(workers, maintain, seconds=STEP_SECONDS))
        yield workers
