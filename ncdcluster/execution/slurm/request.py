"""What one job asks of sbatch.

sbatch takes options from its command line, then from SBATCH_ variables, then from the script. Here [cluster] comes
first: sbatch is given a variable only if [cluster] neither sets nor omits its option.
"""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ncdcluster.config.directives import UNUSABLE_OPTIONS, option_of_variable, options_in, with_alternatives
from ncdcluster.errors import UserError
from ncdcluster.execution.slurm.commands import SlurmRefused, call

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
            if value and (option := option_of_variable(variable)) and option not in decided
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
