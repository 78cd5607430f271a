"""Workers in SLURM jobs.

dask-jobqueue provides the scheduler and writes the job script. The jobs are submitted and counted here,
against squeue, because its ``adapt`` replaces neither a cancelled pending job nor one with several
processes, and its ``scale`` only logs a rejection.
"""

import logging
import math
import shutil
import socket
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import dask
from distributed import Client, Scheduler
from distributed.security import Security

from ncdcluster.config.cluster import ClusterSection
from ncdcluster.config.shared import SharedSettings, results_path
from ncdcluster.errors import UserError
from ncdcluster.execution import dask_settings
from ncdcluster.execution.slurm import commands
from ncdcluster.execution.slurm.commands import JobScript, SlurmJob
from ncdcluster.execution.slurm.jobqueue import SLURMCluster
from ncdcluster.execution.slurm.scripts import key_folder, worker_log_name, worker_script
from ncdcluster.execution.workers import Workers, log_tail, maintained

# Pre-emption takes workers through no fault of their tasks.
ALLOWED_FAILURES = 10
SHORTEST_POLL_SECONDS, LONGEST_POLL_SECONDS = 1.0, 15.0
FAILED_STARTS = 3
UNDER_STRENGTH_SECONDS = 600.0
OUTAGE_SECONDS = 1800.0
RELEASE_SECONDS = 10.0
ENDED_FROM_OUTSIDE = ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL")


def _job_of_each_worker(dask_scheduler: Scheduler) -> list[str]:
    return [str(worker.name).split("-")[1] for worker in dask_scheduler.workers.values()]


class _WorkerJobs:
    def __init__(self, workers: Workers, script: JobScript, settings: ClusterSection) -> None:
        self._workers = workers
        self._script = script
        self._cores = settings.cores
        self._wanted = math.ceil((settings.workers or settings.cores) / settings.cores)
        # Each job that has not been seen to end, and when it was last waiting or at full strength.
        self._healthy_at: dict[str, float] = {}
        self._joined: set[str] = set()
        self._connected: Counter[str] = Counter()
        self._failed_starts = 0
        self._interval = SHORTEST_POLL_SECONDS
        self._polled_at = self._answered_at = time.monotonic()

    def start(self) -> None:
        self._healthy_at[self._script.submit()] = time.monotonic()

    def maintain(self) -> None:
        """Replace jobs that have ended. squeue is asked soon after a change, and ever more rarely without one."""
        connected = Counter(self._workers.client.run_on_scheduler(_job_of_each_worker))
        if connected != self._connected:
            self._connected, self._interval = connected, SHORTEST_POLL_SECONDS
            if connected.keys() - self._joined:
                self._failed_starts = 0
            self._joined |= connected.keys()
        now = time.monotonic()
        if now - self._polled_at < self._interval:
            return
        self._polled_at, self._interval = now, min(1.5 * self._interval, LONGEST_POLL_SECONDS)
        try:
            jobs = {job.id: job for job in commands.list_jobs(self._script.name)}
        except UserError as error:
            self._note_outage(error)
            return
        self._review(jobs)
        try:
            self._replace_missing_jobs(jobs)
            self._answered_at = now
        except UserError as error:
            self._note_outage(error)

    def _note_outage(self, error: UserError) -> None:
        """Note that SLURM takes no jobs for now. Give up only after a long outage with no workers left."""
        self._workers.waiting = f"Cannot add jobs for now; will try again. {error}"
        if not self._connected and time.monotonic() - self._answered_at > OUTAGE_SECONDS:
            raise error

    def _review(self, jobs: dict[str, SlurmJob]) -> None:
        pending: Counter[str] = Counter()
        for job_id in list(self._healthy_at):
            job = jobs.get(job_id)
            if job is None or (not job.alive and job.state != "COMPLETING"):
                self._forget_job(job_id, job.state if job else "gone")
            elif job.state != "RUNNING" or self._connected[job_id] >= self._cores:
                self._healthy_at[job_id] = time.monotonic()
                if job.state == "PENDING":
                    job.check_can_start()
                    pending[job.reason] += 1
        reasons = ", ".join(sorted(reason for reason in pending if reason != "None"))
        waiting = f"{pending.total()} of {self._wanted} jobs waiting in the queue; SLURM's reason: {reasons}"
        self._workers.waiting = waiting if reasons else ""

    def _forget_job(self, job_id: str, state: str) -> None:
        del self._healthy_at[job_id]
        log = self._script.log_folder / worker_log_name(job_id)
        if job_id in self._joined:
            self._joined.remove(job_id)
        elif state not in ENDED_FROM_OUTSIDE and (state != "gone" or log.exists()):
            self._count_failed_start(job_id, state)

    def _count_failed_start(self, job_id: str, state: str) -> None:
        self._failed_starts += 1
        if self._failed_starts >= FAILED_STARTS and not self._connected:
            log = self._script.log_folder / worker_log_name(job_id)
            raise UserError(
                f"the workers' jobs end without reaching the scheduler at {self._workers.client.scheduler.address}. "
                f"Check prologue, host and interface in [cluster]. Job {job_id} ({state}) wrote to {log}:\n"
                f"{log_tail(log)}"
            )

    def _replace_missing_jobs(self, jobs: dict[str, SlurmJob]) -> None:
        alive = 0
        for job_id, healthy_at in list(self._healthy_at.items()):
            if time.monotonic() - healthy_at > UNDER_STRENGTH_SECONDS:
                commands.cancel_job(job_id)
                self._forget_job(job_id, "STALLED")
            elif jobs[job_id].alive:
                alive += 1
        # In portions, so that a stop need not wait for hundreds of submissions.
        for _ in range(min(self._wanted - alive, 20)):
            self.start()
            self._interval = SHORTEST_POLL_SECONDS


