"""A draw's objects: which segments make them, and how those are conditioned and averaged.

Only the raw output of PCG64 is used. NumPy keeps that fixed between releases, which it does not
promise for ``Generator.choice`` or ``shuffle``.
"""

import hashlib
import json
import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from ncdcluster.jit import kernel


class _Seed(ISeedSequence):
    """A seed sequence that mixes its state only once, which is most of the cost of starting a stream."""

    def __init__(self, entropy: int) -> None:
        self._generate = cache(np.random.SeedSequence(entropy).generate_state)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._generate(n_words, dtype)


# Every electrode, method and permutation starts the same streams again.
@lru_cache(maxsize=1024, typed=True)
def _seed(*coordinates: int | str) -> Any:
    digest = hashlib.blake2b(json.dumps(coordinates).encode(), digest_size=16).digest()
    return _Seed(int.from_bytes(digest, "little"))


def random_stream(*coordinates: int | str) -> np.random.PCG64:
    """A stream that depends on these coordinates and on nothing else."""
    return np.random.PCG64(_seed(*coordinates))


@kernel
def _partial_shuffle(items: np.ndarray, random_words: np.ndarray) -> np.ndarray:
    shuffled = items.copy()
    for position in range(random_words.size):
        other = position + np.int64(random_words[position] % np.uint64(items.size - position))
        shuffled[position], shuffled[other] = shuffled[other], shuffled[position]
    return shuffled[: random_words.size]


def sample(items: np.ndarray, count: int, stream: np.random.PCG64) -> np.ndarray:
    """``count`` of the items, without replacement and in random order."""
    _check_enough(items.size, count)
    return _partial_shuffle(items, stream.random_raw(count))


def _check_enough(items: int, count: int) -> None:
    if count > items:
        raise ValueError(f"cannot draw {count} of {items} segments without reusing one")


@dataclass(frozen=True)
class Selection:
    """``rows`` (objects, C, M) index the segments; ``target`` (objects,) is each object's class."""

    rows: np.ndarray
    target: np.ndarray


@kernel
def _deal(
    target_rows: np.ndarray, nontarget_rows: np.ndarray, words: np.ndarray, rows: np.ndarray, target: np.ndarray
) -> None:
    """Fill (objects, C × M) ``rows`` and ``target``. The words pick targets, then non-targets, then the order."""
    objects, each = rows.shape
    half = objects // 2
    targets = _partial_shuffle(target_rows, words[: half * each])
    nontargets = _partial_shuffle(nontarget_rows, words[half * each : 2 * half * each])
    for at, source in enumerate(_partial_shuffle(np.arange(objects), words[2 * half * each :])):
        target[at] = source < half
        picked = targets if source < half else nontargets
        for place in range(each):
            rows[at, place] = picked[source % half * each + place]


