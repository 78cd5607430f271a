"""A study's ``classes``, ``tmin`` and ``tmax``."""

import numpy as np
import pytest
import xarray as xr

from ncdcluster import Study, UserError, rebuild_draw
from ncdcluster.execution.driver import run_in_process
from ncdcluster.report.page import write_report
from ncdcluster.report.plots.draw import write_draw
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.design import design_study
from ncdcluster.studies.selection import Selection
from tests.report.stores import Page

CONDITIONS = ["seen/left", "seen/right", "=heard/left"]
KEYS = {"objects": 4, "electrodes": {"m": 2, "c": 2, "repeats": 2, "permutations": 2}}


def segments(conditions=CONDITIONS, trials=60):
    random = np.random.default_rng(0)
    along = {
        "condition": np.array(conditions)[random.permutation(trials) % len(conditions)],
        "session": np.full(trials, "1"),
        "run": np.full(trials, "1"),
        "onset": np.arange(trials, dtype=float),
        "code": np.zeros(trials, int),
    }
    coords = {name: ("segment", values) for name, values in along.items()}
    return xr.Dataset(
        {"segments": (("electrode", "segment", "time"), random.normal(size=(2, trials, 20)).astype("float32"))},
        coords | {"electrode": ["Cz", "Pz"], "time": np.arange(-4, 16) / 20},
        {"sfreq": 20.0, "class_names": list(conditions), "ncdcluster_store": "segments", "format_version": 1},
    )


def test_a_selection_gives_the_numbers_of_data_that_holds_nothing_else():
    whole, classes = segments(), ["=heard/left", "seen/right"]
    part = whole.isel(segment=np.isin(whole["condition"], classes), time=slice(6, 15)).assign_attrs(class_names=classes)
    selected = run_in_process(Study(data="any", classes=classes, tmin=0.1, tmax=0.5, **KEYS), whole)
    alone = run_in_process(Study(data="any", **KEYS), part)
    assert selected.attrs["data_checksum"] == alone.attrs["data_checksum"]
    xr.testing.assert_equal(selected, alone)


def test_the_second_class_is_the_target_and_tags_join_conditions():
    whole = segments()
    for classes, targets in ((["Seen/Right", "left"], CONDITIONS[::2]), (["left", "right"], ["seen/right"])):
        index = DataIndex(whole, Selection(tuple(classes)))
        assert index.trials.target.tolist() == np.isin(whole["condition"], targets).tolist()
    assert index.class_names == ["left", "right"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, r"\[electrodes\] can compare only two classes, and there are 3.*classes = \["),
        ({"classes": ["seen/left", "herd"]}, "classes: unknown condition 'herd'"),
        ({"classes": ["seen", "left"]}, "'seen' and 'left' select the same trials"),
        ({"classes": ["seen"]}, "classes: name two conditions or more"),
        ({"classes": CONDITIONS[:2], "tmax": 500}, "tmax = 500 lies outside the segments.*from -0.2 to 0.75 s"),
        ({"classes": CONDITIONS[:2], "tmin": -0.3}, "tmin = -0.3 lies outside"),
        ({"classes": CONDITIONS[:2], "tmin": 0.5, "tmax": 0.2}, "fewer than two samples"),
    ],
)
def test_a_selection_that_the_data_cannot_give_is_refused(keys, message):
    with pytest.raises(UserError, match=message):
        design_study(Study(data="any", **keys, **KEYS), segments=segments())


def test_a_condition_without_trials_is_refused():
    empty = segments(CONDITIONS[:2]).assign_attrs(class_names=CONDITIONS)
    with pytest.raises(UserError, match="'=heard/left' has no trials"):
        DataIndex(empty, Selection(tuple(CONDITIONS[1:])))


def test_subjects_whose_classes_are_swapped_are_refused_unless_the_study_names_them():
    cohort = {"one": segments(["a", "b"]), "two": segments(["b", "a"])}
    with pytest.raises(UserError, match="one has the conditions a and b, but two has b and a"):
        design_study(Study(data="any", **KEYS), segments=cohort)
    design = design_study(Study(data="any", classes=["a", "b"], **KEYS), segments=cohort)
    assert design.subjects["two"].data.trials.target.tolist() == (cohort["two"]["condition"] == "b").values.tolist()


def test_the_selection_belongs_to_the_result_store_and_names_what_it_shows(tmp_path):
    segments().to_zarr(tmp_path / "eeg.zarr", zarr_format=2, write_empty_chunks=True)
    keys = KEYS | {"data": tmp_path / "eeg.zarr", "results": tmp_path / "results.zarr", "classes": CONDITIONS[1:]}
    run_in_process(Study(**keys, tmin=0.1), on_disk=True)
    for changed in ({"tmin": 0.2}, {}, {"tmin": 0.1, "classes": CONDITIONS[:0:-1]}):
        with pytest.raises(UserError, match=r"it is of classes = \['seen/right', '=heard/left'\] and tmin = 0.1, and"):
            run_in_process(Study(**keys | changed), on_disk=True)
    write_draw(rebuild_draw(tmp_path / "results.zarr", electrode="Cz"), tmp_path / "draw")
    assert "'=heard/left" in (tmp_path / "draw/classes.csv").read_text()
    write_report(tmp_path / "results.zarr", tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "=heard/left against seen/right" in page.text["head"]
    assert "from 0.1 s" in page.text["methods"]
    assert "waveforms" in page.figures


def test_a_stretch_that_reaches_one_trial_into_the_next_run_has_a_recording_time():
    trials = DataIndex(segments().assign_coords(run=("segment", ["1"] * 59 + ["2"]))).trials
    assert trials.seconds == 59 + 1
    assert DataIndex(segments().assign_coords(onset=("segment", np.arange(60) / 20))).trials.seconds is None
