"""The counts of ``move_to_front`` for all pairs of a few objects over a small alphabet, in vectors.

An entry of object i is a step in each pair (i, j). Here lane j of a vector takes that step. What a step needs is kept
by object and not by pair, so that it is always a row of a table and never a column.

**Ranks.** A symbol's rank in a move-to-front list is the number of symbols that were seen since it was. A pair last
saw a symbol at the later of its two objects' times. So with ``times[s, j]`` for symbol s in object j,

    rank of s = the number of r with max(times[r, i], times[r, j]) > max(times[s, i], times[s, j]).

At first an object's symbols have falling times, and those that it lacks have time 0. That is the list in byte order.

**Runs.** Let ``gap`` be the number of j's entries since i's previous one, and ``tail`` the length of the run of s with
which j's entries end. The pair's run takes min(tail, gap) of them and the new entry. If it takes all of them, and i's
previous entry was s too, it continues the run that the pair had at that entry. A run of length n passes through the
lengths 1 to n once each, so the steps at which it has a class's least length count the runs that reach the class.

**Counts.** Ranks and lengths are written in a block for each object, and a full block is compared with each value. The
pair (i, j) has the counts of lane j of object i and of lane i of object j. Lane i of object i is that object alone.

The vectors are LLVM's, which compiles them to whatever instructions the processor has; all arithmetic is on integers.
They are defined here, as numba would miss an edit to them in another file.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ncdcluster.compression.lengths import ALONE
from ncdcluster.compression.move_to_front import LONG_RUN, RUN_CLASSES
from ncdcluster.jit import inline_kernel, kernel

LANES = 32
MAX_ALPHABET = 32
# A block's counts must fit in a byte.
BLOCK_STEPS = 255
# Times and gaps have 16 bits, and are brought back into range after each chunk of this many entries.
CHUNK_ENTRIES = 30_000
# Lengths have 16 bits too. Objects with a run this long are left to ``move_to_front``.
MAX_RUN = 1 << 15


class _Vector(types.Type):
    """LANES integers of one width. A mask is a vector with -1 for true and 0 for false."""

    def __init__(self, bits: int) -> None:
        super().__init__(f"vector of {LANES} x {bits} bits")
        self.llvm = ir.VectorType(ir.IntType(bits), LANES)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    row_type = _Vector(signature.args[0].dtype.bitwidth).llvm
    return builder.gep(builder.bitcast(table.data, row_type.as_pointer()), [arguments[1]])


def _define_load(_typing: Any, table: Any, row: Any) -> Any:
    """A row of a contiguous table whose last axis has LANES items."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, arguments), align=1)

    return _Vector(table.dtype.bitwidth)(table, types.int64), generate


def _define_store(_typing: Any, table: Any, row: Any, vector: Any) -> Any:
    """Overwrite such a row. A table of bytes takes the low byte of each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        narrowed = builder.trunc(arguments[2], _Vector(table.dtype.bitwidth).llvm)
        builder.store(narrowed, _row_address(context, builder, signature, arguments), align=1)

    return types.none(table, types.int64, vector), generate


def _define_widen(_typing: Any, vector: Any) -> Any:
    wide = _Vector(32)
    return wide(vector), lambda _context, builder, _signature, arguments: builder.zext(arguments[0], wide.llvm)


def _define_where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("<", arguments[0], mask.llvm(None)), *arguments[1:])

    return chosen(mask, chosen, chosen), generate


def _define_any(_typing: Any, mask: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("<", arguments[0], mask.llvm(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


def _repeater(bits: int) -> Any:
    """An operation that puts one integer in every lane of a vector of that width."""
    vector = _Vector(bits)

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        lane = builder.trunc(arguments[0], ir.IntType(bits))
        single = builder.insert_element(vector.llvm(None), lane, ir.IntType(32)(0))
        return builder.shuffle_vector(single, single, _Vector(32).llvm(None))

    return intrinsic(lambda _typing, value: (vector(types.int64), generate))


def _lane_by_lane(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two vectors, from a function of LLVM's builder and both."""

    def define(_typing: Any, first: Any, second: Any) -> Any:
        return first(first, first), lambda _context, builder, _signature, arguments: emit(builder, *arguments)

    return intrinsic(define)


_load: Any = intrinsic(_define_load)
_store: Any = intrinsic(_define_store)
_widen: Any = intrinsic(_define_widen)
_where: Any = intrinsic(_define_where)
_any: Any = intrinsic(_define_any)
_bytes, _words = _repeater(8), _repeater(16)
_add = _lane_by_lane(ir.IRBuilder.add)
_subtract = _lane_by_lane(ir.IRBuilder.sub)
_and = _lane_by_lane(ir.IRBuilder.and_)
_or = _lane_by_lane(ir.IRBuilder.or_)
_equal = _lane_by_lane(lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), a.type))
_signed_greater = _lane_by_lane(lambda builder, a, b: builder.sext(builder.icmp_signed(">", a, b), a.type))
_signed_max = _lane_by_lane(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
_unsigned_min = _lane_by_lane(lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b))
# Subtracting a mask adds one where it is true.
_add_one_where = _subtract


