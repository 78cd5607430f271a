"""Simulated trials: smooth noise that the electrodes partly share, with an effect in the targets."""

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

SFREQ = 128


def with_shared_rhythm(trials, target, seed):
    """Adds one 9 to 12 Hz source that many electrodes see, and that is 30% weaker in the targets."""
    white = np.random.default_rng([seed, 1]).standard_normal((len(trials), trials.shape[2] + 100))
    source = sosfilt(butter(4, (9, 12), "band", fs=SFREQ, output="sos"), white)[:, 100:]
    source *= np.where(target, 0.7, 1)[:, np.newaxis] / source.std()
    weights = np.exp(-8 * np.linspace(0, 1, trials.shape[1]) ** 2)
    return trials + weights[:, np.newaxis] * source[:, np.newaxis], target


def simulated_trials(*, wave=0.0, rhythm=0.0, targets=60, others=60, electrodes=3, samples=64, seed=0):
    """``wave`` is the height of a time-locked bump, and ``rhythm`` of an 11 Hz sine with a random phase."""
    random = np.random.default_rng(seed)
    target = random.permutation(np.arange(targets + others) < targets)
    white = random.standard_normal((target.size, electrodes + 1, samples + 20))
    noise = lfilter([0.6], [1, -0.8], white[:, 1:] + 0.5 * white[:, :1])[..., 20:]
    time = np.arange(samples) / SFREQ
    bump = wave * np.exp(-0.5 * ((time - 0.25) / 0.06) ** 2)
    sine = rhythm * np.sin(2 * np.pi * (11 * time + random.random((target.size, electrodes, 1))))
    return noise + target[:, np.newaxis, np.newaxis] * (bump + sine), target
