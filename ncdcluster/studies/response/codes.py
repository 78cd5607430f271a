"""The two codes of the response test. Each turns trials into *features*: uncorrelated values of variance 1 or less.

A Gaussian code for such values saves Σₖ nₖ ‖mₖ − m‖² / (2 ln 2) bits by knowing each class's mean mₖ. No label is used
here, so the features are the same under every permutation of the labels, and a test on them is exact.

``strata`` gives each trial the number of the stratum within which labels are permuted. What the trials of one stratum
share, such as drift, cannot tell their classes apart, and is taken out.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.fft import dct, idct
from scipy.sparse import csr_array

from ncdcluster.compression.covariance import DEGREES_OF_FREEDOM, batch_slices
from ncdcluster.compression.predictive import centred, log_scatters, scatters
from ncdcluster.objects.averaging import window_means

VALUES_PER_SECOND = 20
FEWEST_VALUES, MOST_VALUES = 12, 64
# The electrodes' covariance is shared among this many neighbouring frequencies, as a Gaussian's deviation.
SMOOTHING = 2.0
LEAST_SHRINKAGE = 0.01
# In EEG, the mean variance of all components is seldom more than this many times that without the largest two.
DOMINANCE = 10

# In Hz. Slower activity is the waveform's, and without a low-pass filter faster activity is mostly muscle and mains.
LOWEST_RHYTHM, HIGHEST_RHYTHM, HIGHEST_FILTERED = 4.0, 45.0, 100.0
# A low-pass filter at or below this leaves less than the slowest rhythm that is commonly studied, alpha.
SLOW_WAVE_EDGE = 12.0
BAND_HERTZ = 4.0
PARTS_OF_A_BAND = 4
# Of a segment, at each end.
TAPERED = 0.1
SCATTER_CHANNELS = 32
# Power below this share of the usual is taken to be rounding error, or what a filter left.
POWER_FLOOR = 1e-4


class Code(Protocol):
    """A code for segments, or for one window of them."""

    def reduce(self, signal: np.ndarray) -> np.ndarray:
        """(..., time) as the fewer values that the code looks at. It is linear, and takes each trial by itself."""

    def features(self, values: np.ndarray, strata: np.ndarray) -> np.ndarray:
        """(trials, features) from (trials, electrodes, values)."""

    def for_window(self, share: float) -> "Code":
        """The code for a window that is this share of the segment."""


@dataclass(frozen=True)
class WaveformCode:
    """Codes so many ``values`` of each electrode's signal, whitened over electrodes and time."""

    values: int

    @classmethod
    def of(cls, samples: int, sfreq: float) -> "WaveformCode":
        return cls(int(np.clip(round(VALUES_PER_SECOND * samples / sfreq), FEWEST_VALUES, MOST_VALUES)))

    def reduce(self, signal: np.ndarray) -> np.ndarray:
        """Resampled by cutting its cosine transform short. Means would let a tenth of mains hum through."""
        return idct(dct(signal.astype(np.float64), norm="forward")[..., : self.values], norm="forward")

    def features(self, values: np.ndarray, strata: np.ndarray) -> np.ndarray:
        return equalised(whitened(values, strata), strata)

    def for_window(self, share: float) -> "WaveformCode":
        return WaveformCode(max(2, round(share * self.values)))


