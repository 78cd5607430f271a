"""What ``status`` prints."""

import shutil
from collections.abc import Iterable, Iterator
from itertools import islice

from ncdcluster.errors import UserError
from ncdcluster.execution.slurm.queue import JobQueue
from ncdcluster.execution.slurm.scripts import driver_log
from ncdcluster.execution.slurm.submit import job_scripts
from ncdcluster.progress import clock
from ncdcluster.results.lock import describe_driver, live_driver
from ncdcluster.results.repair import RUN_AGAIN, damaged_chunks, describe_damage
from ncdcluster.results.store import attributes_to_continue
from ncdcluster.results.stored_table import StoredTable
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Status

SHOWN_FAILURES = 5
SHOWN_JOBS = 20
PATIENCE_SECONDS = 4.0


def failure_lines(tables: Iterable[StoredTable]) -> Iterator[str]:
    for stored in tables:
        failures = stored.failures()
        for cell, error in islice(failures, SHOWN_FAILURES):
            where = ", ".join(f"{dim} {value}" for dim, value in cell.items())
            yield f"Failed: {stored.table.name} ({where}): {error}"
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
            f"{cells[Status.FAILED]:,} failed{short} ({tally.draws[Status.DONE]:,} of {tally.fillable:,} "
            f"{stored.table.unit})"
        )
    yield from failure_lines(tables)
    yield from _driver_lines(design, pending)
    if design.study.cluster.kind == "slurm" or driver_log(design.results).exists():
        yield from _job_lines(design)


def _driver_lines(design: Design, pending: int) -> Iterator[str]:
    driver = live_driver(design.results, PATIENCE_SECONDS)
    if not driver:
        if damaged := damaged_chunks(design):
            yield f"Damaged: {describe_damage(damaged)}{RUN_AGAIN}"
        yield "No driver is running." if pending or damaged else "Finished: nothing is pending."
        return
    yield f"Driver: {describe_driver(driver)}, with {driver.get('workers', 0)} workers"
    if rate := driver.get("rate"):
        yield f"Rate: {rate:,.1f} draws a second; {clock(pending / rate)} left"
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
