"""One restart of the search for the cheapest tree: iterated descent by pruning and regrafting.

Each edge of the tree parts the leaves into two *branches*. Of the 4n − 6 branches, 0 to n − 1 are the single
leaves, and ``last - k`` is the opposite of k. D(X, Y) sums the distances between two branches, x is the
number of leaves in X, and the cut w(X) is D(X, its opposite).

Take a node with branches A, B and C, and slide a pruned branch S across it, from A's edge to B's. Only the
quartets with one leaf in each of S, A, B and C change, from SA|BC to SB|AC, so the cost changes by

    D(S, B)·a·c + D(A, C)·s·b − D(S, A)·b·c − D(B, C)·s·a.

D(S, ·) is summed from S's distances to the leaves, and the rest follows from the cuts, as in
2·D(B, C) = w(B) + w(C) − w(B ∪ C). One walk outwards from S thus prices every place for it in O(n), and a
slide changes the tables of one edge only.

A descent moves each branch in turn to its best place, until none gains. The search then *kicks* the tree,
by moving some leaves at random, and descends again. It ends when kicks have long stopped leading to new
local optima, which is soon for a matrix with clear structure, or else after a fixed number of them.

Indices are unsigned in the inner loops, which spares numba's test for negative ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ncdcluster.jit import inline_kernel, kernel

# In a kernel this widens an unsigned index, where `int` would keep its type and compile each callee twice.
_signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]

VISITED_BITS = 12
# A restart may descend this often, and so much more often for each local optimum that it has found.
FIRST_DESCENTS = 14
DESCENTS_PER_OPTIMUM = 6
# A kick starts from the best tree so far one time in this many, and otherwise from the last.
RETURN_ODDS = 3


class _Branches(NamedTuple):
    """A tree, as tables with a row for each branch."""

    #: The two branches that it splits into.
    parts: np.ndarray
    size: np.ndarray
    cut: np.ndarray
    #: D(branch, leaf) for each leaf. One more row holds each leaf's distance to all.
    rows: np.ndarray
    #: The sum of its leaves' random marks. These sum to 0, so that both sides of an edge have the same
    #: square; the squares' sum, in one more row, identifies the tree.
    mark: np.ndarray


class _Survey(NamedTuple):
    """The places for one pruned branch S."""

    #: The branches of two or more leaves that point away from S, nearest first.
    order: np.ndarray
    parent: np.ndarray
    #: D(S, branch).
    pull: np.ndarray
    #: The change in cost if S is grafted onto the branch's edge.
    change: np.ndarray


@kernel
def _random_bits(state: np.ndarray) -> np.uint64:
    """The next 64 random bits, by SplitMix64 (Steele, Lea and Flood 2014)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _random_below(state: np.ndarray, limit: int) -> int:
    return _signed(_random_bits(state) >> np.uint64(32)) * limit >> 32


@kernel
def _meet(parts: np.ndarray, a: int, b: int, c: int) -> None:
    """Make three branches meet at a node."""
    last = len(parts) - 1
    parts[last - a, 0], parts[last - a, 1] = b, c
    parts[last - b, 0], parts[last - b, 1] = c, a
    parts[last - c, 0], parts[last - c, 1] = a, b


@kernel
def _unite(tree: _Branches, union: int, a: int, b: int, between: int) -> None:
    """Make ``union`` the branch of a and b, given D(a, b)."""
    parts, size, cut, rows, mark = tree
    leaves, opposite = rows.shape[1], len(parts) - 1 - union
    size[union] = size[a] + size[b]
    size[opposite] = leaves - size[union]
    cut[union] = cut[opposite] = cut[a] + cut[b] - 2 * between
    new = mark[a] + mark[b]
    mark[-1] += new * new - mark[union] * mark[union]
    mark[union], mark[opposite] = new, -new
    for leaf in range(leaves):
        rows[union, leaf] = rows[a, leaf] + rows[b, leaf]
    for leaf in range(leaves):
        rows[opposite, leaf] = rows[-1, leaf] - rows[union, leaf]
    _meet(parts, opposite, a, b)


@kernel
def _lay_out_leaves(tree: _Branches, weights: np.ndarray, random: np.ndarray) -> None:
    _, size, cut, rows, mark = tree
    leaves, last = len(weights), len(size) - 1
    for leaf in range(leaves):
        for other in range(leaves):
            rows[leaf, other] = weights[leaf, other]
            cut[leaf] += weights[leaf, other]
        rows[-1, leaf] = cut[last - leaf] = cut[leaf]
        size[leaf], size[last - leaf] = 1, leaves - 1
        share = _signed(_random_bits(random))
        mark[leaf] += share
        mark[(leaf + 1) % leaves] -= share


