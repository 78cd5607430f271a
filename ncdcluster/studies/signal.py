"""Some trials of a slice as the (trials, electrodes, time) array that a classifier takes."""

from functools import lru_cache

import numpy as np

from ncdcluster.studies.data import DataSlice

# A larger signal is read again for each fold, so that a worker never holds it beside a copy.
LARGEST_KEPT_BYTES = 150 * 10**6


@lru_cache(maxsize=1)
def _kept_signal(data: DataSlice) -> np.ndarray:
    return np.stack(data.read(), axis=1)


def read_signal(data: DataSlice, mask: np.ndarray) -> np.ndarray:
    """The signal of the trials that a mask over the slice's trials chooses."""
    trials = data.trials()
    shape = len(data.electrodes), trials.time.size
    if 4 * trials.target.size * shape[0] * shape[1] <= LARGEST_KEPT_BYTES:
        return _kept_signal(data)[mask]
    _kept_signal.cache_clear()
    signal = np.empty((mask.sum(), *shape), dtype=np.float32)
    for electrode, waveforms in enumerate(data.each()):
        signal[:, electrode] = waveforms[mask]
    return signal