@kernel
def _table(rows: int) -> np.ndarray:
    """Rows of 16-bit zeros. numba aligns them for vectors, which NumPy does not."""
    return np.zeros((rows, LANES), np.uint16)


@kernel
def _lane_masks(objects: int) -> np.ndarray:
    """Row i is true in lane i alone."""
    masks = _table(objects)
    for lane in range(objects):
        masks[lane, lane] = 0xFFFF
    return masks


@kernel
def _tally(block: np.ndarray, steps: int, counts: np.ndarray) -> None:
    """Add to ``counts[value]`` how often each lane has that value in the first rows of a block, from 1 up."""
    largest = _bytes(0)
    for step in range(steps):
        largest = _signed_max(largest, _load(block, step))
    value = 1
    while _any(_signed_greater(largest, _bytes(value - 1))):
        # Four values share a pass, so that no addition waits for the one before.
        first = second = third = fourth = _bytes(0)
        for step in range(steps):
            row = _load(block, step)
            first = _add_one_where(first, _equal(row, _bytes(value)))
            second = _add_one_where(second, _equal(row, _bytes(value + 1)))
            third = _add_one_where(third, _equal(row, _bytes(value + 2)))
            fourth = _add_one_where(fourth, _equal(row, _bytes(value + 3)))
        for found in (first, second, third, fourth):
            _store(counts, value, _add(_load(counts, value), _widen(found)))
            value += 1


@kernel
def _empty_blocks() -> tuple[np.ndarray, np.ndarray]:
    """A block for each object, and the rows of each that are filled."""
    return np.empty((LANES, BLOCK_STEPS, LANES), np.uint8), np.zeros(LANES, np.int64)


@inline_kernel
def _append(values: Any, owner: np.uint32, blocks: np.ndarray, filled: np.ndarray) -> bool:
    """Add a row to an object's block. Returns whether the block is full."""
    _store(blocks, owner * BLOCK_STEPS + filled[owner], values)
    filled[owner] += 1
    return filled[owner] == BLOCK_STEPS


@kernel
def _flush(owner: np.uint32, blocks: np.ndarray, filled: np.ndarray, counts: np.ndarray) -> None:
    _tally(blocks[owner], filled[owner], counts[owner])
    filled[owner] = 0


@kernel
def _renumbered(times: np.ndarray) -> np.ndarray:
    """For each time the number of earlier ones: small numbers in the same order."""
    renumbered = _table(len(times))
    for symbol in range(len(times)):
        own, earlier = _load(times, symbol), _words(0)
        for time in times.flat:
            earlier = _add_one_where(earlier, _signed_greater(own, _words(time)))
        _store(renumbered, symbol, earlier)
    return renumbered


@inline_kernel
def _ranks(times: np.ndarray, symbol: np.uint8, owner: np.uint32) -> Any:
    last_seen, rank = _signed_max(_load(times, symbol), _words(times[symbol, owner])), _words(0)
    for other in range(len(times)):
        other_seen = _signed_max(_load(times, other), _words(times[other, owner]))
        rank = _add_one_where(rank, _signed_greater(other_seen, last_seen))
    # No rank is that high. Without the limit LLVM narrows every comparison to bytes, which is slower.
    return _unsigned_min(rank, _words(MAX_ALPHABET))


@kernel
def _count_ranks(transform: np.ndarray, symbols: np.ndarray, times: np.ndarray, counts: np.ndarray) -> None:
    """``symbols`` has each byte's row of ``times``, and ``counts`` is (objects, ranks, LANES)."""
    blocks, filled = _empty_blocks()
    lane_masks = _lane_masks(len(counts))
    for start in range(0, len(transform), CHUNK_ENTRIES):
        times, now = _renumbered(times), _words(times.size)
        for entry in transform[start : start + CHUNK_ENTRIES]:
            owner, symbol = np.uint32(entry >> 8), symbols[np.uint8(entry)]
            if _append(_ranks(times, symbol, owner), owner, blocks, filled):
                _flush(owner, blocks, filled, counts)
            now = _add(now, _words(1))
            _store(times, symbol, _where(_load(lane_masks, owner), now, _load(times, symbol)))
    for index in range(len(counts)):
        _flush(np.uint32(index), blocks, filled, counts)


@inline_kernel
def _any_begins_a_long_class(run: Any) -> bool:
    """Whether any length is a power of two above LONG_RUN."""
    lower_bits = _or(_subtract(run, _words(1)), _words(2 * LONG_RUN - 1))
    return _any(_equal(_and(run, lower_bits), _words(0)))


