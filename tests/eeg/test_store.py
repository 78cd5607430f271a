import hashlib
import json
import shutil
import subprocess
import sys
import tracemalloc
import warnings
from types import SimpleNamespace

import mne
import numpy as np
import pytest
import xarray as xr

import ncdcluster
from ncdcluster import UserError
from ncdcluster.eeg import limits
from ncdcluster.eeg import store as store_module
from ncdcluster.eeg.store import largest_square, open_segments
from ncdcluster.studies.data import DataIndex
from tests.eeg.builders import assert_store_is, known


@pytest.fixture
def path(tmp_path, truth):
    ncdcluster.ingest(truth.raw(), tmp_path / "eeg.zarr")
    return tmp_path / "eeg.zarr"


def save(truth, path):
    path.parent.mkdir(exist_ok=True, parents=True)
    truth.raw().save(path, verbose="error")
    return path


def test_plain_xarray_opens_it_without_a_warning(path, truth):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        store = xr.open_zarr(path).load()
    assert_store_is(store, truth)
    assert store.segments.dims == ("electrode", "segment", "time") and store.segments.dtype == np.float32
    assert store.segments.encoding["chunks"][0] == 1 and store.target.dtype == bool
    assert {"target", "session", "run", "onset", "code"} <= set(store.coords)
    assert store.attrs["format_version"] == 1


def test_a_store_of_many_chunks_keeps_its_order(ingest, truth, monkeypatch):
    monkeypatch.setattr(store_module, "CHUNK_VALUES", 7 * 120)
    store = ingest(truth.raw())
    assert store.segments.encoding["chunks"] == (1, 7, 120)
    assert_store_is(store, truth)


@pytest.mark.parametrize("targets", range(0, 400, 13))
def test_largest_square_equals_a_search(targets):
    assert largest_square(targets, 250) == max(m for m in range(9) if 10 * m * m <= min(targets, 250))


def test_foreign_newer_and_partly_copied_stores_are_refused(path, tmp_path):
    for other, message in ((tmp_path / "none.zarr", "no such store"), (tmp_path, "not a segment store")):
        with pytest.raises(UserError, match=message):
            open_segments(other)
    (path / "segments" / "2.0.0").unlink()
    with pytest.raises(UserError, match="incomplete"):
        open_segments(path)
    (path / ".zattrs").write_text('{"format_version": 2}')
    with pytest.raises(UserError, match="Upgrade"):
        open_segments(path)


@pytest.mark.parametrize("version", [2, 3])
def test_a_part_that_xarray_saved_again_opens(path, tmp_path, version):
    part = open_segments(path).sel(electrode=["Pz", "Cz"]).isel(segment=slice(2, None)).load()
    saved = part if version == 2 else part.drop_encoding()
    saved.to_zarr(tmp_path / "part.zarr", zarr_format=version)
    assert DataIndex(tmp_path / "part.zarr").checksum("Pz") == DataIndex(part).checksum("Pz")
    assert DataIndex(tmp_path / "part.zarr").trials_checksum == DataIndex(part).trials_checksum
    saved.sel(electrode="Cz").to_zarr(tmp_path / "one.zarr", zarr_format=version)
    with pytest.raises(UserError, match="select with a list"):
        open_segments(tmp_path / "one.zarr")
    (path / "code" / "0").unlink()
    with pytest.raises(UserError, match=r"code.0 is missing"):
        open_segments(path)


def test_only_a_segment_store_is_overwritten_and_only_when_asked(path, tmp_path):
    other = known(seed=1)
    with pytest.raises(UserError, match="--overwrite"):
        ncdcluster.ingest(other.raw(), path)
    with pytest.raises(UserError, match="will not replace"):
        ncdcluster.ingest(other.raw(), tmp_path, overwrite=True)
    assert_store_is(ncdcluster.ingest(other.raw(), path, overwrite=True), other)
    assert list(tmp_path.iterdir()) == [path]


def test_a_failure_in_a_later_file_leaves_the_earlier_store(path, tmp_path, truth):
    with pytest.raises(UserError, match="has no events"):
        ncdcluster.ingest([known(1).raw(), known(2).raw(annotated=False)], path, overwrite=True)
    assert_store_is(open_segments(path), truth)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_a_killed_ingest_leaves_the_earlier_store_and_the_next_one_tidies(path, tmp_path, truth):
    script = (
        "import os, sys, zarr, ncdcluster\n"
        "zarr.consolidate_metadata = lambda *_, **__: os._exit(9)\n"
        "ncdcluster.ingest(ncdcluster.simulate(runs=1, electrodes=['Cz']), sys.argv[1], overwrite=True)"
    )
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 9
    assert_store_is(open_segments(path), truth)
    (abandoned,) = set(tmp_path.iterdir()) - {path}
    # As if it had died between moving the old store out and the new one in.
    path.rename(abandoned / "previous")
    with pytest.raises(UserError, match="already exists"):
        ncdcluster.ingest(known(1).raw(), path)
    assert_store_is(open_segments(path), truth)
    assert list(tmp_path.iterdir()) == [path]


