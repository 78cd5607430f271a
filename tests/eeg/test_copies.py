"""No trial is stored twice, and different EEG is never taken for a copy."""

import mne
import numpy as np
import pytest

from ncdcluster import UserError, simulate
from tests.eeg.builders import in_memory, summary_of

pytestmark = pytest.mark.usefixtures("quiet_mne")


@pytest.fixture
def quiet_mne():
    with mne.use_log_level("error"):
        yield


def run(seed, **options):
    return simulate(trials=20, runs=1, electrodes="Fz,Cz,P3,Pz,P4,Oz", seed=seed, **options)[0]


def epochs_of(raw, shift=0):
    events, names = mne.events_from_annotations(raw)
    events[:, 0] += shift
    return mne.Epochs(raw, events, names, -0.1, 0.7, preload=True)


def mixed(raw, change):
    return raw.copy().apply_function(change, channel_wise=False)


def without_a_component(values):
    pattern = np.linspace(1, 0, len(values))[:, np.newaxis] ** 2
    return values - pattern @ np.linalg.pinv(pattern) @ values


COPIES = {
    "low-passed": lambda raw: raw.copy().filter(1, 10),
    "high-passed": lambda raw: raw.copy().filter(8, 30),
    "filtered forwards": lambda raw: raw.copy().filter(1, 20, method="iir", phase="forward"),
    "resampled": lambda raw: raw.copy().resample(128),
    "average reference": lambda raw: raw.copy().set_eeg_reference(),
    "one electrode as reference": lambda raw: raw.copy().set_eeg_reference(["Cz"]),
    "cleaned": lambda raw: mixed(raw, without_a_component),
    "coarsely rounded": lambda raw: mixed(raw, lambda values: np.round(values / 5e-6)),
    "upside down": lambda raw: mixed(raw, np.negative),
    "cropped": lambda raw: raw.copy().crop(20, 30),
    "its epochs": epochs_of,
    "epochs with corrected triggers": lambda raw: epochs_of(raw, shift=7),
    "shuffled epochs": lambda raw: epochs_of(raw)[np.random.default_rng(0).permutation(40)],
    "one trial among others": lambda raw: mne.concatenate_epochs([epochs_of(run(5)), epochs_of(raw)[17]]),
    "all at once": lambda raw: epochs_of(mixed(raw, without_a_component).filter(1, 15).set_eeg_reference())[::2],
}


@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_is_refused_and_both_are_named(kind):
    raw = run(0)
    with pytest.raises(UserError, match=r"recording 3: holds trials of recording 1.*twice"):
        in_memory([raw, run(1), COPIES[kind](raw)], sfreq=120)


def test_a_copy_with_fewer_channels_and_other_labels_is_refused():
    raw = run(0)
    other = raw.copy().pick(["Pz", "Cz"]).filter(0.5, 30)
    other.annotations.description[:] = other.annotations.description[::-1].copy()
    with pytest.raises(UserError, match="twice"):
        in_memory([raw, other], channels="Cz,Pz")


def test_the_command_names_both_files_and_a_pair_of_twins(cli, tmp_path):
    epochs = epochs_of(run(0))
    epochs.save(tmp_path / "a-epo.fif")
    epochs[3:].apply_baseline((0, 0.2)).save(tmp_path / "clean-epo.fif")
    result = cli("ingest", tmp_path, "--out", tmp_path / "eeg.zarr")
    assert result.returncode == 2 and "clean-epo.fif: holds trials of" in result.stderr and "a-epo.fif" in result.stderr
    later, earlier = (int(part.split()[0].strip(",.")) for part in result.stderr.split("segment ")[1:])
    assert earlier == later + 3 and not (tmp_path / "eeg.zarr").exists()


def test_copies_within_one_recording_are_dropped_if_exact_and_else_refused():
    raw = run(0)
    epochs = epochs_of(raw)
    store = in_memory(mne.concatenate_epochs([epochs, epochs[[4, 9]]]))
    assert store.sizes["segment"] == 40 and summary_of(store)["dropped"] == {"identical to an earlier epoch": 2}
    with pytest.raises(UserError, match="holds some trials twice"):
        in_memory(mne.concatenate_raws([raw.copy(), raw.copy().set_eeg_reference(projection=False)]))


@pytest.mark.parametrize("strength", [1, 10, 100])
@pytest.mark.parametrize("electrodes", ["Cz", "Fz,Cz,Pz,Oz"])
def test_different_eeg_under_the_same_stimuli_is_no_copy(strength, electrodes):
    options = {"characters": 1, "electrodes": electrodes}
    backgrounds = simulate(runs=3, strength=0, **options)
    responses = simulate(runs=1, strength=strength, **options)[0].get_data() - backgrounds[0].get_data()
    runs = [mixed(raw, responses.__add__).set_annotations(backgrounds[0].annotations) for raw in backgrounds]
    assert in_memory(runs).sizes["segment"] == 540


def test_artefacts_and_mains_hum_that_recur_exactly_are_no_copies():
    def spoil(values):
        values = values + 1e-4 * np.outer(np.arange(6), np.sin(2 * np.pi * 50 / 3 * np.arange(values.shape[1]) / 240))
        for trial in range(0, 40, 8):
            values[trial % 6, 620 + 241 * trial :][:30] += 2e-3
        return values

    assert in_memory([mixed(run(seed), spoil) for seed in (0, 1)]).sizes["segment"] == 80


def test_two_halves_of_a_recording_are_no_copies():
    raw = run(0)
    assert in_memory([raw.copy().crop(0, 22.4), raw.copy().crop(22.4)]).sizes["segment"] == 40
