"""The response study's work on a worker. The signal passes through an electrode at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain
from typing import Any

import numpy as np
from scipy.fft import rfft, rfftfreq

from ncdcluster.objects.averaging import random_stream
from ncdcluster.objects.trials import Trials
from ncdcluster.studies.data import DataSlice
from ncdcluster.studies.response.codes import Code
from ncdcluster.studies.response.compute import (
    STRETCH_PERMUTATIONS,
    Shuffle,
    Window,
    bits_saved,
    corrected_p,
    signed_difference,
    stretches_of,
)
from ncdcluster.studies.table import one_thread

# The permutations of one repeat. Making the features costs about as much as this many.
BATCH = 999
# A worker holds no more of a signal's reduced values. Beyond that, the electrodes give way to their leading components.
MOST_HELD_VALUES = 75 * 10**6
ELECTRODES_AT_ONCE = 16
SAMPLED_TRIALS = 200


@dataclass(frozen=True)
class Coded:
    """One session's electrodes under one code, for the whole segments and for each window."""

    data: DataSlice
    code: Code
    windows: tuple[Window, ...]

    def parts(self) -> list[tuple[Code, slice]]:
        """The code and the samples of the whole segment, and then of each window."""
        samples = self.windows[-1].samples[1]
        usual = np.median([np.diff(one.samples) for one in self.windows]) / samples
        return [(self.code, slice(None)), *((self.code.for_window(usual), slice(*one.samples)) for one in self.windows)]

    def sizes(self) -> list[int]:
        """The values that each part keeps of a trial at one electrode."""
        blank = np.zeros(self.windows[-1].samples[1])
        return [code.reduce(blank[samples]).size for code, samples in self.parts()]

    def channels(self, trials: int) -> int:
        """How many electrodes, or components in their place, a worker can hold."""
        return int(np.clip(MOST_HELD_VALUES // (trials * sum(self.sizes())), 1, len(self.data.electrodes)))

    def each_electrode(self) -> Iterator[np.ndarray]:
        """(trials, values), with the parts end to end."""
        parts = self.parts()
        for signal in self.data.each():
            yield np.concatenate([code.reduce(signal[:, samples]) for code, samples in parts], 1, dtype=np.float32)


@lru_cache(maxsize=1)
def _values(coded: Coded) -> list[np.ndarray]:
    """(trials, channels, values) for each of the parts."""
    _values.cache_clear()
    trials, electrodes, sizes = coded.data.trials().label.size, len(coded.data.electrodes), coded.sizes()
    channels = coded.channels(trials)
    values = np.zeros((channels, trials, sum(sizes)), np.float32)
    if channels == electrodes:
        for electrode, own in enumerate(coded.each_electrode()):
            values[electrode] = own
    else:
        filters, each = _leading_components(coded, trials, channels), coded.each_electrode()
        for start in range(0, electrodes, ELECTRODES_AT_ONCE):
            some = filters[:, start : start + ELECTRODES_AT_ONCE]
            held = [next(each) for _ in range(some.shape[1])]
            for first in range(0, trials, SAMPLED_TRIALS):
                rows = slice(first, first + SAMPLED_TRIALS)
                values[:, rows] += np.tensordot(some, np.array([one[rows] for one in held]), 1)
    return np.split(values.swapaxes(0, 1), np.cumsum(sizes[:-1]), axis=2)


def _leading_components(coded: Coded, trials: int, channels: int) -> np.ndarray:
    """(channels, electrodes), from trials all over the recording, each of them and each electrode weighing the same."""
    step, whole = -(-trials // SAMPLED_TRIALS), coded.sizes()[0]
    sample = np.array([own[::step, :whole].astype(np.float64) for own in coded.each_electrode()])
    sample -= np.median(sample, axis=1, keepdims=True)
    scales = np.median(np.linalg.norm(sample, axis=2), axis=1)
    scales[scales == 0] = np.inf
    sample /= scales[:, np.newaxis, np.newaxis]
    sample /= np.maximum(np.linalg.norm(sample, axis=(0, 2)), 1e-30)[:, np.newaxis]
    rows = sample.reshape(len(sample), -1)
    return (np.linalg.eigh(rows @ rows.T)[1][:, -channels:].T / scales).astype(np.float32)


@dataclass(frozen=True)
class Contrast:
    """Some classes of a session's trials, and how their labels are permuted. ``name`` seeds the permutations."""

    name: str
    classes: tuple[int, ...]
    scheme: str
    seed: int

    def members(self, trials: Trials) -> np.ndarray:
        return np.flatnonzero(np.isin(trials.label, self.classes))


@lru_cache(maxsize=128)
def _shuffle(data: DataSlice, contrast: Contrast) -> tuple[np.ndarray, Shuffle]:
    members = contrast.members(data.trials())
    return members, Shuffle.of(data.trials().subset(members), contrast.scheme)


def _rows(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """With no copy when they are all."""
    return values if members.size == len(values) else values[members]


@dataclass(frozen=True)
class LabellingJob:
    """The bits of the whole, of each window and of each electrode, under the true labels and a batch of permutations.

    ``listed`` is the electrodes in the result's order; the data has them sorted by name.
    """

    coded: Coded
    contrast: Contrast
    listed: tuple[str, ...]

    def compute(self, repeat: int) -> dict[str, Any]:
        data, code = self.coded.data, self.coded.code
        members, shuffle = _shuffle(data, self.contrast)
        stream = random_stream("response", self.contrast.seed, self.contrast.name, repeat)
        labellings, strata = shuffle.labellings(stream, BATCH), shuffle.stratum_numbers
        with one_thread():
            values = _values(self.coded)
            whole: Any = values[0].swapaxes(0, 1)
            if len(whole) < len(data.electrodes):
                whole = map(code.reduce, data.each())
            parts = zip(self.coded.parts(), values, strict=True)
            families = chain(
                (own.features(_rows(part, members), strata) for (own, _), part in parts),
                (code.features(_rows(one, members)[:, np.newaxis], strata) for one in whole),
            )
            bits = bits_saved(families, labellings)
        order = [len(values) + data.names.index(name) for name in self.listed]
        return {"bits": bits[0], "window_bits": bits[1 : len(values)], "electrode_bits": bits[order]}

    def shared_steps(self) -> dict[Any, Callable[[], object]]:
        return {self.coded: partial(_values.__wrapped__, self.coded)}


@dataclass(frozen=True)
class StretchJob:
    """The test of whether the classes differ, on each stretch alone, as if nothing else had been recorded."""

    coded: Coded
    contrast: Contrast
    length: int

    def compute(self, repeat: int) -> dict[str, Any]:
        members, whole = _shuffle(self.coded.data, self.contrast)
        stretches = stretches_of(whole.label, self.length)
        if repeat >= len(stretches):
            return {}
        members = members[stretches[repeat]]
        if self.contrast.scheme in ("stretches", "block_stretches"):
            shuffle = Shuffle.of(self.coded.data.trials().subset(members), self.contrast.scheme)
        else:
            shuffle = whole.within(stretches[repeat])
        stream = random_stream("stretch", self.contrast.seed, self.contrast.name, self.length, repeat)
        with one_thread():
            features = self.coded.code.features(_values(self.coded)[0][members], shuffle.stratum_numbers)
            (p,) = corrected_p(bits_saved([features], shuffle.labellings(stream, STRETCH_PERMUTATIONS)))
        # A stretch that is flat finds nothing.
        return {"p_value": p if np.isfinite(p) else 1.0}


@dataclass(frozen=True)
class MeansJob:
    """Each class's mean waveform at ``times`` and mean spectrum at ``frequencies``, and the pairs' differences.

    ``pairs`` has an entry for each contrast, which is None unless that is of two classes and can be tested.
    """

    data: DataSlice
    listed: tuple[str, ...]
    pairs: tuple[Contrast | None, ...]
    times: tuple[float, ...]
    frequencies: tuple[float, ...]

    def compute(self, repeat: int) -> dict[str, Any]:
        trials = self.data.trials()
        by_name = dict(zip(self.data.names, self.data.electrodes, strict=True))
        found = defaultdict(list)
        for signal in replace(self.data, electrodes=tuple(by_name[name] for name in self.listed)).each():
            views = {"waveform": (signal, trials.time, self.times)}
            if self.frequencies and (spectra := _decibels(signal, trials.sfreq)):
                views["spectrum"] = (*spectra, self.frequencies)
            for name, size in (("waveform", len(self.times)), ("spectrum", len(self.frequencies) or 1)):
                with one_thread():
                    summaries = self._summaries(*views[name]) if name in views else self._blank(size)
                for suffix, values in zip(("", "_error", "_difference"), summaries, strict=True):
                    found[name + suffix].append(values)
        return {"count": trials.counts} | {name: np.stack(values, axis=1) for name, values in found.items()}

    def _blank(self, size: int) -> list[np.ndarray]:
        classes = len(self.data.trials().class_names)
        return [np.full((rows, size), np.nan) for rows in (classes, classes, len(self.pairs))]

    def _summaries(self, values: np.ndarray, at: np.ndarray, wanted: tuple[float, ...]) -> list[np.ndarray]:
        """The classes' means, their standard errors and the pairs' differences, from (trials, at) values."""
        means, errors, differences = found = self._blank(len(wanted))
        for label in range(len(means)):
            if len(own := values[self.data.trials().label == label]):
                means[label] = np.interp(wanted, at, own.mean(axis=0, dtype=np.float64))
            if len(own) > 1:
                errors[label] = np.interp(wanted, at, own.std(axis=0, ddof=1, dtype=np.float64)) / np.sqrt(len(own))
        for row, pair in enumerate(self.pairs):
            if pair:
                members, shuffle = _shuffle(self.data, pair)
                differences[row] = np.interp(wanted, at, signed_difference(_rows(values, members), shuffle))
        return found


def _decibels(signal: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Each trial's power density, and its frequencies: Welch's, in Hann windows of up to a second. None if flat."""
    length = min(signal.shape[1], round(sfreq))
    starts = np.linspace(0, signal.shape[1] - length, -(-2 * signal.shape[1] // length) - 1).astype(int)
    taper, power = np.hanning(length + 1)[:-1], np.zeros((len(signal), length // 2 + 1))
    for start in starts:
        piece = signal[:, start : start + length].astype(np.float64)
        power += np.abs(rfft((piece - piece.mean(axis=1, keepdims=True)) * taper)) ** 2
    power *= 2 / (starts.size * sfreq * (taper @ taper))
    live = power.any(axis=1)
    if not live.any():
        return None
    decibels = 10 * np.log10(power + 1e-12 * np.median(power[live].max(axis=1)))
    # A trial in which the amplifier dropped out has no spectrum, and would drag its class's mean down.
    decibels[~live] = decibels[live].mean(axis=0)
    return decibels, rfftfreq(length, 1 / sfreq)
