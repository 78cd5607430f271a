"""Filtering and resampling, and the window and band that a recording allows. Time runs along the last axis."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import signal

from ncdcluster.eeg.recording import Recording
from ncdcluster.eeg.settings import Settings
from ncdcluster.errors import UserError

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


Band = tuple[float, float]
NO_FILTER = (0.0, math.inf)
# A high-pass filter needs this many cycles of its edge frequency within an epoch.
HIGH_PASS_CYCLES = 3


@dataclass(frozen=True)
class Window:
    """``length`` samples from ``first`` after the event, which cover the stored part and the baseline."""

    sfreq: float
    first: int
    length: int
    stored: slice
    baseline: slice | None

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.first + self.stored.start, self.first + self.stored.stop) / self.sfreq


def choose_window(recording: Recording, settings: Settings, event_seconds: float = 0.0) -> Window:
    """The preset's window, for events that last ``event_seconds``, unless the settings say otherwise."""
    sfreq = settings.sfreq or recording.nominal_sfreq or recording.sfreq
    tmin = settings.preset.tmin if settings.tmin is None else settings.tmin
    tmax = settings.preset.tmax + event_seconds if settings.tmax is None else settings.tmax
    start = round(tmin * sfreq)
    stop = start + round((tmax - tmin) * sfreq)
    if recording.epochs is not None:
        earliest, latest = _epoch_extent(recording, sfreq)
        # Epochs that someone cut otherwise for a rhythm are taken as they are.
        whole = settings.preset.spans_event or (
            start < earliest or latest < stop if settings.preset.is_rhythm else settings.whole_epochs
        )
        if settings.tmin is None:
            start = earliest if whole else max(start, earliest)
        if settings.tmax is None:
            stop = latest if whole else min(stop, latest)
    if stop - start < 2:
        raise UserError(
            f"{recording.name}: the window from --tmin {start / sfreq:g} s to --tmax {stop / sfreq:g} s "
            f"holds fewer than 2 samples at {sfreq:g} Hz."
        )
    if settings.baseline is None:
        return Window(sfreq, start, stop - start, slice(0, stop - start), None)
    base_start = round(settings.baseline[0] * sfreq)
    base_stop = max(round(settings.baseline[1] * sfreq), base_start + 1)
    first = min(start, base_start)
    stored, baseline = slice(start - first, stop - first), slice(base_start - first, base_stop - first)
    return Window(sfreq, first, max(stop, base_stop) - first, stored, baseline)


def _epoch_extent(recording: Recording, sfreq: float) -> tuple[int, int]:
    """An epoch's first sample and its end, counted from its event at the store's rate."""
    assert recording.epochs is not None
    scale = sfreq / recording.sfreq
    earliest = -round(recording.epochs.event_offset * scale)
    return earliest, earliest + math.floor(recording.epochs.length * scale)


def cropping_note(recording: Recording, window: Window, settings: Settings) -> list[str]:
    """What to tell a user whose epochs lose an end that was not chosen."""
    if recording.epochs is None:
        return []
    earliest, latest = _epoch_extent(recording, window.sfreq)
    start, stop = window.first + window.stored.start, window.first + window.stored.stop
    # MNE's epochs include the sample at their end, which a window does not.
    lost = {"--tmin": settings.tmin is None and start > earliest, "--tmax": settings.tmax is None and stop < latest - 1}
    if not (flags := [flag for flag, is_lost in lost.items() if is_lost]):
        return []
    first, last, kept_from, kept_to = (f"{sample / window.sfreq:.3g}" for sample in (earliest, latest - 1, start, stop))
    return [
        f"its epochs, from {first} to {last} s, were cropped to {kept_from} to {kept_to} s; "
        f"set {' and '.join(flags)} to keep more"
    ]


def require_window_in_epochs(recording: Recording, window: Window) -> None:
    if recording.epochs is None:
        return
    earliest, latest = _epoch_extent(recording, window.sfreq)
    if window.first < earliest or window.first + window.length > latest:
        raise UserError(
            f"{recording.name}: its epochs last from {earliest / window.sfreq:g} s to "
            f"{latest / window.sfreq:g} s, but {window.first / window.sfreq:g} s to "
            f"{(window.first + window.length) / window.sfreq:g} s is needed. Keep --tmin, --tmax and "
            "--baseline within the epochs."
        )


def choose_band(recording: Recording, settings: Settings, sfreq: float) -> tuple[Band, Band | None, list[str]]:
    """The band to filter to, the band that the result is known to lie in, and notes for the user."""
    nyquist = min(recording.sfreq, sfreq) / 2
    low, high = settings.band or settings.preset.band
    notes = []
    if recording.epochs is not None and settings.band is None:
        known = recording.band and (recording.band[0], min(recording.band[1], nyquist))
        note = "already epoched, so standardised but not filtered (--band would filter each epoch alone)"
        return NO_FILTER, known, [note]
    if low >= nyquist or (settings.band is not None and nyquist < high < math.inf):
        raise UserError(
            f"{recording.name}: a rate of {2 * nyquist:g} Hz holds nothing above {nyquist:g} Hz, so it "
            f"cannot be filtered from {low:g} to {high:g} Hz. Lower --band, or check --sfreq."
        )
    if high >= nyquist and settings.band is None:
        notes.append(f"not low-passed at {high:g} Hz, since its rate holds nothing above {nyquist:g} Hz")
    if recording.epochs is not None:
        if low and low * recording.epochs.length / recording.sfreq < HIGH_PASS_CYCLES:
            remedy = "" if settings.baseline else "; --baseline removes offsets"
            notes.append(f"its epochs are too short for a high-pass at {low:g} Hz{remedy}")
            low = 0.0
        notes.append("already epoched, so each epoch was filtered alone")
    return (low, high), (low, min(high, nyquist)), notes
