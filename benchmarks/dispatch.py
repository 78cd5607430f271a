"""What a task costs the driver and the scheduler, and so how many workers one driver can keep busy.

The real driver stores real-sized results of the full grid. Its workers all live in one other process, and
answer with random numbers in place of draws.
"""

import asyncio
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import dask
import numpy as np
from distributed import Client, LocalCluster, Worker
from distributed.scheduler import heartbeat_interval
from distributed.security import Security

from benchmarks.common import Bench, Row, cpu_seconds
from ncdcluster import Study
from ncdcluster.execution import dask_settings
from ncdcluster.execution.driver import Driver
from ncdcluster.studies.design import design_study
from ncdcluster.studies.draw import DrawJob
from ncdcluster.studies.scores import DIAGNOSTICS, SCORES

WORKERS = 100
TARGET_WORKERS = 1000
REPEATS = 1500
IDLE_SECONDS = 6


class _Meter:
    """A display that notes the CPU time at the first and the last result."""

    def __init__(self) -> None:
        self.first: tuple[float, float, int] | None = None

    def __call__(self, label: str, done: int, total: int) -> None:
        self.last = time.process_time(), time.perf_counter(), done
        self.first = self.first or self.last

    def note(self, message: str) -> None:
        print(message, file=sys.stderr)


def measure(bench: Bench) -> Iterator[Row]:
    job, repeats = bench.draw_job("timelocked"), count()
    task_seconds = Study(data="", grid={}).cluster.task_seconds
    draws_a_task = round(task_seconds / cpu_seconds(lambda: job.compute(next(repeats))))
    names = bench.data.electrodes[:8]
    study = Study(
        data=bench.store,
        results=bench.folder / "dispatch.zarr",
        grid={"repeats": REPEATS, "subsets": [names] * 8},
        cluster={"task_draws": draws_a_task},
    )
    keys, meter = bench.folder / "dispatch-keys", _Meter()
    security = dask_settings.create_keys(keys)
    with (
        dask.config.set(dask_settings.CONFIG),
        LocalCluster(
            n_workers=0, host="127.0.0.1", protocol="tls", security=security, dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, security=security) as client,
    ):
        command = [sys.executable, "-m", __name__, cluster.scheduler_address, str(keys)]
        workers = subprocess.Popen(
            command, env=os.environ | dask_settings.worker_environment(), stderr=subprocess.DEVNULL
        )
        try:
            client.wait_for_workers(WORKERS, timeout=300)
            time.sleep(3)
            before = time.process_time()
            time.sleep(IDLE_SECONDS)
            idle = (time.process_time() - before) / IDLE_SECONDS
            Driver(design_study(study), client, meter, lambda: False).run()
        finally:
            workers.kill()
            workers.wait()

    cpu, wall, draws = np.subtract(meter.last, meter.first)
    per_task = (cpu - idle * wall) / (draws / draws_a_task)
    beats = {n: n / heartbeat_interval(n) for n in (WORKERS, TARGET_WORKERS)}
    idle_at_target = idle * beats[TARGET_WORKERS] / beats[WORKERS]
    busy = (1 - idle_at_target) * task_seconds / per_task
    yield Row(f"driver and scheduler, a task of {draws_a_task:,} draws, storing included", f"{per_task * 1e3:.1f} ms")
    yield Row(f"the same, with {WORKERS} idle workers", f"{idle:.1%} of a core")
    yield Row(
        f"workers that one driver keeps busy with {task_seconds:g} s tasks (a projection)",
        f"{busy:,.0f}",
        f"{TARGET_WORKERS:,}",
        bool(busy >= TARGET_WORKERS),
    )


async def _serve(address: str, keys: Path) -> None:
    generator = np.random.default_rng(0)
    names = [*SCORES, *DIAGNOSTICS]
    DrawJob.compute = lambda self, repeat: dict(zip(names, generator.random(len(names)).tolist(), strict=True))
    certificate, key = map(str, dask_settings.key_files(keys))
    security = Security(tls_ca_file=certificate, tls_worker_cert=certificate, tls_worker_key=key)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(keys)}
    workers = [await Worker(address, nthreads=1, memory_limit=0, security=security, **options) for _ in range(WORKERS)]
    await asyncio.gather(*(worker.finished() for worker in workers))


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1], Path(sys.argv[2])))
