"""Any number of named conditions, the presets, and stores in memory."""

import json
import shlex
import tempfile
import warnings

import mne
import numpy as np
import pytest
import xarray as xr

import ncdcluster
from ncdcluster import UserError
from ncdcluster.eeg.by_subject import cohort_in_memory
from ncdcluster.eeg.describe import describe_store
from ncdcluster.eeg.ingest import make_store
from ncdcluster.eeg.recipe import Recipe
from ncdcluster.eeg.settings import is_rhythm_store
from ncdcluster.eeg.speller import stored_characters
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.selection import Selection
from tests.eeg.builders import in_memory, known

TAGGED = {"auditory/left": 1, "auditory/right": 2, "visual/left": 3, "visual/right": 4}


def raw_of(labels, seed=0, durations=None):
    """The known recording, whose 20 events take these labels in turn."""
    truth = known(seed)
    onsets = truth.samples / truth.sfreq
    marks = mne.Annotations(onsets, np.resize(durations or 0.0, 20), np.resize(labels, 20))
    return truth.raw(annotated=False).set_annotations(marks)


def epochs_of(event_id, seed=0, names=("Fz", "Cz", "Pz")):
    values = np.random.default_rng(seed).normal(size=(24, len(names), 101))
    events = np.c_[200 * np.arange(24), np.zeros(24, int), np.resize(list(event_id.values()), 24)]
    return mne.EpochsArray(values, mne.create_info(list(names), 100, "eeg"), events, -0.2, event_id, verbose="error")


def test_the_command_stores_named_conditions_in_their_order(cli, tmp_path):
    raw_of(["S 1", "S 2", "S 3", "S 4", "press"]).save(tmp_path / "a_raw.fif", verbose="error")
    flags = "--condition", "house=S 3", "--condition", "face=S 1, S 2", "--condition", "S 4"
    result = cli("ingest", tmp_path / "a_raw.fif", "--out", tmp_path / "a.zarr", *flags)
    assert (result.returncode, result.stderr) == (0, "") and "4 house, 8 face, 4 S 4" in result.stdout
    store = xr.open_zarr(tmp_path / "a.zarr")
    assert store.attrs["class_names"] == ["house", "face", "S 4"] and "target" not in store.variables
    assert store.condition.values.tolist() == ["face", "face", "house", "S 4"] * 4
    np.testing.assert_allclose(store.segments, known().segments()[:, np.arange(20) % 5 < 4], atol=1e-4)


def test_of_two_conditions_the_second_is_the_target_and_a_pair_has_conditions_too():
    named, pair = in_memory(raw_of(["a", "b"]), conditions=["b", "a"]), in_memory(raw_of(["a", "b"]), target="a")
    assert named.target.values.tolist() == pair.target.values.tolist() == [True, False] * 10
    assert (named.condition.values[:2].tolist(), pair.condition.values[:2].tolist()) == (
        ["a", "b"],
        ["target", "non-target"],
    )


@pytest.mark.parametrize("tags", [["auditory", "visual"], ["left/visual", "right", "auditory/left"]])
def test_tags_select_what_they_select_in_mne(tags):
    epochs = epochs_of(TAGGED)
    store = in_memory(epochs, conditions=tags)
    for tag in tags:
        assert (store.onset[store.condition == tag] * 100).values.tolist() == epochs[tag].events[:, 0].tolist()


def test_arrays_and_event_ids_take_conditions():
    values, truth = np.random.default_rng(0).normal(size=(6, 2, 60)), known()
    store = in_memory(values, events=[3, 1, 2] * 2, conditions={"x": 1, "y": [2], "z": 3}, sfreq=100, tmin=0)
    assert store.condition.values.tolist() == ["z", "x", "y"] * 2
    rows = np.c_[truth.samples, np.arange(20) % 4 + 1]
    assert in_memory(truth.microvolts, events=rows, conditions=np.arange(1, 4), sfreq=200).sizes["segment"] == 15
    assert in_memory(epochs_of(TAGGED), conditions=TAGGED).attrs["class_names"] == list(TAGGED)


def test_case_parts_two_conditions_even_in_a_run_that_has_one():
    store = in_memory([raw_of(["a", "A"]), raw_of(["a"], seed=1)], conditions=["a", "A"])
    assert store.condition.values.tolist() == ["a", "A"] * 10 + ["a"] * 20


def assert_studied_alike(three, two, classes):
    part, whole = DataIndex(three, Selection(classes)), DataIndex(two)
    assert part.trials_checksum == whole.trials_checksum
    assert [part.checksum(name) for name in part.electrodes] == [whole.checksum(name) for name in whole.electrodes]


@pytest.mark.parametrize("classes", [("rest", "left"), ("right", "rest"), ("left", "right")])
def test_a_segment_does_not_depend_on_the_other_conditions(classes):
    labels = ["rest", "left", "rest", "right"]
    runs = [raw_of(labels, seed, durations=[0.5, 0.3, 0.5, 0.4]) for seed in (0, 1)]
    options = {"preset": "movement", "reference": "average", "reject": 3.4}
    three = in_memory(runs, conditions=["rest", "left", "right"], **options)
    assert three.sizes["time"] == 200 and three.sizes["segment"] < 40
    assert_studied_alike(three, in_memory(runs, conditions=classes, **options), classes)


