"""The minimum quartet tree of a distance matrix, its cost and its score S(T) (Cilibrasi and Vitányi 2011).

The topology ab|cd costs d(a, b) + d(c, d), and C(T) sums the topologies that a tree embeds. With m and M
the sums of each quartet's cheapest and dearest topology, S(T) = (M − C(T)) / (M − m).

Shifting or scaling the distances changes neither S(T) nor the best tree, so they are mapped onto whole
numbers. Every sum is then exact: a search cannot cycle on rounding errors, and no result depends on the
order of additions or on the processor.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from hashlib import blake2b
from math import ceil, comb
from numbers import Integral, Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.clustering.distances import checked_labels, scale_to_unit_range, symmetric_distances
from ncdcluster.clustering.exact import optimal_tree
from ncdcluster.clustering.search import search_tree
from ncdcluster.clustering.tree import Tree
from ncdcluster.errors import UserError
from ncdcluster.jit import kernel
from ncdcluster.progress import Progress

# Divisible by 1 to 16, so that ties between sums of small whole-number distances stay ties.
ROUND_NUMBER = 720_720
# Coarser than the rounding error that a shift of the distances leaves.
FINEST_STEPS = ROUND_NUMBER * 2**20


def whole_weights(matrix: np.ndarray) -> np.ndarray:
    """Map symmetric distances onto int64, in steps that keep four times any tree's cost below 2**63.

    ``matrix`` is overwritten.
    """
    steps = min(FINEST_STEPS, 2**60 // comb(len(matrix), 4) // ROUND_NUMBER * ROUND_NUMBER)
    scale_to_unit_range(matrix)
    return np.rint(matrix * steps).astype(np.int64)


@kernel
def cost_bounds(weights: np.ndarray) -> tuple[int, int]:
    """The cost bounds m and M. Each quartet is visited once, and the innermost loop runs on vectors."""
    cheapest = dearest = 0
    for a in range(len(weights)):
        for b in range(a):
            ab = weights[a, b]
            for c in range(b):
                ac, bc = weights[a, c], weights[b, c]
                for d in range(c):
                    first, second, third = ab + weights[c, d], ac + weights[b, d], bc + weights[a, d]
                    cheapest += min(first, second, third)
                    dearest += max(first, second, third)
    return cheapest, dearest


def normalised_score(cost: int, cheapest: int, dearest: int, leaves: int) -> float:
    """S(T) for a tree of cost C(T). Where all trees cost the same, each is optimal and scores 1."""
    # Rounding alone can set a quartet's topologies two steps apart.
    if dearest - cheapest <= 2 * comb(leaves, 4):
        return 1.0
    return (dearest - cost) / (dearest - cheapest)


MAX_LEAVES = 1_000
MAX_EXACT_LEAVES = 22
MAX_EFFORT = 1_000
SECONDS_PER_DESCENT_AND_PAIR = 2e-7

# C(T), the restart's number, and `Tree.neighbours`.
Outcome = tuple[int, int, np.ndarray]


def _schedule(leaves: int, effort: float) -> tuple[int, int]:
    """(restarts, most descents in each).

    Up to 60 leaves the restarts multiply, as local optima do. Beyond, descents become fewer as each becomes
    dearer, so that the time grows about as n.
    """
    restarts = effort * min(ceil(leaves**2 / 500), 6)
    return ceil(restarts), ceil(min(restarts, 1) * min(160, 9_600 // leaves))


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
    restarts: int
    descents: int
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
        return cls(weights, names, int(seed), *_schedule(leaves, effort), order)

    @property
    def rough_seconds(self) -> float:
        """About what the search takes on one core, for a matrix without structure."""
        return SECONDS_PER_DESCENT_AND_PAIR * self.restarts * self.descents * len(self.weights) ** 2

    def restart(self, number: int) -> Outcome:
        state = int.from_bytes(blake2b(b"%d %d" % (self.seed, number), digest_size=8).digest())
        cost, neighbours = search_tree(self.weights, state, self.descents)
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
    """A draw's tree: ``quartet_tree`` without its checks, for a result of ``symmetric_distances``."""
    return Search(whole_weights(matrix.copy()), labels, seed, *_schedule(len(matrix), 1.0)).run()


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
