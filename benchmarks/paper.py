"""The full study with the P300 paper's own method, beside Y. It takes about ten minutes."""

from collections.abc import Iterator

from benchmarks.common import Bench, Row
from benchmarks.runs import full_study, plan_row, planned, watch_run

# 13 minutes, where Y is 741 ms.
TARGET_Y = 1050


def measure(bench: Bench) -> Iterator[Row]:
    study = full_study(bench, "paper")
    plan, before = planned(study), bench.yardstick_now()
    run, after = watch_run(study), bench.yardstick_now()
    in_y = run.wall / ((before + after) / 2)
    yield Row(
        "the full study with `paper` on 2 workers: wall time",
        f"{run.wall / 60:.1f} minutes = {in_y:,.0f} Y (Y was {before * 1e3:.0f} ms before, {after * 1e3:.0f} after)",
        f"{TARGET_Y:,} Y",
        in_y <= TARGET_Y,
    )
    yield plan_row("that study", plan, run)
