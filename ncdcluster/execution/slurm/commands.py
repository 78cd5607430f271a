"""Calling SLURM's commands, and telling a refusal from a passing failure."""

import math
import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path

from ncdcluster.config.directives import option_of_variable
from ncdcluster.errors import UserError

COMMAND_SECONDS = 120
# These say how to reach SLURM. The other SLURM_ variables describe the job that we are in.
KEPT_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT")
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
