"""Lempel-Ziv phrase dictionaries and their similarity SM (Prílepok et al. 2014, equation 1).

The parse is that of Lempel and Ziv (1976), which the paper cites: a phrase is the shortest piece that does
not also start at an earlier place. An object's dictionary is the set of its phrases, an unfinished last one
included, and SM = common phrases / the size of the smaller dictionary.

One trie over all objects turns phrases into numbers. An object's counts against all the others are then a sum
over its phrases: a common phrase adds a whole row of 0 and 1, which the processor does many at a time, and
a rare one adds 1 for each entry in its list of holders.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ncdcluster.errors import UserError
from ncdcluster.jit import kernel

# A phrase gets a whole row when at least one object in this many holds it.
COMMON_ONE_IN = 16
BLOCK_VALUES = 2**20
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _phrase_ends(text: np.ndarray, ends: np.ndarray) -> None:
    """Marks the last byte of each phrase. Only earlier places with the phrase's first byte can match."""
    latest = np.full(256, -1)
    earlier = np.empty(text.size, dtype=np.int64)
    for at in range(text.size):
        earlier[at] = latest[text[at]]
        latest[text[at]] = at
    start = 0
    while start < text.size:
        longest, source, room = 0, earlier[start], text.size - start - 1
        while source >= 0 and longest < room:
            length = 1
            while length < room and text[source + length] == text[start + length]:
                length += 1
            longest, source = max(longest, length), earlier[source]
        ends[start + longest] = True
        start += longest + 1


@kernel
def _parse(text: np.ndarray, offsets: np.ndarray, ends: np.ndarray) -> None:
    for one in range(offsets.size - 1):
        _phrase_ends(text[offsets[one] : offsets[one + 1]], ends[offsets[one] : offsets[one + 1]])


@kernel
def _number_phrases(text: np.ndarray, ends: np.ndarray, slot_bits: int) -> np.ndarray:
    """Each phrase's node in a trie, whose edges (parent, byte) live in a hash table. Node 0 is the root."""
    slots = np.zeros(1 << slot_bits, dtype=np.int32)
    edge_into = np.empty(text.size + 1, dtype=np.int64)
    numbers = np.empty(text.size, dtype=np.int32)
    node = nodes = phrases = 0
    for at in range(text.size):
        edge = node * 256 + text[at]
        slot = np.int64((np.uint64(edge) * _GOLDEN_RATIO) >> np.uint64(64 - slot_bits))
        while slots[slot] and edge_into[slots[slot]] != edge:
            slot = (slot + 1) & (slots.size - 1)
        if not slots[slot]:
            nodes += 1
            slots[slot], edge_into[nodes] = nodes, edge
        node = slots[slot]
        if ends[at]:
            numbers[phrases] = node
            node, phrases = 0, phrases + 1
    return numbers[:phrases]


@kernel
def _count_common(
    starts: np.ndarray,
    phrases: np.ndarray,
    row_of: np.ndarray,
    rows: np.ndarray,
    holder_starts: np.ndarray,
    holders: np.ndarray,
) -> np.ndarray:
    common = np.zeros((starts.size - 1, rows.shape[1]), dtype=np.int32)
    for one in range(starts.size - 1):
        counts = common[one]
        for phrase in phrases[starts[one] : starts[one + 1]]:
            if row_of[phrase] >= 0:
                row = rows[row_of[phrase]]
                for other in range(row.size):
                    counts[other] += row[other]
            else:
                for at in range(holder_starts[phrase], holder_starts[phrase + 1]):
                    counts[holders[at]] += 1
    return common


def _dictionaries(objects: Sequence[bytes]) -> sparse.csr_array:
    """The dictionaries as (objects, phrases): True where the object's dictionary holds the phrase."""
    lengths = [len(one) for one in objects]
    if not all(lengths):
        raise UserError(f"object {lengths.index(0)} is empty, so it has no phrases; leave it out.")
    text = np.frombuffer(b"".join(objects), dtype=np.uint8)
    if text.size >= 2**30:
        raise UserError("the objects hold 1 GiB or more, too much for phrase dictionaries; compare fewer.")
    offsets = np.cumsum([0, *lengths])
    ends = np.zeros(text.size, dtype=np.bool_)
    _parse(text, offsets, ends)
    numbers = _number_phrases(text, ends, text.size.bit_length() + 1)
    starts = np.searchsorted(np.flatnonzero(ends), offsets).astype(np.int32)
    return sparse.csr_array((np.ones(numbers.size, dtype=np.bool_), numbers, starts))


class PhraseComparison:
    """The dictionaries of ``objects`` set against those of ``others``, or against their own."""

    def __init__(self, objects: Sequence[bytes], others: Sequence[bytes] | None = None) -> None:
        if not len(objects) or (others is not None and not len(others)):
            raise UserError("there are no objects to compare; give at least one.")
        both = _dictionaries([*objects, *([] if others is None else others)])
        # Only an unfinished last phrase can repeat. By phrase, the holders are already in order.
        by_phrase = both.tocsc()
        by_phrase.sum_duplicates()
        first_other = 0 if others is None else len(objects)
        sizes = np.bincount(by_phrase.indices, minlength=both.shape[0])
        self.sizes, self.other_sizes = sizes[: len(objects)], sizes[first_other:]
        self._phrases = by_phrase.tocsr()
        self._holders = by_phrase[first_other:] if first_other else by_phrase
        is_common = np.diff(self._holders.indptr) > max(1, self.other_sizes.size // COMMON_ONE_IN)
        self._row_of = np.where(is_common, np.cumsum(is_common) - 1, -1)
        self._rows = self._holders[:, is_common].T.toarray(order="C").view(np.uint8)

    def blocks(self) -> list[slice]:
        """Runs of objects whose similarities take a few megabytes."""
        step = max(1, BLOCK_VALUES // self.other_sizes.size)
        return [slice(at, min(at + step, self.sizes.size)) for at in range(0, self.sizes.size, step)]

    def common(self, block: slice) -> np.ndarray:
        """The number of phrases in both dictionaries, as (objects in the block, others)."""
        starts = self._phrases.indptr[block.start : block.stop + 1]
        holders = self._holders
        return _count_common(starts, self._phrases.indices, self._row_of, self._rows, holders.indptr, holders.indices)


def similarity_matrix(objects: Sequence[bytes], others: Sequence[bytes] | None = None) -> np.ndarray:
    """SM from 0 to 1, (objects, others); without ``others``, of all pairs of ``objects``.

    The phrases here are a, b, aba and a, b, c, ca:

    >>> similarity_matrix([b"ababa"], [b"abcca", b"ababa"]).round(2)
    array([[0.67, 1.  ]])
    """
    comparison = PhraseComparison(objects, others)
    similarities = np.empty((comparison.sizes.size, comparison.other_sizes.size))
    for block in comparison.blocks():
        smaller = np.minimum.outer(comparison.sizes[block], comparison.other_sizes)
        np.divide(comparison.common(block), smaller, out=similarities[block])
    return similarities
