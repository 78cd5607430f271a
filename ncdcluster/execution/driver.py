"""The driver, which is the one process that writes a result store, and the ways to run a study with it.

Dask is imported only when a study needs workers.
"""

from __future__ import annotations

import json
import signal
import time
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext
from itertools import chain
from typing import TYPE_CHECKING, Protocol

import xarray as xr

from ncdcluster.config.shared import SharedSettings
from ncdcluster.errors import UserError
from ncdcluster.execution.in_process import ThisProcess, forget_data
from ncdcluster.execution.stopping import StopRequest
from ncdcluster.io.paths import PathLike
from ncdcluster.progress import ProgressDisplay
from ncdcluster.results.files import explained_write_errors
from ncdcluster.results.lock import StoreLock
from ncdcluster.results.memory import ResultsInMemory
from ncdcluster.results.reading import open_result
from ncdcluster.results.store import ResultStore
from ncdcluster.results.stored_table import StoredTable, cell_words
from ncdcluster.studies.design import Segments, design_study
from ncdcluster.studies.kind import Design
from ncdcluster.studies.study_file import Study
from ncdcluster.studies.table import Outcome, Status, Work

if TYPE_CHECKING:
    from distributed import Client

    from ncdcluster.execution.dispatch import Dispatcher
    from ncdcluster.execution.workers import Workers

SHORTEST_WRITE_SECONDS, LONGEST_WRITE_SECONDS = 1.0, 5.0
# On a slow file system writes are spaced out, towards taking this share of the driver's time.
WRITING_SHARE = 0.05
RATE_SECONDS = 60.0
NO_WORKERS_NOTE_SECONDS = 15.0


class Display(Protocol):
    """Where progress and notes go."""

    def __call__(self, label: str, done: int, total: int, later: int) -> None: ...

    def note(self, message: str) -> None: ...


class Driver:
    """Runs a study's unfinished draws and stores their results.

    ``should_stop`` is polled between steps. When it returns true, the results received so far are stored. With
    ``in_process`` the driver computes the draws itself, and with ``in_memory`` it has neither files nor a lock.
    """

    store: ResultStore | ResultsInMemory

    def __init__(
        self,
        design: Design,
        client: Client | None,
        display: Display,
        should_stop: Callable[[], bool],
        *,
        in_process: bool = False,
        in_memory: bool = False,
    ) -> None:
        self._design = design
        self._client = client
        self._display = display
        self._should_stop = should_stop
        self._in_process = in_process
        self._lock = None if in_memory else StoreLock(design.results)
        self._errors: dict[str, Exception] = {}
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
        with self._resources as resources:
            if self._in_process:
                resources.callback(forget_data)
            if self._lock:
                resources.enter_context(explained_write_errors(self._design.results))
                resources.enter_context(self._lock)
                self.store = ResultStore(self._design, overwrite, self._display.note)
            else:
                self.store = ResultsInMemory(self._design)
            self._count()
            for stage in self._design.stages:
                if self._should_stop():
                    break
                self._confirm_lock()
                for table in stage:
                    if self.store.adopt_choices(table):
                        self._count()
                if not self._run_stage([self.store.tables[table.name] for table in stage]):
                    break
            else:
                self.reached_end = True

    def _confirm_lock(self) -> None:
        if self._lock:
            self._lock.confirm()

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
            if not self._compute(tables[0].table.name, self._dispatcher(work, draws)):
                return False
        for stored in tables:
            if not self._lock:
                self._require_a_result(stored)
            derived = stored.table.derive(self.store.read)
            self._confirm_lock()
            stored.clear_derived()
            stored.write_whole(derived)
        return True

    def _require_a_result(self, stored: StoredTable) -> None:
        """In memory there is no store in which to look up why a whole table failed."""
        name = stored.table.name
        if name in self._errors and not stored.tally().draws[Status.DONE]:
            cell, error = next(stored.failures())
            raise UserError(f"{name}: every cell failed. The first ({cell_words(cell)}): {error}") from self._errors[
                name
            ]

    def _dispatcher(self, work: Iterator[Work], draws: int) -> Dispatcher | ThisProcess:
        if self._in_process:
            return ThisProcess(work, self._errors)
        from ncdcluster.execution.dispatch import Dispatcher

        if self._workers is None:
            self._workers = self._resources.enter_context(open_workers(self._design.study, self._client))
        return Dispatcher(self._workers.client, work, draws, self._design.study.cluster)

    def _compute(self, label: str, dispatcher: Dispatcher | ThisProcess) -> bool:
        write_at = confirm_at = 0.0
        had_workers_at = time.monotonic()
        try:
            while not dispatcher.finished and not self._should_stop():
                arrived = dispatcher.step()
                self._unwritten += arrived
                label = arrived[-1][0].table.name if arrived else label
                for work, outcome in arrived:
                    self._unfinished[work.table.name] -= outcome.count
                received = sum(outcome.count for _, outcome in arrived)
                self.done += received
                if self._workers:
                    self._workers.draws_received += received
                self.computed += received - sum(len(outcome.failed) for _, outcome in arrived)
                now = time.monotonic()
                if now >= confirm_at:
                    self._confirm_lock()
                    confirm_at = now + LONGEST_WRITE_SECONDS
                if self._unwritten and now >= write_at:
                    self._write()
                    pause = max(SHORTEST_WRITE_SECONDS, (time.monotonic() - now) / WRITING_SHARE)
                    write_at = time.monotonic() + min(pause, LONGEST_WRITE_SECONDS)
                had_workers_at = now if dispatcher.threads else had_workers_at
                idle = "Waiting for workers." if now - had_workers_at > NO_WORKERS_NOTE_SECONDS else ""
                self._report(label, dispatcher.threads, (self._workers and self._workers.waiting) or idle)
        finally:
            dispatcher.close()
            self._write()
        return dispatcher.finished

    def _write(self) -> None:
        unwritten, self._unwritten = self._unwritten, []
        for name, stored in self.store.tables.items():
            if finished := [pair for pair in unwritten if pair[0].table.name == name]:
                self._confirm_lock()
                stored.record(finished)

    def _report(self, label: str, threads: int, waiting: str) -> None:
        if waiting and waiting != self._waiting:
            self._display.note(waiting)
        self._waiting = waiting
        later = self.total - self.done - self._unfinished[label]
        self._display(label, self.done, self.total, later)
        now = time.monotonic()
        if threads or self._history:
            self._history.append((now, self.done))
            while now - self._history[0][0] > RATE_SECONDS:
                self._history.popleft()
        since, done_then = self._history[0] if self._history else (now, self.done)
        rate = (self.done - done_then) / (now - since) if now > since else 0.0
        if self._lock:
            self._lock.progress = {"rate": rate, "later": later, "workers": threads, "waiting": waiting[:500]}


