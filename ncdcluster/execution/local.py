"""Workers on this machine.

They are started as programs of their own. With ``multiprocessing`` each would run the user's script
again, unless that script has a ``__main__`` guard.
"""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, SpecCluster

from ncdcluster.errors import UserError
from ncdcluster.execution import dask_settings
from ncdcluster.execution.stopping import cleaning_up_on_signals
from ncdcluster.execution.workers import Workers, client_in_process, log_tail, maintained
from ncdcluster.io import system

FAILED_STARTS_PER_WORKER = 4


def available_cores() -> int:
    """The cores to use: inside a SLURM job its own, even where nothing confines it to them."""
    return min(CPU_COUNT, int(os.environ.get("SLURM_CPUS_ON_NODE", CPU_COUNT)))


class WorkerProcesses:
    """Workers for a scheduler on this machine, with their logs and scratch files in ``folder``."""

    def __init__(self, scheduler_address: str, keys: Path, folder: Path, count: int) -> None:
        self._scheduler_address = scheduler_address
        self._keys = keys
        self._folder = folder
        self._count = count
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._started = 0
        self._failed_starts = 0

    def maintain(self) -> None:
        for name, process in list(self._processes.items()):
            if process.poll() is not None:
                del self._processes[name]
                log = self._folder / f"{name}.log"
                self._failed_starts = 0 if b"Registered to" in log.read_bytes() else self._failed_starts + 1
                if self._failed_starts >= FAILED_STARTS_PER_WORKER * self._count:
                    raise UserError(f"the workers do not start. The last one said:\n{log_tail(log)}")
        while len(self._processes) < self._count:
            self._start()

    def _start(self) -> None:
        name = f"worker-{self._started}"
        self._started += 1
        command = [
            *(sys.executable, "-P", "-m", "distributed.cli.dask_worker", self._scheduler_address),
            *("--name", name, "--nthreads", "1", "--no-nanny", "--memory-limit", "0", "--host", "127.0.0.1"),
            *("--no-dashboard", "--dashboard-address", dask_settings.LOOPBACK_ANY_PORT),
            *("--death-timeout", "30", "--local-directory", str(self._folder)),
            *dask_settings.worker_tls_arguments(self._keys),
        ]
        import_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        # The last is for macOS, whose own BLAS heeds none of the other libraries' variables.
        own_variables = {"PYTHONPATH": import_path, "PYTHONIOENCODING": "utf-8", "VECLIB_MAXIMUM_THREADS": "1"}
        with open(self._folder / f"{name}.log", "wb") as log:
            self._processes[name] = subprocess.Popen(
                command,
                env={**os.environ, **dask_settings.worker_environment(), **own_variables},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # Ctrl-C is for the driver, which stores what has arrived and then ends the workers.
                **system.beyond_ctrl_c(),
            )

    def stop(self) -> None:
        # They hold nothing worth saving, and a polite stop would wait for their tasks.
        for process in self._processes.values():
            process.kill()
        for process in self._processes.values():
            process.wait()
        self._processes.clear()


@contextmanager
def local_workers(
    count: int | None = None, connect: Callable[[SpecCluster], Client] = client_in_process
) -> Iterator[Workers]:
    """Single-threaded worker processes on loopback, one a core by default. One that dies is replaced."""
    with ExitStack() as stack:
        stack.enter_context(dask_settings.applied())
        folder = Path(tempfile.mkdtemp(prefix="ncdcluster-"))
        # On Windows a killed worker can hold its log open for a moment longer.
        stack.callback(system.discard, folder)
        security = dask_settings.create_keys(folder / "keys")
        cluster = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tls",
            security=security,
            dashboard_address=dask_settings.LOOPBACK_ANY_PORT,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        processes = WorkerProcesses(cluster.scheduler_address, folder / "keys", folder, count or available_cores())
        stack.callback(processes.stop)
        processes.maintain()
        workers = Workers(stack.enter_context(connect(cluster)))
        stack.enter_context(maintained(workers, processes.maintain, seconds=0.5))
        yield workers


@contextmanager
def local_client(workers: int | None = None) -> Iterator[Client]:
    """Start workers on this machine, for the length of a ``with`` block.

    Parameters
    ----------
    workers
        The number of worker processes; by default one a core.

    Yields
    ------
    distributed.Client
        A client whose workers have all arrived.

    Examples
    --------
    >>> with local_client(1) as client:
    ...     client.submit(abs, -2).result()
    2
    """
    # The user may hand its scheduler's address to another process.
    over_tls = partial(Client, set_as_default=False)
    with cleaning_up_on_signals(), local_workers(workers, over_tls) as started:
        started.client.wait_for_workers(workers or available_cores())
        yield started.client