def test_real_movements_of_three_conditions_hold_the_store_of_any_two(shared):
    file, options = shared / "data/movement/S001R03.edf", {"preset": "movement", "channels": "C3,C4"}
    three = in_memory(file, conditions=["T0", "T1", "T2"], **options)
    assert_studied_alike(three, in_memory(file, conditions=["T0", "T2"], **options), ("T0", "T2"))
    assert_studied_alike(three, in_memory(file, target="T1", nontarget="T0", **options), ("T0", "T1"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"conditions": ["left", "rihgt"]}, "--condition 'rihgt' matches no event, so it has no trials.*mean 'right'"),
        ({"conditions": {"a": ["left", "up"], "b": "right"}}, "--condition 'a': its label 'up' matches no event\\."),
        ({"conditions": ["left", "right", "last"], "tmax": 2}, "'last' has no trials left.*off the end"),
        ({"conditions": {"a": "left", "b": ["right", "left"]}}, "'left' is given to two conditions, 'a' and 'b'"),
        ({"conditions": ["left", "cue", "cue/go"]}, "'cue/go' matches two conditions, 'cue' and 'cue/go'"),
        ({"conditions": ["left", "right"], "target": "left"}, "--condition takes the place of --target"),
        ({"conditions": ["left", "right,last"]}, "name their condition: NAME=right,last"),
        ({"conditions": "left"}, "two or more conditions are needed, and only 'left'"),
        ({"conditions": []}, "two or more conditions are needed"),
        ({"conditions": ["left", "left"]}, "two conditions are named 'left'"),
        ({"conditions": {"a": [], "b": "left"}}, "'a' lacks a name or a label"),
        ({"conditions": [["left", "last"], "right"]}, "has no name"),
    ],
)
def test_mistakes_in_conditions_are_named(options, words):
    with pytest.raises(UserError, match=words):
        in_memory(raw_of(["left", "right"] * 9 + ["cue/go", "last"]), **options)


def test_the_flags_that_inspect_and_the_error_suggest_work(cli, tmp_path):
    file = tmp_path / "a_raw.fif"
    raw_of(["S 1", "-1", "side=left", "$x"]).save(file, verbose="error")
    advice = cli("ingest", file, "--out", tmp_path / "a.zarr").stderr.split("as in ")[1].split(". Labels")[0]
    assert advice in " ".join(cli("inspect", file).stdout.split())
    assert cli("ingest", file, "--out", tmp_path / "a.zarr", *shlex.split(advice)).returncode == 0
    assert xr.open_zarr(tmp_path / "a.zarr").condition.values[:4].tolist() == ["S 1", "-1", "side left", "$x"]


def test_a_speller_of_three_conditions_keeps_its_flashes_for_a_study_of_two():
    (raw,) = ncdcluster.simulate(characters=1, runs=1, electrodes=["Cz"])
    (meant,) = (character.meant for character in stored_characters(in_memory(raw)))
    raw.annotations.rename({"NonTarget": "Other"}).description[:3] = "Early"
    store = in_memory(raw, conditions=["Early", "Other", "Target"])
    assert [character.meant for character in stored_characters(store)] == [None]
    assert [each.meant for each in stored_characters(Selection(("Other", "Target")).of(store, ""))] == [meant]
    with pytest.raises(UserError, match="spelling needs just two"):
        Recipe(store, "eeg.zarr")


@pytest.mark.parametrize(("preset", "band", "window"), [("imagery", [8, 30], (0.5, 3.5)), ("ssvep", [5, 45], (1, 4))])
def test_presets_for_rhythms(preset, band, window):
    raw = raw_of(["T1", "T2"])
    store = in_memory(raw, preset=preset, target="T2")
    plain = in_memory(raw, band=band, tmin=window[0], tmax=window[1], target="T2")
    assert store.segments.variable.equals(plain.segments.variable) and store.attrs["class_names"] == ["T1", "T2"]
    assert is_rhythm_store(store.attrs) and not is_rhythm_store(plain.attrs)
    assert in_memory(epochs_of({"a": 1, "b": 2}), preset=preset, target="b").sizes["time"] == 101


@pytest.mark.parametrize("conditions", [None, ["Target", "NonTarget"]])
def test_a_store_in_memory_is_identical_and_leaves_no_trace(conditions, tmp_path, monkeypatch):
    runs = ncdcluster.simulate(characters=1, runs=2, electrodes=["Cz", "Pz"])
    before = [raw.get_data() for raw in runs]
    options = {"conditions": conditions, "session": ["a", "bb"], "baseline": (-0.1, 0), "reference": "average"}
    stored = ncdcluster.ingest(runs, tmp_path / "eeg.zarr", **options)
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    monkeypatch.setattr(tempfile, "tempdir", str(empty))
    files_midway = []
    held = make_store(runs, None, progress=lambda *_: files_midway.append(list(empty.iterdir())), **options)
    assert files_midway == [[]] and not any(empty.iterdir())
    xr.testing.assert_identical(held, stored)
    assert {name: held[name].dtype for name in held.variables} == {name: stored[name].dtype for name in held.variables}
    np.testing.assert_array_equal([raw.get_data() for raw in runs], before)


