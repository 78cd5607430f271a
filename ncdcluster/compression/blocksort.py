"""A block-sorting code length: Burrows-Wheeler transform, move-to-front, Krichevsky-Trofimov code."""

import math
from collections.abc import Sequence

import numpy as np
from pydivsufsort import divsufsort

from ncdcluster.jit import kernel


@kernel
def _merged_bits(first: np.ndarray, second: np.ndarray, transform: np.ndarray) -> float:
    merged = np.empty(len(first) + len(second), np.int64)
    present = np.zeros(257, np.bool_)
    left = right = 0
    for step in range(len(merged)):
        if right == len(second) or (left < len(first) and first[left] < second[right]):
            merged[step] = transform[first[left]]
            left += 1
        else:
            merged[step] = transform[second[right]]
            right += 1
        present[merged[step]] = True
    recent = np.flatnonzero(present)
    counts = np.zeros(len(recent))
    for symbol in merged:
        rank, carried = 0, symbol
        while recent[rank] != symbol:
            recent[rank], carried = carried, recent[rank]
            rank += 1
        recent[rank] = carried
        counts[rank] += 1
    nats = math.lgamma(len(merged) + len(recent) / 2) - math.lgamma(len(recent) / 2)
    for count in counts:
        nats -= math.lgamma(count + 0.5) - math.lgamma(0.5)
    return nats / math.log(2) + 8 * len(recent)


def code_lengths(objects: Sequence[bytes], recipes: Sequence[tuple[int, ...]]) -> list[float]:
    """The code length in bytes of each recipe's one or two objects."""
    text = np.concatenate([np.append(np.frombuffer(data, np.uint8), 256) for data in objects])
    order = divsufsort(np.unique(text, return_inverse=True)[1].astype(np.uint16))
    owners = np.repeat(np.arange(len(objects)), [len(data) + 1 for data in objects])[order]
    places = [np.flatnonzero(owners == index) for index in range(len(objects))]
    transform = text[order - 1]
    return [
        _merged_bits(places[recipe[0]], places[recipe[1]] if recipe[1:] else places[0][:0], transform) / 8
        for recipe in recipes
    ]
