"""Many subjects in one study."""

import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr
from scipy.stats import binomtest

from ncdcluster import Study, UserError, ingest, rebuild_draw, run, select_subject, simulate
from ncdcluster.classify.common_montage import SubjectCode, common_order
from ncdcluster.classify.joint_code import electrode_features
from ncdcluster.execution import dispatch
from ncdcluster.report import figures
from ncdcluster.report.page import write_report
from ncdcluster.studies.design import design_study
from ncdcluster.studies.electrodes.cohort import cohort_p_values
from tests.execution.studies import open_plainly
from tests.report.stores import Page
from tests.studies.recordings import NAMES, masked_response, noise, store_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(left out|common montage|no session)")

# The first has the fewest trials, and the last lacks an electrode and lists the others in another order.
SUBJECTS = {"=s<b>": (40, NAMES[:5]), "s2": (200, NAMES[:5]), "s3": (180, NAMES[:5]), "s10": (160, NAMES[3::-1])}
KEYS = {
    "montage": {"sizes": [1, 2, 5], "folds": 2, "compare": {"mine": ["Cz", "C3"]}},
    "electrodes": {"repeats": 3, "permutations": 19, "null_repeats": 1},
    "grid": {"m": [1], "c": [1, 2], "repeats": 2, "subsets": [["Cz", "Oz"], ["C3"]], "combine": "stack"},
    "classify": {"classifiers": ["lda"], "folds": 2, "lda_features": "waveform"},
}


def write_subject(folder, name, seed):
    trials, names = SUBJECTS[name]
    segments, target = masked_response(trials, 5, seed)
    segments[target, 0, 8:16] += 2.5
    return store_of(folder / f"{name}.zarr", segments[:, list(map(NAMES.index, names))], target, names=names)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for seed, name in enumerate(SUBJECTS):
        write_subject(folder, name, 10 * seed)
    return folder


@pytest.fixture(scope="module")
def cohort(folder, client):
    """Its results lie among the stores, where the pattern also matches them."""
    (folder / "study.toml").write_text(Study(data="*.zarr", **KEYS)._as_toml())
    return run(folder / "study.toml", client)


def test_every_group_has_a_subject_dimension_and_the_cohort_has_its_own(cohort, folder):
    plain = open_plainly(folder / "results.zarr")
    for name, group in plain.children.items():
        assert all(variable.dims[0] == "subject" for variable in group.data_vars.values()), name
    assert plain["electrodes"].subject.values.tolist() == ["=s<b>", "s2", "s3", "s10"]
    assert plain["cohort/electrodes"].p_corrected.dims == ("method", "session", "electrode")
    assert plain["cohort/montage"].members.dims == ("session", "size", "slot")
    assert plain["cohort/montage"].auc.dims == ("strategy", "session", "size", "subject")


def test_a_subjects_numbers_are_those_of_its_own_study(cohort, folder, tmp_path, client):
    keys = KEYS | {
        "montage": {"sizes": [1, 2], "folds": 2},
        "electrodes": KEYS["electrodes"] | {"m": 2, "c": 2},
        "grid": KEYS["grid"] | {"subsets": [["Cz", "Oz"]]},
    }
    own = run(Study(data=folder / "s10.zarr", results=tmp_path / "own.zarr", **keys), client)
    selected = select_subject(cohort, "s10")
    assert set(selected.children) == set(own.children)
    for name, group in own.children.items():
        xr.testing.assert_equal(selected[name].to_dataset().sel(group.coords), group.to_dataset())
    assert selected.attrs["data_checksum"] == own.attrs["data_checksum"]


def test_a_set_for_everybody_is_taken_from_a_subjects_study_only_if_that_had_the_same_candidates(cohort, folder):
    # Without ``choose``, the table knows nothing of the subjects' results, and judges each set itself.
    table = design_study(folder / "study.toml").tables["cohort/montage"]
    for subject in ("s2", "s10"):
        cell = {"subject": subject, "strategy": "all", "session": "all", "size": 2}
        judged, stored = table.job(cell).compute(1), cohort["cohort/montage"].sel(cell | {"fold": 1})
        assert {name: stored[name].item() for name in judged} == judged
        assert judged["electrodes"] == 4


