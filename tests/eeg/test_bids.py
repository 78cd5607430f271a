"""BIDS folders as labs publish them, with mne-bids as the reference wherever it reads them."""

import json
import warnings

import mne
import mne_bids
import numpy as np
import pytest

from ncdcluster import UserError, ingest_by_subject
from ncdcluster.cli.main import main
from ncdcluster.eeg.ingest import make_store
from ncdcluster.eeg.readers.sources import files_at, list_sources
from ncdcluster.eeg.recording import ReadOptions
from ncdcluster.eeg.store import open_segments
from tests.eeg.builders import assert_recording_is, eeg_names, known, notes_of, read_one

NAMES = ["Fz", "Cz", "Pz", "Oz"]


def table(path, *rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), "utf-8")
    return path


def sidecar(path, suffix):
    return path.with_name(path.name.replace("eeg.fif", suffix))


def event_rows(truth, **columns):
    columns = {"onset": truth.samples / 200, "duration": ["n/a"] * 20, "trial_type": truth.labels} | columns
    return [list(columns), *zip(*columns.values(), strict=True)]


def record(root, subject="01", task="p3", seed=0, names=NAMES, bads=(), events=True, extra="", **columns):
    truth, folder = known(seed, names), root / f"sub-{subject}" / "eeg"
    folder.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text('{"Name": "made up", "BIDSVersion": "1.9.0"}')
    raw, path = truth.raw(annotated=False), folder / f"sub-{subject}_task-{task}{extra}_eeg.fif"
    raw.info["bads"] = list(bads)
    raw.save(path, fmt="double", verbose="error")
    if events:
        table(sidecar(path, "events.tsv"), *event_rows(truth, **columns))
    return path


def channels(path, *rows):
    return table(sidecar(path, "channels.tsv"), ["name", "type", "units", "status"], *(row.split(",") for row in rows))


def usable(recording):
    return [name for name in eeg_names(recording) if recording.channels.index(name) not in recording.marked_bad]


def by_mne_bids(path, **options):
    with warnings.catch_warnings(action="ignore"):
        return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path, check=False), verbose="error", **options)


NUMBERED = [f"EEG 00{number}" for number in range(1, 5)]
USUAL_ROWS = ["Fz,EEG,uV,good", "Cz,EEG,uV,bad", "Pz,EEG,uV,good", "VEOG,EOG,uV,good"]


@pytest.mark.parametrize(
    ("names", "bads", "rows", "mismatch", "note"),
    [
        (NUMBERED, [], USUAL_ROWS, "rename", "by their order: EEG 001 is Fz"),
        (["Fz", "Cz", "Pz", "Fp1"], [], USUAL_ROWS, "rename", "Fp1 is VEOG"),
        (["A3", "B1", "B2", "C3"], [], ["C3,EEG,uV,good", *USUAL_ROWS[1:]], "rename", "A3 is C3"),
        (NAMES, ["Fz", "Cz"], [*USUAL_ROWS[:3], "Oz,misc,uV,good"], "raise", ""),
        (NAMES, [], ["Oz,EEG,uV,bad", *USUAL_ROWS[:3]], "reorder", ""),
        (NAMES, [], USUAL_ROWS[:3], "raise", "does not list Oz"),
        (NAMES[:3], [], USUAL_ROWS, "raise", "lacks VEOG"),
    ],
)
def test_the_channels_are_those_that_mne_bids_calls_good_eeg(tmp_path, names, bads, rows, mismatch, note):
    path = record(tmp_path, names=names, bads=bads)
    channels(path, *rows)
    recording, reference = read_one(path), by_mne_bids(path, on_ch_mismatch=mismatch).pick("eeg", exclude="bads")
    assert sorted(usable(recording)) == sorted(reference.ch_names)
    np.testing.assert_array_equal(
        recording.read_rows(map(recording.channels.index, reference.ch_names)), reference.get_data()
    )
    assert note in " ".join(recording.notes) and bool(note) == bool(recording.notes)


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        (["Fz,n/a,n/a,n/a", "Cz,n/a,uV,n/a", "Pz,n/a,uV,n/a", "X,n/a,deg/s,n/a"], ["Cz", "Pz"]),
        (["Fz,MISC,uV,GOOD", "Cz,OTHER,uV,Bad", "Pz,electrode,uV,good", "X,ECG,uV,good"], ["Fz", "Pz"]),
        ([], ["Cz", "Pz", "X"]),
    ],
)
def test_a_vague_sidecar_leaves_the_rest_to_the_recording(tmp_path, rows, kept):
    path = record(tmp_path, names=["Fz", "Cz", "Pz", "X"], bads=["Fz"])
    channels(path, *rows)
    assert usable(read_one(path)) == kept


