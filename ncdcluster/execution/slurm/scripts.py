"""The job scripts of the workers and of the driver.

On import it makes Ctrl-C exit with status 0, and for that reason fails outside the main thread.
"""

import shlex
import sys
from pathlib import Path
from unittest.mock import patch

import dask
from dask.utils import parse_bytes

from ncdcluster.config.cluster import ClusterSection
from ncdcluster.config.shared import SharedSettings, results_path
from ncdcluster.execution import dask_settings
from ncdcluster.execution.slurm.commands import JobScript, Request, displaced_options
from ncdcluster.execution.slurm.queue import job_name
from ncdcluster.results.files import work_folder

with patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob, slurm_format_bytes_ceil

__all__ = ["SLURMCluster", "SLURMJob", "packaged_defaults", "slurm_format_bytes_ceil"]


def packaged_defaults() -> dask.config.set:
    """A context in which jobqueue.yaml and the DASK_JOBQUEUE__ variables have no say."""
    return dask.config.set({"jobqueue": dask.config.merge(*dask.config.defaults)["jobqueue"]})


SHEBANG = "#!/usr/bin/env bash"
DEFAULT_BYTES_PER_CORE = 2**30
DEATH_TIMEOUT_SECONDS = 60
# For checking or showing a script; the real one is known only once the driver runs.
PLACEHOLDER_ADDRESS = "tls://SCHEDULER:PORT"


def key_folder(results: Path) -> Path:
    return work_folder(results) / "keys"


def log_folder(results: Path) -> Path:
    return work_folder(results) / "logs"


def driver_log(results: Path) -> Path:
    return log_folder(results) / "driver.log"


def worker_log_name(job_id: str) -> str:
    return f"worker-{job_id}.log"


def _job_bytes(settings: ClusterSection, cores: int) -> int:
    return parse_bytes(settings.memory) if settings.memory else cores * DEFAULT_BYTES_PER_CORE


def _exports(variables: dict[str, str]) -> list[str]:
    return [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]


def worker_script(study: SharedSettings, scheduler_address: str = PLACEHOLDER_ADDRESS) -> JobScript:
    """The workers' script, with one process a core. Arguments are quoted here, as dask-jobqueue does not."""
    settings, results = study.cluster, results_path(study)
    name = job_name(results, "worker")
    arguments = [
        *("--protocol", "tls", *dask_settings.worker_tls_arguments(key_folder(results))),
        *("--no-dashboard", "--dashboard-address", dask_settings.LOOPBACK_ANY_PORT),
    ]
    memory = _job_bytes(settings, settings.cores)
    # Dask restarts a worker that outgrows its share. Where the job's memory is not ours to know, SLURM alone limits it.
    unlimited = not settings.memory and "--mem" in displaced_options(settings.directives, settings.omit_directives)
    with packaged_defaults():
        job = SLURMJob(
            scheduler=shlex.quote(scheduler_address),
            name='"job-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}"',
            cores=settings.cores,
            processes=settings.cores,
            memory=0 if unlimited else memory,
            job_mem=slurm_format_bytes_ceil(memory),
            walltime=settings.walltime,
            queue=settings.queue,
            account=settings.account,
            interface=settings.interface,
            job_script_prologue=[*settings.prologue, *_exports(dask_settings.worker_environment())],
            death_timeout=DEATH_TIMEOUT_SECONDS,
            local_directory='"${TMPDIR:-/tmp}"',
            # -P keeps files in the study's folder from shadowing modules.
            python=f"exec {shlex.quote(sys.executable)} -P",
            shebang=SHEBANG,
            worker_extra_args=[shlex.quote(argument) for argument in arguments],
        )
    own = [line.removeprefix("#SBATCH ") for line in job.job_header.splitlines()]
    log = log_folder(results) / worker_log_name("%j")
    request = Request.settle(name, log, own, settings.directives, settings.omit_directives)
    job.job_header = request.header
    return JobScript(job.job_script(), request, name, study._folder, log.parent)


def driver_script(study: SharedSettings) -> JobScript:
    """The driver's script. With a local cluster the workers run inside its job, which is then sized for them."""
    settings, results = study.cluster, results_path(study)
    cores, memory = 1, parse_bytes(settings.driver_memory)
    if settings.kind == "local":
        cores = settings.workers or settings.cores
        memory += _job_bytes(settings, cores)
    name = job_name(results, "driver")
    queue = settings.driver_queue or settings.queue
    own = [
        *([f"--partition={queue}"] if queue else []),
        *([f"--account={settings.account}"] if settings.account else []),
        "--ntasks=1",
        f"--cpus-per-task={cores}",
        f"--mem={slurm_format_bytes_ceil(memory)}",
        f"--time={settings.driver_walltime or settings.walltime}",
        # After pre-emption or a node's failure SLURM starts the driver again, and it resumes.
        "--requeue",
    ]
    users = settings.directives if settings.driver_directives is None else settings.driver_directives
    omitted = settings.omit_directives if settings.driver_omit_directives is None else settings.driver_omit_directives
    request = Request.settle(name, driver_log(results), own, users, omitted)
    # The driver submits with the variables that are in force now, whichever of them its own job is given.
    passed_on = request.variables | (worker_script(study).request.variables if settings.kind == "slurm" else {})
    command = [sys.executable, "-P", "-u", "-m", "ncdcluster", "run", str(study._file), "--hand-over"]
    lines = [SHEBANG, request.header, *settings.prologue, *_exports(passed_on), f"exec {shlex.join(command)}"]
    return JobScript("\n".join(lines) + "\n", request, name, study._folder, log_folder(results))
