"""The montage study."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from scipy.stats import sem
from sklearn.metrics import roc_auc_score

from ncdcluster import Study, UserError, run
from ncdcluster.classify import ElectrodeSelector, JointCodeClassifier, LDAClassifier
from ncdcluster.classify.folds import Folds
from ncdcluster.classify.joint_choice import MontageCode
from ncdcluster.classify.joint_model import TrialStatistics
from ncdcluster.classify.judge import DeLongComponents, jointcode_auc
from ncdcluster.execution.driver import run_in_process
from ncdcluster.report import figures
from ncdcluster.report.page import write_report
from ncdcluster.results.reading import summary_lines
from ncdcluster.studies.design import design_study
from ncdcluster.studies.montage.compute import drift_auc, fold_scores
from tests.execution.studies import assert_same_results, open_plainly
from tests.report.stores import Page
from tests.studies.recordings import NAMES, SAMPLES, masked_response, noise, store_of

SECTION = {"sizes": [1, 2, 4], "folds": 3, "compare": {"=<b>mine": ["pz", "Cz"]}}


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Trials overlap, so that some must be left out of training."""
    return store_of(tmp_path_factory.mktemp("planted") / "eeg.zarr", *masked_response(400, 6), step=7)


@pytest.fixture(scope="module")
def result(planted, client):
    grid = {"subsets": "montage", "subset_size": 2, "combine": "stack", "m": [1], "c": [1], "repeats": 2}
    return run(Study(data=planted, results=planted.with_name("results.zarr"), montage=SECTION, grid=grid), client)


@pytest.fixture
def run_on(tmp_path):
    def run_study(segments, target, **section):
        store = store_of(tmp_path / "eeg.zarr", segments, target)
        return run_in_process(Study(data=store, montage={"folds": 3} | section))

    return run_study


def test_the_electrode_that_only_cancels_noise_is_mounted(result):
    group = result["montage"].to_dataset()
    assert group["auc"].dims == ("strategy", "session", "size", "fold")
    assert group["members"].dims == ("session", "size", "slot")
    assert group["strategy"].values.tolist() == ["joint", "ranking", "random", "all", "=<b>mine"]
    assert group["members"].sel(size=2).values.ravel().tolist() == ["Cz", "Oz", "", ""]
    assert group["recommended_size"].item() == 2
    auc = group["auc"].mean("fold").squeeze()
    enough = auc.sel(strategy="joint") >= auc.sel(strategy="all") - 0.01
    assert group["sufficient_size"].item() == enough.idxmax()
    assert result["grid"]["members"].values.ravel().tolist() == ["Cz", "Oz"]
    assert next(summary_lines(result)).startswith("Mount 2 electrodes: Cz and Oz.")


@pytest.mark.parametrize("judge", ["jointcode", "lda"])
def test_every_number_is_that_of_the_public_estimators_on_the_folds_own_trials(result, planted, judge):
    if judge == "lda":
        result = run_in_process(Study(data=planted, montage=SECTION | {"sizes": [4], "judge": judge}))
    assert result["montage"].attrs["judge"] == judge
    design = design_study(Study(data=planted, montage={"folds": 3, "judge": judge}))
    data, request = design.data.slice("all", NAMES[:6]), design.tables["montage"].request
    signal, trials = np.stack(data.read(), axis=1), data.trials()
    classifier = LDAClassifier() if judge == "lda" else JointCodeClassifier()

    def scores(names):
        X = signal[:, sorted(map(data.names.index, names))]
        return classifier.fit(X[train], trials.target[train]).decision_function(X[test])

    for fold in range(3):
        train, test = Folds("time", 3, 0).members(trials, fold)
        assert (train | test).sum() < len(signal)
        stored = result["montage"].to_dataset().sel(session="all", size=4, fold=fold)
        if judge == "lda":
            chosen = ElectrodeSelector(4).fit(signal[train], trials.target[train]).selected_
        else:
            chosen = MontageCode(TrialStatistics.of(signal[train]), trials.label[train], None).choose(4, ())
        joint = [data.names[at] for at in chosen]
        assert stored["fold_members"].values.tolist() == joint
        sets = {
            "joint": joint,
            "ranking": stored["ranking_members"].values,
            "all": data.names,
            "=<b>mine": ["Cz", "Pz"],
        }
        found, target = {strategy: scores(names) for strategy, names in sets.items()}, trials.target[test]
        for strategy, own in found.items():
            row = stored.sel(strategy=strategy)
            assert row["auc"] == pytest.approx(roc_auc_score(target, own))
            for name, other in (("auc", 0 * own), ("gap", found["all"]), ("lead", found["joint"])):
                assert row[f"{name}_error"] == pytest.approx(delong_error(own, other, target), abs=1e-9)
            assert (row["test_targets"], row["test_nontargets"]) == (target.sum(), (~target).sum())
    random = [roc_auc_score(target, scores(names)) for names in request.random_sets(4, "all", 4, fold)]
    assert stored["auc"].sel(strategy="random") == pytest.approx(np.mean(random))