def select_segments(
    target_rows: np.ndarray, nontarget_rows: np.ndarray, shape: tuple[int, int, int], stream: np.random.PCG64
) -> Selection:
    """Segments for (objects, C, M), half of the objects from each class, and no segment twice.

    The objects come shuffled, so that no later tie-break can follow the classes.
    """
    objects, c, m = shape
    _check_enough(min(target_rows.size, nontarget_rows.size), objects // 2 * c * m)
    rows, target = np.empty(shape, np.intp), np.empty(objects, bool)
    _deal(target_rows, nontarget_rows, stream.random_raw(rows.size + objects), rows.reshape(objects, -1), target)
    return Selection(rows, target)


# A Gaussian's standard deviation over its median absolute deviation.
DEVIATIONS_PER_MAD = 1.4826
CLIP_DEVIATIONS = 2.5


def median(values: np.ndarray, axis: int | None = None) -> Any:
    """``np.median`` of numbers that are not NaN, to the bit. On a few thousand, sorting takes a fraction of its time.

    >>> median(np.array([[4.0, 1.0], [2.0, 2.0]]), axis=0).tolist()
    [3.0, 1.5]
    """
    if axis is None:
        values, axis = values.ravel(), 0
    ordered = values.transpose(*range(axis), *range(axis + 1, values.ndim), axis).copy()
    ordered.sort()
    half, odd = divmod(ordered.shape[-1], 2)
    return ordered.take(half, -1) if odd else (ordered[..., half - 1] + ordered[..., half]) / 2


def window_means(values: np.ndarray, windows: int, *, longer_first: bool = False) -> np.ndarray:
    """The means of consecutive windows along the last axis, in double precision.

    Their lengths differ by at most one. The longer ones are spread evenly, or come first. With fewer samples than
    windows, some samples are repeated.

    >>> window_means(np.arange(5), 2).tolist(), window_means(np.arange(5), 2, longer_first=True).tolist()
    ([0.5, 3.0], [1.0, 3.5])
    """
    samples, at = values.shape[-1], np.arange(windows + 1)
    edges = at * (samples // windows) + np.minimum(at, samples % windows) if longer_first else at * samples // windows
    return np.add.reduceat(values.astype(np.float64, copy=False), edges[:-1], axis=-1) / np.maximum(np.diff(edges), 1)


def decimate(segments: np.ndarray, sfreq: float, upper_edge: float | None) -> np.ndarray:
    """Means over adjacent samples, at about twice the band's upper edge; (trials, time) in and out.

    Faster sampling only repeats what is there, and the model would count the repeats as evidence.
    """
    samples = segments.shape[1]
    if upper_edge is None:
        return segments.astype(np.float64)
    return window_means(segments, int(np.clip(round(samples * 2 * upper_edge / sfreq), 1, samples)))


def limit_outliers(segments: np.ndarray) -> np.ndarray:
    """Centre each latency and clip at a few robust deviations, so that one blink cannot own an average."""
    centred = segments - median(segments, axis=0)
    deviation = DEVIATIONS_PER_MAD * median(np.abs(centred))
    if deviation == 0:
        return centred
    return np.clip(centred / deviation, -CLIP_DEVIATIONS, CLIP_DEVIATIONS)


class FlatSignal(ValueError):
    """An electrode never changes, so it has no scale."""


@dataclass(frozen=True)
class SegmentPool:
    """The rows that a draw chooses from.

    ``rows`` is (rows, electrodes side by side, time), and row r comes from trial r % trials.
    ``deviation`` is each side-by-side electrode's standard deviation, taken without labels.
    """

    rows: np.ndarray
    deviation: np.ndarray

    @classmethod
    def of_unit_variance(cls, pooled: list[np.ndarray]) -> "SegmentPool":
        """From (trials, positions) arrays, one for each pooled electrode, that a method has already scaled."""
        return cls(np.concatenate(pooled, dtype=np.float32)[:, np.newaxis], np.ones(1))


def combine_electrodes(segments: list[np.ndarray], combine: str) -> SegmentPool:
    """One pool from each electrode's (trials, time) segments."""
    if combine == "pool":
        rows = np.concatenate(segments)[:, np.newaxis]
    elif combine == "stack":
        rows = np.stack(segments, axis=1)
    else:
        rows = np.stack(segments, axis=1).mean(axis=1, dtype=np.float64, keepdims=True)
    rows = np.ascontiguousarray(rows, dtype=np.float32)
    deviation = np.array([rows[:, side].std(dtype=np.float64) for side in range(rows.shape[1])])
    if not deviation.all():
        raise FlatSignal("the signal is flat")
    return SegmentPool(rows, deviation)


def segments_per_trial(electrodes: int, combine: str) -> int:
    return electrodes if combine == "pool" else 1


@kernel
def _average_groups(rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
    averages = np.zeros((groups.shape[0], rows.shape[1]))
    for group in range(groups.shape[0]):
        total = averages[group]
        for row in groups[group]:
            segment = rows[row]
            for sample in range(segment.size):
                total[sample] += segment[sample]
        total /= groups.shape[1]
    return averages


def average_segments(segment_pool: SegmentPool, chosen: np.ndarray) -> np.ndarray:
    """(objects, C, M) row numbers to (objects, C, electrodes side by side, time) averages."""
    objects, c, m = chosen.shape
    averages = _average_groups(segment_pool.rows.reshape(len(segment_pool.rows), -1), chosen.reshape(-1, m))
    return averages.reshape(objects, c, *segment_pool.rows.shape[1:])


@dataclass(frozen=True)
class Objects:
    """A draw's objects. ``averages`` is (objects, C, electrodes side by side, time), each the mean of ``m`` rows.

    ``chosen`` (objects, C, M) says which rows of the pool those were.
    """

    averages: np.ndarray
    segment_pool: SegmentPool
    chosen: np.ndarray

    @classmethod
    def of(cls, segment_pool: SegmentPool, chosen: np.ndarray) -> "Objects":
        return cls(average_segments(segment_pool, chosen), segment_pool, chosen)

    @property
    def m(self) -> int:
        return self.chosen.shape[2]

    @property
    def scales(self) -> np.ndarray:
        """For each side-by-side electrode, the factor that gives an average of M unrelated segments variance 1."""
        return math.sqrt(self.m) / self.segment_pool.deviation

    def scaled(self) -> np.ndarray:
        return self.averages * self.scales[:, np.newaxis]
