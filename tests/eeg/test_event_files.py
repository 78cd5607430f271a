"""MNE's event and annotation files, written by MNE, beside a recording or named by the user."""

import gzip
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from ncdcluster import UserError
from ncdcluster.eeg.readers.sources import files_at
from tests.eeg.builders import assert_recording_is, assert_store_is, known, read_one

LABELS = {"target": 2, "nontarget": 1}
DATE = datetime(2021, 3, 4, 5, 6, 7, 250_000, UTC)


def save(truth, path, first_samp=0, date=None):
    raw = truth.raw(annotated=False, first_samp=first_samp).set_meas_date(date)
    raw.save(path, fmt="double", verbose="error")
    return raw


def mne_events(truth, first_samp=0):
    return np.column_stack([truth.samples + first_samp, 0 * truth.samples, 1 + truth.target])


def read(path, truth, **options):
    recording = read_one(path, **options)
    assert_recording_is(recording, truth, scale=1e6)
    return recording


@pytest.mark.parametrize(
    "name",
    ["a.1-eve.fif", "a.1_eve.fif", "a.1_raw-eve.fif.gz", "a.1.eve", "a.1-eve.txt", "a.1_raw-eve.lst", "a.1.eve.gz"],
)
def test_a_recording_takes_the_event_file_beside_it(tmp_path, truth, name):
    save(truth, tmp_path / "a.1_raw.fif", first_samp=150)
    mne.write_events(tmp_path / name.replace(".eve.gz", ".eve"), mne_events(truth, 150))
    if name.endswith(".eve.gz"):
        (tmp_path / name).write_bytes(gzip.compress((tmp_path / "a.1.eve").read_bytes()))
        (tmp_path / "a.1.eve").unlink()
    mne.write_events(tmp_path / "a.10-eve.fif", mne_events(truth))
    assert files_at(tmp_path) == [tmp_path / "a.1_raw.fif"]
    assert read(tmp_path / "a.1_raw.fif", truth).companions == [tmp_path / name]


def test_each_recording_has_its_own_events_in_a_folder_by_wildcard_and_by_name(ingest, tmp_path):
    truths, folder = [known(0), known(1)], tmp_path / "eeg"
    truths[1].target = ~truths[1].target
    folder.mkdir()
    for truth, name, suffix in zip(truths, "ab", ("-eve.fif", ".eve"), strict=True):
        raw = save(truth, folder / f"{name}_raw.fif", first_samp=4000)
        mne.write_events(folder / f"{name}{suffix}", mne_events(truth, 4000))
    for given in (folder, sorted(folder.iterdir())):
        assert ingest(given, **LABELS).target.values.tolist() == [*truths[0].target, *truths[1].target]
    with pytest.raises(UserError, match="events of one recording, but 2 are given"):
        ingest(folder, events=folder / "b.eve", **LABELS)
    moved = (folder / "b.eve").rename(tmp_path / "events.txt")
    assert_store_is(ingest(raw, events=moved, **LABELS), truths[1])
    with pytest.raises(UserError, match=r"has no events.*named after it, as b-eve.fif; its folder has a-eve.fif"):
        ingest(folder, **LABELS)


@pytest.mark.parametrize("name", ["a-annot.fif", "a_raw-annot.fif.gz", "a-annot.txt", "a_annotations.csv"])
@pytest.mark.parametrize("date", [None, DATE])
def test_annotations_are_placed_where_the_recording_that_saved_them_had_them(tmp_path, truth, name, date):
    raw = save(truth, tmp_path / "a_raw.fif", first_samp=1000, date=date)
    labels = [*map(str, 1 + truth.target), "BAD_blink"]
    raw.set_annotations(mne.Annotations([*truth.samples / 200, 11.5], [0] * 20 + [0.25], labels))
    raw.annotations.save(tmp_path / name, verbose="error")
    assert read(tmp_path / "a_raw.fif", truth).bad_spans == [(2300, 2350)]


def test_undated_annotations_that_fit_either_way_follow_its_own_events_or_else_mne(tmp_path, truth):
    save(truth, tmp_path / "a_raw.fif", first_samp=100)
    mne.Annotations(truth.samples / 200, 0, list(map(str, 1 + truth.target))).save(tmp_path / "a-annot.fif")
    assert "0.5 s late" in read(tmp_path / "a_raw.fif", truth).notes[0]
    raw = truth.raw(first_samp=100)
    raw.save(tmp_path / "a_raw.fif", fmt="double", overwrite=True, verbose="error")
    raw.annotations.rename({"Target": "2", "NonTarget": "1"}).save(tmp_path / "a-annot.fif", overwrite=True)
    assert not read(tmp_path / "a_raw.fif", truth).notes


def test_the_four_columns_of_mne_c(tmp_path, truth):
    save(truth, tmp_path / "a_raw.fif", first_samp=300)
    rows = [(300, 0, 0), *mne_events(truth, 300)]
    (tmp_path / "a.eve").write_text("".join(f"{at} {at / 200:.3f} 0 {code} a comment\n" for at, _, code in rows))
    assert set(read(tmp_path / "a_raw.fif", truth).event_sets[0].labels) == {"1", "2"}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a-eve.txt", "5200 0 1\n5300 0\n", "line 2 has '5300 0'"),
        ("a-eve.txt", "5200.5 0 1\n", "line 1"),
        ("a-eve.txt", "200 0 1\n300 0 2\n", "2 of the 2 events .* before its first sample.*first_samp, which is 5,000"),
        ("a-eve.txt", "25000 0 1\n26000 0 2\n", "past its end.*resampled"),
        ("a.eve", "5000 50.0 0 1\n5400 54.0 0 2\n", "counts 100 samples a second"),
        ("a-eve.fif", "not FIF", "a-eve.fif: is damaged"),
        ("a.eve.gz", "not gzip", "a.eve.gz: is truncated or damaged"),
        ("a-annot.csv", "onset,duration,description\n2021-03-04 05:06:07.5,0,1\n", "are dated, and .* is not"),
    ],
)
def test_events_that_cannot_be_the_recordings_are_refused(tmp_path, truth, name, content, message):
    save(truth, tmp_path / "a_raw.fif", first_samp=5000)
    (tmp_path / name).write_text(content)
    with pytest.raises(UserError, match=message):
        read_one(tmp_path / "a_raw.fif")
    with pytest.raises(UserError, match="holds events only"):
        read_one(tmp_path / name)
