"""What MNE reads is read, with MNE's values; and a refusal names only a cause that was checked."""

import sys

import mne
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError
from ncdcluster.eeg.events.labels import label_events
from ncdcluster.eeg.readers.delimited import parse_delimited
from ncdcluster.eeg.readers.mne_objects import from_mne
from ncdcluster.eeg.readers.neuroscan import sample_width
from ncdcluster.eeg.recording import ReadOptions
from ncdcluster.eeg.settings import Settings
from tests.eeg.builders import assert_recording_is, assert_store_is, known, notes_of, read_one
from tests.eeg.test_xdf import chunk, stream
from tests.eeg.writers import cells, cut_epochs, struct_array, write_bdf, write_eeglab, write_egi, write_neuroscan

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
LABELS = {"target": 2, "nontarget": 1}


def projected_raw(truth):
    raw = truth.raw().set_eeg_reference(projection=True, verbose="error")
    raw.info["bads"] = ["Oz"]
    return raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, verbose="error"), verbose="error")


def test_projectors_are_applied_as_mne_epochs_applies_them(tmp_path, truth):
    raw = projected_raw(truth)
    options = {"tmin": 0, "tmax": 0.495, "baseline": None, "verbose": "error"}
    expected = mne.Epochs(raw, **options).get_data()[:, [2, 0]].transpose(1, 0, 2).reshape(2, -1)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    for recording in (from_mne(raw, "raw", ReadOptions()), read_one(tmp_path / "a_raw.fif")):
        np.testing.assert_allclose(np.array(recording.read_rows([2, 0]))[:, 200:2200], expected, atol=1e-10)
        assert "projectors were applied" in recording.notes[0]
    delayed = from_mne(mne.Epochs(raw, proj="delayed", **options), "epochs", ReadOptions())
    np.testing.assert_allclose(delayed.read_rows([2, 0]), expected, atol=1e-10)
    assert not raw.proj


def test_a_bdf_that_was_never_closed_gives_its_whole_records(ingest, tmp_path, truth):
    path = write_bdf(tmp_path / "a.bdf", truth, truth.markers, records=-1)
    path.write_bytes(path.read_bytes() + bytes(900))
    store = ingest(path, **LABELS)
    assert_store_is(store, truth)
    assert "its 12 whole records were read" in notes_of(store)


@pytest.mark.parametrize("stated", [None, 0, -732, 99_999])
@pytest.mark.parametrize("width", [2, 4])
def test_neuroscan_of_either_width_whatever_its_header_states(tmp_path, truth, width, stated):
    truth.microvolts = np.round(truth.microvolts, 2)
    assert_recording_is(read_one(write_neuroscan(tmp_path / "a.cnt", truth, width, stated)), truth, scale=1e6)


