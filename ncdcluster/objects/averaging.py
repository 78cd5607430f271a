"""From electrodes' segments to the averages that make objects."""

from dataclasses import dataclass

import numpy as np

from ncdcluster.jit import kernel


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
    """A draw's objects. ``averages`` is (objects, C, electrodes side by side, time), each the mean of ``m`` rows."""

    averages: np.ndarray
    segment_pool: SegmentPool
    m: int

    def scaled(self) -> np.ndarray:
        """The averages, scaled so that an average of M unrelated segments has variance 1."""
        return self.averages * (np.sqrt(self.m) / self.segment_pool.deviation)[:, np.newaxis]
