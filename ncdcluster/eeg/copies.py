"""Find trials that are given twice, however the copy was processed. A twin in training would flatter every result.

Each trial is sketched by a few Fourier coefficients of a few electrodes, from the samples as they were read. Only the
electrodes' differences are kept, so no reference matters, and each frequency is scaled over its run, so no unit or
filter does. Sorting the sketches by their signs brings similar ones together in n log n steps. The most similar pairs
are then held against all trials: a twin is far closer than the next neighbours, while trials that only share a
response, a blink or a rhythm have many neighbours that are about as close.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ncdcluster.eeg.preprocessing.segments import Segments
from ncdcluster.errors import UserError

FEWEST_ELECTRODES, MOST_ELECTRODES = 5, 8  # between these, half of all, so that the cost follows that of ingest
FREQUENCIES, HIGHEST_HZ = 16, 30.0
SORTS, SORTED_NEIGHBOURS, PAIRS_TESTED = 12, 2, 32
LEAST_CORRELATION = 0.5  # below this, no pair could be told from chance
# A twin is held against its neighbours from the first of these ranks to the second, so it may have several copies.
NEAR, FAR = 4, 28
# A number of twins that shows copies -> the logarithm of the highest chance that each may have.
ENOUGH_TWINS = {1: -20.0, 3: -3.0, 5: 0.0}
_BATCH_VALUES = 2**16
_SAMPLED = 256  # trials, which are enough for a scale or a mean


@dataclass(frozen=True)
class _Run:
    name: str
    onset: np.ndarray
    coefficients: dict[str, np.ndarray]  # electrode -> (trial, frequency)


class CopyGuard:
    """Keeps a sketch of each recording's trials, and refuses a store in which some recur."""

    def __init__(self) -> None:
        self._runs: list[_Run] = []
        self._electrodes: list[str] = []
        self._seconds = 0.0

    def add(self, name: str, sfreq: float, segments: Segments, stored_names: dict[str, str]) -> None:
        """``sfreq`` is the recording's own rate, and ``stored_names`` are the store's for its electrodes."""
        rows = {stored_names[own]: segments.recorded[own] for own in segments.rows}
        if not self._electrodes:
            count = min(len(rows), MOST_ELECTRODES, max(FEWEST_ELECTRODES, len(rows) // 2))
            self._electrodes = [list(rows)[round(place)] for place in np.linspace(0, len(rows) - 1, count)]
        times = segments.window.times
        self._seconds = len(times) / segments.window.sfreq
        first = round(times[0] * sfreq)
        basis, starts = (
            _basis(sfreq, segments.window.sfreq, len(times), first / sfreq - times[0]),
            segments.samples + first,
        )
        sketch = {each: _coefficients(rows[each], starts, basis) for each in self._electrodes if each in rows}
        self._runs.append(_Run(name, segments.onset, sketch))

    def require_none(self) -> None:
        run = np.repeat(np.arange(len(self._runs)), [len(each.onset) for each in self._runs])
        twins = self._twins(run)
        if not twins:
            return
        one, other = twins[0]
        first, second = run[one], run[other]
        numbers = [trial - np.searchsorted(run, run[trial]) + 1 for trial in (one, other)]
        earlier, later = self._runs[first].name, self._runs[second].name
        harm = "A copy in training would make any test of its twin look good, even on noise."
        if first == second:
            raise UserError(
                f"{earlier}: holds some trials twice: its segments {numbers[0]} and {numbers[1]}, for example, are "
                f"the same EEG. {harm} Remove the repeats, or give the recordings from before they were joined."
            )
        raise UserError(
            f"{later}: holds trials of {earlier}, perhaps processed otherwise, so they are given twice: its segment "
            f"{numbers[1]}, for example, is the other's segment {numbers[0]}. {harm} Leave out one of the two."
        )

    def _twins(self, run: np.ndarray) -> list[tuple[int, int]]:
        """Some pairs of trials that are the same EEG; none if the evidence falls short."""
        shared = [name for name in self._electrodes if all(name in each.coefficients for each in self._runs)]
        if not shared or len(run) < NEAR + 2:
            return []
        sketches = np.concatenate(
            [_scaled([each.coefficients[name] for name in shared]) for each in self._runs], axis=1
        )
        trials = _Trials(run, np.concatenate([each.onset for each in self._runs]), self._seconds)
        if not sketches.size:  # the segments are too short for two cycles of any frequency
            return []
        is_ordinary, sketches = _whitened(sketches)
        for view in _views(sketches):
            if found := _twins(view, trials, is_ordinary):
                return found
        return []


@lru_cache(maxsize=4)
def _basis(sfreq: float, store_sfreq: float, store_length: int, lag: float) -> np.ndarray:
    """Tapered waves, as (time, 2 x frequency), that no offset or trend moves. They begin ``lag`` into a segment."""
    seconds = store_length / store_sfreq
    times = lag + np.arange(max(2, int(seconds * sfreq))) / sfreq
    hertz = 2 / seconds + max(1 / seconds, HIGHEST_HZ / FREQUENCIES) * np.arange(FREQUENCIES)
    hertz = hertz[hertz < 0.45 * store_sfreq]
    taper = np.sin(np.pi * times / seconds)[:, np.newaxis] ** 2
    waves = (taper * np.exp(-2j * np.pi * np.outer(times, hertz))).view(np.float64)
    trends = taper * np.column_stack([np.ones_like(times), times])
    waves -= trends @ np.linalg.lstsq(np.vander(times, 2).T @ trends, np.vander(times, 2).T @ waves)[0]
    return waves.astype(np.float32)


def _coefficients(row: np.ndarray, starts: np.ndarray, basis: np.ndarray) -> np.ndarray:
    # Single precision is enough once the amplifier's offset is gone.
    centred = np.subtract(row, row[np.clip(starts[0], 0, len(row) - 1)], dtype=float).astype(np.float32)
    windows, step = sliding_window_view(centred, len(basis)), max(1, _BATCH_VALUES // len(basis))
    starts = np.clip(starts, 0, len(windows) - 1)
    parts = [windows[starts[at : at + step]] @ basis for at in range(0, len(starts), step)]
    return np.concatenate(parts).view(np.complex64)


def _scaled(electrodes: list[np.ndarray]) -> np.ndarray:
    """One run's (electrode, trial, frequency) sketches, with no reference and a flat spectrum."""
    values = np.stack([each - electrodes[0] for each in electrodes[1:]] or electrodes)
    values[~np.isfinite(values)] = 0
    usual = np.median(np.abs(values[:, :: len(values[0]) // _SAMPLED + 1]).mean(axis=0), axis=0)
    values *= 1 / np.where(usual > 1e-30, usual, np.inf)
    return values


def _whitened(sketches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which trials are of a usual size, and the sketches with their electrodes decorrelated and their peaks tamed."""
    sampled = sketches[:, :: sketches.shape[1] // _SAMPLED + 1].reshape(len(sketches), -1)
    sampled = sampled / (np.linalg.norm(sampled, axis=0) + 1e-3)
    variances, directions = np.linalg.eigh((sampled @ sampled.conj().T).real)
    # Weak directions hold what rounding and interpolation add to a copy, so they are not raised fully.
    weights = directions / np.sqrt(np.abs(variances) + 0.02 * variances.mean() + 1e-12)
    parts = weights.T @ sketches.view(np.float32).reshape(len(sketches), -1)
    power = np.einsum("ev,ev->v", parts, parts)
    power = (power[::2] + power[1::2]).reshape(sketches.shape[1:])
    parts *= np.repeat(1 / np.sqrt(np.sqrt(power + 1e-6 * power.mean() + 1e-30)), 2)
    # Two artefacts, or two dropouts, can be alike without being copies.
    sizes = power.sum(axis=1)
    usual = np.median(sizes)
    return (usual / 3 < sizes) & (sizes < 3 * usual), parts.view(np.complex64).reshape(sketches.shape)


def _views(sketches: np.ndarray) -> Iterator[np.ndarray]:
    """The sketches as a row for each trial: whole, as a low-pass leaves them, and as a shift in time does."""
    # A product of two electrodes has no phase but their difference.
    products = sketches * np.roll(sketches, 1, axis=0).conj()
    for values in (sketches, sketches[..., : FREQUENCIES // 3], products):
        features = np.hstack(list(values)).view(np.float32)
        features -= features[:: len(features) // _SAMPLED + 1].mean(axis=0)
        features /= np.sqrt(np.einsum("tf,tf->t", features, features))[:, np.newaxis] + 1e-30
        yield features


@dataclass(frozen=True)
class _Trials:
    run: np.ndarray
    onset: np.ndarray
    seconds: float

    def overlap(self, first: np.ndarray, second: np.ndarray | slice) -> np.ndarray:
        """Whether trials share some samples of their run, which the folds know. An onset of NaN may mean so."""
        apart = np.abs(self.onset[first] - self.onset[second])
        return (self.run[first] == self.run[second]) & ~(apart >= self.seconds) & (apart != 0)


def _likely_twins(features: np.ndarray, trials: _Trials, eligible: np.ndarray) -> np.ndarray:
    """A trial of each of the pairs whose signs agree most, among those that some sort of the signs brings together."""
    if len(eligible) <= SORTED_NEIGHBOURS + 1:
        return eligible[:0]
    signs = np.packbits(features > 0, axis=1)[eligible]
    words = np.pad(signs, ((0, 0), (0, -signs.shape[1] % 8))).view(np.uint64).T.copy()
    # Each sort goes by 24 signs, with the trial's place in the key's lower half, which is faster than argsort.
    chosen = signs.T[np.random.default_rng(0).integers(signs.shape[1], size=(3, SORTS))].astype(np.uint32)
    keys = (chosen[0] << 16 | chosen[1] << 8 | chosen[2]).astype(np.int64) << 32 | np.arange(len(signs))
    order = np.sort(keys).ravel() & 0xFFFFFFFF
    ordered, steps = [word.take(order) for word in words], range(1, SORTED_NEIGHBOURS + 1)
    differing = np.full((len(steps), len(order)), 2**15, dtype=np.uint16)
    for step, counts in zip(steps, differing, strict=True):
        counts[:-step] = sum((np.bitwise_count(word[step:] ^ word[:-step]) for word in ordered), np.uint16(0))
    # A pair may turn up in every sort.
    most = min(SORTS * PAIRS_TESTED, len(order) - len(steps))
    rows, at = np.divmod(np.flatnonzero(differing <= np.partition(differing, most, axis=None)[most]), len(order))
    best = np.argsort(differing[rows, at], kind="stable")[:most]
    first, second = eligible[order[at[best]]], eligible[order[(at + rows + 1)[best]]]
    are_alike = np.einsum("pf,pf->p", features[first], features[second]) > LEAST_CORRELATION
    earlier = np.minimum(first, second)[are_alike & (first != second) & ~trials.overlap(first, second)]
    return earlier[np.sort(np.unique(earlier, return_index=True)[1])][:PAIRS_TESTED]


def _twins(features: np.ndarray, trials: _Trials, is_ordinary: np.ndarray) -> list[tuple[int, int]]:
    """The twins among the most similar trials, the surest first; none if they could be chance."""
    probes = _likely_twins(features, trials, np.flatnonzero(is_ordinary))
    similarity = features[probes] @ features.T
    similarity[trials.overlap(probes[:, np.newaxis], slice(None))] = 0
    similarity[np.arange(len(probes)), probes] = 0
    partners, chance = similarity.argmax(axis=1), _log_chance(similarity, features.shape[1])
    twins: list[tuple[int, int]] = []
    for place in np.argsort(chance)[: np.count_nonzero(chance < max(ENOUGH_TWINS.values()))]:
        # One stretch of EEG counts once, however many trials it lies in.
        counted = np.array(twins, dtype=int).ravel()
        if probes[place] not in counted and not trials.overlap(probes[place], counted).any():
            twins.append((min(probes[place], partners[place]), max(probes[place], partners[place])))
            if chance[place] < ENOUGH_TWINS.get(len(twins), -np.inf):
                return twins
    return []


def _log_chance(similarity: np.ndarray, most_dimensions: int) -> np.ndarray:
    """For each row of correlations with all trials: how often any trial would have so close a neighbour by chance.

    It is the larger of two estimates. One extends how the next neighbours thin out, and the other takes the trials
    for random directions in as many dimensions as their correlations show.
    """
    count = similarity.shape[1]
    far = min(FAR, count - 1)
    distances = np.sort(np.partition(np.maximum(1 - similarity, 1e-7), far - 1, axis=1)[:, :far], axis=1).astype(float)
    nearest, others = distances[:, 0], distances[:, NEAR - 1 :]
    exponent = (others.shape[1] - 1) / np.maximum(np.log(others[:, -1:] / others).sum(axis=1), 1e-9)  # Hill's
    by_neighbours = np.log(NEAR) + exponent * np.log(nearest / others[:, 0])
    without_twins = np.minimum(similarity, 1 - others[:, :1].astype(np.float32))
    dimensions = 1 / np.maximum(np.mean(without_twins**2, axis=1), 1 / most_dimensions)
    by_dimensions = np.log(count) + (dimensions - 1) / 2 * np.log(1 - np.maximum(1 - nearest, 0) ** 2)
    return np.maximum(by_neighbours, by_dimensions) + np.log(count)
