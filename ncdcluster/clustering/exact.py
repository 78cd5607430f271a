"""The proven best tree, by dynamic programming over sets of leaves.

A node whose branches A, B, C hold a, b, c leaves costs p(a)·D(B, C) + p(b)·D(A, C) + p(c)·D(A, B), where
p(k) = k(k − 1)/2 and D sums the distances between two sets. With the cut w(A) = D(A, everything else),
2·D(B, C) = w(B) + w(C) − w(A). So twice the node's cost is a sum of one term for each branch,

    w(A) · (p(b) + p(c) − p(a)),

which depends on the other two only through their sizes. Let f(S) be twice the least cost of the nodes
inside a branch S: it is the minimum over the splits of S in two.

Every tree has a centre, a node with no branch of more than n/2 leaves, so f is needed only up to that
size. The best centre is then found by branch and bound: a branch A is completed only while its own term,
plus the least terms that any two branches of the remaining sizes have, is below the best tree so far.

Sets are bit masks, and the time grows as 3ⁿ.
"""

from functools import reduce

import numpy as np

from ncdcluster.clustering.cost import centred_weights
from ncdcluster.jit import kernel

NO_COST = 2**60
# Branches completed between two looks at the bound.
BATCH = 128


@kernel
def _factor(own: int, second: int, third: int) -> int:
    return (second * (second - 1) + third * (third - 1) - own * (own - 1)) // 2


@kernel
def _fill_cuts(weights: np.ndarray, cuts: np.ndarray) -> None:
    """Fill in w(S) for every set S."""
    for leaf in range(len(weights)):
        # First the change that this leaf brings to each set of earlier leaves, then the cuts themselves.
        top = 1 << leaf
        for other in range(len(weights)):
            cuts[top] += weights[leaf, other]
        for other in range(leaf):
            for members in range(top, top + (1 << other)):
                cuts[members + (1 << other)] = cuts[members] - 2 * weights[leaf, other]
        for members in range(top):
            cuts[top + members] += cuts[members]


@kernel
def _best_split(members: int, terms: np.ndarray, sizes: np.ndarray, extra: np.ndarray) -> tuple[int, int]:
    """The least terms[A] + terms[B] + extra[size of A] over the splits of a set, and its A."""
    # The lowest member stays in B, so that each split is seen once.
    free = members & (members - 1)
    least, best, part = NO_COST, free, free
    while part:
        total = terms[np.uint32(part)] + terms[np.uint32(members ^ part)] + extra[sizes[np.uint32(part)]]
        if total < least:
            least, best = total, part
        part = (part - 1) & free
    return least, best


@kernel
def _split_sets(
    sets: np.ndarray, terms: np.ndarray, sizes: np.ndarray, cuts: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cost and first part of each set's best split; ``factors`` are the third branch's, by A's size."""
    costs, parts = np.empty(len(sets), np.int64), np.empty(len(sets), np.int64)
    extra = np.empty(len(factors), np.int64)
    for index, members in enumerate(sets):
        for size, factor in enumerate(factors):
            extra[size] = cuts[members] * factor
        costs[index], parts[index] = _best_split(members, terms, sizes, extra)
    return costs, parts


class _Sets:
    """The tables over all sets of leaves."""

    def __init__(self, weights: np.ndarray) -> None:
        self.leaves = len(weights)
        self.everything = (1 << self.leaves) - 1
        self.sizes = np.bitwise_count(np.arange(self.everything + 1, dtype=np.uint32))
        self.of_size = [np.flatnonzero(self.sizes == size) for size in range(self.leaves // 2 + 1)]
        self.cuts = np.zeros(self.everything + 1, np.int64)
        _fill_cuts(weights, self.cuts)
        self.inside = np.zeros_like(self.cuts)
        self.first_part = np.zeros(len(self.cuts), np.uint32)

    def terms(self, joint: int, largest: int) -> np.ndarray:
        """f(A) plus A's term, where A is one of two branches, of at most ``largest``, that hold ``joint``."""
        terms = np.full_like(self.cuts, NO_COST)
        for size in range(max(1, joint - largest), min(joint - 1, largest) + 1):
            sets = self.of_size[size]
            terms[sets] = self.inside[sets] + self.cuts[sets] * _factor(size, joint - size, self.leaves - joint)
        return terms

    def third_factors(self, joint: int) -> np.ndarray:
        return np.array([_factor(self.leaves - joint, size, joint - size) for size in range(joint)])

    def solve_branches(self) -> None:
        for joint, sets in list(enumerate(self.of_size))[2:]:
            terms, factors = self.terms(joint, joint), self.third_factors(joint)
            self.inside[sets], self.first_part[sets] = _split_sets(sets, terms, self.sizes, self.cuts, factors)

    def best_centre(self) -> tuple[int, list[int]]:
        """Twice the least cost of a tree, and the three branches of its centre."""
        least, branches = NO_COST, []
        for largest in range(self.leaves // 2, (self.leaves - 1) // 3, -1):
            joint, sets = self.leaves - largest, self.of_size[largest]
            terms, factors = self.terms(joint, largest), self.third_factors(joint)
            floors = [terms[sets].min() for sets in self.of_size]
            rests = (
                self.cuts[sets] * factors[size] + floors[size] + floors[joint - size]
                for size in range(max(1, joint - largest), joint // 2 + 1)
            )
            bounds = self.inside[sets] + reduce(np.minimum, rests)
            order = np.argsort(bounds, kind="stable")
            for start in range(0, len(sets), BATCH):
                if bounds[order[start]] >= least:
                    break
                batch = sets[order[start : start + BATCH]]
                costs, parts = _split_sets(self.everything ^ batch, terms, self.sizes, self.cuts, factors)
                costs += self.inside[batch]
                if costs[best := costs.argmin()] < least:
                    first, second = int(batch[best]), int(parts[best])
                    least, branches = int(costs[best]), [first, second, self.everything ^ first ^ second]
        return least, branches

    def neighbours(self, centre: list[int], names: np.ndarray) -> np.ndarray:
        """The tree as `Tree.neighbours`, with leaf k called ``names[k]``."""
        rows: list[list[int]] = [[]]
        waiting = [(members, 0) for members in centre]
        for members, above in waiting:
            if self.sizes[members] == 1:
                rows[above].append(names[members.bit_length() - 1])
                continue
            part = int(self.first_part[members])
            waiting += [(part, len(rows)), (members ^ part, len(rows))]
            rows[above].append(self.leaves + len(rows))
            rows.append([self.leaves + above])
        return np.array(rows, dtype=np.int64)


def optimal_tree(weights: np.ndarray, seed: int) -> tuple[int, np.ndarray]:
    """The least C(T), and `Tree.neighbours` of a tree that has it; the seed chooses among equals."""
    order = np.random.default_rng(seed).permutation(len(weights))
    # Rows that sum to 0 give tight bounds.
    centred, taken = centred_weights(weights)
    sets = _Sets(np.ascontiguousarray(centred[np.ix_(order, order)]))
    sets.solve_branches()
    doubled, centre = sets.best_centre()
    return doubled // 2 + taken, sets.neighbours(centre, order)
