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

Studies have stored this search's trees, so none of its choices may change, not even among ties.

The tree is one flat table with a row for each branch, and a branch is known by the offset of its row. Offsets
are unsigned, which spares numba's test for negative ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ncdcluster.jit import inner_kernel, kernel

# Conversions in kernels. `int` would keep an unsigned type, and a sum of both kinds is not unsigned.
_signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
_unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

VISITED_BITS = 12
# A restart may descend this often, and so much more often for each local optimum that it has found.
FIRST_DESCENTS = 14
DESCENTS_PER_OPTIMUM = 6
# A kick starts from the best tree so far one time in this many, and otherwise from the last.
RETURN_ODDS = 3

# A branch's row holds the two branches that it splits into, its size, its cut, and the sum of its leaves' random
# marks. The marks sum to 0, so that both sides of an edge have the same square, and the squares' sum identifies
# the tree.
LEFT, RIGHT, SIZE, CUT, MARK = map(_unsigned, range(5))
# A survey for a pruned branch S adds the next branch on the way to S, D(S, branch), and the change in cost if S is
# grafted onto the branch's edge. From TO_LEAF on, the row holds D(branch, leaf) for each leaf.
PARENT, PULL, CHANGE, TO_LEAF = map(_unsigned, range(5, 9))
NONE, ONE = _unsigned(0), _unsigned(1)
VECTOR = 4


class _Branches(NamedTuple):
    #: A row for each branch. One more holds the sum of the marks' squares, and each leaf's distance to all.
    table: np.ndarray
    leaves: int
    #: The length of a row, and the offset of the last branch.
    width: int
    last: int
    #: The surveyed branches of two or more leaves, nearest first.
    order: np.ndarray


def _define_add_rows(_typing: Any, table: Any, union: Any, opposite: Any, a: Any, b: Any, whole: Any) -> Any:
    """union = a + b and opposite = whole − union, for VECTOR items. A plain loop would test for overlap first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.IntType(64), VECTOR).as_pointer()
        union, opposite, a, b, whole = (builder.bitcast(builder.gep(data, [at]), vector) for at in arguments[1:])
        total = builder.add(builder.load(a, align=8), builder.load(b, align=8))
        builder.store(builder.sub(builder.load(whole, align=8), total), opposite, align=8)
        builder.store(total, union, align=8)

    return types.none(table, union, opposite, a, b, whole), generate


_add_rows: Any = intrinsic(_define_add_rows)


@inner_kernel
def _random_bits(state: np.ndarray) -> np.uint64:
    """The next 64 random bits, by SplitMix64 (Steele, Lea and Flood 2014)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inner_kernel
def _random_below(state: np.ndarray, limit: int) -> int:
    return _signed(_random_bits(state) >> np.uint64(32)) * limit >> 32


@inner_kernel
def _parts(table: np.ndarray, branch: int) -> tuple[int, int]:
    return _unsigned(table[branch + LEFT]), _unsigned(table[branch + RIGHT])


@inner_kernel
def _meet(table: np.ndarray, last: int, a: int, b: int, c: int) -> None:
    """Make three branches meet at a node."""
    table[last - a + LEFT], table[last - a + RIGHT] = b, c
    table[last - b + LEFT], table[last - b + RIGHT] = c, a
    table[last - c + LEFT], table[last - c + RIGHT] = a, b


@inner_kernel
def _unite(tree: _Branches, union: int, a: int, b: int, between: int) -> None:
    """Make ``union`` the branch of a and b, given D(a, b)."""
    table, leaves, width, last, _ = tree
    opposite, whole = last - union, last + width
    size, mark = table[a + SIZE] + table[b + SIZE], table[a + MARK] + table[b + MARK]
    table[union + SIZE], table[opposite + SIZE] = size, leaves - size
    table[union + CUT] = table[opposite + CUT] = table[a + CUT] + table[b + CUT] - 2 * between
    table[whole + MARK] += mark * mark - table[union + MARK] * table[union + MARK]
    table[union + MARK], table[opposite + MARK] = mark, -mark
    at = TO_LEAF
    while at < width:
        _add_rows(table, union + at, opposite + at, a + at, b + at, whole + at)
        at += _unsigned(VECTOR)
    _meet(table, last, opposite, a, b)