@given(st.sampled_from([2, 4]), st.integers(1, 9), st.floats(0.5, 3.7), st.booleans(), st.integers(0, 2**16))
def test_the_width_of_samples_shows_in_their_values(width, channels, digits, has_offsets, seed):
    random = np.random.default_rng(seed)
    values = random.normal(0, 10 ** (digits * (width // 2)), (600, channels))
    values += has_offsets * random.normal(0, 3000 if width == 2 else 1e6, channels)
    assert sample_width(values.astype(f"<i{width}").tobytes(), channels) == width


def test_egi_simple_binary_with_codes_that_are_held(ingest, tmp_path, truth):
    codes = {name: np.convolve(truth.markers == code, [1, 1, 1])[:2400] for code, name in ((1, "stnd"), (2, "targ"))}
    path = write_egi(tmp_path / "a.raw", truth, codes)
    assert_store_is(ingest(tmp_path), truth, ["E1", "E2", "E3", "E4"])
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(UserError, match="is truncated"):
        read_one(path)


def test_any_field_of_eeglabs_events_may_hold_the_classes(tmp_path, truth):
    latencies = [*truth.samples + 1.0, 260.0]
    events = struct_array(type=["square"] * 20 + ["rt"], latency=latencies, position=[*1.0 + truth.target, []])
    path = write_eeglab(tmp_path / "a.set", truth, truth.microvolts, event=events)
    for name in ("position", "EEG.event.position"):
        assert_recording_is(read_one(path, events=name), truth, scale=1e6)
    assert "the fields of its events: position" in read_one(path).events_advice


@pytest.mark.parametrize(
    ("events", "target", "nontarget"),
    [
        (None, "B2", "B1"),
        (None, "B2,3(21)", "B1(11)"),
        (None, "21", "11"),
        ("bini", "3", "1"),
        (None, "Rare", "Frequent"),
    ],
)
def test_erplabs_bins(tmp_path, truth, events, target, nontarget):
    types = np.where(truth.target, "B2,3(21)", "B1(11)").tolist()
    bins = [np.array([2.0, 3.0]) if each else 1.0 for each in truth.target]
    fields = {"event": struct_array(type=types, latency=41.0 + 200 * np.arange(20), bini=bins)}
    fields["EVENTLIST"] = {"nbin": 3, "bdf": struct_array(description=["Frequent", "Rare", "Correct"])}
    data = cut_epochs(truth).transpose(1, 2, 0)
    path = write_eeglab(tmp_path / "a.set", truth, data, -0.2, epoch=struct_array(eventtype=types), **fields)
    found = label_events(read_one(path, events=events), Settings(target=[target], nontarget=[nontarget]))
    assert found.label.tolist() == truth.target.tolist()


def test_erplabs_bins_in_the_event_list_of_a_continuous_file(tmp_path, truth):
    listed = struct_array(spoint=[*truth.samples + 1.0, 5.0], bini=[*1.0 + truth.target, -1.0])
    events = struct_array(type=["S 9"] * 20, latency=truth.samples + 1.0)
    path = write_eeglab(
        tmp_path / "a.set", truth, truth.microvolts, event=events, EVENTLIST={"nbin": 2, "eventinfo": listed}
    )
    assert_recording_is(read_one(path), truth, ["B2"], ["B1"], scale=1e6)
    assert_recording_is(read_one(path, events="bini"), truth, scale=1e6)


def fieldtrip(truth, before=40, after=160):
    return {
        "label": cells(truth.names),
        "fsample": 200.0,
        "trial": cells(cut_epochs(truth, before, after)),
        "time": cells([np.arange(-before, after) / 200] * 20),
        "trialinfo": np.column_stack([1.0 + truth.target, 7.0 + truth.target]),
        "sampleinfo": np.column_stack([truth.samples - before + 1, truth.samples + after]),
    }


@pytest.mark.parametrize(("before", "after"), [(40, 160), (1, 2)], ids=["usual", "fewer samples than channels"])
def test_fieldtrip_trials_equal_those_of_mne(tmp_path, truth, before, after):
    scipy.io.savemat(tmp_path / "a.mat", {"data": fieldtrip(truth, before, after)})
    expected = mne.read_epochs_fieldtrip(tmp_path / "a.mat", None)
    for options in (
        {},
        {"events": "trialinfo", "signal": "data.trial"},
        {"events": "data.trialinfo", "signal": "data"},
    ):
        recording = read_one(tmp_path / "a.mat", **options)
        np.testing.assert_allclose(recording.read_rows([1])[0], expected.get_data(picks=[1]).ravel())
        assert recording.epochs.event_offset == -round(expected.tmin * 200)
        assert recording.event_sets[0].labels == list(map(str, expected.events[:, 2]))
    np.testing.assert_allclose(recording.epochs.onsets, truth.samples / 200)
    for second in ("trialinfo2", "trialinfo(:,2)"):
        assert set(read_one(tmp_path / "a.mat", events=second).event_sets[0].labels) == {"7", "8"}


def test_fieldtrip_trials_of_unequal_length_are_cut_to_their_common_times(tmp_path, truth):
    data = fieldtrip(truth)
    data["trial"][3], data["time"][3] = data["trial"][3][:, 10:-20], data["time"][3][10:-20]
    scipy.io.savemat(tmp_path / "a.mat", {"data": data})
    recording = read_one(tmp_path / "a.mat")
    np.testing.assert_allclose(recording.read_rows([0])[0], cut_epochs(truth, 30, 140)[:, 0].ravel())
    assert recording.epochs.event_offset == 30 and "differ in length" in recording.notes[0]


@pytest.mark.parametrize(("named", "noted"), [("$b", False), ("old", True), ("A", False), (r"C:\Data\a", False)])
def test_brainvision_companions_under_other_names(tmp_path, truth, named, noted):
    truth.raw().export(tmp_path / "a.vhdr", verbose="error")
    header = (tmp_path / "a.vhdr").read_text("utf-8")
    (tmp_path / "a.vhdr").write_text(header.replace("File=a.", f"File={named}."), "utf-8")
    recording = read_one(tmp_path / "a.vhdr")
    assert_recording_is(recording, truth, (), (), scale=1e6)
    assert [file.name for file in recording.companions] == ["a.eeg", "a.vmrk"] and bool(recording.notes) == noted


@given(st.lists(st.lists(st.sampled_from([33028, 32779, 12]), max_size=2), min_size=4, max_size=4), st.integers(0, 31))
def test_openvibe_lists_several_stimulations_in_a_row(others, early):
    truth = known(seconds=4, sfreq=128)
    truth.samples, truth.target = truth.samples[:4], truth.target[:4]
    listed = {}
    for sample, is_target, more in zip(truth.samples, truth.target, others, strict=True):
        codes = [*more[:1], 33286 - is_target, *more[1:]]
        listed[sample - early] = [
            ":".join(map(str, each)) for each in (codes, [sample / 128] * len(codes), [0] * len(codes))
        ]
    lines = ["Time:128Hz,Epoch,Fz,Cz,Pz,Oz,Event Id,Event Date,Event Duration"]
    for sample, values in enumerate(truth.microvolts.T):
        lines.append(",".join(map(str, [sample / 128, sample // 32, *values, *listed.get(sample, [""] * 3)])))
    assert_recording_is(parse_delimited("\n".join(lines) + "\n", "a.csv", ReadOptions()), truth, (), ())


@pytest.mark.parametrize(
    ("name", "package"), [("a.mff", "mffpy"), ("a.cdt", "curryreader"), ("a.cnt", "antio"), ("a.nedf", "defusedxml")]
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    if name == "a.mff":
        (tmp_path / name).mkdir()
    else:
        (tmp_path / name).write_bytes(b"RIFF" + bytes(20_000))
    with pytest.raises(UserError, match=f"needs the package '{package}'. Run: pip install"):
        read_one(tmp_path / name)


@pytest.mark.parametrize("name", ["a.mat", "a.set", "a.gdf", "a.npz", "a.lay"])
def test_a_whole_file_of_another_kind_is_not_called_truncated(tmp_path, name):
    (tmp_path / name).write_text("Some notes about the recording.\n" * 50)
    with pytest.raises(UserError, match=r"cannot be read as .* The reader said") as error:
        read_one(tmp_path / name)
    assert "is truncated" not in str(error.value) and "damaged" not in str(error.value)


def test_averages_are_called_averages(tmp_path, truth):
    mne.Epochs(truth.raw(), verbose="error").average().save(tmp_path / "a-ave.fif", verbose="error")
    with pytest.raises(UserError, match="holds averages"):
        read_one(tmp_path / "a-ave.fif")


@pytest.mark.parametrize("header", ["", "Index," + "".join(f"EXG Channel {n}," for n in range(4)) + "Timestamp\n"])
@pytest.mark.parametrize("long_every", [4, -4], ids=["mostly short", "mostly long"])
def test_rows_of_two_widths_are_not_blamed_on_decimal_commas(header, long_every):
    is_long = (np.arange(200) % 4 == 0) == (long_every > 0)
    rows = [f"{n},{'1.5,' * (4 if long else 2)}{1600000000000 + 4 * n}\n" for n, long in enumerate(is_long)]
    with pytest.raises(UserError, match=r"two widths: 4 cells in \d+ rows.* 6 cells") as error:
        parse_delimited("%OpenBCI Raw EEG Data\n" + header + "".join(rows), "a.txt", ReadOptions())
    assert "decimal" not in str(error.value)


def test_markers_on_a_clock_of_their_own(cli, tmp_path, truth):
    eeg = stream(1, "amp", "EEG", 200, 1.7e9 + np.arange(2400) / 200, truth.microvolts.T)
    markers = stream(2, "stimuli", "Markers", 0, 100 + truth.samples / 200, [[str(each)] for each in truth.labels])
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + eeg + markers)
    refusal = cli("ingest", tmp_path / "a.xdf", "--out", tmp_path / "a.zarr").stderr
    assert "markers and EEG use different clocks" in refusal and "--tmax" not in refusal
    assert "use different clocks" in " ".join(cli("inspect", tmp_path / "a.xdf").stdout.split())


def test_events_outside_the_recording_are_not_blamed_on_the_window(ingest, truth):
    with pytest.raises(UserError, match="None of its events lies within the 12 s") as error:
        ingest(truth.microvolts, sfreq=200, events=[(-900, 1), (-500, 2)], **LABELS)
    assert "--tmax" not in str(error.value)
