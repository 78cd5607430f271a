"""Permutation schemes, and the studies that use them."""

import json
import shutil
from collections import Counter
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from ncdcluster import Study, UserError, rebuild_draw, run
from ncdcluster.objects.permutations import (
    SCHEMES,
    distinct_labellings,
    drift_proof_scheme,
    find_sequences,
    permute,
    permute_many,
    scheme_for,
)
from ncdcluster.objects.trials import Trials
from ncdcluster.results.reading import findings_in, summary_lines
from ncdcluster.studies.classify.findings import classifier_table
from ncdcluster.studies.design import design_study
from tests.studies.recordings import noise, store_of


def trials_of(target, runs=2, code=None):
    count = len(target)
    run_of = (np.arange(count) * runs // count).astype(str)
    return Trials(
        np.array(target, bool), np.full(count, "1"), run_of, np.arange(count) * 1.0, np.arange(2), 2.0, None, code
    )


def designs(seed):
    random = np.random.default_rng(seed)
    codes = random.permuted(np.tile(np.arange(1, 13), (20, 1)), axis=1).ravel()
    return {
        "trials": trials_of(random.random(240) < 0.25),
        "sequences": trials_of(np.isin(codes, (3, 8))),
        "blocks": trials_of(np.repeat(random.permuted(np.tile([0, 0, 1], (2, 4)), axis=1).ravel(), 10)),
        "runs": trials_of(np.repeat(np.arange(8) % 2, 30), runs=8),
    }, codes


def permuted(trials, scheme, number, seed=0):
    return permute(trials.target, SCHEMES[scheme].strata(trials), SCHEMES[scheme].in_place, seed, number)


@given(st.integers(0, 999))
def test_the_scheme_follows_the_design_and_keeps_its_structure(seed):
    found, _ = designs(seed)
    assert {name: scheme_for(trials) for name, trials in found.items()} == {name: name for name in found}
    new = {name: permuted(trials, name, seed) for name, trials in found.items()}
    for name in ("trials", "sequences", "blocks"):
        assert np.array_equal(new[name].reshape(2, -1).sum(1), found[name].target.reshape(2, -1).sum(1))
    assert (new["sequences"].reshape(-1, 12).sum(1) == 2).all()
    assert min(len(list(stretch)) for _, stretch in groupby(new["blocks"])) >= 10
    assert sorted(new["runs"].reshape(8, -1).sum(1)) == [0] * 4 + [30] * 4


@given(st.integers(0, 999))
def test_a_spellers_codes_show_its_sequences_though_trials_were_rejected(seed):
    found, codes = designs(seed)
    kept = np.delete(np.arange(240), [5, 130])
    assert scheme_for(replace(found["sequences"], code=codes).subset(kept)) == "sequences"
    assert not find_sequences(replace(found["trials"], code=codes))


@pytest.mark.parametrize(
    ("scheme", "target", "runs", "count"),
    [
        ("trials", [1, 0, 0, 0, 1, 0], 2, 9),
        ("blocks", [1, 1, 0, 0, 1, 1, 0, 0], 1, 6),
        ("runs", [1, 1, 0, 0, 0, 0], 3, 3),
    ],
)
def test_every_labelling_is_about_equally_likely_and_they_are_counted(scheme, target, runs, count):
    trials = trials_of(target, runs)
    seen = Counter(permuted(trials, scheme, number).tobytes() for number in range(200 * count))
    assert len(seen) == count
    assert 150 < min(seen.values()) <= max(seen.values()) < 250
    unordered = {frozenset((one, (~np.frombuffer(one, bool)).tobytes())) for one in seen}
    assert distinct_labellings(trials.target, SCHEMES[scheme].strata(trials)) == len(unordered)


def by_run(tmp_path, runs, length=20):
    segments, _ = noise(runs * length, 1)
    target = np.repeat(np.arange(runs) % 2 == 1, length)
    segments[target, 0, 8:16] += 3
    return store_of(tmp_path / "eeg.zarr", segments, target, runs)


TESTED = {"m": 2, "c": 1, "repeats": 3, "permutations": 59}


def test_with_one_class_a_file_whole_runs_are_permuted(tmp_path, client):
    result = run(Study(data=by_run(tmp_path, 12), results=tmp_path / "r.zarr", electrodes=TESTED), client)
    assert result["electrodes"].attrs["permutation_scheme"] == "runs"
    assert result["electrodes"].p_value.item() <= 0.05
    assert result["electrodes"]["null"].median() < 0.2
    stored = result["electrodes_null"].silhouette.sel(permutation=7, repeat=0).item()
    assert rebuild_draw(result, electrode="Cz", permutation=7).scores["silhouette"] == stored


def test_too_few_runs_are_said_to_allow_no_test_before_the_run(tmp_path, client):
    study = Study(data=by_run(tmp_path, 4), results=tmp_path / "r.zarr", electrodes=TESTED)
    (caution,) = design_study(study).cautions
    assert "no test is possible, because each run holds one class, and they can be relabelled in only 3" in caution
    with pytest.warns(UserWarning, match="no test is possible"):
        result = run(study, client)
    assert result["electrodes"].p_value.isnull().all()
    assert not findings_in(result)[0].chance.permuted


def test_an_override_that_does_not_suit_gets_a_caution_or_an_error(tmp_path):
    store = store_of(tmp_path / "eeg.zarr", noise(240, 1)[0], designs(0)[0]["blocks"].target, runs=2)

    def cautions(scheme):
        return design_study(Study(data=store, permutation_scheme=scheme, electrodes=TESTED)).cautions

    assert cautions("auto") == cautions("blocks") == []
    assert "the classes come in blocks, so the p-values are not valid" in cautions("trials")[0]
    with pytest.raises(UserError, match="needs runs that each hold one class"):
        cautions("runs")


def test_a_store_keeps_its_scheme_and_two_never_meet(tmp_path):
    """The first release's store is of a speller, whose labels it permuted within runs."""
    shutil.unpack_archive(Path(__file__).parents[1] / "stores/format-1.zip", tmp_path)
    study = Study.load(tmp_path / "study.toml")
    assert (
        "permutation_scheme"
        not in json.loads((tmp_path / "results.zarr/zarr.json").read_text())["attributes"]["settings"]
    )
    continued = design_study(study)
    assert continued.tables["electrodes"].attrs["permutation_scheme"] == "trials"
    assert "can be slightly too small. Run the study into a new result store" in continued.cautions[0]
    assert design_study(study, overwrite=True).tables["electrodes"].attrs["permutation_scheme"] == "sequences"
    with pytest.raises(UserError, match="cannot be mixed"):
        design_study(study.model_copy(update={"permutation_scheme": "sequences"}))


def test_classifiers_get_p_values_from_whole_cross_validations(tmp_path, client):
    segments, target = noise(150, 2)
    segments[target, 0, 8:16] += 1
    store = store_of(tmp_path / "eeg.zarr", segments, target)
    section = {"classifiers": ["lda", "codelength"], "folds": 3, "permutations": 19, "lda_features": "waveform"}
    result = run(Study(data=store, results=tmp_path / "r.zarr", classify=section), client)
    group, null = result["classify"].to_dataset(), result["classify_null"].auc.mean("fold")
    np.testing.assert_allclose(group["null"], null)
    np.testing.assert_allclose(group["statistic"], group["auc"].mean("fold"))
    assert abs(null.mean() - 0.5) < 0.04
    assert (group["p_corrected"] == 0.05).all()
    assert classifier_table(group, "all")["above_chance"].all()
    assert "Corrected p" in "\n".join(summary_lines(result))


@given(st.integers(0, 999))
def test_blocks_of_random_length_are_never_cut(seed):
    lengths = np.random.default_rng(seed).geometric(0.2, 60)
    trials = trials_of(np.repeat(np.arange(60) % 2, lengths), runs=1)
    assert SCHEMES["blocks"].strata(trials)[0].sizes.tolist() == lengths.tolist()


def three_classes(label, runs=1):
    return replace(trials_of(label, runs), label=np.array(label), class_names=("a", "b", "c"))


def test_three_classes_get_the_scheme_of_their_design():
    random = np.random.default_rng(0)
    sets = random.permuted(np.tile(np.arange(3), (40, 1)), axis=1).ravel()
    designs = {
        "trials": three_classes(random.integers(0, 3, 120)),
        "sequences": three_classes(sets),
        "blocks": three_classes(sets[:18].repeat(7)),
        "runs": three_classes(sets[:9].repeat(10), runs=9),
    }
    assert [scheme_for(trials) for trials in designs.values()] == list(designs)
    assert distinct_labellings(sets[:9].repeat(10), SCHEMES["runs"].strata(designs["runs"])) == 280


@pytest.mark.parametrize("scheme", SCHEMES)
def test_many_permutations_at_once_are_those_made_one_at_a_time(scheme):
    trials = three_classes([0, 0, 2, 1, 1] if scheme != "runs" else [0, 0, 2, 2, 1], runs=1 + 2 * (scheme == "runs"))
    strata, in_place = SCHEMES[scheme].strata(trials), SCHEMES[scheme].in_place
    true, *many = map(tuple, permute_many(trials.label, strata, in_place, np.random.PCG64(0), 6000).tolist())
    seen = Counter(many)
    assert true == tuple(trials.label)
    assert set(seen) == {tuple(permute(trials.label, strata, in_place, 0, number).tolist()) for number in range(300)}
    assert chisquare(list(seen.values())).pvalue > 0.001


def test_a_changing_rate_is_not_taken_for_blocks_and_is_permuted_among_neighbours():
    random, rising = np.random.default_rng(0), np.linspace(0.05, 0.7, 600)
    stepped = trials_of(random.random(600) < np.where(np.arange(600) < 300, 0.1, 0.6), runs=1)
    assert scheme_for(stepped) == "stretches"
    assert drift_proof_scheme(trials_of(random.random(120) < rising[::5], runs=1)) == "stretches"
    assert drift_proof_scheme(trials_of((random.random(100) < rising[::6]).repeat(6), runs=1)) == "block_stretches"
    assert (permuted(stepped, "stretches", 0).reshape(-1, 12).sum(1) == stepped.target.reshape(-1, 12).sum(1)).all()
    steady = [designs(seed)[0]["trials"] for seed in range(100)]
    assert 90 <= [drift_proof_scheme(trials) for trials in steady].count("trials") < 100
    assert drift_proof_scheme(steady[0], always=True) == "stretches"


def test_a_new_store_of_trees_gets_stretches_where_the_rate_changes(tmp_path):
    target = np.random.default_rng(0).random(240) < np.linspace(0.05, 0.6, 240)
    study = Study(data=store_of(tmp_path / "eeg.zarr", noise(240, 1)[0], target), electrodes=TESTED)
    assert design_study(study).tables["electrodes"].attrs["permutation_scheme"] == "stretches"
    (caution,) = design_study(study.model_copy(update={"permutation_scheme": "trials"})).cautions
    assert "shares can change within a run, so the p-values can be too small" in caution
