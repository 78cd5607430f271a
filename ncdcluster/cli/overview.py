"""What ``plan`` and ``status`` print."""

import shutil
from collections.abc import Iterable, Iterator
from itertools import islice

from ncdcluster.config.shared import toml_value
from ncdcluster.errors import UserError
from ncdcluster.execution.estimate import Estimate, TableEstimate, suggested_cluster
from ncdcluster.execution.local import available_cores
from ncdcluster.execution.slurm.driver_job import job_scripts
from ncdcluster.execution.slurm.queue import JobQueue
from ncdcluster.execution.slurm.scripts import driver_log
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.progress import clock, time_left
from ncdcluster.results.lock import describe_driver, live_driver
from ncdcluster.results.repair import RUN_AGAIN, damaged_chunks, describe_damage
from ncdcluster.results.store import attributes_to_continue
from ncdcluster.results.stored_table import StoredTable, cell_words
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Status
from ncdcluster.wording import counted, listed


def _size(count: float) -> str:
    """A number of bytes, in the unit that suits it.

    >>> _size(420e3), _size(8.16e6), _size(2.5e9)
    ('420.0 kB', '8.2 MB', '2.5 GB')
    """
    unit, scale = ("GB", 1e9) if count >= 1e9 else ("MB", 1e6) if count >= 1e6 else ("kB", 1e3)
    return f"{count / scale:.1f} {unit}"


def plan_lines(design: Design, estimate: Estimate) -> Iterator[str]:
    stores = [own.data for own in design.subjects.values()] or [design.data]
    counts = zip(*((len(data.electrodes), *data.class_counts(ALL_SESSIONS)) for data in stores), strict=True)
    electrodes, *trials = (" to ".join(dict.fromkeys(f"{end(one):,}" for end in (min, max))) for one in counts)
    subjects = f"{counted(len(stores), 'subject')}, with " if design.subjects else ""
    each = (f"{count} {name}" for count, name in zip(trials, design.data.class_names[::-1], strict=True))
    yield f"Data: {subjects}{electrodes} electrodes, {listed(each)} segments"
    yield from design.notes
    for part in estimate.tables:
        yield from _table_lines(part)
    yield from (f"Warning: {caution}" for caution in design.all_cautions)
    workers = design.study.cluster.workers or available_cores()
    cpu, wall = estimate.total_seconds(workers)
    yield ""
    yield f"To compute: {sum(part.tally.unfinished for part in estimate.tables):,} draws"
    yield f"CPU time: {cpu / 3600:.3g} hours, which is {clock(wall)} on {counted(workers, 'worker')}, start-up included"
    yield f"Memory: {_size(estimate.worker_bytes)} a worker"
    yield f"Disk: {_size(estimate.disk_bytes)}"
    if cpu:
        yield from _suggestion(estimate)


def _table_lines(part: TableEstimate) -> Iterator[str]:
    table, tally = part.table, part.tally
    shape = " × ".join(f"{len(table.coords[dim])} {dim}" for dim in table.draw_dims)
    done = f", {tally.draws[Status.DONE]:,} of them done" if tally.draws[Status.DONE] else ""
    fitting = f", of which {clock(part.fitting_seconds)} to read and fit" if round(part.fitting_seconds) else ""
    amount = counted(tally.fillable, table.unit)
    yield f"{table.name}: {shape}; {amount}{done}; {clock(part.cpu_seconds)} of CPU{fitting}"
    if part.error:
        yield f"  Warning: a trial failed, and is missing from the estimate: {part.error}"
    if short := tally.cells[Status.TOO_FEW_SEGMENTS]:
        yield f"  {counted(short, 'cell')} cannot be filled, and will be NaN"
        yield from (f"    {line}" for line in table.shortage_lines())


def _suggestion(estimate: Estimate) -> Iterator[str]:
    cluster = suggested_cluster(estimate)
    yield ""
    if cluster["workers"] <= available_cores():
        yield "This machine is enough. For SLURM, the suggested resources are:"
    else:
        yield "Suggested resources for SLURM:"
    yield "  [cluster]"
    yield from (f"  {key} = {toml_value(value)}" for key, value in cluster.items())


SHOWN_FAILURES = 5
SHOWN_JOBS = 20
PATIENCE_SECONDS = 4.0


def failure_lines(tables: Iterable[StoredTable]) -> Iterator[str]:
    for stored in tables:
        failures = stored.failures()
        for cell, error in islice(failures, SHOWN_FAILURES):
            yield f"Failed: {stored.table.name} ({cell_words(cell)}): {error}"
        if more := sum(1 for _ in failures):
            yield f"Failed: {more:,} more cells of {stored.table.name}; its variable `reason` has their errors."


def status_lines(design: Design) -> Iterator[str]:
    if design.results.exists():
        attributes_to_continue(design)
    tables = [StoredTable(design.results, table) for table in design.tables.values() if table.cell_dims]
    pending = 0
    for stored in tables:
        tally = stored.tally()
        pending += tally.draws[Status.PENDING]
        cells = tally.cells
        short = f", {count:,} with too few segments" if (count := cells[Status.TOO_FEW_SEGMENTS]) else ""
        yield (
            f"{stored.table.name}: {cells[Status.DONE]:,} cells done, {cells[Status.PENDING]:,} pending, "
            f"{cells[Status.FAILED]:,} failed{short} ({tally.draws[Status.DONE]:,} of "
            f"{counted(tally.fillable, stored.table.unit)})"
        )
    yield from failure_lines(tables)
    yield from _driver_lines(design, pending)
    if design.study.cluster.kind == "slurm" or driver_log(design.results).exists():
        yield from _job_lines(design)


def _driver_lines(design: Design, pending: int) -> Iterator[str]:
    driver = live_driver(design.results, PATIENCE_SECONDS)
    if not driver:
        if damaged := damaged_chunks(design.results, design.tables):
            yield f"Damaged: {describe_damage(damaged)}{RUN_AGAIN}"
        yield "No driver is running." if pending or damaged else "Finished: nothing is pending."
        return
    yield f"Driver: {describe_driver(driver)}, with {driver.get('workers', 0)} workers"
    if rate := driver.get("rate"):
        # The speed of one table says nothing of the next one's.
        later = driver.get("later", 0)
        yield f"Rate: {rate:,.1f} draws a second; {time_left(max(pending - later, 0) / rate, later)}"
    if driver.get("waiting"):
        yield driver["waiting"]


def _job_lines(design: Design) -> Iterator[str]:
    if not shutil.which("squeue"):
        yield "Jobs: unknown, as this machine has no squeue."
        return
    try:
        scripts = job_scripts(design.study)
        names = {script.name: role for role, script in scripts.items()}
        jobs = [job for script in scripts.values() for job in JobQueue(script, design.results).live_jobs()]
    except UserError as error:
        yield f"Jobs: unknown; {error}"
        return
    yield f"Jobs: {len(jobs) or 'none'}"
    for job in sorted(jobs, key=lambda job: job.name)[:SHOWN_JOBS]:
        detail = f"reason {job.reason}" if job.state == "PENDING" else f"{job.time_used} of {job.time_limit}"
        where = f"  on cluster {job.cluster}" if job.cluster else ""
        yield f"  {job.id}  {names[job.name]}  {job.state}  {detail}{where}"
    if len(jobs) > SHOWN_JOBS:
        yield f"  and {len(jobs) - SHOWN_JOBS} more"
    if driver_log(design.results).exists():
        yield f"Log: {driver_log(design.results)}"
