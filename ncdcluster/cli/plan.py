"""What ``plan`` prints."""

from collections.abc import Iterator

from ncdcluster.config.shared import toml_value
from ncdcluster.execution.estimate import Estimate, TableEstimate
from ncdcluster.execution.local import available_cores
from ncdcluster.execution.slurm.sizing import suggested_cluster
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.progress import clock
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Status
from ncdcluster.wording import counted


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
    electrodes, targets, nontargets = (
        " to ".join(dict.fromkeys(f"{end(one):,}" for end in (min, max))) for one in counts
    )
    subjects = f"{counted(len(stores), 'subject')}, with " if design.subjects else ""
    yield f"Data: {subjects}{electrodes} electrodes, {targets} targets, {nontargets} non-targets"
    yield from design.notes
    for part in estimate.tables:
        yield from _table_lines(part)
    yield from (f"Warning: {caution}" for caution in design.all_cautions)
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
    fitting = f", of which {clock(part.fitting_seconds)} to read and fit" if round(part.fitting_seconds) else ""
    yield f"{table.name}: {shape}; {tally.fillable:,} {table.unit}{done}; {clock(part.cpu_seconds)} of CPU{fitting}"
    if part.error:
        yield f"  Warning: a trial failed, and is missing from the estimate: {part.error}"
    if short := tally.cells[Status.TOO_FEW_SEGMENTS]:
        yield f"  {counted(short, 'cell')} cannot be filled (too few segments), and will be NaN"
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
