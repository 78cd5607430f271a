import numpy as np
import pytest
from scipy import signal

from ncdcluster import UserError, simulate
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
