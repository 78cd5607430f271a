"""What a run stores, and how a store is resumed, extended and protected."""

import hashlib
import json
import shutil

import numpy as np
import pytest
import zarr

from ncdcluster import Study, UserError, ingest, rebuild_draw, run
from ncdcluster.execution import dispatch
from ncdcluster.results.layout import chunk_shape
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.table import Status
from tests.execution.studies import SMALL, assert_same_results, open_plainly, write_study

LISTED = {"grid": {"m": [2], "c": [2], "repeats": 3, "subsets": [["Cz", "Pz"], ["T7"]]}}


@pytest.fixture(scope="module")
def small(tmp_path_factory, simulated_store, client):
    study = write_study(tmp_path_factory.mktemp("small"), simulated_store, **SMALL)
    run(study, client)
    return study.with_name("results.zarr")


@pytest.fixture
def run_here(tmp_path, simulated_store, client):
    def run_study(results="results.zarr", data=simulated_store, overwrite=False, **keys):
        return run(Study(data=data, results=tmp_path / results, **keys), client, overwrite=overwrite)

    return run_study


@pytest.fixture
def sent(monkeypatch):
    """The number of draws in each task that is sent to a worker."""
    sizes, pack = [], dispatch.pack

    def counting_pack(batch):
        sizes.append(sum(map(len, batch)))
        return pack(batch)

    monkeypatch.setattr(dispatch, "pack", counting_pack)
    return sizes


def fingerprint(folder):
    return {path: hashlib.md5(path.read_bytes()).digest() for path in folder.rglob("*") if path.is_file()}


def test_the_store_has_the_documented_layout(small):
    result = open_plainly(small)
    assert result.attrs["format_version"] == 1
    assert result.attrs["study"] == small.with_name("study.toml").read_text()
    assert json.loads(result.attrs["versions"])[0]["numpy"] == np.__version__
    for score in SCORES:
        assert result["electrodes"][score].dims == ("method", "session", "electrode", "repeat")
        assert result["electrodes"][score].notnull().all()
        assert result["grid"][score].dims == ("method", "session", "subset", "m", "c", "repeat")
    assert result["electrodes"].p_corrected.dims == ("method", "session", "electrode")
    best_first = result["electrodes"]["rank"].squeeze().to_series().sort_values().index.tolist()
    assert result["grid"].members.values.ravel().tolist() == best_first


def test_a_cell_that_cannot_be_filled_is_nan_with_its_reason(small):
    grid = open_plainly(small)["grid"].to_dataset()
    short = (10 * grid.m * grid.c > 2 * 240).broadcast_like(grid.status)
    assert short.any()
    assert (grid.silhouette.isnull() == short).all()
    assert ((grid.status == Status.TOO_FEW_SEGMENTS) == short).all()
    reasons = set(grid.reason.values.ravel().tolist())
    assert reasons == {"", "too few segments: needs 810 of each class, has 480"}


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [{"workers": 1, "task_draws": 1}, {"workers": 3, "task_draws": 37}])
def test_results_are_identical_for_any_workers_and_batching(small, tmp_path, simulated_store, sent, cluster):
    run(write_study(tmp_path, simulated_store, **SMALL, cluster=cluster))
    assert max(sent) == cluster["task_draws"]
    assert_same_results(tmp_path / "results.zarr", small)


def test_tasks_that_run_over_hand_the_rest_back(small, tmp_path, run_here, sent, monkeypatch):
    monkeypatch.setattr(dispatch, "OVERRUN", 1e-3)
    result = run_here(**SMALL)
    assert sum(sent) > sum(int(group.silhouette.count()) for group in result.children.values())
    assert_same_results(tmp_path / "results.zarr", small)


@pytest.mark.slow
def test_a_running_scheduler_is_used_and_left_running(small, tmp_path, simulated_store, client):
    keys = client.security
    cluster = {"kind": "scheduler", "address": client.scheduler.address}
    with pytest.raises(UserError, match="tls_ca_file"):
        run(write_study(tmp_path, simulated_store, **SMALL, cluster=cluster))
    cluster |= {"tls_ca_file": keys.tls_ca_file, "tls_cert": keys.tls_client_cert, "tls_key": keys.tls_client_key}
    run(write_study(tmp_path, simulated_store, **SMALL, cluster=cluster))
    assert_same_results(tmp_path / "results.zarr", small)
    assert len(client.nthreads()) == 2


