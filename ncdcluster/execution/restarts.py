"""A large tree search, fanned out over Dask as restarts."""

from collections.abc import Iterable
from contextlib import closing

from distributed import Client, Future
from numpy.typing import ArrayLike

from ncdcluster.clustering.quartet import Search
from ncdcluster.clustering.tree import Tree
from ncdcluster.execution.task_window import TaskWindow
from ncdcluster.progress import Progress


def search_on(client: Client, search: Search, progress: Progress | None = None) -> Tree:
    # A task, where scattered data would be lost with the worker that held it.
    shared: Future = client.submit(lambda: search, pure=False)
    bounds: Future = client.submit(Search.bounds, shared, pure=False)
    try:
        with closing(TaskWindow(client, Search.restart, lambda number: (shared, number))) as window:
            results = window.results(iter(range(search.restarts)), "restarts")
            return search.best_tree((outcome for _, outcome in results), bounds.result, progress)
    finally:
        bounds.release()
        shared.release()


def parallel_quartet_tree(
    distances: ArrayLike,
    seed: int = 0,
    *,
    client: Client,
    effort: float = 1.0,
    labels: Iterable[str] | None = None,
    progress: Progress | None = None,
) -> Tree:
    """Compute ``quartet_tree`` on a Dask client's workers.

    Parameters
    ----------
    distances, seed, effort, labels
        As for ``quartet_tree``.
    client
        Any Dask client. It is left open.
    progress
        Called with a label, the restarts done and all restarts.

    Returns
    -------
    Tree
        The same tree as ``quartet_tree``'s.

    Examples
    --------
    >>> from ncdcluster.execution.local import local_client
    >>> distances = [[0, 5, 2, 5], [5, 0, 5, 2], [2, 5, 0, 5], [5, 2, 5, 0]]
    >>> with local_client(1) as client:
    ...     parallel_quartet_tree(distances, client=client).newick()
    '(0,(1,3),2);'
    """
    return search_on(client, Search.plan(distances, seed, False, effort, labels), progress)
