"""The counts that the ``blocksort`` code length depends on: move-to-front ranks, and the classes that runs reach.

All recipes advance together, in one pass over the transform of all objects: each entry goes to the recipes that
hold its object. No pair is ever merged out, and the recipes' steps are independent, so the processor overlaps
them. A step searches and shifts a list with vector instructions, which LLVM picks for the processor at hand.
This serves any objects; ``lockstep`` is quicker for many objects over a small alphabet.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ncdcluster.compression.lengths import ALONE
from ncdcluster.jit import kernel

LANES = 16
# Other modules' kernels have the run classes compiled in: clear numba's cache after changing them.
LONG_RUN_BITS = 5
LONG_RUN = 1 << LONG_RUN_BITS
# Class 0 is unused, so that a short run's class is its length. The last class is never reached.
RUN_CLASSES = LONG_RUN + 32 - LONG_RUN_BITS


def _define_shift_lanes(_typing: Any, lists: Any, start: Any, wanted: Any, incoming: Any) -> Any:
    """The place of ``wanted`` in ``lists[start : start + LANES]``, or LANES when it is not there.

    The bytes before that place move up by one, and ``incoming`` takes the first place.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte, word = ir.IntType(8), ir.IntType(64)
        vector = ir.VectorType(byte, LANES)

        def shuffle(first: Any, second: Any, picks: list[int]) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), LANES)(picks))

        def repeat(value: Any) -> Any:
            single = builder.insert_element(vector(None), value, word(0))
            return shuffle(single, single, [0] * LANES)

        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        old = builder.load(address, align=1)
        matches = builder.bitcast(builder.icmp_unsigned("==", old, repeat(arguments[2])), ir.IntType(LANES))
        place = builder.cttz(builder.or_(builder.zext(matches, word), word(1 << LANES)), ir.IntType(1)(1))
        shifted = shuffle(repeat(arguments[3]), old, list(range(LANES - 1, 2 * LANES - 1)))
        stays = builder.icmp_signed(">", vector(list(range(LANES))), repeat(builder.trunc(place, byte)))
        builder.store(builder.select(stays, old, shifted), address, align=1)
        return place

    return types.uint64(lists, types.uint64, types.uint8, types.uint8), generate


_shift_lanes: Any = intrinsic(_define_shift_lanes)


@kernel
def _initial_lists(present: np.ndarray, recipes: np.ndarray) -> np.ndarray:
    """Each recipe's alphabet in byte order.

    The lists are (planes, recipes, LANES), so that the recipes' busy fronts lie together in the cache.
    """
    lists = np.zeros((256 // LANES, len(recipes), LANES), np.uint8)
    for recipe in range(len(recipes)):
        first, second = recipes[recipe, 0], recipes[recipe, 1]
        size = 0
        for byte in range(256):
            if present[first, byte] or (second != ALONE and present[second, byte]):
                lists[size // LANES, recipe, size % LANES] = byte
                size += 1
    return lists


@kernel
def _count(
    transform: np.ndarray,
    starts: np.ndarray,
    users: np.ndarray,
    lists: np.ndarray,
    rank_counts: np.ndarray,
    reached: np.ndarray,
    runs: np.ndarray,
) -> None:
    """Feed each entry of object i to the recipes ``users[starts[i] : starts[i + 1]]``.

    ``lists`` and ``rank_counts`` are (planes, recipes, LANES) and ``reached`` is (classes, recipes), all
    flat. ``runs`` holds each recipe's current run. Indices are unsigned, which spares a test for negatives.
    """
    recipes, lanes, one = np.uint64(len(runs)), np.uint64(LANES), np.uint64(1)
    for entry in transform:
        owner, byte = np.uint64(entry >> 8), np.uint8(entry)
        for index in range(starts[owner], starts[owner + one]):
            recipe = users[index]
            at = recipe * lanes
            pushed_out = lists[at + lanes - one]
            place = _shift_lanes(lists, at, byte, byte)
            # The length is counted one step late: an address that waited for the search would stall the loop.
            run = np.uint64(runs[recipe])
            runs[recipe] = np.uint64(run * (place == 0)) + one
            if run < LONG_RUN:
                reached[run * recipes + recipe] += 1
            elif run & (run - one) == 0:
                reached[np.uint64(_run_class(run)) * recipes + recipe] += 1
            while place == lanes:
                at += recipes * lanes
                incoming, pushed_out = pushed_out, lists[at + lanes - one]
                place = _shift_lanes(lists, at, byte, incoming)
            rank_counts[at + place] += 1
    for last in range(len(runs)):
        if runs[last] < LONG_RUN or runs[last] & (runs[last] - 1) == 0:
            reached[_run_class(np.uint64(runs[last])) * len(runs) + last] += 1


@kernel
def _run_class(run: Any) -> int:
    length, doublings = np.int64(run), 0
    while length >= 2 * LONG_RUN:
        length >>= 1
        doublings += 1
    return min(int(length), LONG_RUN) + doublings


def _users_by_object(recipes: np.ndarray, objects: int) -> tuple[np.ndarray, np.ndarray]:
    """``starts`` and ``users`` for ``_count``."""
    members = recipes.ravel()
    order = np.argsort(members, kind="stable")
    starts = np.searchsorted(members[order], np.arange(objects + 1))
    return starts.astype(np.uint64), (order // 2).astype(np.uint64)


def count(transform: np.ndarray, recipes: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How often each rank occurs, (ranks, recipes), and the runs that reach each class, (classes, recipes).

    ``present`` (objects, 256) says which bytes each object has. Row 0 of both results means nothing.
    """
    lists = _initial_lists(present, recipes)
    rank_counts = np.zeros(lists.shape, np.uint32)
    reached = np.zeros((RUN_CLASSES, len(recipes)), np.uint32)
    runs = np.zeros(len(recipes), np.uint32)
    starts, users = _users_by_object(recipes, len(present))
    _count(transform, starts, users, lists.ravel(), rank_counts.ravel(), reached.ravel(), runs)
    return rank_counts.transpose(0, 2, 1).reshape(256, len(recipes)), reached