def delong_error(first, second, target):
    """That of the difference of two AUCs, from every pair of a target and a non-target."""
    pairs = np.subtract(*(np.sign(np.subtract.outer(one[target], one[~target])) / 2 for one in (first, second)))
    return np.sqrt(sum(pairs.mean(axis=1 - axis).var(ddof=1) / pairs.shape[axis] for axis in (0, 1)))


def test_the_error_of_the_lead_over_random_sets_includes_that_of_their_sample():
    sets = [DeLongComponents(np.full(9, auc), np.full(9, auc)) for auc in (0.5, 0.6, 0.9)]
    scores = fold_scores(sets, sets[0], sets[2])
    assert (scores["lead_error"], scores["gap_error"]) == pytest.approx((sem([0.5, 0.6, 0.9]), 0))


@pytest.mark.parametrize("rising", [True, False])
def test_the_allowance_for_drift_is_the_auc_of_the_trials_order(rising):
    order, random = np.arange(900), np.random.default_rng(0)
    tests, drift = [order // 300 == fold for fold in range(3)], order if rising else 899 - order
    target = random.random(900) < 0.05 + 0.7 * drift / 900
    assert drift_auc(target, tests) == pytest.approx(np.mean([roc_auc_score(target[one], drift[one]) for one in tests]))
    assert drift_auc(random.permutation(target), tests) == drift_auc(drift % 300 >= 150, tests) == 0.5


def test_a_drift_with_a_rising_target_rate_gets_no_montage(run_on):
    """Shuffled folds cannot keep the drift out, so only the noise limit does."""
    segments, _ = noise(400, 2)
    time = np.linspace(0, 1, 400)
    target = np.random.default_rng(1).random(400) < 0.05 + 0.6 * time
    result = run_on(segments + 5 * time[:, np.newaxis, np.newaxis], target, sizes=[1], split="shuffled")
    assert result["montage"].auc.mean() > 0.68
    assert result["montage"].recommended_size.isnull().all()
    assert "drift alone could score" in "".join(summary_lines(result))


def test_where_all_electrodes_are_alike_any_set_does_as_well(run_on):
    segments, target = noise(150, 4)
    segments[target, :, 8:16] += 2
    assert "any set of this size did as well" in next(summary_lines(run_on(segments, target, sizes=[2])))


def test_a_set_that_is_flat_in_one_class_guesses():
    segments, target = masked_response(60, 4)
    segments[target, 1] = 0
    train = np.arange(60) < 40
    assert jointcode_auc(TrialStatistics.of(segments), target, train, ~train, [1])[0].auc == 0.5


@pytest.mark.parametrize(
    ("keys", "judge"), [({}, "jointcode"), ({"judge": "LDA"}, "lda"), ({"lda_features": "auto"}, "lda")]
)
def test_the_keys_choose_the_judge(planted, keys, judge):
    study = Study(data=planted, montage=keys, grid={"subsets": "montage", "subset_size": 3})
    assert design_study(study).tables["montage"].settings["montage.judge"] == judge


def test_a_store_goes_on_under_its_own_judge(planted, tmp_path):
    def study(**keys):
        section = {"folds": 2, "candidates": ["Cz"]} | keys
        return Study(data=planted, results=tmp_path / "results.zarr", montage=section)

    run_in_process(study(judge="lda"), on_disk=True)
    assert design_study(study()).tables["montage"].request.judge == "lda"
    with pytest.raises(UserError, match=r'montage\.judge was "lda" and is now "jointcode"'):
        run_in_process(study(judge="jointcode"), on_disk=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("archive", ["0.2.0-subject", "0.2.0-cohort"])
def test_a_released_store_keeps_lda_gains_no_variable_and_says_so(archive, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / f"stores/{archive}.zip", tmp_path)
    study, stored = Study.load(tmp_path / "study.toml"), open_plainly(tmp_path / "results.zarr")
    design = design_study(study)
    assert any('judge = "lda"' in note for note in design.notes)
    for name, table in design.tables.items():
        if "montage" in name:
            assert {*table.measured, *table.derived} <= set(stored[name].data_vars)
            assert "montage.judge" not in table.settings
    assert 'judge = "lda"' in " ".join(summary_lines(stored)).replace("   ", " ")
    with pytest.raises(UserError, match='judged by "lda", which cannot be mixed'):
        design_study(study.model_copy(update={"montage": study.montage.model_copy(update={"judge": "jointcode"})}))


def test_a_folds_test_trials_reach_neither_choice(result, planted, tmp_path, client):
    store = shutil.copytree(planted, tmp_path / "eeg.zarr")
    trials = design_study(Study(data=store, montage={})).data.trials
    train, _ = Folds("time", 3, 0).members(trials, 0)
    segments = zarr.open_array(store / "segments")
    values = segments[:]
    values[5, ~train & trials.target] += 5
    segments[:] = values
    changed = run(Study(data=store, results=tmp_path / "results.zarr", montage=SECTION), client)["montage"]
    for name in ("fold_members", "ranking_members"):
        assert changed[name].sel(fold=0).equals(result["montage"][name].sel(fold=0))
        assert not changed[name].sel(fold=1).equals(result["montage"][name].sel(fold=1))


def test_standard_errors_equal_the_spread_over_fresh_trials():
    random, target = np.random.default_rng(0), np.arange(150) < 40
    pairs = []
    for _ in range(600):
        first = np.round(random.normal(size=150) + target, 1)
        pairs.append((DeLongComponents.of(first, target), DeLongComponents.of(first + random.normal(size=150), target)))
    assert pairs[-1][0].auc == pytest.approx(roc_auc_score(target, first))
    for each in ([one for one, _ in pairs], [one - other for one, other in pairs]):
        spread = np.std([one.auc for one in each])
        assert np.mean([one.standard_error for one in each]) == pytest.approx(spread, rel=0.1)


def test_the_report_leads_with_the_answer_and_shows_the_stored_numbers(result, tmp_path):
    write_report(result, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert page.text["findings"].split("simulated")[-1].split(None, 1)[1].startswith("Mount 2 electrodes: Cz and Oz.")
    assert page.figures[:3] == ["montage-curves-all", "montage-map-all", "montage-stability-all"]
    assert page.table("Held-out AUC")[-1]["Strategy"] == "=<b>mine (2)"
    lines = {line.get_gid(): line.get_ydata() for line in figures.montage_curves(result).axes[0].lines}
    for strategy in ("joint", "ranking", "random"):
        np.testing.assert_allclose(lines[strategy], result["montage"].auc.sel(strategy=strategy).mean("fold")[0])
    assert {text.get_text() for text in figures.montage_map(result).axes[0].texts} == {"Cz", "Oz"}


def test_export_keeps_the_sets_as_text(result, tmp_path, cli):
    for name in ("all.csv", "all.nc"):
        assert cli("export", result.encoding["source"], "--out", tmp_path / name).returncode == 0
    assert ",'=<b>mine," in (tmp_path / "all.csv").read_text()
    assert ",Cz Oz," in (tmp_path / "all.csv").read_text()
    assert xr.open_datatree(tmp_path / "all.nc")["montage"].auc.equals(result["montage"].auc)


def test_more_sizes_and_sets_extend_a_store_to_what_a_fresh_run_gives(result, planted, tmp_path, client):
    def study(name, **section):
        return run(Study(data=planted, results=tmp_path / name, montage=SECTION | section), client)

    study("extended.zarr", sizes=[2], compare={})
    assert set(study("extended.zarr").children) == set(study("fresh.zarr").children)
    assert_same_results(tmp_path / "extended.zarr", tmp_path / "fresh.zarr")
    with pytest.raises(UserError, match=r"montage\.keep was"):
        study("extended.zarr", keep=["Fz"])


def test_noise_gets_no_recommendation(run_on, tmp_path):
    result = run_on(*noise(400, 6))
    assert (abs(result["montage"].auc.mean("fold") - 0.5) < 0.1).all()
    assert result["montage"].recommended_size.isnull().all()
    assert next(summary_lines(result)).startswith("No montage is recommended, because nothing beats chance")
    write_report(result, tmp_path / "report.html")
    assert "Mount" not in Page(tmp_path / "report.html").text["findings"]
    assert "montage-map-all" not in Page(tmp_path / "report.html").figures


def test_kept_electrodes_are_in_every_set_and_others_than_the_candidates_in_none(run_on):
    group = run_on(*masked_response(200, 6), candidates=["Cz", "Pz", "C3"], keep=["Fz"])["montage"]
    assert group["size"].values.tolist() == [1, 2, 4]
    for name in ("members", "fold_members", "ranking_members"):
        assert (group[name] == "Fz").any("slot").all()
        assert set(group[name].values.ravel()) == {"Cz", "Pz", "C3", "Fz", ""}
    assert group.auc.sel(strategy="random", size=1).values == pytest.approx(group.auc.sel(strategy="joint", size=1))


def test_flat_and_bridged_electrodes_are_passed_over(run_on):
    segments, target = masked_response(300, 6)
    segments[:, 1], segments[:, 2] = segments[:, 0], 0
    group = run_on(segments, target, sizes=[4, 6])["montage"]
    assert group.auc.notnull().all()
    assert set(group.members.sel(size=4).values.ravel()) == {"Cz", "Oz", "C3", "C4", ""}
    assert (group.ranking_members.sel(size=6, slot=5) == "Fz").all()


@pytest.mark.parametrize("judge", ["jointcode", "lda"])
def test_a_change_in_band_power_is_found_and_judged_by_power(run_on, judge):
    segments, target = noise(300, 6)
    phases = np.random.default_rng(1).uniform(0, 7, size=(target.sum(), 1))
    segments[target, 4] += 1.5 * np.sin(2 * np.pi * 10 * np.arange(SAMPLES) / 40 + phases)
    group = run_on(segments, target, sizes=[1], judge=judge)["montage"]
    assert group.members.item() == "C3"
    assert group.lda_on_power.all()
    assert group.auc.sel(strategy="joint").mean() > 0.85


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"montage": {"sizes": [7]}}, "7 electrodes cannot be chosen from 6 candidates"),
        ({"montage": {"sizes": [3], "candidates": ["Cz", "Pz"]}}, "from 2 candidates"),
        ({"montage": {"sizes": [1], "keep": ["Cz", "Pz"]}}, "cannot hold the 2 electrodes of keep"),
        ({"montage": {"keep": ["Czz"]}}, r"montage\.keep: unknown electrode 'Czz'. Did you mean 'Cz'"),
        ({"montage": {"compare": {"mine": ["T7"]}}}, r"montage\.compare\.mine: unknown electrode"),
        ({"montage": {"compare": {"All": ["Cz"]}}}, "built-in strategy"),
        ({"montage": {"judge": "jointcod"}}, "Did you mean 'jointcode'"),
        ({"montage": {"judge": "jointcode", "lda_features": "power"}}, "lda_features has no effect"),
        ({"montage": {"split": "runs"}}, "5 folds of whole runs need 5 runs"),
        ({"grid": {"subsets": "montage", "subset_size": 7}}, "can have 1 to 6 electrodes"),
    ],
)
def test_mistakes_are_named_before_the_run(planted, keys, words):
    with pytest.raises(UserError, match=words):
        design_study(Study(data=planted, **keys))


def test_too_few_trials_are_refused(tmp_path):
    with pytest.raises(UserError, match="too few trials: 5 folds need 5 of each class, and target has 4"):
        design_study(Study(data=store_of(tmp_path / "eeg.zarr", *noise(20, 3, share=0.2)), montage={}))