@pytest.mark.slow
def test_extending_computes_only_what_is_new_and_equals_a_fresh_run(tmp_path, run_here, sent):
    first = {
        "electrodes": {"m": 2, "c": 2, "repeats": 3, "names": ["Pz"], "permutations": 1, "null_repeats": 2},
        "grid": {"m": [3], "c": [2], "repeats": 2, "subsets": [["Cz"]]},
    }
    second = {
        "methods": ["euclidean", "timelocked"],
        "sessions": ["all", "a"],
        "electrodes": first["electrodes"] | {"repeats": 5, "names": ["Cz", "Pz"], "permutations": 3},
        "grid": {"m": [1, 3], "c": [2], "repeats": 3, "subsets": [["Cz"], ["T7", "Pz"]], "permutations": 1},
        "cluster": {"task_draws": 50},
    }
    run_here(**first, cluster={"task_draws": 50})
    extended = run_here(**second)
    total = sum(int(group.silhouette.count()) for group in extended.children.values())
    assert sum(sent) == total
    run_here(**second)
    assert sum(sent) == total
    run_here("fresh.zarr", **second)
    assert_same_results(tmp_path / "results.zarr", tmp_path / "fresh.zarr")


def test_a_returned_result_outlives_the_next_run(run_here):
    small = {"m": 2, "c": 2, "repeats": 2, "names": ["Cz", "Pz"]}
    first = run_here(electrodes=small)
    second = run_here(electrodes=small | {"names": ["Pz", "Cz"]})
    third = run_here(electrodes=small | {"repeats": 3})
    expected = third["electrodes"].silhouette.sel(electrode="Cz", repeat=[0, 1])
    for earlier in (first, second):
        assert earlier["electrodes"].silhouette.sel(electrode="Cz").equals(expected)


def test_workers_that_outlive_a_study_follow_data_that_is_ingested_again(tmp_path, run_here):
    events = [(sample, "frequent" if sample % 600 else "rare") for sample in range(0, 8000, 200)]
    for names in (["Cz", "Pz", "Oz"], ["Fz", "Oz"]):
        signal = np.random.default_rng(0).normal(size=(len(names), 9000))
        ingest(signal, tmp_path / "eeg.zarr", sfreq=250, names=names, events=events, overwrite=True)
        result = run_here(
            data=tmp_path / "eeg.zarr", overwrite=True, electrodes={"repeats": 2}, cluster={"task_draws": 1}
        )
        assert (result["electrodes"].status == Status.DONE).all()


def test_a_smaller_study_drops_nothing(run_here):
    before = run_here(**LISTED).load()["grid"]
    after = run_here(methods=["euclidean"], grid=LISTED["grid"] | {"m": [1], "repeats": 1}).load()["grid"]
    kept = after.silhouette.sel({"method": ["timelocked"], "m": [2]})
    np.testing.assert_array_equal(kept, before.silhouette)
    assert (after.status.sel({"method": "euclidean", "m": 2}) == Status.NOT_REQUESTED).all()


@pytest.mark.slow
def test_a_changed_ranking_recomputes_its_subsets_and_keeps_the_old_numbers(tmp_path, run_here):
    def study(*names):
        grid = {"m": [2], "c": [2], "repeats": 3, "subset_size": 1, "subsets": 1, "permutations": 1}
        return {"electrodes": {"m": 4, "c": 4, "repeats": 5, "names": list(names)}, "grid": grid}

    before = run_here(**study("T7")).load()
    after = run_here(**study("T7", "Cz")).load()
    assert after["grid"].members.item() == "Cz"
    assert after["grid_superseded_1"].to_dataset().identical(before["grid"].to_dataset())
    run_here("fresh.zarr", **study("T7", "Cz"))
    assert_same_results(tmp_path / "results.zarr", tmp_path / "fresh.zarr")


@pytest.mark.slow
def test_a_null_that_is_no_longer_asked_for_is_kept_in_step_with_its_grid(run_here):
    def study(name, methods, permutations):
        grid = {"m": [1], "c": [1], "repeats": 1, "subset_size": 1, "permutations": permutations}
        return {"methods": methods, "electrodes": {"repeats": 1, "names": [name]}, "grid": grid}

    before = run_here(**study("T7", ["timelocked", "euclidean"], 1))["grid_null"].silhouette.load()
    after = run_here(**study("Cz", ["euclidean", "paper"], 0))["grid_null"].silhouette
    assert after.sel({"method": "timelocked"}).equals(before.sel({"method": "timelocked"}))
    assert after.sel({"method": "euclidean"}).isnull().all()


