"""Suffix sorting, and the Burrows-Wheeler transform of several objects at once.

Each pass deals the keys into buckets by one digit, from the lowest digit up, and keeps the order within a bucket.
The time is thus a fixed number of passes, whatever the keys and the processor. That of ``np.sort`` differs threefold
with the vector instructions that NumPy picks.

Text of numbers has few symbols and only short repeats, so a dozen symbols settle the order of most suffixes.
They fit in one 64-bit key beside the position, and such keys are sorted in four passes (see ``radix``). Ties are
then broken by prefix doubling (Manber and Myers 1993): suffixes that agree on h symbols are ordered by the
ranks of the suffixes h further on. Long or repetitive texts go to libdivsufsort, which gives the same order.
"""

from collections.abc import Sequence

import numpy as np
from pydivsufsort import divsufsort

from ncdcluster.jit import inline_kernel, kernel

# With more, the buckets' ends no longer fit in the processor's cache.
DIGIT_BITS = 12
BUCKETS = 1 << DIGIT_BITS


@inline_kernel
def _bucket(key: int, shift: int) -> np.uint64:
    return np.uint64(key >> shift & BUCKETS - 1)


@kernel
def _bucket_starts(keys: np.ndarray, shift: int) -> np.ndarray:
    starts = np.zeros(BUCKETS, np.uint32)
    for index in range(len(keys)):
        starts[_bucket(keys[index], shift)] += 1
    total = 0
    for bucket in range(BUCKETS):
        starts[bucket], total = total, total + starts[bucket]
    return starts


@inline_kernel
def _claim_place(next_free: np.ndarray, bucket: np.uint64) -> int:
    place = next_free[bucket]
    next_free[bucket] = place + 1
    return place


@kernel
def _deal(keys: np.ndarray, dealt: np.ndarray, shift: int) -> None:
    """Four keys are read before any is written, as some processors hold reads back until a write's place is known."""
    next_free = _bucket_starts(keys, shift)
    fours = len(keys) // 4
    for four in range(fours):
        first, second, third, fourth = keys[4 * four], keys[4 * four + 1], keys[4 * four + 2], keys[4 * four + 3]
        places = (
            _claim_place(next_free, _bucket(first, shift)),
            _claim_place(next_free, _bucket(second, shift)),
            _claim_place(next_free, _bucket(third, shift)),
            _claim_place(next_free, _bucket(fourth, shift)),
        )
        dealt[places[0]], dealt[places[1]], dealt[places[2]], dealt[places[3]] = first, second, third, fourth
    for key in keys[4 * fours :]:
        dealt[_claim_place(next_free, _bucket(key, shift))] = key


