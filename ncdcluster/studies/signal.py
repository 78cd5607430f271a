"""Some trials of a slice as the (trials, electrodes, time) array that a classifier takes."""

from functools import lru_cache

import numpy as np

from ncdcluster.studies.data import DataSlice

# A larger signal is read again for each fold, so that a worker never holds it beside a copy.
LARGEST_KEPT_BYTES = 150 * 10**6


@lru_cache(maxsize=1)
def _kept_signal(data: DataSlice) -> np.ndarray:
    return np.stack(data.read(), axis=1)


def read_signal(data: DataSlice, *masks: np.ndarray) -> list[np.ndarray]:
    """An array for each mask over the slice's trials."""
    trials = data.trials()
    shape = len(data.electrodes), trials.time.size
    if 4 * trials.target.size * shape[0] * shape[1] <= LARGEST_KEPT_BYTES:
        return [_kept_signal(data)[mask] for mask in masks]
    _kept_signal.cache_clear()
    parts = [np.empty((mask.sum(), *shape), dtype=np.float32) for mask in masks]
    for electrode, waveforms in enumerate(data.each()):
        for part, mask in zip(parts, masks, strict=True):
            part[:, electrode] = waveforms[mask]
    return parts
