"""False positives of the response tests, where the labels have nothing to do with the signal.

Not part of ``make bench``. ``python -m benchmarks.response_nulls simulated COHORTS`` tests so many cohorts of six
simulated recordings for each design. ``python -m benchmarks.response_nulls real STORE...`` gives each stretch of a real
recording the labels of other stretches.
"""

import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.stats import binom

from ncdcluster.objects.permutations import drift_proof_scheme
from ncdcluster.objects.trials import Trials
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.electrodes.cohort import cohort_p_values
from ncdcluster.studies.response.codes import Code, RhythmCode, WaveformCode, rhythm_band
from ncdcluster.studies.response.cohort import consistency_test
from ncdcluster.studies.response.compute import (
    Shuffle,
    bits_saved,
    corrected_p,
    signed_difference,
    standardised,
    windows_of,
)

SFREQ, SAMPLES, ELECTRODES, TRIALS, SUBJECTS = 80.0, 48, 4, 180, 6
PERMUTATIONS = 199
TESTS = ("whether", "when", "where")
RISING = np.linspace(0.1, 0.45, TRIALS)

DESIGNS: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "oddball": lambda random: random.random(TRIALS) < 0.2,
    "speller": lambda random: random.permuted(np.tile(np.arange(12) < 2, (TRIALS // 12, 1)), axis=1).ravel(),
    "blocks of 10": lambda random: random.permutation(np.arange(TRIALS // 10) % 2).repeat(10),
    "rate rises from 10% to 45%": lambda random: random.random(TRIALS) < RISING,
    "rate steps from 10% to 50%": lambda random: random.random(TRIALS) < np.where(np.arange(TRIALS) < 100, 0.1, 0.5),
    "blocks of 4, whose rate rises": lambda random: (random.random(TRIALS // 4) < 0.2 + RISING[::4]).repeat(4),
    "a third class stops early": lambda random: random.integers(np.arange(TRIALS) > 115, 3),
}


def drifting_signal(random: np.random.Generator, trials: int = TRIALS) -> np.ndarray:
    """(trials, electrodes, time) of correlated noise, with a wave that grows and a power that doubles.

    Both also wander, and their steady part is the same in every recording.
    """
    noise = lfilter([0.6], [1, -0.8], random.standard_normal((trials, ELECTRODES, SAMPLES)))
    noise = (np.eye(ELECTRODES) + 0.5 * random.standard_normal((ELECTRODES, ELECTRODES))) @ noise
    walks = random.standard_normal((2, trials, ELECTRODES, 1)).cumsum(axis=1) / np.sqrt(trials)
    size, gain = np.linspace(-1, 1, trials)[:, np.newaxis, np.newaxis] + walks / 2
    return noise * 2 ** (gain / 4) + size * np.hanning(SAMPLES)


def trials_of(label: np.ndarray) -> Trials:
    one = np.full(label.size, "1")
    names = tuple(map(str, range(int(label.max()) + 1)))
    onset, time = np.arange(label.size, dtype=float), np.arange(SAMPLES) / SFREQ
    return Trials(label.astype(np.intp), one, one, onset, time, SFREQ, None, None, names)


def three_tests(code: Code, signal: np.ndarray, trials: Trials, shuffle: Shuffle, seed: int) -> list[np.ndarray]:
    """(parts, labellings) bits of the whole, of windows of 0.2 s and of the electrodes."""
    strata, whole = shuffle.stratum_numbers, code.reduce(signal)
    labellings, windows = (
        shuffle.labellings(np.random.PCG64(seed), PERMUTATIONS),
        windows_of(trials.time, trials.sfreq, 0.2),
    )
    short = code.for_window(1 / len(windows))
    families = (
        [code.features(whole, strata)],
        [short.features(short.reduce(signal[..., slice(*one.samples)]), strata) for one in windows],
        [code.features(one, strata) for one in np.split(whole, whole.shape[1], axis=1)],
    )
    return [bits_saved(some, labellings) for some in families]


def simulated_p_values(design: str, cohorts: int, scheme: str | None = None) -> dict[tuple[str, str], list[float]]:
    """The smallest p-value of each test, by code and test. ``scheme`` takes the place of the one that suits."""
    codes = {"waveform": WaveformCode.of(SAMPLES, SFREQ), "rhythm": RhythmCode(4, 36, SFREQ)}
    found = defaultdict(list)
    for cohort in range(cohorts):
        bits, differences = defaultdict(dict), defaultdict(list)
        for subject in range(SUBJECTS):
            random = np.random.default_rng([list(DESIGNS).index(design), cohort, subject])
            signal, trials = drifting_signal(random), trials_of(DESIGNS[design](random))
            shuffle = Shuffle.of(trials, scheme or drift_proof_scheme(trials, always=True))
            pair = trials.subset(members := np.flatnonzero(trials.label < 2))
            pair_shuffle = Shuffle.of(pair, scheme or drift_proof_scheme(pair, always=True))
            views = {"waveform": signal, "rhythm": np.log(np.abs(np.fft.rfft(signal)))}
            for name, code in codes.items():
                for test, own in zip(
                    TESTS, three_tests(code, signal, trials, shuffle, cohort * 7 + subject), strict=True
                ):
                    found[name, test].append(corrected_p(own).min())
                    bits[name, test][str(subject)] = standardised(own)
                differences[name].append(
                    signed_difference(views[name][members].reshape(members.size, -1), pair_shuffle)
                )
        for (name, test), each in bits.items():
            found[name, f"cohort {test}"].append(cohort_p_values(each, cohort)[1].min())
        for name, each in differences.items():
            found[name, "cohort consistency"].append(consistency_test(np.array(each), cohort)[1])
    return found


def real_p_values(store: Path, length: int = 60, shifts: int = 2) -> dict[tuple[str, str], list[float]]:
    """Each stretch of ``length`` trials has the labels of each of the next ``shifts`` stretches."""
    data = DataIndex(store)
    signal, every = np.stack(data.slice("all", data.electrodes).read(), axis=1), data.trials
    codes: dict[str, Code] = {"waveform": WaveformCode.of(every.time.size, every.sfreq)}
    if not isinstance(band := rhythm_band(data.attrs.get("band"), every.sfreq), str):
        codes["rhythm"] = RhythmCode(*band, every.sfreq)
    stretches = np.arange(every.label.size // length * length).reshape(-1, length)
    found = defaultdict(list)
    for at, (stretch, shift) in enumerate((one, shift) for one in range(len(stretches)) for shift in range(shifts)):
        own, other = stretches[stretch], every.subset(stretches[(stretch + 1 + shift) % len(stretches)])
        trials = replace(every.subset(own), label=other.label, code=other.code)
        if min(trials.counts) > 1:
            shuffle = Shuffle.of(trials, drift_proof_scheme(trials, always=True))
            for name, code in codes.items():
                for test, bits in zip(TESTS, three_tests(code, signal[own], trials, shuffle, at), strict=True):
                    found[name, test].append(np.nanmin(corrected_p(bits)))
    return found


def print_rows(name: str, found: dict[tuple[str, str], list[float]]) -> None:
    """The share with p ≤ 0.05. A star marks one above the range that holds 95% of an exact test's."""
    for code in dict.fromkeys(code for code, _ in found):
        cells = []
        for (own, test), values in found.items():
            if own == code:
                count = sum(p <= 0.05 for p in values)
                star = "*" * int(count > binom.ppf(0.975, len(values), 0.05))
                cells.append(f"{test} {count / len(values):.3f}{star} of {len(values)}")
        print(f"| {name} | {code} | {' | '.join(cells)} |", flush=True)


def main(part: str, *arguments: str) -> None:
    if part == "simulated":
        for design in DESIGNS:
            print_rows(design, simulated_p_values(design, int(arguments[0])))
        rising = "rate rises from 10% to 45%"
        print_rows(
            f"{rising}, wrongly permuted by trials", simulated_p_values(rising, int(arguments[0]) // 5, "trials")
        )
    else:
        pooled = defaultdict(list)
        for store in arguments:
            for key, values in real_p_values(Path(store)).items():
                pooled[key] += values
        print_rows("real stretches", pooled)


if __name__ == "__main__":
    main(*sys.argv[1:])
