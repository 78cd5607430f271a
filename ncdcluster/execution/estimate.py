"""What a study will cost, from a few real draws, and the SLURM resources that suit it."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import zstandard

from ncdcluster.io.system import peak_memory
from ncdcluster.results.layout import GroupLayout, chunk_shape
from ncdcluster.results.store import attributes_to_continue
from ncdcluster.results.stored_table import StoredTable, Tally
from ncdcluster.studies.data import DataUnavailable
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Cell, Job, Status, Table

SAMPLED_CELLS = 8
SECONDS_PER_CELL = 0.08
# A variable's own zarr.json, and its copy in the consolidated metadata.
METADATA_BYTES_PER_VARIABLE = 1900
CHUNK_HEADER_BYTES = 25


@dataclass
class TableEstimate:
    """One table's cost.

    ``cpu_seconds`` is for the draws that remain, and includes ``fitting_seconds``. ``disk_bytes`` is for all draws.
    """

    table: Table
    tally: Tally
    cpu_seconds: float = 0.0
    fitting_seconds: float = 0.0
    disk_bytes: float = 0.0
    longest_draw: float = 0.0
    error: str = ""


@dataclass
class Estimate:
    tables: list[TableEstimate]
    worker_bytes: int

    @property
    def cpu_seconds(self) -> float:
        return sum(table.cpu_seconds for table in self.tables)

    @property
    def disk_bytes(self) -> float:
        return sum(table.disk_bytes for table in self.tables)


def estimate_study(design: Design) -> Estimate:
    """Estimate a study, and write nothing. Memory is this process's peak, once it has loaded what a worker does."""
    import distributed.cli.dask_worker  # noqa: F401

    afresh = not attributes_to_continue(design)
    stored = [
        StoredTable(design.results, table, ignore_store=afresh) for table in design.tables.values() if table.cell_dims
    ]
    counted: set[Hashable] = set()
    return Estimate([_estimate_table(table, counted) for table in stored], peak_memory())


def _estimate_table(stored: StoredTable, counted: set[Hashable]) -> TableEstimate:
    """``counted`` holds the shared steps that earlier tables have paid for, and gains this one's."""
    table = stored.table
    estimate = TableEstimate(table, stored.tally())
    # Cells of the same kind and size cost the same, so they are counted together.
    kinds: dict[Any, dict[tuple[Any, ...], list[Any]]] = defaultdict(dict)
    unfinished: dict[Any, dict[tuple[Any, ...], Cell]] = defaultdict(dict)
    for cell, row in stored.statuses():
        if Status.TOO_FEW_SEGMENTS not in row:
            kind, remaining = table.kind_of_work(cell), int((row != Status.DONE).sum())
            kinds[kind].setdefault(tuple(cell[dim] for dim in table.size_dims), [cell, 0])[1] += remaining
            if remaining:
                # Cells that differ only in size share their models.
                unfinished[kind][tuple(value for dim, value in cell.items() if dim not in table.size_dims)] = cell
    samples: list[dict[str, Any]] = []
    for kind, by_size in kinds.items():
        cells, remaining_draws = zip(*(by_size[size] for size in sorted(by_size)), strict=True)
        # Evenly spaced over the draws to do; over the cells when all is done, as the disk needs samples too.
        weights = np.cumsum(remaining_draws if sum(remaining_draws) else np.ones(len(cells)))
        picks = np.searchsorted(weights, (np.arange(SAMPLED_CELLS) + 0.5) / SAMPLED_CELLS * weights[-1])
        for pick, times in zip(*np.unique(picks, return_counts=True), strict=True):
            with _noting_failure(estimate):
                seconds = _time_draws(table, cells[pick], times * SECONDS_PER_CELL, samples)
                estimate.cpu_seconds += seconds * sum(remaining_draws) * times / SAMPLED_CELLS
                estimate.longest_draw = max(estimate.longest_draw, seconds)
        with _noting_failure(estimate):
            estimate.fitting_seconds += _time_shared_steps(map(table.job, unfinished[kind].values()), counted)
    estimate.cpu_seconds += estimate.fitting_seconds
    estimate.disk_bytes = _disk_bytes(table, estimate.tally.fillable, samples)
    return estimate


@contextmanager
def _noting_failure(estimate: TableEstimate) -> Iterator[None]:
    try:
        yield
    except DataUnavailable:
        raise
    except Exception as error:
        estimate.error = f"{type(error).__name__}: {error}"


def _time_draws(table: Table, cell: Cell, budget: float, samples: list[dict[str, Any]]) -> float:
    """CPU seconds a draw. The first is not timed, since it loads the data and the compiled kernels.

    None is timed twice, since a job may remember it.
    """
    job = table.job(cell)
    samples.append(dict(job.compute(0)))
    started, draws = time.process_time(), 0
    while time.process_time() - started < budget and draws < max(1, table.repeats - 1):
        draws += 1
        samples.append(dict(job.compute(draws % table.repeats)))
    return (time.process_time() - started) / draws


def _time_shared_steps(jobs: Iterable[Job], counted: set[Hashable]) -> float:
    """CPU seconds to do each of the jobs' shared steps once. Of each job's first step one is timed, and so on."""
    steps: dict[int, list[Callable[[], object]]] = defaultdict(list)
    for job in jobs:
        for order, (key, step) in enumerate(getattr(job, "shared_steps", dict)().items()):
            if key not in counted:
                counted.add(key)
                steps[order].append(step)
    total = 0.0
    for alike in steps.values():
        # The first call loads what the step builds on.
        alike[0]()
        started = time.process_time()
        alike[0]()
        total += (time.process_time() - started) * len(alike)
    return total


def _disk_bytes(table: Table, draws: int, samples: list[dict[str, Any]]) -> float:
    layout = GroupLayout.of(table)
    total = float(METADATA_BYTES_PER_VARIABLE * (len(layout.variables) + len(layout.coords)))
    for name, variable in layout.variables.items():
        shape = tuple(len(layout.coords[dim]) for dim in variable.dims)
        chunks = math.prod(-(-size // step) for size, step in zip(shape, chunk_shape(shape), strict=True))
        total += chunks * CHUNK_HEADER_BYTES
        if name in table.derived:
            total += math.prod(shape) * 8
        elif values := [np.ravel(sample[name]) for sample in samples if name in sample]:
            packed = zstandard.compress(np.concatenate(values).astype(np.float64).tobytes())
            total += len(packed) / len(samples) * draws
    return total


# Suggestions aim at a run of this length: more workers would mostly wait in the queue.
AIMED_SECONDS = 900
MOST_WORKERS = 1000
CORES_PER_JOB = 8
MEMORY_MARGIN = 1.5


def suggested_cluster(estimate: Estimate) -> dict[str, Any]:
    """The keys of a [cluster] section."""
    workers = min(MOST_WORKERS, math.ceil(estimate.cpu_seconds / AIMED_SECONDS))
    cores = min(CORES_PER_JOB, workers)
    workers = workers // cores * cores
    longest_draw = max(part.longest_draw for part in estimate.tables)
    quarters = math.ceil((2 * estimate.cpu_seconds / workers + 4 * longest_draw) / 900)
    return {
        "kind": "slurm",
        "workers": workers,
        "cores": cores,
        "memory": f"{math.ceil(cores * estimate.worker_bytes * MEMORY_MARGIN / 1e9)}GB",
        "walltime": f"{quarters // 4:02d}:{quarters % 4 * 15:02d}:00",
    }
