"""The quartet cost of a tree, its bounds and the score S(T) (Cilibrasi and Vitányi 2011).

The topology ab|cd costs d(a, b) + d(c, d), and C(T) sums the topologies that a tree embeds. With m and M
the sums of each quartet's cheapest and dearest topology, S(T) = (M − C(T)) / (M − m).

Shifting or scaling the distances changes neither S(T) nor the best tree, so they are mapped onto whole
numbers. Every sum is then exact: a search cannot cycle on rounding errors, and no result depends on the
order of additions or on the processor.
"""

from math import comb

import numpy as np

from ncdcluster.clustering.distances import scale_to_unit_range
from ncdcluster.jit import inner_kernel, kernel

# Divisible by 1 to 16, so that ties between sums of small whole-number distances stay ties.
ROUND_NUMBER = 720_720
# Coarser than the rounding error that a shift of the distances leaves.
FINEST_STEPS = ROUND_NUMBER * 2**20
# Where the two ways to the cost bounds take equally long.
LEAVES_FOR_TRIANGLES = 200
# A weight and the numbers of two leaves fit in 64 bits.
LEAF_BITS = 11


def whole_weights(matrix: np.ndarray) -> np.ndarray:
    """Map symmetric distances onto int64, in steps that keep four times any tree's cost below 2**63.

    ``matrix`` is overwritten.
    """
    steps = min(FINEST_STEPS, 2**60 // comb(len(matrix), 4) // ROUND_NUMBER * ROUND_NUMBER)
    scale_to_unit_range(matrix)
    return np.rint(matrix * steps).astype(np.int64)


def centred_weights(weights: np.ndarray) -> tuple[np.ndarray, int]:
    """Weights whose rows sum to about 0, and what that takes off the cost of every tree.

    Taking r(i) + r(j) from each d(i, j) lowers all three topologies of a quartet alike.
    """
    leaves, sums = len(weights), weights.sum(axis=1)
    offsets = (sums - sums.sum() // (2 * leaves - 2)) // (leaves - 2)
    centred = weights - offsets - offsets[:, None]
    np.fill_diagonal(centred, 0)
    return centred, comb(leaves - 1, 3) * int(offsets.sum())


@kernel
def _bounds_by_quartets(weights: np.ndarray) -> tuple[int, int]:
    """Each quartet is visited once, and the innermost loop runs on vectors."""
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


@inner_kernel
def _count_bits(bits: np.uint64) -> np.uint64:
    """The compiler knows this form, and uses the processor's own instruction."""
    bits -= bits >> np.uint64(1) & np.uint64(0x5555555555555555)
    bits = (bits & np.uint64(0x3333333333333333)) + (bits >> np.uint64(2) & np.uint64(0x3333333333333333))
    bits = (bits + (bits >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return bits * np.uint64(0x0101010101010101) >> np.uint64(56)


@kernel
def _list_sides(weights: np.ndarray, a: int, sides: np.ndarray) -> None:
    """Each e(b, c) of the leaves before a, with b and c in its low bits."""
    for b in range(np.uint64(a)):
        first = b * (b - np.uint64(1)) >> np.uint64(1)
        for c in range(b):
            length = weights[b, c] - weights[a, b] - weights[a, c]
            sides[first + c] = (length << LEAF_BITS | np.int64(b)) << LEAF_BITS | np.int64(c)


@kernel
def _sum_extreme_sides(sides: np.ndarray, joined: np.ndarray, degrees: np.ndarray) -> tuple[int, int]:
    """The sums of all triangles' shortest and longest sides, from the sorted sides. The other arrays start as 0."""
    shortest = longest = 0
    for side in sides:
        length, mask = side >> 2 * LEAF_BITS, (1 << LEAF_BITS) - 1
        b, c, closed = np.uint64(side >> LEAF_BITS & mask), np.uint64(side & mask), np.uint64(0)
        for word in range(joined.shape[1]):
            closed += _count_bits(joined[b, word] & joined[c, word])
        longest += length * np.int64(closed)
        shortest += length * (len(degrees) - 2 - degrees[b] - degrees[c] + np.int64(closed))
        for one, other in ((b, c), (c, b)):
            joined[one, other >> np.uint64(6)] |= np.uint64(1) << (other & np.uint64(63))
            degrees[one] += 1
    return shortest, longest


def _bounds_by_triangles(weights: np.ndarray) -> tuple[int, int]:
    """With e(b, c) = d(b, c) − d(a, b) − d(a, c), the topologies of a, b, c, d differ as the sides of the triangle bcd.

    The sides are joined in order of length. Each is the longest of the triangles that it closes, and the shortest of
    those that it starts, and sets of bits count these 64 at a time.
    """
    cheapest = dearest = 0
    for a in range(3, len(weights)):
        sides = np.empty(comb(a, 2), np.int64)
        _list_sides(weights, a, sides)
        sides.sort()
        shortest, longest = _sum_extreme_sides(sides, np.zeros((a, -(-a // 64)), np.uint64), np.zeros(a, np.int64))
        common = comb(a - 1, 2) * int(weights[a, :a].sum())
        cheapest, dearest = cheapest + common + shortest, dearest + common + longest
    return cheapest, dearest


def cost_bounds(weights: np.ndarray) -> tuple[int, int]:
    """The cost bounds m and M."""
    return (_bounds_by_quartets if len(weights) < LEAVES_FOR_TRIANGLES else _bounds_by_triangles)(weights)


def normalised_score(cost: int, cheapest: int, dearest: int, leaves: int) -> float:
    """S(T) for a tree of cost C(T). Where all trees cost the same, each is optimal and scores 1."""
    # Rounding alone can set a quartet's topologies two steps apart.
    if dearest - cheapest <= 2 * comb(leaves, 4):
        return 1.0
    return (dearest - cost) / (dearest - cheapest)
