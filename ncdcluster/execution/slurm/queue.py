"""A study's jobs in SLURM's queue, on whichever clusters they went to, and why they wait."""

import getpass
import hashlib
import math
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ncdcluster.errors import UserError
from ncdcluster.execution.slurm.commands import CHANGE_REQUEST, JobScript, Request, call
from ncdcluster.results.files import work_folder

ENDED_STATES = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
}
THIS_CLUSTER = ""
# The pauses before each look at whether cancelled jobs have left the queue.
PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0)


def job_name(results: Path, role: str) -> str:
    """A job's name: the same for every driver of a store, so that each can find what an earlier one left."""
    return f"ncd-{role}-{hashlib.sha256(os.fsencode(results)).hexdigest()[:10]}"


def on_cluster(cluster: str) -> list[str]:
    """The option that sends one of SLURM's commands to a cluster."""
    return [f"--clusters={cluster}"] if cluster else []


@dataclass(frozen=True)
class SlurmJob:
    """A job as squeue shows it."""

    id: str
    name: str = ""
    state: str = "PENDING"
    time_used: str = ""
    time_limit: str = ""
    partition: str = ""
    reason: str = "None"
    cluster: str = THIS_CLUSTER

    @property
    def alive(self) -> bool:
        return self.state not in ENDED_STATES

    @property
    def cancel_command(self) -> list[str]:
        return ["scancel", *on_cluster(self.cluster), self.id]


def squeue(cluster: str, *selection: str) -> list[SlurmJob]:
    """The selected jobs, with those that ended in the last few minutes."""
    columns = "--format=%i|%j|%T|%M|%l|%P|%r"
    printed = call(["squeue", *on_cluster(cluster), "--noheader", "--all", "--states=all", columns, *selection])
    jobs = []
    for row in (line.split("|") for line in printed.splitlines()):
        if len(row) >= 7:
            state, used, limit, partition, reason = row[-5:]
            jobs.append(SlurmJob(row[0], "|".join(row[1:-5]), state, used, limit, partition, reason, cluster))
    return jobs


