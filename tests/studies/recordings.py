"""Small segment stores of simulated noise, to which a test adds what it needs."""

import numpy as np
import zarr

from ncdcluster import ingest

NAMES = ["Cz", "Pz", "Fz", "Oz", "C3", "C4", "P3", "P4"]
SAMPLES = 24


def store_of(path, segments, target, runs=1, names=NAMES, step=SAMPLES):
    """A store at 40 Hz that holds exactly these (trials, electrodes, time) segments, ``step`` samples apart."""
    recordings = []
    for labels in np.array_split(target, runs):
        signal = np.random.default_rng(len(recordings)).normal(
            size=(segments.shape[1], step * len(labels) + 2 * SAMPLES)
        )
        events = [(SAMPLES // 2 + step * at, "Target" if one else "NonTarget") for at, one in enumerate(labels)]
        recordings.append(_raw(signal, names[: segments.shape[1]], events))
    ingest(recordings, path, session="1", target="Target", nontarget="NonTarget")
    zarr.open_array(path / "segments").with_config({"write_empty_chunks": True})[:] = segments.swapaxes(0, 1)
    return path


def _raw(signal, names, events):
    import mne

    raw = mne.io.RawArray(signal, mne.create_info(names, 40.0, "eeg"), verbose="error")
    samples, labels = zip(*events, strict=True)
    return raw.set_annotations(mne.Annotations(np.array(samples) / 40, 0, labels), verbose="error")


def noise(trials=300, electrodes=8, seed=0, share=0.3):
    """White segments, and labels in random order."""
    random = np.random.default_rng(seed)
    return random.normal(size=(trials, electrodes, SAMPLES)), random.permutation(np.arange(trials) < share * trials)


def masked_response(trials=300, electrodes=8, seed=0):
    """Cz has the response. Oz has none, but records the strong noise that hides it."""
    segments, target = noise(trials, electrodes, seed)
    segments[:, [0, 3]] += 5 * np.random.default_rng(seed + 1).normal(size=(trials, 1, SAMPLES))
    segments[target, 0, 8:16] += 1.5
    return segments, target
