"""What a study will cost, from a few real draws, and the SLURM resources that suit it."""

import gc
import json
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zarr
import zstandard

from ncdcluster.io.system import peak_memory
from ncdcluster.results.layout import GroupLayout, chunk_shape
from ncdcluster.results.points import ZSTD_LEVEL
from ncdcluster.results.provenance import root_attributes_for
from ncdcluster.results.store import attributes_to_continue
from ncdcluster.results.stored_table import StoredTable, Tally
from ncdcluster.studies.data import DataUnavailable
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import DONE, TOO_FEW_SEGMENTS, Cell, Job, Table

# Of each kind of work a few cells are timed, and more if those few were quick.
FEW_CELLS, MANY_CELLS, QUICK_SECONDS = 3, 9, 1.5
SECONDS_PER_CELL = 0.08
# A variable's own zarr.json, and its copy in the consolidated metadata.
METADATA_BYTES_PER_VARIABLE = 1900
CHUNK_HEADER_BYTES = 25
# The driver makes, fills and reads back each array, and then reads each subject's part of it. These are those costs, in
# units of making and filling a small array in memory.
BOOKKEEPING_PER_ARRAY, BOOKKEEPING_PER_SUBJECT = 16, 1.6


@dataclass
class TableEstimate:
    """One table's cost.

    ``cpu_seconds`` is for the draws that remain, and includes ``fitting_seconds``. ``disk_bytes`` is for all draws.
    ``loading_seconds`` is what the first draws took beyond the later ones, which each worker spends once.
    """

    table: Table
    tally: Tally
    cpu_seconds: float = 0.0
    fitting_seconds: float = 0.0
    loading_seconds: float = 0.0
    disk_bytes: float = 0.0
    longest_draw: float = 0.0
    error: str = ""


@dataclass
class Estimate:
    """``cpu_seconds`` is for the tables alone. The driver keeps the store, and each worker has to start."""

    tables: list[TableEstimate]
    worker_bytes: int
    driver_seconds: float
    worker_start_seconds: float
    #: For the store's attributes, and the groups that have no draws.
    other_disk_bytes: float

    @property
    def cpu_seconds(self) -> float:
        return sum(table.cpu_seconds for table in self.tables)

    @property
    def disk_bytes(self) -> float:
        return self.other_disk_bytes + sum(table.disk_bytes for table in self.tables)

    def total_seconds(self, workers: int) -> tuple[float, float]:
        """The CPU time and the wall time of a run on so many workers."""
        if not self.cpu_seconds:
            return 0.0, 0.0
        each_worker = self.worker_start_seconds + self.cpu_seconds / workers
        return self.driver_seconds + workers * each_worker, self.driver_seconds + each_worker


def estimate_study(design: Design, design_seconds: float = 0.0) -> Estimate:
    """Estimate a study, and write nothing.

    This process stands for a worker, once it has loaded what a worker does: its peak is the memory, and its CPU time so
    far is the start. Only the driver spends the ``design_seconds`` of that.
    """
    import distributed.cli.dask_worker  # noqa: F401

    start_seconds = time.process_time()
    afresh = not attributes_to_continue(design)
    stored = [
        StoredTable(design.results, table, ignore_store=afresh) for table in design.tables.values() if table.cell_dims
    ]
    counted: set[Hashable] = set()
    tables = [_estimate_table(table, counted) for table in stored]
    imports = start_seconds - design_seconds
    # What takes longer than that is the compiler, whose kernels the run will find in the cache.
    loading = min(sum(table.loading_seconds for table in tables), imports)
    other_bytes: float = len(json.dumps(root_attributes_for(design, {})))
    other_bytes += sum(_disk_bytes(table, 0, []) for table in design.tables.values() if not table.cell_dims)
    return Estimate(tables, peak_memory(), start_seconds + _bookkeeping_seconds(design), imports + loading, other_bytes)


def _bookkeeping_seconds(design: Design) -> float:
    """The driver's work on the store, apart from the draws. It counts only in a study of under a minute."""
    layouts = list(map(GroupLayout.of, design.tables.values()))
    arrays = sum(len(layout.variables) + len(layout.coords) for layout in layouts)
    times = []
    for _ in range(9):
        started = time.process_time()
        zarr.create_array({}, data=np.ones(8))
        times.append(time.process_time() - started)
    return float(np.median(times)) * arrays * (BOOKKEEPING_PER_ARRAY + BOOKKEEPING_PER_SUBJECT * len(design.subjects))