def sort_keys(keys: np.ndarray, spare: np.ndarray, low_bit: int, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort int64 keys below ``2 ** (low_bit + bits)`` by their bits from ``low_bit`` up. Ties keep their order.

    ``spare`` is an array like ``keys``. Both are overwritten and returned, the one with the sorted keys first.

    >>> sort_keys(np.array([0x31, 0x12, 0x30]), np.empty(3, np.int64), 4, 4)[0].tolist() == [0x12, 0x31, 0x30]
    True
    """
    for shift in range(low_bit, low_bit + bits, DIGIT_BITS):
        _deal(keys, spare, shift)
        keys, spare = spare, keys
    return keys, spare


# A key that breaks ties holds two ranks and a position.
MAX_POSITION_BITS = 21
# Four passes of the sort.
MAX_PREFIX_BITS = 48
# The keys sorted to break ties, as a multiple of the text's length, beyond which libdivsufsort is quicker.
MAX_TIE_WORK = 2
NO_ENTRY = -1


@kernel
def _symbol_codes(text: np.ndarray) -> np.ndarray:
    """Number the bytes that occur from 1 up, in order; 0 stands for the end of the text."""
    codes = np.zeros(256, np.int64)
    for byte in text:
        codes[byte] = 1
    for byte in range(1, 256):
        codes[byte] += codes[byte - 1]
    return codes


@kernel
def _fill_prefix_keys(
    keys: np.ndarray, text: np.ndarray, codes: np.ndarray, symbol_bits: int, depth: int, position_bits: int
) -> None:
    prefix = 0
    for position in range(len(text) - 1, -1, -1):
        prefix = prefix >> symbol_bits | codes[text[np.uint64(position)]] << symbol_bits * (depth - 1)
        keys[np.uint64(position)] = prefix << position_bits | position


@kernel
def _place_sorted(keys: np.ndarray, rows: np.ndarray, order: np.ndarray, ranks: np.ndarray, position_bits: int) -> int:
    """Put the sorted keys' suffixes in their rows. Rows still tied move to the front; returns their count."""
    tied = 0
    rank, previous = np.int64(0), -1
    last, key, row = len(keys) - 1, keys[0], rows[0]
    for index in range(len(keys)):
        # Read a step ahead, so that the reads need not wait for this step's writes.
        ahead = np.uint64(min(index + 1, last))
        next_key, next_row = keys[ahead], rows[ahead]
        prefix, position = key >> position_bits, key & ((1 << position_bits) - 1)
        rank = rank if prefix == previous else np.int64(row)
        order[row] = position
        ranks[np.uint64(position)] = rank
        rows[np.uint64(tied)] = row
        tied += (prefix == previous) | ((prefix == next_key >> position_bits) & (index < last))
        previous, key, row = prefix, next_key, next_row
    return tied


@kernel
def _fill_doubled_keys(
    keys: np.ndarray, rows: np.ndarray, order: np.ndarray, ranks: np.ndarray, depth: int, position_bits: int
) -> None:
    for index in range(len(keys)):
        position = np.int64(order[rows[index]])
        further = ranks[position + depth] + 1 if position + depth < len(ranks) else 0
        keys[index] = (ranks[position] << position_bits | further) << position_bits | position


def _sort_by_keys(text: np.ndarray) -> np.ndarray | None:
    """The suffix array, or None for a text that libdivsufsort sorts sooner."""
    position_bits = len(text).bit_length()
    if position_bits > MAX_POSITION_BITS:
        return None
    codes = _symbol_codes(text)
    symbol_bits = int(codes[-1]).bit_length()
    depth = min(63 - position_bits, MAX_PREFIX_BITS) // symbol_bits
    keys, spare = np.empty((2, len(text)), np.int64)
    _fill_prefix_keys(keys, text, codes, symbol_bits, depth, position_bits)
    rows = np.arange(len(text), dtype=np.uint32)
    order, ranks = np.empty(len(text), np.uint32), np.empty(len(text), np.int32)
    work_left = MAX_TIE_WORK * len(text)
    key_bits = depth * symbol_bits
    while True:
        keys, spare = sort_keys(keys, spare, position_bits, key_bits)
        tied = _place_sorted(keys, rows, order, ranks, position_bits)
        work_left -= tied
        if tied == 0 or work_left < 0:
            return None if tied else order
        keys, spare, key_bits = keys[:tied], spare[:tied], 2 * position_bits
        _fill_doubled_keys(keys, rows, order, ranks, depth, position_bits)
        depth *= 2


def suffix_array(text: np.ndarray) -> np.ndarray:
    """The start of each suffix of a uint8 array, in the suffixes' lexicographic order.

    >>> suffix_array(np.array(list(b"banana"), np.uint8)).tolist()
    [5, 3, 1, 0, 4, 2]
    """
    order = _sort_by_keys(text)
    return divsufsort(text) if order is None else order


@kernel
def _fill_entries(entries: np.ndarray, escaped: np.ndarray, owner: int) -> None:
    """Write at each place of an object's escaped text the entry of the suffix that follows that place."""
    previous = 1
    for place in range(len(escaped)):
        byte = escaped[place]
        entries[place] = NO_ENTRY if byte == 0 else owner << 8 | (byte if previous else 0)
        previous = byte


@kernel
def _gather_entries(order: np.ndarray, entries: np.ndarray) -> int:
    """Overwrite ``order`` with its suffixes' entries, which saves a copy; returns their count."""
    count = 0
    for index in range(len(order)):
        entry = entries[np.uint64(order[index])]
        if entry != NO_ENTRY:
            order[np.uint64(count)] = entry
            count += 1
    return count


def joint_transform(objects: Sequence[bytes]) -> np.ndarray:
    """The Burrows-Wheeler transform of all the objects together.

    It holds ``owner << 8 | byte`` for each byte of each object, in the order of the suffixes that follow the bytes.
    A suffix stops at its object's end, which sorts before any byte, and equal suffixes are in the order of
    their objects' contents. So the entries of any two objects, taken alone, are the transform of that pair,
    whatever the other objects are.

    >>> [(entry >> 8, chr(entry & 255)) for entry in joint_transform([b"cb", b"ab"]).tolist()]
    [(1, 'b'), (0, 'b'), (1, 'a'), (0, 'c')]
    """
    # The byte 0 is written as 0 1, which frees 0 0 to mark an end. The object's place in binary follows.
    digits = len(objects).bit_length()
    escaped = [data.replace(b"\0", b"\0\1") for data in objects]
    size = sum(len(data) + 2 + digits for data in escaped)
    assert size < 2**31, "positions are 32-bit; the limit on an object's size keeps them so"
    text, entries = np.empty(size, np.uint8), np.full(size, NO_ENTRY, np.int32)
    marks = np.arange(len(objects))[:, None] >> np.arange(digits + 1, -1, -1) & 1
    start = 0
    for place, owner in enumerate(sorted(range(len(objects)), key=objects.__getitem__)):
        end = start + len(escaped[owner])
        text[start:end] = np.frombuffer(escaped[owner], np.uint8)
        text[end : end + 2 + digits] = marks[place]
        _fill_entries(entries[start + 1 :], text[start:end], owner)
        start = end + 2 + digits
    del escaped  # The sort needs the memory.
    order = suffix_array(text).view(np.int32)
    return order[: _gather_entries(order, entries)]
