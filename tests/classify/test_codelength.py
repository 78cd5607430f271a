"""The lengths are real: an entropy coder spends that many bits, and a decoder gets the trial back."""

import numpy as np
import pytest
from scipy.fft import idct
from scipy.stats import norm

from ncdcluster.classify import CodeLengthClassifier
from ncdcluster.classify.codelength import MIN_VARIANCE, expected_variance
from tests.classify.trials import simulated_trials

TOTAL = 2**48


def frequencies(mean, deviation):
    """The lowest integer that can be coded, and each integer's start among ``TOTAL`` slots."""
    values = np.arange(round(mean - 12 * deviation), round(mean + 12 * deviation) + 1)
    slots = np.floor(norm.pdf(values, mean, deviation) * TOTAL * (1 - 1e-9)).astype(np.int64) + 1
    assert slots.sum() <= TOTAL, "the probabilities add up to more than 1"
    return values[0], np.cumsum([0, *slots])


def walk(model, side, take):
    """Calls ``take(mean, deviation)`` for each integer in turn, knowing only those before it."""
    octaves = []
    for code, power_gain, gain in zip(model._codes, model.power_gains_, model.waveform_gains_, strict=True):
        factor, surprises, envelope = code.envelope.factor, [], []
        for at, mean in enumerate(code.envelope.means.both(power_gain)[side]):
            expected = mean + factor[at, :at] @ surprises
            envelope.append(take(expected, factor[at, at]))
            surprises.append((envelope[-1] - expected) / factor[at, at])
        means = code.waveform.means.both(gain)[side]
        deviations = np.sqrt(expected_variance(np.array(envelope), len(means)))
        octaves.append(np.array([[take(*pair) for pair in zip(row, deviations, strict=True)] for row in means]))
    return octaves


def encode(model, side, trial):
    """Range ANS on one big integer."""
    octaves = zip(model._codes, model._by_octave(trial[np.newaxis]), strict=True)
    parts = [part for code, coefficients in octaves for part in code.transform.quantise(coefficients)]
    values = iter(np.concatenate(parts, axis=None).astype(int))
    spans = []

    def put(mean, deviation):
        value, (lowest, starts) = next(values), frequencies(mean, deviation)
        spans.append(starts[value - lowest : value - lowest + 2].tolist())
        return value

    walk(model, side, put)
    state = TOTAL * 2**16
    for start, stop in reversed(spans):
        state = state // (stop - start) * TOTAL + start + state % (stop - start)
    return state


def decode(model, side, state):
    def get(mean, deviation):
        nonlocal state
        lowest, starts = frequencies(mean, deviation)
        at = np.searchsorted(starts, state % TOTAL, side="right") - 1
        state = int(starts[at + 1] - starts[at]) * (state // TOTAL) + state % TOTAL - int(starts[at])
        return lowest + at

    transforms = [code.transform for code in model._codes]
    coefficients = [
        integers @ np.linalg.inv(one.whitening) * one.by_frequency * one.by_electrode + one.centre
        for one, integers in zip(transforms, walk(model, side, get), strict=True)
    ]
    return idct(np.concatenate(coefficients).T, norm="ortho") * model._units[:, np.newaxis]


@pytest.fixture(scope="module")
def model():
    return CodeLengthClassifier().fit(*simulated_trials(wave=2, rhythm=1.5))


@pytest.mark.parametrize("side", [0, 1])
def test_a_coder_spends_the_length_and_a_decoder_restores_the_trial(model, side):
    assert model.power_gains_.any() and model.waveform_gains_[0] > 0
    for trial in simulated_trials(wave=2, rhythm=1.5, targets=1, others=1, seed=1)[0]:
        state = encode(model, side, trial)
        assert state.bit_length() - 64 == pytest.approx(model.code_lengths([trial])[0, side], abs=1)
        assert np.abs(decode(model, side, state) - trial).max() < 0.02 * trial.std()


@pytest.mark.parametrize("mean", [0, 0.25, 0.5])
def test_the_narrowest_density_still_sums_to_one(mean):
    assert norm.pdf(np.arange(-99, 100), mean, MIN_VARIANCE**0.5).sum() == pytest.approx(1, abs=1e-14)


def test_the_shorter_code_wins(model):
    trials, target = simulated_trials(wave=2, rhythm=1.5, targets=150, others=150, seed=1)
    bits = model.code_lengths(trials)
    assert np.array_equal(model.predict(trials), bits.argmin(axis=1))
    assert np.array_equal(model.decision_function(trials), bits[:, 0] - bits[:, 1])
    assert np.mean(bits.argmin(axis=1) == target) > 0.9


def test_the_gains_keep_only_the_part_that_differs():
    """The bump lies in octave 0, below 4 Hz, and the rhythm in octave 2, from 8 to 16 Hz."""
    waves = CodeLengthClassifier().fit(*simulated_trials(wave=1, targets=200, others=200))
    rhythms = CodeLengthClassifier().fit(*simulated_trials(rhythm=1, targets=200, others=200))
    assert waves.waveform_gains_[0] > 0.7 and waves.power_gains_[2] < 0.1
    assert rhythms.power_gains_[2] > 0.3 and rhythms.waveform_gains_[0] < 0.1
