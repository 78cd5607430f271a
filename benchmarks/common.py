"""The data, the yardstick and the clock that all benchmarks share."""

import bz2
import resource
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median
from typing import NamedTuple

from ncdcluster.config.shared import Method
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import Draw, DrawJob

# One electrode of a short recording cannot fill M = C = 8, so these are pooled.
CENTRAL_ELECTRODES = ("C1", "Cz", "CP1", "C3", "CPz", "C2", "FC2", "CP3")
ROUNDS = 5
ROUND_SECONDS = 0.1


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def _round(function: Callable[[], object]) -> float:
    started, calls = time.process_time(), 0
    while (spent := time.process_time() - started) < ROUND_SECONDS:
        function()
        calls += 1
    return spent / calls


def cpu_seconds(function: Callable[[], object]) -> float:
    """CPU time of one call: the median of a few rounds, after a call that warms up."""
    function()
    rounds: list[float] = []
    while len(rounds) < ROUNDS and sum(rounds) < 3:
        rounds.append(_round(function))
    return median(rounds)


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@dataclass
class Bench:
    """``store`` is a segment store, and ``folder`` is for scratch files."""

    store: Path
    folder: Path
    real: bool
    ncd: Path | None = None
    maketree: Path | None = None
    reference: Path | None = None

    @cached_property
    def data(self) -> DataIndex:
        return DataIndex(self.store)

    def draw_job(self, method: object, *, m: int = 8, c: int = 8, objects: int = 20) -> DrawJob:
        names = [name for name in CENTRAL_ELECTRODES if name in self.data.electrodes] or self.data.electrodes[:8]
        return DrawJob(self.data.slice("all", names), Method.model_validate(method), "pool", 0, objects, m, c)

    def text_objects(self, index: int) -> list[bytes]:
        """The 20 objects of one draw at M = C = 8, with 6 decimals."""
        job = self.draw_job({"name": "text", "decimals": 6, "compressor": "blocksort"})
        return Draw(job, index).objects

    @cached_property
    def _yardstick_work(self) -> Callable[[], object]:
        objects = self.text_objects(0)
        return lambda: [len(bz2.compress(x + y)) for x in objects for y in objects if x is not y]

    def yardstick_now(self) -> float:
        """Y: a plain loop of ``bz2.compress`` over both orders of all pairs of 20 text objects."""
        return cpu_seconds(self._yardstick_work)

    @cached_property
    def yardstick(self) -> float:
        """Y at the start of the benchmarks."""
        return self.yardstick_now()

    def beside_yardstick(self, function: Callable[[], object]) -> tuple[float, float]:
        """One call's CPU time, in seconds and in Y. Y is timed in turn with it, as a machine's speed drifts."""
        function()
        rounds = [(_round(function), _round(self._yardstick_work)) for _ in range(ROUNDS)]
        return median(own for own, _ in rounds), median(own / yardstick for own, yardstick in rounds)
