"""A simulated P300 speller recording, whose response is known. The model is in docs/simulator.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import mne
import numpy as np
from scipy import fft

from ncdcluster.eeg.channels.names import SPELLER_ELECTRODES, find_electrode, positions
from ncdcluster.eeg.readers.mne_objects import SIMULATED
from ncdcluster.eeg.recording import NONTARGET, TARGET
from ncdcluster.eeg.settings import name_list
from ncdcluster.eeg.speller import COMPETITION_MATRIX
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
# Between subjects: the spread of the size's logarithm and of the latency, and where the response can be centred.
SIZE_SPREAD, LATENCY_SPREAD = 0.3, 0.03
CENTRES = ("CPz", "Cz", "Pz", "CP1", "CP2")
# The time over which a drifting amplitude forgets its past.
DRIFT_SECONDS = 10.0

BLOCK_FLASHES = 15
# Each turns a speller's labels into its own, with as many targets.
DESIGNS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "speller": lambda is_target, random: is_target,
    "oddball": lambda is_target, random: random.permutation(is_target),
    "blocks": lambda is_target, random: random.permutation(np.sort(is_target).reshape(-1, BLOCK_FLASHES)).ravel(),
}


@dataclass(frozen=True)
class _Subject:
    strength: float
    latency: float = RESPONSE_LATENCY
    centre: str = CENTRES[0]


def simulate(
    *,
    strength: float = 1.0,
    characters: int = 3,
    runs: int = 4,
    electrodes: Sequence[str] | None = None,
    seed: int = 0,
    design: str = "speller",
    drift: float = 0.0,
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
    design
        How targets are placed among the flashes: ``"speller"``, two in each twelve; ``"oddball"``, at random; or
        ``"blocks"``, in blocks of 15 that come in random order.
    drift
        How much the amplitude wanders over a run, as the standard deviation of its logarithm; 0.3 is strong.

    Returns
    -------
    list of mne.io.RawArray
        One for each run, with each flash annotated Target or NonTarget. In a speller, an annotation's ``extras``
        hold the flash's ``code`` and the symbol ``meant``, and ``info["description"]`` ends with the run's text.

    Examples
    --------
    >>> (raw,) = simulate(characters=1, runs=1, electrodes=["Cz", "Pz"])
    >>> raw.annotations.count()
    {'NonTarget': 150, 'Target': 30}
    """
    return _simulate(_Subject(strength), characters, runs, electrodes, [seed], design, drift)


def simulate_cohort(
    subjects: int,
    *,
    strength: float = 1.0,
    characters: int = 3,
    runs: int = 4,
    electrodes: Sequence[str] | None = None,
    seed: int = 0,
    design: str = "speller",
    drift: float = 0.0,
) -> dict[str, dict[str, dict[str, mne.io.RawArray]]]:
    """Simulate subjects whose responses differ in size, latency and place.

    Parameters
    ----------
    subjects
        Their number. A larger cohort begins with the subjects of a smaller one.
    strength
        The median size of the target response; 0 is none in any subject.
    characters, runs, electrodes, seed, design, drift
        As for ``simulate``.

    Returns
    -------
    dict
        ``{subject: {session: {run: mne.io.RawArray}}}``, which ``ingest_by_subject`` takes. It is all in memory.

    Examples
    --------
    >>> list(simulate_cohort(2, characters=1, runs=1, electrodes=["Cz"]))
    ['S001', 'S002']
    """
    _require_whole("subjects", subjects, 1)
    _require_whole("seed", seed, 0)
    cohort = {}
    for number in range(1, subjects + 1):
        random = np.random.default_rng([seed, number, 0, 1])
        size, latency = np.exp(SIZE_SPREAD * random.normal()), random.normal(RESPONSE_LATENCY, LATENCY_SPREAD)
        subject = _Subject(strength * size, latency, str(random.choice(CENTRES)))
        raws = _simulate(subject, characters, runs, electrodes, [seed, number, 1], design, drift)
        cohort[f"S{number:03d}"] = {"1": {str(run): raw for run, raw in enumerate(raws, start=1)}}
    return cohort


