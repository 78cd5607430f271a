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

``move_to_front`` does that counting for any objects, and ``lockstep`` for many objects over a small alphabet.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ncdcluster.compression import lockstep, move_to_front
from ncdcluster.compression.lengths import ALONE
from ncdcluster.compression.move_to_front import LONG_RUN, LONG_RUN_BITS, RUN_CLASSES
from ncdcluster.compression.suffixes import byte_counts, joint_transform
from ncdcluster.jit import kernel

# Lengths are rounded to this fraction of a bit, so that a maths library's last digit does not show.
STEPS_PER_BIT = 1024
# Lockstep fills all its lanes whatever is asked, so it is quicker only when an object is in this many recipes.
MIN_LOCKSTEP_USES = 10
# Most counts are below this, and ln Γ is looked up for them.
TABULATED_COUNTS = 4096


@kernel
def _fill_log_gammas(log_gammas: np.ndarray) -> None:
    for halves in range(1, len(log_gammas)):
        log_gammas[halves] = math.lgamma(halves / 2)


@cache
def _log_gammas() -> np.ndarray:
    """ln Γ(k / 2) for each small k, from the function that serves the large ones."""
    log_gammas = np.zeros(2 * TABULATED_COUNTS)
    _fill_log_gammas(log_gammas)
    return log_gammas


@kernel
def _log_gamma(value: float, log_gammas: np.ndarray) -> float:
    """``value`` is a multiple of 1/2."""
    return log_gammas[int(2 * value)] if value < TABULATED_COUNTS else math.lgamma(value)


@kernel
def _outcome_nats(count: float, log_gammas: np.ndarray) -> float:
    return _log_gamma(0.5, log_gammas) - _log_gamma(count + 0.5, log_gammas)


@kernel
def _rank_nats(counts: np.ndarray, alphabet: int, log_gammas: np.ndarray) -> float:
    if alphabet == 1:
        return 0.0
    nats, total = 0.0, 0.0
    for rank in range(1, alphabet):
        count = float(counts[rank])
        nats += _outcome_nats(count, log_gammas)
        total += count
    return nats + math.lgamma(total + (alphabet - 1) / 2) - math.lgamma((alphabet - 1) / 2)


@kernel
def _run_nats(reached: np.ndarray, log_gammas: np.ndarray) -> float:
    """``reached[c]`` runs are of class c or above."""
    nats = 0.0
    for run_class in range(1, RUN_CLASSES - 1):
        asked, longer = float(reached[run_class]), float(reached[run_class + 1])
        nats += (
            _log_gamma(asked + 1, log_gammas)
            + _outcome_nats(longer, log_gammas)
            + _outcome_nats(asked - longer, log_gammas)
        )
        if run_class >= LONG_RUN:
            nats += (asked - longer) * (run_class - LONG_RUN + LONG_RUN_BITS) * math.log(2)
        if longer == 0:
            break
    return nats


@kernel
def _header_nats(alphabet: int, length: int, objects: int) -> float:
    """The length is in Elias's gamma code. One bit tells one object from two, and one the first rank."""
    members = math.lgamma(257.0) - math.lgamma(alphabet + 1.0) - math.lgamma(257.0 - alphabet)
    bits = 8 + (2 * math.frexp(float(length))[1] - 1) + 2
    return members + bits * math.log(2) + objects * math.log(length + objects)


@kernel
def _alphabet_size(present: np.ndarray, first: int, second: int) -> int:
    size = 0
    for byte in range(256):
        size += present[first, byte] | present[second, byte]
    return size


@kernel
def _total_nats(
    rank_counts: np.ndarray,
    reached: np.ndarray,
    present: np.ndarray,
    sizes: np.ndarray,
    recipes: np.ndarray,
    log_gammas: np.ndarray,
) -> np.ndarray:
    nats = np.empty(len(recipes))
    for recipe in range(len(recipes)):
        first, second = recipes[recipe, 0], recipes[recipe, 1]
        length, objects = (sizes[first], 1) if second == ALONE else (sizes[first] + sizes[second], 2)
        alphabet = _alphabet_size(present, first, first if second == ALONE else second)
        nats[recipe] = (
            _header_nats(alphabet, length, objects)
            + _rank_nats(rank_counts[:, recipe], alphabet, log_gammas)
            + _run_nats(reached[:, recipe], log_gammas)
        )
    return nats


def _count(transform: np.ndarray, recipes: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if np.count_nonzero(recipes != ALONE) >= MIN_LOCKSTEP_USES * len(present):
        counts = lockstep.count(transform, recipes, present)
        if counts is not None:
            return counts
    return move_to_front.count(transform, recipes, present)


def code_lengths(objects: Sequence[bytes], recipes: np.ndarray) -> np.ndarray:
    """The length in bytes, (k,), of the code for each of the (k, 2) recipes. No object may be empty."""
    transform = joint_transform(objects)
    present = np.array([byte_counts(np.frombuffer(data, np.uint8)) for data in objects]) > 0
    rank_counts, reached = _count(transform, recipes, present)
    sizes = np.array([len(data) for data in objects])
    bits = _total_nats(rank_counts, reached, present, sizes, recipes, _log_gammas()) / math.log(2)
    return np.round(bits * STEPS_PER_BIT) / (8 * STEPS_PER_BIT)
