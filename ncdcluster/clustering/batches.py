"""A large tree whose branches are pruned and regrafted in batches, one to each lane of a vector.

The terms are those of `search`. The tree hangs from a random leaf, and one walk down it prices every place for 16
branches at once, in single precision. Each branch then slides towards its best place. That price is rough, and
out of date once another branch has moved, so each slide is priced again in whole numbers, and stops where it
gains most.

The weights are centred, and rounded until any D(X, Y) fits in 32 bits. Their diagonal makes each row sum to 0.
Then D(S, opposite of X) = −D(S, X), whether or not the two overlap, and D(S, S) = −w(S).

The operations on vectors stand in this file because numba's cache would miss an edit of them in another.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from ncdcluster.jit import inner_kernel, kernel

_signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
_unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

LANES = 16
#: What the rounded weights' magnitudes sum to, which makes it the unit of temperatures and gains.
TOTAL_WEIGHT = 2**31
NOISE_ROWS = 256
# A branch feels a temperature in proportion to its size, up to this size.
HOTTEST_SIZE = 3


class _Vector(types.Type):
    """LANES numbers of one type, which kernels add, multiply and compare with the usual operators."""

    def __init__(self, item: Any) -> None:
        super().__init__(f"{LANES} lanes of {item}")
        self.item = item


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.item).get_value_type(), LANES))


_REALS, _WHOLES, _MASK = _Vector(types.float32), _Vector(types.int32), _Vector(types.boolean)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    vector = context.get_value_type(_Vector(signature.args[0].dtype))
    return builder.gep(builder.bitcast(table.data, vector.as_pointer()), [arguments[1]])


def _define_load(_typing: Any, table: Any, number: Any) -> Any:
    """The vector of that number, in a contiguous table."""
    return _Vector(table.dtype)(table, types.int64), lambda *call: call[1].load(_address(*call), align=4)


def _define_store(_typing: Any, table: Any, number: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(table, types.int64, _Vector(table.dtype)), generate


def _define_transpose(_typing: Any, source: Any, numbers: Any, offset: Any, table: Any) -> Any:
    """Transpose the vectors ``numbers + offset`` of ``source`` into square number ``offset`` of ``table``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, index = context.get_value_type(_WHOLES), ir.IntType(64)
        source, table = (context.make_array(signature.args[at])(context, builder, arguments[at]).data for at in (0, 3))
        source, table = (builder.bitcast(data, vector.as_pointer()) for data in (source, table))
        numbers = (builder.zext(builder.extract_element(arguments[1], index(at)), index) for at in range(LANES))
        rows = [builder.load(builder.gep(source, [builder.add(at, arguments[2])]), align=4) for at in numbers]
        # Each round swaps one bit of the row's number with that bit of the lane's.
        for bit in (1, 2, 4, 8):
            picks = [[(lane & ~bit | own) + LANES * bool(lane & bit) for lane in range(LANES)] for own in (0, bit)]
            rows = [
                builder.shuffle_vector(rows[at & ~bit], rows[at | bit], vector(picks[bool(at & bit)]))
                for at in range(LANES)
            ]
        first = builder.gep(table, [builder.mul(arguments[2], index(LANES))])
        for at, row in enumerate(rows):
            builder.store(row, builder.gep(first, [index(at)]), align=4)

    return types.none(source, _WHOLES, types.int64, table), generate


def _define_as_reals(_typing: Any, vector: Any) -> Any:
    return _REALS(_WHOLES), lambda context, builder, _, given: builder.sitofp(*given, context.get_value_type(_REALS))


def _define_where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return chosen(_MASK, chosen, chosen), lambda _context, builder, _signature, given: builder.select(*given)


