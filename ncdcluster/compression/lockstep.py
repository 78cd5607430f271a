"""The counts of ``move_to_front`` for all pairs of a few objects over a small alphabet, in vectors.

An entry of object i is a step in each pair (i, j). Here lane j of a vector takes that step. What a step needs is kept
by object and not by pair, so that it is always a row of a table and never a column.

**Ranks.** A symbol's rank in a move-to-front list is the number of symbols that were seen since it was. A pair last
saw a symbol at the later of its two objects' times. So with ``times[s, j]`` for symbol s in object j,

    rank of s = the number of r with max(times[r, i], times[r, j]) > max(times[s, i], times[s, j]).

At first an object's symbols have falling times, and those that it lacks have the earliest. That is the list in byte
order. Times are bytes, so that a row fits in one register, and the clock runs out after some 240 changes of symbol.
It is then rewound: each pair's times are replaced by their order. That differs from pair to pair, so object i keeps
its own times as rows too, with a lane for each of its pairs.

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
# The ranks' loops are unrolled for one of these sizes of alphabet. Lines of decimal numbers have 13 symbols.
ALPHABETS = (13, 16, 24, 32)
MAX_ALPHABET = ALPHABETS[-1]
EARLIEST, LATEST = -128, 127
# Entries are taken in rounds, which add at most this many rows to a block. Counts over that many rows fit in a byte.
ROUND_STEPS = 255
# A block with this many rows is counted and emptied after the round. One more row, its first, can keep the last step.
FULL_STEPS = 230
BLOCK_ROWS = 1 + FULL_STEPS + ROUND_STEPS
# Gaps have 16 bits, and are brought back into range after this many rounds.
GAP_ROUNDS = 100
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
_equal = _lane_by_lane(lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), a.type))
_signed_greater = _lane_by_lane(lambda builder, a, b: builder.sext(builder.icmp_signed(">", a, b), a.type))
_signed_max = _lane_by_lane(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
_signed_min = _lane_by_lane(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
_unsigned_max = _lane_by_lane(lambda builder, a, b: builder.select(builder.icmp_unsigned(">", a, b), a, b))
_unsigned_min = _lane_by_lane(lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b))
# Subtracting a mask adds one where it is true.
_add_one_where = _subtract


@inline_kernel
def _diagonal(width: Any, own_lane: int, other_lanes: int) -> np.ndarray:
    """Row i has one value in lane i, and another in the rest. numba aligns tables for vectors, which NumPy does not."""
    table = np.empty((LANES, LANES), width)
    for row in range(LANES):
        for lane in range(LANES):
            table[row, lane] = own_lane if lane == row else other_lanes
    return table


@inline_kernel
def _empty_blocks(objects: int, width: Any) -> tuple[np.ndarray, np.ndarray]:
    """A block for each object, and the last row of each that is filled."""
    blocks, last_rows = np.empty((objects * BLOCK_ROWS, LANES), width), np.empty(objects, np.int64)
    for owner in range(objects):
        last_rows[owner] = owner * BLOCK_ROWS
    return blocks, last_rows


@inline_kernel
def _add_counts(counts: np.ndarray, owner: int, value: int, found: Any) -> None:
    row = owner * counts.shape[1] + value
    _store(counts, row, _add(_load(counts, row), _widen(found)))


@kernel
def _tally(table: np.ndarray, counts: np.ndarray, owner: int) -> None:
    """Add to ``counts[owner, value]`` how often each lane has that value in a table of bytes, from 1 up.

    The table is overwritten, as each pass keeps only the rows that have larger values.
    """
    for start in range(0, len(table), ROUND_STEPS):
        value, end = 1, min(start + ROUND_STEPS, len(table))
        while end > start:
            # Four values share a pass, so that no addition waits for the one before.
            first = second = third = fourth = _bytes(0)
            kept = start
            for step in range(start, end):
                row = _load(table, step)
                first = _add_one_where(first, _equal(row, _bytes(value)))
                second = _add_one_where(second, _equal(row, _bytes(value + 1)))
                third = _add_one_where(third, _equal(row, _bytes(value + 2)))
                fourth = _add_one_where(fourth, _equal(row, _bytes(value + 3)))
                _store(table, kept, row)
                kept += _any(_signed_greater(row, _bytes(value + 3)))
            end = kept
            for found in (first, second, third, fourth):
                _add_counts(counts, owner, value, found)
                value += 1


@kernel
def _rank_round(
    transform: np.ndarray,
    start: int,
    symbols: np.ndarray,
    alphabet: tuple[int, ...],
    times: np.ndarray,
    own_times: np.ndarray,
    lane_limits: np.ndarray,
    blocks: np.ndarray,
    last_rows: np.ndarray,
) -> int:
    """Write the ranks of the entries from ``start`` in the blocks, until the clock runs out. Returns where it did."""
    now, byte, stepped = EARLIEST + len(alphabet), -1, 0
    for index in range(start, len(transform)):
        entry = transform[np.uint64(index)]
        owner = entry >> 8 & LANES - 1
        if entry & 255 != byte:
            now, byte, stepped = now + 1, entry & 255, 0
        if now > LATEST:
            return index
        # After an object's first step with this byte, the byte has rank 0 in all its pairs, which is not counted.
        if stepped >> owner & 1:
            continue
        stepped |= 1 << owner
        symbol, own = symbols[np.uint8(entry)], owner * len(alphabet)
        last_seen, rank = _signed_max(_load(times, symbol), _load(own_times, own + symbol)), _bytes(0)
        for other in range(len(alphabet)):
            other_seen = _signed_max(_load(times, other), _load(own_times, own + other))
            rank = _add_one_where(rank, _signed_greater(other_seen, last_seen))
        last_rows[owner] = row = last_rows[owner] + 1
        _store(blocks, row, rank)
        # The owner's lane gets the time. A choice by mask can become a masked write, which delays the next read.
        now_in_lane = _signed_min(_bytes(now), _load(lane_limits, owner))
        _store(times, symbol, _signed_max(_load(times, symbol), now_in_lane))
        _store(own_times, own + symbol, _bytes(now))
    return len(transform)


@kernel
def _rewind(alphabet: tuple[int, ...], times: np.ndarray, own_times: np.ndarray) -> None:
    """Move each pair's order of symbols into ``own_times``, as the earliest times that show it."""
    pair_times = np.empty((len(alphabet), LANES), np.int8)
    for own in range(0, len(own_times), len(alphabet)):
        for symbol in range(len(alphabet)):
            _store(pair_times, symbol, _signed_max(_load(times, symbol), _load(own_times, own + symbol)))
        for symbol in range(len(alphabet)):
            time, rewound = _load(pair_times, symbol), _bytes(EARLIEST)
            for other in range(len(alphabet)):
                rewound = _add_one_where(rewound, _signed_greater(time, _load(pair_times, other)))
            _store(own_times, own + symbol, rewound)
    for symbol in range(len(alphabet)):
        _store(times, symbol, _bytes(EARLIEST))


