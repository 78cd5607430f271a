"""Signal processing on plain arrays, with time along the last axis."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import signal

FILTER_ORDER = 4


@lru_cache
def _butterworth(low: float, high: float, sfreq: float) -> np.ndarray | None:
    if high >= sfreq / 2:
        return signal.butter(FILTER_ORDER, low, "highpass", fs=sfreq, output="sos") if low else None
    if not low:
        return signal.butter(FILTER_ORDER, high, "lowpass", fs=sfreq, output="sos")
    return signal.butter(FILTER_ORDER, (low, high), "bandpass", fs=sfreq, output="sos")


def band_pass(values: np.ndarray, band: tuple[float, float], sfreq: float) -> np.ndarray:
    """A Butterworth filter, forwards and backwards. An edge at 0 or from Nyquist up is left open."""
    sections = _butterworth(*band, sfreq)
    if sections is None:
        return values
    # Mirrored padding keeps the local mean, where SciPy's default would start the high-pass on a step.
    padding = min(values.shape[-1] - 1, round(3 * sfreq / (band[0] or band[1])))
    return signal.sosfiltfilt(sections, values, padtype="even", padlen=padding)


def rate_ratio(old: float, new: float) -> Fraction:
    """New samples for each old one, as a fraction small enough for a polyphase filter."""
    if new < old:
        return 1 / Fraction(old / new).limit_denominator(1000)
    return Fraction(new / old).limit_denominator(1000)


def resample(values: np.ndarray, ratio: Fraction) -> np.ndarray:
    """Resample with an anti-aliasing filter; the first sample keeps its time."""
    if ratio == 1:
        return values
    # The filter's ripple would turn a large offset into a tone.
    mean = values.mean(axis=-1, keepdims=True)
    up, down = ratio.as_integer_ratio()
    return signal.resample_poly(values - mean, up, down, axis=-1, padtype="symmetric") + mean


def true_spans(mask: np.ndarray) -> np.ndarray:
    """The (start, stop) of each run of True.

    >>> true_spans(np.array([True, True, False, True])).tolist()
    [[0, 2], [3, 4]]
    """
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
