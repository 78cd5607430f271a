"""What ``plan`` prints."""

import math
from collections import defaultdict
from collections.abc import Iterator

from ncdcluster.execution.estimate import Estimate, TableEstimate
from ncdcluster.execution.local import available_cores
from ncdcluster.progress import clock
from ncdcluster.studies.design import Design
from ncdcluster.studies.grid import GridTable
from ncdcluster.studies.table import Status

# Suggestions aim at a run of this length: more workers would mostly wait in the queue.
AIMED_SECONDS = 900
MOST_WORKERS = 1000
CORES_A_JOB = 8
MEMORY_MARGIN = 1.5


def _size(count: float) -> str:
    """
    >>> _size(420e3), _size(8.16e6), _size(2.5e9)
    ('420.0 kB', '8.2 MB', '2.5 GB')
    """
    unit, scale = ("GB", 1e9) if count >= 1e9 else ("MB", 1e6) if count >= 1e6 else ("kB", 1e3)
    return f"{count / scale:.1f} {unit}"


def plan_lines(design: Design, estimate: Estimate) -> Iterator[str]:
    targets, nontargets = design.data.class_counts("all")
    yield f"Data: {len(design.data.electrodes)} electrodes, {targets:,} targets, {nontargets:,} non-targets"
    yield from design.notes
    for part in estimate.tables:
        yield from _table_lines(part)
    yield from (f"Warning: {caution}" for caution in design.cautions)
    cpu = estimate.cpu_seconds
    workers = design.study.cluster.workers or available_cores()
    yield ""
    yield f"To compute: {sum(part.tally.unfinished for part in estimate.tables):,} draws"
    yield f"CPU time: {cpu / 3600:.3g} hours, which is {clock(cpu / workers)} on {workers} workers, plus start-up"
    yield f"Memory: {_size(estimate.worker_bytes)} a worker"
    yield f"Disk: {_size(estimate.disk_bytes)}"
    if cpu:
        yield from _suggestion(estimate)


def _table_lines(part: TableEstimate) -> Iterator[str]:
    table, tally = part.table, part.tally
    shape = " × ".join(f"{len(table.coords[dim])} {dim}" for dim in table.draw_dims)
    done = f", {tally.draws[Status.DONE]:,} of them done" if tally.draws[Status.DONE] else ""
    yield f"{table.name}: {shape}; {tally.fillable:,} {table.unit}{done}; {clock(part.cpu_seconds)} of CPU"
    if part.error:
        yield f"  Warning: a trial failed, and is missing from the estimate: {part.error}"
    if short := tally.cells[Status.TOO_FEW_SEGMENTS]:
        yield f"  {short:,} cells cannot be filled (too few segments), and will be NaN"
        if isinstance(table, GridTable):
            yield from _unfillable_cells(table)


def _unfillable_cells(grid: GridTable) -> Iterator[str]:
    for session in grid.coords["session"]:
        subsets_of_size = defaultdict(list)
        for subset, size in enumerate(grid.sizes):
            subsets_of_size[size].append(subset)
        for subsets in subsets_of_size.values():
            where = "every subset" if len(subsets_of_size) == 1 else f"subsets {', '.join(map(str, subsets))}"
            for m in grid.coords["m"]:
                cells = ({"session": session, "subset": subsets[0], "m": m, "c": c} for c in grid.coords["c"])
                if short := [cell for cell in cells if grid.shortage(cell)]:
                    sizes = ", ".join(str(cell["c"]) for cell in short)
                    yield f"    session {session}, {where}: M = {m} with C = {sizes} ({grid.shortage(short[0])})"


def _suggestion(estimate: Estimate) -> Iterator[str]:
    workers = min(MOST_WORKERS, math.ceil(estimate.cpu_seconds / AIMED_SECONDS))
    cores = min(CORES_A_JOB, workers)
    workers = workers // cores * cores
    longest_draw = max(part.longest_draw for part in estimate.tables)
    quarters = math.ceil((2 * estimate.cpu_seconds / workers + 4 * longest_draw) / 900)
    yield ""
    if workers <= available_cores():
        yield "This machine is enough. For SLURM, the suggested resources are:"
    else:
        yield "Suggested resources for SLURM:"
    yield "  [cluster]"
    yield '  kind = "slurm"'
    yield f"  workers = {workers}"
    yield f"  cores = {cores}"
    yield f'  memory = "{math.ceil(cores * estimate.worker_bytes * MEMORY_MARGIN / 1e9)}GB"'
    yield f'  walltime = "{quarters // 4:02d}:{quarters % 4 * 15:02d}:00"'
