"""Tasks: how the work is cut into them, and how one is run. A task reads only the segment store and writes nothing."""

import pickle
import time
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from ncdcluster import __version__
from ncdcluster.config.cluster import ClusterSection
from ncdcluster.errors import UserError
from ncdcluster.studies.data import DataUnavailable
from ncdcluster.studies.table import Job, Outcome, Work

ERROR_CHARACTERS = 500


def pack(batch: list[Work]) -> bytes:
    """A task's work as bytes, which Dask neither searches for dependencies nor hashes."""
    return pickle.dumps([(work.jobs(), work.repeats, work.draws) for work in batch])


def run_task(packed: bytes, driver_version: str, seconds: float) -> tuple[bytes, ...]:
    """Run a task. Returns an outcome for each piece of work begun within ``seconds``; the rest goes back.

    They travel as bytes, since Dask would send each of their small arrays as a frame of its own. The arrays' values
    follow the pickle, so that the driver need not copy them out of it.
    """
    if driver_version != __version__:
        raise UserError(
            f"a worker has ncdcluster {__version__} and the driver {driver_version}; install one version on both"
        )
    deadline = time.perf_counter() + seconds
    outcomes = []
    for jobs, repeats, draws in pickle.loads(packed):
        outcomes.append(run_draws(jobs, repeats, draws, deadline, []))
        if time.perf_counter() > deadline:
            break
    values: list[pickle.PickleBuffer] = []
    return pickle.dumps(outcomes, protocol=5, buffer_callback=values.append), *(bytes(one.raw()) for one in values)


def unpack(result: Sequence[bytes]) -> list[Outcome]:
    return pickle.loads(result[0], buffers=result[1:])


def run_draws(
    jobs: list[Job], repeats: Sequence[int], draws: range, deadline: float, errors: list[Exception]
) -> Outcome:
    """Compute a piece of work until the deadline has passed. The first exception is added to ``errors``."""
    started = time.perf_counter()
    outcome = Outcome(count=0)
    first_errors: dict[int, str] = {}
    for index, draw in enumerate(draws):
        cell, repeat = divmod(draw, len(repeats))
        results: Any = {}
        try:
            results = jobs[cell].compute(repeats[repeat])
        except DataUnavailable:
            raise
        except Exception as error:
            outcome.failed[index] = first_errors.setdefault(cell, f"{type(error).__name__}: {error}"[:ERROR_CHARACTERS])
            if not errors:
                errors.append(error)
        for name, value in results.items():
            if name not in outcome.values:
                outcome.values[name] = np.full((*np.shape(value), len(draws)), np.nan)
            outcome.values[name][..., index] = value
        outcome.count += 1
        if time.perf_counter() > deadline:
            break
    outcome.values = {name: values[..., : outcome.count] for name, values in outcome.values.items()}
    outcome.seconds = time.perf_counter() - started
    return outcome


SHORTEST_TASK_SECONDS = 0.2
# Until a kind of draw has been timed. A task that runs over hands the rest back, so a wrong guess is cheap.
GUESSED_DRAW_SECONDS = 0.1


class Backlog:
    """The queue of work. ``fresh`` is read only as far as tasks are taken, so memory does not grow with the study."""

    def __init__(self, fresh: Iterator[Work], draws: int, settings: ClusterSection) -> None:
        self._fresh = fresh
        self._draws = draws
        self._settings = settings
        self._returned: deque[Work] = deque()
        self._draw_seconds: dict[Hashable, float] = {}

    def take(self, threads: int) -> list[Work]:
        """The next task's work; empty when there is none. Tasks shrink at the end, so that all end together."""
        batch: list[Work] = []
        room = 1.0
        fair_share = self._draws / (2 * max(threads, 1))
        while room > 1e-9 and (work := self._returned.popleft() if self._returned else next(self._fresh, None)):
            seconds = self._draw_seconds.get(work.kind, GUESSED_DRAW_SECONDS)
            draws_per_task = self._settings.task_draws or min(
                self._settings.task_seconds / seconds, max(fair_share, SHORTEST_TASK_SECONDS / seconds)
            )
            count = max(1, round(room * draws_per_task))
            batch.append(work[:count])
            self._draws -= len(batch[-1])
            room -= len(batch[-1]) / draws_per_task
            if count < len(work):
                self._returned.appendleft(work[count:])
                break
        return batch

    def settle(self, batch: list[Work], outcomes: list[Outcome]) -> list[tuple[Work, Outcome]]:
        """Pair a task's work with its outcomes, take back what it did not reach, and learn its speed."""
        finished = []
        spent: dict[Hashable, tuple[float, int]] = {}
        for index, work in enumerate(batch):
            if index < len(outcomes):
                outcome = outcomes[index]
                done, work = work[: outcome.count], work[outcome.count :]
                finished.append((done, outcome))
                seconds, draws = spent.get(done.kind, (0.0, 0))
                spent[done.kind] = seconds + outcome.seconds, draws + outcome.count
            if work:
                self._returned.append(work)
                self._draws += len(work)
        self._draw_seconds |= {kind: max(seconds / draws, 1e-6) for kind, (seconds, draws) in spent.items()}
        return finished
