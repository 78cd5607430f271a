"""Which segments make a draw's objects.

Only the raw output of PCG64 is used. NumPy keeps that fixed between releases, which it does not
promise for ``Generator.choice`` or ``shuffle``.
"""

import hashlib
import json
from dataclasses import dataclass

import numpy as np

from ncdcluster.jit import kernel


def random_stream(*coordinates: int | str) -> np.random.PCG64:
    """A stream that depends on these coordinates and on nothing else."""
    digest = hashlib.blake2b(json.dumps(coordinates).encode(), digest_size=16).digest()
    return np.random.PCG64(int.from_bytes(digest, "little"))


@kernel
def _partial_shuffle(items: np.ndarray, random_words: np.ndarray) -> np.ndarray:
    shuffled = items.copy()
    for position in range(random_words.size):
        other = position + np.int64(random_words[position] % np.uint64(items.size - position))
        shuffled[position], shuffled[other] = shuffled[other], shuffled[position]
    return shuffled[: random_words.size]


def sample(items: np.ndarray, count: int, stream: np.random.PCG64) -> np.ndarray:
    """``count`` of the items, without replacement and in random order."""
    if count > items.size:
        raise ValueError(f"cannot draw {count} of {items.size} segments without reusing one")
    return _partial_shuffle(items, stream.random_raw(count))


@dataclass(frozen=True)
class Selection:
    """``rows`` (objects, C, M) index the segments; ``target`` (objects,) is each object's class."""

    rows: np.ndarray
    target: np.ndarray


def select_segments(
    target_rows: np.ndarray, nontarget_rows: np.ndarray, shape: tuple[int, int, int], stream: np.random.PCG64
) -> Selection:
    """Segments for (objects, C, M), half of the objects from each class, and no segment twice.

    The objects come shuffled, so that no later tie-break can follow the classes.
    """
    objects, c, m = shape
    per_class = objects // 2 * c * m
    rows = np.concatenate([sample(rows, per_class, stream) for rows in (target_rows, nontarget_rows)])
    order = sample(np.arange(objects), objects, stream)
    return Selection(rows.reshape(shape)[order], order < objects // 2)
