"""Simulated recordings, in which the difference between conditions is known. The model is in docs/simulator.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Integral, Real
from string import ascii_uppercase
from typing import Any

import mne
import numpy as np
from scipy import fft

from ncdcluster.eeg.channels.names import SPELLER_ELECTRODES, find_electrode, positions
from ncdcluster.eeg.readers.mne_objects import SIMULATED
from ncdcluster.eeg.recording import NONTARGET, TARGET
from ncdcluster.eeg.settings import label_list, name_list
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

BLOCK_FLASHES, BLOCK_TRIALS = 15, 5
# Each turns a speller's labels into its own, with as many targets.
DESIGNS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "speller": lambda is_target, random: is_target,
    "oddball": lambda is_target, random: random.permutation(is_target),
    "blocks": lambda is_target, random: random.permutation(np.sort(is_target).reshape(-1, BLOCK_FLASHES)).ravel(),
}
RISING = "rising"

# The centres of the conditions after the first, in turn. With three latencies, a waveform's give 15 responses.
EFFECTS = {"waveform": CENTRES, "power": ("C3", "C4", "Cz", "P3", "P4"), "pattern": ("Cz",), "frequency": ("Oz",)}
LATENCY_STEPS = (0.0, 0.12, -0.12)
MOST_CONDITIONS, LATEST_LATENCY = 16, 0.7
# The seconds that a trial's event lasts, and those from one trial to the next.
WAVEFORM_TRIAL, RHYTHM_TRIAL = (0.1, 1.0), (4.0, 5.0)
MU, MU_HZ = 6e-6, 11.0
POWER_FALL = 0.3  # of the logarithm of the amplitude
PHASE_SLOPE = 10.0  # in radians a metre
FLICKER, FLICKER_HZ, FLICKER_STEP_HZ = 1.3e-6, 13.0, 2.0


@dataclass(frozen=True)
class _Experiment:
    """The arguments of ``simulate``, and how one subject departs from them."""

    strength: float
    characters: int
    runs: int
    electrodes: Sequence[str] | None
    seed: int
    design: str
    drift: float
    conditions: int | Sequence[str] | None
    trials: int | None
    effect: str
    latency: float
    centre: str | None
    first_centre: int = 0  # where the turns among the effect's centres begin

    def __post_init__(self) -> None:
        for name in ("strength", "drift"):
            if not 0 <= getattr(self, name) < np.inf:
                raise UserError(f"{name} must be 0 or more, not {getattr(self, name)}.")
        for name, least in (("characters", 1), ("runs", 1), ("seed", 0)):
            _require_whole(name, getattr(self, name), least)
        _require_whole("trials", 1 if self.trials is None else self.trials, 1)
        for name, choices in (("design", [*DESIGNS, RISING]), ("effect", list(EFFECTS))):
            if getattr(self, name) not in choices:
                raise unknown_choice(name, str(getattr(self, name)), choices)
        if not 2 <= len(set(self.labels)) == len(self.labels) <= MOST_CONDITIONS:
            raise UserError(
                f"conditions must be a number from 2 to {MOST_CONDITIONS}, or as many different names, "
                f"not {self.conditions!r}."
            )

    @property
    def is_speller(self) -> bool:
        return self.conditions is None and self.trials is None and self.effect == "waveform"

    @property
    def labels(self) -> list[str]:
        if isinstance(self.conditions, Integral):
            return list(ascii_uppercase[: max(int(self.conditions), 0)])
        return [NONTARGET, TARGET] if self.conditions is None else label_list(self.conditions)

    def centre_of(self, condition: int) -> str:
        centres = EFFECTS[self.effect] if self.centre is None else _cap_names([self.centre])
        return centres[(self.first_centre + condition - 1) % len(centres)]


def _asked(arguments: dict[str, Any]) -> _Experiment:
    latency = arguments["latency"]
    if not (isinstance(latency, Real) and 0 <= float(latency) <= LATEST_LATENCY):
        raise UserError(f"latency must be from 0 to {LATEST_LATENCY} seconds, not {latency!r}.")
    return _Experiment(**{name: value for name, value in arguments.items() if name != "subjects"})


def simulate(
    *,
    strength: float = 1.0,
    characters: int = 3,
    runs: int = 4,
    electrodes: Sequence[str] | None = None,
    seed: int = 0,
    design: str = "speller",
    drift: float = 0.0,
    conditions: int | Sequence[str] | None = None,
    trials: int | None = None,
    effect: str = "waveform",
    latency: float = RESPONSE_LATENCY,
    centre: str | None = None,
) -> list[mne.io.RawArray]:
    """Simulate a session at 240 Hz, whose response is known.

    It is a P300 speller's. With ``conditions``, ``trials`` or another ``effect``, it is a sequence of separate trials.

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
        How targets are placed among the flashes: ``"speller"``, two in each twelve; ``"oddball"``, at random;
        ``"blocks"``, in blocks of 15 that come in random order; or ``"rising"``, at a rate that rises over each run.
        Separate trials come in shuffled sets of one of each condition, at random, in blocks of 5, or with the later
        conditions becoming more frequent.
    drift
        How much the amplitude wanders over a run, as the standard deviation of its logarithm; 0.3 is strong.
    conditions
        Their number, for the names A, B, C and so on; or their names. Each after the first has its own effect.
    trials
        Those of each condition in each run; by default 20.
    effect
        What differs: an evoked ``"waveform"``, or a rhythm's ``"power"``, spatial ``"pattern"`` or ``"frequency"``.
    latency
        The second at which the waveform of the target, or of the second condition, peaks.
    centre
        The electrode at which every effect is largest. By default it depends on the effect and on the condition.

    Returns
    -------
    list of mne.io.RawArray
        One for each run, with each event annotated Target or NonTarget, or with its condition. In a speller, an
        annotation's ``extras`` hold the flash's ``code`` and the symbol ``meant``, and ``info["description"]`` ends
        with the run's text.

    Examples
    --------
    >>> (raw,) = simulate(characters=1, runs=1, electrodes=["Cz", "Pz"])
    >>> raw.annotations.count()
    {'NonTarget': 150, 'Target': 30}
    >>> (raw,) = simulate(conditions=["rest", "left", "right"], effect="power", trials=4, runs=1, electrodes=["C3"])
    >>> sorted(raw.annotations.count().items())
    [('left', 4), ('rest', 4), ('right', 4)]
    """
    return _simulate(_asked(locals()), [seed])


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
    conditions: int | Sequence[str] | None = None,
    trials: int | None = None,
    effect: str = "waveform",
    latency: float = RESPONSE_LATENCY,
    centre: str | None = None,
) -> dict[str, dict[str, dict[str, mne.io.RawArray]]]:
    """Simulate subjects whose responses differ in size, latency and place.

    Parameters
    ----------
    subjects
        Their number. A larger cohort begins with the subjects of a smaller one.
    strength
        The median size of the target response; 0 is none in any subject.
    characters, runs, electrodes, seed, design, drift, conditions, trials, effect, latency, centre
        As for ``simulate``. The subjects' latencies scatter about ``latency``, and a ``centre`` is the same in all.

    Returns
    -------
    dict
        ``{subject: {session: {run: mne.io.RawArray}}}``, which ``ingest_by_subject`` takes. It is all in memory.

    Examples
    --------
    >>> list(simulate_cohort(2, characters=1, runs=1, electrodes=["Cz"]))
    ['S001', 'S002']
    """
    shared = _asked(locals())
    _require_whole("subjects", subjects, 1)
    cohort = {}
    for number in range(1, subjects + 1):
        random = np.random.default_rng([seed, number, 0, 1])
        size, own_latency = np.exp(SIZE_SPREAD * random.normal()), random.normal(latency, LATENCY_SPREAD)
        first_centre = CENTRES.index(random.choice(CENTRES)) if effect == "waveform" else 0
        own = replace(shared, strength=strength * size, latency=own_latency, first_centre=first_centre)
        raws = _simulate(own, [seed, number, 1])
        cohort[f"S{number:03d}"] = {"1": {str(run): raw for run, raw in enumerate(raws, start=1)}}
    return cohort


def _require_whole(name: str, value: int, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise UserError(f"{name} must be a whole number from {least} up, not {value!r}.")


def _simulate(experiment: _Experiment, seeds: list[int]) -> list[mne.io.RawArray]:
    names = SPELLER_ELECTRODES if experiment.electrodes is None else _cap_names(experiment.electrodes)
    info = mne.create_info(list(names), SFREQ, "eeg")
    info["description"] = f"{SIMULATED}: strength {experiment.strength:g}, seed {experiment.seed}"
    return [_run(info, experiment, np.random.default_rng([*seeds, run])) for run in range(experiment.runs)]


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


def _run(info: mne.Info, experiment: _Experiment, random: np.random.Generator) -> mne.io.RawArray:
    names, extras, spelling = tuple(info.ch_names), None, ""
    duration, interval = WAVEFORM_TRIAL if experiment.effect == "waveform" else RHYTHM_TRIAL
    if experiment.is_speller:
        onsets, is_target, codes, text = _flashes(experiment.characters, random)
        label = (_rising if experiment.design == RISING else DESIGNS[experiment.design])(is_target, random).astype(int)
        length = int(onsets[-1]) + PAUSE_SAMPLES
        if experiment.design == "speller":
            rows = zip(text, codes.tolist(), strict=True)
            extras = [{"code": code, "meant": meant} for meant, row in rows for code in row]
            spelling = f", spelling {text}"
    else:
        label = _trial_order(experiment, random)
        onsets = PAUSE_SAMPLES + round(interval * SFREQ) * np.arange(len(label))
        length = int(onsets[-1] + interval * SFREQ) + PAUSE_SAMPLES
    plant = _waveforms if experiment.effect == "waveform" else _rhythms
    sources = plant(experiment, names, onsets, label, length, random)
    values = _background(names, length, random)
    for topography, course in sources:
        values += np.outer(topography, course)
    values += np.outer(VISUAL_RESPONSE * _falloff(names, "Oz", 0.05), _visual_responses(onsets, length))
    if experiment.drift:
        values *= np.exp(experiment.drift * _wander(length, random))
    raw = mne.io.RawArray(values, info, verbose="error")
    raw.info["description"] += spelling
    events = mne.Annotations(onsets / SFREQ, duration, np.array(experiment.labels)[label], extras=extras)
    return raw.set_annotations(events, verbose="error")


def _trial_order(experiment: _Experiment, random: np.random.Generator) -> np.ndarray:
    """Each trial's condition."""
    sets = np.tile(np.arange(len(experiment.labels)), (experiment.trials or 20, 1))
    if experiment.design == "blocks":
        blocks = [own[at : at + BLOCK_TRIALS] for own in sets.T for at in range(0, len(sets), BLOCK_TRIALS)]
        return np.concatenate([blocks[place] for place in random.permutation(len(blocks))])
    shuffled = random.permuted(sets, axis=1).ravel()
    return (_rising if experiment.design == RISING else DESIGNS[experiment.design])(shuffled, random)


