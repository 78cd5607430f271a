"""The classify study on three conditions, under drift, and on the stores that earlier releases made."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import confusion_matrix

from ncdcluster import Study, UserError
from ncdcluster.classify.catalogue import CLASSIFIERS
from ncdcluster.classify.folds import CUTS_BY_CLASS, Folds
from ncdcluster.execution.driver import run_in_process
from ncdcluster.report.export import export_results
from ncdcluster.report.figures import classifier_scores, confusion_matrices
from ncdcluster.report.page import write_report
from ncdcluster.results.reading import cautions, findings_in, select_subject
from ncdcluster.studies.classify.study import CLASSIFY, ClassifyTable
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.design import design_study

CLASSES = ["face", "=house", "<b>car"]
LDA = {"classifiers": "lda", "folds": 4, "lda_features": "waveform"}


def segments_of(signal, label, classes):
    """What a segment store holds of one run, from its (trials, electrodes, time) signal."""
    along = {"condition": np.array(classes, dtype=object)[label], "onset": 2.0 * np.arange(label.size), "code": label}
    along |= dict.fromkeys(("session", "run"), np.full(label.size, "1", dtype=object))
    coords = {name: ("segment", values) for name, values in along.items()}
    coords |= {"electrode": np.array(["Cz", "Pz"], dtype=object), "time": np.arange(signal.shape[2]) / 32}
    attrs = {"ncdcluster_store": "segments", "format_version": 1, "sfreq": 32.0, "class_names": list(classes)}
    return xr.Dataset(
        {"segments": (("electrode", "segment", "time"), np.float32(signal).swapaxes(0, 1))}, coords, attrs
    )


def three_conditions(seed=0):
    """The second has a response at Cz, and the third at Pz."""
    random = np.random.default_rng(seed)
    label = random.permutation(np.repeat([0, 1, 2], [60, 40, 30]))
    signal = random.normal(size=(label.size, 2, 16))
    signal[label == 1, 0, 4:10] += 1
    signal[label == 2, 1, 4:10] += 1
    return segments_of(signal, label, CLASSES)


def drifting(rising=True):
    """No response, an offset that grows, and a target rate that rises or stays."""
    random, passed = np.random.default_rng(1), np.linspace(0, 1, 400)
    label = (random.random(400) < (0.05 + 0.5 * passed if rising else 0.3)).astype(int)
    return segments_of(random.normal(size=(400, 2, 16)) + 6 * passed[:, None, None], label, ["usual", "odd"])


@pytest.fixture(scope="module")
def result():
    return run_in_process(Study(data="eeg", classify={"folds": 3, "lda_features": "waveform"}), three_conditions())


def test_three_conditions_get_the_classifiers_that_take_them_and_their_confusion(result):
    segments, group = three_conditions(), result["classify"].to_dataset()
    assert group["classifier"].values.tolist() == ["lda", "jointcode"]
    assert group["confusion"].dims == ("classifier", "session", "true", "predicted", "fold")
    assert group["true"].values.tolist() == group["predicted"].values.tolist() == CLASSES
    assert (group["confusion"].sum(["predicted", "fold"]).squeeze("session") == [60, 40, 30]).all()
    assert (group["balanced_accuracy"].mean("fold") > 0.65).all()
    design = design_study(Study(data="eeg", classify={"folds": 3}), segments=segments)
    assert "band, som and codelength can tell only two classes apart" in design.notes[0]
    train, test = Folds("time", 3, 0).members(design.data.trials, 1)
    X, y = segments["segments"].values.swapaxes(0, 1), design.data.trials.label
    for name in ("lda", "jointcode"):
        model = CLASSIFIERS[name].make().fit(X[train], y[train])
        given = model.predict(X[test])
        stored = group["confusion"].sel(classifier=name, session="all", fold=1)
        assert np.array_equal(stored, confusion_matrix(y[test], given))
    assert group["jointcode_waveform_share"].sel(fold=1).item() == model.part_shares_["waveform"] > 0.9


def test_the_report_and_the_export_have_the_confusion_under_the_conditions_names(result, tmp_path):
    (finding,) = findings_in(result)
    assert finding.answer.startswith("Single trials of face, =house and <b>car can be classified")
    counts = result["classify"]["confusion"].sum("fold").sel(session="all", classifier="lda")
    cells = confusion_matrices(result).axes[0].texts
    assert {one.get_position()[::-1]: int(one.get_text()) for one in cells} == dict(np.ndenumerate(counts))
    assert [axes.lines[-1].get_xdata()[0] for axes in classifier_scores(result).axes] == [1 / 3, 0.5]
    write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "as &lt;b&gt;car" in page and "<b>car" not in page and "chance is 33%" in page
    export_results(result, tmp_path / "confusion.csv", variables=["confusion"])
    rows = pd.read_csv(tmp_path / "confusion.csv").groupby(["classifier", "true", "predicted"])["confusion"].sum()
    assert rows["lda", "'=house", "face"] == counts.sel(true="=house", predicted="face")


def test_a_classifier_for_two_classes_is_refused_until_classes_names_two():
    keys = {"classifiers": ["lda", "codelength"], "folds": 3}
    with pytest.raises(UserError, match=r'codelength can tell only two classes.*classes = \["face", "=house"\]'):
        design_study(Study(data="eeg", classify=keys), segments=three_conditions())
    result = run_in_process(Study(data="eeg", classes=["<b>car", "face"], classify=keys), three_conditions())
    group = result["classify"].to_dataset().sel(session="all")
    assert (group["confusion"].sum(["predicted", "fold"]) == [30, 60]).all()
    assert np.allclose(group["confusion"].sel(true="face", predicted="face"), group.rate_target * group.test_targets)


def test_init_asks_for_the_study_of_three_conditions_that_have_enough_trials():
    def section(segments):
        return tomllib.loads(CLASSIFY.template(DataIndex(segments), []))

    assert section(three_conditions()) == {"classify": {"classifiers": ["jointcode"], "folds": 5}}
    assert section(three_conditions().isel(segment=slice(12))) == section(drifting()) == {}
    blocks = np.tile(np.repeat([0, 1, 2], 20), 3)
    assert section(segments_of(np.ones((180, 2, 16)), blocks, CLASSES))["classify"]["folds"] == 4


@pytest.mark.slow
def test_three_conditions_have_a_permutation_test():
    result = run_in_process(Study(data="eeg", classify=LDA | {"folds": 2, "permutations": 19}), three_conditions())
    assert result["classify"]["p_corrected"].item() == 0.05
    assert abs(result["classify"]["null"].mean() - 0.5) < 0.04


def test_a_cohort_of_three_conditions_has_each_subjects_own_numbers():
    cohort = {"a": three_conditions(), "b": three_conditions(1)}
    together, alone = (run_in_process(Study(data="eeg", classify=LDA), data) for data in (cohort, cohort["b"]))
    assert np.array_equal(together["classify"]["confusion"].sel(subject="b"), alone["classify"]["confusion"])
    assert str(findings_in(select_subject(together, "b"))[0]) == str(findings_in(alone)[0])


def test_two_blocks_still_run_and_the_answer_doubts_itself():
    label = np.repeat([0, 1], 40)
    signal = np.random.default_rng(0).normal(size=(80, 2, 16)) + np.linspace(0, 4, 80)[:, None, None]
    with pytest.warns(UserWarning, match="each class is cut by itself|come in blocks"):
        result = run_in_process(Study(data="eeg", classify=LDA), segments_of(signal, label, ["a", "b"]))
    assert "can be classified (all sessions), but drift could explain it" in findings_in(result)[0].answer


def test_one_class_in_blocks_among_mixed_ones_is_named():
    """Each of three stretches starts with 8 trials of rest, as recordings of flicker often do."""
    label = np.tile(np.r_[[0] * 8, np.tile([1, 2, 3], 8)], 3)
    segments = segments_of(np.random.default_rng(0).normal(size=(96, 2, 16)), label, ["rest", "13", "17", "21"])
    design = design_study(Study(data="eeg", classify=LDA | {"folds": 3}), segments=segments)
    assert [one[:44] for one in design.cautions] == ["classify: the trials of rest come in blocks,"]
    assert "all" in json.loads(design.tables["classify"].attrs["confounded"])
    flicker = Study(data="eeg", classes=["13", "17", "21"], classify=LDA)
    assert not design_study(flicker, segments=segments).cautions


def as_released(study, monkeypatch):
    """Fill the study's store as the releases did: with cuts by class, of which it says nothing, and no confusion."""
    build = ClassifyTable.__init__

    def released(table, design, section):
        build(table, design, section)
        table.folds, design.cautions = replace(table.folds, cuts=CUTS_BY_CLASS), []
        del table.settings["classify.cuts"], table.attrs["cuts"], table.attrs["confounded"], table.derived["confusion"]
        del table.coords["true"], table.coords["predicted"]

    with monkeypatch.context() as patch:
        patch.setattr(ClassifyTable, "__init__", released)
        return run_in_process(study, on_disk=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_drift_scores_only_in_an_old_store_which_keeps_its_folds_and_says_so(tmp_path, monkeypatch):
    for name, rising in (("rising", True), ("steady", False)):
        drifting(rising).to_zarr(tmp_path / f"{name}.zarr")
    study = Study(data=[tmp_path / "rising.zarr"], results=tmp_path / "results.zarr", classify=LDA)
    new, old = run_in_process(study), as_released(study, monkeypatch)
    assert new["classify"].auc.mean() < 0.6 < 0.7 < old["classify"].auc.mean() and not cautions(new)
    assert confusion_matrices(select_subject(old, "rising")).axes[0].texts

    # A subject and a classifier join under the store's rules.
    data, keys = [tmp_path / "rising.zarr", tmp_path / "steady.zarr"], LDA | {"classifiers": ["lda", "jointcode"]}
    grown = run_in_process(Study(data=data, results=study.results, classify=keys), on_disk=True)
    group = grown["classify"].to_dataset()
    assert group.auc.sel(old["classify"].auc.coords).equals(old["classify"].auc)
    assert (group.test_targets.max("classifier") == group.test_targets.min("classifier")).all()
    assert (group.test_nontargets.max("fold") - group.test_nontargets.min("fold") <= 1).all()
    assert (group.confusion.sum(["true", "predicted", "fold"], skipna=False) == 400).all()
    assert json.loads(grown.attrs["settings"])["classify.cuts"] == CUTS_BY_CLASS
    (caution,) = cautions(grown)
    assert caution.startswith("rising: classify, all sessions: this result store keeps its folds")
