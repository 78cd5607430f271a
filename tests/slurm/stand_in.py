"""A stand-in for SLURM's commands, with a clock that only the test moves. It runs no job."""

import re
import subprocess
from collections import Counter
from dataclasses import dataclass

DOWN = "sbatch: error: Batch job submission failed: Unable to contact slurm controller (connect failure)"
TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
QUOTA_FULL = f"sbatch: error: QOSMaxSubmitJobPerUserLimit\nsbatch: error: Batch job submission failed: {POLICY}"


class Clock:
    def __init__(self):
        self.now = 1000.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@dataclass
class Job:
    id: str
    name: str
    cluster: str
    script: str
    arguments: list[str]
    state: str = "PENDING"
    reason: str = "Priority"
    partition: str = "batch"
    limit: str = "1:00:00"


def _option(command, name, default=""):
    return next((word.split("=", 1)[1] for word in command if word.startswith(f"{name}=")), default)


class Site:
    """Call it like ``subprocess.run``. Its attributes are the site's rules, and may change at any time."""

    def __init__(self):
        self.jobs = []
        self.calls = Counter()
        self.most_queued = 0
        self.down = self.hides_jobs = self.keeps_accounts = self.loses_answers = False
        self.quota = 10**6
        self.refusal = self.routes_to = self.banner = ""
        self.partition = ""
        self.on_submission = lambda job: None

    @property
    def queued(self):
        return [job for job in self.jobs if job.state in ("PENDING", "RUNNING")]

    def __call__(self, command, input, env, **_options):
        self.calls[command[0]] += 1
        try:
            if self.down:
                raise RuntimeError(DOWN)
            return subprocess.CompletedProcess(command, 0, getattr(self, command[0])(command, input, env), "")
        except RuntimeError as error:
            return subprocess.CompletedProcess(command, 1, "", str(error))

    def sbatch(self, command, script, environment):
        if self.refusal or len(self.queued) >= self.quota:
            raise RuntimeError(self.refusal or QUOTA_FULL)
        if "--test-only" in command:
            return ""
        in_script = re.search(r"^#SBATCH (?:--clusters=|-M ?)(\S+)", script, re.MULTILINE)
        clusters = environment.get("SBATCH_CLUSTERS") or (in_script[1] if in_script else self.routes_to)
        cluster = _option(command, "--clusters", clusters).split(",")[-1]
        job = Job(str(len(self.jobs) + 1), _option(command, "--job-name"), cluster, script, command)
        self.jobs.append(job)
        self.most_queued = max(self.most_queued, len(self.queued))
        self.on_submission(job)
        if self.loses_answers:
            raise RuntimeError(TIMED_OUT)
        return f"{self.banner}{job.id}{cluster and ';'}{cluster}\n"

    def _selected(self, command):
        job_id = command[-1] if command[-1].isdigit() else _option(command, "--jobs")
        here = (job for job in self.jobs if job.cluster == _option(command, "--clusters"))
        return [job for job in here if job.id == job_id or job.name == _option(command, "--name")]

    def squeue(self, command, *_):
        jobs = [] if self.hides_jobs else self._selected(command)
        return "".join(f"{j.id}|{j.name}|{j.state}|0:00|{j.limit}|{j.partition}|{j.reason}\n" for j in jobs)

    def scancel(self, command, *_):
        for job in self._selected(command):
            if job in self.queued:
                job.state = "CANCELLED"
        return ""

    def scontrol(self, command, *_):
        if "partition" in command:
            return self.partition
        if "requeue" in command:
            (job,) = self._selected(command)
            job.state = "PENDING"
        return f"AccountingStorageType = accounting_storage/{'slurmdbd' if self.keeps_accounts else 'none'}\n"