@kernel
def _plant(tree: _Branches, loose: np.ndarray, owner: np.ndarray, random: np.ndarray) -> int:
    """Join the leaves at random, and return C(T). ``loose`` and ``owner`` start as 0 to n − 1."""
    parts, size, cut, rows, _ = tree
    leaves = len(loose)
    for union in range(leaves, 2 * leaves - 3):
        count = 2 * leaves - union
        pick = _random_below(random, count)
        a, loose[pick] = loose[pick], loose[count - 1]
        pick = _random_below(random, count - 1)
        b, loose[pick] = loose[pick], union
        between = 0
        for leaf in range(leaves):
            between += rows[a, leaf] if owner[leaf] == b else 0
            owner[leaf] = union if owner[leaf] == a or owner[leaf] == b else owner[leaf]
        _unite(tree, union, a, b, between)
    _meet(parts, loose[0], loose[1], loose[2])
    # A pair whose path crosses a node is set against each pair in the node's third branch.
    cost = 0
    for branch in range(leaves, len(parts)):
        third = leaves - size[branch]
        across = (cut[parts[branch, 0]] + cut[parts[branch, 1]] - cut[branch]) // 2
        cost += third * (third - 1) // 2 * across
    return cost


@inline_kernel
def _survey(tree: _Branches, survey: _Survey, pruned: int) -> int:
    """Price every place for a branch, and return the best: its present one, unless another is cheaper."""
    parts, size, cut, rows, _ = tree
    order, parent, pull, change = survey
    leaves, rest = rows.shape[1], len(parts) - 1 - pruned
    order[0] = rest
    head, count = 0, 1
    while head < count:
        branch = order[np.uint32(head)]
        head += 1
        b, c = parts[branch, 0], parts[branch, 1]
        # A leaf is written and then overwritten: a test for it would be mispredicted half the time.
        order[np.uint32(count)] = b
        count += b >= leaves
        order[np.uint32(count)] = c
        count += c >= leaves
        parent[b] = parent[c] = branch
    for leaf in range(leaves):
        pull[leaf] = rows[pruned, leaf]
    for step in range(1, count):
        branch = order[np.uint32(count - step)]
        pull[branch] = pull[parts[branch, 0]] + pull[parts[branch, 1]]
    best = parts[rest, 0]
    change[best] = change[parts[rest, 1]] = lowest = 0
    size_s, cut_s = size[pruned], cut[pruned]
    for step in range(1, count):
        branch = order[np.uint32(step)]
        b, c = parts[branch, 0], parts[branch, 1]
        size_b, size_c, sb, sc = size[b], size[c], pull[b], pull[c]
        size_a = leaves - size_s - size_b - size_c
        bc = (cut[b] + cut[c] - cut[branch]) >> 1
        base = change[branch] - (cut_s - sb - sc) * size_b * size_c - bc * size_s * size_a
        change[b] = at_b = base + sb * size_a * size_c + (cut[c] - bc - sc) * size_s * size_b
        change[c] = at_c = base + sc * size_a * size_b + (cut[b] - bc - sb) * size_s * size_c
        if min(at_b, at_c) < lowest:
            lowest, best = (at_b, b) if at_b < at_c else (at_c, c)
    return _signed(best)


@kernel
def _graft(tree: _Branches, survey: _Survey, pruned: int, target: int) -> None:
    """Slide the surveyed branch to the edge of ``target``."""
    parts, (path, parent, pull, _) = tree.parts, survey
    last = len(parts) - 1
    rest, length = last - pruned, 0
    while parent[target] != rest:
        path[length] = target
        length += 1
        target = parent[target]
    for step in range(length - 1, -1, -1):
        b = _signed(path[step])
        crossed = _signed(parent[b])
        a = _signed(parts[rest, 0] + parts[rest, 1]) - crossed
        c = _signed(parts[crossed, 0] + parts[crossed, 1]) - b
        _unite(tree, last - crossed, pruned, b, pull[b])
        _meet(parts, last - crossed, a, c)