@inner_kernel
def _lay_out_leaves(tree: _Branches, weights: np.ndarray, random: np.ndarray) -> None:
    table, leaves, width, last, _ = tree
    for number in range(_unsigned(leaves)):
        leaf, cut = number * width, 0
        for other in range(_unsigned(leaves)):
            table[leaf + TO_LEAF + other] = weights[number, other]
            cut += weights[number, other]
        table[leaf + CUT] = table[last - leaf + CUT] = table[last + width + TO_LEAF + number] = cut
        table[leaf + SIZE], table[last - leaf + SIZE] = 1, leaves - 1
        share = _signed(_random_bits(random))
        table[leaf + MARK] += share
        table[(number + ONE) % _unsigned(leaves) * width + MARK] -= share


@inner_kernel
def _plant(tree: _Branches, joins: np.ndarray, random: np.ndarray, loose: np.ndarray, owner: np.ndarray) -> int:
    """Make the given joins, or random ones, and return C(T). ``loose`` and ``owner`` are for scratch."""
    table, leaves, width, last, _ = tree
    for leaf in range(leaves):
        loose[leaf] = owner[leaf] = leaf
    for union in range(leaves, 2 * leaves - 3):
        if len(joins):
            a, b = joins[union - leaves, 0], joins[union - leaves, 1]
        else:
            count = 2 * leaves - union
            pick = _random_below(random, count)
            a, loose[pick] = loose[pick], loose[count - 1]
            pick = _random_below(random, count - 1)
            b, loose[pick] = loose[pick], union
        row, between = _unsigned(a) * width, 0
        for leaf in range(_unsigned(leaves)):
            between += table[row + TO_LEAF + leaf] if owner[leaf] == b else 0
            owner[leaf] = union if owner[leaf] == a or owner[leaf] == b else owner[leaf]
        _unite(tree, _unsigned(union) * width, row, _unsigned(b) * width, between)
    a, b, c = (0, joins[-1, 0], joins[-1, 1]) if len(joins) else (loose[0], loose[1], loose[2])
    _meet(table, last, _unsigned(a) * width, _unsigned(b) * width, _unsigned(c) * width)
    # A pair whose path crosses a node is set against each pair in the node's third branch.
    cost = 0
    for number in range(leaves, 4 * leaves - 6):
        branch = _unsigned(number) * width
        (left, right), third = _parts(table, branch), leaves - table[branch + SIZE]
        cost += third * (third - 1) // 2 * ((table[left + CUT] + table[right + CUT] - table[branch + CUT]) // 2)
    return cost


@inner_kernel
def _enqueue(tree: _Branches, count: int, b: int, c: int) -> int:
    """Add those of two branches that are not leaves to the survey's order, and return its length."""
    first_inner = _unsigned(tree.leaves) * tree.width
    # A leaf is written and then overwritten: a test for it would be mispredicted half the time.
    tree.order[count] = b
    count += _unsigned(b >= first_inner)
    tree.order[count] = c
    return count + _unsigned(c >= first_inner)


@inner_kernel
def _price(table: np.ndarray, branch: int, b: int, c: int, size_s: int, cut_s: int, others: int, pull: int) -> int:
    """Price the edges of a branch's parts b and c, and return the lower change. Column ``pull`` holds D(S, ·)."""
    size_b, size_c, sb, sc = table[b + SIZE], table[c + SIZE], table[b + pull], table[c + pull]
    cut_b, cut_c, size_a = table[b + CUT], table[c + CUT], others - size_b - size_c
    bc = (cut_b + cut_c - table[branch + CUT]) >> 1
    base = table[branch + CHANGE] - (cut_s - sb - sc) * size_b * size_c - bc * size_s * size_a
    table[b + CHANGE] = at_b = base + sb * size_a * size_c + (cut_c - bc - sc) * size_s * size_b
    table[c + CHANGE] = at_c = base + sc * size_a * size_b + (cut_b - bc - sb) * size_s * size_c
    table[b + PARENT] = table[c + PARENT] = branch
    return min(at_b, at_c)


