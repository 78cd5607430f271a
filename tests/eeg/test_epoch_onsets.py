"""Epochs that overlap in the recording must overlap by their stored onsets, or folds leak."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from ncdcluster.classify.folds import non_overlapping
from ncdcluster.eeg.events.epoch_onsets import settle_onsets
from tests.eeg.builders import known, notes_of
from tests.eeg.writers import cut_epochs, struct_array, write_eeglab

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def fast():
    """Smooth EEG with 100 stimuli, about 175 ms apart."""
    truth = known(seconds=22)
    truth.microvolts = signal.filtfilt(*signal.butter(4, 20, fs=200), truth.microvolts)
    truth.samples = 200 + np.cumsum(np.random.default_rng(0).integers(30, 41, 100))
    truth.target = np.arange(100) % 5 == 0
    return truth


def epochs_of(truth, **options):
    events = np.column_stack([truth.samples, 0 * truth.samples, 1 + truth.target])
    ids = {"NonTarget": 1, "Target": 2}
    return mne.Epochs(truth.raw(False), events, ids, -0.2, 0.8, preload=True, verbose="error", **options)


def assert_folds_are_safe(store, true_seconds):
    """No training trial overlaps a test trial, and most of those that do not are kept."""
    for first in (0, 40, 77):
        test = np.isin(np.arange(100), np.argsort(true_seconds)[first : first + 10])
        train = non_overlapping(test, store.run.values, store.onset.values * store.attrs["sfreq"], store.sizes["time"])
        distances = np.abs(true_seconds[:, np.newaxis] - true_seconds[test]).min(axis=1)
        assert distances[train].min() > 0.59 and train.sum() > 75


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("change", ["decimate", "resample"])
def test_mne_epochs_at_a_new_rate_keep_their_onsets(ingest, tmp_path, fast, change, saved):
    epochs = epochs_of(fast)
    epochs = epochs.decimate(2, verbose="error") if change == "decimate" else epochs.resample(100, verbose="error")
    if saved:
        epochs.save(tmp_path / "a-epo.fif", verbose="error")
    np.testing.assert_allclose(ingest(tmp_path / "a-epo.fif" if saved else epochs).onset, fast.samples / 200)


@pytest.mark.parametrize("has_events", [False, True])
@pytest.mark.parametrize("change", ["none", "decimate", "resample"])
def test_epochs_whose_onsets_or_first_rate_are_lost(ingest, fast, change, has_events):
    epochs = epochs_of(fast, detrend=1, decim=2 if change == "decimate" else 1)
    epochs = epochs.resample(80, verbose="error") if change == "resample" else epochs
    events = epochs.events if has_events else np.column_stack([np.arange(100), epochs.events[:, 1:]])
    store = ingest(mne.EpochsArray(epochs.get_data(), epochs.info, events, -0.2, epochs.event_id, verbose="error"))
    assert_folds_are_safe(store, fast.samples / 200)
    assert ("its epochs overlap" in notes_of(store)) != (change == "none" and has_events)


def test_an_array_of_epochs_sorted_by_class(ingest, fast):
    order = np.argsort(fast.target, kind="stable")
    store = ingest(cut_epochs(fast)[order].astype("f4"), events=fast.labels[order], sfreq=200, tmin=-0.2, tmax=0.4)
    np.testing.assert_allclose(store.onset, (fast.samples[order] - fast.samples[0]) / 200)


def test_resampled_epochs_sorted_by_class_have_no_onsets(ingest, fast):
    order = np.argsort(fast.target, kind="stable")
    resampled = epochs_of(fast).resample(80, verbose="error").get_data()
    store = ingest(resampled[order], events=fast.labels[order], sfreq=80, tmin=-0.2)
    assert np.isnan(store.onset).all() and "sorted by class" in notes_of(store)


def test_true_onsets_stand_although_decimation_has_left_little_likeness():
    random = np.random.default_rng(0)
    noise = signal.lfilter([1], [1, -0.8], random.normal(size=30_000))
    onsets = np.cumsum(random.integers(38, 47, 600))
    epochs = np.array([noise[np.newaxis, at : at + 216 : 4] for at in onsets])
    settled, note = settle_onsets(epochs, onsets / 4)
    assert settled.tolist() == (onsets / 4).tolist() and not note


@pytest.mark.parametrize("has_urevents", [True, False])
def test_epoched_eeglab(ingest, tmp_path, fast, has_urevents):
    types = fast.labels.tolist()
    events = {"type": types, "latency": 41.0 + 200 * np.arange(100), "urevent": 1.0 + np.arange(100)}
    fields = {"event": struct_array(**events), "epoch": struct_array(eventtype=types)}
    if has_urevents:
        fields["urevent"] = struct_array(type=types, latency=fast.samples + 1.0)
    path = write_eeglab(tmp_path / "a.set", fast, cut_epochs(fast).transpose(1, 2, 0), -0.2, **fields)
    np.testing.assert_allclose(ingest(path).onset, (fast.samples - fast.samples[0] * (not has_urevents)) / 200)
    assert_folds_are_safe(ingest(mne.read_epochs_eeglab(path, verbose="error")), fast.samples / 200)


@given(st.integers(0, 2**16), st.sampled_from([0, 0.9, 0.99]), st.integers(1, 3), st.sampled_from([0, 20]))
def test_separate_epochs_are_not_taken_to_overlap(seed, smoothness, channels, response):
    noise = signal.lfilter([1], [1, -smoothness], np.random.default_rng(seed).normal(size=(40, channels, 60)))
    assert settle_onsets(noise + response * np.hanning(60), None) == (None, "")


def test_a_copied_epoch_has_the_onset_of_its_original():
    epochs = np.random.default_rng(0).normal(size=(10, 2, 60))
    onsets, _ = settle_onsets(np.concatenate([epochs, epochs[[3]]]), None)
    assert onsets[10] == onsets[3] and len(set(onsets)) == 10