def _rising(label: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The labels in random order, but with the higher ones later on the whole."""
    return label[np.argsort(random.random(len(label)) ** (1 / (1 + label / label.max())))]


Sources = list[tuple[np.ndarray, np.ndarray]]
"""Each one's amplitude at the electrodes, and its course in time."""


def _waveforms(
    experiment: _Experiment,
    names: tuple[str, ...],
    onsets: np.ndarray,
    label: np.ndarray,
    length: int,
    random: np.random.Generator,
) -> Sources:
    sources = []
    for condition in range(1, len(experiment.labels)):
        latency = experiment.latency + LATENCY_STEPS[(condition - 1) % len(LATENCY_STEPS)]
        topography = experiment.strength * RESPONSE * _falloff(names, experiment.centre_of(condition), 0.055)
        sources.append((topography, _target_responses(onsets[label == condition], length, latency, random)))
    return sources


def _rhythms(
    experiment: _Experiment,
    names: tuple[str, ...],
    onsets: np.ndarray,
    label: np.ndarray,
    length: int,
    random: np.random.Generator,
) -> Sources:
    """No rhythm keeps its phase from trial to trial, so the conditions' mean waveforms are alike."""
    count, strength = len(experiment.labels), experiment.strength
    during = onsets[:, np.newaxis] + np.arange(round(RHYTHM_TRIAL[0] * SFREQ))
    place = _falloff(names, experiment.centre_of(1), 0.055)
    if experiment.effect == "frequency":
        hertz, course = FLICKER_HZ + FLICKER_STEP_HZ * label[:, np.newaxis], np.zeros(length)
        course[during] = np.sin(2 * np.pi * (hertz * during / SFREQ + random.random((len(label), 1))))
        return [(strength * FLICKER * place, course)]
    current = np.zeros(length, dtype=int)
    current[during] = label[:, np.newaxis]
    if experiment.effect == "power":
        # A later condition that shares a centre with an earlier one lowers the rhythm there further.
        centres = [experiment.centre_of(condition) for condition in range(1, count)]
        sources = []
        for centre in dict.fromkeys(centres):
            is_own = np.array([False, *(each == centre for each in centres)])
            gain = np.exp(-POWER_FALL * strength * is_own * np.cumsum(is_own))
            sources.append((MU * _falloff(names, centre, 0.055), gain[current] * _mu_rhythm(length, random).real))
        return sources
    # A wave that travels over the scalp has the same power at every electrode as one that stands still.
    rhythm, across, sources = _mu_rhythm(length, random), np.array(list(positions(names).values()))[:, :2], []
    for condition in range(count):
        heading = np.pi * ((condition - 1) / (count - 1) + 0.25)
        lag = PHASE_SLOPE * strength * (condition > 0) * across @ [np.cos(heading), np.sin(heading)]
        course = rhythm * (current == condition)
        sources += [(MU * place * np.cos(lag), course.real), (MU * place * np.sin(lag), course.imag)]
    return sources


def _mu_rhythm(length: int, random: np.random.Generator) -> np.ndarray:
    """Narrow-band noise as an analytic signal, whose real part has variance 1."""
    padded = fft.next_fast_len(length)
    power = np.exp(-0.5 * (fft.fftfreq(padded, 1 / SFREQ) - MU_HZ) ** 2)
    return fft.ifft(fft.fft(random.standard_normal(padded)) * np.sqrt(2 * power / power.mean()))[:length]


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
    lags = np.arange(round(max(0.8, latency + 4 * RESPONSE_WIDTH) * SFREQ))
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
