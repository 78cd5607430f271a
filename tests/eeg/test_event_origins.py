"""Where events come from: one origin for all files, shared trigger ports, and ``--onsets``."""

import mne
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError
from ncdcluster.eeg.events.labels import label_events
from ncdcluster.eeg.events.markers import trigger_events
from ncdcluster.eeg.settings import Settings
from tests.eeg.builders import assert_recording_is, assert_store_is, known, notes_of, numbered, read_one
from tests.eeg.writers import table_of, write_bdf, write_edf, write_table

LABELS = {"target": 2, "nontarget": 1}
FLAGGED = {"target": ["1"], "nontarget": ["0"]}


def held(truth, values, length=8, delay=0):
    row = np.zeros(truth.microvolts.shape[1])
    for sample, value in zip(truth.samples + delay, np.broadcast_to(values, truth.samples.shape), strict=True):
        row[sample : sample + length] = value
    return row


def codes_of(truth):
    return 1 + np.arange(len(truth.samples)) % 5


def with_trigger(raw, values):
    trigger = mne.io.RawArray([values], mne.create_info(["STI"], 200, "stim"), verbose="error")
    return raw.add_channels([trigger], force_update_info=True)


def test_a_run_without_markers_does_not_fall_back_on_its_buttons(ingest, tmp_path):
    runs = []
    for seed in (0, 1):
        truth = known(seed)
        table = table_of(truth, Marker=truth.markers * (1 - seed), Button=np.roll(truth.markers, 40))
        runs.append(write_table(tmp_path / f"run{seed}.csv", table))
    for order in (runs, runs[::-1]):
        with pytest.raises(UserError, match=r"has these labels in .* come from .*--events"):
            ingest(order, sfreq=200, **LABELS)
    store = ingest(runs, sfreq=200, events="Marker,Button", **LABELS)
    assert store.onset.values[[0, 20]].tolist() == [1.0, 1.2]
    assert "Marker holds no events, so those of Button were used" in notes_of(store)


def test_annotations_give_way_to_a_trigger_only_where_a_run_shows_them_equal(ingest):
    def run(seed, annotated, shift):
        truth = known(seed)
        raw = truth.raw(False).set_annotations(mne.Annotations(truth.samples / 200, 0, 1 + truth.target)[:annotated])
        return with_trigger(raw, np.roll(truth.markers, shift) * (shift >= 0))

    assert ingest([run(0, 20, 0), run(1, 0, 0)], **LABELS).sizes["segment"] == 40
    with pytest.raises(UserError, match=r"recording 2: has these labels in 'STI'.*'annotations'"):
        ingest([run(0, 20, -1), run(1, 0, 40)], **LABELS)


def test_formats_may_differ_in_their_origins_with_a_note(ingest, tmp_path, truth):
    first = write_edf(tmp_path / "a.edf", known(1), annotations=zip(truth.samples / 200, truth.labels, strict=True))
    marker = np.array(["", "NonTarget", "Target"])[truth.markers]
    second = write_table(tmp_path / "b.csv", table_of(truth, Marker=marker))
    assert "its events come from Marker" in notes_of(ingest([first, second], sfreq=200))


@pytest.mark.parametrize("bit", [128, 256])
def test_a_voice_key_on_the_same_port_hides_no_stimulus(tmp_path, truth, bit):
    voice = held(truth, bit * (np.arange(20) % 4 == 1), length=60, delay=-20)
    recording = read_one(write_bdf(tmp_path / "a.bdf", truth, held(truth, 1 + truth.target) + voice))
    assert_recording_is(recording, truth, scale=1e6)
    as_recorded = label_events(recording, Settings(target=["2", str(bit + 2)], nontarget=["1", str(bit + 1)]))
    assert as_recorded.samples.tolist() == truth.samples.tolist()


@given(st.lists(st.integers(1, 15), min_size=30, max_size=30), st.integers(-9, 3), st.integers(1, 30))
def test_stimuli_survive_any_timing_of_a_second_device(codes, start, length):
    line = np.zeros(30 * 80, dtype=int)
    for number, code in enumerate(codes):
        at = 80 * number + 20
        line[at : at + 6] |= code
        if number % 3 == 0:
            line[at - 10 : at + 16] |= 256
        elif number == 4:
            line[at + start : at + start + length] |= 256
    events = trigger_events("Status", line.astype(float), 200)[0]
    found = [
        (at, int(label)) for at, label in zip(events.samples.tolist(), events.labels, strict=True) if label != "256"
    ]
    assert found == [(80 * number + 20, code) for number, code in enumerate(codes)]


def test_codes_with_a_higher_bit_that_cannot_be_explained_are_pointed_out(ingest, truth):
    codes = 1 + truth.target + 256 * (np.arange(20) > 15)
    store = ingest(with_trigger(truth.raw(False), held(truth, codes)), **LABELS)
    assert store.sizes["segment"] == 16 and "'257' (3), '258' (1), which are chosen codes" in notes_of(store)


@pytest.mark.parametrize("delay", [0, 1, -2])
def test_onsets_in_one_column_and_a_flag_in_another(tmp_path, truth, delay):
    table = table_of(truth, flash=held(truth, codes_of(truth)), attended=held(truth, truth.target, delay=delay))
    recording = read_one(write_table(tmp_path / "a.csv", table), sfreq=200, onsets="flash", events="attended")
    assert_recording_is(recording, truth, **FLAGGED)
    assert recording.event_sets[0].codes.tolist() == codes_of(truth).tolist()


