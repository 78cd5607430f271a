"""A large tree search, fanned out over Dask as restarts."""

from collections.abc import Iterable

from distributed import Client, Future, KilledWorker, as_completed
from numpy.typing import ArrayLike

from ncdcluster.clustering.quartet import Progress, Search
from ncdcluster.clustering.tree import Tree
from ncdcluster.errors import UserError


def search_on(client: Client, search: Search, progress: Progress | None = None) -> Tree:
    # A task, where scattered data would be lost with the worker that held it.
    shared: Future = client.submit(lambda: search, pure=False)
    bounds: Future = client.submit(Search.bounds, shared, pure=False)
    # There are at most a few thousand, and each gives only a tree, so all are submitted at once.
    restarts: list[Future] = client.map(Search.restart, [shared] * search.restarts, range(search.restarts), pure=False)
    try:
        results = (future.result() for future in as_completed(restarts, loop=client.loop))
        return search.best_tree(results, bounds.result, progress)
    except KilledWorker as error:
        raise UserError("every worker that tried one of the restarts died. Check their memory.") from error
    finally:
        # After a failure or Ctrl-C, this takes the remaining tasks off a cluster that lives on.
        for future in [*restarts, bounds, shared]:
            future.release()


def parallel_quartet_tree(
    distances: ArrayLike,
    seed: int = 0,
    *,
    client: Client,
    effort: float = 1.0,
    labels: Iterable[str] | None = None,
    progress: Progress | None = None,
) -> Tree:
    """Exactly ``quartet_tree(distances, seed, effort=effort, labels=labels)``, from the client's workers.

    ``progress`` is called with a label, the restarts done and all restarts.
    """
    return search_on(client, Search.plan(distances, seed, False, effort, labels), progress)
