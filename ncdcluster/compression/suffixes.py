"""Suffix sorting, and the Burrows-Wheeler transform of several objects at once.

A suffix *rises* if it sorts before the suffix that starts one byte later, and *falls* if it sorts after it. A *valley*
is a rising suffix that follows a falling one, as about a third of all suffixes are. Only the valleys are sorted. Their
order settles that of all the others, in two passes (induced sorting; Nong, Zhang and Chan 2009).

Text of numbers has few symbols and only short repeats, so a dozen symbols settle the order of most valleys. They fit in
one 64-bit key beside the position. Valleys that are still tied get keys of their next symbols, and are sorted again.
A long repeat is first skipped. Long or very repetitive texts go to libdivsufsort, which gives the same order.

Keys are sorted by dealing them into buckets, one digit at a time from the lowest up. The time is thus a fixed number of
passes, whatever the keys. That of ``np.sort`` differs threefold with the vector instructions that NumPy picks.

The loops avoid branches on the data, which a processor cannot predict. They also read several items before they write
any, as some processors hold every read back until the places of all earlier writes are known.
"""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from pydivsufsort import divsufsort

from ncdcluster.jit import inline_kernel, kernel

# With more, the buckets' ends no longer fit in the processor's cache.
DIGIT_BITS = 12
BUCKETS = 1 << DIGIT_BITS
MAX_DIGITS = 4
# A key that breaks ties holds a group's number, at least two symbols, and a position.
MAX_POSITION_BITS = 21
# The keys sorted to break ties, as a multiple of the text's length, beyond which libdivsufsort is quicker.
MAX_TIE_WORK = 1
# A sort has all its buckets to count, which takes as long as this many keys. libdivsufsort's own setup takes as
# long as a few such sorts.
SORT_SETUP_KEYS, FREE_SORTS = 1000, 8
# Long repeats are compared in strides of this many bytes. So many strides take as long as sorting one key.
STRIDE, STRIDES_PER_KEY = 32, 8
# While suffixes are induced, each is 32 bits: its first byte above its position.
BYTE_SHIFT = 24
POSITION_MASK = (1 << BYTE_SHIFT) - 1
# The suffixes that induce others together. They stay in the nearest cache.
BATCH = 512
# An entry has 16 bits, and one value stands for none.
NO_ENTRY = 0xFFFF


@inline_kernel
def _four(items: np.ndarray, start: int) -> tuple[Any, Any, Any, Any]:
    """Indices are unsigned, here and below, which spares a test for negatives."""
    return (
        items[np.uint64(start)],
        items[np.uint64(start + 1)],
        items[np.uint64(start + 2)],
        items[np.uint64(start + 3)],
    )


@inline_kernel
def _bucket(key: int, shift: int) -> np.uint64:
    return np.uint64(key >> shift & BUCKETS - 1)


@kernel
def _bucket_starts(keys: np.ndarray, low_bit: int) -> np.ndarray:
    """(digits, buckets): where each bucket begins once the keys are dealt by that digit."""
    starts = np.zeros((MAX_DIGITS, BUCKETS), np.uint32)
    for index in range(len(keys)):
        digits = keys[index] >> low_bit
        for digit in range(MAX_DIGITS):
            starts[digit, _bucket(digits, digit * DIGIT_BITS)] += 1
    for digit in range(MAX_DIGITS):
        total = 0
        for bucket in range(BUCKETS):
            starts[digit, bucket], total = total, total + starts[digit, bucket]
    return starts


@inline_kernel
def _claim_place(next_free: np.ndarray, bucket: np.uint64, step: int) -> int:
    place = next_free[bucket]
    next_free[bucket] = place + step
    return place


@kernel
def _claim_four(next_free: np.ndarray, keys: Any, shift: int, step: int) -> tuple[int, int, int, int]:
    return (
        _claim_place(next_free, _bucket(keys[0], shift), step),
        _claim_place(next_free, _bucket(keys[1], shift), step),
        _claim_place(next_free, _bucket(keys[2], shift), step),
        _claim_place(next_free, _bucket(keys[3], shift), step),
    )


@kernel
def _deal(keys: np.ndarray, dealt: np.ndarray, next_free: np.ndarray, shift: int, step: int) -> None:
    """Put each key in its bucket's next free place. Buckets fill upwards with a step of 1, and downwards with -1."""
    in_eights = len(keys) // 8 * 8
    for start in range(0, in_eights, 8):
        first, second = _four(keys, start), _four(keys, start + 4)
        places = _claim_four(next_free, first, shift, step) + _claim_four(next_free, second, shift, step)
        for index in range(8):
            dealt[places[index]] = keys[np.uint64(start + index)]
    for index in range(in_eights, len(keys)):
        dealt[_claim_place(next_free, _bucket(keys[index], shift), step)] = keys[index]


