"""The methods for rhythms: NCD under the predictive code, and two baselines with no compression.

Averaging cancels a rhythm, whose phase differs from trial to trial. So a pool's rows are not waveforms but each
segment's statistics, a scatter matrix or a log spectrum. An object's mean row then stands for all its segments.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.fft import rfft
from scipy.spatial.distance import squareform

from ncdcluster.compression import predictive as code
from ncdcluster.compression.ncd import ncd_from_lengths
from ncdcluster.errors import UserError
from ncdcluster.methods.encoded import NCD_DEFINITION
from ncdcluster.methods.kind import MethodKind, Segments, Settings
from ncdcluster.methods.timelocked import EUCLIDEAN
from ncdcluster.objects.averaging import FlatSignal, Objects, SegmentPool
from ncdcluster.objects.encodings import decimal_text
from ncdcluster.objects.trials import Trials

# Each weight of the predictor adds noise to a distance, so a prediction uses few earlier values. But it takes two
# samples of each channel to tell a frequency. Chosen on simulated changes of power, pattern and frequency.
EARLIER_VALUES = 6
LEAST_ORDER = 2
# A pair costs the cube of the channels.
MOST_CHANNELS = 16
FEWEST_SAMPLES = 8
# The mean predictor's smallest error has this deviation in steps, so rounding adds nothing that matters.
STEPS_PER_ERROR = 32
# A segment's first samples have no past. They are stored as they are, as in FLAC.
WARM_UP_BITS = 32
# The band and the components are learnt from this many values, so that a large recording is never held whole.
VALUES_TO_FIT = 2**24
WINDOW_SECONDS = 1.0


def _unit(segments: Segments, combine: str, number: int) -> Segments:
    """The electrodes that are modelled together: one of those that are pooled, their mean, or all."""
    if combine == "stack":
        return segments
    if combine == "pool":
        one = segments[number]
        if len(segments) > 1 and not np.ptp(one, axis=1).any():
            raise FlatSignal('a pooled electrode is flat; leave it out of the subset, or set combine = "stack"')
        return [one]
    total, spread = np.zeros(segments[0].shape), 0.0
    for one in segments:
        total += one
        spread += float(np.ptp(one, axis=1).max())
    if np.ptp(total, axis=1).max() <= np.finfo(np.float32).resolution * spread:
        raise FlatSignal('the mean of these electrodes is flat, as under an average reference; set combine = "stack"')
    return [total / len(segments)]


def _unit_numbers(segments: Segments, combine: str) -> range:
    return range(len(segments) if combine == "pool" else 1)


def _some_trials(segments: Segments) -> np.ndarray:
    """(trials, electrodes, time): all trials, or of a large recording some from all over it."""
    step = -(-len(segments) * segments[0].size // VALUES_TO_FIT)
    return np.stack([one[::step].copy() for one in segments], axis=1)


def _band_share(segments: Segments, trials: Trials) -> float:
    """The top of the band, as a share of half the sampling rate."""
    known = trials.upper_edge and 2 * trials.upper_edge / trials.sfreq
    return max(known or code.occupied_share(_some_trials(segments)), FEWEST_SAMPLES / trials.time.size)


def _fewest_samples(order: int | None) -> int:
    return max(FEWEST_SAMPLES, 2 * (order or 0))


def _components(segments: Segments, share: float) -> np.ndarray:
    """(trials, channels, samples): the strongest components, with trials of outlying power scaled down."""
    reduction = code.Reduction.fit(_some_trials(segments), share, MOST_CHANNELS)
    if not reduction.filters.size:
        raise FlatSignal("the signal is flat")
    count, time = segments[0].shape
    signal = np.zeros((count, len(reduction.filters), reduction.samples), np.float32)
    for group in code.batches(len(segments), count * time // len(reduction.filters)):
        part = replace(reduction, filters=reduction.filters[:, group])
        values = np.stack([segments[at] for at in range(len(segments))[group]], axis=1)
        for some in code.batches(count, signal[0].size):
            signal[some] += part.apply(values[some])
    powers = np.einsum("nct,nct->n", signal, signal, dtype=np.float64)
    signal *= np.sqrt(code.outlier_gains(powers))[:, np.newaxis, np.newaxis]
    return signal


@dataclass(frozen=True)
class CodedSignal:
    """The (trials, channels, samples) whole numbers that are coded, and the ``whitening`` of their rows."""

    integers: np.ndarray
    order: int
    whitening: np.ndarray

    @classmethod
    def of(cls, segments: Segments, combine: str, share: float, order: int | None, number: int) -> "CodedSignal":
        signal = _components(_unit(segments, combine, number), share)
        _, channels, samples = signal.shape
        order = order or max(LEAST_ORDER, min(EARLIER_VALUES // channels, samples // 4))
        whitening = code.whitening(code.mean_scatter(signal, order))
        steps = STEPS_PER_ERROR * whitening.diagonal()[-channels:].max()
        signal *= steps
        return cls(np.rint(signal, out=signal), order, whitening / steps)

    def statistics(self) -> np.ndarray:
        """For each trial, the lower triangle of its whitened scatter, and then the bits that no model changes."""
        count, channels, samples = self.integers.shape
        lower = np.tril_indices(len(self.whitening))
        rows = np.empty((count, lower[0].size + 1), np.float32)
        for some in code.batches(count, self.whitening.size):
            scatters = self.whitening @ code.scatters(self.integers[some], self.order) @ self.whitening.T
            rows[some, :-1] = scatters[:, lower[0], lower[1]]
        step_bits = -np.log2(self.whitening.diagonal()[-channels:]).sum()
        rows[:, -1] = (samples - self.order) * step_bits + self.order * channels * WARM_UP_BITS
        return rows


@dataclass(frozen=True)
class ScatterPool(SegmentPool):
    """Rows of ``CodedSignal.statistics``. ``signal`` makes that of a pooled electrode again, or of the only unit."""

    signal: Callable[[int], CodedSignal]
    trials: int
    channels: int
    order: int
    samples: int


def _prepare(segments: Segments, trials: Trials, combine: str, order: int | None = None) -> ScatterPool:
    share = max(_band_share(segments, trials), _fewest_samples(order) / trials.time.size)
    signal = partial(CodedSignal.of, segments, combine, share, order)
    units, first = _unit_numbers(segments, combine), signal(0)
    count, channels, samples = first.integers.shape
    size = len(first.whitening)
    rows = np.empty((len(units), count, size * (size + 1) // 2 + 1), np.float32)
    for number in units:
        rows[number] = (signal(number) if number else first).statistics()
    rows = rows.reshape(len(units) * count, 1, -1)
    return ScatterPool(rows, np.ones(1), signal, count, channels, first.order, samples)


def _totals(objects: Objects) -> tuple[ScatterPool, np.ndarray, int]:
    """The pool, each object's sum of statistics, and the rows of the code that an object has."""
    pool, segments = objects.segment_pool, objects.chosen[0].size
    assert isinstance(pool, ScatterPool)
    return pool, objects.averages.sum(axis=(1, 2)) * objects.m, segments * (pool.samples - pool.order)


