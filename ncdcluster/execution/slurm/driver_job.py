"""The driver's SLURM job: submitting it, and its successor when the walltime ends first."""

import math
import os
import shlex
import time
from contextlib import suppress

from ncdcluster.config.shared import SharedSettings, results_path
from ncdcluster.errors import UserError
from ncdcluster.execution.slurm.commands import JobScript, SlurmRefused, SlurmUnavailable, call, duration_seconds
from ncdcluster.execution.slurm.queue import THIS_CLUSTER, JobQueue, SlurmJob, on_cluster, squeue, why_never_starts
from ncdcluster.execution.slurm.scripts import driver_script, worker_script
from ncdcluster.results.lock import in_use, live_driver
from ncdcluster.results.store import attributes_to_continue
from ncdcluster.studies.kind import Design

# The pauses before each look at a job that is expected to change.
PAUSES = (0.5, 1.5, 3.0)
NO_REASON_YET = ("None", "PartitionConfig")


def job_scripts(study: SharedSettings) -> dict[str, JobScript]:
    """The scripts by their role: the driver's, then the workers' if they have jobs of their own."""
    workers = {"worker": worker_script(study)} if study.cluster.kind == "slurm" else {}
    return {"driver": driver_script(study), **workers}


def submit_driver(design: Design) -> SlurmJob:
    """Submit the driver. If this raises, no job is left in the queue."""
    scripts = job_scripts(design.study)
    queue = JobQueue(scripts["driver"], design.results)
    try:
        for script in scripts.values():
            script.check()
        _require_no_driver(queue, design)
        attributes_to_continue(design)
        if "worker" in scripts:
            _try_workers_request(design.study)
        return _submit_if_it_can_start(queue, "the driver's job")
    except SlurmUnavailable as error:
        raise UserError(f"{error}\nTry again later.") from None


def _require_no_driver(queue: JobQueue, design: Design) -> None:
    if queued := queue.live_jobs():
        raise UserError(
            f"{design.results} already has a driver, job {queued[0].id} ({queued[0].state}). "
            f"Follow it with `ncdcluster status`, or stop it with `{shlex.join(queued[0].cancel_command)}`."
        )
    if driver := live_driver(design.results):
        raise in_use(design.results, driver)


def _try_workers_request(study: SharedSettings) -> None:
    """Queue one job that asks for what a worker's does, and ends at once. ``--test-only`` misses most limits."""
    idle = study.cluster.model_copy(update={"prologue": ["exit 0"]})
    queue = JobQueue(worker_script(study.model_copy(update={"cluster": idle})), results_path(study))
    _submit_if_it_can_start(queue, "the workers' jobs")
    queue.cancel_all()
    # Until it has left, it counts against a quota that may have room for one job only.
    queue.await_empty()


def _submit_if_it_can_start(queue: JobQueue, what: str) -> SlurmJob:
    """Submit a job, wait briefly for SLURM's reason for holding it, and take it back if it can never start."""
    job = None
    try:
        job = queue.submit()
        shown = _await_reason(queue, job)
        if shown is None:
            raise UserError(
                f"{what}: sbatch gave job {job.id}, but squeue does not show it, so it was cancelled. If the site "
                'sends jobs to another cluster, name it in [cluster]: directives = ["--clusters=NAME"].'
            )
        if cause := why_never_starts(shown, queue.script.request):
            raise UserError(f"{what}: {cause}")
    except BaseException:
        if job:
            with suppress(UserError):
                call(job.cancel_command)
        # A submission that failed may have arrived all the same.
        with suppress(UserError):
            queue.cancel_all()
        raise
    return job


def _await_reason(queue: JobQueue, job: SlurmJob) -> SlurmJob | None:
    shown: SlurmJob | None = job
    for pause in PAUSES:
        time.sleep(pause)
        # The job is queued, whether or not squeue answers.
        with suppress(SlurmUnavailable, SlurmRefused):
            shown = next((one for one in queue.jobs() if one.id == job.id), None)
        if shown and (shown.state != "PENDING" or shown.reason not in NO_REASON_YET):
            break
    return shown


