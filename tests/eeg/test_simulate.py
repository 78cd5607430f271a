import numpy as np
import pytest
from scipy import signal

from ncdcluster import UserError, simulate, simulate_cohort
from ncdcluster.eeg.channels.names import SPELLER_ELECTRODES
from ncdcluster.eeg.simulate import response_topography


@pytest.fixture(scope="module")
def background():
    return simulate(strength=0, runs=1)[0]


def separation(store):
    """The largest difference between the classes' means, in standard deviations, at each electrode."""
    values, target = store.segments.values, store.target.values
    return (values[:, target].mean(axis=1) - values[:, ~target].mean(axis=1)).max(axis=1)


def test_it_is_a_speller_session(ingest):
    store = ingest(simulate(electrodes=["cz"]))
    assert store.segments.shape == (1, 2160, 144) and store.target.sum() == 360
    assert store.attrs["simulated"] == 1 and store.run.values[::540].tolist() == ["1", "2", "3", "4"]
    assert (store.target.values.reshape(-1, 12).sum(axis=1) == 2).all()
    assert np.median(np.diff(store.onset)) == pytest.approx(0.175)


def test_the_seed_alone_decides():
    first, again, other = (simulate(runs=2, characters=1, electrodes=["Pz"], seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first[1].get_data(), again[1].get_data())
    assert abs(np.corrcoef(first[0].get_data(), other[0].get_data())[0, 1]) < 0.2
    assert abs(np.corrcoef(first[0].get_data(), first[1].get_data())[0, 1]) < 0.2


def test_the_response_has_the_stated_topography_and_latency(background):
    response = simulate(strength=1, runs=1)[0].get_data() - background.get_data()
    topography = response_topography(SPELLER_ELECTRODES)
    np.testing.assert_allclose(response.std(axis=1) / response.std(axis=1).max(), topography, atol=1e-9)
    assert SPELLER_ELECTRODES[topography.argmax()] == "CPz"
    onsets = np.rint(background.annotations.onset[background.annotations.description == "Target"] * 240)
    latencies = response[topography.argmax(), onsets.astype(int)[:, None] + np.arange(50, 105)].argmax(axis=1)
    assert (50 + np.median(latencies)) / 240 == pytest.approx(0.32, abs=0.02) and latencies.std() > 4


def test_the_background_falls_with_frequency_and_has_posterior_alpha(background):
    frequencies, (frontal, occipital) = signal.welch(background.get_data(["Fpz", "Oz"]), 240, nperseg=240)
    assert frequencies[10] == 10 and frontal[2] > 3 * frontal[6] > 9 * frontal[30]
    assert occipital[10] > 2 * occipital[7] and occipital[10] > 2 * frontal[10]


def test_correlation_falls_with_distance(background):
    correlation = np.corrcoef(background.get_data(["Cz", "C1", "C5", "Iz"]))[0]
    assert 0.95 > correlation[1] > correlation[2] > correlation[3] > 0.3


def test_a_subset_keeps_its_true_amplitudes(ingest, background):
    subset = simulate(strength=0, runs=1, electrodes=["Fpz", "Oz"])[0].get_data()
    np.testing.assert_allclose(subset.std(axis=1), background.get_data(["Fpz", "Oz"]).std(axis=1), rtol=0.1)
    far, centre = separation(ingest(simulate(electrodes=["Fpz", "CPz"])))
    assert far < 0.2 and 0.5 < centre < 0.9


def test_strength_zero_has_no_response(ingest):
    assert separation(ingest(simulate(strength=0, electrodes=["CPz", "Oz"]))).max() < 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"strength": -1},
        {"runs": 0},
        {"characters": 1.5},
        {"seed": -1},
        {"electrodes": ["Xz"]},
        {"electrodes": []},
    ],
)
def test_wrong_arguments(options):
    with pytest.raises(UserError):
        simulate(**options)