def _repeater(vector: _Vector) -> Any:
    """An operation that puts one number in every lane."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        zeros = context.get_value_type(vector)(None)
        single = builder.insert_element(zeros, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(single, zeros, context.get_value_type(_WHOLES)(None))

    return intrinsic(lambda _typing, value: (vector(vector.item), generate))


def _add_operator(symbol: Any, operand: _Vector, result: _Vector, emit: Callable[..., Any]) -> None:
    """Give two vectors an operator, from a function of LLVM's builder and both."""
    apply: Any = intrinsic(lambda _, x, y: (result(x, y), lambda _context, builder, _, given: emit(builder, *given)))
    overload(symbol, inline="always")(lambda x, y: (lambda x, y: apply(x, y)) if x == y == operand else None)


_load: Any = intrinsic(_define_load)
_store: Any = intrinsic(_define_store)
_transpose: Any = intrinsic(_define_transpose)
_as_reals: Any = intrinsic(_define_as_reals)
_where: Any = intrinsic(_define_where)
_reals, _wholes = _repeater(_REALS), _repeater(_WHOLES)
for _name in ("add", "sub", "mul"):
    _add_operator(getattr(operator, _name), _WHOLES, _WHOLES, getattr(ir.IRBuilder, _name))
    _add_operator(getattr(operator, _name), _REALS, _REALS, getattr(ir.IRBuilder, "f" + _name))
_add_operator(operator.lt, _REALS, _MASK, lambda builder, x, y: builder.fcmp_ordered("<", x, y))
_add_operator(operator.le, _REALS, _MASK, lambda builder, x, y: builder.fcmp_ordered("<=", x, y))
_add_operator(operator.and_, _MASK, _MASK, ir.IRBuilder.and_)

# The leaves of a branch that points down are those from `start` on, in the order of the walk. One that points up,
# and so holds the leaf that the tree hangs from, has a negative `start`.
_BRANCH = np.dtype(
    [("left", "u4"), ("right", "u4"), ("size", "i4"), ("cut", "i4"), ("start", "i4"), ("changed", "i4"), ("mark", "i8")]
)
#: A node of a tree that hangs from leaf 0, as the branch below it. Node k is numbered n + k.
NODE = np.dtype([("left", "i8"), ("right", "i8"), ("size", "i8"), ("cut", "i8"), ("mark", "i8"), ("cost", "i8")])
# The rows of `_Tables.batch` and of `_Tables.traits`.
PRUNED, TARGET, SIGN, EDGE = range(4)
SIZE, CUT, START = range(3)


class _Tables(NamedTuple):
    branches: Any
    leaves: int
    #: D(branch, leaf), for the lower-numbered branch of each edge.
    rows: np.ndarray
    #: D(S, branch) for each lane's S, in the branches that point down.
    pulls: np.ndarray
    #: The cost of each lane's S on a branch's edge, less that on the top edge.
    prices: np.ndarray
    #: The branches of two or more leaves that point down, from the top; later, a slide's path.
    order: np.ndarray
    batch: np.ndarray
    traits: np.ndarray
    noise: np.ndarray


@inner_kernel
def _meet(branches: Any, a: int, b: int, c: int) -> None:
    """Make three branches meet at a node."""
    last = len(branches) - 1
    x, y, z = branches[_unsigned(last - a)], branches[_unsigned(last - b)], branches[_unsigned(last - c)]
    x.left, x.right, y.left, y.right, z.left, z.right = b, c, c, a, a, b


@inner_kernel
def _row(branches: Any, branch: int) -> tuple[int, int]:
    """A branch's place in ``rows``, and the sign that it has there."""
    opposite = len(branches) - 1 - branch
    return min(branch, opposite), (opposite - branch) >> 63 | 1


