"""What LDA sees of a trial: its waveform or its band power. A study can ask for these without loading scikit-learn."""

import numpy as np

from ncdcluster.classify.catalogue import LDA_FEATURES
from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.objects.averaging import window_means

WINDOWS = 16
MU_AND_BETA = ((8, 13), (13, 30))


def waveform_features(trials: np.ndarray) -> np.ndarray:
    """The means of equal windows, as (trials, windows × electrodes)."""
    windows = min(WINDOWS, trials.shape[2])
    means = [window_means(waveforms, windows, longer_first=True) for waveforms in trials.swapaxes(0, 1)]
    return np.stack(means, axis=2).reshape(len(trials), -1)


def _band_bins(samples: int, sfreq: float) -> list[np.ndarray]:
    """Which frequencies of a spectrum over at most 1 s lie in each band that has any."""
    frequencies = np.fft.rfftfreq(min(samples, max(1, round(sfreq))), 1 / sfreq)
    bands = [(low <= frequencies) & (frequencies < high) for low, high in MU_AND_BETA]
    return [bins for bins in bands if bins.any()]


def usable_features(features: str, samples: int, sfreq: float | None) -> list[str]:
    """The kinds of feature to choose from."""
    if features not in LDA_FEATURES:
        raise unknown_choice("kind of feature", str(features), LDA_FEATURES)
    if features == "waveform":
        return [features]
    if sfreq is None or not 0 < sfreq < np.inf:
        raise UserError(f"features={features!r} needs sfreq, the trials' rate in Hz.")
    has_power = bool(_band_bins(samples, sfreq))
    if features == "power" and not has_power:
        raise UserError(
            f"trials of {samples} samples at {sfreq:g} Hz show no frequency from 8 to 30 Hz, so they have no "
            'band power; use the features "waveform".'
        )
    return ["power"] if features == "power" else ["waveform", "power"][: 1 + has_power]


def log_band_powers(trials: np.ndarray, sfreq: float) -> np.ndarray:
    """The log band powers of Welch's spectrum, as (trials, electrodes × bands)."""
    from scipy.signal import welch

    samples, powers = trials.shape[2], []
    for waveforms in trials.swapaxes(0, 1):
        spectrum = welch(waveforms.astype(np.float64), sfreq, nperseg=min(samples, round(sfreq)))[1]
        powers += [spectrum[:, bins].mean(axis=1) for bins in _band_bins(samples, sfreq)]
    return np.log(np.maximum(np.column_stack(powers), np.finfo(np.float64).tiny))
