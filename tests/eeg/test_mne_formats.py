import json
import re
import struct

import edfio
import mne
import mne_bids
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError
from tests.eeg.builders import assert_recording_is, assert_store_is, known, read_one

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
LABELS = {"target": 2, "nontarget": 1}


def write(raw, path):
    if ".fif" in path.name:
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    return path


def edf_signals(truth):
    rows = zip(truth.names, truth.microvolts, strict=True)
    return [edfio.EdfSignal(row, truth.sfreq, label=name, physical_dimension="uV") for name, row in rows]


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr", "a.set", "a.fif", "a.fif.gz"])
def test_each_format_gives_the_same_store(ingest, tmp_path, truth, name):
    assert_store_is(ingest(write(truth.raw(), tmp_path / name)), truth)


@pytest.mark.parametrize(
    ("name", "cut"), [("a.edf", "a.edf"), ("a.vhdr", "a.eeg"), ("a.set", "a.set"), ("a.fif", "a.fif")]
)
def test_a_file_cut_anywhere_is_refused(ingest, tmp_path, truth, name, cut):
    write(truth.raw(), tmp_path / name)
    content = (tmp_path / cut).read_bytes()
    for kept in (0, 10, 300, 1400, len(content) // 4, len(content) // 2, len(content) - 101):
        (tmp_path / cut).write_bytes(content[:kept])
        with pytest.raises(UserError, match=r"truncated|empty"):
            ingest(tmp_path / name)


@pytest.mark.parametrize("missing", ["a.eeg", "a.vmrk"])
def test_a_missing_companion_is_named(ingest, tmp_path, truth, missing):
    write(truth.raw(), tmp_path / "a.vhdr")
    with pytest.raises(UserError, match=r"Give a\.vhdr instead"):
        ingest(tmp_path / missing)
    assert [each["name"] for each in json.loads(ingest(tmp_path / "a.vhdr").attrs["sources"])] == [
        "a.vhdr",
        "a.eeg",
        "a.vmrk",
    ]
    (tmp_path / missing).unlink()
    with pytest.raises(UserError, match=f"companion file {missing} is missing"):
        ingest(tmp_path / "a.vhdr")


def test_headers_that_claim_gigabytes(ingest, tmp_path, truth):
    content = write(truth.raw(), tmp_path / "a.edf").read_bytes()
    (tmp_path / "a.edf").write_bytes(content[:236] + b"99999999" + content[244:])
    header = write(truth.raw(), tmp_path / "a.vhdr").read_text()
    (tmp_path / "a.vhdr").write_text(header.replace("NumberOfChannels=4", "NumberOfChannels=2000000000"))
    for name, message in (("a.edf", "claims 99,999,999 records"), ("a.vhdr", "2,000,000,000 channels")):
        with pytest.raises(UserError, match=message):
            ingest(tmp_path / name)
    (tmp_path / "a.edf").write_bytes(content[:236] + b"-1      " + content[244:])
    assert_store_is(ingest(tmp_path / "a.edf"), truth)


def test_gdf(ingest, tmp_path, truth):
    truth.microvolts = np.rint(truth.microvolts * 100)
    fixed = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2020010112000000"
    fixed += struct.pack("<q44xqIII", 5 * 256, 12, 1, 1, 4)
    texts = [b"".join(name.encode().ljust(16) for name in truth.names), b" " * 320, b"uV      " * 4]
    ranges = [np.full(4, limit, kind).tobytes() for kind in ("<f8", "<i8") for limit in (-32768, 32767)]
    layout = [b" " * 320, np.array([200] * 4 + [3] * 4, "<i4").tobytes(), b" " * 128]
    records = truth.microvolts.reshape(4, 12, 200).transpose(1, 0, 2).astype("<i2").tobytes()
    events = b"\x01\xc8\0\0" + struct.pack("<I20I20H", 20, *truth.samples + 1, *769 + truth.target)
    content = b"".join([fixed, *texts, *ranges, *layout, records, events])
    (tmp_path / "a.gdf").write_bytes(content)
    assert_store_is(ingest(tmp_path / "a.gdf", target=770, nontarget=769), truth)
    for kept in (9000, -30):
        (tmp_path / "a.gdf").write_bytes(content[:kept])
        with pytest.raises(UserError, match="truncated"):
            ingest(tmp_path / "a.gdf", target=770, nontarget=769)


def test_a_trigger_channel_stored_like_eeg(ingest, tmp_path, truth):
    others = [
        edfio.EdfSignal(truth.markers * 1.0, 200, label="Marker", physical_dimension="uV", physical_range=(-500, 500)),
        edfio.EdfSignal(truth.microvolts[0], 200, label="EOG left"),
    ]
    edfio.Edf(edf_signals(truth) + others).write(tmp_path / "a.edf")
    store = ingest(tmp_path / "a.edf", **LABELS)
    assert_store_is(store, truth)
    assert list(json.loads(store.attrs["summary"])["channels_left_out"]) == ["Marker", "EOG left"]


def test_bci2000_states_exported_as_channels(ingest, tmp_path, truth):
    states = {
        "StimulusCode": 5.0 * (truth.markers > 0),
        "StimulusType": truth.markers // 2,
        "Phase": np.arange(2400) // 900,
    }
    others = [edfio.EdfSignal(values * 1.0, 200, label=name) for name, values in states.items()]
    edfio.Edf(edf_signals(truth) + others).write(tmp_path / "a.edf")
    assert_store_is(ingest(tmp_path / "a.edf"), truth)


def test_biosemi_status_bits_are_not_events(ingest, truth):
    status = truth.markers + 0xFF00 + 2**16 * (np.arange(2400) < 500)
    trigger = mne.io.RawArray([status], mne.create_info(["Status"], 200, "stim"), verbose="error")
    assert_store_is(ingest(truth.raw(False).add_channels([trigger], force_update_info=True), **LABELS), truth)


def test_discontinuous_edf_keeps_events_on_their_samples(tmp_path):
    truth = known(seconds=8)
    notes = [edfio.EdfAnnotation(*each) for each in zip(truth.samples / 200, [None] * 12, truth.labels, strict=True)]
    content = edfio.Edf(edf_signals(truth), annotations=notes).to_bytes().replace(b"EDF+C", b"EDF+D")
    # Everything from 4 s on happens 2 s later.
    later = re.sub(
        rb"(?<=\+)[4-7](?=(\.5)?\x14(\x14|Target|NonTarget))",
        lambda found: b"%d" % (int(found[0]) + 2),
        content,
    )
    (tmp_path / "a.edf").write_bytes(later)
    recording = read_one(tmp_path / "a.edf")
    assert recording.breaks == [800]
    assert recording.event_sets[0].samples.tolist() == truth.samples.tolist()


def test_epoched_eeglab_is_labelled_by_the_event_at_time_zero(ingest, tmp_path):
    values, kinds = (
        np.random.default_rng(0).normal(size=(2, 100, 4)),
        ["target", "standard", "standard", "target"],
    )
    events, epochs = np.zeros(8, [("type", "O"), ("latency", "O")]), np.zeros(4, [("eventtype", "O")])
    for epoch, (kind, following) in enumerate(zip(kinds, np.roll(kinds, -1).tolist(), strict=True)):
        events[2 * epoch], events[2 * epoch + 1] = (kind, 100.0 * epoch + 21), (following, 100.0 * epoch + 70)
        epochs[epoch] = (np.array([kind, following], object),)
    sizes = {"nbchan": 2, "pnts": 100, "trials": 4, "srate": 100.0, "xmin": -0.2, "xmax": 0.79}
    locations = np.array([("Cz",), ("Pz",)], [("labels", "O")])
    scipy.io.savemat(
        tmp_path / "a.set",
        {"EEG": {**sizes, "data": "a.fdt", "event": events, "epoch": epochs, "chanlocs": locations}},
    )
    with pytest.raises(UserError, match=r"companion file a\.fdt is missing"):
        ingest(tmp_path / "a.set")
    (tmp_path / "a.fdt").write_bytes(values.astype("<f4").tobytes("F")[:-4])
    with pytest.raises(UserError, match="truncated"):
        ingest(tmp_path / "a.set")
    (tmp_path / "a.fdt").write_bytes(values.astype("<f4").tobytes("F"))
    store = ingest(tmp_path / "a.set")
    assert store.target.values.tolist() == [True, False, False, True]
    assert np.corrcoef(store.segments[1].values.ravel(), values[1, 20:80].T.ravel())[0, 1] > 0.999999


def test_segmented_brainvision_is_not_filtered_as_continuous(ingest, tmp_path, truth):
    header = write(truth.raw(False), tmp_path / "a.vhdr").read_text()
    segmented = "NumberOfChannels=4\nSegmentationType=MARKERBASED\nSegmentDataPoints=200"
    (tmp_path / "a.vhdr").write_text(header.replace("NumberOfChannels=4", segmented))
    marks = [
        f"{kind},{200 * epoch + 41},1,0" for epoch in range(12) for kind in ("Time 0,", f"Stimulus,S  {1 + epoch % 2}")
    ]
    with open(tmp_path / "a.vmrk", "a") as stream:
        stream.writelines(f"Mk{number}={mark}\n" for number, mark in enumerate(marks, 2))
    store = ingest(tmp_path / "a.vhdr", target="S 2", nontarget="S 1")
    expected = truth.microvolts[0].reshape(12, 200)[:, 40:160]
    assert np.corrcoef(store.segments[0].values.ravel(), expected.ravel())[0, 1] > 0.999999


def test_epochs_saved_as_fif(ingest, tmp_path, truth):
    mne.Epochs(truth.raw(), tmax=0.7, baseline=None, verbose="error").save(tmp_path / "a-epo.fif", verbose="error")
    assert ingest(tmp_path / "a-epo.fif").target.values.tolist() == truth.target.tolist()


def test_a_bids_data_set(ingest, tmp_path):
    for seed, subject in enumerate(["01", "02"]):
        raw = known(seed).raw()
        raw.info["bads"] = ["Oz"]
        path = mne_bids.BIDSPath(subject, "a", "oddball", datatype="eeg", root=tmp_path / "bids")
        path = mne_bids.write_raw_bids(raw, path, allow_preload=True, format="BrainVision", verbose="error")
    store = ingest(tmp_path / "bids")
    assert store.session.values[::20].tolist() == ["sub-01_ses-a", "sub-02_ses-a"]
    one = ingest(path)
    assert one.session[0] == "a" and one.electrode.values.tolist() == ["Fz", "Cz", "Pz"]
    np.testing.assert_allclose(one.segments, known(1).segments()[:3], atol=1e-3)


@pytest.fixture(scope="module")
def bids_file(tmp_path_factory):
    """A recording whose own annotations have the classes the wrong way round."""
    truth = known()
    truth.target = ~truth.target
    return write(truth.raw(), tmp_path_factory.mktemp("bids") / "sub-1_task-p3_eeg.edf")


def write_events(recording, rows, separator="\t", name="sub-1_task-p3_events.tsv", encoding="utf-8"):
    for old in recording.parent.glob("*.tsv"):
        old.unlink()
    recording.with_name(name).write_text("".join(separator.join(row) + "\n" for row in rows), encoding)
    return recording.with_name(name)


def event_rows(truth, scale=1):
    rows = zip(truth.samples * scale / 200, truth.labels, 1 + truth.target, strict=True)
    return [["onset", "duration", "trial_type", "value", "hand"]] + [
        [f"{onset:g}", "n/a", label, str(value), "ab"[value - 1]] for onset, label, value in rows
    ]


@given(
    st.sampled_from("\t;"),
    st.sampled_from(".,"),
    st.permutations(range(5)),
    st.sampled_from(["utf-8-sig", "utf-16"]),
    st.sampled_from([str, str.upper]),
)
def test_events_tsv_in_any_form_outranks_the_annotations(bids_file, separator, decimal, order, encoding, case):
    truth = known()
    rows = [[case(row[index]).replace(".", decimal) for index in order] for row in event_rows(truth)]
    write_events(bids_file, [["Oddball events"], [], *rows[:1], *rows[:0:-1], [""] * 5], separator, encoding=encoding)
    truth.microvolts = np.array(read_one(bids_file).read_rows(range(4)))
    assert_recording_is(read_one(bids_file), truth, target=(), nontarget=())


def test_columns_inheritance_and_a_table_given_by_name(ingest, bids_file, truth):
    write_events(bids_file, event_rows(truth), name="task-p3_events.tsv")
    assert_store_is(ingest(bids_file, **LABELS), truth)
    assert_store_is(ingest(bids_file, events="hand", target="b", nontarget="a"), truth)
    assert_store_is(ingest(bids_file, target="b", nontarget="a"), truth)
    table = write_events(bids_file, event_rows(truth), ",", name="log.csv")
    assert_store_is(ingest(bids_file, events=table), truth)


def test_faults_in_events_tsv(ingest, bids_file, truth):
    rows = event_rows(truth)
    for changed, message in (
        (event_rows(truth, scale=1000), "must be in seconds"),
        ([*rows, ["soon", *rows[1][1:]]], "line 22 has 'soon' as its onset"),
        ([row[1:] for row in rows], "no header with the column 'onset'"),
    ):
        write_events(bids_file, changed)
        with pytest.raises(UserError, match=message):
            ingest(bids_file)


def test_files_that_are_no_recordings(ingest, tmp_path):
    (tmp_path / "a.pdf").write_text("%PDF")
    (tmp_path / "folder").mkdir()
    for name, message in (
        ("a.pdf", "not of a known format"),
        ("b.edf", "no such file"),
        ("folder", "holds no recording"),
    ):
        with pytest.raises(UserError, match=message):
            ingest(tmp_path / name)