@inner_kernel
def _survey(tree: _Branches, pruned: int, pull: int) -> tuple[int, int]:
    """Price every place for a branch. Returns the lowest change, and the first branch with a part that has it."""
    table, leaves, width, last, order = tree
    size, cut = table[pruned + SIZE], table[pruned + CUT]
    lowest, best = 0, last - pruned
    b, c = _parts(table, best)
    table[b + PARENT] = table[c + PARENT] = best
    table[b + CHANGE] = table[c + CHANGE] = 0
    count = _enqueue(tree, NONE, b, c)
    if pull != PULL:
        # A leaf's pulls are a column of the table already, so one pass does all.
        for step in range(_unsigned(leaves - 3)):
            branch = order[step]
            b, c = _parts(table, branch)
            count = _enqueue(tree, count, b, c)
            change = _price(table, branch, b, c, _signed(ONE), cut, leaves - 1, pull)
            lowest, best = min(lowest, change), branch if change < lowest else best
        return lowest, best
    step = NONE
    while step < count:
        b, c = _parts(table, order[step])
        count, step = _enqueue(tree, count, b, c), step + ONE
    for leaf in range(_unsigned(leaves)):
        table[leaf * width + PULL] = table[pruned + TO_LEAF + leaf]
    while step:
        step -= ONE
        b, c = _parts(table, order[step])
        table[order[step] + PULL] = table[b + PULL] + table[c + PULL]
    for step in range(count):
        branch = order[step]
        b, c = _parts(table, branch)
        change = _price(table, branch, b, c, size, cut, leaves - size, PULL)
        lowest, best = min(lowest, change), branch if change < lowest else best
    return lowest, best


@inner_kernel
def _graft(tree: _Branches, pruned: int, target: int, pull: int) -> None:
    """Slide the surveyed branch to the edge of ``target``."""
    table, _, _, last, path = tree
    rest, length, crossed = last - pruned, NONE, target
    while _unsigned(table[crossed + PARENT]) != rest:
        path[length] = crossed
        length, crossed = length + ONE, _unsigned(table[crossed + PARENT])
    a = _unsigned(table[rest + LEFT] + table[rest + RIGHT]) - crossed
    while length:
        length -= ONE
        b = path[length]
        c = _unsigned(table[crossed + LEFT] + table[crossed + RIGHT]) - b
        _unite(tree, last - crossed, pruned, b, table[b + pull])
        _meet(table, last, last - crossed, a, c)
        a, crossed = crossed, b


@inner_kernel
def _kick_and_descend(tree: _Branches, visited: np.ndarray, random: np.ndarray, moves: int) -> tuple[int, bool]:
    """Move leaves at random, then descend. Returns the change in cost, and whether the optimum is new.

    A descent that meets a tree of an earlier descent stops there.
    """
    table, leaves, width, last, order = tree
    movable = 3 * leaves - 6
    total, unmoved, number = 0, 0, 0
    while unmoved < movable:
        following = number + 1 if number + 1 < movable else 0
        number = _random_below(random, leaves) if moves else following
        pruned = _unsigned(number) * width
        nodes_left = leaves - table[pruned + SIZE] - 2
        unmoved += 1
        if not nodes_left:
            continue
        pull = TO_LEAF + _unsigned(number) if number < leaves else PULL
        lowest, branch = _survey(tree, pruned, pull)
        if moves:
            b, c = _parts(table, order[_random_below(random, nodes_left)])
            target = c if _random_bits(random) >> np.uint64(63) else b
        elif lowest:
            b, c = _parts(table, branch)
            target = c if table[c + CHANGE] == lowest else b
        else:
            continue
        total += table[target + CHANGE]
        _graft(tree, pruned, target, pull)
        moves, unmoved = max(moves - 1, 0), 0
        if not moves:
            identity = table[last + width + MARK]
            slot = _unsigned(identity) >> _unsigned(64 - VISITED_BITS)
            if visited[slot] == identity:
                return total, False
            visited[slot] = identity
    return total, True