def test_ranking_on_one_session_and_scoring_another(run_here):
    grid = {"m": [1], "c": [1], "repeats": 2, "subset_size": 1, "rank_session": "a"}
    result = run_here(sessions=["b"], electrodes={"m": 1, "c": 1, "repeats": 2}, grid=grid)
    order = {s: result["electrodes"]["rank"].sel(session=s).squeeze().to_series().sort_values() for s in "ab"}
    assert result["grid"].session.values.tolist() == ["b"]
    assert result["grid"].members.values.ravel().tolist() == list(order["a"].index) != list(order["b"].index)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"objects": 10}, "objects was 20"),
        ({"electrodes": {"m": 3, "c": 2}}, "electrodes.m was 2 and is now 3"),
        ({"grid": SMALL["grid"] | {"combine": "mean"}}, "grid.combine"),
        ({"grid": {"subsets": [["Cz"]]}}, r"grid.subsets\[0\]"),
    ],
)
def test_a_setting_that_changes_finished_numbers_is_refused(small, tmp_path, run_here, change, named):
    before = fingerprint(shutil.copytree(small, tmp_path / "results.zarr"))
    with pytest.raises(UserError, match=named):
        run_here(**SMALL | change)
    assert fingerprint(tmp_path / "results.zarr") == before


def test_a_method_redefined_under_its_name_is_refused_unless_overwriting(run_here):
    def study(decimals):
        return {"methods": [{"name": "x", "decimals": decimals, "compressor": "zlib"}], "objects": 4, **LISTED}

    before = run_here(**study(1))["grid"].ncd_within.values
    with pytest.raises(UserError, match=r"methods\.x was"):
        run_here(**study(2))
    assert (run_here(**study(2), overwrite=True)["grid"].ncd_within.values != before).all()


@pytest.mark.parametrize(("variable", "named"), [("segments", "signal differs at Cz"), ("target", "labels")])
def test_changed_data_is_refused_and_moved_data_is_not(small, tmp_path, simulated_store, run_here, variable, named):
    shutil.copytree(small, tmp_path / "results.zarr")
    moved = shutil.copytree(simulated_store, tmp_path / "moved.zarr")
    run_here(data=moved, **SMALL)
    array = zarr.open_array(moved / variable)
    array[(0,) * array.ndim] = not array[(0,) * array.ndim]
    with pytest.raises(UserError, match=named):
        run_here(data=moved, **SMALL)


def test_other_folders_are_never_overwritten(tmp_path, simulated_store, run_here):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/chapter.txt").write_text("mine")
    with pytest.raises(UserError, match="not a result store"):
        run_here("thesis", overwrite=True, **SMALL)
    assert (tmp_path / "thesis/chapter.txt").read_text() == "mine"
    with pytest.raises(UserError, match="overlap"):
        run_here(simulated_store, overwrite=True, **SMALL)


def test_a_newer_store_is_refused(small, tmp_path, run_here):
    root = shutil.copytree(small, tmp_path / "results.zarr") / "zarr.json"
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(UserError, match="Upgrade"):
        run_here(**SMALL)


def test_any_draw_is_rebuilt_exactly(small):
    result = open_plainly(small)
    for group, place in {
        "electrodes": {"electrode": "Pz", "repeat": 5},
        "electrodes_null": {"electrode": "T7", "repeat": 1, "permutation": 1},
        "grid": {"subset": 1, "m": 3, "c": 9, "repeat": 2},
    }.items():
        scores = rebuild_draw(small, **place).scores
        assert {name: result[group][name].sel(place).item() for name in scores} == scores
    for place, message in [
        ({"subset": 0, "m": 9, "c": 9}, "too few segments"),
        ({"electrode": "Czz"}, "Did you mean 'Cz'"),
        ({"electrode": "Cz", "repeat": 6}, "0 to 5"),
        ({"electrode": "Cz", "m": 2}, "either"),
    ]:
        with pytest.raises(UserError, match=message):
            rebuild_draw(small, **place)


def test_the_full_study_needs_few_files():
    def files(shape):
        return np.prod(-(-np.array(shape) // chunk_shape(shape))) + 1

    methods, sessions, variables = 3, 3, 11
    chunks = files((methods, sessions, 64, 100)) + files((methods, sessions, 8, 14, 14, 100))
    assert variables * chunks < 1000