@pytest.mark.parametrize(
    ("names", "rows"),
    [
        (NUMBERED, USUAL_ROWS[1:]),
        (["F3", "C3", "P3", "O1"], USUAL_ROWS),
        (["X1", "Fz", "Pz", "X2"], USUAL_ROWS),
    ],
)
def test_a_bad_channel_that_cannot_be_told_is_refused(tmp_path, names, rows):
    path = record(tmp_path, names=names)
    channels(path, *rows)
    with pytest.raises(UserError, match=r"channels.tsv: calls Cz and VEOG bad or not EEG, but .* has no such channel"):
        read_one(path)


def test_names_that_the_user_gives_stand_and_the_sidecar_still_applies(tmp_path):
    path = record(tmp_path, names=[*NUMBERED, "STI 014"])
    channels(path, *USUAL_ROWS)
    assert usable(read_one(path)) == ["Fz", "Pz"]
    assert usable(read_one(path, names=["F3", "C3", "P3", "O1"])) == ["F3", "P3"]


@pytest.mark.parametrize(
    ("columns", "target", "nontarget"),
    [
        ({"trial_type": ["stimulus"] * 20}, "stimulus/2", "stimulus/1"),
        ({"trial_type": ["n/a"] * 20}, "2", "1"),
        ({"trial_type": ["cue", "none", "none"] * 6 + ["cue", "none"]}, "cue", "none"),
        ({"sample": known().samples * 5}, "Target", "NonTarget"),
    ],
)
def test_the_labels_and_onsets_of_mne_bids_choose_the_same_events(tmp_path, truth, columns, target, nontarget):
    path = record(tmp_path, value=1 + truth.target, **columns)
    events, _ = mne.events_from_annotations(by_mne_bids(path), {target: 1, nontarget: 0}, verbose="error")
    truth.samples, truth.target = events[:, 0], events[:, 2] == 1
    assert len(events) == 20
    assert_recording_is(read_one(path), truth, [target], [nontarget], scale=1e6)


