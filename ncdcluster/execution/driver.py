"""The driver: the one process that writes a result store."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from itertools import chain
from typing import Protocol

from distributed import Client

from ncdcluster.execution.backlog import Backlog
from ncdcluster.execution.clusters import open_workers
from ncdcluster.execution.dispatch import Dispatcher
from ncdcluster.execution.workers import Workers
from ncdcluster.results.lock import StoreLock
from ncdcluster.results.store import ResultStore
from ncdcluster.results.stored_table import StoredTable
from ncdcluster.results.work_folder import explained_write_errors
from ncdcluster.studies.kind import Design
from ncdcluster.studies.work import Outcome, Work

POLL_SECONDS = 0.05
SHORTEST_WRITE_SECONDS, LONGEST_WRITE_SECONDS = 1.0, 5.0
# On a slow file system writes are spaced out, towards taking this share of the driver's time.
WRITING_SHARE = 0.05
RATE_SECONDS = 60.0
NO_WORKERS_NOTE_SECONDS = 15.0


class Display(Protocol):
    """Where progress and notes go."""

    def __call__(self, label: str, done: int, total: int) -> None: ...

    def note(self, message: str) -> None: ...


class Driver:
    """Runs a study's unfinished draws and stores their results.

    ``should_stop`` is polled between steps. When it returns true, the results received so far are stored.
    """

    def __init__(
        self, design: Design, client: Client | None, display: Display, should_stop: Callable[[], bool]
    ) -> None:
        self._design = design
        self._client = client
        self._display = display
        self._should_stop = should_stop
        self._lock = StoreLock(design.results)
        self._resources = ExitStack()
        self._workers: Workers | None = None
        self._unwritten: list[tuple[Work, Outcome]] = []
        self._history: deque[tuple[float, int]] = deque()
        self._waiting = ""
        self.done = self.total = 0
        #: The draws that this run has given a result.
        self.computed = 0
        self.reached_end = False

    def run(self, overwrite: bool = False) -> None:
        with explained_write_errors(self._design.results), self._lock, self._resources:
            self.store = ResultStore(self._design, overwrite, self._display.note)
            self._count()
            for stage in self._design.stages:
                if self._should_stop():
                    break
                self._lock.confirm()
                for table in stage:
                    if self.store.adopt_choices(table):
                        self._count()
                if not self._run_stage([self.store.tables[table.name] for table in stage]):
                    break
            else:
                self.reached_end = True

    def _count(self) -> None:
        tallies = {name: table.tally() for name, table in self.store.tables.items()}
        self._unfinished = {name: tally.unfinished for name, tally in tallies.items()}
        self.total = sum(tally.fillable for tally in tallies.values())
        self.done = self.total - sum(self._unfinished.values())
        self._history.clear()

    def _run_stage(self, tables: list[StoredTable]) -> bool:
        """Compute a stage and what derives from it. False when stopped before the end."""
        if draws := sum(self._unfinished[stored.table.name] for stored in tables):
            for stored in tables:
                stored.clear_derived()
            work = chain.from_iterable(stored.unfinished() for stored in tables)
            if not self._compute(tables[0].table.name, Backlog(work, draws, self._design.study.cluster)):
                return False
        for stored in tables:
            derived = stored.table.derive(self.store.read)
            self._lock.confirm()
            stored.clear_derived()
            stored.write_whole(derived)
        return True

    def _compute(self, label: str, backlog: Backlog) -> bool:
        if self._workers is None:
            self._workers = self._resources.enter_context(open_workers(self._design.study, self._client))
        dispatcher = Dispatcher(self._workers.client, backlog, self._design.study.cluster)
        write_at = confirm_at = 0.0
        had_workers_at = time.monotonic()
        try:
            while not dispatcher.finished and not self._should_stop():
                arrived = dispatcher.step()
                self._unwritten += arrived
                label = arrived[-1][0].table.name if arrived else label
                received = sum(outcome.count for _, outcome in arrived)
                self.done += received
                self._workers.draws_received += received
                self.computed += received - sum(len(outcome.failed) for _, outcome in arrived)
                now = time.monotonic()
                if now >= confirm_at:
                    self._lock.confirm()
                    confirm_at = now + LONGEST_WRITE_SECONDS
                if self._unwritten and now >= write_at:
                    self._write()
                    pause = max(SHORTEST_WRITE_SECONDS, (time.monotonic() - now) / WRITING_SHARE)
                    write_at = time.monotonic() + min(pause, LONGEST_WRITE_SECONDS)
                had_workers_at = now if dispatcher.threads else had_workers_at
                idle = "Waiting for workers." if now - had_workers_at > NO_WORKERS_NOTE_SECONDS else ""
                self._report(label, dispatcher.threads, self._workers.waiting or idle)
                time.sleep(POLL_SECONDS)
        finally:
            dispatcher.cancel()
            self._write()
        return dispatcher.finished

    def _write(self) -> None:
        unwritten, self._unwritten = self._unwritten, []
        for name, stored in self.store.tables.items():
            if finished := [pair for pair in unwritten if pair[0].table.name == name]:
                self._lock.confirm()
                stored.record(finished)

    def _report(self, label: str, threads: int, waiting: str) -> None:
        if waiting and waiting != self._waiting:
            self._display.note(waiting)
        self._waiting = waiting
        self._display(label, self.done, self.total)
        now = time.monotonic()
        if threads or self._history:
            self._history.append((now, self.done))
            while now - self._history[0][0] > RATE_SECONDS:
                self._history.popleft()
        since, done_then = self._history[0] if self._history else (now, self.done)
        rate = (self.done - done_then) / (now - since) if now > since else 0.0
        self._lock.progress = {"rate": rate, "workers": threads, "waiting": waiting[:500]}
