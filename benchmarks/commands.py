"""The wall time of the ``ncd`` and ``tree`` commands on two workers and on one, start-up included."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Bench, Row
from ncdcluster import ncd_matrix
from ncdcluster.execution.local import available_cores

# Each job takes about a minute on one core. The commands start workers by themselves only for jobs of that order.
NCD_DRAWS = 10
TREE_OBJECTS = 100
TREE_EFFORT = 100


def _timed_output(arguments: list[str], workers: int) -> tuple[float, bytes]:
    command = [sys.executable, "-m", "ncdcluster", *arguments, "--workers", str(workers)]
    started = time.perf_counter()
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    return time.perf_counter() - started, printed


def _speed_up(work: str, arguments: list[str]) -> Iterator[Row]:
    (one, printed_by_one), (two, printed_by_two) = (_timed_output(arguments, workers) for workers in (1, 2))
    yield Row(f"{work}: speed-up in wall time on 2 workers", f"{one / two:.2f} × ({one:.0f} s to {two:.0f} s)")
    same = printed_by_one == printed_by_two
    yield Row(f"{work}: what 2 workers print, against 1", "equal" if same else "different", "equal", same)


def _write_objects(objects: list[bytes], folder: Path) -> None:
    folder.mkdir()
    for index, data in enumerate(objects):
        (folder / f"object{index:03}").write_bytes(data)


def measure(bench: Bench) -> Iterator[Row]:
    if available_cores() < 2:
        yield Row("`ncd` and `tree` on 2 workers", "not measured: there is one core")
        return
    objects = [data for draw in range(NCD_DRAWS) for data in bench.text_objects(draw)]
    folder, matrix = bench.folder / "command-objects", bench.folder / "command-matrix.npy"
    _write_objects(objects, folder)
    yield from _speed_up(f"`ncd` of {len(objects)} text objects with zlib", ["ncd", str(folder)])

    # Drawing the objects has compiled the tree search, so neither run pays for that.
    np.save(matrix, ncd_matrix(objects[:TREE_OBJECTS], "blocksort"))
    arguments = ["tree", str(matrix), "--effort", str(TREE_EFFORT)]
    yield from _speed_up(f"`tree` of {TREE_OBJECTS} objects at effort {TREE_EFFORT}", arguments)