@pytest.mark.parametrize(
    ("columns", "options", "note"),
    [
        ({"sample": known().samples + 1}, {}, ""),
        ({"sample": known().samples + 40}, {}, "up to 0.2 s apart"),
        ({"sample": known().samples, "onset": ["n/a"] * 20}, {}, "placed by their samples"),
        ({"sample": known().samples, "onset": known().samples // 200}, {"onsets": "sample"}, ""),
    ],
)
def test_onset_is_checked_against_sample(tmp_path, truth, columns, options, note):
    recording = read_one(record(tmp_path, **columns), **options)
    assert_recording_is(recording, truth, (), (), scale=1e6)
    assert note in " ".join(recording.notes) and bool(note) == bool(recording.notes)


def test_sidecars_that_contradict_the_recording_are_noted(tmp_path, truth):
    labels = ["n/a", *truth.labels[1:]]
    path = record(tmp_path, trial_type=labels, value=1 + truth.target, onset=truth.samples / 200 + 0.1)
    truth.raw().save(path, overwrite=True, verbose="error")
    (tmp_path / "task-p3_eeg.json").write_text('{"SamplingFrequency": 200}')
    sidecar(path, "eeg.json").write_text('{"SamplingFrequency": 500}')
    sidecar(path, "events.json").write_text("{")
    notes = " ".join(read_one(path).notes)
    for note in ("1 event(s) have no trial_type", "19 event(s) of", "states 500 Hz", "cannot be read as JSON"):
        assert note in notes


def test_the_meanings_of_codes_are_offered_with_the_labels(tmp_path, truth):
    path = record(tmp_path, trial_type=["n/a"] * 20, value=11 + truth.target)
    levels = {"value": {"Levels": {"11": "low tone", "12": {"Description": "high tone"}}}}
    (tmp_path / "task-p3_events.json").write_text(json.dumps(levels))
    assert "11 is 'low tone' and 12 is 'high tone'" in read_one(path).events_advice


@pytest.mark.parametrize("content", ["", "onset\tduration\n", "onset\tduration\nn/a\tn/a\n", "onset\n1.0\n"])
def test_an_empty_table_of_events_leaves_the_recordings_own(tmp_path, truth, content):
    path = record(tmp_path)
    truth.raw().save(path, fmt="double", overwrite=True, verbose="error")
    sidecar(path, "events.tsv").write_text(content)
    assert_recording_is(read_one(path), truth, (), (), scale=1e6)


def companions(path):
    (source,) = list_sources(path, [], ReadOptions())
    return {file.name for file in source.companions()}


def test_the_nearest_sidecar_is_inherited_and_is_a_companion(tmp_path, truth):
    path = record(tmp_path, events=False, extra="_run-01")
    table(tmp_path / "task-other_events.tsv", *event_rows(truth))
    assert companions(path) == set()
    for name in ("events.tsv", "task-p3_events.tsv", "sub-01/sub-01_run-1_events.tsv", "sub-01/eeg/task-p3_events.tsv"):
        truth.target = np.roll(truth.target, 1)
        written = table(tmp_path / name, *event_rows(truth))
        assert companions(path) == {written.name}
        assert_recording_is(read_one(path), truth, (), (), scale=1e6)
    table(path.with_name("run-01_events.tsv"), *event_rows(truth))
    with pytest.raises(UserError, match=r"both run-01_events.tsv and task-p3_events.tsv apply"):
        read_one(path)


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_the_later_parts_of_a_split_file_are_companions_and_no_recordings(tmp_path, naming):
    raw = mne.io.RawArray(np.zeros((4, 90_000)), mne.create_info(NAMES, 200, "eeg"), verbose="error")
    epochs = mne.make_fixed_length_epochs(raw, 5, verbose="error")
    for data, name in ((raw, "a_raw.fif"), (epochs, "a_epo.fif")):
        (folder := tmp_path / name[:-4]).mkdir()
        data.save(folder / name, split_size="2MB", split_naming=naming, verbose="error")
        (first,) = files_at(folder)
        assert companions(first) == {each.name for each in folder.iterdir()} - {first.name} != set()


def test_only_the_subjects_recordings_are_found(tmp_path):
    root = tmp_path / "bids"
    own = record(root)
    linked = record(tmp_path / "elsewhere", "02")
    (root / "sub-02").symlink_to(linked.parents[1], target_is_directory=True)
    (root / "sub-01" / "loop").symlink_to(root, target_is_directory=True)
    for folder in ("derivatives/clean", "sourcedata", "backup"):
        record(root / folder)
    table(root / "sub-01" / "sub-01_scans.tsv", ["filename"])
    table(own.with_name("sub-01_electrodes.tsv"), ["name"])
    assert [file.name for file in files_at(root)] == [own.name, linked.name]
    (derived,) = files_at(root / "derivatives" / "clean")
    derived = derived.rename(sidecar(derived, "proc-clean_raw.fif"))
    assert files_at(root / "derivatives" / "clean") == [derived]
    own.unlink()
    own.symlink_to(tmp_path / "annex")
    with pytest.raises(UserError, match="datalad get"):
        read_one(files_at(root)[0])


def tasks_in(store):
    return sorted({run.split("task-")[1].split("_")[0] for run in store.run.values})


def test_two_tasks_are_pooled_with_a_warning_unless_one_is_chosen(tmp_path, capsys):
    record(tmp_path / "bids", task="auditory")
    record(tmp_path / "bids", task="visual", seed=1)
    with pytest.warns(UserWarning, match="the tasks auditory and visual were pooled.*--task"):
        ingest_by_subject(tmp_path / "bids", tmp_path / "pooled")
    arguments = ["ingest", str(tmp_path / "bids"), "--by-subject", "--out", str(tmp_path / "eeg"), "--task", "Visual"]
    assert main(arguments) == 0
    assert "--task" not in "".join(capsys.readouterr())
    assert tasks_in(open_segments(tmp_path / "eeg" / "sub-01.zarr")) == ["visual"]
    assert main([*arguments[:-1], "auditory"]) == 1
    both = make_store(tmp_path / "bids", None, task=["task-visual", "auditory"])
    assert tasks_in(both) == ["auditory", "visual"] and not notes_of(both)
    with pytest.raises(UserError, match=r"Did you mean 'visual'\? Choose from: auditory, visual"):
        make_store(tmp_path / "bids", None, task="visaul")


def test_a_task_without_the_classes_is_skipped_but_a_run_that_lost_its_events_is_not(tmp_path):
    record(tmp_path, task="arest", events=False)
    record(tmp_path, task="faces", seed=1, trial_type=["face", "car"] * 10)
    with pytest.raises(UserError, match=r"task-faces.*no obvious pair.*'face' \(10\)"):
        make_store(tmp_path, None)
    record(tmp_path, seed=2, extra="_run-1")
    store = make_store(tmp_path, None)
    assert tasks_in(store) == ["p3"]
    assert "task arest has no events, and was skipped" in notes_of(store) and "task faces has no" in notes_of(store)
    assert tasks_in(make_store(tmp_path, None, conditions=["car", "face"], events="trial_type")) == ["faces"]
    record(tmp_path, seed=3, events=False, extra="_run-2")
    with pytest.raises(UserError, match=r"run-2_eeg.fif: has no events"):
        make_store(tmp_path, None)
    record(tmp_path, seed=4)
    assert "took that of sub-01_task-p3_eeg.fif" in notes_of(make_store(tmp_path, None))


@pytest.mark.parametrize(
    ("target", "standard", "other", "flag"),
    [
        ("oddball", "standard", "oddball_with_response", "--target"),
        ("target", "standard", "TargetMissed", "--target"),
        ("Target", "NonTarget", "non-target 2", "--nontarget"),
        ("target", "standard", "deviant", "--target"),
    ],
)
def test_labels_that_look_like_part_of_a_class_are_asked_about(tmp_path, target, standard, other, flag):
    path = record(tmp_path, trial_type=[target, other, standard, "response", f"{target}_offset"] * 4)
    for options in ({}, {"all_conditions": True}):
        with pytest.raises(UserError, match=rf"it has '{other}' \(4\), which may belong") as refusal:
            make_store(path, None, **options)
    assert f'{flag} "{other}"' in str(refusal.value)
    assert make_store(path, None, target=target, nontarget=standard).sizes["segment"] == 8


def test_a_channel_to_exclude_need_only_be_one_subjects(tmp_path):
    record(tmp_path / "bids", "01", names=NAMES[:3])
    record(tmp_path / "bids", "02", seed=1)
    stores = ingest_by_subject(tmp_path / "bids", tmp_path / "eeg", exclude="Oz")
    assert [open_segments(store.path).electrode.values.tolist() for store in stores.values()] == [NAMES[:3]] * 2
    with pytest.warns(UserWarning, match="--exclude names 'Ozz', which is not a channel"):
        stores = ingest_by_subject(tmp_path / "bids", tmp_path / "other", exclude="Oz,Ozz")
    assert [store.outcome for store in stores.values()] == ["failed"] * 2


def test_value_gives_the_conditions_where_trial_type_only_says_stimulus(tmp_path):
    path = record(tmp_path, trial_type=["stimulus", "response"] * 10, value=["oddball", "left", "standard", "left"] * 5)
    assert make_store(path, None, all_conditions=True).attrs["class_names"] == ["standard", "oddball"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--events", "hand"], "names nothing that holds events"),
        (["--events", "trial_type", "--target", "x", "--nontarget", "y"], "no event is labelled"),
        (["--exclude", "Cz"], "Exclude Oz too"),
        (["--task", "p3", "--target", "x", "--nontarget", "y"], "no event is labelled"),
        (["--onsets", "sample", "--matrix", "AB,CD"], "none has a code"),
    ],
)
def test_a_refusal_does_not_advise_a_flag_that_was_given(tmp_path, capsys, flags, message):
    record(tmp_path, extra="_run-1", sample=known().samples)
    record(tmp_path, extra="_run-2", sample=known().samples, seed=1, names=NAMES[:3])
    record(tmp_path, task="rest", events=False)
    assert main(["ingest", str(tmp_path), "--out", str(tmp_path / "eeg.zarr"), *flags]) == 2
    advice = capsys.readouterr().err.partition(message)[2]
    assert advice and flags[0] not in advice