def test_what_a_subject_lacks_is_nan_with_its_reason_and_drags_nobody_down(cohort):
    electrodes = cohort["electrodes"].to_dataset().squeeze()
    assert (electrodes.attrs["m"], electrodes.attrs["c"]) == (2, 2)
    assert electrodes.silhouette.notnull().all("repeat").sum("electrode").values.tolist() == [0, 5, 5, 4]
    assert "need 40 segments of each class" in electrodes.reason.sel(subject="=s<b>", electrode="Cz").item()
    for group, place, words in [
        ("electrodes", {"electrode": "C3"}, "no electrode C3"),
        ("grid", {"subset": 1, "c": 1}, "no electrode C3"),
        ("montage", {"strategy": "joint", "size": 5}, "no size 5"),
        ("montage", {"strategy": "mine", "size": 1}, "no strategy mine"),
        ("cohort/montage", {"strategy": "joint", "size": 5}, "share only 4"),
    ]:
        assert words in cohort[group].reason.sel(subject="s10").sel(place).item()


def test_the_cohorts_findings(cohort):
    found = cohort["cohort/electrodes"].to_dataset().squeeze()
    own = cohort["electrodes"].to_dataset().squeeze()
    np.testing.assert_allclose(found.statistic, own.statistic.mean("subject"))
    assert found.electrode[found.p_corrected <= 0.05].values.tolist() == ["Cz"]
    assert found.subjects.values.tolist() == [3, 3, 3, 3, 2]
    assert found.subjects_with_response == (own.p_corrected <= 0.05).any("electrode").sum()
    medians = own.silhouette.median("repeat").to_pandas().dropna(how="all")
    pairs = [medians.loc[a].corr(medians.loc[b], "spearman") for a, b in combinations(medians.index, 2)]
    assert found.agreement == pytest.approx(np.mean(pairs))
    montage = cohort["cohort/montage"].to_dataset().squeeze()
    assert montage.members.sel(size=2).values.tolist()[:2] == ["Cz", "Oz"]
    assert montage.attrs["judge"] == cohort["montage"].attrs["judge"] == "jointcode"
    auc = montage.auc.sel(size=2).mean("subject")
    assert auc.sel(strategy="joint") > auc.sel(strategy="random") + 0.1


@pytest.mark.slow
def test_adding_a_subject_computes_only_it_and_the_cohort_and_equals_a_fresh_run(
    cohort, folder, tmp_path, client, monkeypatch
):
    keys = KEYS | {"results": tmp_path / "results.zarr"}
    run(Study(data=[folder / f"{name}.zarr" for name in ("=s<b>", "s2", "s3")], **keys), client)
    sent, pack = set(), dispatch.pack

    def noting_pack(batch):
        cells = [(work.table.name, cell) for work in batch for cell in work.table.cells_numbered(work.cells)]
        sent.update("cohort" if name.startswith("cohort/") else cell["subject"] for name, cell in cells)
        return pack(batch)

    monkeypatch.setattr(dispatch, "pack", noting_pack)
    study = Study(data=[folder / f"{name}.zarr" for name in SUBJECTS], **keys)
    extended = run(study, client)
    assert sent == {"s10", "cohort"}
    assert {node.path for node in extended.subtree} == {node.path for node in cohort.subtree}
    for node in cohort.leaves:
        xr.testing.assert_equal(extended[node.path].to_dataset().sel(node.coords), node.to_dataset())
    with pytest.raises(UserError, match="seed was 0"):
        run(study.model_copy(update={"seed": 1}), client)
    with pytest.raises(UserError, match="holds a cohort"):
        run(study.model_copy(update={"data": folder / "s2.zarr"}), client)
    shutil.copytree(folder / "s3.zarr", tmp_path / "s2.zarr")
    with pytest.raises(UserError, match="s2: the data has changed"):
        run(study.model_copy(update={"data": [tmp_path / "s2.zarr", folder / "s3.zarr"]}), client)