def object_bits(objects: Objects) -> tuple[np.ndarray, np.ndarray]:
    """The code length of each object, and (n, n) of each two different ones together."""
    pool, totals, rows = _totals(objects)
    single, joint = code.pair_bits(totals[:, :-1], rows, pool.channels)
    fixed = totals[:, -1]
    return single + fixed, joint + fixed + fixed[:, np.newaxis]


def _encode(objects: Objects, settings: Settings) -> list[bytes]:
    """An object's segments in turn, and within each sample its channels."""
    pool = _totals(objects)[0]
    units, trials = np.divmod(objects.chosen.reshape(len(objects.chosen), -1), pool.trials)
    integers = np.empty((*units.shape, pool.channels, pool.samples))
    for unit in np.unique(units).tolist():
        integers[units == unit] = pool.signal(unit).integers[trials[units == unit]]
    return [decimal_text(one.swapaxes(1, 2), 0) for one in integers]


def _check(settings: Settings, trials: Trials) -> None:
    if trials.time.size < (fewest := _fewest_samples(settings.get("order"))):
        raise UserError(
            f"segments of {trials.time.size} samples are too short to hold a rhythm, which needs {fewest}. "
            f"Cut longer ones, or use {'a lower order' if fewest > FEWEST_SAMPLES else 'another method'}."
        )


def _row_words(settings: Settings) -> str:
    order = settings.get("order", f"{LEAST_ORDER} to {EARLIER_VALUES}")
    return (
        "no segments were averaged. They were resampled to twice the band's upper edge and reduced to at most "
        f"{MOST_CHANNELS} principal components, and those of over twice the median power were scaled down to it, all "
        f"without labels. Each sample was joined with the last {order}"
    )


