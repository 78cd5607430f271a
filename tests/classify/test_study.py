import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest
import xarray as xr
import zarr
from sklearn.metrics import balanced_accuracy_score, recall_score, roc_auc_score

import ncdcluster
from ncdcluster import Study, UserError
from ncdcluster.classify import BandClassifier, CodeLengthClassifier
from ncdcluster.classify.folds import Folds
from ncdcluster.report.plots import classifiers as classify_figures
from ncdcluster.report.sections.classify import classify_section
from ncdcluster.studies.classify import compute as classify_fold
from ncdcluster.studies.classify.findings import classifications
from ncdcluster.studies.data import DataSlice
from ncdcluster.studies.design import design_study
from tests.classify.trials import SFREQ, simulated_trials

NAMES = ["Pz", "Cz", "Fp1"]


def study_of(data, folder, sessions=("a",), seed=0, **section):
    return Study(data=data, results=folder / "results.zarr", seed=seed, sessions=list(sessions), classify=section)


def table_of(*arguments, **section):
    return design_study(study_of(*arguments, **section)).tables["classify"]


def store_of(folder, trials, target):
    """From epochs that are numbered, as MNE numbers them by default."""
    events = np.column_stack([np.arange(target.size), np.zeros(target.size, int), target + 1])
    info = mne.create_info(NAMES, SFREQ, "eeg")
    epochs = mne.EpochsArray(trials * 1e-6, info, events, event_id={"no": 1, "yes": 2}, verbose="error")
    ncdcluster.ingest(epochs, folder / "eeg.zarr", target="yes", nontarget="no")
    return folder / "eeg.zarr"


@pytest.fixture(scope="module")
def study(simulated_store, tmp_path_factory):
    return study_of(simulated_store, tmp_path_factory.mktemp("classify"), folds=3, names=NAMES)


@pytest.fixture(scope="module")
def result(study, client):
    return ncdcluster.run(study, client).load()


def test_the_store_has_every_variable_filled(result):
    group = result["classify"].to_dataset()
    assert group["auc"].dims == ("classifier", "session", "fold")
    assert group["band_tmin"].dims == ("session", "electrode", "fold")
    assert group["classifier"].values.tolist() == ["band", "som", "codelength", "lda", "jointcode"]
    assert all(np.isfinite(group[name]).all() for name in group.data_vars if name != "reason")
    assert (group["auc"].sel(classifier=["codelength", "lda", "jointcode"]) > 0.7).all()
    assert np.allclose(group["chance_accuracy"], 5 / 6)
    tested = group["test_targets"] + group["test_nontargets"]
    assert (tested.sum("fold") == 720).all() and (group["training_trials"] < 720 - tested).all()
    pairs = (tested * group["training_trials"]).sel(classifier="band")
    assert (group["band_pairs"].sum(["pair", "similarity"]) == pairs).all()


