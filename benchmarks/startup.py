"""What a user waits for before any work is done."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator

from benchmarks.common import Bench, Row

FIRST_DRAW = """
import sys
from pathlib import Path
from benchmarks.common import Bench
Bench(Path(sys.argv[1]), Path(), False).draw_job("timelocked").compute(0)
"""


def _seconds(*arguments: str, **variables: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=os.environ | variables, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def measure(bench: Bench) -> Iterator[Row]:
    bare = min(_seconds("-c", "") for _ in range(3))
    helped = min(_seconds("-m", "ncdcluster", "--help") for _ in range(3))
    yield Row("`ncdcluster --help`", f"{helped * 1e3:.0f} ms (Python alone: {bare * 1e3:.0f} ms)")
    cache = str(bench.folder / "cache")
    cold, warm = (_seconds("-c", FIRST_DRAW, str(bench.store), NUMBA_CACHE_DIR=cache) for _ in range(2))
    yield Row("a process's first draw, imports included", f"{cold:.1f} s when it compiles, then {warm:.1f} s")