PREDICTIVE = MethodKind(
    label="NCD",
    describe=lambda settings: (
        f"{_row_words(settings)}; objects were compared by NCD under an adaptive code that predicts each sample "
        "from those earlier ones of all components (a vector autoregression with its conjugate prior)"
    ),
    distances=lambda objects, settings: ncd_from_lengths(*object_bits(objects)),
    encode=_encode,
    prepare=_prepare,
    prepare_keys=("order",),
    built_in={"predictive": {}},
    defaults=lambda given: {"order": None},
    check=_check,
    definition=NCD_DEFINITION,
    rhythms=True,
)


def _covariances(objects: Objects) -> np.ndarray:
    """(objects, D, D): the covariance of each object's whitened rows, under the code's prior."""
    pool, totals, rows = _totals(objects)
    size = pool.channels * (pool.order + 1)
    first, second = np.tril_indices(size)
    scatters = np.empty((len(totals), size, size))
    scatters[:, first, second] = scatters[:, second, first] = totals[:, :-1]
    return (scatters + size * np.eye(size)) / (rows + size)


def riemannian_distances(covariances: np.ndarray) -> np.ndarray:
    """The affine-invariant distance between every two positive definite matrices.

    >>> riemannian_distances(np.array([[[1.0]], [[np.e]]])).round(9).tolist()
    [[0.0, 1.0], [1.0, 0.0]]
    """
    roots = np.linalg.inv(np.linalg.cholesky(covariances[:-1]))
    ratios = [np.linalg.eigvalsh(root @ covariances[at + 1 :] @ root.T) for at, root in enumerate(roots)]
    return squareform(np.linalg.norm(np.log(np.concatenate(ratios)), axis=1))


RIEMANNIAN = replace(
    PREDICTIVE,
    label="Riemannian distance",
    describe=lambda settings: (
        f"{_row_words(settings)}; objects were compared by the affine-invariant Riemannian distance of those "
        "values' covariances, shrunk towards that of all trials, uncompressed"
    ),
    distances=lambda objects, settings: riemannian_distances(_covariances(objects)),
    encode=lambda objects, settings: [decimal_text(one, 9) for one in _covariances(objects)],
    built_in={"riemannian": {}},
    definition="",
)


def _welch_power(segments: np.ndarray, window: int, bins: int) -> np.ndarray:
    """(trials, ``bins``): Welch's estimate at the frequencies above 0, with Hann windows that half overlap."""
    taper = np.hanning(window + 1)[:-1]
    power = np.empty((len(segments), bins))
    for some in code.batches(len(segments), 2 * segments.shape[1]):
        pieces = np.lib.stride_tricks.sliding_window_view(segments[some], window, axis=1)[:, :: window // 2]
        power[some] = np.square(np.abs(rfft(code.centred(pieces) * taper)[..., 1 : bins + 1])).mean(axis=1)
    return power


def _prepare_spectra(segments: Segments, trials: Trials, combine: str) -> SegmentPool:
    window = min(trials.time.size, max(FEWEST_SAMPLES, round(WINDOW_SECONDS * trials.sfreq)))
    bins = max(1, math.floor(window / 2 * min(1, _band_share(segments, trials))))
    units = _unit_numbers(segments, combine)
    sides = len(segments) if combine == "stack" else 1
    logs, typical = np.zeros((len(units), trials.run.size, sides, bins), np.float32), np.zeros(bins)
    for number in units:
        for side, one in enumerate(_unit(segments, combine, number)):
            # A flat electrode stays 0 in every object.
            if (power := _welch_power(one, window, bins)).any():
                # The floor keeps a dropout finite.
                log = np.log(power / power.mean() + np.finfo(np.float32).eps)
                logs[number, :, side] = log - log.mean(axis=0)
                typical += np.exp(log.mean(axis=0))
    if not typical.any():
        raise FlatSignal("the signal is flat")
    # What a high-pass filter has removed would add only noise.
    per_octave = typical * np.arange(1, bins + 1)
    logs[..., : np.argmax(per_octave >= code.EDGE_POWER * np.median(per_octave))] = 0
    return SegmentPool(logs.reshape(-1, sides, bins), np.ones(sides))


LOG_SPECTRA = replace(
    EUCLIDEAN,
    describe=lambda settings: (
        f"each segment's power spectrum was estimated within the band by Welch's method, in windows of up to "
        f"{WINDOW_SECONDS:g} s; objects were compared by the Euclidean distance of their mean log spectra, uncompressed"
    ),
    prepare=_prepare_spectra,
    built_in={"log_spectra": {}},
    check=_check,
    rhythms=True,
)
