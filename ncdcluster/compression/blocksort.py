"""The ``blocksort`` code length: Burrows-Wheeler transform, runs, move-to-front, adaptive code.

The transform of one or two objects (see ``suffixes``) is cut into runs of one byte. The code holds

- a header: the size and the members of the alphabet, the total length, and the row of each object's start;
- each run's byte, as its rank in a move-to-front list that begins in byte order. Only the first run can have
  rank 0, which a bit in the header says; the others are coded among the ranks from 1 up;
- each run's length, as a class: one for each length below 32, then one for each doubling, followed by the
  length's lower bits. A class is a chain of answers to "is it longer?", each question with its own counts.

Ranks and answers use the Krichevsky-Trofimov estimate (count + 1/2) / (total + k/2) over k outcomes. Its
product over a sequence is Γ(k/2) / Γ(total + k/2) · Π Γ(count + 1/2) / Γ(1/2), whatever the order, so the
inner loop only counts. A copy of an object doubles every run and adds no rank, so it costs almost nothing.

All pairs advance together, in one pass over the transform of all objects: each entry goes to the pairs that
hold its object. No pair is ever merged out, and the pairs' steps are independent, so the processor overlaps
them. A step searches and shifts a list with vector instructions, which LLVM picks for the processor at hand.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ncdcluster.compression.recipes import ALONE
from ncdcluster.compression.suffixes import joint_transform
from ncdcluster.jit import kernel

LANES = 16
LONG_RUN_BITS = 5
LONG_RUN = 1 << LONG_RUN_BITS
# Class 0 is unused, so that a short run's class is its length. The last class is never reached.
RUN_CLASSES = LONG_RUN + 32 - LONG_RUN_BITS
# Lengths are rounded to this fraction of a bit, so that a maths library's last digit does not show.
STEPS_PER_BIT = 1024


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
def _initial_lists(present: np.ndarray, recipes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each recipe's alphabet in byte order, and its size.

    The lists are (planes, recipes, LANES), so that the recipes' busy fronts lie together in the cache.
    """
    lists = np.zeros((256 // LANES, len(recipes), LANES), np.uint8)
    sizes = np.zeros(len(recipes), np.int64)
    for recipe in range(len(recipes)):
        first, second = recipes[recipe, 0], recipes[recipe, 1]
        size = 0
        for byte in range(256):
            if present[first, byte] or (second != ALONE and present[second, byte]):
                lists[size // LANES, recipe, size % LANES] = byte
                size += 1
        sizes[recipe] = size
    return lists, sizes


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


@kernel
def _outcome_nats(count: float) -> float:
    return math.lgamma(0.5) - math.lgamma(count + 0.5)


@kernel
def _rank_nats(counts: np.ndarray, alphabet: int) -> float:
    """The cost of the move-to-front ranks, from their (planes, LANES) counts."""
    if alphabet == 1:
        return 0.0
    nats, total = 0.0, 0.0
    for rank in range(1, alphabet):
        count = float(counts[rank // LANES, rank % LANES])
        nats += _outcome_nats(count)
        total += count
    return nats + math.lgamma(total + (alphabet - 1) / 2) - math.lgamma((alphabet - 1) / 2)


@kernel
def _run_nats(reached: np.ndarray) -> float:
    """The cost of the runs' lengths. ``reached[c]`` runs are of class c or above."""
    nats = 0.0
    for run_class in range(1, RUN_CLASSES - 1):
        asked, longer = float(reached[run_class]), float(reached[run_class + 1])
        nats += math.lgamma(asked + 1) + _outcome_nats(longer) + _outcome_nats(asked - longer)
        if run_class >= LONG_RUN:
            nats += (asked - longer) * (run_class - LONG_RUN + LONG_RUN_BITS) * math.log(2)
        if longer == 0:
            break
    return nats


@kernel
def _header_nats(alphabet: int, length: int, objects: int) -> float:
    """The header's cost: the length in Elias's gamma code, a bit for one object or two, and one for the first rank."""
    members = math.lgamma(257.0) - math.lgamma(alphabet + 1.0) - math.lgamma(257.0 - alphabet)
    bits = 8 + (2 * math.frexp(float(length))[1] - 1) + 2
    return members + bits * math.log(2) + objects * math.log(length + objects)


@kernel
def _total_nats(
    rank_counts: np.ndarray, reached: np.ndarray, alphabets: np.ndarray, sizes: np.ndarray, recipes: np.ndarray
) -> np.ndarray:
    nats = np.empty(len(recipes))
    for recipe in range(len(recipes)):
        first, second = recipes[recipe, 0], recipes[recipe, 1]
        length, objects = (sizes[first], 1) if second == ALONE else (sizes[first] + sizes[second], 2)
        nats[recipe] = (
            _header_nats(alphabets[recipe], length, objects)
            + _rank_nats(rank_counts[:, recipe], alphabets[recipe])
            + _run_nats(reached[:, recipe])
        )
    return nats


@kernel
def _mark_bytes(present: np.ndarray, transform: np.ndarray) -> None:
    for entry in transform:
        present[np.uint64(entry)] = True


def _users_by_object(recipes: np.ndarray, objects: int) -> tuple[np.ndarray, np.ndarray]:
    """The recipes that use each object, as ``_count``'s ``starts`` and ``users``."""
    members = recipes.ravel()
    order = np.argsort(members, kind="stable")
    starts = np.searchsorted(members[order], np.arange(objects + 1))
    return starts.astype(np.uint64), (order // 2).astype(np.uint64)


def code_lengths(objects: Sequence[bytes], recipes: np.ndarray) -> np.ndarray:
    """The length in bytes, (k,), of the code for each of the (k, 2) recipes. No object may be empty."""
    transform = joint_transform(objects)
    present = np.zeros((len(objects), 256), np.bool_)
    _mark_bytes(present.ravel(), transform)
    lists, alphabets = _initial_lists(present, recipes)
    rank_counts = np.zeros(lists.shape, np.uint32)
    reached = np.zeros((RUN_CLASSES, len(recipes)), np.uint32)
    runs = np.zeros(len(recipes), np.uint32)
    starts, users = _users_by_object(recipes, len(objects))
    _count(transform, starts, users, lists.ravel(), rank_counts.ravel(), reached.ravel(), runs)
    sizes = np.array([len(data) for data in objects])
    bits = _total_nats(rank_counts, reached, alphabets, sizes, recipes) / math.log(2)
    return np.round(bits * STEPS_PER_BIT) / (8 * STEPS_PER_BIT)
