"""Settle the window and the band for a recording, from the settings and from what the recording allows."""

import math
from dataclasses import dataclass

import numpy as np

from ncdcluster.eeg.recording import Recording
from ncdcluster.eeg.settings import Settings
from ncdcluster.errors import UserError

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
        whole = settings.preset.spans_event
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
            notes.append(f"its epochs are too short for a high-pass at {low:g} Hz; --baseline removes offsets")
            low = 0.0
        notes.append("already epoched, so each epoch was filtered alone")
    return (low, high), (low, min(high, nyquist)), notes
