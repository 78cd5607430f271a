"""Where a file does not describe itself: real EEG is kept, and what is in doubt is refused."""

import edfio
import h5py
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from ncdcluster.eeg.events.markers import looks_like_markers
from ncdcluster.eeg.events.matching import matching_labels
from ncdcluster.errors import UserError
from tests.eeg.builders import assert_store_is, known, numbered

CLASSES = {"target": 2, "nontarget": 1}


@pytest.mark.parametrize("shape", [np.hanning(40), np.ones(40)], ids=["smooth", "square"])
def test_the_baseline_of_a_noise_free_signal_is_not_padding(ingest, shape):
    truth = known(names=["Cz"])
    truth.microvolts[:] = 0
    for sample in truth.samples[truth.target]:
        truth.microvolts[0, sample + 40 : sample + 80] = shape
    assert_store_is(ingest(truth.raw()), truth)


def test_many_dropouts_in_eeg_are_still_padding(ingest, truth):
    for sample in truth.samples[::4]:
        truth.microvolts[:, sample + 40 : sample + 80] = 0
    kept = np.delete(truth.samples, np.s_[::4])
    np.testing.assert_allclose(ingest(truth.raw(), tmax=0.4).onset, kept / truth.sfreq)


def test_channels_that_were_never_given_a_type_are_eeg(ingest, truth):
    raw = mne.io.RawArray(truth.microvolts, mne.create_info(truth.names, truth.sfreq), verbose="error")
    assert_store_is(ingest(raw.set_annotations(truth.raw().annotations)), truth)


def test_exg_inputs_are_left_out_only_beside_a_cap(ingest):
    alone = known(names=["EXG1", "EXG2"])
    assert_store_is(ingest(alone.raw()), alone)
    assert ingest(known(names=["Cz", "EXG2"]).raw()).electrode.values.tolist() == ["Cz"]


def test_oversampled_whole_numbers_are_eeg(ingest):
    truth = known(names=["motor left", "b"])
    truth.microvolts = np.repeat(np.rint(truth.microvolts[:, ::5]), 5, axis=1)
    store = ingest(truth.microvolts, sfreq=truth.sfreq, events=truth.markers, **CLASSES)
    assert_store_is(store, truth, numbered(2))


@pytest.mark.parametrize("levels", [2, 6, 12, 36, 200])
def test_held_codes_and_counters_are_not_eeg(levels):
    codes = np.random.default_rng(levels).integers(1, levels + 1, 400)
    for values in (codes, np.arange(400) % levels, np.r_[255, codes]):
        assert looks_like_markers(np.repeat(values, 20))


@pytest.mark.parametrize(("position", "typed"), [(4, 5), (4, 4), (4, -1), (0, 0), (0, 1)])
def test_a_row_of_markers_is_found_however_rows_are_counted(ingest, truth, position, typed):
    rows = np.insert(truth.microvolts, position, truth.markers, axis=0)
    names = [name for index, name in enumerate(numbered(5)) if index != position]
    assert_store_is(ingest(rows, sfreq=truth.sfreq, events=typed, **CLASSES), truth, names)


@pytest.mark.parametrize("kind", [np.int16, float])
def test_a_row_of_whole_number_eeg_is_not_taken_for_markers(ingest, truth, kind):
    rows = np.vstack([np.rint(truth.microvolts / 4), truth.markers]).astype(kind)
    with pytest.raises(UserError, match=r"varies like a signal.*found in: Ch5"):
        ingest(rows, sfreq=truth.sfreq, events=2, **CLASSES)


def test_whole_seconds_are_not_taken_for_samples(ingest, truth):
    with pytest.raises(UserError, match="not of seconds"):
        ingest(truth.microvolts, sfreq=truth.sfreq, events=[(n, 1 + n % 2) for n in range(1, 11)], **CLASSES)


def test_sparse_markers(ingest, tmp_path, truth):
    markers = scipy.sparse.csc_matrix(truth.markers[:, np.newaxis].astype(float))
    scipy.io.savemat(tmp_path / "a.mat", {"X": truth.microvolts, "y": markers, "fs": truth.sfreq})
    assert_store_is(ingest(tmp_path / "a.mat", events="y", **CLASSES), truth, numbered(4))


@pytest.mark.parametrize("user_block", [0, 512])
def test_hdf5_without_matlabs_header(ingest, tmp_path, truth, user_block):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=user_block) as file:
        file["run/X"], file["run/y"], file["fs"] = truth.microvolts.T, truth.markers[np.newaxis], truth.sfreq
    assert_store_is(ingest(tmp_path / "a.mat", signal="run.X", events="run.y", **CLASSES), truth, numbered(4))


