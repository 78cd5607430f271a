"""A large matrix of compression distances, fanned out over Dask as blocks of pairs."""

import warnings
from itertools import islice

import numpy as np
from distributed import Client, Future, KilledWorker, as_completed

from ncdcluster.compression.blocks import Block, MatrixJob, measure_block
from ncdcluster.compression.compressors import CompressFunction
from ncdcluster.compression.ncd import Objects, Progress, plan_matrix
from ncdcluster.errors import UserError

# Enough that no worker waits for its next block. Only these are submitted, which bounds every memory.
BLOCKS_PER_THREAD = 3
# Workers may come and go, so they are counted again after this many blocks.
BLOCKS_PER_COUNT = 16


def _submit(client: Client, job: MatrixJob, block: Block) -> Future:
    with warnings.catch_warnings():
        # Objects in memory travel with their task, so that a lost worker takes no input with it.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(measure_block, *job.arguments(block), pure=False)


def _result(future: Future, block: Block) -> tuple[np.ndarray, np.ndarray]:
    try:
        return future.result()
    except KilledWorker as error:
        raise UserError(
            f"every worker that compared objects {block.rows.start}..{block.rows.stop - 1} with "
            f"{block.columns.start}..{block.columns.stop - 1} died. They may have run out of memory: "
            "use fewer workers or smaller objects."
        ) from error


def compute_on(client: Client, job: MatrixJob, progress: Progress | None = None) -> np.ndarray:
    blocks = job.blocks()
    running: dict[Future, Block] = {}
    arrivals = as_completed(loop=client.loop)
    try:
        for done in range(job.block_count):
            if progress:
                progress("pairs", job.pairs_done, job.pairs)
            if done % BLOCKS_PER_COUNT == 0:
                room = BLOCKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
            for block in islice(blocks, max(room - len(running), 0)):
                future = _submit(client, job, block)
                running[future] = block
                arrivals.add(future)
            future = next(arrivals)
            job.store(running[future], _result(future, running[future]))
            del running[future]
            future.release()
    finally:
        # After a failure or Ctrl-C, this takes the remaining blocks off a cluster that lives on.
        for future in running:
            future.release()
    if progress:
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
    """Exactly ``ncd_matrix(objects, compressor, formula=formula)``, computed by the client's workers.

    Paths are read by the workers, which must see the same files; bytes are sent with each block.
    ``progress`` is called with a label, the pairs done and all pairs.
    """
    return compute_on(client, plan_matrix(objects, compressor, formula), progress)