SHORTEST_ASK_SECONDS, LONGEST_ASK_SECONDS = 60.0, 1800.0
HAND_OVER_SHARE = 0.2
LONGEST_HAND_OVER_SECONDS = 180.0
# The pauses before each attempt to queue a successor. Together they fit into the longest hand-over.
SUCCESSOR_PAUSES = (0.0, 3.0, 10.0, 30.0, 60.0)


class DriverJob:
    """The SLURM job that this process runs in.

    Its time left is read from squeue. SLURM's own warning signal may come a minute early or late, which is
    too coarse for short jobs.
    """

    def __init__(self, study: SharedSettings) -> None:
        if "SLURM_JOB_ID" not in os.environ:
            raise UserError("--hand-over works only inside a SLURM job. Use `ncdcluster submit`, or leave it out.")
        self._id = os.environ["SLURM_JOB_ID"]
        self._queue = JobQueue(driver_script(study), results_path(study))
        self._cluster = THIS_CLUSTER
        if self._queue.clusters != [THIS_CLUSTER]:
            self._cluster = os.environ.get("SLURM_CLUSTER_NAME", self._queue.clusters[0])
        self._ask_at = -math.inf
        # Until SLURM answers, the job is taken to have the walltime that [cluster] asks for.
        self._set_stop(duration_seconds(self._queue.script.request.options.get("--time", "")) or math.inf, used=0)

    def _set_stop(self, limit: float, used: float) -> None:
        margin = min(HAND_OVER_SHARE * limit, LONGEST_HAND_OVER_SECONDS)
        self._stop_at = time.monotonic() + limit - margin - (used if math.isfinite(used) else 0)

    def _ask_slurm(self) -> None:
        pause = SHORTEST_ASK_SECONDS
        # A controller that is busy now may answer next time.
        with suppress(UserError):
            for job in squeue(self._cluster, f"--jobs={self._id}")[:1]:
                self._set_stop(duration_seconds(job.time_limit), duration_seconds(job.time_used))
                pause = min(max(pause, (self._stop_at - time.monotonic()) / 2), LONGEST_ASK_SECONDS)
        self._ask_at = time.monotonic() + pause

    def time_is_up(self) -> bool:
        if time.monotonic() >= self._ask_at:
            self._ask_slurm()
        return time.monotonic() >= self._stop_at

    def hand_over(self, draws_stored: int) -> str | None:
        """If the walltime stopped this driver, return the job that carries on; None if someone cancelled it.

        A driver that stored nothing has no successor, which would fare no better.
        """
        if not self.time_is_up():
            # The limit may have been cut since we last asked.
            self._ask_slurm()
        if not self.time_is_up():
            return None
        if not draws_stored:
            raise UserError(
                "the driver's walltime ended before it stored a draw, so it has no successor. Raise driver_walltime "
                "in [cluster], or keep the driver on a login node with `ncdcluster run`."
            )
        for pause in SUCCESSOR_PAUSES:
            time.sleep(pause)
            try:
                return self._queue_successor(retrying=bool(pause))
            except UserError as error:
                failure = error
            if not isinstance(failure, SlurmUnavailable):
                break
        raise UserError(f"no successor could be queued. {failure}\nSubmit the study again; what was stored is kept.")

    def _queue_successor(self, retrying: bool) -> str:
        if retrying and (successor := self._queued_successor()):
            return successor
        try:
            return self._queue.submit(f"--dependency=afterany:{self._id}", *on_cluster(self._cluster)).id
        except UserError as error:
            if successor := self._queued_successor():
                return successor
            # Where a user may queue one job only, or a node may not submit, this job can still be its own successor.
            try:
                call(["scontrol", *on_cluster(self._cluster), "requeue", self._id])
            except UserError:
                raise error from None
            return self._id

    def _queued_successor(self) -> str | None:
        """A submission that seemed to fail may have arrived."""
        return next((job.id for job in self._queue.live_jobs() if job.id != self._id), None)