@pytest.mark.slow
def test_the_commands_work_on_a_cohort(cohort, folder, tmp_path, cli):
    def succeeds(*arguments):
        finished = cli(*arguments)
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    results = folder / "results.zarr"
    assert "Data: 4 subjects, with 4 to 5 electrodes" in succeeds("plan", folder / "study.toml")
    assert "Finished" in succeeds("status", folder / "study.toml")
    assert "For everybody, mount" in succeeds("run", folder / "study.toml")
    (tmp_path / "new.toml").write_text(succeeds("init", folder))
    written = design_study(tmp_path / "new.toml")
    assert list(written.subjects) == list(SUBJECTS)
    most = max(min(own.data.class_counts("all")) for own in written.subjects.values())
    assert max(written.study.grid.m) == int((most / 10) ** 0.5)

    stored = cohort["electrodes"].silhouette.sel(subject="s3", electrode="Oz", repeat=1).item()
    assert f"{stored:.6f}" in succeeds("draw", results, "--subject", "s3", "--electrode", "Oz", "--repeat", 1)
    for needs_a_subject in (lambda: rebuild_draw(results, electrode="Cz"), lambda: figures.scalp_maps(results)):
        with pytest.raises(UserError, match="--subject"):
            needs_a_subject()

    succeeds("export", results, "--out", tmp_path / "all.csv")
    rows = pd.read_csv(tmp_path / "all.csv").query("group == 'electrodes'")
    assert rows.groupby("subject")["silhouette"].count().to_dict() == {"'=s<b>": 0, "s2": 15, "s3": 15, "s10": 12}
    succeeds("export", results, "--out", tmp_path / "cohort.csv", "--group", "cohort/electrodes,cohort/montage")
    assert len(pd.read_csv(tmp_path / "cohort.csv").query("group == 'cohort/electrodes'")) == 5
    succeeds("export", results, "--out", tmp_path / "all.nc")
    assert xr.open_datatree(tmp_path / "all.nc")["cohort/montage"].auc.equals(cohort["cohort/montage"].auc)


def test_the_report_leads_with_the_cohort_and_folds_each_subject(cohort, folder, tmp_path, cli):
    assert cli("report", folder / "results.zarr", "--out", tmp_path / "report.html").returncode == 0
    page = Page(tmp_path / "report.html")
    assert "For everybody, mount" in page.text["findings"]
    assert "the cohort shows a response at 1 of 5 electrodes: Cz" in page.text["findings"]
    assert [name.removesuffix("-all").removesuffix("-timelocked") for name in page.figures[:4]] == [
        *("cohort-montage-curves", "cohort-montage-map", "cohort-scalp", "cohort-subjects")
    ]
    assert [row["Subject"] for row in page.table("Each subject by itself")] == list(SUBJECTS)
    assert page.text["section-3"].count("Mount ") >= 3
    assert "=s<b>: [electrodes] is left out" in page.text["warnings"]


def test_a_session_that_one_subject_lacks_or_cannot_fill_costs_it_only_that(simulated_store, folder):
    design = design_study(Study(data=[simulated_store, folder / "s2.zarr"], sessions=["all", "a"], electrodes={}))
    table, cell = design.tables["electrodes"], {"subject": "s2", "method": "timelocked", "electrode": "Cz"}
    assert table.shortage(cell | {"session": "a"}) == "this subject has no session a"
    assert table.shortage(cell | {"session": "all"}) == ""


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"data": "nothing/*.zarr"}, "no segment store matches"),
        ({"data": ["s2.zarr", "s2.zarr"]}, "repeats an earlier store"),
        ({"data": []}, "neither a path"),
        ({"sessions": ["7"]}, "unknown session '7'"),
        ({"electrodes": {"names": ["Cz", "Czz"]}}, r"no subject can run \[electrodes\].*unknown electrode 'Czz'"),
        ({"montage": {"sizes": [2, 6]}}, "6 electrodes cannot be chosen"),
    ],
)
def test_what_no_subject_can_do_is_an_error(folder, monkeypatch, keys, words):
    monkeypatch.chdir(folder)
    with pytest.raises(UserError, match=words):
        design_study(Study(**{"data": "*.zarr", "results": "other.zarr", "electrodes": {}} | keys))