@inner_kernel
def _unite(branches: Any, rows: np.ndarray, leaves: int, union: int, a: int, b: int, cut: int) -> None:
    """Make ``union`` the branch of a and b, given its cut."""
    opposite = len(branches) - 1 - union
    near, far = branches[_unsigned(union)], branches[_unsigned(opposite)]
    first, second = branches[_unsigned(a)], branches[_unsigned(b)]
    near.size, near.cut, near.mark = first.size + second.size, cut, first.mark + second.mark
    far.size, far.cut, far.mark = leaves - near.size, cut, -near.mark
    near.start = min(first.start, second.start) >> 31
    far.start, near.changed, far.changed = ~near.start, True, True
    (row, sign), (row_a, sign_a), (row_b, sign_b) = _row(branches, union), _row(branches, a), _row(branches, b)
    times_a, times_b, width = _wholes(sign * sign_a), _wholes(sign * sign_b), rows.shape[1] // LANES
    for at in range(width):
        total = _load(rows, row_a * width + at) * times_a + _load(rows, row_b * width + at) * times_b
        _store(rows, row * width + at, total)
    _meet(branches, opposite, a, b)


@inner_kernel
def _hang(branches: Any, order: np.ndarray, leaves: int, top: int) -> None:
    """Hang the tree from a leaf: fill in ``order``, and each branch's start."""
    last, count = len(branches) - 1, _unsigned(1)
    order[0], branches[last - top].start, branches[top].start = last - top, 0, -1
    for step in range(_unsigned(leaves - 2)):
        branch = branches[order[step]]
        b, c = branch.left, branch.right
        # A leaf is written and then overwritten, which spares a test.
        order[count] = b
        count += _unsigned(b >= leaves)
        order[count] = c
        count += _unsigned(c >= leaves)
        branches[b].start, branches[c].start = branch.start, branch.start + branches[b].size
        branches[_unsigned(last - b)].start = branches[_unsigned(last - c)].start = -1


@inner_kernel
def _downward(branches: Any, branch: int) -> int:
    return branch if branches[_unsigned(branch)].start >= 0 else len(branches) - 1 - branch


@inner_kernel
def _fill_pulls(tree: _Tables) -> None:
    branches, leaves, rows, pulls, _, order, batch, _, _ = tree
    width, signs = rows.shape[1] // LANES, _load(batch, SIGN)
    for at in range(width):
        _transpose(rows, _load(batch, EDGE) * _wholes(width), at, pulls)
    for leaf in range(leaves):
        _store(pulls, leaf, _load(pulls, leaf) * signs)
    for step in range(leaves - 3, -1, -1):
        number = order[_unsigned(step)]
        _store(pulls, number, _load(pulls, branches[number].left) + _load(pulls, branches[number].right))


@inner_kernel
def _choose_targets(tree: _Tables, temperature: float, draw: int) -> None:
    """Find each lane's cheapest edge. With a temperature, prices get noise, so that dearer edges have a chance.

    At each node S is taken out of whichever of the branches A (above), B and C holds it.
    """
    branches, leaves, _, pulls, prices, order, batch, traits, noise = tree
    size_s, cut_s, start_s = _load(traits, SIZE), _load(traits, CUT), _load(traits, START)
    end_s, others, zero, hottest = start_s + size_s, _reals(leaves) - size_s, _reals(0), _reals(HOTTEST_SIZE)
    heat = _reals(temperature) * _where(size_s < hottest, size_s, hottest)
    lowest, target = heat * _load(noise, draw & (NOISE_ROWS - 1)), _wholes(order[0])
    _store(prices, order[0], zero)
    for step in range(leaves - 2):
        number = order[_unsigned(step)]
        branch = branches[number]
        b, c = branches[branch.left], branches[branch.right]
        start, middle, end = _reals(branch.start), _reals(c.start), _reals(branch.start + branch.size)
        in_b, in_c = (start <= start_s) & (start_s < middle), (middle <= start_s) & (start_s < end)
        pull_b, pull_c = _as_reals(_load(pulls, branch.left)), _as_reals(_load(pulls, branch.right))
        size_b, size_c = _reals(b.size) - _where(in_b, size_s, zero), _reals(c.size) - _where(in_c, size_s, zero)
        sb, sc = pull_b + _where(in_b, cut_s, zero), pull_c + _where(in_c, cut_s, zero)
        size_a, sa = others - size_b - size_c, cut_s - sb - sc
        bc = _reals((b.cut + c.cut - branch.cut) >> 1) - _where(in_b, pull_c, zero) - _where(in_c, pull_b, zero)
        ab = _reals(b.cut) + _where(in_b, pull_b, zero - pull_b) - bc
        ac = _reals(c.cut) + _where(in_c, pull_c, zero - pull_c) - bc
        above = _where((start_s <= start) & (end <= end_s), _reals(np.inf), _load(prices, number))
        base = above - (sa * (size_b * size_c) + bc * (size_s * size_a))
        at_b = base + (sb * (size_a * size_c) + ac * (size_s * size_b))
        at_c = base + (sc * (size_a * size_b) + ab * (size_s * size_c))
        _store(prices, branch.left, at_b)
        _store(prices, branch.right, at_c)
        if temperature:
            at_b = at_b + heat * _load(noise, (draw + 2 * step + 1) & (NOISE_ROWS - 1))
            at_c = at_c + heat * _load(noise, (draw + 2 * step + 2) & (NOISE_ROWS - 1))
        left_wins = at_b < at_c
        price = _where(left_wins, at_b, at_c)
        is_lowest = price < lowest
        target = _where(is_lowest, _where(left_wins, _wholes(branch.left), _wholes(branch.right)), target)
        lowest = _where(is_lowest, price, lowest)
    _store(batch, TARGET, target)