def test_character_blocks_with_fewer_electrodes(ingest, tmp_path):
    flashing = np.tile((np.arange(600) % 42 < 24) & (np.arange(600) < 420), (2, 1)).astype(float)
    codes = flashing * (1 + np.arange(600) // 42)
    signal = np.random.default_rng(0).normal(size=(2, 600, 3))
    states = {"Flashing": flashing, "StimulusCode": codes, "StimulusType": 1.0 * (codes == 4)}
    scipy.io.savemat(tmp_path / "a.mat", {"Signal": signal, **states})
    store = ingest(tmp_path / "a.mat")
    assert store.segments.shape == (3, 20, 144)
    np.testing.assert_allclose(store.onset[store.target.values] * 240, [126, 726])


def test_a_stated_rate_that_the_timestamps_contradict_needs_sfreq(ingest, tmp_path, truth):
    table = pd.DataFrame(truth.microvolts.T, columns=truth.names).assign(Marker=truth.markers)
    table["time"] = table.index / truth.sfreq
    (tmp_path / "a.csv").write_text("%Sample Rate = 400 Hz\n" + table.to_csv(index=False))
    with pytest.raises(UserError, match=r"400 Hz.*200 Hz.*--sfreq"):
        ingest(tmp_path / "a.csv", **CLASSES)
    assert_store_is(ingest(tmp_path / "a.csv", sfreq=200, **CLASSES), truth)
    np.testing.assert_allclose(ingest(tmp_path / "a.csv", sfreq=400, **CLASSES).onset, truth.samples / 400)


def test_an_eeglab_event_a_sample_from_time_zero_does_not_label_the_epoch(ingest, tmp_path):
    events = np.array([("target", 21.0), ("standard", 22.0), ("standard", 121.0)], [("type", "O"), ("latency", "O")])
    epochs = np.zeros(2, [("eventtype", "O")])
    epochs[0], epochs[1] = (np.array(["target", "standard"], object),), ("standard",)
    fields = {"nbchan": 2, "pnts": 100, "trials": 2, "srate": 100.0, "xmin": -0.2, "xmax": 0.79}
    fields |= {"data": np.random.default_rng(0).normal(size=(2, 100, 2)), "event": events, "epoch": epochs}
    scipy.io.savemat(
        tmp_path / "a.set", {"EEG": {**fields, "chanlocs": np.array([("Cz",), ("Pz",)], [("labels", "O")])}}
    )
    assert ingest(tmp_path / "a.set").target.values.tolist() == [True, False]


def test_a_brainvision_label_finds_its_converted_form():
    assert matching_labels("Stimulus/S  1", ["S  1", "S 11", "R  1"]) == ["S  1"]


def test_a_single_label_is_called_one_class(ingest, truth):
    truth.target[:] = True
    with pytest.raises(UserError, match=r"only one class.*'Target' \(20\)"):
        ingest(truth.raw())


def test_a_brief_drop_to_zero_from_an_offset_is_padding(ingest, truth):
    truth.microvolts[:, truth.samples[3] + 30] = 0
    assert ingest(truth.raw()).sizes["segment"] == len(truth.samples)
    truth.microvolts += 5000 * (truth.microvolts != 0)
    np.testing.assert_allclose(ingest(truth.raw()).onset, np.delete(truth.samples, 3) / truth.sfreq)


def test_zero_is_a_label_only_where_something_else_is_idle(ingest, truth):
    options = {"sfreq": truth.sfreq, "target": 1, "nontarget": 0}
    assert_store_is(ingest(truth.microvolts, events=truth.markers - 1, **options), truth, numbered(4))
    with pytest.raises(UserError, match="0 means no event"):
        ingest(truth.microvolts, events=truth.markers // 2, **options)


def test_initials_in_a_title_are_not_a_rate(ingest, tmp_path, truth):
    table = pd.DataFrame(truth.microvolts.T, columns=truth.names).assign(Marker=truth.markers)
    (tmp_path / "a.csv").write_text("Subject FS 101\n" + table.to_csv(index=False))
    assert_store_is(ingest(tmp_path / "a.csv", sfreq=200, **CLASSES), truth)


@pytest.mark.parametrize("events", ["event", "cells", "labels"])
def test_matlab_events_as_a_struct_as_cells_or_beside_their_onsets(ingest, tmp_path, truth, events):
    rows = list(zip(truth.samples + 1.0, truth.labels.tolist(), strict=True))
    variables = {
        "event": np.array(rows, [("latency", "O"), ("type", "O")]),
        "cells": np.array(["", "NonTarget", "Target"], object)[truth.markers],
        "labels": truth.labels.astype(object),
        "onsets": truth.samples + 1,
    }
    scipy.io.savemat(tmp_path / "a.mat", {"X": truth.microvolts, "fs": truth.sfreq, **variables})
    assert_store_is(ingest(tmp_path / "a.mat", signal="X", events=events), truth, numbered(4))


def test_a_faster_channel_of_an_edf_does_not_set_the_rate(ingest, tmp_path, truth):
    signals = [edfio.EdfSignal(row, 200, label=name) for name, row in zip(truth.names, truth.microvolts, strict=True)]
    heart = edfio.EdfSignal(np.repeat(truth.microvolts[0], 2), 400, label="ECG")
    notes = [edfio.EdfAnnotation(at / 200, None, label) for at, label in zip(truth.samples, truth.labels, strict=True)]
    edfio.Edf([heart, *signals], annotations=notes).write(tmp_path / "a.edf")
    assert_store_is(ingest(tmp_path / "a.edf"), truth, atol=0.05)
