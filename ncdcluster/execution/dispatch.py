"""Sending a study's tasks to a Dask cluster."""

import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from distributed import Client, KilledWorker

from ncdcluster import __version__
from ncdcluster.config.cluster import ClusterSection
from ncdcluster.errors import UserError
from ncdcluster.execution.task_window import PostingWindow, TaskWindow
from ncdcluster.execution.tasks import Backlog, pack, run_task, unpack
from ncdcluster.studies.table import Outcome, Work

OVERRUN = 1.5
# Each submission has a cost of its own, so a large cluster's are fewer and larger.
SHORTEST_PAUSE_SECONDS, PAUSE_SECONDS_PER_THREAD, LONGEST_PAUSE_SECONDS = 0.05, 0.001, 0.25


class Dispatcher:
    """Sends work, of so many ``draws``, to the workers as tasks. Call ``step`` until ``finished``.

    Dask gives up on a task that was present at the deaths of several workers. Its cells are then run one at
    a time with nothing beside them, which tells a cell that kills workers from its unlucky neighbours.
    """

    def __init__(self, client: Client, work: Iterator[Work], draws: int, settings: ClusterSection) -> None:
        seconds = math.inf if settings.task_draws else OVERRUN * settings.task_seconds
        window = PostingWindow if PostingWindow.suits(client) else TaskWindow
        self._client = client
        self._window = window(client, run_task, lambda batch: (pack(batch), __version__, seconds))
        self.finished = False
        self._backlog = Backlog(work, draws, settings)
        self._suspects: deque[Work] = deque()
        self._isolating = False

    @property
    def threads(self) -> int:
        return self._window.threads

    def close(self) -> None:
        self._window.close()

    def step(self) -> list[tuple[Work, Outcome]]:
        """What has arrived since the last step, and in a short pause."""
        if self._window.in_flight:
            time.sleep(min(max(SHORTEST_PAUSE_SECONDS, PAUSE_SECONDS_PER_THREAD * self.threads), LONGEST_PAUSE_SECONDS))
        if self._client.status != "running":
            raise _lost("the connection to its scheduler was lost")
        arrived = [pair for batch, result in self._window.arrived() for pair in self._receive(batch, result)]
        if not self._window.in_flight:
            self._isolating = bool(self._suspects)
            if self._isolating:
                self._window.fill(iter([[self._suspects.popleft()]]))
        if not (self._suspects or self._isolating):
            self._window.fill(iter(lambda: self._backlog.take(self.threads), []))
        self.finished = not self._window.in_flight
        return arrived

    def _receive(self, batch: list[Work], result: Any) -> list[tuple[Work, Outcome]]:
        if not isinstance(result, BaseException):
            return self._backlog.settle(batch, unpack(result))
        if isinstance(result, UserError):
            raise UserError(str(result))
        if not isinstance(result, KilledWorker):
            raise _lost(f"{type(result).__name__}: {result}")
        if not self._isolating:
            self._suspects.extend(cell for work in batch for cell in work.by_cell())
            return []
        size = len(batch[0])
        cause = "every worker that took this cell died; it may need more memory or walltime"
        return [(batch[0], Outcome(size, failed=dict.fromkeys(range(size), cause)))]


def _lost(cause: str) -> UserError:
    return UserError(
        f"the cluster could not run a task ({cause}). Check that it is up and that its workers have ncdcluster "
        "installed, then run the study again; what was stored is kept."
    )
