"""The quartet cost in whole numbers, and the score S(T) (Cilibrasi and Vitányi 2011).

The topology ab|cd costs d(a, b) + d(c, d), and C(T) sums the topologies that a tree embeds. With m and M
the sums of each quartet's cheapest and dearest topology, S(T) = (M − C(T)) / (M − m).

Shifting or scaling the distances changes neither S(T) nor the best tree, so they are mapped onto whole
numbers. Every sum is then exact: a search cannot cycle on rounding errors, and no result depends on the
order of additions or on the processor.
"""

from math import comb

import numpy as np

from ncdcluster.clustering.distances import scale_to_unit_range
from ncdcluster.jit import kernel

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