@inner_kernel
def _copy(source: np.ndarray, copy: np.ndarray) -> None:
    for at in range(_unsigned(len(source))):
        copy[at] = source[at]


@inner_kernel
def _iterate(tree: _Branches, best: np.ndarray, visited: np.ndarray, random: np.ndarray, cost: int, most: int) -> int:
    """Leave the table of the best tree of at most ``most`` descents in ``best``, and return its cost."""
    lowest, descents, optima = cost + 1, 0, 0
    while descents < min(most, FIRST_DESCENTS + DESCENTS_PER_OPTIMUM * optima):
        moves = 2 + _random_below(random, tree.leaves // 2 - 1) if descents else 0
        change, is_new = _kick_and_descend(tree, visited, random, moves)
        cost, descents, optima = cost + change, descents + 1, optima + is_new
        if cost < lowest:
            lowest = cost
            _copy(tree.table, best)
        elif not _random_below(random, RETURN_ODDS):
            cost = lowest
            _copy(best, tree.table)
    return lowest


@inner_kernel
def _list_neighbours(table: np.ndarray, width: int, node: np.ndarray, neighbours: np.ndarray) -> None:
    """Fill `Tree.neighbours`. ``node`` becomes each branch's nearest node."""
    leaves, last, row = len(neighbours) + 2, len(node) - 1, 0
    for leaf in range(leaves):
        node[leaf] = leaf
    for branch in range(leaves, last + 1):
        left, right = _parts(table, _unsigned(branch) * width)
        first, second = last - _signed(left // width), last - _signed(right // width)
        if branch < min(first, second):
            node[branch] = node[first] = node[second] = leaves + row
            neighbours[row, 0], neighbours[row, 1], neighbours[row, 2] = branch, first, second
            row += 1
    for row in range(leaves - 2):
        for side in range(3):
            neighbours[row, side] = node[last - neighbours[row, side]]


@kernel
def _search(
    weights: np.ndarray, joins: np.ndarray, state: int, most: int, tables: np.ndarray, neighbours: np.ndarray
) -> int:
    leaves, count = len(weights), 4 * len(weights) - 6
    width, random = _unsigned(tables.shape[1] // (count + 1)), np.full(1, state)
    tree = _Branches(tables[0], leaves, width, _unsigned(count - 1) * width, np.empty(count, np.uint64))
    scratch = np.empty(count, np.int64)
    _lay_out_leaves(tree, weights, random)
    cost = _plant(tree, joins, random, scratch, scratch[leaves:])
    cost = _iterate(tree, tables[1], np.zeros(1 << VISITED_BITS, np.int64), random, cost, most)
    _list_neighbours(tables[1], width, scratch, neighbours)
    return cost


_AT_RANDOM = np.empty((0, 2), np.int64)


def search_tree(
    weights: np.ndarray, state: int, most_descents: int, joins: np.ndarray = _AT_RANDOM
) -> tuple[int, np.ndarray]:
    """C(T) and `Tree.neighbours` of the best tree that is found from a 64-bit random ``state``.

    ``joins`` gives a tree to start from: row k holds the two parts of branch n + k, and the last row those of the
    branch that holds all but leaf 0.
    """
    leaves = len(weights)
    # An odd number of vectors spreads a column over all of the cache's sets.
    width = int(TO_LEAF) + VECTOR * (-(-leaves // VECTOR) | 1)
    tables, neighbours = np.zeros((2, (4 * leaves - 5) * width), np.int64), np.empty((leaves - 2, 3), np.int64)
    return _search(weights, joins, _unsigned(state), most_descents, tables, neighbours), neighbours