@inner_kernel
def _above(branches: Any, branch: int) -> int:
    """The branch that one which points down is a part of."""
    last = len(branches) - 1
    opposite = branches[_unsigned(last - branch)]
    return last - (opposite.left if branches[opposite.left].start < 0 else opposite.right)


@inner_kernel
def _find_path(branches: Any, path: np.ndarray, pruned: int, target: int) -> int:
    """List the branches from the pruned one's opposite to the target's edge, and count them: 0 if it holds that."""
    last, length, tail = len(branches) - 1, 0, len(path)
    here, there = pruned, target
    while here != there:
        if branches[_unsigned(here)].size < branches[_unsigned(there)].size:
            path[_unsigned(length)] = last - here
            length, here = length + 1, _above(branches, here)
        else:
            path[_unsigned(tail - 1)] = there
            tail, there = tail - 1, _above(branches, there)
    if not length:
        return 0
    if here == target:
        path[length] = last - here
        return length + 1
    for step in range(len(path) - tail):
        path[_unsigned(length + step)] = path[_unsigned(tail + step)]
    return length + len(path) - tail


@inner_kernel
def _pull(branches: Any, pulls: np.ndarray, branch: int, lane: int) -> int:
    sign = branches[_unsigned(branch)].start >> 31 | 1
    return sign * pulls[_unsigned(_downward(branches, branch)), _unsigned(lane)]


