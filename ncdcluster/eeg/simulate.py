"""A simulated P300 speller recording, whose response is known. The model is in docs/simulator.md."""

from collections.abc import Sequence
from functools import lru_cache

import mne
import numpy as np
from scipy import fft

from ncdcluster.eeg.electrodes import SPELLER_ELECTRODES, find_electrode, positions
from ncdcluster.eeg.readers.mne_objects import SIMULATED
from ncdcluster.eeg.recording import NONTARGET, TARGET
from ncdcluster.eeg.settings import name_list
from ncdcluster.errors import UserError, unknown_choice

SFREQ = 240.0
SEQUENCES = 15  # for each character; a sequence flashes each of 6 columns and 6 rows once
FLASH_SAMPLES = 42  # 175 ms from one flash to the next
PAUSE_SAMPLES = 600

# Amplitudes are in volts, times in seconds, and distances in metres.
BACKGROUND, ALPHA, SENSOR_NOISE = 12e-6, 6e-6, 2e-6
CORRELATION_LENGTH = 0.35
RESPONSE, RESPONSE_LATENCY, RESPONSE_WIDTH, LATENCY_JITTER = 8.5e-6, 0.32, 0.06, 0.03
AMPLITUDE_JITTER = 0.25
VISUAL_RESPONSE = 2e-6


