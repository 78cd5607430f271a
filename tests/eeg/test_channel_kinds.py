"""Channels that are not EEG stay out of the store, and those in doubt out of the reference."""

import numpy as np
import pandas as pd
import pytest

from ncdcluster import UserError
from ncdcluster.eeg.channels.kinds import named_as_not_eeg
from ncdcluster.eeg.channels.names import standard_names
from tests.eeg.builders import assert_recording_is, assert_store_is, eeg_names, known, notes_of, read_one, summary_of
from tests.eeg.test_xdf import chunk, stream
from tests.eeg.writers import struct_array, table_of, write_edf, write_eeglab, write_table

LABELS = {"target": 2, "nontarget": 1}
NOISE = np.random.default_rng(5).normal(0, 500, (20, 2400))
UNICORN = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]


def averaged(truth):
    truth.microvolts = truth.microvolts - truth.microvolts.mean(axis=0)
    return truth


def test_vendors_housekeeping_is_known_by_name():
    names = """
        COUNTER INTERPOLATED RAW_CQ CQ_AF3 CQ_OVERALL EQ_SampleRateQua TIME_STAMP_s OR_TIME_STAMP_ms SYNC GYROX
        EEG.RawCq EEG.Counter CQ.AF3 MOT.Q0 POW.AF3.Theta PM.Stress.Raw HighBitFlex SaturationFlag FwBufferSize
        MarkerValueInt OrTimestampMs x_dir ACC_X Magnetometer_Z HSI_TP9 Alpha_TP9 HeadBandOn Packet_Counter
        Sample_Index Battery_Level Validation_Indicator Link_Quality ADC_Sequence TRG Time Fp1_Impedance SpO2
    """
    assert [name for name in names.split() if not named_as_not_eeg(name)] == []
    assert not any(map(named_as_not_eeg, ["motor left", "E12", "EEG 001", "CB1", "PM1", "alpha", "Fp1-F7", "EEG.AF3"]))


def test_an_emotiv_edf_is_referenced_to_its_electrodes_alone(ingest, tmp_path, truth):
    extras = {"COUNTER": np.arange(2400) % 128, "RAW_CQ": NOISE[0], "CQ_Fz": NOISE[1], "MARKER": truth.markers}
    extras |= {"HighBitFlex": NOISE[2], "Roll": NOISE[3]}
    path = write_edf(tmp_path / "a.edf", truth, extras, units={"Roll": "deg/s"})
    assert_store_is(ingest(path, reference="average", **LABELS), averaged(truth))


def test_an_unknown_channel_is_stored_with_a_note_and_not_averaged(ingest, tmp_path, truth):
    extras = {"X1": NOISE[0], "PKT": np.arange(2400) % 250, "Lvl": np.arange(2400) // 100 % 3, "Marker": truth.markers}
    store = ingest(write_edf(tmp_path / "a.edf", truth, extras), reference="average", **LABELS)
    assert store.electrode.values.tolist() == [*truth.names, "X1"]
    assert_store_is(store.isel(electrode=slice(4)), averaged(truth))
    assert "may not be EEG, and left out of the average reference: X1;" in notes_of(store)
    assert "counter or codes" in summary_of(store)["channels_left_out"]["PKT"]


def test_an_average_of_one_sure_channel_is_refused(ingest):
    with pytest.raises(UserError, match="--reference A,B, from: Cz, left, right"):
        ingest(known(names=["Cz", "left", "right"]).raw(), reference="average")


def test_types_that_mne_does_not_know_are_not_eeg(tmp_path):
    truth = known(names=["Cz", "Pz", "S3"])
    locations = struct_array(labels=truth.names, type=["EEG", "EEG", "ACCEL"])
    assert eeg_names(read_one(write_eeglab(tmp_path / "a.set", truth, truth.microvolts, chanlocs=locations))) == [
        "Cz",
        "Pz",
    ]


@pytest.mark.parametrize(
    ("width", "first", "count", "counter", "rate", "in_doubt"),
    [
        (19, 0, 8, 15, 250, 0),
        (8, 1, 4, 0, 256, 0),
        (12, 1, 8, 0, 250, 4),
        (29, 9, 16, 0, 250, 0),
        (38, 1, 32, 0, 500, 0),
    ],
    ids=["Unicorn", "Muse", "Notion or BrainBit", "Galea", "eego"],
)
def test_brainflow_boards_in_text_and_in_arrays(tmp_path, width, first, count, counter, rate, in_doubt):
    names = UNICORN if width == 19 else [f"Ch{first + number + 1}" for number in range(count)]
    truth = known(sfreq=rate, seconds=4, names=names)
    rows = np.random.default_rng(0).normal(size=(width, 4 * rate))
    rows[first : first + count], rows[counter] = truth.microvolts, np.arange(4 * rate) % 256
    rows[-2], rows[-1] = 1.7e9 + np.arange(4 * rate) / rate, truth.markers
    np.savetxt(tmp_path / "a.csv", rows.T, "%f", "\t")
    np.save(tmp_path / "a.npy", rows)
    for name in ("a.csv", "a.npy"):
        recording = read_one(tmp_path / name)
        assert_recording_is(recording, truth)
        assert recording.find_channel(f"Ch{first + 1}") == first
        assert len(recording.channels_in_doubt()) == in_doubt


def test_a_unicorn_stream_without_labels(tmp_path):
    rows = np.vstack([NOISE[:15, :500], np.arange(500), np.ones(500)])
    eeg = stream(1, "UN-2021", "Data", 250, 100 + np.arange(500) / 250, rows.T)
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + eeg)
    assert eeg_names(read_one(tmp_path / "a.xdf")) == UNICORN


