"""How well ``plan`` foresees each kind of study. For studies of your own: ``python -m benchmarks.plans STUDY...``."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Bench, Row
from benchmarks.runs import plan_row, planned, study_file, watch_run
from benchmarks.scale import ELECTRODES, STUDY
from ncdcluster import ingest_by_subject, simulate_cohort

SECTIONS = ("response", "montage", "classify", "speller")


def _row(name: str, study: Path) -> Row:
    # The first plan compiles the kernels.
    planned(study)
    return plan_row(name, planned(study), watch_run(study))


def measure(bench: Bench) -> Iterator[Row]:
    for name in SECTIONS:
        yield _row(f"`[{name}]`", study_file(bench.folder / f"plan-{name}", bench.store, **{name: {}}))
    cohort = ingest_by_subject(simulate_cohort(10, characters=2, runs=2, electrodes=ELECTRODES), bench.folder / "ten")
    stores = [store.path for store in cohort.values()]
    yield _row("10 simulated subjects", study_file(bench.folder / "plan-cohort", stores, response={}, **STUDY))


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        print(*_row(str(path), path), sep=" | ", flush=True)
