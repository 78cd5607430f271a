"""What it costs to open a result store and read one cell, as the store grows. The stored numbers are random."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

from benchmarks.common import Bench, Row, cpu_seconds
from benchmarks.dispatch import random_outcome
from ncdcluster import Study
from ncdcluster.execution.driver import run_in_process
from ncdcluster.results.reading import open_result

SUBSETS = (8, 800)
FLAT = 1.25


def _store(bench: Bench, subsets: int) -> Path:
    grid = {"subsets": [bench.data.electrodes[:8]] * subsets}
    study = Study(data=bench.store, results=bench.folder / f"query-{subsets}.zarr", grid=grid)
    with patch("ncdcluster.execution.in_process.run_draws", random_outcome), warnings.catch_warnings(action="ignore"):
        run_in_process(study, on_disk=True)
    return study.results


def _query(results: Path) -> float:
    return float(open_result(results)["grid"].silhouette.sel(subset=1, m=2, c=2).median())


def measure(bench: Bench) -> Iterator[Row]:
    stores = [_store(bench, subsets) for subsets in SUBSETS]
    few, many = (cpu_seconds(partial(_query, store)) for store in stores)
    sizes = " to ".join(f"{sum(path.stat().st_size for path in store.rglob('*')) / 1e6:,.0f} MB" for store in stores)
    measured = f"{many / few:.2f} × ({few * 1e3:.0f} ms to {many * 1e3:.0f} ms)"
    yield Row(f"a query of one cell, from a store of {sizes}", measured, f"nearly flat ({FLAT} ×)", many / few <= FLAT)