def test_a_store_whose_name_looks_like_a_pattern_is_still_one_store(tmp_path):
    store = store_of(tmp_path / "eeg[1].zarr", *noise(60, 1))
    assert not design_study(Study(data=store, electrodes={})).subjects


def test_the_cohorts_test_holds_its_level_where_subjects_differ_and_lack_electrodes(monkeypatch):
    monkeypatch.setattr("ncdcluster.studies.electrodes.cohort.COMBINATIONS", 199)
    random, smallest = np.random.default_rng(0), []
    for seed in range(500):
        labellings = {}
        for subject in "abcde":
            shared = random.exponential(size=10)
            labellings[subject] = random.uniform(0.2, 2) * (shared + random.exponential(size=(6, 10))) + random.normal()
            labellings[subject][random.integers(6)] = np.nan
        smallest.append(np.nanmin(cohort_p_values(labellings, seed)[1]))
    for level in (0.05, 0.25):
        assert binomtest(int((np.array(smallest) <= level).sum()), 500, level).pvalue > 0.01


@pytest.mark.parametrize("keep", [[], [4]])
def test_the_common_montage_equals_a_plain_forward_search(keep):
    codes = []
    for seed in range(3):
        segments, target = masked_response(200, 6, 10 * seed)
        segments[target, seed + 1, 4:12] += 0.5
        segments[:, 5] = segments[:, 0] if seed else 0
        features = np.stack([electrode_features(one) for one in segments.swapaxes(0, 1)], axis=1)
        codes.append(SubjectCode.fit(features, target, on_power=False))

    def mean_auc(electrodes):
        places = [sorted({code.places[one] for one in electrodes} - {None}) for code in codes]
        return np.mean(
            [
                ndtr(np.sqrt(code.classes.separation(own) / 2)) if own else 0.5
                for code, own in zip(codes, places, strict=True)
            ]
        )

    chosen = list(keep)
    while len(chosen) < 5:
        chosen.append(max((one for one in range(6) if one not in chosen), key=lambda one: mean_auc([*chosen, one])))
    assert common_order(codes, 5, keep) == chosen


def test_a_subject_has_no_say_in_its_own_montage(folder, tmp_path, client):
    """Only the third responds at Fz, and so strongly that everybody's montage takes it."""
    for name in ("a", "b", "c"):
        segments, target = noise(120, 3, seed=ord(name))
        segments[target, 2 if name == "c" else 0, 8:16] += 3 if name == "c" else 0.3
        store_of(tmp_path / f"{name}.zarr", segments, target)
    study = Study(data=tmp_path / "?.zarr", results=tmp_path / "results.zarr", montage={"sizes": [1], "folds": 2})
    montage = run(study, client)["cohort/montage"].to_dataset().squeeze()
    for name in ("left_out_members", "ranking_members"):
        assert montage[name].sel(subject="c") != "Fz"
    assert montage.left_out_members.sel(subject="a") == "Fz"


def test_spellers_with_different_numbers_of_characters_form_a_cohort(tmp_path, client):
    for name, characters, electrodes in (("a", 2, ["Cz"]), ("b", 3, ["Pz", "Cz"])):
        ingest(simulate(strength=3, characters=characters, runs=1, electrodes=electrodes), tmp_path / f"{name}.zarr")
    store_of(tmp_path / "c.zarr", *noise(60, 1))
    keys = {"speller": {"classifiers": ["lda"], "folds": 2}}
    cohort = run(Study(data=tmp_path / "?.zarr", results=tmp_path / "cohort.zarr", **keys), client)
    for name in "ab":
        own = run(Study(data=tmp_path / f"{name}.zarr", results=tmp_path / f"{name}-own.zarr", **keys), client)
        xr.testing.assert_equal(select_subject(cohort, name)["speller"].to_dataset(), own["speller"].to_dataset())
    assert cohort["speller"].characters.sel(repetitions=15).fillna(0).values.ravel().tolist() == [2, 3, 0]
    assert "holds no speller" in cohort["speller"].reason.sel(subject="c").item()
    write_report(cohort, tmp_path / "report.html")
    assert len(Page(tmp_path / "report.html").table("Each subject by itself")) == 3
