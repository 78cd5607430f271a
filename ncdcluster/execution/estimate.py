"""What a study will cost, from a few real draws."""

import math
import sys
import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil
import zstandard

from ncdcluster.results.layout import GroupLayout, chunk_shape
from ncdcluster.results.store import attributes_to_continue
from ncdcluster.results.stored_table import StoredTable, Tally
from ncdcluster.studies.data import DataUnavailable
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Cell, Status, Table

SAMPLED_CELLS = 8
SECONDS_PER_CELL = 0.08
# A variable's own zarr.json, and its copy in the consolidated metadata.
METADATA_BYTES_PER_VARIABLE = 1900
CHUNK_HEADER_BYTES = 25


@dataclass
class TableEstimate:
    """One table's cost. ``cpu_seconds`` is for the draws that remain, ``disk_bytes`` for the whole table."""

    table: Table
    tally: Tally
    cpu_seconds: float = 0.0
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
    stored = [StoredTable(design.results, table, ignore_store=afresh) for table in design.tables.values()]
    return Estimate([_estimate_table(table) for table in stored], peak_memory())


def peak_memory() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform == "linux":
        # getrusage would include the peak of the process that started this one.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _estimate_table(stored: StoredTable) -> TableEstimate:
    table = stored.table
    estimate = TableEstimate(table, stored.tally())
    # Cells of the same kind and size cost the same, so they are counted together.
    kinds: dict[Any, dict[tuple[Any, ...], list[Any]]] = defaultdict(dict)
    for cell, row in stored.statuses():
        if Status.TOO_FEW_SEGMENTS not in row:
            size = tuple(cell[dim] for dim in table.size_dims)
            kinds[table.kind_of_work(cell)].setdefault(size, [cell, 0])[1] += int((row != Status.DONE).sum())
    samples: list[dict[str, Any]] = []
    for by_size in kinds.values():
        cells, remaining = zip(*(by_size[size] for size in sorted(by_size)), strict=True)
        # Evenly spaced over the draws to do; over the cells when all is done, as the disk needs samples too.
        weights = np.cumsum(remaining if sum(remaining) else np.ones(len(cells)))
        picks = np.searchsorted(weights, (np.arange(SAMPLED_CELLS) + 0.5) / SAMPLED_CELLS * weights[-1])
        for pick, times in zip(*np.unique(picks, return_counts=True), strict=True):
            try:
                seconds = _time_draws(table, cells[pick], times * SECONDS_PER_CELL, samples)
            except DataUnavailable:
                raise
            except Exception as error:
                estimate.error = f"{type(error).__name__}: {error}"
                continue
            estimate.cpu_seconds += seconds * sum(remaining) * times / SAMPLED_CELLS
            estimate.longest_draw = max(estimate.longest_draw, seconds)
    estimate.disk_bytes = _disk_bytes(table, estimate.tally.fillable, samples)
    return estimate


def _time_draws(table: Table, cell: Cell, budget: float, samples: list[dict[str, Any]]) -> float:
    """CPU seconds a draw. The first is not timed: it loads the data and the compiled kernels."""
    job = table.job(cell)
    samples.append(dict(job.compute(0)))
    started, draws = time.process_time(), 0
    while time.process_time() - started < budget:
        draws += 1
        results = job.compute(draws % table.repeats)
        if draws < table.repeats:
            samples.append(dict(results))
    return (time.process_time() - started) / draws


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