def sort_keys(keys: np.ndarray, spare: np.ndarray, low_bit: int, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort int64 keys below ``2 ** (low_bit + bits)`` by their bits from ``low_bit`` up. Ties keep their order.

    ``bits`` is at most 48. ``spare`` is an array like ``keys``. Both are overwritten and returned, the one with the
    sorted keys first.

    >>> sort_keys(np.array([0x31, 0x12, 0x30]), np.empty(3, np.int64), 4, 4)[0].tolist() == [0x12, 0x31, 0x30]
    True
    """
    starts = _bucket_starts(keys, low_bit)
    for digit, shift in enumerate(range(low_bit, low_bit + bits, DIGIT_BITS)):
        _deal(keys, spare, starts[digit], shift, 1)
        keys, spare = spare, keys
    return keys, spare


@kernel
def byte_counts(text: np.ndarray) -> np.ndarray:
    """How often each of the 256 bytes occurs."""
    counts = np.zeros(256, np.uint32)
    in_eights = len(text) // 8 * 8
    for start in range(0, in_eights, 8):
        for byte in _four(text, start) + _four(text, start + 4):
            counts[byte] += 1
    for byte in text[in_eights:]:
        counts[byte] += 1
    return counts


@kernel
def _fill_valley_keys(
    keys: np.ndarray, text: np.ndarray, codes: np.ndarray, symbol_bits: int, depth: int, position_bits: int
) -> int:
    """Write a key for each valley: its first ``depth`` symbols, then its position. Returns their count."""
    leading = codes << symbol_bits * (depth - 1)
    count, prefix, next_byte, next_rises = 0, 0, 0, 0
    for position in range(len(text) - 1, -1, -1):
        byte = int(text[np.uint64(position)])
        rises = int(byte < next_byte + next_rises)
        keys[np.uint64(count)] = prefix << position_bits | position + 1
        count += next_rises & ~rises
        prefix, next_byte, next_rises = prefix >> symbol_bits | leading[np.uint64(byte)], byte, rises
    return count


@kernel
def _place_sorted(keys: np.ndarray, rows: np.ndarray, valleys: np.ndarray, position_bits: int) -> int:
    """Put the sorted keys' positions in their rows. Tied keys and rows move to the front; returns their count."""
    tied, previous, last = 0, -1, len(keys) - 1
    for index in range(len(keys)):
        key, row = keys[index], rows[index]
        prefix, following = key >> position_bits, keys[np.uint64(min(index + 1, last))] >> position_bits
        valleys[row] = key & ((1 << position_bits) - 1)
        keys[np.uint64(tied)], rows[np.uint64(tied)] = key, row
        tied += (prefix == previous) | ((prefix == following) & (index < last))
        previous = prefix
    return tied


@kernel
def _deepen_keys(
    keys: np.ndarray, text: np.ndarray, codes: np.ndarray, symbol_bits: int, known: int, depth: int, position_bits: int
) -> int:
    """Give each tied key its group's number, then ``depth`` symbols after the known ones. Returns the last number."""
    group, previous = 0, keys[0] >> position_bits
    for index in range(len(keys)):
        prefix, position = keys[index] >> position_bits, keys[index] & ((1 << position_bits) - 1)
        group += prefix != previous
        key, previous = group, prefix
        for place in range(position + known, position + known + depth):
            key = key << symbol_bits | (codes[text[np.uint64(place)]] if place < len(text) else 0)
        keys[index] = key << position_bits | position
    return group


def _words(text: np.ndarray) -> np.ndarray:
    """A view of the eight bytes that start at each position."""
    return np.ndarray(max(len(text) - 7, 0), np.int64, text, strides=(1,))


@kernel
def _stride_repeats(words: np.ndarray, first: int, second: int) -> bool:
    if max(first, second) + STRIDE - 8 >= len(words):
        return False
    differences = 0
    for offset in range(0, STRIDE, 8):
        differences |= words[np.uint64(first + offset)] ^ words[np.uint64(second + offset)]
    return differences == 0


@kernel
def _skip_repeats(
    keys: np.ndarray, rows: np.ndarray, skipped: np.ndarray, ahead: np.ndarray, position_bits: int, most_strides: int
) -> int:
    """Move each group of tied keys past the strides that its suffixes share. Returns the strides that were compared.

    ``ahead`` has the text's words, from as far on as tied suffixes are known to agree. ``skipped`` adds up how far each
    row's position has moved.
    """
    position_mask = (1 << position_bits) - 1
    strides = start = 0
    while start < len(keys):
        end = start + 1
        while end < len(keys) and keys[end] >> position_bits == keys[start] >> position_bits:
            end += 1
        leader, member, shared = keys[start] & position_mask, start + 1, 0
        while strides < most_strides:
            if not _stride_repeats(ahead, leader + shared, (keys[member] & position_mask) + shared):
                break
            strides, member = strides + 1, member + 1
            if member == end:
                member, shared = start + 1, shared + STRIDE
        for member in range(start, end):
            keys[member] += shared
            skipped[rows[member]] += shared
        start = end
    return strides


def _sorted_valleys(text: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
    """The valleys' positions in their suffixes' order, or None where ties take too much work."""
    position_bits = len(text).bit_length()
    prefix_bits = min(63 - position_bits, MAX_DIGITS * DIGIT_BITS)
    # The bytes that occur are numbered from 1 up, and 0 stands for the end of the text.
    codes = np.cumsum(counts > 0)
    symbol_bits = int(codes[-1]).bit_length()
    known = prefix_bits // symbol_bits
    # No two valleys are neighbours.
    keys, spare = np.empty((2, len(text) // 2 + 1), np.int64)
    tied = _fill_valley_keys(keys, text, codes, symbol_bits, known, position_bits)
    rows = np.arange(tied, dtype=np.uint32)
    valleys, skipped = np.zeros((2, tied), np.uint32)
    work_left, key_bits = MAX_TIE_WORK * len(text) + FREE_SORTS * SORT_SETUP_KEYS, known * symbol_bits
    for sorts_before in itertools.count():
        keys, spare = sort_keys(keys[:tied], spare[:tied], position_bits, key_bits)
        tied = _place_sorted(keys, rows, valleys, position_bits)
        work_left -= tied + SORT_SETUP_KEYS
        if tied == 0 or work_left < 0:
            break
        # Ordinary ties end with the second sort.
        if sorts_before:
            ahead = _words(text[known:])
            strides = _skip_repeats(keys[:tied], rows, skipped, ahead, position_bits, work_left * STRIDES_PER_KEY)
            work_left -= strides // STRIDES_PER_KEY
        depth = (prefix_bits - (tied // 2).bit_length()) // symbol_bits
        last_group = _deepen_keys(keys[:tied], text, codes, symbol_bits, known, depth, position_bits)
        known, key_bits = known + depth, last_group.bit_length() + depth * symbol_bits
    return None if tied else valleys - skipped


@kernel
def _induce_from(
    suffixes: np.ndarray,
    step: int,
    bound: int,
    text: np.ndarray,
    order: np.ndarray,
    next_free: np.ndarray,
    batch: np.ndarray,
) -> None:
    """Go through sorted suffixes, and deal the suffix that starts a byte before each into the bucket of that byte.

    With a step of 1 this goes upwards and takes the bytes from ``bound`` up. With -1 it does both downwards.
    """
    first, found = 0 if step > 0 else len(suffixes) - 1, 0
    for index in range(len(suffixes)):
        position = (suffixes[np.uint64(first + step * index)] & POSITION_MASK) - 1
        if position >= 0:
            batch[np.uint64(found)] = np.int64(text[np.uint64(position)]) << BYTE_SHIFT | position
            found += 1
    # Those that are taken move to the front. One unsigned comparison tests both limits.
    least, most = (bound, 255) if step > 0 else (0, bound)
    low, span = least << BYTE_SHIFT, np.uint64(most + 1 - least << BYTE_SHIFT)
    taken: Any = 0
    in_eights = found // 8 * 8
    for start in range(0, in_eights, 8):
        for suffix in _four(batch, start) + _four(batch, start + 4):
            batch[np.uint64(taken)] = suffix
            taken += np.uint64(suffix - low) < span
    for index in range(in_eights, found):
        batch[np.uint64(taken)] = suffix = batch[index]
        taken += np.uint64(suffix - low) < span
    _deal(batch[:taken], order, next_free, BYTE_SHIFT, step)


@kernel
def _induced_order(text: np.ndarray, counts: np.ndarray, valleys: np.ndarray) -> np.ndarray:
    """The suffix array, from the sorted valleys.

    Each first byte has a bucket, with its falling suffixes before its rising ones. A pass upwards deals the falling
    suffixes, each after the one that it is induced from. A pass downwards does the same for the rising ones.
    """
    order, batch = np.empty(len(text), np.uint32), np.empty(BATCH, np.uint32)
    # The next free row of each bucket, from its start upwards and from its end downwards.
    heads, tails = np.empty(256, np.uint32), np.empty(256, np.uint32)
    total = 0
    for byte in range(256):
        heads[byte], tails[byte], total = total, total + counts[byte] - 1, total + counts[byte]
    # The last byte falls to the end of the text, which sorts first.
    order[_claim_place(heads, text[-1], 1)] = len(text) - 1
    # Plain constants would have ``_induce_from`` compiled once for each.
    up: Any = np.int64(1)
    down = -up
    row = valley = 0
    for byte in range(256):
        bucket_end = row + counts[byte]
        while row < heads[byte]:
            end = min(row + BATCH, heads[byte])
            _induce_from(order[row:end], up, byte, text, order, heads, batch)
            row = end
        while valley < len(valleys) and text[valleys[valley]] == byte:
            end = min(valley + BATCH, len(valleys))
            while text[valleys[end - 1]] != byte:
                end -= 1
            _induce_from(valleys[valley:end], up, byte, text, order, heads, batch)
            valley = end
        row = bucket_end
    for byte in range(255, -1, -1):
        bucket_start = row - counts[byte]
        while row > bucket_start:
            # Before a rising suffix, the same byte rises too. A tail below row 0 has wrapped round.
            rising = row > heads[byte]
            start = max(row - BATCH, int(np.uint32(tails[byte] + 1)) if rising else bucket_start)
            _induce_from(order[start:row], down, byte + rising - 1, text, order, tails, batch)
            row = start
    for row in range(len(order)):
        order[row] &= POSITION_MASK
    return order


def _sort_by_keys(text: np.ndarray) -> np.ndarray | None:
    """The suffix array, or None for a text that libdivsufsort sorts sooner."""
    if len(text).bit_length() > MAX_POSITION_BITS:
        return None
    counts = byte_counts(text)
    valleys = _sorted_valleys(text, counts)
    return None if valleys is None else _induced_order(text, counts, valleys)


def suffix_array(text: np.ndarray) -> np.ndarray:
    """The start of each suffix of a uint8 array, in the suffixes' lexicographic order.

    >>> suffix_array(np.array(list(b"banana"), np.uint8)).tolist()
    [5, 3, 1, 0, 4, 2]
    """
    order = _sort_by_keys(text)
    return divsufsort(text) if order is None else order


@kernel
def _entries(text: np.ndarray, owners: np.ndarray, sizes: np.ndarray, mark_size: int) -> np.ndarray:
    """Each suffix's entry. The text holds the owners' escaped objects, of those sizes, each followed by a mark."""
    entries = np.empty(len(text), np.uint16)
    start = 0
    for place in range(len(owners)):
        owner, end = owners[place] << 8, start + sizes[place]
        entries[start] = NO_ENTRY
        entries[start + 1] = owner | text[start] if text[start] else NO_ENTRY
        for offset in range(sizes[place] - 1):
            previous, byte = text[np.uint64(start + offset)], text[np.uint64(start + offset + 1)]
            entries[np.uint64(start + offset + 2)] = owner | (byte if previous else 0) if byte else NO_ENTRY
        start = end + mark_size
        for position in range(end + 1, start):
            entries[position] = NO_ENTRY
    return entries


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


@cache
def _end_marks(objects: int) -> list[bytes]:
    """The byte 0 is escaped as 0 1, which frees 0 0 to mark an object's end. The object's place in binary follows."""
    return [bytes(map(int, f"00{place:0{objects.bit_length()}b}")) for place in range(objects)]


def joint_transform(objects: Sequence[bytes]) -> np.ndarray:
    """The Burrows-Wheeler transform of all the objects together.

    It holds ``owner << 8 | byte`` for each byte of each object, in the order of the suffixes that follow the bytes.
    A suffix stops at its object's end, which sorts before any byte, and equal suffixes are in the order of
    their objects' contents. So the entries of any two objects, taken alone, are the transform of that pair,
    whatever the other objects are.

    >>> [(entry >> 8, chr(entry & 255)) for entry in joint_transform([b"cb", b"ab"]).tolist()]
    [(1, 'b'), (0, 'b'), (1, 'a'), (0, 'c')]
    """
    assert len(objects) <= NO_ENTRY >> 8, "a block of a matrix has fewer objects"
    owners = sorted(range(len(objects)), key=objects.__getitem__)
    escaped = [objects[owner].replace(b"\0", b"\0\1") for owner in owners]
    marks = _end_marks(len(objects))
    text = np.frombuffer(bytearray().join(itertools.chain.from_iterable(zip(escaped, marks, strict=True))), np.uint8)
    assert len(text) < 2**31, "positions are 32-bit; the limit on an object's size keeps them so"
    entries = _entries(text, np.array(owners), np.array([len(data) for data in escaped]), len(marks[0]))
    del escaped  # The sort needs the memory.
    order = suffix_array(text).view(np.int32)
    return order[: _gather_entries(order, entries)]