def test_a_fold_equals_the_estimators_called_by_hand(study, result):
    store = xr.open_zarr(study.data, chunks=None).sel(electrode=NAMES)
    store = store.isel(segment=store["session"].values == "a")
    trials, target = store["segments"].transpose("segment", ...).values, store["target"].values
    train, test = Folds("time", 3, 0).members(design_study(study).data.trials.only("a"), 1)
    stored = result["classify"].to_dataset().sel(session="a", fold=1, classifier="codelength")
    scores = CodeLengthClassifier().fit(trials[train], target[train]).decision_function(trials[test])
    assert stored["auc"] == pytest.approx(roc_auc_score(target[test], scores), abs=1e-3)
    assert stored["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(target[test], scores > 0))
    band = BandClassifier().fit(trials[train], target[train])
    assert np.array_equal(stored["band_tmax"], band.bands_[:, 1])
    rates = [recall_score(target[test], votes) for votes in band.electrode_votes(trials[test]).T]
    assert np.allclose(stored["band_rate_target"], rates)


@pytest.mark.parametrize("classifier", ["band", "som"])
def test_other_test_trials_and_labels_leave_all_that_is_learnt_alone(study, result, classifier, monkeypatch):
    job = design_study(study).tables["classify"].job({"classifier": classifier, "session": "a"})
    trials, signal = job.data.trials(), np.stack(job.data.read(), axis=1)
    train, test = Folds("time", 3, 0).members(trials, 0)
    signal[~train] = 30 * np.random.default_rng(0).standard_normal(signal[~train].shape)
    monkeypatch.setattr(classify_fold, "read_signal", lambda data, mask: signal[mask])
    monkeypatch.setattr(Folds, "members", lambda *arguments: (train, test))
    monkeypatch.setattr(DataSlice, "trials", lambda data: replace(trials, label=trials.label ^ ~train))
    changed = job.compute(0)
    stored = result["classify"].to_dataset().sel(classifier=classifier, session="a", fold=0)
    learnt = [name for name in changed if name.startswith(("som_", "band_tm"))]
    assert learnt and all(np.array_equal(changed[name], stored[name]) for name in learnt)
    assert changed["auc"] != stored["auc"]


def test_workers_give_what_this_process_gives(study, result):
    table = design_study(study).tables["classify"]
    for cell in table.cells():
        stored = result["classify"].to_dataset().sel({**cell, "fold": 2})
        for name, value in table.job(cell).compute(2).items():
            assert np.array_equal(stored[name], value), name


def test_a_store_grows_by_classifiers_and_sessions_in_any_electrode_order(study, result, client, tmp_path):
    ncdcluster.run(study_of(study.data, tmp_path, folds=3, names=NAMES[::-1], classifiers="band"), client)
    more = study_of(study.data, tmp_path, ["b", "a"], folds=3, names=NAMES, classifiers=["som", "band"])
    grown = ncdcluster.run(more, client)["classify"].to_dataset().load()
    assert np.isfinite(grown["auc"]).all()
    expected = result["classify"].to_dataset().sel(classifier=["som", "band"])
    expected = expected.drop_vars([name for name in expected if name.startswith(("lda_", "jointcode_"))])
    xr.testing.assert_equal(grown.sel(session=["a"]), expected)


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"folds": 4}, {"split": "shuffled"}, {"names": ["Cz"]}, {"degree": 9}, {"lda_features": "power"}],
)
def test_a_change_to_finished_numbers_is_refused(study, result, client, change):
    changed = study_of(study.data, study.results.parent, **{"folds": 3, "names": NAMES, **change})
    with pytest.raises(UserError, match=f"{next(iter(change))} was"):
        ncdcluster.run(changed, client)


def test_the_holdout_is_one_fold_and_numbered_epochs_all_train(tmp_path):
    table = table_of(store_of(tmp_path, *simulated_trials(wave=3)), tmp_path, ["all"], split="holdout")
    fold = table.job({"classifier": "codelength", "session": "all"}).compute(0)
    assert (table.repeats, fold["training_trials"], fold["test_targets"]) == (1, 90, 15)
    assert fold["auc"] > 0.8


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"folds": 121}, "session 'a': too few trials.*target has 120; set folds = 120"),
        ({"split": "runs"}, "need 10 runs, not 2; set folds = 2"),
        ({"names": "Cx"}, "classify.names: unknown electrode"),
        ({"split": "holdout", "folds": 5}, "folds has no effect"),
        ({"classifiers": ["bands"]}, "Did you mean 'band'"),
        ({"folds": 1}, "classify.folds"),
    ],
)
def test_settings_that_cannot_work(simulated_store, tmp_path, section, message):
    with pytest.raises(UserError, match=message):
        table_of(simulated_store, tmp_path, **section)