@dataclass
class _Unit:
    """Cells that share work, and so are timed together, with their draws that remain. Mostly it is one cell."""

    cells: list[Cell] = field(default_factory=list)
    draws: int = 0


def _units(stored: StoredTable) -> list[list[_Unit]]:
    """The cells that can be filled, by their kind of work, and within it from the smallest to the largest."""
    table = stored.table
    own_dims = [dim for dim in table.cell_dims if dim not in table.sharing_dims]
    kinds: dict[Hashable, dict[Hashable, _Unit]] = defaultdict(lambda: defaultdict(_Unit))
    for cell, row in stored.statuses():
        if TOO_FEW_SEGMENTS not in row:
            kind = tuple(cell[dim] for dim in table.cost_dims if dim in own_dims)
            unit = kinds[kind][tuple(cell[dim] for dim in own_dims)]
            unit.cells.append(cell)
            unit.draws += int(np.count_nonzero(row != DONE))
    return [
        sorted(units.values(), key=lambda unit: [unit.cells[0][dim] for dim in table.size_dims])
        for units in kinds.values()
    ]


def _sampled(units: list[_Unit], count: int) -> dict[int, float]:
    """The places of about ``count`` units, spaced evenly over the draws to do, and the draws that each stands for."""
    draws = np.array([unit.draws for unit in units])
    # The disk needs samples also when all is done.
    weights = draws if draws.any() else np.ones(len(units))
    if np.count_nonzero(weights) <= count:
        return {int(place): draws[place] for place in np.flatnonzero(weights)}
    places = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum())
    return {place: times * draws.sum() / count for place, times in Counter(places.tolist()).items()}


def _estimate_table(stored: StoredTable, counted: set[Hashable]) -> TableEstimate:
    """``counted`` holds the shared steps that earlier tables have paid for, and gains this one's."""
    table = stored.table
    estimate = TableEstimate(table, stored.tally())
    samples: list[dict[str, Any]] = []
    for units in _units(stored):
        seconds: dict[int, float] = {}
        for count in (FEW_CELLS, MANY_CELLS):
            sampled, started = _sampled(units, count), time.process_time()
            for place in sampled.keys() - seconds.keys():
                seconds[place] = 0.0
                with _noting_failure(estimate):
                    seconds[place] = _time_draws(estimate, units[place].cells, samples)
            if time.process_time() - started > QUICK_SECONDS:
                break
        estimate.cpu_seconds += sum(seconds[place] * draws for place, draws in sampled.items())
        estimate.longest_draw = max(estimate.longest_draw, *seconds.values())
        # Cells that differ only in size share their models.
        unfinished = {
            tuple(value for dim, value in unit.cells[0].items() if dim not in table.size_dims): unit.cells[0]
            for unit in units
            if unit.draws
        }
        with _noting_failure(estimate):
            estimate.fitting_seconds += _time_shared_steps(map(table.job, unfinished.values()), counted)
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


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, as ``timeit`` does. One full pass takes longer than all the draws that are timed."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_without_collecting()
def _time_draws(estimate: TableEstimate, cells: list[Cell], samples: list[dict[str, Any]]) -> float:
    """CPU seconds a draw. The first is timed apart, since it loads the data and the compiled kernels.

    None is timed twice, since a job may remember it.
    """
    table, before = estimate.table, time.process_time()
    jobs = list(map(table.job, cells))
    jobs[0].compute(0)
    started, repeats = time.process_time(), 0
    while time.process_time() - started < SECONDS_PER_CELL and repeats < max(1, table.repeats - 1):
        repeats += 1
        samples += (dict(job.compute(repeats % table.repeats)) for job in jobs)
    seconds = (time.process_time() - started) / (repeats * len(jobs))
    estimate.loading_seconds += max(started - before - seconds * len(jobs), 0)
    return seconds


@_without_collecting()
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
            packed = zstandard.compress(np.concatenate(values).astype(np.float64).tobytes(), ZSTD_LEVEL)
            total += len(packed) / len(samples) * draws
    return total


# Suggestions aim at a run of this length: more workers would mostly wait in the queue.
AIMED_SECONDS = 900
MOST_WORKERS = 2000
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
