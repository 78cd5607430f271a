"""This process in the place of workers. It runs the same jobs under the same conditions, and needs no Dask."""

import sys
import threading
import time
import warnings
from collections.abc import Iterator

import numpy as np

from ncdcluster.execution.tasks import run_draws
from ncdcluster.studies.table import Outcome, Work, one_thread

# After this long a cell is interrupted between two draws, to show progress and to look for a request to stop.
STEP_SECONDS = 0.5
# Each step makes its cells' jobs anew.
STEP_CELLS = 32
# BLAS's threads and the filters of warnings belong to the whole process, so studies in several threads take turns.
_TURN = threading.RLock()


class ThisProcess:
    """What a ``Dispatcher`` is to the driver. ``errors`` gains each table's first exception."""

    threads = 1

    def __init__(self, work: Iterator[Work], errors: dict[str, Exception]) -> None:
        self._fresh, self._current, self._errors = work, next(work, None), errors

    @property
    def finished(self) -> bool:
        return self._current is None

    def step(self) -> list[tuple[Work, Outcome]]:
        """Compute the next few draws."""
        if (work := self._current) is None:
            return []
        part, errors = work[: STEP_CELLS * len(work.repeats)], list[Exception]()
        jobs = part.jobs()
        # Nobody sees a worker's warnings, and a caller who turns them into errors must not get other results.
        with _TURN, one_thread(), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            outcome = run_draws(jobs, part.repeats, part.draws, time.perf_counter() + STEP_SECONDS, errors)
        if errors:
            self._errors.setdefault(work.table.name, errors[0])
        self._current = work[outcome.count :] or next(self._fresh, None)
        return [(work[: outcome.count], outcome)]

    def close(self) -> None:
        """Nothing runs between two steps."""


def forget_data() -> None:
    """Empty the caches in which the studies' jobs keep signals and models, as the end of a worker would."""
    for name, module in sys.modules.copy().items():
        for value in vars(module).copy().values() if name.startswith("ncdcluster.studies.") else ():
            if hasattr(type(value), "cache_clear") and value.__module__ == name:
                value.cache_clear()