@kernel
def _count_ranks(
    transform: np.ndarray, symbols: np.ndarray, alphabet: tuple[int, ...], first_times: np.ndarray, counts: np.ndarray
) -> None:
    """``symbols`` has each byte's row of ``first_times``, and ``counts`` is (objects, ranks, LANES).

    Only the length of ``alphabet`` is used. It is a tuple so that the compiler knows that length.
    """
    objects = len(counts)
    blocks, last_rows = _empty_blocks(objects, np.int8)
    lane_limits = _diagonal(np.int8, LATEST, EARLIEST)
    times, own_times = first_times.copy(), np.empty((objects * len(alphabet), LANES), np.int8)
    for owner in range(objects):
        for symbol in range(len(alphabet)):
            _store(own_times, owner * len(alphabet) + symbol, _bytes(times[symbol, owner]))
    # A plain 0 would have ``_rank_round`` compiled twice.
    done: Any = np.int64(0)
    while done < len(transform):
        done = _rank_round(transform, done, symbols, alphabet, times, own_times, lane_limits, blocks, last_rows)
        _rewind(alphabet, times, own_times)
        for owner in range(objects):
            kept_row = owner * BLOCK_ROWS
            if last_rows[owner] - kept_row >= FULL_STEPS or done == len(transform):
                _tally(blocks[kept_row + 1 : last_rows[owner] + 1], counts, owner)
                last_rows[owner] = kept_row


@kernel
def _tally_runs(runs: np.ndarray, short_runs: np.ndarray, reached: np.ndarray, owner: int) -> bool:
    """Count the lengths in a table that begin a class. Returns whether all are below MAX_RUN."""
    longest = _words(0)
    for step in range(len(runs)):
        run = _load(runs, step)
        longest = _unsigned_max(longest, run)
        _store(short_runs, step, _and(run, _signed_greater(_words(LONG_RUN + 1), run)))
    if _any(_equal(_and(longest, _words(MAX_RUN)), _words(MAX_RUN))):
        return False
    _tally(short_runs[: len(runs)], reached, owner)
    run_class, least = LONG_RUN + 1, 2 * LONG_RUN
    while _any(_signed_greater(longest, _words(least - 1))):
        found = _words(0)
        for step in range(len(runs)):
            found = _add_one_where(found, _equal(_load(runs, step), _words(least)))
        _add_counts(reached, owner, run_class, found)
        run_class, least = run_class + 1, 2 * least
    return True


