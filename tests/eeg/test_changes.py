"""A store is never silently stale."""

import json

import pytest
import zarr

from ncdcluster import ingest, ingest_by_subject
from ncdcluster.eeg.changes import what_changed
from tests.eeg.builders import known

OPTIONS = {"target": "Target", "nontarget": "NonTarget"}


@pytest.fixture
def bids(tmp_path, truth):
    """One subject's folder, which has been ingested into eeg/."""
    (folder := tmp_path / "bids/sub-01/eeg").mkdir(parents=True)
    truth.raw(annotated=False).save(folder / "sub-01_task-p3_eeg.fif", verbose="error")
    rows = [f"{sample / 200}\t0\t{label}" for sample, label in zip(truth.samples, truth.labels, strict=True)]
    (folder / "sub-01_task-p3_events.tsv").write_text("\n".join(["onset\tduration\ttrial_type", *rows]))
    assert ingest_by_subject(tmp_path / "bids", tmp_path / "eeg", **OPTIONS)["sub-01"].outcome == "written"
    return folder


def test_a_companion_that_is_edited_added_or_removed_is_named(bids, tmp_path, cli):
    def again():
        flags = "--by-subject", "--target", "Target", "--nontarget", "NonTarget"
        return cli("ingest", tmp_path / "bids", "--out", tmp_path / "eeg", *flags)

    assert "1 already there" in again().stdout
    (bids / "sub-01_task-p3_channels.tsv").write_text("name\ttype\nFz\tEEG\nCz\tEEG\nPz\tEEG\nOz\tEOG\n")
    assert "new: sub-01_task-p3_channels.tsv" in again().stderr
    (bids / "sub-01_task-p3_channels.tsv").unlink()
    events = bids / "sub-01_task-p3_events.tsv"
    events.write_text(events.read_text().replace("NonTarget", "Target", 1))
    result = again()
    assert result.returncode == 1 and "changed: sub-01_task-p3_events.tsv" in result.stderr
    events.unlink()
    assert "no longer read: sub-01_task-p3_events.tsv" in again().stderr


def test_other_options_and_sessions_are_named_and_an_earlier_releases_store_is_kept(bids, tmp_path):
    store = tmp_path / "eeg/sub-01.zarr"
    assert what_changed(store, bids, target=["Target"], nontarget="NonTarget", preset="p300") == ""
    assert what_changed(store, bids, **OPTIONS, band=(1, 20), tmin=0.1) == "the options differ in tmin and band"
    assert "sessions" in what_changed(store, bids, **OPTIONS, session="2")
    attributes = zarr.open_group(store, use_consolidated=False).attrs
    recipe = json.loads(attributes["recipe"])
    del recipe["named"], recipe["settings"]["conditions"]
    attributes.update(recipe=json.dumps(recipe), sources=json.dumps(json.loads(attributes["sources"])[:1]))
    assert what_changed(store, bids, **OPTIONS) == ""


def test_python_objects_are_compared_by_what_they_hold(tmp_path):
    ingest(known().raw(), store := tmp_path / "A.zarr")
    relabelled, with_bad = known().raw(), known().raw()
    relabelled.annotations.description[1] = "Target"
    with_bad.info["bads"] = ["Oz"]
    changes = [what_changed(store, raw) for raw in (known().raw(), known(seed=1).raw(), relabelled, with_bad)]
    assert changes == ["", *(f"the {part} have changed" for part in ("samples", "events", "channels"))]
    with pytest.warns(UserWarning, match="subject A failed: .*the events have changed"):
        assert ingest_by_subject({"A": relabelled}, tmp_path)["A"].outcome == "failed"
