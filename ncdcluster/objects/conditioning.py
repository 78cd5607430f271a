"""What the time-locked method does to single segments before they are averaged. No label is used."""

import numpy as np

# A Gaussian's standard deviation over its median absolute deviation.
DEVIATIONS_PER_MAD = 1.4826
CLIP_DEVIATIONS = 2.5


def decimate(segments: np.ndarray, sfreq: float, upper_edge: float | None) -> np.ndarray:
    """Means over adjacent samples, at about twice the band's upper edge; (trials, time) in and out.

    Faster sampling only repeats what is there, and the model would count the repeats as evidence.
    """
    samples = segments.shape[1]
    if upper_edge is None:
        return segments.astype(np.float64)
    bins = int(np.clip(round(samples * 2 * upper_edge / sfreq), 1, samples))
    edges = np.arange(bins + 1) * samples // bins
    return np.add.reduceat(segments.astype(np.float64), edges[:-1], axis=1) / np.diff(edges)


def limit_outliers(segments: np.ndarray) -> np.ndarray:
    """Centre each latency and clip at a few robust deviations, so that one blink cannot own an average."""
    centred = segments - np.median(segments, axis=0)
    deviation = DEVIATIONS_PER_MAD * np.median(np.abs(centred))
    if deviation == 0:
        return centred
    return np.clip(centred / deviation, -CLIP_DEVIATIONS, CLIP_DEVIATIONS)
