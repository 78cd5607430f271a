"""Dask settings and keys that local and SLURM clusters share."""

import gc
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from distributed.security import Security
from distributed.utils import silence_logging_cmgr

from ncdcluster.io import system

LOOPBACK_ANY_PORT = "127.0.0.1:0"

# Dask's self-monitoring costs a few per cent of a core in each process, and no dashboard shows it.
CONFIG: dict[str, object] = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "10m",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.scheduler.http.routes": [],
    # Results are posted as events, which the scheduler must not keep.
    "distributed.admin.low-level-log-length": 0,
    # The scheduler would note each submission, with the code that made it.
    "distributed.diagnostics.computations.max-history": 0,
    "distributed.diagnostics.computations.nframes": 0,
    # It would look for spare copies of results every two seconds, and there are none.
    "distributed.scheduler.active-memory-manager.start": False,
    # Results leave a worker at once, so a worker paused for memory would have nothing to free.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
}
# Dask's nanny would have glibc hand back every freed array, and fetching the pages again doubles the time of a fit.
MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
# At Python's default of 700 new objects, looking for cycles takes a seventh of a busy scheduler's time.
OBJECTS_BETWEEN_COLLECTIONS = 10_000


@contextmanager
def applied() -> Iterator[None]:
    """``CONFIG`` in this process, with Dask's log silenced. Enter it before a cluster starts, and leave it after.

    A cluster's own ``silence_logs`` ends before its last connections close, and Dask logs those with a traceback.
    """
    # The scheduler holds two sockets for each worker.
    system.allow_many_open_files()
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        with dask.config.set(CONFIG), silence_logging_cmgr(logging.CRITICAL):
            yield
    finally:
        gc.set_threshold(*thresholds)


def worker_environment() -> dict[str, str]:
    """Variables for a worker process: one thread in every library, ``MALLOC`` and ``CONFIG``."""
    threads = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
    names = {key: "DASK_" + key.upper().replace(".", "__").replace("-", "_") for key in CONFIG}
    return threads | MALLOC | {names[key]: repr(value).strip("'") for key, value in CONFIG.items()}


def key_files(folder: Path) -> tuple[Path, Path]:
    """The certificate, which is its own authority, and the private key."""
    return folder / "certificate.pem", folder / "key.pem"


def worker_tls_arguments(folder: Path) -> list[str]:
    certificate, key = map(str, key_files(folder))
    return ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]


def create_keys(folder: Path) -> Security:
    """A fresh key in a new folder that only its owner can read.

    Whoever reaches a scheduler without TLS can run code as its owner, on loopback too.
    """
    temporary = Security.temporary()
    folder.mkdir(mode=0o700)
    certificate, key = key_files(folder)
    for path, contents in ((certificate, temporary.tls_worker_cert), (key, temporary.tls_worker_key)):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="ascii") as file:
            file.write(contents)
    files = {
        f"tls_{role}_{kind}": str(path)
        for role in ("client", "scheduler", "worker")
        for kind, path in (("cert", certificate), ("key", key))
    }
    return Security(require_encryption=True, tls_ca_file=str(certificate), **files)
