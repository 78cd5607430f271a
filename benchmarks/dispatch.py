"""What a task costs the driver and the scheduler, and so how many workers one driver can keep busy.

The real driver stores real-sized results of the full grid. Its workers all live in one other process, and
answer with random numbers in place of draws.
"""

import asyncio
import math
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster, Worker
from distributed.scheduler import heartbeat_interval
from distributed.security import Security

from benchmarks.common import Bench, Row, cpu_seconds
from ncdcluster import Study
from ncdcluster.execution import dask_settings, tasks
from ncdcluster.execution.driver import Driver
from ncdcluster.execution.workers import client_in_process
from ncdcluster.studies.design import design_study
from ncdcluster.studies.draws.scores import SCORES

WORKERS = 100
TARGET_WORKERS = {"paper": 2000, "timelocked": 500}
TASKS = 1500
TASK_SECONDS = Study(data="", grid={}).cluster.task_seconds
IDLE_SECONDS = 6


class _Meter:
    """A display that notes the draws to do, and when the driver first asks whether to stop: its store is then ready."""

    def should_stop(self) -> bool:
        if not hasattr(self, "started"):
            self.started = time.process_time(), time.perf_counter()
        return False

    def __call__(self, label: str, done: int, total: int, later: int) -> None:
        self.draws = total

    def note(self, message: str) -> None:
        print(message, file=sys.stderr)


@contextmanager
def _answering_cluster(keys: Path) -> Iterator[Client]:
    security = dask_settings.create_keys(keys)
    options = {"host": "127.0.0.1", "protocol": "tls", "dashboard_address": "127.0.0.1:0"}
    with (
        dask_settings.applied(),
        LocalCluster(n_workers=0, security=security, **options) as cluster,
        client_in_process(cluster) as client,
    ):
        command = [sys.executable, "-m", __name__, cluster.scheduler_address, str(keys)]
        environment = os.environ | dask_settings.worker_environment()
        workers = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
        try:
            client.wait_for_workers(WORKERS, timeout=300)
            yield client
        finally:
            workers.kill()
            workers.wait()


def _idle_share() -> float:
    time.sleep(3)
    before = time.process_time()
    time.sleep(IDLE_SECONDS)
    return (time.process_time() - before) / IDLE_SECONDS


def _seconds_per_task(bench: Bench, client: Client, draws_per_task: int, idle: float) -> float:
    """The grid has the usual 100 repeats a cell, as a task's cost grows with its cells."""
    subsets = math.ceil(TASKS * draws_per_task / (14 * 14 * 100))
    study = Study(
        data=bench.store,
        results=bench.folder / "dispatch.zarr",
        grid={"subsets": [bench.data.electrodes[:8]] * subsets},
        cluster={"task_draws": draws_per_task},
    )
    meter = _Meter()
    Driver(design_study(study), client, meter, meter.should_stop).run(overwrite=True)
    cpu, wall = time.process_time() - meter.started[0], time.perf_counter() - meter.started[1]
    return (cpu - idle * wall) / (meter.draws / draws_per_task)


def _draws_per_task(bench: Bench, method: str) -> int:
    job, repeats = bench.draw_job(method), count()
    return round(TASK_SECONDS / cpu_seconds(lambda: job.compute(next(repeats))))


def _busy_workers(task_seconds: float, idle: float) -> int:
    """The most workers whose heartbeats and tasks fit on the driver's core. Dask slows heartbeats as workers join."""

    def load(workers: int) -> float:
        heartbeats = workers / heartbeat_interval(workers) / (WORKERS / heartbeat_interval(WORKERS))
        return idle * heartbeats + workers * task_seconds / TASK_SECONDS

    return next(workers for workers in count(1) if load(workers + 1) > 1)


def measure(bench: Bench) -> Iterator[Row]:
    sizes = {method: _draws_per_task(bench, method) for method in TARGET_WORKERS}
    with _answering_cluster(bench.folder / "dispatch-keys") as client:
        idle = _idle_share()
        yield Row(f"driver and scheduler, with {WORKERS} idle workers", f"{idle:.1%} of a core")
        # The first tasks make the scheduler import parts of Dask.
        _seconds_per_task(bench, client, 10, idle)
        for method, draws in sizes.items():
            seconds = _seconds_per_task(bench, client, draws, idle)
            task = f"a {TASK_SECONDS:g} s task of {draws:,} `{method}` draws"
            yield Row(f"driver and scheduler, {task}, storing included", f"{seconds * 1e3:.2f} ms")
            busy, target = _busy_workers(seconds, idle), TARGET_WORKERS[method]
            yield Row("workers that one driver keeps busy so (an estimate)", f"{busy:,}", f"{target:,}", busy >= target)


def random_outcome(jobs: object, repeats: object, draws: range, deadline: float, errors: list) -> tasks.Outcome:
    values = np.random.default_rng().random((len(SCORES), len(draws)))
    return tasks.Outcome(len(draws), dict(zip(SCORES, values, strict=True)))


async def _serve(address: str, keys: Path) -> None:
    tasks.run_draws = random_outcome
    certificate, key = map(str, dask_settings.key_files(keys))
    security = Security(tls_ca_file=certificate, tls_worker_cert=certificate, tls_worker_key=key)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(keys)}
    workers = [await Worker(address, nthreads=1, memory_limit=0, security=security, **options) for _ in range(WORKERS)]
    await asyncio.gather(*(worker.finished() for worker in workers))


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1], Path(sys.argv[2])))