@inner_kernel
def _slide(tree: _Tables, lane: int, all_the_way: bool) -> int:
    """Slide a lane's branch towards its target, and return the change in cost."""
    branches, leaves, rows, pulls, _, path, batch, _, _ = tree
    last, pruned = len(branches) - 1, _signed(batch[PRUNED, lane])
    # An earlier slide has given it other leaves, so its pulls are wrong.
    if branches[pruned].changed:
        return 0
    length = _find_path(branches, path, pruned, _downward(branches, _signed(batch[TARGET, lane])))
    size_s, cut_s = branches[pruned].size, branches[pruned].cut
    change = lowest = stop = 0
    for step in range(2, length):
        node, b = branches[path[_unsigned(step - 1)]], _signed(path[_unsigned(step)])
        c = _signed(node.left + node.right) - b
        towards, aside = branches[_unsigned(b)], branches[_unsigned(c)]
        size_a, bc = leaves - size_s - node.size, (towards.cut + aside.cut - node.cut) >> 1
        sb, sc = _pull(branches, pulls, b, lane), _pull(branches, pulls, c, lane)
        change += (sb * size_a - (cut_s - sb - sc) * towards.size) * aside.size
        change += ((aside.cut - bc - sc) * towards.size - bc * size_a) * size_s
        if change < lowest or all_the_way:
            lowest, stop = change, step
    a = _signed(branches[last - pruned].left + branches[last - pruned].right) - _signed(path[1])
    for step in range(2, stop + 1):
        crossed, b = _signed(path[_unsigned(step - 1)]), _signed(path[_unsigned(step)])
        c = _signed(branches[_unsigned(crossed)].left + branches[_unsigned(crossed)].right) - b
        cut = cut_s + branches[_unsigned(b)].cut - 2 * _pull(branches, pulls, b, lane)
        if branches[_unsigned(b)].start < 0:
            _store(pulls, crossed, _load(pulls, last - b) - _load(pulls, pruned))
        else:
            _store(pulls, last - crossed, _load(pulls, b) + _load(pulls, pruned))
        _unite(branches, rows, leaves, last - crossed, pruned, b, cut)
        _meet(branches, last - crossed, a, c)
        a = crossed
    return lowest


@kernel
def _move(tree: _Tables, edges: np.ndarray, draws: np.ndarray, temperature: float, at_random: bool) -> int:
    """Shuffle the edges, move a branch of each, and return the change in cost. There are 64 random bits for each."""
    branches, leaves, rows, _, _, order, batch, traits, _ = tree
    for at in range(1, len(edges)):
        other = _signed(draws[at] >> _unsigned(32)) * (at + 1) >> 32
        edges[at], edges[other] = edges[other], edges[at]
    change = 0
    for first in range(0, len(edges), LANES):
        count, draw = min(LANES, len(edges) - first), _signed(np.uint16(draws[first] >> _unsigned(16)))
        _hang(branches, order, leaves, draw * leaves >> 16)
        for lane in range(count):
            number = batch[PRUNED, lane] = _downward(branches, edges[first + lane])
            batch[EDGE, lane], batch[SIGN, lane] = _row(branches, number)
            batch[TARGET, lane] = _signed(np.uint16(draws[first + lane])) * len(rows) >> 16
            branch = branches[number]
            traits[SIZE, lane], traits[CUT, lane], traits[START, lane] = branch.size, branch.cut, branch.start
            branch.changed = False
        _fill_pulls(tree)
        if not at_random:
            _choose_targets(tree, temperature, draw)
        for lane in range(count):
            change += _slide(tree, lane, at_random or temperature > 0)
    return change


@kernel
def _plant(branches: Any, rows: np.ndarray, nodes: Any) -> None:
    leaves = len(nodes) + 2
    for at in range(leaves - 3):
        _unite(branches, rows, leaves, leaves + at, nodes[at].left, nodes[at].right, nodes[at].cut)
    _meet(branches, _signed(0), nodes[-1].left, nodes[-1].right)


@kernel
def _list_nodes(branches: Any, order: np.ndarray, numbers: np.ndarray, nodes: Any) -> None:
    """``numbers`` starts as 0, 1, ... and becomes each branch's number among the leaves and nodes."""
    leaves = len(nodes) + 2
    _hang(branches, order, leaves, _signed(0))
    for at in range(leaves - 2):
        branch, node = branches[order[leaves - 3 - at]], nodes[at]
        numbers[order[leaves - 3 - at]] = leaves + at
        node.left, node.right = numbers[branch.left], numbers[branch.right]
        node.size, node.cut, node.mark = branch.size, branch.cut, branch.mark
        b, c, size_a = branches[branch.left], branches[branch.right], leaves - branch.size
        bc = (b.cut + c.cut - branch.cut) >> 1
        doubled = size_a * (size_a - 1) * bc + b.size * (b.size - 1) * (c.cut - bc)
        node.cost = (doubled + c.size * (c.size - 1) * (b.cut - bc)) >> 1


