"""The response test's parts, on arrays."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import toeplitz

from benchmarks.response_nulls import simulated_p_values, trials_of
from ncdcluster import UserError
from ncdcluster.studies.response import compute
from ncdcluster.studies.response.codes import RhythmCode, WaveformCode, rhythm_band
from ncdcluster.studies.response.cohort import consistency_test
from ncdcluster.studies.response.compute import (
    Shuffle,
    bits_saved,
    corrected_over_pairs,
    corrected_p,
    scores,
    signed_difference,
    stretch_lengths,
    stretches_of,
    windows_of,
)


@pytest.mark.parametrize("classes", [2, 3, 5])
def test_bits_are_the_difference_of_two_gaussian_code_lengths(classes, monkeypatch):
    monkeypatch.setattr(compute, "VALUES_AT_ONCE", 200)
    random = np.random.default_rng(classes)
    families = [one - one.mean(axis=0) for one in (random.normal(size=(40, size)) for size in (3, 1, 7, 2))]
    labellings = np.array([random.permutation(np.arange(40) ** power % 37 % classes) for power in (1, 1, 3, 5)])
    expected = [
        [
            sum(stats.norm.logpdf(one[label == k], one[label == k].mean(axis=0)).sum() for k in range(classes))
            - stats.norm.logpdf(one).sum()
            for label in labellings
        ]
        for one in families
    ]
    np.testing.assert_allclose(bits_saved(families, labellings), np.array(expected) / np.log(2))


def test_the_p_value_is_that_of_every_labelling_and_a_tie_counts_against_it():
    features = np.random.default_rng(0).normal(size=(8, 300)).astype(np.float32)
    features[4:] += 5
    shuffle = Shuffle.of(trials_of(np.arange(8) // 4), "trials")
    bits = bits_saved([features - features.mean(axis=0)], shuffle.labellings(np.random.PCG64(0), 20_000))
    # Of the 70 labellings, the true one and its mirror image save the most.
    assert corrected_p(bits).item() == pytest.approx(2 / 70, abs=0.004)


def test_parts_are_standardised_before_the_largest_corrects_them():
    bits = np.array(
        [[9.0, 1, 2, 1, 2, 1, 2, 1, 2, 1], [110, 100, 300, 100, 300, 100, 300, 100, 300, 100], [np.nan] * 10]
    )
    np.testing.assert_allclose(corrected_p(bits), [0.1, 1, np.nan])
    assert scores(bits)[0] == pytest.approx((9 - bits[0, 1:].mean()) / bits[0, 1:].std())


def test_the_waveform_code_saves_about_what_the_true_covariance_would():
    random, count = np.random.default_rng(0), 4000
    across, along = 0.6 + 0.4 * np.eye(3), toeplitz(0.5 ** np.arange(12))
    noise = np.linalg.cholesky(across) @ random.normal(size=(count, 3, 12)) @ np.linalg.cholesky(along).T
    response, label = np.outer([0.3, 0, 0], np.hanning(12)), np.arange(count) % 2
    ideal = count / 4 * response.ravel() @ np.linalg.solve(np.kron(across, along), response.ravel()) / (2 * np.log(2))
    signal = (noise + np.multiply.outer(label, response)) * [[1e-6], [50], [1]]
    features = WaveformCode(12).features(signal, np.zeros(count, int))
    assert np.abs(np.corrcoef(features.T) - np.eye(36)).max() < 0.2
    assert 0.2 < features.var(axis=0).min() < features.var(axis=0).max() < 1.2
    saved, chance = bits_saved([features], np.array([label, random.permutation(label)]))[0]
    assert saved - chance == pytest.approx(ideal, rel=0.25)


@pytest.mark.parametrize("code", [WaveformCode(12), RhythmCode(4, 30, 64)])
def test_features_do_not_depend_on_units_offsets_or_batches(code, monkeypatch):
    signal, strata = np.random.default_rng(1).normal(size=(30, 3, 64)), np.arange(30) // 10
    plain = code.features(code.reduce(signal).astype(np.float32), strata)
    monkeypatch.setattr("ncdcluster.compression.covariance.VALUES_AT_ONCE", 500)
    other = code.features(code.reduce((signal + 7) * [[1e-14], [1e4], [1]]).astype(np.float32), strata)
    np.testing.assert_allclose(other @ other.T, plain @ plain.T, atol=0.01)
    np.testing.assert_allclose(plain.reshape(3, 10, -1).sum(axis=1), 0, atol=1e-4)


def test_the_rhythms_band_follows_the_filter():
    assert rhythm_band((9.0, 11.0), 100) == (9, 11)
    assert rhythm_band((0.5, 60.0), 160) == (4, 60)
    assert rhythm_band((0.0, 128.0), 256) == rhythm_band((0.1, 250.0), 1000) == (4, 45)
    assert rhythm_band((70.0, 150.0), 1000) == (70, 140)
    assert rhythm_band(None, 20) == "the sampling rate holds nothing above 10 Hz"


def test_pairs_are_corrected_by_shaffers_factors():
    p = np.array([0.004, 0.001, 0.02, 0.002, 0.003, 0.5])
    np.testing.assert_allclose(corrected_over_pairs(p, 4), [0.012, 0.006, 0.04, 0.006, 0.009, 0.5])
    np.testing.assert_allclose(corrected_over_pairs(np.array([np.nan, 0.03, 0.01]), 3), [np.nan, 0.03, 0.02])
    assert np.isnan(corrected_over_pairs(np.full(3, np.nan), 3)).all()


@settings(max_examples=100)
@given(st.sampled_from([40, 160, 200, 256, 1000]), st.integers(-300, 300), st.integers(2, 400), st.floats(0, 1))
def test_windows_cover_each_sample_once_and_none_spans_the_event(sfreq, first, samples, share):
    time, width = (first + np.arange(samples)) / sfreq, (1 + share * (samples - 1)) / sfreq
    windows = windows_of(time, sfreq, width)
    assert [at for one in windows for at in range(*one.samples)] == list(range(samples))
    assert all(one.start < later.start and one.end <= later.start for one, later in pairwise(windows))
    for one in windows:
        own = time[slice(*one.samples)]
        assert not own[0] < 0 <= own[-1]
        assert one.start - 1.001 / sfreq <= own[0] <= own[-1] <= one.end + 0.001 / sfreq


def test_windows_start_on_round_times_at_any_rate_and_must_fit():
    for sfreq in (200, 256):
        time = np.arange(round(-0.2 * sfreq), round(0.3 * sfreq) + 1) / sfreq
        assert [one.start for one in windows_of(time, sfreq, 0.1)] == [-0.2, -0.1, 0, 0.1, 0.2]
    assert [one.start for one in windows_of(np.arange(25, 45) / 100, 100, 0.1)] == [0.25, 0.35]
    with pytest.raises(UserError, match=r"window = 100 is longer than the segments, which last 0\.504 s. It is in sec"):
        windows_of(time, 256, 100)
    with pytest.raises(UserError, match="shorter than a sample"):
        windows_of(time, 256, 0.001)


@given(st.integers(0, 999))
def test_stretches_hold_their_trials_of_the_rarest_class_and_never_more_than_there_are(seed):
    label = np.random.default_rng(seed).choice(3, 20 + seed, p=[0.6, 0.1, 0.3])
    classes, counts = np.unique(label, return_counts=True)
    lengths = stretch_lengths(counts.min())
    assert counts.min() < 2 * lengths[-1] and not stretches_of(label, 2 * lengths[-1])
    for length in (one for one in lengths if one <= counts.min()):
        stretches, rare = stretches_of(label, length), label == classes[counts == counts.min()][-1]
        assert 1 <= len(stretches) <= 20 and {rare[one].sum() for one in stretches} == {length}
        assert all(rare[later.start : one.stop].sum() <= (length + 1) // 2 for one, later in pairwise(stretches))


def test_a_stretch_keeps_the_blocks_that_its_edges_cut():
    part = Shuffle.of(trials_of(np.arange(40) // 5 % 2), "blocks").within(slice(3, 22))
    assert [one.sizes.tolist() for one in part.strata] == [[2, 5, 5, 5, 2]]
    assert part.label.tolist() == (np.arange(3, 22) // 5 % 2).tolist()


def test_the_signed_difference_is_the_partial_correlation_given_the_strata():
    random = np.random.default_rng(0)
    label = (random.random(48) < np.linspace(0.2, 0.8, 48)).astype(int)
    values = np.c_[random.normal(size=48) + 9 * (np.arange(48) // 12) - label, np.full(48, 0.1)]
    strata = np.eye(4).repeat(12, axis=0)
    rest = [one - strata @ np.linalg.lstsq(strata, one)[0] for one in (label, values[:, 0])]
    found = signed_difference(values, Shuffle.of(trials_of(label), "stretches"))
    np.testing.assert_allclose(found, [stats.pearsonr(*rest).statistic * np.sqrt(44), 0])


@pytest.mark.parametrize("subjects", [7, 15])
def test_consistency_is_a_test_on_signs(subjects):
    differences = np.random.default_rng(subjects).normal(0.25, 1, (subjects, 1))
    agreeing = [np.sign(one * other).item() for one, other in combinations(differences, 2)]
    expected = np.mean(agreeing), stats.binomtest(int((differences > 0).sum()), subjects).pvalue
    assert consistency_test(differences, seed=0) == pytest.approx(expected, abs=0.015)


@pytest.mark.slow
def test_drift_with_a_rising_rate_misleads_the_permutation_of_trials_and_not_that_of_stretches():
    design = "rate rises from 10% to 45%"
    for (code, test), p in simulated_p_values(design, 12).items():
        assert stats.binomtest(sum(one <= 0.05 for one in p), len(p), 0.05, "greater").pvalue > 0.01, (code, test)
    wrong = simulated_p_values(design, 3, "trials")
    assert all(np.mean(np.array(wrong[code, "whether"]) <= 0.05) > 0.3 for code in ("waveform", "rhythm"))
