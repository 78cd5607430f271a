"""sbatch, squeue and scancel."""

import getpass
import hashlib
import math
import os
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

from ncdcluster.errors import UserError

COMMAND_SECONDS = 120
ENDED_STATES = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}
NEVER_STARTS = ("PartitionTimeLimit", "PartitionNodeLimit", "InvalidAccount", "InvalidQOS")
# These say how to reach SLURM. The other SLURM_ variables describe the job that we are in.
KEPT_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


def command_environment() -> dict[str, str]:
    """The environment, without what would leak into new jobs or filter what squeue and scancel see."""
    dropped = ("SLURM_", "SLURMD_", "SQUEUE_", "SCANCEL_")
    return {name: value for name, value in os.environ.items() if name in KEPT_VARIABLES or not name.startswith(dropped)}


def _call(command: list[str], script: str = "", folder: Path | None = None) -> str:
    configuration = os.environ.get("SLURM_CONF")
    if configuration and not Path(configuration).is_file():
        # SLURM's commands would wait a minute for it.
        raise UserError(f"SLURM_CONF names {configuration}, which does not exist. Correct it, or unset it.")
    try:
        finished = subprocess.run(
            command,
            input=script,
            cwd=folder,
            env=command_environment(),
            capture_output=True,
            text=True,
            timeout=COMMAND_SECONDS,
            # Out of reach of Ctrl-C, which could otherwise lose the id of a job that was submitted.
            start_new_session=True,
        )
    except FileNotFoundError:
        raise UserError(
            f'{command[0]} was not found. Run this on a login node of the cluster, or use kind = "local".'
        ) from None
    except subprocess.TimeoutExpired:
        raise UserError(f"SLURM did not answer {command[0]} within {COMMAND_SECONDS} s.") from None
    if finished.returncode:
        raise UserError(f"SLURM refused: {finished.stderr.strip()}")
    return finished.stdout


def job_name(results: Path, role: str) -> str:
    """A job's name: the same for every driver of a store, so that each can find what an earlier one left."""
    return f"ncd-{role}-{hashlib.sha256(os.fsencode(results)).hexdigest()[:10]}"


@dataclass(frozen=True)
class JobScript:
    """A script for sbatch. Its paths go on the command line, since #SBATCH lines have no reliable quoting."""

    text: str
    name: str
    folder: Path
    log_folder: Path
    log_name: str

    def _command(self, *options: str) -> list[str]:
        if "\\" in str(self.log_folder):
            raise UserError(f"SLURM cannot write logs under {self.log_folder}; use a path without a backslash.")
        log = Path(str(self.log_folder).replace("%", "%%"), self.log_name)
        return ["sbatch", f"--job-name={self.name}", f"--output={log}", "--open-mode=append", *options]

    def as_text(self) -> str:
        """The script, and how it is submitted."""
        how = f"in {shlex.quote(str(self.folder))}: {shlex.join(self._command())}".replace("\n", "\n# ")
        return f"{self.text.rstrip()}\n# Submitted {how}\n"

    def check(self) -> None:
        """Raise SLURM's message if it would reject the job."""
        try:
            _call(self._command("--test-only"), self.text, self.folder)
        except UserError as error:
            if str(error).startswith("SLURM refused"):
                raise UserError(f"{error}\nChange [cluster]; `submit --dry-run` shows what is asked for.") from None
            raise

    def submit(self, *options: str) -> str:
        self.log_folder.mkdir(parents=True, exist_ok=True)
        answer = _call(self._command("--parsable", *options), self.text, self.folder)
        return answer.split()[-1].split(";")[0]


@dataclass(frozen=True)
class SlurmJob:
    id: str
    name: str
    state: str
    time_used: str
    time_limit: str
    partition: str
    reason: str

    def check_can_start(self) -> None:
        """Raise for a job that SLURM accepted but will never start. With several partitions, that is unknown."""
        beyond_limits = self.reason in NEVER_STARTS or "PerJob" in self.reason
        if self.state == "PENDING" and beyond_limits and "," not in self.partition:
            raise UserError(f"SLURM would never start the job: {self.reason}. Change [cluster] to fit the limit.")

    @property
    def alive(self) -> bool:
        return self.state not in ENDED_STATES


def _squeue(*selection: str) -> list[SlurmJob]:
    command = ["squeue", "--noheader", "--all", "--states=all", "--format=%i|%j|%T|%M|%l|%P|%r", *selection]
    rows = (line.split("|") for line in _call(command).splitlines())
    return [SlurmJob(row[0], "|".join(row[1:-5]), *row[-5:]) for row in rows if len(row) >= 7]


def list_jobs(*names: str) -> list[SlurmJob]:
    """This user's jobs of these names, with those that ended in the last few minutes."""
    return _squeue(f"--user={getpass.getuser()}", f"--name={','.join(names)}")


def find_job(job_id: str) -> SlurmJob | None:
    return next(iter(_squeue(f"--jobs={job_id}")), None)


def cancel_command(name: str) -> list[str]:
    return ["scancel", f"--user={getpass.getuser()}", f"--name={name}"]


def cancel_named(name: str) -> None:
    _call(cancel_command(name))


def cancel_job(job_id: str) -> None:
    _call(["scancel", job_id])


def duration_seconds(text: str) -> float:
    """A time in any of SLURM's forms; infinite for a word such as UNLIMITED.

    >>> [duration_seconds(text) for text in ("5", "5:30", "1:00:00", "1-2", "1-0:30", "UNLIMITED")]
    [300, 330, 3600, 93600, 88200, inf]
    """
    if not text[:1].isdigit():
        return math.inf
    days, _, rest = text.rpartition("-")
    parts = [int(part) for part in rest.split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return int(days or 0) * 86400 + sum(part * unit for part, unit in zip(parts, units, strict=False))
