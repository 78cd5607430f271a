"""Calling SLURM's commands, and what one job asks of sbatch.

sbatch takes options from its command line, then from SBATCH_ variables, then from the script. Here [cluster] comes
first: sbatch is given a variable only if [cluster] neither sets nor omits its option.
"""

import math
import os
import re
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ncdcluster.config.cluster import UNUSABLE_OPTIONS, option_of_variable, options_in, with_alternatives
from ncdcluster.errors import UserError
from ncdcluster.io.system import require_linux_for_slurm

COMMAND_SECONDS = 120
# These say how to reach SLURM, and who may read its logs. The other SLURM_ variables describe the job that we are in.
KEPT_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_UMASK")
OUT_OF_REACH = re.compile(
    r"unable to contact|connect failure|connection (refused|reset|failure)|persistent connection|timed out|zero bytes"
    r"|temporarily|try again|standby mode|transport endpoint|communication|talking to the database",
    re.IGNORECASE,
)


class SlurmRefused(UserError):
    """SLURM answered no, and would do so again."""


class SlurmUnavailable(UserError):
    """SLURM cannot be reached, or takes no more jobs for now. A submission may have arrived all the same."""


def command_environment() -> dict[str, str]:
    """The environment, without what would leak into new jobs, change their request or filter what squeue sees."""
    dropped = ("SLURM_", "SLURMD_", "SQUEUE_", "SCANCEL_")
    return {
        name: value
        for name, value in os.environ.items()
        if name in KEPT_VARIABLES or not (name.startswith(dropped) or option_of_variable(name))
    }


def _may_pass(complaint: str) -> bool:
    """Whether to try again later. Every limit of a QOS gives the same sentence, mostly below the limit's name."""
    if limit := re.search(r"\b(QOS|Assoc)?(Max|Min|Grp)[A-Z]\w+", complaint):
        return "Submit" in limit[0]
    return bool(OUT_OF_REACH.search(complaint)) or "job submit limit" in complaint


def call(
    command: list[str], script: str = "", folder: Path | None = None, variables: Mapping[str, str] | None = None
) -> str:
    """Run one of SLURM's commands, and return what it prints."""
    configuration = os.environ.get("SLURM_CONF")
    if configuration and not Path(configuration).is_file():
        # SLURM's commands would wait a minute for it.
        raise UserError(f"SLURM_CONF names {configuration}, which does not exist. Correct it, or unset it.")
    try:
        finished = subprocess.run(
            command,
            input=script,
            cwd=folder,
            env={**command_environment(), **(variables or {})},
            capture_output=True,
            text=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            # Out of reach of Ctrl-C, which could otherwise lose the id of a job that was submitted.
            start_new_session=True,
        )
    except FileNotFoundError:
        raise UserError(
            f'{command[0]} was not found. Run this on a login node of the cluster, or use kind = "local".'
        ) from None
    except subprocess.TimeoutExpired:
        raise SlurmUnavailable(f"SLURM did not answer {command[0]} within {COMMAND_SECONDS} s.") from None
    if not finished.returncode:
        return finished.stdout
    complaint = finished.stderr.strip()
    if _may_pass(complaint):
        raise SlurmUnavailable(f"SLURM is out of reach, or takes no more jobs for now: {complaint}")
    raise SlurmRefused(f"SLURM refused: {complaint}")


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


CHANGE_REQUEST = "Change [cluster]; `submit --dry-run` shows what is asked for."


def _options_of(directives: Sequence[str]) -> dict[str, str]:
    return {name: value for directive in directives for name, value in options_in(directive).items()}


def displaced_options(users: Sequence[str], omitted: Sequence[str]) -> set[str]:
    """The options that ncdcluster does not write, given the user's directives and those to omit."""
    return with_alternatives(set(_options_of(users))) | set(omitted)


@dataclass(frozen=True)
class Request:
    """A job's options, by the way in which each reaches sbatch."""

    arguments: list[str]
    variables: dict[str, str]
    directives: list[str]

    @classmethod
    def settle(cls, name: str, log: Path, own: Sequence[str], users: Sequence[str], omitted: Sequence[str]) -> Self:
        """Combine ncdcluster's ``own`` directives with the user's, which replace them, and with the environment.

        The log's path goes on the command line, since #SBATCH lines have no reliable quoting.
        """
        require_linux_for_slurm()
        if "\\" in str(log):
            raise UserError(f"SLURM cannot write logs under {log.parent}; use a path without a backslash.")
        pattern = Path(str(log.parent).replace("%", "%%"), log.name)
        for_logs = {"--output": str(pattern), "--open-mode": "append"}
        arguments = {"--job-name": name} | {option: for_logs[option] for option in for_logs if option not in omitted}
        left_out = displaced_options(users, omitted)
        lines = [*(line for line in own if not left_out & options_in(line).keys()), *users]
        directives = [line for line in lines if not options_in(line).keys() <= arguments.keys()]
        decided = with_alternatives({*arguments, *_options_of(directives)}) | set(omitted) | UNUSABLE_OPTIONS
        variables = {
            variable: value
            for variable, value in sorted(os.environ.items())
            # An empty one counts too: sbatch takes SBATCH_EXCLUSIVE= for --exclusive.
            if (option := option_of_variable(variable)) and option not in decided
        }
        return cls([f"{option}={value}" for option, value in arguments.items()], variables, directives)

    @property
    def header(self) -> str:
        return "\n".join(f"#SBATCH {directive}" for directive in self.directives)

    @property
    def options(self) -> dict[str, str]:
        """The options of the directives and the variables, by their long names."""
        inherited = {str(option_of_variable(variable)): value for variable, value in self.variables.items()}
        return inherited | _options_of(self.directives)


@dataclass(frozen=True)
class JobScript:
    """A script for sbatch, with all that is needed to submit it."""

    text: str
    request: Request
    name: str
    folder: Path
    log_folder: Path

    def sbatch(self, *options: str) -> str:
        try:
            return call(["sbatch", *self.request.arguments, *options], self.text, self.folder, self.request.variables)
        except SlurmRefused as error:
            raise SlurmRefused(f"{error}\n{CHANGE_REQUEST}") from None

    def as_text(self) -> str:
        """The script, and how it is submitted."""
        variables = [f"{name}={shlex.quote(value)}" for name, value in self.request.variables.items()]
        command = " ".join([*variables, "sbatch", shlex.join(self.request.arguments)])
        how = f"in {shlex.quote(str(self.folder))}: {command}".replace("\n", "\n# ")
        return f"{self.text.rstrip()}\n# Submitted {how}\n"

    def check(self) -> None:
        """Raise SLURM's message if it would reject the job."""
        self.sbatch("--test-only")
