"""Radix sorting of 64-bit keys by a range of their bits.

Each pass deals the keys into buckets by one digit, from the lowest digit up, and keeps the order within a bucket.
The time is thus a fixed number of passes, whatever the keys and the processor. That of ``np.sort`` differs threefold
with the vector instructions that NumPy picks.
"""

import numpy as np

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