@kernel
def _count_long_runs(run: Any, reached: np.ndarray) -> bool:
    """Count the lanes whose length begins a class above LONG_RUN. Returns whether all are below MAX_RUN."""
    run_class, least = LONG_RUN + 1, 2 * LONG_RUN
    while least < MAX_RUN:
        begins = _and(_equal(run, _words(least)), _words(1))
        _store(reached, run_class, _add(_load(reached, run_class), _widen(begins)))
        run_class, least = run_class + 1, 2 * least
    return not _any(_equal(run, _words(MAX_RUN)))


@kernel
def _count_runs(transform: np.ndarray, reached: np.ndarray) -> bool:
    """``reached`` is (objects, classes, LANES). Returns False, with the counts unfinished, at a run of MAX_RUN."""
    blocks, filled = _empty_blocks()
    lane_masks = _lane_masks(len(reached))
    # Lane j has the entries of object j so far, modulo 2 ** 16, its last byte, and the length of its last run.
    seen = last_bytes = tails = _words(0)
    # Row i has those entries, the pairs' runs and the byte as they were at the last entry of object i.
    seen_then, runs_then = _table(len(reached)), _table(len(reached))
    bytes_then = np.zeros(LANES, np.int64)
    for start in range(0, len(transform), CHUNK_ENTRIES):
        for entry in transform[start : start + CHUNK_ENTRIES]:
            owner, byte = np.uint32(entry >> 8), _words(entry & 255)
            gap = _subtract(seen, _load(seen_then, owner))
            taken = _unsigned_min(_and(tails, _equal(last_bytes, byte)), gap)
            same_byte = bytes_then[owner] == entry & 255
            # The earlier run, or 0. LLVM makes slower code of two masks than of this minimum.
            earlier = _unsigned_min(_load(runs_then, owner), _words(MAX_RUN * same_byte))
            run = _add(_add(taken, _words(1)), _and(earlier, _equal(taken, gap)))
            is_owner = _load(lane_masks, owner)
            seen = _add_one_where(seen, is_owner)
            last_bytes, tails = _where(is_owner, byte, last_bytes), _where(is_owner, run, tails)
            _store(seen_then, owner, seen)
            _store(runs_then, owner, run)
            bytes_then[owner] = entry & 255
            short_run = _and(run, _signed_greater(_words(LONG_RUN + 1), run))
            if _append(short_run, owner, blocks, filled):
                _flush(owner, blocks, filled, reached)
            if _any_begins_a_long_class(run) and not _count_long_runs(run, reached[owner]):
                return False
        _limit_gaps(seen, seen_then)
    for index in range(len(reached)):
        _flush(np.uint32(index), blocks, filled, reached)
    return True


@kernel
def _limit_gaps(seen: Any, seen_then: np.ndarray) -> None:
    """Shorten gaps to MAX_RUN. That is still longer than any tail, which is all that matters of them."""
    for owner in range(len(seen_then)):
        gap = _subtract(seen, _load(seen_then, owner))
        _store(seen_then, owner, _subtract(seen, _unsigned_min(gap, _words(MAX_RUN))))


def _rank_counts(transform: np.ndarray, present: np.ndarray, alphabet: np.ndarray) -> np.ndarray:
    """(objects, ranks, LANES), from lists that begin in byte order."""
    symbols = np.zeros(256, np.uint8)
    symbols[alphabet] = np.arange(len(alphabet))
    times = np.zeros((len(alphabet), LANES), np.uint16)
    times[:, : len(present)] = (present[:, alphabet] * np.arange(len(alphabet), 0, -1)).T
    counts = np.zeros((len(present), MAX_ALPHABET + 1, LANES), np.uint32)
    _count_ranks(transform, symbols, times, counts)
    return counts[:, : len(alphabet)]


def _by_recipe(counts: np.ndarray, recipes: np.ndarray) -> np.ndarray:
    """(values, recipes) from (objects, values, LANES)."""
    first, is_pair = recipes[:, 0], recipes[:, 1] != ALONE
    second = np.where(is_pair, recipes[:, 1], first)
    return np.ascontiguousarray((counts[first, :, second] + counts[second, :, first] * is_pair[:, None]).T)


def count(transform: np.ndarray, recipes: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """What ``move_to_front.count`` returns, or None where the objects, the alphabet or a run exceed the limits here."""
    alphabet = np.flatnonzero(present.any(axis=0))
    if len(present) > LANES or len(alphabet) > MAX_ALPHABET:
        return None
    reached = np.zeros((len(present), RUN_CLASSES, LANES), np.uint32)
    if not _count_runs(transform, reached):
        return None
    return _by_recipe(_rank_counts(transform, present, alphabet), recipes), _by_recipe(reached, recipes)