def test_a_cohort_takes_conditions_on_disk_and_in_memory(tmp_path):
    cohort, names = {"A": raw_of(list("xyz")), "B": raw_of(list("zyx"), seed=1)}, ["x", "y", "z"]
    stores = ncdcluster.ingest_by_subject(cohort, tmp_path, conditions=names)
    for subject, held in cohort_in_memory(cohort, conditions=names).items():
        xr.testing.assert_identical(held, xr.open_zarr(stores[subject].path))
    with pytest.raises(UserError, match=r"subject C: .*'z' matches no event"):
        cohort_in_memory({"C": raw_of(list("xy"))}, conditions=names)
    with pytest.raises(UserError, match="takes the place of --target"):
        ncdcluster.ingest_by_subject(cohort, tmp_path, conditions=["x"], target="y")


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda: epochs_of({"rare": 1, "standard": 2, "novel": 3}), ["standard", "novel", "rare"]),
        (lambda: epochs_of({"house": 7, "face": 11}), ["house", "face"]),
        (lambda: [epochs_of({"b": 2}), epochs_of({"a": 1}, seed=1)], ["a", "b"]),
        (lambda: raw_of(["Target", "NonTarget", "press"]), ["NonTarget", "Target"]),
        (lambda: raw_of(["Target/1", "Target/2", "NonTarget/3"]), ["non-target", "target"]),
        (lambda: raw_of(["T10", "T2", "T1"]), ["T1", "T2", "T10"]),
    ],
)
def test_with_no_labels_every_condition_is_taken_and_a_target_comes_last(make, names):
    assert in_memory(make(), all_conditions=True).attrs["class_names"] == names


def test_events_that_may_not_all_be_conditions_are_asked_about():
    with pytest.raises(UserError, match="--condition left --condition right"):
        in_memory(raw_of(["start"] + ["left", "right"] * 10), all_conditions=True)
    truth = known()
    trigger = mne.io.RawArray([truth.markers], mne.create_info(["STI"], 200, "stim"), verbose="error")
    named, other = (raw_of(list(labels)).add_channels([trigger], force_update_info=True) for labels in ("baa", "ab"))
    assert in_memory(named, all_conditions=True).attrs["class_names"] == ["a", "b"]
    with pytest.raises(UserError, match="Choose one with --events"):
        in_memory(other, all_conditions=True)


@pytest.mark.parametrize(
    "names", [["0", "1", "2"], ["x", "y", "z"], ["EEG 001", "EEG 002"], ["A1", "A2"], ["ü 1", "a/b"]]
)
def test_whole_epochs_are_kept_whatever_the_channels_are_called(names):
    epochs, modes = epochs_of({"a": 1, "b": 2}, names=names), {"all_conditions": True, "whole_epochs": True}
    store = in_memory(epochs, **modes)
    np.testing.assert_allclose(store.time, epochs.times, atol=1e-12)
    assert store.sizes["electrode"] == len(names)
    assert in_memory(epochs, tmin=0.1, **modes).time.values[[0, -1]].tolist() == [0.1, 0.8]


def test_python_warns_of_cropped_epochs_and_of_unused_ones(ingest):
    with pytest.warns(UserWarning) as caught:
        store = ingest(epochs_of({"standard": 1, "rare": 2, "novel": 3}))
    unused, cropped = (str(each.message) for each in caught)
    assert "8 epochs with other labels went unused: 'novel' (8); --condition" in unused
    assert "from -0.2 to 0.8 s, were cropped to 0 to 0.6 s; set --tmin and --tmax" in cropped
    assert any("cropped" in note for note in json.loads(store.attrs["summary"])["notes"])
    with warnings.catch_warnings(action="error"):
        ingest(epochs_of({"standard": 1, "rare": 2}).crop(0, 0.6))
        ingest(epochs_of({"standard": 1, "rare": 2}), tmin=0, tmax=0.5)


def test_no_message_advises_a_flag_that_was_given():
    epochs, options = epochs_of({"a": 1, "b": 2}, names=["p", "q"]), {"target": "b", "band": (0.5, 20)}
    plain = describe_store(in_memory(epochs, **options), "")
    given = describe_store(in_memory(epochs, **options, baseline=(-0.2, 0), names="p,q", tmin=0, tmax=0.5), "")
    for flag in ("--baseline", "--names", "--tmin", "--tmax"):
        assert flag in plain and flag not in given
    truth = known()
    with pytest.raises(UserError, match="--onsets"):
        in_memory(truth.microvolts, sfreq=200, events=truth.markers, target=2, nontarget=0)
    with pytest.raises(UserError, match="'0' matches no event") as refusal:
        in_memory(truth.microvolts, sfreq=200, onsets=truth.samples, events=truth.target + 1, target=2, nontarget=0)
    assert "--onsets" not in str(refusal.value)
