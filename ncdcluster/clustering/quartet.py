"""The minimum quartet tree of a distance matrix: the request, its restarts, and the choice of a search."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from hashlib import blake2b
from math import ceil
from numbers import Integral, Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.clustering.cost import cost_bounds, normalised_score, whole_weights
from ncdcluster.clustering.distances import checked_labels, symmetric_distances
from ncdcluster.clustering.exact import optimal_tree
from ncdcluster.clustering.fusion import STAGES, fused_tree, sweeps_per_stage
from ncdcluster.clustering.search import search_tree
from ncdcluster.clustering.tree import Tree
from ncdcluster.errors import UserError
from ncdcluster.progress import Progress

MAX_LEAVES = 1_000
MAX_EXACT_LEAVES = 22
MAX_EFFORT = 1_000
# Larger trees are left to `fusion`, except in studies.
MOST_PLAIN_LEAVES = 100
SECONDS_PER_DESCENT_AND_PAIR = 1.5e-7
SECONDS_PER_SWEEP_AND_PAIR = 8e-9

# C(T), the restart's number, and `Tree.neighbours`.
Outcome = tuple[int, int, np.ndarray]


def _schedule(leaves: int, effort: float, fused: bool) -> tuple[int, int]:
    """(restarts, most descents in each), or stages in place of descents for a fused search.

    Up to 60 leaves the restarts multiply, as local optima do. Beyond, descents become fewer as each becomes
    dearer, so that the time grows about as n.
    """
    restarts, rounds = (2, STAGES) if fused else (min(ceil(leaves**2 / 500), 6), min(160, 9_600 // leaves))
    return ceil(effort * restarts), ceil(min(effort * restarts, 1) * rounds)


def _neutral_order(weights: np.ndarray, labels: tuple[str, ...], seed: int) -> np.ndarray | None:
    """An order of the objects that only the seed and their labels decide; None if no distances are tied."""
    pairs = weights[np.triu_indices(len(weights), 1)]
    if len(np.unique(pairs)) == len(pairs):
        return None
    keys = [blake2b(f"{seed} {label}".encode(errors="replace"), digest_size=8).hexdigest() for label in labels]
    return np.argsort(keys, kind="stable")


def _counted(outcomes: Iterable[Outcome], total: int, progress: Progress) -> Iterator[Outcome]:
    progress("restarts", 0, total)
    for done, outcome in enumerate(outcomes, start=1):
        progress("restarts", done, total)
        yield outcome


@dataclass(frozen=True, eq=False)
class Search:
    """A checked request for a tree, as restarts that can run anywhere and in any order."""

    weights: np.ndarray
    labels: tuple[str, ...]
    seed: int
    fused: bool
    restarts: int
    rounds: int  # descents, or stages if the search is fused
    order: np.ndarray | None = None  # the object in each row of ``weights``, if they were shuffled

    @classmethod
    def plan(
        cls,
        distances: ArrayLike,
        seed: int,
        exact: bool,
        effort: float,
        labels: Iterable[str] | None,
        shuffle_ties: bool = False,
    ) -> Self:
        if not isinstance(seed, int | Integral) or seed < 0:
            raise UserError(f"the seed must be a whole number from 0 up, not {seed!r}.")
        if not isinstance(effort, float | Real) or not 0 < effort <= MAX_EFFORT:
            raise UserError(f"effort must be above 0 and at most {MAX_EFFORT:,}, not {effort!r}.")
        matrix = symmetric_distances(distances, "a tree", 4, MAX_LEAVES)
        leaves = len(matrix)
        if exact and leaves > MAX_EXACT_LEAVES:
            raise UserError(
                f"an exact tree takes at most {MAX_EXACT_LEAVES} objects, but the matrix has {leaves}. "
                "Use the default search, with more effort if need be."
            )
        names = tuple(map(str, range(leaves))) if labels is None else checked_labels(labels, leaves)
        weights = whole_weights(matrix)
        order = _neutral_order(weights, names, int(seed)) if shuffle_ties else None
        if order is not None:
            weights = weights[np.ix_(order, order)]
        fused = leaves > MOST_PLAIN_LEAVES
        return cls(weights, names, int(seed), fused, *_schedule(leaves, effort, fused), order)

    @property
    def rough_seconds(self) -> float:
        """About what the search takes on one core, for a matrix without structure."""
        leaves = len(self.weights)
        per_pair = SECONDS_PER_SWEEP_AND_PAIR * sweeps_per_stage(leaves) if self.fused else SECONDS_PER_DESCENT_AND_PAIR
        return per_pair * self.restarts * self.rounds * leaves**2

    def restart(self, number: int) -> Outcome:
        state = int.from_bytes(blake2b(b"%d %d" % (self.seed, number), digest_size=8).digest())
        cost, neighbours = (fused_tree if self.fused else search_tree)(self.weights, state, self.rounds)
        return cost, number, neighbours

    def bounds(self) -> tuple[int, int]:
        return cost_bounds(self.weights)

    def best_tree(
        self, outcomes: Iterable[Outcome], bounds: Callable[[], tuple[int, int]], progress: Progress | None
    ) -> Tree:
        """The cheapest tree, and of equals that of the first restart, in whatever order they arrive."""
        cost, _, neighbours = min(_counted(outcomes, self.restarts, progress) if progress else outcomes)
        if self.order is not None:
            nodes = np.r_[self.order, np.arange(len(self.order), 2 * len(self.order) - 2)]
            neighbours = nodes[neighbours].astype(neighbours.dtype)
        return Tree(neighbours, self.labels, normalised_score(cost, *bounds(), len(self.weights)))

    def run(self, progress: Progress | None = None) -> Tree:
        return self.best_tree(map(self.restart, range(self.restarts)), self.bounds, progress)

    def solve(self) -> Tree:
        cost, neighbours = optimal_tree(self.weights, self.seed)
        return self.best_tree([(cost, 0, neighbours)], self.bounds, None)


def symmetric_tree(matrix: np.ndarray, seed: int, labels: tuple[str, ...]) -> Tree:
    """A draw's tree, from a result of ``symmetric_distances``. Stores depend on it, so it is never fused."""
    return Search(whole_weights(matrix.copy()), labels, seed, False, *_schedule(len(matrix), 1.0, False)).run()


