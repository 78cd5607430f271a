"""A whole draw: sampling, objects, matrix, tree, projection and scores."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, product

from benchmarks.common import Bench, Row, cpu_seconds
from ncdcluster.studies.draws.draw import DrawJob

# The full study's 163,200 draws take 13 minutes on two cores, where Y is 741 ms, at a mean of Y/78 each.
PAPER_GRID_TARGET = 80
GRID_SIDE = range(1, 15)


def _seconds(job: DrawJob) -> float:
    repeats = count()
    return cpu_seconds(lambda: job.compute(next(repeats)))


def _paper_grid_seconds(bench: Bench) -> float:
    """The mean over the cells of the full study's grid. Those that the recording cannot fill get a lower M."""
    one = bench.draw_job("paper")
    target = one.data.trials().target
    most_per_object = len(one.data.electrodes) * int(min(target.sum(), (~target).sum())) // (one.objects // 2)
    jobs = [replace(one, m=min(m, most_per_object // c), c=c) for m, c in product(GRID_SIDE, GRID_SIDE)]
    repeats = count()
    return cpu_seconds(lambda: [job.compute(next(repeats)) for job in jobs]) / len(jobs)


def measure(bench: Bench) -> Iterator[Row]:
    def row(work: str, seconds: float, target: int | None = None) -> Row:
        ratio = bench.yardstick / seconds
        measured = f"{seconds * 1e3:,.2f} ms = " + (f"Y/{ratio:.0f}" if ratio >= 5 else f"{1 / ratio:.1f} Y")
        return Row(work, measured, f"Y/{target} or less", ratio >= target) if target else Row(work, measured)

    yield row("one `timelocked` draw, M = C = 8, all scores", _seconds(bench.draw_job("timelocked")), 120)
    yield row("one `paper` draw, M = C = 8", _seconds(bench.draw_job("paper")), 40)
    yield row("one `paper` draw, mean over M and C from 1 to 14", _paper_grid_seconds(bench), PAPER_GRID_TARGET)
    large = bench.draw_job("timelocked", m=4, c=4, objects=200)
    yield row("one `timelocked` draw of 200 objects, M = C = 4", _seconds(large))
    yield from _stacked_beside_one(bench)


def _stacked_beside_one(bench: Bench) -> Iterator[Row]:
    """At M = C = 4, which one electrode of a short recording can fill."""
    pooled = bench.draw_job("timelocked", m=4, c=4)
    alone = _seconds(replace(pooled, data=bench.data.slice("all", pooled.data.names[:1])))
    for method in ("whitened", "trained"):
        ratio = _seconds(replace(bench.draw_job(method, m=4, c=4), combine="stack")) / alone
        work = f"one `{method}` draw on 8 stacked electrodes, over a `timelocked` draw on one"
        yield Row(work, f"{ratio:.2f}", "2 or less", ratio <= 2)