def test_data_that_cannot_work(simulated_store, tmp_path):
    short = store_of(tmp_path, *simulated_trials(targets=4, others=20, samples=15))
    with pytest.raises(UserError, match=r"15 samples are too short.*degree = 14"):
        table_of(short, tmp_path, ["all"])
    with pytest.raises(UserError, match="training needs 3 of each class"):
        table_of(short, tmp_path, ["all"], folds=2, degree=5)
    damaged = zarr.open_group(shutil.copytree(simulated_store, tmp_path / "copy.zarr"))
    damaged["segments"][0, 3] = 0.5
    with pytest.raises(UserError, match="electrode Cz is flat in 1 of 720 trials, first in session a"):
        table_of(tmp_path / "copy.zarr", tmp_path)
    job = table_of(tmp_path / "copy.zarr", tmp_path, classifiers="jointcode").job(
        {"classifier": "jointcode", "session": "a"}
    )
    assert job.compute(1)["auc"] > 0.7
    damaged["target"][720:1080] = False
    with pytest.raises(UserError, match="the runs of fold 0 have no target trial"):
        table_of(tmp_path / "copy.zarr", tmp_path, ["b"], split="runs", folds=2)
    damaged["target"][720:] = False
    with pytest.raises(UserError, match="session 'b': there is only one class"):
        table_of(tmp_path / "copy.zarr", tmp_path, ["b"])


def test_the_summary_shows_rates_chance_and_bands(result):
    group = result["classify"].to_dataset()
    (finding,) = classifications({"classify": group})
    rows = {line.split()[0]: line.split()[1:] for line in str(finding).splitlines() if line.startswith("  ")}
    means = group.sel(session="a", classifier="codelength", electrode="Cz").drop_vars("reason").mean("fold")
    assert rows["Classifier"][:2] == ["target", "non-target"]
    assert rows["codelength"][0] == f"{means['rate_target'].item():.1%}"
    assert rows["codelength"][4:6] == [f"{means['auc'].item():.3f}", "83.3%"]
    assert rows["Cz"][4] == f"{means['band_rate_nontarget'].item():.1%}"


def test_the_report_needs_only_the_result_store(study, result, cli, tmp_path):
    done = cli("report", study.results, "--out", tmp_path / "report.html")
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "report.html").read_text()
    for words in ("can be classified", "Tmin", "Topographic error", "U-matrix", "labelled-map", "similarity-a"):
        assert words in page


def test_figures_show_the_stored_numbers(result):
    stored = result["classify"].to_dataset().sel(session="a", fold=2)
    (mesh,) = classify_figures.u_matrix(result, fold=2).axes[0].collections
    assert np.array_equal(mesh.get_array(), stored["som_u_matrix"])
    texts = classify_figures.labelled_map(result, fold=2).axes[0].texts
    assert [float(text.get_text()) for text in texts] == stored["som_hits"].values.ravel().tolist()
    bars = classify_figures.similarity_histogram(result, electrode="cz").axes[0].containers[0]
    pairs = result["classify"]["band_pairs"].sel(session="a", electrode="Cz", pair="targets").sum("fold")
    assert np.allclose(bars.datavalues, 100 * pairs / pairs.sum())
    with pytest.raises(UserError, match="unknown fold"):
        classify_figures.u_matrix(result, fold=3)


def test_unfinished_and_chance_results_claim_nothing(result):
    partial = result.copy(deep=True)
    group = partial["classify"]
    group["balanced_accuracy"].values[:] = 0.52
    group["status"].values[:2], group["status"].values[2, :, 1:] = 0, 0
    assert classifications({"classify": group.to_dataset()})[0].answer.startswith("No classifier beats guessing")
    (listing,) = classify_section(partial).with_parts("listings")
    assert [(row[0], row[-1]) for row in listing.rows] == [("codelength", "1"), ("lda", "3"), ("jointcode", "3")]
    with pytest.raises(UserError, match="no finished fold of som"):
        classify_figures.labelled_map(partial)
    group["status"].values[:] = 0
    assert not classify_section(partial).parts and not classifications({"classify": group.to_dataset()})