def open_workers(study: SharedSettings, client: Client | None) -> AbstractContextManager[Workers]:
    """The study's workers. Those started here are released on leaving; a user's own are left running."""
    from ncdcluster.execution.local import local_workers
    from ncdcluster.execution.workers import Workers, running_cluster

    if client is not None:
        return nullcontext(Workers(client))
    if study.cluster.kind == "slurm":
        from ncdcluster.execution.slurm.workers import slurm_workers

        return slurm_workers(study)
    if study.cluster.kind == "scheduler":
        return running_cluster(study)
    return local_workers(study.cluster.workers)


LOADED_GROUP_BYTES = 100e6
# In a notebook, a study that ends at once needs no line on its progress.
QUIET_SECONDS = 2.0


def run_design(
    design: Design,
    client: Client | None,
    overwrite: bool,
    should_stop: Callable[[], bool],
    *,
    in_process: bool = False,
    in_memory: bool = False,
) -> Driver:
    """Say what was chosen for the user, and run the study with a display of its progress."""
    for caution in design.all_cautions:
        warnings.warn(caution, stacklevel=4)
    with ProgressDisplay(QUIET_SECONDS if in_process else 0.0) as display:
        for note in design.notes:
            display.note(note)
        driver = Driver(design, client, display, should_stop, in_process=in_process, in_memory=in_memory)
        driver.run(overwrite)
    return driver


def _result_of(
    design: Design, client: Client | None, overwrite: bool, *, in_process: bool = False, in_memory: bool = False
) -> xr.DataTree:
    stop = StopRequest()
    # In memory there is nothing to save first, so signals keep their own handlers.
    with nullcontext() if in_memory else stop:
        store = run_design(
            design, client, overwrite, lambda: bool(stop.signal), in_process=in_process, in_memory=in_memory
        ).store
    if stop.signal:
        signal.raise_signal(stop.signal)
    for name, table in store.tables.items():
        if first := next(table.failures(), None):
            where = f"The first ({cell_words(first[0])}): {first[1]}"
            warnings.warn(f"{name}: cells failed; see its variable `reason`. {where}", stacklevel=3)
    if isinstance(store, ResultsInMemory):
        return store.as_tree()
    result = open_result(design.results)
    for group in result.leaves:
        # A later run may reshape the store, and a lazy group would then read other cells as its own.
        if group.nbytes <= LOADED_GROUP_BYTES:
            group.load()
    return result


def run_in_process(
    study: Study | PathLike, segments: Segments | None = None, *, on_disk: bool = False, overwrite: bool = False
) -> xr.DataTree:
    """Run a study in this process, whatever its [cluster] says, and return what ``run`` would.

    ``segments`` take the place of the study's ``data``. No file is written, unless ``on_disk`` asks for the study's
    result store, which is then resumed or overwritten as by ``run``. Failed cells give a warning; in memory, a table
    whose cells all fail is an error.
    """
    design = design_study(study, overwrite or not on_disk, segments)
    result = _result_of(design, None, overwrite, in_process=True, in_memory=not on_disk)
    if segments is not None:
        records = json.loads(result.attrs["subjects"]) if design.subjects else {"": result.attrs}
        owners = design.subjects or {"": design}
        result.encoding["segments"] = {records[name]["data_checksum"]: own.data for name, own in owners.items()}
        for own in owners.values():
            # Figures and rebuilt draws fill the jobs' caches again.
            weakref.finalize(own.data, forget_data).atexit = False
    return result


def run(study: Study | PathLike, client: Client | None = None, *, overwrite: bool = False) -> xr.DataTree:
    """Run or resume a study.

    Failed cells give a warning. Ctrl-C, SIGTERM and SIGHUP take effect once the results that have arrived are stored
    and the workers are released.

    Parameters
    ----------
    study
        A study file's path, or a ``Study``.
    client
        A Dask client to use in place of the study's cluster. It is left open.
    overwrite
        Discard an existing result store and start afresh.

    Returns
    -------
    xarray.DataTree
        The result store. Groups of up to 100 MB are in memory; larger ones are read lazily, and only until the next
        run.

    Examples
    --------
    >>> result = run("study.toml")
    >>> result["electrodes"].silhouette.dims
    ('method', 'session', 'electrode', 'repeat')
    """
    return _result_of(design_study(study, overwrite), client, overwrite)