def simulate(
    *, strength: float = 1.0, characters: int = 3, runs: int = 4, electrodes: Sequence[str] | None = None, seed: int = 0
) -> list[mne.io.RawArray]:
    """Simulate a P300 speller session at 240 Hz, whose response is known.

    Parameters
    ----------
    strength
        The size of the target response. 1 is about as detectable as in real recordings; 0 is none.
    characters
        Characters spelt in each run. Each gives 30 targets and 150 non-targets.
    runs
        The number of runs.
    electrodes
        Some of the 64 electrodes. Each keeps the amplitude that it has in the full cap.
    seed
        The same arguments give the same recording.

    Returns
    -------
    list of mne.io.RawArray
        One for each run, with each flash annotated Target or NonTarget.

    Examples
    --------
    >>> (raw,) = simulate(characters=1, runs=1, electrodes=["Cz", "Pz"])
    >>> raw.annotations.count()
    {'NonTarget': 150, 'Target': 30}
    """
    if not 0 <= strength < np.inf:
        raise UserError(f"strength must be 0 or more, not {strength}.")
    for name, value, least in (("characters", characters, 1), ("runs", runs, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise UserError(f"{name} must be a whole number from {least} up, not {value!r}.")
    names = SPELLER_ELECTRODES if electrodes is None else _cap_names(electrodes)
    info = mne.create_info(list(names), SFREQ, "eeg")
    info["description"] = f"{SIMULATED}: strength {strength:g}, seed {seed}"
    return [_run(info, strength, characters, np.random.default_rng([seed, run])) for run in range(runs)]


def response_topography(names: Sequence[str]) -> np.ndarray:
    """Give the simulated target response's relative amplitude at each electrode.

    Parameters
    ----------
    names
        Electrodes of the simulator's cap.

    Returns
    -------
    numpy.ndarray
        1 at CPz, and less with distance from it.

    Examples
    --------
    >>> response_topography(["CPz", "Fpz"]).round(1).tolist()
    [1.0, 0.0]
    """
    return _falloff(_cap_names(names), "CPz", 0.055).copy()


def _cap_names(names: Sequence[str]) -> tuple[str, ...]:
    found = []
    for name in name_list(names):
        match = find_electrode(name, SPELLER_ELECTRODES)
        if match is None:
            raise unknown_choice("electrode", name, SPELLER_ELECTRODES)
        found.append(match)
    if not found or len(set(found)) < len(found):
        raise UserError("electrodes must name at least one electrode, and each only once.")
    return tuple(found)


@lru_cache
def _falloff(names: tuple[str, ...], centre: str, width: float) -> np.ndarray:
    places = positions([*names, centre])
    distances = np.array([np.linalg.norm(places[name] - places[centre]) for name in names])
    return np.exp(-0.5 * (distances / width) ** 2)


@lru_cache
def _mixing(names: tuple[str, ...]) -> np.ndarray:
    """Turns independent unit noise into noise whose correlation decays exponentially with distance."""
    places = np.array(list(positions(names).values()))
    distances = np.linalg.norm(places[:, np.newaxis] - places, axis=-1)
    return np.linalg.cholesky(np.exp(-distances / CORRELATION_LENGTH))


def _run(info: mne.Info, strength: float, characters: int, random: np.random.Generator) -> mne.io.RawArray:
    names = tuple(info.ch_names)
    flashes, is_target = _flashes(characters, random)
    length = int(flashes[-1]) + PAUSE_SAMPLES
    response = _target_responses(flashes[is_target], length, random)
    values = _background(names, length, random)
    values += np.outer(strength * RESPONSE * _falloff(names, "CPz", 0.055), response)
    values += np.outer(VISUAL_RESPONSE * _falloff(names, "Oz", 0.05), _visual_responses(flashes, length))
    raw = mne.io.RawArray(values, info, verbose="error")
    labels = np.where(is_target, TARGET, NONTARGET)
    return raw.set_annotations(mne.Annotations(flashes / SFREQ, 0.1, labels), verbose="error")


def _flashes(characters: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each flash's sample, and whether its row or column holds the character being spelt."""
    codes = random.permuted(np.tile(np.arange(12), (characters, SEQUENCES, 1)), axis=2).reshape(characters, -1)
    column, row = random.integers(6, size=(2, characters, 1))
    within = PAUSE_SAMPLES + FLASH_SAMPLES * np.arange(codes.shape[1])
    samples = np.arange(characters)[:, np.newaxis] * (within[-1] + FLASH_SAMPLES) + within
    return samples.ravel(), ((codes == column) | (codes == row + 6)).ravel()


def _background(names: tuple[str, ...], length: int, random: np.random.Generator) -> np.ndarray:
    """The background, (electrode, sample): 1/f activity and posterior alpha, correlated in space, and white noise."""
    padded = fft.next_fast_len(length, real=True)
    frequencies = fft.rfftfreq(padded, 1 / SFREQ)
    aperiodic = 1 / (1 + frequencies**1.4)
    rhythm = np.exp(-0.5 * (frequencies - 10) ** 2)
    alpha = ALPHA * (0.4 + 0.6 * _falloff(names, "POz", 0.07))[:, np.newaxis]
    power = BACKGROUND**2 * aperiodic / aperiodic.mean() + alpha**2 * rhythm / rhythm.mean()
    white = _mixing(names) @ random.standard_normal((len(names), padded))
    values = fft.irfft(fft.rfft(white) * np.sqrt(power), padded)[:, :length]
    return values + SENSOR_NOISE * random.standard_normal(values.shape)


def _target_responses(flashes: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    lags = np.arange(round(0.8 * SFREQ))
    latencies = random.normal(RESPONSE_LATENCY, LATENCY_JITTER, (len(flashes), 1))
    sizes = random.normal(1, AMPLITUDE_JITTER, (len(flashes), 1))
    waves = sizes * _bump(lags / SFREQ, latencies, RESPONSE_WIDTH)
    return np.bincount((flashes[:, np.newaxis] + lags).ravel(), waves.ravel(), length)


def _visual_responses(flashes: np.ndarray, length: int) -> np.ndarray:
    """The same P1 and N1 after every flash, target or not."""
    lags = np.arange(round(0.3 * SFREQ))
    wave = _bump(lags / SFREQ, 0.1, 0.02) - _bump(lags / SFREQ, 0.17, 0.025)
    return np.bincount((flashes[:, np.newaxis] + lags).ravel(), np.tile(wave, len(flashes)), length)


def _bump(times: np.ndarray, centre: float | np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((times - centre) / width) ** 2)