@kernel
def _kick_and_descend(
    tree: _Branches, survey: _Survey, visited: np.ndarray, random: np.ndarray, moves: int
) -> tuple[int, bool]:
    """Move leaves at random, then descend. Returns the change in cost, and whether the optimum is new.

    A descent that meets a tree of an earlier descent stops there.
    """
    leaves = tree.rows.shape[1]
    movable = len(tree.parts) - leaves
    total, unmoved, pruned = 0, 0, 0
    while unmoved < movable:
        following = pruned + 1 if pruned + 1 < movable else 0
        pruned = _random_below(random, leaves) if moves else following
        nodes_left = leaves - tree.size[pruned] - 2
        unmoved += 1
        if not nodes_left:
            continue
        target = _survey(tree, survey, pruned)
        if moves:
            node = survey.order[1 + _random_below(random, nodes_left)]
            target = _signed(tree.parts[node, _random_below(random, 2)])
        elif not survey.change[target]:
            continue
        total += survey.change[target]
        _graft(tree, survey, pruned, target)
        moves, unmoved = max(moves - 1, 0), 0
        if not moves:
            slot = np.uint64(tree.mark[-1]) >> np.uint64(64 - VISITED_BITS)
            if visited[slot] == tree.mark[-1]:
                return total, False
            visited[slot] = tree.mark[-1]
    return total, True


@kernel
def _copy(source: _Branches, copy: _Branches) -> None:
    for branch in range(len(source.parts)):
        copy.parts[branch, 0], copy.parts[branch, 1] = source.parts[branch, 0], source.parts[branch, 1]
        copy.size[branch], copy.cut[branch] = source.size[branch], source.cut[branch]
        copy.mark[branch] = source.mark[branch]
        for leaf in range(source.rows.shape[1]):
            copy.rows[branch, leaf] = source.rows[branch, leaf]
    copy.mark[-1] = source.mark[-1]


@kernel
def _iterate(
    tree: _Branches, best: _Branches, survey: _Survey, visited: np.ndarray, random: np.ndarray, cost: int, most: int
) -> int:
    """Leave the best tree of at most ``most`` descents in ``best``, and return its cost."""
    lowest, descents, optima = cost + 1, 0, 0
    while descents < min(most, FIRST_DESCENTS + DESCENTS_PER_OPTIMUM * optima):
        moves = 2 + _random_below(random, tree.rows.shape[1] // 2 - 1) if descents else 0
        change, is_new = _kick_and_descend(tree, survey, visited, random, moves)
        cost, descents, optima = cost + change, descents + 1, optima + is_new
        if cost < lowest:
            lowest = cost
            _copy(tree, best)
        elif not _random_below(random, RETURN_ODDS):
            cost = lowest
            _copy(best, tree)
    return lowest


@kernel
def _list_neighbours(parts: np.ndarray, node: np.ndarray, neighbours: np.ndarray) -> None:
    """Fill `Tree.neighbours`. ``node`` starts as 0, 1, ... and becomes each branch's nearest node."""
    leaves, last, row = len(neighbours) + 2, len(parts) - 1, 0
    for branch in range(leaves, last + 1):
        first, second = last - parts[branch, 0], last - parts[branch, 1]
        if branch < min(first, second):
            node[branch] = node[first] = node[second] = leaves + row
            neighbours[row, 0], neighbours[row, 1], neighbours[row, 2] = branch, first, second
            row += 1
    for row in range(leaves - 2):
        for side in range(3):
            neighbours[row, side] = node[last - neighbours[row, side]]


def _empty_tree(leaves: int) -> _Branches:
    count = 4 * leaves - 6
    size, cut, mark = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count + 1, np.int64)
    return _Branches(np.zeros((count, 2), np.uint32), size, cut, np.zeros((count + 1, leaves), np.int64), mark)


def search_tree(weights: np.ndarray, state: int, most_descents: int) -> tuple[int, np.ndarray]:
    """C(T) and `Tree.neighbours` of the best tree that is found from a 64-bit random ``state``."""
    leaves, count = len(weights), 4 * len(weights) - 6
    random = np.array([state], np.uint64)
    tree, best = _empty_tree(leaves), _empty_tree(leaves)
    survey = _Survey(*(np.zeros(count, kind) for kind in (np.uint32, np.uint32, np.int64, np.int64)))
    _lay_out_leaves(tree, weights, random)
    cost = _plant(tree, np.arange(leaves), np.arange(leaves), random)
    cost = _iterate(tree, best, survey, np.zeros(2**VISITED_BITS, np.int64), random, cost, most_descents)
    neighbours = np.empty((leaves - 2, 3), np.int64)
    _list_neighbours(best.parts, np.arange(count), neighbours)
    return cost, neighbours