class JobQueue:
    """This user's jobs of one script's name.

    squeue and scancel do not follow sbatch to another cluster. So they are sent to each cluster that the request
    names, and to each that sbatch has named, which the work folder remembers for other shells and later drivers.
    """

    def __init__(self, script: JobScript, results: Path) -> None:
        self.script = script
        self._record = work_folder(results) / f"{script.name}.clusters"
        self._selection = [f"--user={getpass.getuser()}", f"--name={script.name}"]
        requested = script.request.options.get("--clusters", THIS_CLUSTER).split(",")
        self._requested = [] if requested == ["all"] else requested
        self._used: list[str] = []
        with suppress(OSError):
            self._used = self._record.read_text().split()

    @property
    def clusters(self) -> list[str]:
        return list(dict.fromkeys([*self._used, *self._requested])) or [THIS_CLUSTER]

    def submit(self, *options: str) -> SlurmJob:
        self.script.log_folder.mkdir(parents=True, exist_ok=True)
        answer = self.script.sbatch("--parsable", *options)
        # A site's wrapper may print more than the id.
        ids = re.findall(r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", answer, re.MULTILINE)
        if not ids:
            raise UserError(f"sbatch gave no job id, so its jobs cannot be counted. It printed {answer.strip()!r}.")
        job_id, cluster = ids[-1]
        if cluster and cluster not in self._used:
            self._used.append(cluster)
            # On a full disk the job must still be returned, or nobody would cancel it.
            with suppress(OSError):
                self._record.write_text("\n".join(self._used))
        return SlurmJob(job_id, self.script.name, cluster=cluster)

    def jobs(self) -> list[SlurmJob]:
        # This cluster may be among the named ones too.
        found = {job.id: job for cluster in self.clusters for job in squeue(cluster, *self._selection)}
        return list(found.values())

    def live_jobs(self) -> list[SlurmJob]:
        return [job for job in self.jobs() if job.alive]

    def await_empty(self, give_up: Callable[[], bool] = lambda: False) -> None:
        """Wait a little for cancelled jobs to leave the queue."""
        for pause in PAUSES:
            time.sleep(pause)
            if give_up() or not any(job.alive or job.state == "COMPLETING" for job in self.jobs()):
                break

    def cancel_commands(self) -> list[list[str]]:
        return [["scancel", *on_cluster(cluster), *self._selection] for cluster in self.clusters]

    def cancel_all(self) -> None:
        for command in self.cancel_commands():
            call(command)


# Limits on a single job. Those on all of a user's or an account's jobs pass when other jobs end.
BEYOND_LIMITS = re.compile(
    r"PartitionTimeLimit|InvalidQOS|QOSMin\w+|MaxMemPerLimit|(QOS|Account)NotAllowed|BadConstraints"
    r"|DependencyNeverSatisfied|\w+PerJob\w*|(QOS|Assoc)Max\w+PerNode"
)
NODE_LIMITS = re.compile(r"\b(Min|Max|Total)Nodes=(\w+)")
HELD = re.compile(r"held|JobHold", re.IGNORECASE)
# Some sites hold each new job for a moment.
HELD_SECONDS = 30.0
DOUBTFUL_SECONDS = 600.0


def _keeps_accounts(cluster: str) -> bool:
    with suppress(UserError):
        return "accounting_storage/slurmdbd" in call(["scontrol", *on_cluster(cluster), "show", "config"])
    return False


def _fits_partition(job: SlurmJob, request: Request) -> bool | None:
    """Whether the job's partition allows its number of nodes; None if SLURM does not say."""
    with suppress(UserError, KeyError, ValueError):
        shown = call(["scontrol", *on_cluster(job.cluster), "--all", "show", "partition", job.partition])
        limits = {name: float(value.replace("UNLIMITED", "inf")) for name, value in NODE_LIMITS.findall(shown)}
        fewest, _, most = request.options.get("--nodes", "1").partition("-")
        return limits["Min"] <= int(most or fewest) and int(fewest) <= min(limits["Max"], limits["Total"])
    return None


def _patience(job: SlurmJob, request: Request) -> float:
    """For how many seconds a job may wait for its present reason."""
    if HELD.search(job.reason):
        # Whoever asks for --hold means to release the job.
        return DOUBTFUL_SECONDS if "--hold" in request.options else HELD_SECONDS
    if "," in job.partition:
        # The reason is that of one partition, and another may take the job.
        return math.inf
    if BEYOND_LIMITS.fullmatch(job.reason):
        return 0.0
    if job.reason == "PartitionNodeLimit":
        # SLURM also says this while the nodes are down or drained, which passes.
        return {True: math.inf, False: 0.0, None: DOUBTFUL_SECONDS}[_fits_partition(job, request)]
    return DOUBTFUL_SECONDS if job.reason in ("InvalidAccount", "PartitionConfig") else math.inf


def why_never_starts(job: SlurmJob, request: Request, waited: float = 0.0) -> str:
    """The cause and the fix, for a job that has ``waited`` so many seconds for its reason; empty if it may start."""
    if not job.alive or job.state == "RUNNING" or waited < _patience(job, request):
        return ""
    if HELD.search(job.reason):
        return (
            f"SLURM holds the job, and nobody has released it: {job.reason}. Remove any --hold from [cluster], or "
            "ask the site's administrators why jobs are held. Then run the study again."
        )
    # Without slurmdbd, SLURM 23.11 shows this on jobs that do start.
    if job.reason == "InvalidAccount" and not _keeps_accounts(job.cluster):
        return ""
    if job.reason == "PartitionNodeLimit" and _fits_partition(job, request) is None:
        return (
            f"the job has waited {waited / 60:.0f} minutes for {job.reason}. If `sinfo` shows that the partition's "
            f"nodes are down or drained, run the study again later. Otherwise: {CHANGE_REQUEST}"
        )
    return f"SLURM would never start the job: {job.reason}. {CHANGE_REQUEST}"
