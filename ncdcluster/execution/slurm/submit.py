"""Submitting a study's driver, after every check that can be made while the user is there to read it."""

import shlex
import time
from contextlib import suppress

from ncdcluster.config.shared import SharedSettings, results_path
from ncdcluster.errors import UserError
from ncdcluster.execution.slurm.commands import SlurmRefused, SlurmUnavailable, call
from ncdcluster.execution.slurm.queue import JobQueue, SlurmJob
from ncdcluster.execution.slurm.reasons import why_never_starts
from ncdcluster.execution.slurm.request import JobScript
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
    for pause in PAUSES:
        if queue.is_empty():
            break
        time.sleep(pause)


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
