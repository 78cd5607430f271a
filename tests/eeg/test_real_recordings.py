import json
from collections import Counter

import mne
import numpy as np
import pytest

from ncdcluster import UserError
from tests.eeg.builders import read_one


def difference_wave(store, electrode):
    segments = store.segments.sel(electrode=electrode)
    return segments[store.target.values].mean("segment") - segments[~store.target.values].mean("segment")


def test_the_four_labelled_speller_runs(ingest, shared):
    store = ingest(shared / "data/bci2-iib/AAS01[01]*.mat")
    assert store.segments.shape == (64, 2160, 144) and store.target.sum() == 360
    assert Counter(store.session.values.tolist()) == {"10": 1080, "11": 1080}
    assert Counter(store.code.values.tolist()) == dict.fromkeys(range(1, 13), 180)
    assert difference_wave(store, "Cz").idxmax().item() == pytest.approx(0.304, abs=0.02)
    with pytest.raises(UserError, match=r"AAS012R03\.mat: .*unlabelled"):
        ingest(shared / "data/bci2-iib/AAS012R03.mat")


def test_the_muse_sessions(ingest, shared):
    store = ingest(shared / "data/muse", target=2, nontarget=1)
    assert store.electrode.values.tolist() == ["TP9", "AF7", "AF8", "TP10"] and store.attrs["sfreq"] == 256
    assert Counter(store.session.values[store.target.values].tolist()) == {"1": 185, "2": 140}
    assert difference_wave(store, "TP10").idxmin().item() == pytest.approx(0.34, abs=0.03)


def test_the_movement_runs(ingest, shared):
    store = ingest(shared / "data/movement", preset="movement", target=["T1", "T2"], nontarget="T0", channels="C3,C4")
    dropped = json.loads(store.attrs["summary"])["dropped"]
    assert store.segments.shape == (2, 168, 752) and store.target.sum() == 84
    assert dropped == {"off the end of a recording": 9, "in zero or constant padding": 3}


@pytest.mark.parametrize(
    ("name", "options", "targets", "nontargets"),
    [
        ("eeglab_data.set", {"target": "square", "nontarget": "rt"}, 80, 74),
        ("test.vhdr", {"target": "S253", "nontarget": "S 255"}, 2, 5),
        ("test_bin_raw.fif", {"target": 253, "nontarget": 255}, 2, 5),
        ("test.edf", {"target": "type A", "nontarget": "type B", "channels": "A1"}, 3, 1),
        ("test_bdf_stim_channel.bdf", {"target": [2, 4], "nontarget": 1, "tmax": 0.4}, 2, 7),
        ("test_utf8_annotations.edf", {"target": "仰卧", "nontarget": "RECORD START"}, 1, 1),
        ("test_epochs_onefile.set", {"target": "S 8", "nontarget": "S 9", "events": "epochs"}, 2, 2),
        ("test_epochs_onefile.set", {"target": "S255", "nontarget": ["S 8", "S 9"]}, 2, 2),
        ("eeg1_1.dat", {"target": 1, "nontarget": 2, "channels": "ch1"}, 8, 7),
        ("clock_resets.xdf", {"target": "Test", "nontarget": "Blah"}, 22, 25),
    ],
)
def test_format_samples(ingest, shared, name, options, targets, nontargets):
    target = ingest(shared / "data/formats" / name, **options).target.values
    assert (target.sum(), (~target).sum()) == (targets, nontargets)


@pytest.mark.parametrize("name", ["test.bdf", "test_bdf_stim_channel.bdf", "test_bin_raw.fif"])
def test_trigger_events_equal_those_of_mne(shared, name):
    expected = mne.find_events(mne.io.read_raw(shared / "data/formats" / name, verbose="error"), verbose="error")
    (events,) = read_one(shared / "data/formats" / name).event_sets
    assert events.samples.tolist() == expected[:, 0].tolist() and events.labels == list(map(str, expected[:, 2]))


def test_a_recording_with_one_event_has_one_class(ingest, shared):
    with pytest.raises(UserError, match=r"--nontarget is needed too\. Labels found: '128' \(1\)"):
        ingest(shared / "data/formats/test.bdf", target=128)


def test_bci2000_values_equal_those_of_bci2kreader(shared):
    first, last = read_one(shared / "data/formats/eeg1_1.dat").read_rows([0, 63])
    np.testing.assert_allclose([*first[:3], last[-1]], [-16.218512, 1.3744501, -9.23307, -18.6355], rtol=1e-6)


def test_a_bnci_speller_file(ingest, shared):
    store = ingest(shared / "data/bnci2015-003/s8.mat")
    assert store.electrode.values.tolist() == ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]
    assert Counter(store.session.values[store.target.values].tolist()) == {"train": 150, "test": 150}
    # The amplifier's start-up swing would shrink the standardised values to 0.02.
    assert store.sizes["segment"] == 1800 and store.segments.std() > 0.5


def test_a_field_of_eeglabs_own_sample(shared):
    (events,) = read_one(shared / "data/formats/eeglab_data.set", events="position").event_sets
    assert events.counts() == {"1": 40, "2": 40}