@kernel
def _count_runs(transform: np.ndarray, reached: np.ndarray) -> bool:
    """``reached`` is (objects, classes, LANES). Returns False, with the counts unfinished, at a run of MAX_RUN."""
    objects = len(reached)
    # One more block holds a row of no runs.
    blocks, last_rows = _empty_blocks(objects + 1, np.int16)
    no_runs = last_rows[objects]
    _store(blocks, no_runs, _words(0))
    short_runs, lane_masks = np.empty((BLOCK_ROWS, LANES), np.int8), _diagonal(np.int16, -1, 0)
    # Lane j has the entries of object j so far, modulo 2 ** 16, its last byte, and the length of its last run.
    seen = last_bytes = tails = _words(0)
    # Row i has those entries and that byte as they were at the last entry of object i.
    seen_then, bytes_then = np.zeros((objects, LANES), np.int16), np.full(objects, -1)
    for start in range(0, len(transform), ROUND_STEPS):
        end = min(start + ROUND_STEPS, len(transform))
        for index in range(start, end):
            entry = transform[np.uint64(index)]
            owner, byte = np.uint64(entry >> 8), _words(entry & 255)
            row = last_rows[owner]
            last_rows[owner] = row + 1
            gap = _subtract(seen, _load(seen_then, owner))
            taken = _unsigned_min(_and(tails, _equal(last_bytes, byte)), gap)
            earlier = _load(blocks, row if bytes_then[owner] == entry & 255 else no_runs)
            run = _add(_add(taken, _words(1)), _and(earlier, _equal(taken, gap)))
            is_owner = _load(lane_masks, owner)
            seen = _add_one_where(seen, is_owner)
            last_bytes, tails = _where(is_owner, byte, last_bytes), _where(is_owner, run, tails)
            _store(seen_then, owner, seen)
            _store(blocks, row + 1, run)
            bytes_then[owner] = entry & 255
        for block in range(objects):
            kept_row = block * BLOCK_ROWS
            if last_rows[block] - kept_row >= FULL_STEPS or end == len(transform):
                if not _tally_runs(blocks[kept_row + 1 : last_rows[block] + 1], short_runs, reached, block):
                    return False
                _store(blocks, kept_row, _load(blocks, last_rows[block]))
                last_rows[block] = kept_row
        if start % (GAP_ROUNDS * ROUND_STEPS) == 0:
            _limit_gaps(seen, seen_then)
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
    rows = next(size for size in ALPHABETS if size >= len(alphabet))
    times = np.full((rows, LANES), EARLIEST, np.int8)
    times[: len(alphabet), : len(present)] += (present[:, alphabet] * np.arange(len(alphabet), 0, -1)).T
    counts = np.zeros((len(present), MAX_ALPHABET + 1, LANES), np.uint32)
    _count_ranks(transform, symbols, (0,) * rows, times, counts)
    return counts


@kernel
def _by_recipe(counts: np.ndarray, recipes: np.ndarray) -> np.ndarray:
    """(values, recipes) from (objects, values, LANES)."""
    totals = np.empty((counts.shape[1], len(recipes)), np.uint32)
    for recipe in range(len(recipes)):
        first, second = recipes[recipe, 0], recipes[recipe, 1]
        for value in range(len(totals)):
            if second == ALONE:
                totals[value, recipe] = counts[first, value, first]
            else:
                totals[value, recipe] = counts[first, value, second] + counts[second, value, first]
    return totals


def count(transform: np.ndarray, recipes: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """What ``move_to_front.count`` returns, or None where the objects, the alphabet or a run exceed the limits here."""
    alphabet = np.flatnonzero(present.any(axis=0))
    if len(present) > LANES or len(alphabet) > MAX_ALPHABET:
        return None
    reached = np.zeros((len(present), RUN_CLASSES, LANES), np.uint32)
    if not _count_runs(transform, reached):
        return None
    return _by_recipe(_rank_counts(transform, present, alphabet), recipes), _by_recipe(reached, recipes)