def trials_of(raw, condition, seconds):
    """The (trial, electrode, time) values after each event of a condition."""
    starts = raw.time_as_index(raw.annotations.onset[raw.annotations.description == condition], use_rounding=True)
    return np.stack([raw.get_data(start=start, stop=start + round(240 * seconds)) for start in starts])


def planted(simulated=simulate, **options):
    """A run less the same run without its effect, which has the same background."""
    loud, silent = (simulated(strength=strength, runs=1, **options)[0] for strength in (1, 0))
    return loud.apply_function(lambda values: values - silent.get_data(), channel_wise=False)


def peak(raw, condition):
    mean = trials_of(raw, condition, 0.9).mean(axis=0)
    electrode, sample = np.unravel_index(mean.argmax(), mean.shape)
    return raw.ch_names[electrode], pytest.approx(sample / 240, abs=0.025)


def test_each_condition_has_its_own_response():
    raw = planted(conditions=4, electrodes="Cz,CPz,Pz")
    assert raw.annotations.count() == dict.fromkeys("ABCD", 20) and not trials_of(raw, "A", 1).any()
    assert [peak(raw, name) for name in "BCD"] == [("CPz", 0.32), ("Cz", 0.44), ("Pz", 0.2)]


def test_a_response_lies_where_and_when_it_was_planted():
    options = {"latency": 0.6, "centre": "f3", "electrodes": "Cz,F3,Fz", "trials": 30}
    assert peak(planted(**options), "Target") == ("F3", 0.6)
    subject = planted(lambda **given: list(simulate_cohort(1, **given)["S001"]["1"].values()), **options)
    assert peak(subject, "Target")[0] == "F3" and abs(peak(subject, "Target")[1].expected - 0.6) < 0.1


def spectra(effect, strength, conditions=3):
    """Each condition's cross-spectra at C3, C4 and Oz, as (electrode, electrode, hertz)."""
    (raw,) = simulate(conditions=conditions, effect=effect, strength=strength, trials=25, runs=1, electrodes="C3,C4,Oz")
    each = (trials_of(raw, name, 4) for name in "ABC"[:conditions])
    return [signal.csd(own[:, :, None], own[:, None], fs=240, nperseg=240)[1].mean(axis=0) for own in each]


def test_a_change_of_power_lies_at_each_conditions_own_centre():
    first, second, third = (np.diagonal(own[..., 11]).real for own in spectra("power", 3))
    assert (second / first < 0.6).tolist() == [True, False, False]
    assert (third / first < 0.6).tolist() == [False, True, False]


def test_a_change_of_pattern_leaves_every_electrodes_power():
    first, second = (own[..., 10:13].sum(axis=-1) for own in spectra("pattern", 3, conditions=2))
    np.testing.assert_allclose(np.diagonal(second).real, np.diagonal(first).real, rtol=0.2)
    assert (second[0, 1] / first[0, 1]).real < 0.6


def test_each_condition_flickers_at_its_own_frequency():
    assert [13 + own[2, 2, 13:30].real.argmax() for own in spectra("frequency", 6)] == [13, 15, 17]


def test_designs_of_separate_trials_and_a_rising_rate():
    def labels(design, **options):
        return simulate(design=design, runs=1, electrodes="Cz", **options)[0].annotations.description

    assert all(len(set(each)) == 3 for each in labels("speller", conditions=3).reshape(-1, 3))
    assert all(len(set(each)) == 1 for each in labels("blocks", conditions=3).reshape(-1, 5))
    for options in ({}, {"trials": 60}):
        first, _, last = (labels("rising", **options) == "Target").reshape(3, -1).mean(axis=1)
        assert last > 1.5 * first


@pytest.mark.parametrize(
    "options", [{"conditions": 1}, {"conditions": ["a", "a"]}, {"effect": "phase"}, {"latency": 320}, {"trials": 0}]
)
def test_experiments_that_cannot_be_simulated_are_refused(options):
    with pytest.raises(UserError, match=next(iter(options))):
        simulate(**options)
