import struct
import sys

import numpy as np
import pytest

from ncdcluster import UserError
from tests.eeg.builders import assert_store_is, known, read_one


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(number, name, kind, rate, stamps, rows, channels=(), clock_offset=0.0):
    """The chunks of one stream whose own clock is ``clock_offset`` behind the recorder's."""
    is_text = isinstance(rows[0][0], str)
    described = "".join(f"<channel><label>{label}</label><type>{use}</type></channel>" for label, use in channels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(rows[0])}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{'string' if is_text else 'float32'}"
        f"</channel_format><desc><channels>{described}</channels></desc></info>"
    )
    samples = b"".join(
        struct.pack("<Bd", 8, stamp - clock_offset)
        + (bytes([1, len(row[0])]) + row[0].encode() if is_text else np.array(row, "<f4").tobytes())
        for stamp, row in zip(stamps, rows, strict=True)
    )
    identity = struct.pack("<I", number)
    offsets = [chunk(4, identity + struct.pack("<dd", time - clock_offset, clock_offset)) for time in (100, 105, 110)]
    return (
        chunk(2, identity + header.encode())
        + chunk(3, identity + struct.pack("<BI", 4, len(rows)) + samples)
        + b"".join(offsets)
    )


def write(path, truth, kept=slice(None), numeric=False, extra=b""):
    stamps = 100 + np.arange(truth.microvolts.shape[1]) / truth.sfreq
    channels = [(name, "EEG") for name in truth.names] + [("X1", "EOG")]
    rows = np.vstack([truth.microvolts, truth.microvolts[0]]).T
    labels = [
        [1.0 + target] if numeric else [str(label)] for target, label in zip(truth.target, truth.labels, strict=True)
    ]
    eeg = stream(1, "amp", "EEG", truth.sfreq, stamps[kept], rows[kept], channels)
    markers = stream(2, "stimuli", "Markers", 0, stamps[truth.samples], labels, clock_offset=42.5)
    path.write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + markers + eeg + extra)
    return path


def test_markers_on_another_clock_find_their_samples(ingest, tmp_path, truth):
    assert_store_is(ingest(write(tmp_path / "a.xdf", truth)), truth)
    assert_store_is(ingest(write(tmp_path / "b.xdf", truth, numeric=True), target=2, nontarget=1), truth)


def test_a_short_dropout_shifts_no_marker(tmp_path, truth):
    recording = read_one(write(tmp_path / "a.xdf", truth, kept=np.r_[0:980, 1040:2400]))
    samples = recording.event_sets[0].samples
    assert recording.breaks == [980] and samples[8] < 0
    assert np.delete(samples, 8).tolist() == [*truth.samples[:8], *(truth.samples[9:] - 60)]


def test_two_amplifiers_need_a_choice(ingest, tmp_path, truth):
    second = stream(3, "other", "EEG", 200, 100 + np.arange(2400) / 200, known(1).microvolts.T)
    path = write(tmp_path / "a.xdf", truth, extra=second)
    with pytest.raises(UserError, match=r"--signal from: .*'amp'.*'other'"):
        ingest(path)
    assert_store_is(ingest(path, signal="amp"), truth)


def test_cut_and_overclaiming_files_are_refused(ingest, tmp_path, truth):
    content = write(tmp_path / "a.xdf", truth).read_bytes()
    for damaged in (
        content[:40_000],
        content.replace(struct.pack("<BI", 4, 2400), struct.pack("<BI", 4, 2**31)),
    ):
        (tmp_path / "a.xdf").write_bytes(damaged)
        with pytest.raises(UserError, match="truncated or damaged"):
            ingest(tmp_path / "a.xdf")


def test_the_missing_extra_is_named(ingest, tmp_path, truth, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    with pytest.raises(UserError, match=r"ncdcluster\[formats\]"):
        ingest(write(tmp_path / "a.xdf", truth))
