"""The [cluster] section, which says where a study runs and changes no result, and the sbatch options in it."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ncdcluster.config.section import Count, Name, OneOrList, Section, matching, one_of
from ncdcluster.errors import unknown_choice

LONG_NAMES = {
    "-A": "--account",
    "-a": "--array",
    "-C": "--constraint",
    "-c": "--cpus-per-task",
    "-e": "--error",
    "-G": "--gpus",
    "-H": "--hold",
    "-i": "--input",
    "-J": "--job-name",
    "-k": "--no-kill",
    "-M": "--clusters",
    "-m": "--distribution",
    "-N": "--nodes",
    "-n": "--ntasks",
    "-O": "--overcommit",
    "-o": "--output",
    "-p": "--partition",
    "-q": "--qos",
    "-S": "--core-spec",
    "-t": "--time",
    "-W": "--wait",
    "--cluster": "--clusters",
}
# The variables whose names are not their option's.
VARIABLE_OPTIONS = {
    "SBATCH_ARRAY_INX": "--array",
    "SBATCH_BURST_BUFFER": "--bb",
    "SBATCH_CPU_FREQ_REQ": "--cpu-freq",
    "SBATCH_MEM_PER_NODE": "--mem",
    "SBATCH_REQ_SWITCH": "--switches",
    "SBATCH_TIMELIMIT": "--time",
    "SLURM_CLUSTERS": "--clusters",
    "SLURM_HINT": "--hint",
}
# A job takes one option of each set.
ALTERNATIVES = ({"--mem", "--mem-per-cpu", "--mem-per-gpu"}, {"--requeue", "--no-requeue"})
# With these, sbatch would not queue exactly one job that runs the script, and return.
UNUSABLE_OPTIONS = {"--array", "--test-only", "--wait", "--wrap"}


def options_in(directive: str) -> dict[str, str]:
    """The options of an #SBATCH line by their long names, with their values.

    >>> options_in("-Mbig --mem-per-cpu 2G --comment='not -p' --hold")
    {'--clusters': 'big', '--mem-per-cpu': '2G', '--comment': 'not -p', '--hold': ''}
    """
    try:
        words = shlex.split(directive, comments=True)
    except ValueError:
        words = directive.split()
    options: dict[str, str] = {}
    name = ""
    for word in words:
        if option := re.fullmatch(r"(--[\w-]+|-[A-Za-z])=?(.*)", word):
            name = LONG_NAMES.get(option[1], option[1])
            options[name] = option[2]
        elif name and not options[name]:
            options[name] = word
    return options


def option_of_variable(variable: str) -> str | None:
    """The option that an environment variable sets, if sbatch reads it.

    >>> [option_of_variable(name) for name in ("SBATCH_MEM_PER_CPU", "SBATCH_TIMELIMIT", "HOME")]
    ['--mem-per-cpu', '--time', None]
    """
    if variable in VARIABLE_OPTIONS:
        return VARIABLE_OPTIONS[variable]
    named = re.fullmatch(r"SBATCH_(\w+)", variable)
    return "--" + named[1].lower().replace("_", "-") if named else None


def with_alternatives(options: set[str]) -> set[str]:
    """These options, and those that cannot stand beside them."""
    return options.union(*(choices for choices in ALTERNATIVES if choices & options))


# What ncdcluster asks of sbatch by itself, or on behalf of a key.
OWN_OPTIONS = (
    *("--account", "--cpus-per-task", "--mem", "--ntasks", "--open-mode"),
    *("--output", "--partition", "--requeue", "--time"),
)


def _usable(directive: str) -> str:
    if unusable := sorted(UNUSABLE_OPTIONS & options_in(directive).keys()):
        raise ValueError(f"{unusable[0]} would keep the driver from counting its jobs; remove it")
    return directive


def _own_option(word: str) -> str:
    option = LONG_NAMES.get(word, "--" + word.lstrip("-"))
    if option == "--job-name":
        raise ValueError("--job-name cannot be left out, since a study finds its jobs by their name")
    if option not in OWN_OPTIONS:
        raise unknown_choice("directive", word, OWN_OPTIONS)
    return option


# These go into #SBATCH lines, which have no quoting that can be relied on.
Word = Annotated[Name, matching(r"[\w.,@+:/][\w.,@+:/-]*", '"name", without spaces or quotes')]
Walltime = Annotated[str, matching(r"(\d+-)?\d+(:\d+){0,2}", '"02:00:00" or "1-12:00:00"')]
Memory = Annotated[str, matching(r"(?i)(?=.*[1-9])\d+(\.\d+)? ?[MGT](i?B)?", '"8GB" or "500MB"')]
Directive = Annotated[str, matching(r"-[^\r\n]+", '"--qos=long", one option a string'), AfterValidator(_usable)]
OwnOptions = Annotated[list[Annotated[str, AfterValidator(_own_option)]], OneOrList]

KEYS_FOR_ANY_KIND = {"kind", "workers", "task_seconds", "task_draws"}


class ClusterSection(Section):
    kind: Annotated[str, one_of("kind", ("local", "slurm", "scheduler"))] = "local"
    workers: Count | None = None
    task_seconds: Annotated[float, Field(gt=0, le=600)] = 5.0
    task_draws: Count | None = None

    cores: Count = 1
    memory: Memory | None = None
    walltime: Walltime = "01:00:00"
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    scheduler_interface: Word | None = None
    host: Word | None = None
    prologue: Annotated[list[str], OneOrList] = Field(default_factory=list)
    directives: Annotated[list[Directive], OneOrList] = Field(default_factory=list)
    omit_directives: OwnOptions = Field(default_factory=list)
    driver_walltime: Walltime | None = None
    driver_memory: Memory = "4GB"
    driver_queue: Word | None = None
    driver_directives: Annotated[list[Directive], OneOrList] | None = None
    driver_omit_directives: OwnOptions | None = None

    address: str | None = None
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        if "kind" not in given and (extra := sorted(given - KEYS_FOR_ANY_KIND)):
            kind = "scheduler" if self.address else "slurm"
            raise ValueError(f'{extra[0]} is set, but kind is not. Did you mean to add kind = "{kind}"?')
        if self.kind == "scheduler" and not self.address:
            raise ValueError('kind = "scheduler" needs an address, such as address = "tls://host:8786"')
        if self.host and self.scheduler_interface:
            raise ValueError("host and scheduler_interface both say where the scheduler listens; keep one")
        if len({bool(path) for path in (self.tls_ca_file, self.tls_cert, self.tls_key)}) > 1:
            raise ValueError("tls_ca_file, tls_cert and tls_key go together; give all three")
        return self