@contextmanager
def _cancelled_on_exit(name: str) -> Iterator[None]:
    """Cancel the jobs of this name on entering and on leaving, and even if this process is killed.

    For that a small shell waits on a pipe, which closes however this process ends.
    """
    commands.cancel_named(name)
    watchdog = subprocess.Popen(
        ["sh", "-c", 'trap "" INT TERM HUP; read -r _; exec "$@"', "sh", *commands.cancel_command(name)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=commands.command_environment(),
        start_new_session=True,
    )
    try:
        yield
    finally:
        with suppress(subprocess.TimeoutExpired, UserError):
            watchdog.communicate(timeout=commands.COMMAND_SECONDS)
            give_up = time.monotonic() + RELEASE_SECONDS
            while time.monotonic() < give_up and any(
                job.alive or job.state == "COMPLETING" for job in commands.list_jobs(name)
            ):
                time.sleep(0.5)


def _scheduler(settings: ClusterSection, security: Security, keys: Path) -> SLURMCluster:
    """Start the scheduler. It listens on one address: the one that is set, or else that of this node's name."""
    interface = settings.scheduler_interface or (None if settings.host else settings.interface)
    where = {"interface": interface} if interface else {"host": settings.host or socket.gethostname()}
    options = {**where, "dashboard": False, "dashboard_address": dask_settings.LOOPBACK_ANY_PORT}
    try:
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
    keys = key_folder(results_path(study))
    trial = worker_script(study)
    trial.check()
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(dask_settings.CONFIG))
        shutil.rmtree(keys, ignore_errors=True)
        stack.callback(shutil.rmtree, keys, ignore_errors=True)
        security = dask_settings.create_keys(keys)
        cluster = stack.enter_context(_scheduler(study.cluster, security, keys))
        stack.enter_context(_cancelled_on_exit(trial.name))
        workers = Workers(stack.enter_context(Client(cluster, security=security, set_as_default=False)))
        jobs = _WorkerJobs(workers, worker_script(study, cluster.scheduler_address), study.cluster)
        jobs.start()
        stack.enter_context(maintained(workers, jobs.maintain, seconds=SHORTEST_POLL_SECONDS))
        yield workers
