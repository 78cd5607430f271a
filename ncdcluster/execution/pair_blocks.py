"""A large matrix of compression distances, fanned out over Dask as blocks of pairs."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import count, islice

import numpy as np
from distributed import Client, Future, KilledWorker, as_completed

from ncdcluster.compression.blocks import Block, BlockArguments, BlockLengths, MatrixJob, measure_block
from ncdcluster.compression.compressors import CompressFunction
from ncdcluster.compression.ncd import Objects, plan_matrix
from ncdcluster.errors import UserError
from ncdcluster.progress import Progress

# A task costs the scheduler some milliseconds, so quick blocks are joined, as long as many tasks remain.
TASK_SECONDS = 1
FEWEST_TASKS = 256
# Enough that no worker waits for its next task. Only these are submitted, which bounds every memory.
TASKS_PER_THREAD = 3
# Workers may come and go, so they are counted again after this many tasks.
TASKS_PER_COUNT = 8


def _batches(job: MatrixJob) -> Iterator[list[Block]]:
    wanted = max(FEWEST_TASKS, job.rough_seconds / TASK_SECONDS)
    size = max(int(job.block_count / wanted), 1)
    blocks = job.blocks()
    return iter(lambda: list(islice(blocks, size)), [])


def _measure_blocks(arguments: list[BlockArguments]) -> list[BlockLengths]:
    return [measure_block(*each) for each in arguments]


def _submit(client: Client, job: MatrixJob, batch: list[Block]) -> Future:
    # In a partial, Dask does not search the objects for keys and futures.
    task = partial(_measure_blocks, [job.arguments(block) for block in batch])
    with warnings.catch_warnings():
        # Objects in memory travel with their task, so that a lost worker takes no input with it.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(task, pure=False)


def _store(job: MatrixJob, batch: list[Block], future: Future) -> None:
    try:
        results = future.result()
    except KilledWorker as error:
        raise UserError(
            "every worker that tried one of the blocks of pairs died. They may have run out of memory: use "
            "fewer workers or smaller objects."
        ) from error
    finally:
        future.release()
    for block, lengths in zip(batch, results, strict=True):
        job.store(block, lengths)


def compute_on(client: Client, job: MatrixJob, progress: Progress | None = None) -> np.ndarray:
    batches = _batches(job)
    running: dict[Future, list[Block]] = {}
    arrivals = as_completed(loop=client.loop)
    try:
        for done in count():
            if progress:
                progress("pairs", job.pairs_done, job.pairs)
            if done % TASKS_PER_COUNT == 0:
                room = TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
            for batch in islice(batches, max(room - len(running), 0)):
                future = _submit(client, job, batch)
                running[future] = batch
                arrivals.add(future)
            if not running:
                break
            future = next(arrivals)
            _store(job, running.pop(future), future)
    finally:
        # After a failure or Ctrl-C, this takes the remaining tasks off a cluster that lives on.
        for future in running:
            future.release()
    return job.finish()


def parallel_ncd_matrix(
    objects: Objects,
    compressor: str | CompressFunction = "zlib",
    *,
    client: Client,
    formula: str = "max",
    progress: Progress | None = None,
) -> np.ndarray:
    """Compute ``ncd_matrix`` on a Dask client's workers.

    Parameters
    ----------
    objects
        As for ``ncd_matrix``. Workers read paths, so they must see the same files; bytes travel with each block.
    compressor, formula
        As for ``ncd_matrix``.
    client
        Any Dask client. It is left open.
    progress
        Called with a label, the pairs done and all pairs.

    Returns
    -------
    numpy.ndarray
        The (n, n) distances, equal to ``ncd_matrix``'s bit for bit.

    Examples
    --------
    >>> from ncdcluster.execution.local import local_client
    >>> with local_client(1) as client:
    ...     parallel_ncd_matrix([b"abc" * 9, b"xyz" * 9], client=client).shape
    (2, 2)
    """
    return compute_on(client, plan_matrix(objects, compressor, formula), progress)