def _require_whole(name: str, value: int, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise UserError(f"{name} must be a whole number from {least} up, not {value!r}.")


def _simulate(
    subject: _Subject,
    characters: int,
    runs: int,
    electrodes: Sequence[str] | None,
    seeds: list[int],
    design: str,
    drift: float,
) -> list[mne.io.RawArray]:
    for name, amount in (("strength", subject.strength), ("drift", drift)):
        if not 0 <= amount < np.inf:
            raise UserError(f"{name} must be 0 or more, not {amount}.")
    for name, value, least in (("characters", characters, 1), ("runs", runs, 1), ("seed", seeds[0], 0)):
        _require_whole(name, value, least)
    if design not in DESIGNS:
        raise unknown_choice("design", design, DESIGNS)
    names = SPELLER_ELECTRODES if electrodes is None else _cap_names(electrodes)
    info = mne.create_info(list(names), SFREQ, "eeg")
    info["description"] = f"{SIMULATED}: strength {subject.strength:g}, seed {seeds[0]}"
    return [_run(info, subject, characters, design, drift, np.random.default_rng([*seeds, run])) for run in range(runs)]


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


def _run(
    info: mne.Info, subject: _Subject, characters: int, design: str, drift: float, random: np.random.Generator
) -> mne.io.RawArray:
    names = tuple(info.ch_names)
    flashes, is_target, codes, text = _flashes(characters, random)
    is_target = DESIGNS[design](is_target, random)
    length = int(flashes[-1]) + PAUSE_SAMPLES
    response = _target_responses(flashes[is_target], length, subject.latency, random)
    values = _background(names, length, random)
    values += np.outer(subject.strength * RESPONSE * _falloff(names, subject.centre, 0.055), response)
    values += np.outer(VISUAL_RESPONSE * _falloff(names, "Oz", 0.05), _visual_responses(flashes, length))
    if drift:
        values *= np.exp(drift * _wander(length, random))
    raw = mne.io.RawArray(values, info, verbose="error")
    labels = np.where(is_target, TARGET, NONTARGET)
    extras = None
    if design == "speller":
        extras = [
            {"code": code, "meant": meant} for meant, row in zip(text, codes.tolist(), strict=True) for code in row
        ]
        raw.info["description"] += f", spelling {text}"
    return raw.set_annotations(mne.Annotations(flashes / SFREQ, 0.1, labels, extras=extras), verbose="error")


def _flashes(characters: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """Each flash's sample and whether it lights the symbol meant; the (character, flash) codes; and the text."""
    codes = random.permuted(np.tile(np.arange(12), (characters, SEQUENCES, 1)), axis=2).reshape(characters, -1)
    column, row = random.integers(6, size=(2, characters, 1))
    within = PAUSE_SAMPLES + FLASH_SAMPLES * np.arange(codes.shape[1])
    samples = np.arange(characters)[:, np.newaxis] * (within[-1] + FLASH_SAMPLES) + within
    text = "".join(COMPETITION_MATRIX.symbols[place] for place in (6 * row + column).ravel())
    return samples.ravel(), ((codes == column) | (codes == row + 6)).ravel(), codes + 1, text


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


def _wander(length: int, random: np.random.Generator) -> np.ndarray:
    """A slow random curve, of about variance 1."""
    step = DRIFT_SECONDS * SFREQ
    knots = np.arange(-random.uniform(0, step), length + step, step)
    return np.interp(np.arange(length), knots, random.standard_normal(knots.size))


def _target_responses(flashes: np.ndarray, length: int, latency: float, random: np.random.Generator) -> np.ndarray:
    lags = np.arange(round(0.8 * SFREQ))
    latencies = random.normal(latency, LATENCY_JITTER, (len(flashes), 1))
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
