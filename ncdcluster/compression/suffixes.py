"""Suffix sorting, and the Burrows-Wheeler transform of several objects at once.

Text of numbers has few symbols and only short repeats, so a dozen symbols settle the order of most suffixes.
They fit in one 64-bit key beside the position, and NumPy sorts such keys with vector instructions. Ties are
then broken by prefix doubling (Manber and Myers 1993): suffixes that agree on h symbols are ordered by the
ranks of the suffixes h further on. Long or repetitive texts go to libdivsufsort, which gives the same order.
"""

from collections.abc import Sequence

import numpy as np
from pydivsufsort import divsufsort

from ncdcluster.jit import kernel

# A key that breaks ties holds two ranks and a position.
MAX_POSITION_BITS = 21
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
    last = len(keys) - 1
    for index in range(len(keys)):
        prefix, position = keys[index] >> position_bits, keys[index] & ((1 << position_bits) - 1)
        row = rows[index]
        rank = rank if prefix == previous else np.int64(row)
        order[row] = position
        ranks[np.uint64(position)] = rank
        following = keys[np.uint64(index + 1)] >> position_bits if index < last else -1
        rows[np.uint64(tied)] = row
        tied += (prefix == previous) | (prefix == following)
        previous = prefix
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
    depth = (63 - position_bits) // symbol_bits
    keys = np.empty(len(text), np.int64)
    _fill_prefix_keys(keys, text, codes, symbol_bits, depth, position_bits)
    rows = np.arange(len(text), dtype=np.uint32)
    order, ranks = np.empty(len(text), np.uint32), np.empty(len(text), np.int32)
    work_left = MAX_TIE_WORK * len(text)
    while True:
        keys.sort()
        tied = _place_sorted(keys, rows, order, ranks, position_bits)
        work_left -= tied
        if tied == 0 or work_left < 0:
            return None if tied else order
        keys = keys[:tied]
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
def _append_object(text: np.ndarray, entries: np.ndarray, end: int, data: np.ndarray, owner: int) -> int:
    """Write one object from ``end`` on, and the entry of each suffix that follows one of its bytes."""
    at, one = np.uint64(end), np.uint64(1)
    for byte in data:
        text[at] = byte
        at += one
        if byte == 0:
            text[at] = 1
            at += one
        entries[at] = owner << 8 | byte
    return np.int64(at)  # type: ignore[return-value]


@kernel
def _gather_entries(order: np.ndarray, entries: np.ndarray) -> int:
    """Overwrite ``order`` with its suffixes' entries, which saves a copy; returns their count."""
    count = 0
    for position in order:
        entry = entries[np.uint64(position)]
        order[np.uint64(count)] = entry
        count += entry != NO_ENTRY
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
    size = sum(len(data) + data.count(0) + 2 + digits for data in objects)
    assert size < 2**31, "positions are 32-bit; the limit on an object's size keeps them so"
    text, entries = np.empty(size, np.uint8), np.full(size, NO_ENTRY, np.int32)
    end = 0
    for place, owner in enumerate(sorted(range(len(objects)), key=objects.__getitem__)):
        end = _append_object(text, entries, end, np.frombuffer(objects[owner], np.uint8), owner)
        text[end : end + 2 + digits] = [int(digit) for digit in f"00{place:0{digits}b}"]
        end += 2 + digits
    order = suffix_array(text).view(np.int32)
    return order[: _gather_entries(order, entries)]