def test_a_flag_may_idle_at_minus_one(tmp_path, truth):
    truth.target[-1] = True
    table = table_of(truth, flash=held(truth, 1), y=2 * held(truth, truth.target) - 1)
    recording = read_one(write_table(tmp_path / "a.csv", table), sfreq=200, onsets="flash", events="y")
    assert_recording_is(recording, truth, ["1"], ["-1"])
    assert not recording.notes


def test_the_advice_for_a_flag_row_is_the_right_command(cli, tmp_path, truth):
    rows = np.vstack([truth.microvolts, held(truth, codes_of(truth)), held(truth, truth.target)])
    scipy.io.savemat(tmp_path / "a.mat", {"y": rows, "fs": 200})
    command = ["ingest", tmp_path / "a.mat", "--out", tmp_path / "a.zarr"]
    advice = '--onsets "Ch5" --events "Ch6" --target "1" --nontarget 0'
    for flags in ([], ["--target", 1, "--nontarget", 0], ["--events", -1, "--target", 1, "--nontarget", 0]):
        message = cli(*command, *flags).stderr
        assert advice in message and "choose from the labels" not in message
    assert advice in " ".join(cli("inspect", tmp_path / "a.mat").stdout.split())
    assert "7 target, 13 non-target" in cli(*command, *advice.replace('"', "").split()).stdout


@pytest.mark.parametrize(
    ("onsets", "events"),
    [("stim", "flag"), ("stim", "classes"), ("at", "classes"), ("at", "flag"), ("seconds", "classes"), ("5", "flag")],
)
def test_variables_with_a_value_for_each_sample_or_for_each_stimulus(tmp_path, truth, onsets, events):
    variables = {"stim": held(truth, 1), "flag": held(truth, truth.target), "classes": truth.target * 1}
    variables |= {"at": truth.samples + 1, "seconds": truth.samples / 200, "fs": 200}
    scipy.io.savemat(tmp_path / "a.mat", {"X": np.vstack([truth.microvolts, held(truth, 3)]), **variables})
    recording = read_one(tmp_path / "a.mat", signal="X", onsets=onsets, events=events)
    assert_recording_is(recording, truth, names=numbered(4), **FLAGGED)


def test_onsets_for_arrays_and_raws(ingest, truth):
    arrays = {"onsets": truth.samples, "events": truth.target * 1, **FLAGGED}
    assert_store_is(ingest(truth.microvolts, sfreq=200, names=truth.names, **arrays), truth)
    raw = with_trigger(truth.raw(), held(truth, truth.target))
    assert_store_is(ingest(raw, onsets="annotations", events="STI", **FLAGGED), truth)


def test_onsets_in_a_table_of_events(tmp_path, truth):
    path = write_edf(tmp_path / "sub-1_eeg.edf", truth)
    rows = zip(truth.samples / 200, codes_of(truth), truth.target * 1, strict=True)
    lines = [f"{at - 0.1:g}\t{at}\t{code}\t{flag or 'n/a'}\t{flag}\n" for at, code, flag in rows]
    (tmp_path / "sub-1_events.tsv").write_text("onset\tphotodiode\tvalue\tflag\tattended\n" + "".join(lines))
    for onsets, events, early in (("photodiode", "attended", 0), ("value", "flag", 20)):
        found = label_events(read_one(path, onsets=onsets, events=events), Settings(target=["1"], nontarget=["0"]))
        assert (found.samples + early).tolist() == truth.samples.tolist()
        assert found.label.tolist() == truth.target.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onsets": "stim"}, "Name their classes with --events"),
        ({"onsets": "stin", "events": "flag"}, "--onsets 'stin' names nothing"),
        ({"onsets": "stim", "events": "late"}, "7 of the 7 marks in late are at no onset of stim"),
        ({"onsets": "stim", "events": "few"}, "20 stimuli, but 'few' has 19 values"),
        ({"onsets": "1", "events": "flag"}, "--onsets chooses Ch1, which varies like a signal"),
        ({"onsets": "ms", "events": "flag"}, "neither whole sample numbers nor seconds"),
    ],
)
def test_mistakes_with_onsets(tmp_path, truth, options, message):
    flags = {"flag": held(truth, truth.target), "late": held(truth, truth.target, delay=40), "few": truth.target[1:]}
    np.savez(tmp_path / "a.npz", X=truth.microvolts, fs=200, stim=held(truth, 1), ms=truth.samples * 5.001, **flags)
    with pytest.raises(UserError, match=message):
        read_one(tmp_path / "a.npz", signal="X", **options)


def test_the_bnci_layout_needs_no_flags(ingest, tmp_path):
    names = ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]
    parts = {name: known(seed, names, 256) for seed, name in enumerate(["train", "test"])}
    matrices = {
        name: np.vstack([np.arange(3072) / 256, each.microvolts, held(each, codes_of(each)), held(each, each.target)])
        for name, each in parts.items()
    }
    scipy.io.savemat(tmp_path / "s1.mat", {"s1": matrices})
    store = ingest(tmp_path / "s1.mat")
    for name, truth in parts.items():
        assert_store_is(store.isel(segment=store.session == name), truth)
    for onsets, events in (("10", "11"), ("9", "10"), ("-2", "-1")):
        recording = read_one(tmp_path / "s1.mat", signal="s1.test", onsets=onsets, events=events)
        assert_recording_is(recording, parts["test"], **FLAGGED)
    assert "check the classes" in notes_of(ingest(tmp_path / "s1.mat", **LABELS))