@dataclass(frozen=True)
class RhythmCode:
    """Codes the logarithm of each trial's scatter between ``low`` and ``high`` Hz, whitened by the mean scatter.

    It has three parts that do not repeat each other: each channel's power in bands, how the channels go together,
    and the narrow peaks within the bands.
    """

    low: float
    high: float
    sfreq: float

    def reduce(self, signal: np.ndarray) -> np.ndarray:
        """The cosine transform within the band, or the two terms nearest to a band that holds fewer."""
        samples = signal.shape[-1]
        per_hertz = 2 * samples / self.sfreq
        last = int(np.clip(np.floor(self.high * per_hertz), min(2, samples - 1), samples - 1))
        first = int(np.clip(np.ceil(self.low * per_hertz), min(1, last), max(last - 1, min(1, last))))
        # The ends are tapered, or mains hum and slow waves would leak into every term.
        ramp = np.minimum(np.minimum(at := np.arange(samples) + 0.5, at[::-1]) / (TAPERED * samples), 1)
        return dct(centred(signal) * np.sin(np.pi / 2 * ramp) ** 2, norm="ortho")[..., first : last + 1]

    def features(self, values: np.ndarray, strata: np.ndarray) -> np.ndarray:
        count, _, terms = values.shape
        bands = max(1, min(round((self.high - self.low) / BAND_HERTZ), terms // 2))
        fine = min(PARTS_OF_A_BAND, terms // bands // 2)
        if not (model := _Background.fit(values, bands)):
            return np.zeros((count, 1), np.float32)
        powers, links, peaks = [], [], []
        focus = model.focus(_spread(values), bands * fine) if fine > 1 else None
        for some in batch_slices(count, values.size):
            channels, strongest = model.apply(values[some])
            squares = np.square(channels)
            powers.append(np.log(window_means(squares, bands) + POWER_FLOOR, dtype=np.float32))
            if (size := strongest.shape[1]) > 1:
                logs = log_scatters(scatters(strongest, 0), terms, prior_rows=terms / 10)
                links.append(logs[:, np.not_equal(*np.triu_indices(size))].astype(np.float32))
            if focus is not None:
                focused = (window_means(squares, bands * fine) * focus).sum(axis=1)
                logs = np.log(focused + POWER_FLOOR).reshape(-1, bands, fine)
                peaks.append(logs - logs.mean(axis=2, keepdims=True))
        parts = [whitened(np.concatenate(powers), strata)]
        if links:
            parts.append(_unit_variance(centred_within(np.concatenate(links), strata)))
        if peaks:
            parts.append(whitened(np.concatenate(peaks).reshape(count, 1, -1), strata))
        return equalised(np.hstack(parts), strata)

    def for_window(self, share: float) -> "RhythmCode":
        return self


def rhythm_band(band: tuple[float, float] | None, sfreq: float) -> tuple[float, float] | str:
    """The band in which to look for rhythms, given the one that the filters left; or else why there is none.

    >>> rhythm_band((8.0, 30.0), 160), rhythm_band(None, 256), rhythm_band((0.5, 10.0), 240)
    ((8.0, 30.0), (4.0, 45.0), 'the filter removed everything above 10 Hz')
    """
    low, high = band or (0.0, sfreq / 2)
    if low < LOWEST_RHYTHM and min(high, sfreq / 2) <= SLOW_WAVE_EDGE:
        cause = "the filter removed everything" if high < sfreq / 2 else "the sampling rate holds nothing"
        return f"{cause} above {min(high, sfreq / 2):g} Hz"
    highest = HIGHEST_FILTERED if high <= HIGHEST_FILTERED and high < sfreq / 2 else HIGHEST_RHYTHM
    return max(low, LOWEST_RHYTHM), min(high, sfreq / 2, max(highest, 2 * low))


@dataclass(frozen=True)
class _Background:
    """The mean scatter of the cosine terms, as the maps that make it white.

    ``filters`` leave each channel closest to its own electrode, and ``strongest`` gives the leading components.
    """

    gains: np.ndarray
    filters: np.ndarray
    strongest: np.ndarray

    @classmethod
    def fit(cls, values: np.ndarray, bands: int) -> "_Background | None":
        """None for a flat signal. A whole band has one gain, so that a peak still stands out within it."""
        count, electrodes, terms = values.shape
        scales = _inverse_roots(_usual(np.einsum("net,net->ne", values, values, dtype=np.float64)))
        if not scales.any():
            return None
        spectra = np.einsum("net,net,e->nt", values, values, scales**2, dtype=np.float64)
        usual = _usual(window_means(spectra, bands))
        widths = np.diff(np.arange(bands + 1) * terms // bands)
        gains = _inverse_roots(usual + POWER_FLOOR * np.median(usual)).repeat(widths)
        weights = _levelling(spectra @ gains**2)
        covariance = np.zeros((electrodes, electrodes))
        for some in batch_slices(count, values.size):
            scaled = values[some] * (weights[some, np.newaxis, np.newaxis] * np.outer(scales, gains))
            rows = scaled.swapaxes(0, 1).reshape(electrodes, -1)
            covariance += rows @ rows.T / (count * terms)
        variances, axes = np.linalg.eigh(covariance)
        # Bridged electrodes and an average reference leave components of no variance, which must not be raised.
        roots = _inverse_roots(variances + max(1e-3, electrodes / (4 * count * terms)) * _usual_variance(variances))
        components = (axes * roots).T * scales
        return cls(gains, (axes @ components)[scales > 0], components[-min(SCATTER_CHANNELS, terms) :])

    def apply(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every channel, and the leading components."""
        level = values * self.gains
        return self.filters @ level, self.strongest @ level

    def focus(self, values: np.ndarray, bins: int) -> np.ndarray:
        """(channels, bins): weights that fall on the few channels in which a bin holds a peak, if there are any."""
        powers = window_means(np.square(self.apply(values)[0]), bins)
        means = np.minimum(powers, 20 * _usual(powers)).mean(axis=0) + POWER_FLOOR
        weights = (means / means.max(axis=0)) ** 4
        return weights / weights.sum(axis=0)


def whitened(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """(trials, features): (trials, electrodes, values) without the correlations among electrodes and along the values.

    The background is stationary, so the terms of its cosine transform are nearly uncorrelated, and each needs only a
    covariance of the electrodes. That is a block-Toeplitz model, fitted at a cost that is linear in the values. Weak
    terms and weak mixtures of electrodes are damped, since a response is seldom among them.
    """
    count, electrodes, size = values.shape
    terms = _residuals(values, strata)
    for some in batch_slices(count, terms.size):
        terms[some] = dct(terms[some], norm="ortho")
    scales = _inverse_roots(_usual(np.einsum("net,net->ne", terms, terms, dtype=np.float64)))
    terms *= scales.astype(np.float32)[:, np.newaxis]
    terms *= _levelling(np.einsum("net,net->n", terms, terms, dtype=np.float64)).astype(np.float32)[:, None, None]
    terms = np.ascontiguousarray(terms.transpose(2, 0, 1))
    covariances = np.array([one.T @ one for one in (term.astype(np.float64) for term in terms)]) / count
    powers = np.trace(covariances, axis1=1, axis2=2) / max(1, np.count_nonzero(scales))
    if not powers.any():
        return np.zeros((count, 1), np.float32)
    powers = np.maximum(powers, POWER_FLOOR * np.median(powers[powers > 0]))
    near = np.exp(-0.5 * (np.subtract.outer(np.arange(size), np.arange(size)) / SMOOTHING) ** 2)
    shared = np.tensordot(near / near.sum(axis=1, keepdims=True) / powers, covariances, 1)
    shrinkage = _shrinkage(np.linalg.eigvalsh(shared.mean(axis=0)), count * size, count * near.sum(axis=1))
    shrinkage = shrinkage[:, np.newaxis, np.newaxis]
    filters = np.linalg.inv(np.linalg.cholesky((shared + shrinkage * np.eye(electrodes)) / (1 + shrinkage)))
    damped = powers + np.median(powers)
    filters *= np.sqrt(damped.max() / powers.max() / damped)[:, np.newaxis, np.newaxis]
    features = np.empty((count, size, electrodes), np.float32)
    for term, own in enumerate(filters.astype(np.float32)):
        features[:, term] = terms[term] @ own.T
    return features.reshape(count, -1)


def equalised(features: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """The features, changed in place so that every trial is about as long, as a Student-t code would weigh them.

    No artefact then owns a mean, and a class that is only noisier does not pass for one with another mean.
    """
    powers = np.einsum("nf,nf->n", features, features, dtype=np.float64)
    softened = powers + DEGREES_OF_FREEDOM / features.shape[1] * _usual(powers)
    gains = _inverse_roots(softened)
    if total := powers @ gains**2:
        features *= (gains * np.sqrt(powers.sum() / total)).astype(np.float32)[:, np.newaxis]
    return centred_within(features, strata)


def _residuals(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """A copy of the values, around their stratum's mean. A huge trial hardly moves that mean."""
    residuals = np.subtract(values, np.median(_spread(values), axis=0), dtype=np.float32)
    powers = np.einsum("net,net->ne", residuals, residuals, dtype=np.float64)
    relative = powers @ _inverse_roots(_usual(powers)) ** 2
    usual = _usual(relative) or 1.0
    centred_within(residuals.reshape(len(values), -1), strata, usual / np.maximum(relative, usual))
    return residuals


def _spread(values: np.ndarray, most: int = 255) -> np.ndarray:
    """Trials from all over the recording, which are enough for a median."""
    return values[:: -(-len(values) // most)]


def centred_within(rows: np.ndarray, strata: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """(trials, values) with each stratum's weighted mean taken out, in place."""
    weights = np.ones(len(rows)) if weights is None else weights
    shares = (weights / np.bincount(strata, weights)[strata]).astype(rows.dtype)
    means = csr_array((shares, (strata, np.arange(len(rows))))) @ rows
    for some in batch_slices(len(rows), rows.size):
        rows[some] -= means[strata[some]]
    return rows


def _usual(powers: np.ndarray) -> np.ndarray:
    """The median over the trials, or the mean where most of them are flat."""
    medians = np.median(_spread(powers), axis=0)
    return np.where(medians > 0, medians, powers.mean(axis=0))


def _inverse_roots(powers: np.ndarray) -> np.ndarray:
    """0 for what is flat."""
    return np.divide(1, np.sqrt(np.abs(powers)), out=np.zeros(np.shape(powers)), where=powers > 0)


def _levelling(powers: np.ndarray) -> np.ndarray:
    """Gains that give every trial the usual power. One in which the amplifier dropped out is not raised that far."""
    usual = _usual(powers)
    return np.sqrt(usual) * _inverse_roots(np.maximum(powers, usual / 4))


def _shrinkage(variances: np.ndarray, rows: int, rows_each: np.ndarray) -> np.ndarray:
    """What to add to the diagonal of covariances of ``rows_each`` rows, from the eigenvalues of their mean.

    Where the electrodes are nearly independent, their sample correlations are mostly error, or the response itself,
    which whitening would take out. As with Ledoit and Wolf, the amount then rises.
    """
    rest, error = variances[: max(1, variances.size - 2)], variances.size / rows_each
    spread = rest.var() / rest.mean() ** 2 - variances.size / rows if rest.mean() > 0 else np.inf
    usual = np.maximum(LEAST_SHRINKAGE, error / 4) * _usual_variance(variances)
    return np.maximum(usual, rest.mean() * error / max(spread, 1 / 4))


def _usual_variance(variances: np.ndarray) -> float:
    """The mean of rising eigenvalues, unless the largest two, such as those of mains hum, own nearly all of it."""
    rest = variances[: max(1, variances.size - 2)].mean()
    return float(np.clip(DOMINANCE * rest, POWER_FLOOR * variances.mean(), variances.mean()))


def _unit_variance(rows: np.ndarray) -> np.ndarray:
    rows *= _inverse_roots(_usual(np.square(rows).mean(axis=1)))
    return rows
