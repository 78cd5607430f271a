"""A whole draw: sampling, objects, matrix, tree, projection and scores."""

from collections.abc import Iterator
from itertools import count

from benchmarks.common import Bench, Row, cpu_seconds
from ncdcluster.studies.draws.draw import DrawJob


def _seconds(job: DrawJob) -> float:
    repeats = count()
    return cpu_seconds(lambda: job.compute(next(repeats)))


def measure(bench: Bench) -> Iterator[Row]:
    def row(work: str, job: DrawJob, target: int | None = None) -> Row:
        seconds = _seconds(job)
        ratio = bench.yardstick / seconds
        measured = f"{seconds * 1e3:,.2f} ms = " + (f"Y/{ratio:.0f}" if ratio >= 5 else f"{1 / ratio:.1f} Y")
        return Row(work, measured, f"Y/{target} or less", ratio >= target) if target else Row(work, measured)

    yield row("one `timelocked` draw, M = C = 8, all scores", bench.draw_job("timelocked"), 120)
    yield row("one `paper` draw, M = C = 8", bench.draw_job("paper"))
    yield row("one `timelocked` draw of 200 objects, M = C = 4", bench.draw_job("timelocked", m=4, c=4, objects=200))
