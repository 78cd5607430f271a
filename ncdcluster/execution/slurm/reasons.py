"""Which of SLURM's reasons for a waiting job mean that it will never start."""

import math
import re
from contextlib import suppress

from ncdcluster.errors import UserError
from ncdcluster.execution.slurm.commands import call
from ncdcluster.execution.slurm.queue import SlurmJob, on_cluster
from ncdcluster.execution.slurm.request import CHANGE_REQUEST, Request

# Limits on a single job. Those on all of a user's or an account's jobs pass when other jobs end.
BEYOND_LIMITS = re.compile(
    r"Partition(Time|Node)Limit|InvalidQOS|QOSMin\w+|MaxMemPerLimit|(QOS|Account)NotAllowed|BadConstraints"
    r"|DependencyNeverSatisfied|\w+PerJob\w*|(QOS|Assoc)Max\w+PerNode"
)
HELD = re.compile(r"held|JobHold", re.IGNORECASE)
# Some sites hold each new job for a moment.
HELD_SECONDS = 30.0
DOUBTFUL_SECONDS = 600.0


def _keeps_accounts(cluster: str) -> bool:
    with suppress(UserError):
        return "accounting_storage/slurmdbd" in call(["scontrol", *on_cluster(cluster), "show", "config"])
    return False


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
    return f"SLURM would never start the job: {job.reason}. {CHANGE_REQUEST}"
