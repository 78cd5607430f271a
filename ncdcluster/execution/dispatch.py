"""Keeping a bounded window of tasks on a Dask cluster."""

import math
import time
import uuid
from collections import deque
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed

from ncdcluster import __version__
from ncdcluster.config.cluster import ClusterSection
from ncdcluster.errors import UserError
from ncdcluster.execution.tasks import Backlog, pack, run_task, unpack
from ncdcluster.studies.table import Outcome, Work

# One running and one waiting, so that no worker idles while its result travels.
TASKS_PER_THREAD = 2
OVERRUN = 1.5
COUNT_WORKERS_SECONDS = 0.5


class Dispatcher:
    """Sends a backlog's tasks to the workers. Call ``step`` until ``finished``.

    Dask gives up on a task that was present at the deaths of several workers. Its cells are then run one at
    a time with nothing beside them, which tells a cell that kills workers from its unlucky neighbours.
    """

    def __init__(self, client: Client, backlog: Backlog, settings: ClusterSection) -> None:
        self.threads = 0
        self.finished = False
        self._client = client
        self._backlog = backlog
        self._seconds = math.inf if settings.task_draws else OVERRUN * settings.task_seconds
        self._arrivals = as_completed(with_results=True, raise_errors=False, loop=client.loop)
        self._in_flight: dict[Future, list[Work]] = {}
        self._suspects: deque[Work] = deque()
        self._isolated: Future | None = None
        self._counted_at = -math.inf

    def step(self) -> list[tuple[Work, Outcome]]:
        """What has arrived since the last step. Does not wait."""
        if self._client.status != "running":
            raise _lost("the connection to its scheduler was lost")
        arrived = []
        while self._arrivals.has_ready():
            for future, result in self._arrivals.next_batch(block=False):
                arrived += self._receive(future, result)
        self._fill_window()
        self.finished = not self._in_flight
        return arrived

    def cancel(self) -> None:
        for future in self._in_flight:
            future.release()
        self._in_flight.clear()

    def _receive(self, future: Future, result: Any) -> list[tuple[Work, Outcome]]:
        batch = self._in_flight.pop(future)
        alone = future is self._isolated
        future.release()
        if isinstance(result, bytes):
            return self._backlog.settle(batch, unpack(result))
        error = result[1] if isinstance(result, tuple) else result
        if isinstance(error, UserError):
            raise UserError(str(error))
        if not isinstance(error, KilledWorker):
            raise _lost(f"{type(error).__name__}: {error}")
        if not alone:
            self._suspects.extend(batch)
            return []
        size = len(batch[0].repeats)
        cause = "every worker that took this cell died; it may need more memory or walltime"
        return [(batch[0], Outcome(size, failed=list(range(size)), error=cause))]

    def _fill_window(self) -> None:
        if time.monotonic() - self._counted_at > COUNT_WORKERS_SECONDS:
            self.threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        if self._suspects or self._isolated in self._in_flight:
            if not self._in_flight:
                self._isolated = self._submit([[self._suspects.popleft()]])[0]
            return
        room = TASKS_PER_THREAD * max(self.threads, 1) - len(self._in_flight)
        batches: list[list[Work]] = []
        while len(batches) < room and (batch := self._backlog.take(self.threads)):
            batches.append(batch)
        if batches:
            self._submit(batches)

    def _submit(self, batches: list[list[Work]]) -> list[Future]:
        futures = self._client.map(
            run_task,
            [pack(batch) for batch in batches],
            [__version__] * len(batches),
            [self._seconds] * len(batches),
            key=[f"draws-{uuid.uuid4().hex}" for _ in batches],
        )
        self._in_flight.update(zip(futures, batches, strict=True))
        self._arrivals.update(futures)
        return futures


def _lost(cause: str) -> UserError:
    return UserError(
        f"the cluster could not run a task ({cause}). Check that it is up and that its workers have ncdcluster "
        "installed, then run the study again; what was stored is kept."
    )