def quartet_tree(
    distances: ArrayLike,
    seed: int = 0,
    exact: bool = False,
    *,
    effort: float = 1.0,
    labels: Iterable[str] | None = None,
    shuffle_ties: bool = False,
) -> Tree:
    """Fit the unrooted binary tree of least quartet cost (Cilibrasi and Vitányi 2011).

    More than 100 objects get a faster search, which the manual's page on trees describes.

    Parameters
    ----------
    distances
        The (n, n) distances of 4 to 1,000 objects. The diagonal is ignored; an asymmetric matrix is averaged with
        its transpose, with a warning.
    seed
        Drives the search, and chooses among equally good trees.
    exact
        Find the proven optimum, for up to 22 objects, in place of a bounded search.
    effort
        Multiplies the search's work. More never gives a worse tree.
    labels
        The objects' names; by default "0", "1" and so on.
    shuffle_ties
        Search a matrix that has equal distances in an order drawn from the seed and the labels, as the ``tree``
        command does. Without it, ties lean towards joining objects that are neighbours in the matrix.

    Returns
    -------
    Tree
        The best tree that was found, with its score S(T).

    Examples
    --------
    >>> distances = [[0, 5, 2, 5], [5, 0, 5, 2], [2, 5, 0, 5], [5, 2, 5, 0]]
    >>> tree = quartet_tree(distances, labels=["ape", "cod", "man", "eel"])
    >>> tree.score, tree.newick()
    (1.0, '(ape,(cod,eel),man);')
    """
    search = Search.plan(distances, seed, exact, effort, labels, shuffle_ties)
    return search.solve() if exact else search.run()