def test_channel_order_and_spelling_may_differ(ingest, truth):
    second = known(seed=1, names=["OZ", "Pz..", "EEG Cz-Ref", "fz"])
    store = ingest([truth.raw(), second.raw()], session=["a", "b"])
    np.testing.assert_allclose(store.segments[:, 20:], second.segments()[::-1], atol=1e-4)
    assert store.session.values.tolist() == ["a"] * 20 + ["b"] * 20


def test_different_rates_and_channels_name_the_flag_that_works(ingest, truth):
    faster, wider = known(1, sfreq=250).raw(), known(2, names=["Fz", "Cz", "Pz", "C3"]).raw()
    with pytest.raises(UserError, match="--sfreq 200"):
        ingest([truth.raw(), faster])
    with pytest.raises(UserError, match=r'lacks Oz and also has C3.*--channels.*--exclude "Oz,C3"'):
        ingest([truth.raw(), wider])
    store = ingest([truth.raw(), faster, wider], sfreq=200, exclude="Oz,C3")
    assert store.segments.shape == (3, 60, 120)


def test_one_recording_cannot_be_given_twice(ingest, truth, tmp_path):
    first = save(truth, tmp_path / "a_raw.fif")
    copy = shutil.copy(first, tmp_path / "b_raw.fif")
    for sources in ([first, tmp_path / "." / "a_raw.fif"], [first, copy], [truth.raw()] * 2):
        with pytest.raises(UserError, match="twice"):
            ingest(sources)


def test_sessions_runs_and_checksums_come_from_the_files(ingest, tmp_path):
    names = ["session1/r2_raw.fif", "session1/r10_raw.fif", "session2/r2_raw.fif"]
    files = [save(known(seed), tmp_path / "in" / name) for seed, name in enumerate(names)]
    store = ingest(tmp_path / "in")
    assert store.session.values[::20].tolist() == ["1", "1", "2"]
    assert store.run.values[::20].tolist() == ["r2_raw", "r10_raw", "r2_raw"]
    expected = [{"name": file.name, "sha256": hashlib.sha256(file.read_bytes()).hexdigest()} for file in files]
    assert json.loads(store.attrs["sources"]) == expected
    assert len(set(ingest(files, session="x").run.values)) == 3
    with pytest.raises(UserError, match="2 times for 3"):
        ingest(files, session=["x", "y"])


def test_a_single_class_is_refused_but_each_may_have_its_own_file(ingest):
    rest, movement = known(0), known(1)
    rest.target[:], movement.target[:] = False, True
    labels = {"target": "Target", "nontarget": "NonTarget"}
    with pytest.raises(UserError, match=r"one class.*'NonTarget' \(20\)"):
        ingest(rest.raw(), **labels)
    assert ingest([rest.raw(), movement.raw()], **labels).target.sum() == 20


def test_a_moabb_data_set_goes_in_as_it_comes(ingest):
    """``get_data`` gives {subject: {session: {run: Raw}}}, annotated, and with its trigger channel too."""

    def run(seed):
        truth = known(seed)
        trigger = mne.io.RawArray([truth.markers], mne.create_info(["Target stim"], 200, "stim"), verbose="error")
        return truth.raw().add_channels([trigger], force_update_info=True)

    store = ingest({1: {"0": {"0": run(0), "1": run(1)}, "1": {"0": run(2)}}})
    assert store.session.values[::20].tolist() == ["1-0", "1-0", "1-1"]
    assert store.run.values[::20].tolist() == ["0", "1", "0"]
    assert_store_is(store.isel(segment=slice(40, None)), known(2))


@pytest.mark.slow
def test_memory_follows_one_recording(ingest, tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "CHUNK_VALUES", 2**15)
    files = [save(known(seed, sfreq=1000, seconds=40), tmp_path / f"{seed}_raw.fif") for seed in range(6)]

    def peak(sources):
        tracemalloc.start()
        ingest(sources)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(files) < 1.2 * peak(files[:1])


def test_requests_that_cannot_fit_are_refused_before_reading(ingest, monkeypatch):
    (raw,) = ncdcluster.simulate(runs=1, electrodes=["Cz"])
    monkeypatch.setattr(raw, "get_data", None)
    with pytest.raises(UserError, match=r"540 segments of 90 s.*too large"):
        ingest(raw, tmax=90)
    with pytest.raises(UserError, match="limit for one recording"):
        ingest(raw, sfreq=9e6)
    monkeypatch.setattr(limits.psutil, "virtual_memory", lambda: SimpleNamespace(available=10**5))
    with pytest.raises(UserError, match="of memory"):
        ingest(raw)


def test_a_full_disk_is_foreseen(ingest, truth, monkeypatch):
    monkeypatch.setattr(store_module.shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(UserError, match="on a disk"):
        ingest(truth.raw())
