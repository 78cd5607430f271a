"""Flat and bridged electrodes, found from their features without labels."""

import numpy as np

from ncdcluster.classify.electrode_features import is_flat, split_features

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
    """One electrode's window means in a row, free of offset and gain, by measures that artefacts spare."""
    values = means.ravel() - np.median(means)
    sizes = np.abs(values)
    return values / (np.median(sizes) or sizes.max() or 1)


def _same(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether they agree along the last axis, with either sign."""
    limit = BRIDGE_TOLERANCE * (1 + np.abs(second))
    return (np.abs(first - second) <= limit).all(axis=-1) | (np.abs(first + second) <= limit).all(axis=-1)


def _originals(means: np.ndarray, electrodes: list[int], sample_trial: int) -> dict[int, int]:
    # One trial tells nearly all pairs apart, so few are compared in full.
    samples = np.array([_normalised(means[sample_trial, electrode]) for electrode in electrodes])
    original = {}
    for at, electrode in enumerate(electrodes):
        original[electrode] = electrode
        for earlier in np.flatnonzero(_same(samples[:at], samples[at])):
            if _same(_normalised(means[:, electrodes[earlier]]), _normalised(means[:, electrode])):
                original[electrode] = original[electrodes[earlier]]
                break
    return original
