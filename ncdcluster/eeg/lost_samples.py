"""Find the samples that a wireless link or a file has lost, and put a few of them back.

A loss of a few samples is too short to be a break, but left as it is, it would shift every later sample in time.
Losses are given as a count for each row: the number of samples that are missing just before it.
"""

import numpy as np

from ncdcluster.eeg.timestamps import SHORTEST_GAP_SECONDS

RESTART = -1
_NEIGHBOURS = 24
_LAG = 8  # over which a step is measured, since stamps may be rounded


def longest_filled(sfreq: float) -> int:
    """The most samples in a row that are interpolated."""
    return max(2, int(SHORTEST_GAP_SECONDS * sfreq))


def lost_by_stamps(stamps: np.ndarray) -> np.ndarray:
    """The losses that regular timestamps show. Stamps that come in bursts cannot show small ones."""
    lost = np.zeros(len(stamps), dtype=np.int64)
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < max(4 * _LAG, 0.9 * len(stamps)):
        return lost
    stamps = np.interp(np.arange(len(stamps)), known, stamps[known])
    steps = np.diff(stamps)
    step = np.median(stamps[_LAG:] - stamps[:-_LAG]) / _LAG
    if step <= 0 or np.count_nonzero(np.abs(steps) < 0.4 * step) > len(steps) / 1000:
        return lost
    late = np.flatnonzero(steps > 1.4 * step) + 1
    if len(late) > len(stamps) / 20:
        return lost
    lateness = (stamps - stamps[0]) / np.delete(steps, late - 1).mean() - np.arange(len(stamps))
    edges = np.r_[0, late, len(stamps)]
    shifts = np.zeros(len(stamps))
    for previous, row, following in zip(edges, late, edges[2:], strict=False):
        before, after = lateness[previous:row][-_NEIGHBOURS:], lateness[row:following][:_NEIGHBOURS]
        shifts[row] = np.median(after) - np.median(before)
    # Lost samples shift the stamps by whole steps. A sender that merely stalls shifts them by any amount.
    short = shifts[(shifts > 0.5) & (shifts < _LAG)]
    if np.count_nonzero(np.abs(short - np.rint(short)) > 0.35) > len(short) / 10:
        return lost
    return np.maximum(np.rint(shifts), 0).astype(np.int64)


def lost_by_counter(counter: np.ndarray) -> np.ndarray | None:
    """The losses that a sample counter shows, with ``RESTART`` where it begins anew; None if it is no counter.

    >>> lost_by_counter(np.delete(np.arange(300) % 128, [5, 127, 128])).nonzero()[0].tolist()
    [5, 126]
    """
    if counter.dtype.kind not in "iuf" or len(counter) < 16 or not np.isfinite(counter).all():
        return None
    steps = np.diff(counter.astype(float))
    step = np.median(steps)
    if step not in (1, 2) or np.mean(steps == step) < 0.9 or (counter != np.rint(counter)).any():
        return None
    period = int(counter.max()) - int(counter.min()) + int(step)
    wraps, drops = np.count_nonzero(steps == step - period), np.count_nonzero(steps < 0)
    is_power_of_two = period.bit_count() == 1
    if is_power_of_two or (period <= 1024 and wraps > 1 and 2 * wraps >= drops):
        steps %= period
    return np.r_[0, np.where(steps < 0, RESTART, np.maximum(steps // step - 1, 0))].astype(np.int64)


def row_positions(lost: np.ndarray) -> np.ndarray:
    """The sample that each row becomes once the losses are filled in."""
    return np.arange(len(lost)) + np.cumsum(lost)


def filled_in(values: np.ndarray, lost: np.ndarray, hold: bool = False) -> np.ndarray:
    """One channel with its losses interpolated, or with ``hold`` repeating the value before them.

    >>> values, lost = np.array([2.0, 8.0, 9.0]), np.array([0, 2, 0])
    >>> filled_in(values, lost).tolist(), filled_in(values, lost, hold=True).tolist()
    ([2.0, 4.0, 6.0, 8.0, 9.0], [2.0, 2.0, 2.0, 8.0, 9.0])
    """
    if hold:
        return np.repeat(values, np.r_[lost[1:], 0] + 1)
    positions = row_positions(lost)
    filled = np.interp(np.arange(positions[-1] + 1), positions, values)
    filled[positions] = values
    return filled


def loss_note(lost: np.ndarray) -> list[str]:
    return [f"{lost.sum():,} lost sample(s) were filled in, so that later ones keep their times"] if lost.any() else []
