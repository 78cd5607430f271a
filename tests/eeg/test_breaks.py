"""Pauses, cuts and lost samples, as each format and its tools show them."""

import re

import mne
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster.eeg.readers.bci2000 import parse_bci2000
from ncdcluster.eeg.readers.mne_objects import from_mne
from ncdcluster.eeg.recording import ReadOptions
from ncdcluster.eeg.timestamps import lost_by_counter, lost_by_stamps
from tests.eeg import test_xdf
from tests.eeg.builders import inner_breaks, known, notes_of, read_one
from tests.eeg.writers import (
    struct_array,
    table_of,
    write_bdf,
    write_edf,
    write_eeglab,
    write_egi,
    write_neuroscan,
    write_table,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
LABELS = {"target": 2, "nontarget": 1}
SAMPLE = np.arange(2400)


def test_a_step_at_a_biosemi_pause_does_not_reach_the_segments(ingest, tmp_path, truth):
    status = truth.markers + 2**16 * (SAMPLE % 1400 < 200) + 2**20
    plain = ingest(write_bdf(tmp_path / "plain.bdf", truth, status), **LABELS)
    truth.microvolts[:, 1400:] += 5000
    stepped = ingest(write_bdf(tmp_path / "stepped.bdf", truth, status), **LABELS)
    np.testing.assert_allclose(stepped.segments, plain.segments, atol=1e-4)
    assert 6.5 not in stepped.onset and "1, at 7 s" in notes_of(stepped)


@pytest.mark.parametrize("label", ["-99", "32766", "impedance", "DC Correction/", "Comment/Recording paused", "epoc"])
def test_annotations_that_mean_a_break(truth, label):
    raw = truth.raw()
    raw.annotations.append(6.25, 0, label)
    recording = from_mne(raw, "raw", ReadOptions())
    assert recording.breaks == [1250] and set(recording.event_sets[0].labels) == {"Target", "NonTarget"}


@pytest.mark.parametrize("last_before", [1250, 1251])
@pytest.mark.parametrize("mark", ["boundary", -99.0])
def test_eeglabs_cuts_fall_between_the_right_two_samples(tmp_path, truth, mark, last_before):
    events = struct_array(type=[mark] * 2, latency=[0.5, last_before + 0.5], code=[0.0, 1.0])
    assert inner_breaks(read_one(write_eeglab(tmp_path / "a.set", truth, truth.microvolts, event=events))) == [
        last_before
    ]
    scipy.io.savemat(tmp_path / "a.mat", {"data": truth.microvolts, "srate": 200, "event": events})
    assert last_before in read_one(tmp_path / "a.mat", events="event.code").breaks


def test_neuroscan_and_egi_mark_breaks_among_their_events(tmp_path, truth):
    path = write_neuroscan(tmp_path / "a.cnt", truth, 2, flagged=[(700, 0xE0), (1250, 0xB0)])
    assert read_one(path).breaks == [700, 1250]
    assert inner_breaks(read_one(write_egi(tmp_path / "a.raw", truth, {"epoc": SAMPLE % 1250 == 0}))) == [1250]


def test_a_new_segment_that_is_brainvisions_first_marker(tmp_path, truth):
    truth.raw(False).export(tmp_path / "a.vhdr", verbose="error")
    text = re.sub(r"Mk\d.*", "", (tmp_path / "a.vmrk").read_text())
    (tmp_path / "a.vmrk").write_text(text + "Mk1=New Segment,,101,1,0\n")
    assert read_one(tmp_path / "a.vhdr").breaks == [100]


def test_persysts_segments(tmp_path, truth):
    truth.microvolts.T.astype("<i2").tofile(tmp_path / "a.dat")
    (tmp_path / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nSamplingRate=200\nCalibration=1\nWaveformCount=4\nDataType=0\n"
        "[ChannelMap]\nFz=1\nCz=2\nPz=3\nOz=4\n[Patient]\nBirthDate=01/01/90\nSex=m\nHand=r\nTestDate=01/01/2020\nTestTime=10:00:00\n"
        "[SampleTimes]\n0=36000.0\n400=36002.0\n1200=36100.0\n"
    )
    assert read_one(tmp_path / "a.lay").breaks == [1200]


@pytest.mark.parametrize(("stopped", "pause_ms", "breaks"), [(0, 0, []), (0, 3000, [1200]), (20, 0, [1220])])
def test_bci2000s_running_and_source_time(truth, stopped, pause_ms, breaks):
    states = np.zeros(2400, [("signal", "<i2", 4), ("running", "u1"), ("time", "<u2")])
    states["signal"], states["running"] = truth.microvolts.T, ~np.isin(SAMPLE, 1200 + np.arange(stopped))
    states["time"] = (60_000 + SAMPLE // 8 * 40 + pause_ms * (SAMPLE >= 1200)) % 2**16
    header = "HeaderLen= 300 SourceCh= 4 StatevectorLen= 3\n[ State Vector Definition ]\nRunning 8 0 0 0\n"
    header += "SourceTime 16 0 1 0\n[ Parameter Definition ]\nSource int SamplingRate= 200\n"
    assert parse_bci2000(header.ljust(300).encode() + states.tobytes(), "a.dat", ReadOptions()).breaks == breaks


@pytest.mark.parametrize(
    "column",
    [
        {"Run": SAMPLE // 1250},
        {"Sample Index": (SAMPLE + 40 * (SAMPLE >= 1250)) % 256},
        {"sample": SAMPLE % 1250},
        {"Event": np.where(SAMPLE == 1250, "boundary", "")},
    ],
    ids=["run", "counter", "joined", "word"],
)
def test_columns_that_show_a_break(tmp_path, truth, column):
    path = write_table(tmp_path / "a.csv", table_of(truth, Marker=truth.markers, **column))
    assert inner_breaks(read_one(path, sfreq=200)) == [1250]


def test_a_headsets_own_counter_clock_and_flag_in_an_edf(tmp_path, truth):
    true = SAMPLE + 50 * (SAMPLE >= 700) + 1280 * (SAMPLE >= 1250)
    extras = {"TIME_STAMP_s": true // 200, "TIME_STAMP_ms": true % 200 * 5, "COUNTER": true % 128}
    extras["INTERPOLATED"] = np.isin(SAMPLE, [100, *range(2000, 2030)])
    recording = read_one(write_edf(tmp_path / "a.edf", truth, extras))
    assert inner_breaks(recording) == [700, 1250] and recording.bad_spans == [(2000, 2030)]


@pytest.mark.parametrize("shown_by", ["time", "counter", "empty row"])
@pytest.mark.parametrize("events", ["column", "table"])
def test_a_lost_sample_shifts_no_later_onset(ingest, tmp_path, truth, shown_by, events):
    table = table_of(truth, Marker=truth.markers, time=1.7e9 + SAMPLE / 200, counter=SAMPLE % 256)
    table = table.drop(columns=[name for name in ("time", "counter") if name != shown_by]).astype(float)
    table.iloc[[90, 1150, 1151]] = np.nan
    path = write_table(tmp_path / "a.csv", table if shown_by == "empty row" else table.dropna())
    log = "".join(f"{sample / 200},{code}\n" for sample, code in zip(truth.samples, 1 + truth.target, strict=True))
    (tmp_path / "log.csv").write_text("onset,value\n" + log)
    store = ingest(path, sfreq=200, events=tmp_path / "log.csv" if events == "table" else None, **LABELS)
    np.testing.assert_allclose(store.onset, truth.samples / 200)
    np.testing.assert_allclose(store.segments[:, 13:], truth.segments()[:, 13:], atol=0.1)
    assert "3 lost sample(s)" in notes_of(store)


def test_a_lost_sample_in_an_array_or_a_stream(tmp_path, truth):
    kept = np.delete(SAMPLE, 950)
    rows = np.column_stack([np.searchsorted(kept, truth.samples), 1 + truth.target])
    np.savez(tmp_path / "a.npz", X=truth.microvolts[:, kept], time=kept / 200, events=rows)
    for path in (tmp_path / "a.npz", test_xdf.write(tmp_path / "a.xdf", truth, kept=kept)):
        recording = read_one(path)
        assert recording.length == 2400 and recording.event_sets[0].samples.tolist() == truth.samples.tolist()


def test_a_table_of_onsets_follows_the_clock_across_a_gap_and_a_drift(tmp_path, truth):
    times = SAMPLE / 199 + 30 * (SAMPLE >= 1250)
    path = write_table(tmp_path / "a.csv", table_of(truth, time=times))
    (tmp_path / "log.csv").write_text("onset,value\n" + "".join(f"{at},1\n" for at in [*times[truth.samples], 20]))
    *samples, in_the_gap = read_one(path, events=str(tmp_path / "log.csv")).event_sets[0].samples
    assert samples == truth.samples.tolist() and in_the_gap < 0


def test_an_edf_whose_records_jump_although_it_says_continuous(tmp_path):
    truth = known(seconds=8)
    path = write_edf(tmp_path / "a.edf", truth, annotations=zip(truth.samples / 200, truth.labels, strict=True))
    later = re.sub(rb"(?<=\+)[4-7](?=(\.5)?\x14[\x14TN])", lambda found: b"%d" % (int(found[0]) + 2), path.read_bytes())
    path.write_bytes(later)
    recording = read_one(path)
    assert recording.breaks == [800] and recording.event_sets[0].samples.tolist() == truth.samples.tolist()


@given(st.sampled_from([128, 250, 256, 500, 512]), st.dictionaries(st.integers(1, 60), st.integers(1, 2), max_size=4))
def test_stamps_in_milliseconds_and_counters_show_exactly_the_lost_samples(rate, losses):
    lost = np.zeros(2000, dtype=int)
    lost[[30 * place for place in losses]] = list(losses.values())
    true = np.arange(2000) + np.cumsum(lost)
    assert lost_by_stamps(np.round(1.7e9 + true / rate, 3)).tolist() == lost.tolist()
    assert lost_by_counter(true % 256).tolist() == lost.tolist()


@given(st.integers(0, 2**16), st.integers(1, 12), st.floats(0, 2))
def test_jitter_and_bursts_lose_no_sample(seed, burst, jitter):
    delays = np.random.default_rng(seed).uniform(0, jitter, 2000)
    packets = np.arange(2000) // burst
    assert not lost_by_stamps((packets * burst + delays[packets]) / 250).any()


def test_joined_raws_are_broken_where_they_meet():
    joined = mne.concatenate_raws([known(0).raw(), known(1).raw()], verbose="error")
    assert inner_breaks(from_mne(joined, "raw", ReadOptions())) == [2400]