def test_a_plain_table_of_a_boards_width_keeps_its_electrodes(tmp_path):
    truth = known(names=[f"Ch{number}" for number in range(1, 7)], sfreq=250, seconds=4)
    table = table_of(truth, time=1.7e9 + np.arange(1000) / 250, marker=truth.markers)
    assert_recording_is(read_one(write_table(tmp_path / "a.csv", table, header=False)), truth)


@pytest.mark.parametrize("rate", ["sampling:128", "sampling rate:eeg_128;mot_32"])
def test_emotiv_names_its_columns_and_its_rate_in_a_line_of_description(tmp_path, rate):
    truth = known(names=["AF3", "Pz"], sfreq=128, seconds=4)
    table = pd.DataFrame({"COUNTER": np.arange(512) % 128}).join(
        table_of(truth, RAW_CQ=NOISE[0, :512], MARKER=truth.markers)
    )
    title = f"title:test, recorded:01.01.20 10.00.00, {rate}, labels:{' '.join(table)}, chan:5, units:emotiv\n"
    (tmp_path / "a.csv").write_text(title + table.to_csv(header=False, index=False))
    assert_recording_is(read_one(tmp_path / "a.csv"), truth)


def test_a_reference_that_all_electrodes_share_is_not_part_of_their_names(ingest):
    truth = known(names=["EEG Fp1-CPz", "EEG Cz-CPz", "EEG O1-CPz"])
    assert ingest(truth.raw(), channels="Cz,EEG O1-CPz").electrode.values.tolist() == ["Cz", "O1"]
    assert standard_names(["Fz-CPz", "Cz-CPz", "CPz"]) == ["Fz", "Cz", "CPz"]
    for bipolar in (["Fp1-F7", "F7-T3", "P3-O1", "T5-O1"], ["Fz", "C3-Cz", "C4-Cz"]):
        assert standard_names(bipolar) == bipolar


@pytest.mark.parametrize("described", [True, False])
@pytest.mark.parametrize("name", ["channels.tsv", "task-p3_channels.tsv"])
def test_channels_tsv_at_the_root_of_a_data_set(tmp_path, truth, name, described):
    folder = tmp_path / "sub-1/ses-a/eeg"
    folder.mkdir(parents=True)
    if described:
        (tmp_path / "dataset_description.json").write_text("{}")
    path = write_edf(folder / "sub-1_ses-a_task-p3_eeg.edf", truth, {"CQ_Fz": NOISE[0], "Nose": NOISE[1]})
    rows = ["name type status", "Fz EOG good", "Cz EEG bad", "CQ_Fz EEG good", "Nose EEG good"]
    (tmp_path / name).write_text("\n".join(rows).replace(" ", "\t"))
    recording = read_one(path)
    assert eeg_names(recording) == ["Cz", "Pz", "Oz", "Nose"]
    assert recording.marked_bad == {1} and not recording.channels_in_doubt()
