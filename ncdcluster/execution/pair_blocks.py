"""A large matrix of compression distances, fanned out over Dask as blocks of pairs."""

import operator
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import islice

import numpy as np
from distributed import Client

from ncdcluster.compression.blocks import Block, BlockArguments, BlockLengths, MatrixJob, measure_block
from ncdcluster.compression.compressors import CompressFunction
from ncdcluster.compression.ncd import Objects, plan_matrix
from ncdcluster.execution.task_window import TaskWindow
from ncdcluster.progress import Progress

# A task costs the scheduler some milliseconds, so quick blocks are joined, as long as many tasks remain.
TASK_SECONDS = 1
FEWEST_TASKS = 256


def _batches(job: MatrixJob) -> Iterator[list[Block]]:
    wanted = max(FEWEST_TASKS, job.rough_seconds / TASK_SECONDS)
    size = max(int(job.block_count / wanted), 1)
    blocks = job.blocks()
    return iter(lambda: list(islice(blocks, size)), [])


def _measure_blocks(arguments: list[BlockArguments]) -> list[BlockLengths]:
    return [measure_block(*each) for each in arguments]


def compute_on(client: Client, job: MatrixJob, progress: Progress | None = None) -> np.ndarray:
    progress = progress or (lambda *_: None)
    # In a partial, Dask does not search the objects for keys and futures.
    window = TaskWindow(client, operator.call, lambda batch: (partial(_measure_blocks, [*map(job.arguments, batch)]),))
    with closing(window):
        progress("pairs", job.pairs_done, job.pairs)
        for batch, results in window.results(_batches(job), "blocks of pairs"):
            for block, lengths in zip(batch, results, strict=True):
                job.store(block, lengths)
            progress("pairs", job.pairs_done, job.pairs)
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
