"""The options of sbatch that an #SBATCH line or an SBATCH_ variable sets."""

import re
import shlex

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
