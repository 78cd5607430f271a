"""The driver as a SLURM job, and its successor when the walltime ends first."""

import math
import os
import time
from contextlib import suppress
from pathlib import Path

from ncdcluster.config.shared import SharedSettings
from ncdcluster.errors import UserError
from ncdcluster.execution.slurm import commands
from ncdcluster.execution.slurm.commands import JobScript, duration_seconds
from ncdcluster.execution.slurm.scripts import DRIVER_LOG, driver_script, log_folder, worker_script
from ncdcluster.results.lock import in_use, live_driver
from ncdcluster.results.store import attributes_to_continue
from ncdcluster.studies.kind import Design

ASK_SLURM_SECONDS = 60.0
HAND_OVER_SHARE = 0.2
LONGEST_HAND_OVER_SECONDS = 180.0
SUBMIT_ATTEMPTS = 3
REASON_SECONDS = 5.0


def driver_log(results: Path) -> Path:
    return log_folder(results) / DRIVER_LOG


def job_scripts(study: SharedSettings) -> list[JobScript]:
    """The driver's script, then the workers' if they have jobs of their own."""
    workers = [worker_script(study)] if study.cluster.kind == "slurm" else []
    return [driver_script(study), *workers]


def submit_driver(design: Design) -> str:
    """Submit the driver and return its job's id. Every check is made now, while the user is there to read it."""
    scripts = job_scripts(design.study)
    for script in scripts:
        script.check()
    if queued := [job for job in commands.list_jobs(scripts[0].name) if job.alive]:
        raise UserError(
            f"{design.results} already has a driver, job {queued[0].id} ({queued[0].state}). "
            f"Follow it with `ncdcluster status`, or stop it with `scancel {queued[0].id}`."
        )
    if driver := live_driver(design.results):
        raise in_use(design.results, driver)
    attributes_to_continue(design)
    job_id = scripts[0].submit()
    _cancel_if_it_cannot_start(job_id)
    return job_id


def _cancel_if_it_cannot_start(job_id: str) -> None:
    """Wait briefly for SLURM's reason for holding a job, and cancel the job if it can never start."""
    give_up = time.monotonic() + REASON_SECONDS
    while (job := commands.find_job(job_id)) and job.state == "PENDING":
        try:
            job.check_can_start()
        except UserError:
            commands.cancel_job(job_id)
            raise
        if job.reason not in ("None", "PartitionConfig") or time.monotonic() > give_up:
            return
        time.sleep(0.5)


class DriverJob:
    """The SLURM job that this process runs in.

    Its time left is read from squeue. SLURM's own warning signal may come a minute early or late, which is
    too coarse for short jobs.
    """

    def __init__(self, study: SharedSettings) -> None:
        if "SLURM_JOB_ID" not in os.environ:
            raise UserError("--hand-over works only inside a SLURM job. Use `ncdcluster submit`, or leave it out.")
        self._id = os.environ["SLURM_JOB_ID"]
        self._script = driver_script(study)
        self._stop_at = math.inf
        self._asked_at = -math.inf

    def _ask_slurm(self) -> None:
        self._asked_at = time.monotonic()
        # A controller that is busy now may answer next time.
        with suppress(UserError):
            if job := commands.find_job(self._id):
                limit, used = duration_seconds(job.time_limit), duration_seconds(job.time_used)
                margin = min(HAND_OVER_SHARE * limit, LONGEST_HAND_OVER_SECONDS)
                self._stop_at = self._asked_at + limit - margin - (used if math.isfinite(used) else 0)

    def time_is_up(self) -> bool:
        if time.monotonic() - self._asked_at > ASK_SLURM_SECONDS:
            self._ask_slurm()
        return time.monotonic() >= self._stop_at

    def hand_over(self) -> str | None:
        """Submit a successor if the walltime stopped this driver, and none if someone cancelled it."""
        if not self.time_is_up():
            # The limit may have been cut since we last asked.
            self._ask_slurm()
        if not self.time_is_up():
            return None
        after_this_job = f"--dependency=afterany:{self._id}"
        for _ in range(SUBMIT_ATTEMPTS - 1):
            with suppress(UserError):
                return self._script.submit(after_this_job)
            time.sleep(3)
        return self._script.submit(after_this_job)
