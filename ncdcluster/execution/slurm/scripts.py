"""The job scripts of the workers and of the driver."""

import shlex
import sys
from pathlib import Path

from dask.utils import parse_bytes

from ncdcluster.config.cluster import ClusterSection
from ncdcluster.config.shared import SharedSettings, results_path
from ncdcluster.execution import dask_settings
from ncdcluster.execution.slurm.commands import JobScript, job_name
from ncdcluster.execution.slurm.jobqueue import SLURMJob, slurm_format_bytes_ceil
from ncdcluster.results.work_folder import work_folder

SHEBANG = "#!/usr/bin/env bash"
DEFAULT_BYTES_PER_CORE = 2**30
DEATH_TIMEOUT_SECONDS = 60
DRIVER_LOG = "driver.log"
# For checking or showing a script; the real one is known only once the driver runs.
PLACEHOLDER_ADDRESS = "tls://SCHEDULER:PORT"


def key_folder(results: Path) -> Path:
    return work_folder(results) / "keys"


def log_folder(results: Path) -> Path:
    return work_folder(results) / "logs"


def worker_log_name(job_id: str) -> str:
    return f"worker-{job_id}.log"


def _job_bytes(settings: ClusterSection, cores: int) -> int:
    return parse_bytes(settings.memory) if settings.memory else cores * DEFAULT_BYTES_PER_CORE


def worker_script(study: SharedSettings, scheduler_address: str = PLACEHOLDER_ADDRESS) -> JobScript:
    """The workers' script, with one process a core. Arguments are quoted here, as dask-jobqueue does not."""
    settings, results = study.cluster, results_path(study)
    arguments = [
        *("--protocol", "tls", *dask_settings.worker_tls_arguments(key_folder(results))),
        *("--no-dashboard", "--dashboard-address", dask_settings.LOOPBACK_ANY_PORT),
    ]
    exports = [f"export {name}={shlex.quote(value)}" for name, value in dask_settings.worker_environment().items()]
    job = SLURMJob(
        scheduler=shlex.quote(scheduler_address),
        name='"job-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}"',
        cores=settings.cores,
        processes=settings.cores,
        memory=_job_bytes(settings, settings.cores),
        walltime=settings.walltime,
        queue=settings.queue,
        account=settings.account,
        interface=settings.interface,
        job_name=job_name(results, "worker"),
        job_extra_directives=list(settings.directives),
        job_script_prologue=[*settings.prologue, *exports],
        death_timeout=DEATH_TIMEOUT_SECONDS,
        local_directory='"${TMPDIR:-/tmp}"',
        # -P keeps files in the study's folder from shadowing modules.
        python=f"exec {shlex.quote(sys.executable)} -P",
        shebang=SHEBANG,
        worker_extra_args=[shlex.quote(argument) for argument in arguments],
    )
    return JobScript(job.job_script(), job.job_name, study._folder, log_folder(results), worker_log_name("%j"))


def driver_script(study: SharedSettings) -> JobScript:
    """The driver's script. With a local cluster the workers run inside its job, which is then sized for them."""
    settings, results = study.cluster, results_path(study)
    cores, memory = 1, parse_bytes(settings.driver_memory)
    if settings.kind == "local":
        cores = settings.workers or settings.cores
        memory += _job_bytes(settings, cores)
    name = job_name(results, "driver")
    queue = settings.driver_queue or settings.queue
    directives = [
        f"--job-name={name}",
        *([f"--partition={queue}"] if queue else []),
        *([f"--account={settings.account}"] if settings.account else []),
        "--ntasks=1",
        f"--cpus-per-task={cores}",
        f"--mem={slurm_format_bytes_ceil(memory)}",
        f"--time={settings.driver_walltime or settings.walltime}",
        # After pre-emption or a node's failure SLURM starts the driver again, and it resumes.
        "--requeue",
        *(settings.directives if settings.driver_directives is None else settings.driver_directives),
    ]
    command = [sys.executable, "-P", "-u", "-m", "ncdcluster", "run", str(study._file), "--hand-over"]
    lines = [SHEBANG, *(f"#SBATCH {line}" for line in directives), *settings.prologue, f"exec {shlex.join(command)}"]
    return JobScript("\n".join(lines) + "\n", name, study._folder, log_folder(results), DRIVER_LOG)
