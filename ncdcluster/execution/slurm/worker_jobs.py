"""Keeping the workers' jobs in SLURM's queue, and never more of them than the study asks for.

They are counted here, against squeue, because dask-jobqueue's ``adapt`` replaces neither a cancelled pending job
nor one with several processes, and its ``scale`` only logs a rejection. A job is submitted only when every earlier
submission is accounted for, since one that seemed to fail may have arrived.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ncdcluster.config.cluster import ClusterSection
from ncdcluster.errors import UserError
from ncdcluster.execution.slurm.commands import SlurmRefused, SlurmUnavailable, call
from ncdcluster.execution.slurm.queue import JobQueue, SlurmJob, why_never_starts
from ncdcluster.execution.slurm.scripts import worker_log_name
from ncdcluster.execution.workers import log_tail

FAILED_STARTS = 3
SPARE_LOSSES = 5


class Replacements:
    """The bound on replacing jobs.

    A failed start is a job that ended by itself, or vanished, before it reached the scheduler. A loss is any job that
    ended without a result. After too many of either in a row, each further one is not replaced.
    """

    def __init__(self, requested: int) -> None:
        self._requested = requested
        self._failed_starts = self._losses = 0
        # Pre-emption may well take all the jobs, and take them again.
        self._most_losses = 2 * requested + SPARE_LOSSES

    @property
    def wanted(self) -> int:
        given_up = max(self._failed_starts - FAILED_STARTS, self._losses - self._most_losses) + 1
        return self._requested - min(max(given_up, 0), self._requested)

    @property
    def exhausted(self) -> bool:
        return self.wanted < self._requested

    def count_loss(self, failed_start: bool) -> None:
        self._losses += 1
        self._failed_starts += failed_start

    def count_start(self) -> None:
        self._failed_starts = 0

    def count_first_result(self) -> None:
        self._losses = 0


SHORTEST_POLL_SECONDS, LONGEST_POLL_SECONDS = 4.0, 300.0
# squeue may lag behind sbatch.
UNLISTED_SECONDS = 10.0
UNDER_STRENGTH_SECONDS = 600.0
OUTAGE_SECONDS = 1800.0
# So that a stop need not wait for hundreds of submissions.
SUBMISSIONS_PER_STEP = 20
ENDED_FROM_OUTSIDE = ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL")
NOT_FOUND = "not found by squeue"


@dataclass
class _Watched:
    """A job that has not been seen to end, with when it was last listed, healthy, and given a new reason to wait."""

    job: SlurmJob
    listed_at: float
    healthy_at: float
    reason_at: float
    #: The draws that the study had received when the job reached the scheduler.
    joined_at_draw: int | None = None
    gave_results: bool = False


class WorkerJobs:
    """The workers' jobs of one driver. Call ``step`` about once a second; it raises when no worker will ever come.

    ``on_submission`` is called after each new job. With ``outlasts_outages`` the driver has a worker of its own, and
    so never gives up on SLURM.
    """

    def __init__(
        self, queue: JobQueue, settings: ClusterSection, on_submission: Callable[[], None], outlasts_outages: bool
    ) -> None:
        self._queue = queue
        self._cores = settings.cores
        self._requested = math.ceil((settings.workers or settings.cores) / settings.cores)
        self._replacements = Replacements(self._requested)
        self._on_submission = on_submission
        self._outage_seconds = math.inf if outlasts_outages else OUTAGE_SECONDS
        self._watched: dict[str, _Watched] = {}
        self._connected: Counter[str] = Counter()
        self._cleared = self._ever_accepted = False
        self._outage = self._last_loss = ""
        self._interval = SHORTEST_POLL_SECONDS
        self._poll_at = self._served_at = time.monotonic()

    @property
    def waiting(self) -> str:
        """Why some workers are missing."""
        pending = [one.job for one in self._unconnected() if one.job.state == "PENDING"]
        if self._outage:
            return f"Cannot add jobs for now; will try again. {self._outage}"
        if self._replacements.exhausted:
            return f"Going on with {len(self._watched)} of {self._requested} jobs, since {self._last_loss}"
        if reasons := ", ".join(sorted({job.reason for job in pending} - {"None"})):
            return f"{len(pending)} of {self._requested} jobs waiting in the queue; SLURM's reason: {reasons}"
        return ""

    def step(self, connected: Counter[str], draws: int) -> None:
        """``connected`` counts the workers of each job, and ``draws`` all that the study has received."""
        self._note_workers(connected, draws)
        now = time.monotonic()
        try:
            if self._at_full_strength():
                self._outage = ""
            elif now >= self._poll_at:
                self._poll_at = now + self._interval
                self._interval = min(2 * self._interval, LONGEST_POLL_SECONDS)
                self._poll()
                self._outage = ""
            if self._cleared and not self._outage:
                self._submit_missing()
                self._served_at = now
        except (SlurmUnavailable, SlurmRefused) as error:
            self._note_outage(error)

    def _unconnected(self) -> list[_Watched]:
        return [one for job_id, one in self._watched.items() if not self._connected[job_id]]

    def _at_full_strength(self) -> bool:
        """The scheduler then knows all that squeue could tell."""
        return sum(self._connected[job_id] >= self._cores for job_id in self._watched) >= self._requested

    def _poll_soon(self) -> None:
        self._interval = SHORTEST_POLL_SECONDS
        self._poll_at = min(self._poll_at, time.monotonic() + SHORTEST_POLL_SECONDS)

    def _note_workers(self, connected: Counter[str], draws: int) -> None:
        if self._connected - connected:
            self._poll_soon()
        self._connected = connected
        if connected:
            self._served_at = time.monotonic()
        for job_id in connected.keys() & self._watched.keys():
            watched = self._watched[job_id]
            if connected[job_id] >= self._cores:
                watched.healthy_at = time.monotonic()
            if watched.joined_at_draw is None:
                watched.joined_at_draw = draws
                self._replacements.count_start()
            elif draws > watched.joined_at_draw and not watched.gave_results:
                watched.gave_results = True
                self._replacements.count_first_result()

    def _note_outage(self, error: UserError) -> None:
        self._outage = str(error)
        self._poll_at = max(self._poll_at, time.monotonic() + UNLISTED_SECONDS)
        if isinstance(error, SlurmRefused) and not self._ever_accepted:
            raise error
        if time.monotonic() - self._served_at > self._outage_seconds:
            raise UserError(
                f"no job could be queued for {OUTAGE_SECONDS / 60:.0f} minutes. {error}\n"
                "Run the study again later; what was stored is kept."
            )

    def _poll(self) -> None:
        if not self._cleared:
            # An earlier driver's jobs would look for its scheduler.
            self._queue.cancel_all()
            self._cleared = True
            return
        listed = {job.id: job for job in self._queue.jobs()}
        for job in listed.values():
            if job.alive and job.id not in self._watched:
                if len(self._watched) < self._requested:
                    self._watch(job)
                else:
                    call(job.cancel_command)
        losses = [self._review(watched, listed.get(job_id)) for job_id, watched in list(self._watched.items())]
        if self._watched:
            self._served_at = time.monotonic()
        if not self._connected:
            self._require_hope(after_loss=any(losses))

    def _watch(self, job: SlurmJob) -> None:
        now = time.monotonic()
        self._watched[job.id] = _Watched(job, now, now, now)
        self._ever_accepted = True

    def _review(self, watched: _Watched, job: SlurmJob | None) -> bool:
        """Bring one job up to date. True if it has ended without a result."""
        now = time.monotonic()
        if job is None:
            if self._connected[watched.job.id] or now - watched.listed_at < UNLISTED_SECONDS:
                return False
            return self._cancel(watched, NOT_FOUND)
        if job.reason != watched.job.reason:
            watched.reason_at = now
        if job.state != "RUNNING" or watched.job.state != "RUNNING":
            watched.healthy_at = now
        watched.job, watched.listed_at = job, now
        if job.state == "COMPLETING" and watched.joined_at_draw is None:
            # Only its last state will tell whether it failed by itself.
            return False
        if not job.alive:
            return self._forget(watched, job.state)
        if job.state == "RUNNING" and now - watched.healthy_at > UNDER_STRENGTH_SECONDS:
            return self._cancel(watched, "cancelled for lack of workers")
        return False

    def _cancel(self, watched: _Watched, state: str) -> bool:
        # scancel may refuse a job that is really gone.
        with suppress(SlurmRefused):
            call(watched.job.cancel_command)
        return self._forget(watched, state)

    def _forget(self, watched: _Watched, state: str) -> bool:
        job_id = watched.job.id
        del self._watched[job_id]
        if watched.gave_results:
            return False
        failed_start = watched.joined_at_draw is None and state not in ENDED_FROM_OUTSIDE
        self._replacements.count_loss(failed_start)
        if state == NOT_FOUND:
            cause = "the workers' jobs vanish. If the site sends jobs to another cluster, add --clusters to directives"
        elif failed_start:
            cause = "the workers' jobs end without reaching the scheduler. Check prologue, host and interface"
        else:
            cause = "the workers' jobs keep ending before they give a result. Check memory, walltime and queue"
        log = self._queue.script.log_folder / worker_log_name(job_id)
        self._last_loss = f"{cause} in [cluster]. Job {job_id} ({state}) wrote to {log}:\n{log_tail(log)}"
        return True

    def _require_hope(self, after_loss: bool) -> None:
        """Raise unless some job may yet bring a worker."""
        jobs = list(self._watched.values())
        starting = any(one.job.state == "RUNNING" for one in jobs)
        if self._replacements.exhausted and not starting and (after_loss or not self._replacements.wanted):
            raise UserError(self._last_loss)
        now, request = time.monotonic(), self._queue.script.request
        causes = (why_never_starts(one.job, request, now - one.reason_at) for one in jobs)
        if (cause := next(causes, "")) and all(causes):
            raise UserError(f"the workers' jobs: {cause}")

    def _submit_missing(self) -> None:
        for _ in range(min(self._replacements.wanted - len(self._watched), SUBMISSIONS_PER_STEP)):
            self._watch(self._queue.submit())
            self._on_submission()
            self._poll_soon()
