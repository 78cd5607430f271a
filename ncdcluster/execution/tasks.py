"""A task: some repeats of some cells. It reads only the segment store and writes nothing."""

import pickle
import time
from typing import Any

import numpy as np

from ncdcluster import __version__
from ncdcluster.errors import UserError
from ncdcluster.studies.data import DataUnavailable
from ncdcluster.studies.table import Job
from ncdcluster.studies.work import Outcome, Work

ERROR_CHARACTERS = 500


def pack(batch: list[Work]) -> bytes:
    """A task's work as bytes, which Dask neither searches for dependencies nor hashes."""
    return pickle.dumps([(work.table.job(work.cell), work.repeats) for work in batch])


def run_task(packed: bytes, driver_version: str, seconds: float) -> bytes:
    """Run a task. Returns an outcome for each piece of work begun within ``seconds``; the rest goes back.

    They travel as bytes, since Dask would send each of their small arrays as a frame of its own.
    """
    if driver_version != __version__:
        raise UserError(
            f"a worker has ncdcluster {__version__} and the driver {driver_version}; install one version on both"
        )
    deadline = time.perf_counter() + seconds
    outcomes = []
    for job, repeats in pickle.loads(packed):
        outcomes.append(_run_repeats(job, repeats, deadline))
        if time.perf_counter() > deadline:
            break
    return pickle.dumps(outcomes)


def unpack(result: bytes) -> list[Outcome]:
    return pickle.loads(result)


def _run_repeats(job: Job, repeats: list[int], deadline: float) -> Outcome:
    started = time.perf_counter()
    outcome = Outcome(count=0)
    for index, repeat in enumerate(repeats):
        results: Any = {}
        try:
            results = job.compute(repeat)
        except DataUnavailable:
            raise
        except Exception as error:
            outcome.failed.append(index)
            outcome.error = outcome.error or f"{type(error).__name__}: {error}"[:ERROR_CHARACTERS]
        for name, value in results.items():
            if name not in outcome.values:
                outcome.values[name] = np.full((*np.shape(value), len(repeats)), np.nan)
            outcome.values[name][..., index] = value
        outcome.count += 1
        if time.perf_counter() > deadline:
            break
    outcome.values = {name: values[..., : outcome.count] for name, values in outcome.values.items()}
    outcome.seconds = time.perf_counter() - started
    return outcome