def _aligned_zeros(rows: int, columns: int, kind: type) -> np.ndarray:
    """A table of 32-bit zeros in which no vector straddles two cache lines."""
    items: np.ndarray = np.zeros(rows * columns + LANES, kind)
    return items[-items.ctypes.data // 4 % LANES :][: rows * columns].reshape(rows, columns)


def rounded_weights(centred: np.ndarray) -> np.ndarray:
    """Centred weights, scaled to `TOTAL_WEIGHT`. Rounding at most doubles one, and D takes each pair only once."""
    return np.rint(centred * (TOTAL_WEIGHT / max(int(np.abs(centred).sum()), 1))).astype(np.int64)


class BatchTree:
    """A tree over `rounded_weights`, which starts as a chain of the leaves in their order."""

    def __init__(self, weights: np.ndarray, random: np.random.PCG64) -> None:
        leaves, count, cuts = len(weights), 4 * len(weights) - 6, weights.sum(axis=1)
        self.leaves, self._random, self._edges = leaves, random, np.arange(2 * leaves - 3)
        shares = random.random_raw(leaves).view(np.int64)
        branches, marks = np.zeros(count, _BRANCH), shares - np.roll(shares, 1)
        for side, size, sign in ((branches[:leaves], 1, 1), (branches[::-1][:leaves], leaves - 1, -1)):
            side["size"], side["cut"], side["mark"] = size, cuts, sign * marks
        rows = _aligned_zeros(2 * leaves - 3, -(-leaves // LANES) * LANES, np.int32)
        rows[:leaves, :leaves] = weights - np.diag(cuts)
        # About the logarithm of a uniform number. A true logarithm could differ between processors.
        fractions, exponents = np.frexp(random.random_raw((NOISE_ROWS, LANES)) >> np.uint64(11))
        noise = (0.7 * (exponents - 55 + 2 * fractions)).astype(np.float32)
        pulls, prices = _aligned_zeros(count + LANES, LANES, np.int32), _aligned_zeros(count, LANES, np.float32)
        batch, traits = _aligned_zeros(4, LANES, np.int32), _aligned_zeros(3, LANES, np.float32)
        order = np.zeros(2 * leaves, np.uint32)
        self._tables = _Tables(branches, leaves, rows, pulls, prices, order, batch, traits, noise)
        chain = np.zeros(leaves - 2, NODE)
        chain["left"], chain["right"] = np.r_[1, leaves : 2 * leaves - 3], np.arange(2, leaves)
        chain["cut"] = np.cumsum(cuts[1:] - 2 * np.tril(weights[1:, 1:]).sum(axis=1))[1:]
        self.plant(chain)

    def plant(self, nodes: np.ndarray) -> None:
        """Become the tree of these `NODE`s, of which only the parts and the cuts are read."""
        _plant(self._tables.branches, self._tables.rows, nodes)

    def nodes(self) -> np.ndarray:
        """The `NODE`s, parts first. Their costs sum to C(T)."""
        nodes, branches = np.empty(self.leaves - 2, NODE), self._tables.branches
        _list_nodes(branches, self._tables.order, np.arange(len(branches)), nodes)
        return nodes

    def smaller_sides(self) -> np.ndarray:
        """The number of leaves on the smaller side of each edge. The first n edges are the leaves'."""
        sizes = self._tables.branches["size"][: len(self._tables.rows)]
        return np.minimum(sizes, self.leaves - sizes)

    def sweep(self, temperature: float = 0.0) -> int:
        """Offer a branch of each edge its best place, and return the change in cost."""
        draws = self._random.random_raw(len(self._edges))
        return _move(self._tables, self._edges, draws, temperature * TOTAL_WEIGHT, False)

    def kick(self, edges: np.ndarray) -> int:
        """Move a branch of each of these edges to a random place, and return the change in cost."""
        return _move(self._tables, edges.copy(), self._random.random_raw(len(edges)), 0.0, True)
