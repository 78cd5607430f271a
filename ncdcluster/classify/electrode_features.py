"""What the joint code sees of one electrode in one trial: a coarse waveform, then the log power in each octave.

Windows and octaves are fractions of the trial and of its spectrum, so no sampling rate is needed.
"""

from itertools import pairwise

import numpy as np
from scipy.fft import dct

from ncdcluster.errors import UserError
from ncdcluster.objects.averaging import median, window_means

WINDOWS = 12
NARROWEST_OCTAVE = 4
# Of a trial's whole power. An octave below it holds only rounding errors.
NEGLIGIBLE_SHARE = 1e-12
FLAT = -1000.0
"""Stands for the log power of a flat trial. No number in double precision has so low a logarithm."""


def electrode_features(waveforms: np.ndarray) -> np.ndarray:
    """One electrode's (trials, time) waveforms as (trials, features), in single precision.

    The features are the means of 12 windows, then the log power in each octave, from the lowest up. No labels
    are used and each row depends only on its own trial, so the result can be computed once and sliced by fold.

    >>> electrode_features(np.arange(48.0).reshape(2, 24))[0, :4]
    array([0.5, 2.5, 4.5, 6.5], dtype=float32)
    """
    waveforms = np.asarray(waveforms, dtype=np.float64)
    if waveforms.ndim != 2 or waveforms.shape[1] < 2:
        raise UserError(f"an electrode's trials must be (trials, time) with 2 samples or more, not {waveforms.shape}.")
    faulty = ~np.isfinite(waveforms).all(axis=1)
    if faulty.any():
        raise UserError(f"trial {faulty.argmax()} (counting from 0) holds NaN or infinity; leave it out.")
    return np.hstack([window_means(waveforms, WINDOWS), _log_octave_powers(waveforms)], dtype=np.float32)


def split_features(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The window means and the log powers, as views along the last axis."""
    return features[..., :WINDOWS], features[..., WINDOWS:]


def is_flat(features: np.ndarray) -> np.ndarray:
    """True where the features along the last axis came from a waveform that never changes."""
    return features[..., -1] == FLAT


def octave_slices(samples: int) -> list[slice]:
    """Halves of the spectrum, from the top down, so that no sampling rate is needed.

    >>> [(octave.start, octave.stop) for octave in octave_slices(40)]
    [(0, 5), (5, 10), (10, 20), (20, 40)]
    """
    edges = [samples]
    while edges[0] // 2 >= NARROWEST_OCTAVE:
        edges.insert(0, edges[0] // 2)
    return [slice(low, high) for low, high in pairwise([0, *edges])]


def _log_octave_powers(waveforms: np.ndarray) -> np.ndarray:
    # Taking out the first sample makes a flat trial exactly 0, which taking out the mean may not.
    coefficients = dct(waveforms - waveforms[:, :1], norm="ortho", overwrite_x=True)
    squares = np.square(coefficients, out=coefficients)
    # An offset is not a rhythm, and the window means hold it already.
    squares[:, 0] = 0
    powers = np.add.reduceat(squares, [octave.start for octave in octave_slices(waveforms.shape[1])], axis=1)
    powers += NEGLIGIBLE_SHARE * powers.sum(axis=1, keepdims=True)
    return np.log(powers, out=np.full_like(powers, FLAT), where=powers > 0)


# In typical deviations. It allows for rounding in single precision, and is below any amplifier's noise.
BRIDGE_TOLERANCE = 1e-3


class ElectrodeFaults:
    """What is wrong with the electrodes of (trials, electrodes, features).

    Attributes
    ----------
    recorded : (trials,)
        False for a trial that is flat at every electrode. That is the trial's fault, and no electrode's.
    flat : (trials, electrodes)
        True where an electrode is flat in a recorded trial.
    original : dict
        For each electrode that is not always flat, the first that carries the same signal. Most map to themselves.
    """

    def __init__(self, features: np.ndarray) -> None:
        flat = is_flat(features)
        self.recorded: np.ndarray = ~np.all(flat, axis=1)
        self.flat = flat & self.recorded[:, np.newaxis]
        live = np.flatnonzero(~flat.all(axis=0)).tolist()
        self.original = _originals(split_features(features)[0], live, int((~flat).sum(axis=1).argmax()))


def _normalised(means: np.ndarray) -> np.ndarray:
    """(electrodes, window means), each row free of offset and gain, by measures that artefacts spare."""
    values = means - median(means, axis=1)[:, np.newaxis]
    sizes = np.abs(values)
    typical, largest = median(sizes, axis=1), sizes.max(axis=1)
    return values / np.where(typical > 0, typical, np.where(largest > 0, largest, 1))[:, np.newaxis]


def _same(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether they agree along the last axis, with either sign."""
    limit = BRIDGE_TOLERANCE * (1 + np.abs(second))
    return (np.abs(first - second) <= limit).all(axis=-1) | (np.abs(first + second) <= limit).all(axis=-1)


def _originals(means: np.ndarray, electrodes: list[int], sample_trial: int) -> dict[int, int]:
    # One trial tells nearly all pairs apart, so few are compared in full.
    samples = _normalised(means[sample_trial, electrodes])
    alike = np.tril(_same(samples, samples[:, np.newaxis]), -1)
    original = {}
    for at, electrode in enumerate(electrodes):
        original[electrode] = electrode
        for earlier in alike[at].nonzero()[0]:
            if _same(*_normalised(means[:, [electrodes[earlier], electrode]].swapaxes(0, 1).reshape(2, -1))):
                original[electrode] = original[electrodes[earlier]]
                break
    return original
