"""What a recording's timestamps and counters show: its rate, its gaps and its lost samples.

Wireless amplifiers stamp samples as they arrive, late and in bursts. A late burst catches up, but lost
samples shift every later stamp, so a gap is a lasting step in the stamps' distance from a regular clock.

A loss of a few samples is too short to be a break, but left as it is, it would shift every later sample in time.
Losses are given as a count for each row: the number of samples that are missing just before it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

USUAL_RATES = np.array(
    [100, 120, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 2000, 2048]
)
RATE_TOLERANCE = 0.01
# A shorter gap moves the rest of a segment too little to matter.
SHORTEST_GAP_SECONDS = 0.02
_SECONDS_PER_UNIT = (1.0, 1e-3, 1e-6, 1e-9)


@dataclass(frozen=True)
class Clock:
    rate: float  # as measured, in Hz
    breaks: list[int]
    gap_seconds: tuple[float, ...] = ()  # the time that is missing at each break
    jitter: float = 0.0  # seconds

    def agrees_with(self, rate: float) -> bool:
        return abs(self.rate / rate - 1) <= RATE_TOLERANCE

    @property
    def rounded_rate(self) -> float:
        """
        >>> Clock(255.83, []).rounded_rate, Clock(173.6111, []).rounded_rate
        (256.0, 173.6)
        """
        usual = float(USUAL_RATES[np.argmin(np.abs(USUAL_RATES - self.rate))])
        return usual if self.agrees_with(usual) else float(f"{self.rate:.4g}")


@dataclass(frozen=True)
class Timeline:
    """Where a time on the recorder's clock, which ran on through the gaps, falls among the samples."""

    rate: float
    breaks: list[int]
    gap_seconds: tuple[float, ...]

    def locate(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each time's position in samples, and whether it was recorded. A time in a gap is put at the break."""
        firsts = np.array([0, *self.breaks])
        # A clock that was set back, as between joined files, is taken to run on.
        starts = firsts / self.rate + np.cumsum(np.maximum([0, *self.gap_seconds], 0))
        stretch = np.maximum(np.searchsorted(starts, seconds + 0.5 / self.rate, side="right") - 1, 0)
        positions = firsts[stretch] + (seconds - starts[stretch]) * self.rate
        ends = np.array([*self.breaks, np.inf])[stretch]
        return np.minimum(positions, ends), positions < ends - 0.5


def clock_timeline(clock: Clock, sfreq: float, length: int) -> Timeline:
    """The measured rate is used only where it drifts from ``sfreq`` by more than the stamps jitter."""
    drift = abs(length / clock.rate - length / sfreq)
    rate = clock.rate if drift > max(clock.jitter, 0.5 / sfreq) else sfreq
    return Timeline(rate, clock.breaks, clock.gap_seconds)


def read_clock(stamps: np.ndarray, unit: float | None = None) -> Clock | None:
    """``unit`` is the stamps' unit in seconds, if it is known. None where they do not give a rate."""
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 16:
        return None
    times = np.interp(np.arange(len(stamps)), known, stamps[known] - stamps[known[0]])
    step = _rough_step(times)
    unit = unit or _guess_unit(float(stamps[known[0]]), step)
    if step <= 0 or unit is None:
        return None
    times *= unit
    breaks, jitter = _find_gaps(times, step * unit)
    step = _fitted_step(times, breaks)
    if step <= 0:
        return None
    lateness = [np.median(piece) for piece in np.split(times - step * np.arange(len(times)), breaks)]
    return Clock(1 / step, breaks, tuple(np.diff(lateness).tolist()), jitter)


def _rough_step(times: np.ndarray) -> float:
    ticks = max(1, int(np.count_nonzero(np.diff(times))))
    lag = min(len(times) // 4, max(64, 8 * len(times) // ticks))
    steps = (times[lag:] - times[:-lag]) / lag
    middle = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - middle) <= abs(middle) / 4].mean())


def _guess_unit(first: float, step: float) -> float | None:
    for unit in _SECONDS_PER_UNIT:
        if 1e9 < first * unit < 4e9 and step * unit > 1e-5:  # Unix time
            return unit
    if np.isclose(step, 1):  # a count of samples, as likely as milliseconds at 1000 Hz
        return None
    return next((unit for unit in _SECONDS_PER_UNIT if 1 / 20_000 < step * unit <= 1 / 20), None)


def _find_gaps(times: np.ndarray, step: float) -> tuple[list[int], float]:
    """The samples that follow a gap, and the usual jitter."""
    lateness = times - step * np.arange(len(times))
    width = int(np.clip(2 / step, 4, len(times) // 4))
    blocks = lateness[: len(times) // width * width].reshape(-1, width)
    # The usual jitter is that of the calmer blocks, since any block may hold a gap.
    jitter = np.quantile(np.ptp(blocks, axis=1), 0.25)
    threshold = max(SHORTEST_GAP_SECONDS, 2.5 * step, 1.5 * jitter)
    gaps: list[int] = []
    jumps = np.diff(lateness)
    for sample in np.flatnonzero(np.abs(jumps) > threshold) + 1:
        before, after = lateness[max(0, sample - width) : sample], lateness[sample : sample + width]
        if gaps and sample - gaps[-1] < width:
            before = lateness[gaps[-1] : sample]
        if (after.min() - before.min()) * np.sign(jumps[sample - 1]) > threshold:
            gaps.append(int(sample))
    return gaps, float(jitter)


def _fitted_step(times: np.ndarray, breaks: list[int]) -> float:
    """The least-squares slope, with an intercept of its own for each stretch between gaps."""
    covariance = variance = 0.0
    for piece in np.split(times, breaks):
        # A stamp that is repeated is right only where it has just changed.
        ticks = np.flatnonzero(np.diff(piece)) + 1
        if len(ticks) > 1:
            centred = ticks - ticks.mean()
            covariance += float((centred * (piece[ticks] - piece[ticks].mean())).sum())
            variance += float((centred**2).sum())
    return covariance / variance if variance else 0.0


def nearest_samples(stamps: np.ndarray, clock: Clock, moments: np.ndarray) -> np.ndarray:
    """The sample at each of ``moments``, with the stamps' jitter removed; -1 where nothing was recorded."""
    samples = np.full(len(moments), -1, dtype=np.int64)
    for start, stop in pairwise([0, *clock.breaks, len(stamps)]):
        regular = stamps[start] + np.arange(stop - start) / clock.rate
        drift = ndimage.uniform_filter1d(stamps[start:stop] - regular, max(1, round(2 * clock.rate)))
        smooth = np.maximum.accumulate(regular + drift)
        inside = np.abs(moments - np.clip(moments, smooth[0], smooth[-1])) <= 0.5 / clock.rate
        samples[inside] = np.rint(np.interp(moments[inside], smooth, np.arange(start, stop)))
    return samples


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
