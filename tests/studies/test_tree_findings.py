"""Each number and verdict of the electrode study's and the grid's findings, on draws that are written out by hand."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binom

from ncdcluster.studies.electrodes.findings import cohort_findings, electrode_cautions, electrode_findings
from ncdcluster.studies.finding import Listing, least_prevalence, prevalence_words
from ncdcluster.studies.grid.findings import grid_cautions, grid_findings
from ncdcluster.studies.table import DONE, PENDING, TOO_FEW_SEGMENTS

NAMES = ["Cz", "Pz", "Oz"]
ROOT = {
    "settings": json.dumps({f"methods.{name}": {"distance": name} for name in ("timelocked", "trained")}),
    "class_counts": json.dumps({name: [400, 2000] for name in ("all", "a", "b")}),
    "recording_seconds": json.dumps({"all": 600.0, "a": 600.0, "b": None}),
    "objects": 20,
}


def draws(cells, silhouette, separated=0.0, method="timelocked", sessions=("all",), repeats=3, **attrs):
    """Every cell's three draws lie 0.01 below, at and 0.05 above its median. Relabelled leaves give 0.1 on average."""
    coords = {"method": [method], "session": list(sessions), **cells, "repeat": np.arange(repeats)}
    zero = xr.DataArray(np.zeros([len(values) for values in coords.values()]), coords)
    scores = zero + np.asarray(silhouette, float)[..., None] + np.resize([0, -0.01, 0.05], repeats)
    variables = {
        "silhouette": scores,
        "silhouette_ncd": scores / 10,
        "separated": zero + np.asarray(separated, float)[..., None],
        "chance": zero + np.resize([0.04, 0.06, 0.2], repeats),
        "status": xr.where(scores.isnull(), TOO_FEW_SEGMENTS, DONE),
    }
    return xr.Dataset(variables, attrs=ROOT | attrs)


def electrodes(silhouette, **keys):
    group = draws({"electrode": NAMES}, silhouette, m=3, c=4, **keys)
    cells = group["silhouette"].isel(repeat=0, drop=True)
    return group.assign(rank=cells.copy(data=(-cells.values).argsort().argsort() + 1.0), saturated=0 * cells)


def with_test(name, group, p_corrected, permutations=19, null_repeats=3, status=DONE):
    """Permuted labels give 0.15 on average."""
    cells = xr.zeros_like(group["silhouette"].isel(repeat=0, drop=True))
    null = cells + xr.DataArray([0.1, 0.2], dims="permutation")
    group = group.assign(p_corrected=cells + p_corrected, p_value=(cells + p_corrected) / 2, null=null)
    null_draws = xr.Dataset({"silhouette": null, "status": xr.full_like(null, status)})
    return {name: group.assign_attrs(permutations=permutations, null_repeats=null_repeats), f"{name}_null": null_draws}


def said(finding):
    return " ".join([finding.answer, *finding.evidence()])


def test_significant_electrodes_are_those_at_or_below_the_level():
    (finding,) = electrode_findings(with_test("electrodes", electrodes([0.3, 0.5, 0.1]), [0.05, 0.01, 0.051]))
    assert (
        finding.answer
        == "In the trees of the method timelocked, the classes can be told apart at 2 of 3 electrodes: Pz and Cz."
    )
    assert "Pz ranks first at M = 3, C = 4, with a median silhouette of 0.50, where chance is 0.15 (perm" in said(
        finding
    )
    assert "a corrected p ≤ 0.05 over 19 permutations" in said(finding)
    assert "not settled" not in said(finding)
    assert finding.headline() == {"Strongest": "Pz", "Silhouette": "0.50", "Significant": "2 of 3"}
    assert finding.key_electrodes() == ["Pz", "Cz", "Oz"]
    assert finding.listings()[0].rows[1] == ["Cz", "2", "0.300", "0.025", "0.050", "2", "0.0300", "0%", "no"]


@pytest.mark.parametrize(("repeats", "used", "advised"), [(3, 2, True), (3, 3, False), (12, 9, True), (12, 10, False)])
def test_no_significant_electrode_is_said_so_with_advice_where_draws_went_unused(repeats, used, advised):
    groups = with_test("electrodes", electrodes([0.3, 0.5, 0.1], repeats=repeats), 0.06, null_repeats=used)
    (finding,) = electrode_findings(groups)
    assert "no electrode is significantly above chance" in finding.answer
    assert (f"took only {used} of the {repeats} draws" in said(finding)) == advised


@pytest.mark.parametrize(
    ("keys", "obstacle"),
    [
        ({"p_corrected": 0.01, "permutations": 18}, "no p-value can reach 0.05 with 18 permutations"),
        ({"p_corrected": np.nan, "status": PENDING}, "the permutation test has not finished"),
        ({"p_corrected": np.nan, "status": TOO_FEW_SEGMENTS}, "the permutation test is not possible on this data"),
    ],
)
def test_a_test_that_cannot_decide_leaves_the_ranking_untested(keys, obstacle):
    (finding,) = electrode_findings(with_test("electrodes", electrodes([0.3, 0.5, 0.1]), **keys))
    assert (
        finding.answer
        == "In the trees of the method timelocked, the ranking begins with Pz, Cz and Oz, but is untested."
    )
    assert obstacle in said(finding)


@pytest.mark.parametrize(("best", "by_chance"), [(0.19, True), (0.21, False)])
def test_without_permutations_chance_is_that_of_relabelled_leaves(best, by_chance):
    (finding,) = electrode_findings({"electrodes": electrodes([best, best - 0.001, 0.0])})
    assert "chance is 0.10 (relabelled leaves)" in said(finding)
    assert ("Single draws reach that by chance" in said(finding)) == by_chance
    assert "Significant" not in finding.headline()


def test_a_close_rival_for_first_place_is_named():
    group = electrodes([0.5, 0.5, 0.1])
    group["silhouette"][0, 0, :2] = [[0.4, 0.51, 0.6], [0.6, 0.5, 0.4]]
    (finding,) = electrode_findings({"electrodes": group})
    assert "other draws could give it to Pz." in said(finding)


def test_a_method_that_saw_labels_has_no_chance_level_without_permutations():
    group = electrodes([0.4, 0.2, 0.1], method="trained")
    (untested,) = electrode_findings({"electrodes": group})
    (tested,) = electrode_findings(with_test("electrodes", group, 0.5))
    assert untested.chance is None
    assert "chance is" not in said(untested)
    assert tested.chance.level == pytest.approx(0.15)


def test_all_sessions_lead_and_tell_of_the_others():
    group = electrodes([[0.5, 0.3, 0.1], [0.5, 0.3, 0.1], [0.5, 0.1, 0.3]], sessions=["a", "all", "b"])
    first, together, second = electrode_findings(with_test("electrodes", group, [[0.01, 1, 1], [0.01] * 3, [1, 1, 1]]))
    assert (first.leads, together.leads, second.leads) == (False, True, False)
    assert together.answer.startswith("In the trees of the method timelocked in all sessions together,")
    assert second.answer.startswith("In the trees of the method timelocked in session b,")
    assert "other sessions: 1 of 3 in session a and 0 of 3 in session b." in said(together)
    # One exchange among three ranks: 1 − 6 · 2 / (3 · 8).
    assert "Sessions a and b have a rank correlation of 0.50." in said(together)
    assert "rank correlation" not in said(first)


def test_a_half_finished_ranking_leaves_out_what_has_no_result_and_other_scores_need_permutations():
    groups = with_test("electrodes", electrodes([0.3, np.nan, 0.5]), 0.5)
    groups["electrodes"]["rank"][...] = [1, np.nan, 2]
    groups["electrodes_null"]["tree_score"] = groups["electrodes_null"]["silhouette"] + 0.7
    (finding,) = electrode_findings(groups)
    assert finding.family.ranked_electrodes() == ["Oz", "Cz"]
    chance = finding.family.chance("tree_score")
    assert (chance.level, chance.low, chance.high, chance.permuted) == pytest.approx((0.85, 0.8, 0.9, True))
    assert finding.family.chance("silhouette_ncd") is None


def test_many_sessions_give_a_range_of_correlations():
    up, down = [0.1, 0.3, 0.5], [0.5, 0.3, 0.1]
    leading, *_ = electrode_findings({"electrodes": electrodes([up, up, up, down], sessions=list("abcd"))})
    assert "rank correlations from −1.00 to 1.00." in said(leading)
    leading, *_ = electrode_findings({"electrodes": electrodes([up, up, down], sessions=list("abc"))})
    assert "Sessions b and c have a rank correlation of −1.00." in said(leading)


@pytest.mark.parametrize("count", [1, 2])
def test_saturation_is_a_caution_from_two_electrodes_on(count):
    group = electrodes([0.5, 0.5, 0.1])
    group["saturated"][..., :count] = 1
    assert any(f"is saturated: {count} electrodes" in text for text in electrode_cautions(group)) == (count == 2)


def grid(silhouette, separated, combine="stack", members=("Cz", "Pz", "Oz", "P3"), rank_session="", **keys):
    group = draws({"subset": [0], "m": [1, 3], "c": [2, 4]}, silhouette, separated, combine=combine, **keys)
    names = np.broadcast_to(np.array(members, object), (1, group.sizes["session"], 1, len(members)))
    return group.assign(members=(("method", "session", "subset", "slot"), names)).assign_attrs(
        rank_session=rank_session
    )


RISING = [[0.1, 0.2], [0.4, 0.5]]


def test_the_smallest_objects_that_separate_give_the_time_for_a_whole_tree():
    (finding,) = grid_findings({"grid": grid(RISING, [[0, 0.5], [0.6, 1]])})
    # Ten objects of six trials, and a target every 1.5 s.
    assert finding.answer == (
        "In the trees of the method timelocked, separating the classes takes 6 trials per object (M = 3, C = 2), "
        "or about 90 s of recording for a whole tree, but this is untested."
    )
    assert "median silhouette of 0.40, where chance is 0.10" in said(finding)
    assert "60% of its trees" in said(finding)
    assert "A tree has 10 objects of each class, and so takes 60 trials of each." in said(finding)
    assert finding.headline() == {"Segments per object": "6"}
    assert "same data" not in said(finding)
    assert "left NaN" not in said(finding)


@pytest.mark.parametrize(("recorded", "trials", "seconds"), [(400, 120, 180), (100, 100, 600)])
def test_pooled_segments_are_not_called_trials(recorded, trials, seconds):
    group = grid(
        RISING, [[0, 0], [0, 1]], "pool", members=list("abcdefg"), class_counts=f'{{"all": [900, {recorded}]}}'
    )
    (finding,) = grid_findings({"grid": group})
    assert "12 pooled segments per object" in finding.answer
    assert f"up to {trials} trials of each. Pooled electrodes could fill it from 18," in said(finding)
    assert finding.best.seconds == pytest.approx(seconds)


@pytest.mark.parametrize(("permutations", "p", "cell"), [(19, 0.05, (3, 2)), (19, 0.1, (3, 4)), (18, 0.1, (3, 2))])
def test_a_cell_that_the_test_refutes_does_not_separate(permutations, p, cell):
    (finding,) = grid_findings(with_test("grid", grid(RISING, [[0, 0], [1, 1]]), [[1, 1], [p, 0.05]], permutations))
    assert (finding.best.m, finding.best.c) == cell
    assert (f"Of 4 cells, {1 + (p == 0.05)} reached a corrected p" in said(finding)) == (permutations == 19)


def test_of_equal_objects_the_one_with_more_perfect_trees_wins_and_then_the_higher_silhouette():
    for separated, m in (([[0, 0.7], [0.9, 0]], 2), ([[0, 0.9], [0.9, 0]], 1)):
        group = grid([[0.1, 0.5], [0.4, 0.2]], separated).assign_coords(m=[1, 2], c=[1, 2])
        assert next(grid_findings({"grid": group})).best.m == m


def test_a_grid_with_no_separating_cell_gives_its_highest_and_counts_the_empty_ones():
    group = grid([[0.1, 0.3], [0.2, np.nan]], 0.5)
    (untested,) = grid_findings({"grid": group})
    assert "no cell separates the classes in most trees, and the highest score takes 4 trials per" in untested.answer
    assert "left NaN: 1." in said(untested)
    assert untested.headline() == {"Segments per object": "none"}
    (refuted,) = grid_findings(with_test("grid", group, [[0.5, 0.06], [0.5, np.nan]]))
    assert refuted.answer == "In the trees of the method timelocked, no cell of the grid is significantly above chance."
    assert "the highest of 3 cells" in said(refuted)


def test_the_held_out_session_leads_the_grid():
    group = grid(RISING, 1, sessions=["all", "a", "b"], ranked=1, rank_session="a")
    findings = list(grid_findings({"grid": group}))
    assert [one.leads for one in findings] == [False, False, True]
    assert ["same data" in said(one) for one in findings] == [True, True, False]
    assert "of recording" not in findings[2].answer
    assert any("optimistic" in text for text in grid_cautions(group))
    assert not any("optimistic" in text for text in grid_cautions(group.sel(session=["b"])))


@pytest.mark.parametrize("combine", ["mean", "pool", "stack"])
@pytest.mark.parametrize("members", [["Cz"], ["Cz", "Pz"]])
def test_only_several_pooled_electrodes_are_segments_and_need_cautions(combine, members):
    group, pools = grid(RISING, 1, combine, members, on_montage=1), combine == "pool" and len(members) == 2
    assert ("pooled segments" in next(grid_findings({"grid": group})).answer) == pools
    cautions = " ".join(grid_cautions(group))
    assert ("let objects share trials" in cautions, "only side by side" in cautions) == (pools, pools)
    assert "share trials" not in " ".join(grid_cautions(with_test("grid", group, 0.5)["grid"]))
    assert "side by side" not in " ".join(grid_cautions(group.assign_attrs(on_montage=0)))


def cohort(p_corrected, permutations=19):
    by_electrode = {"statistic": [0.2, 0.4, 0.3], "p_value": [0.001] * 3, "p_corrected": p_corrected}
    by_electrode |= {"subjects": [7, 6, 7], "significant_subjects": [1, 5, 2]}
    group = xr.Dataset(
        {name: ("electrode", values) for name, values in by_electrode.items()}
        | {"subjects_with_response": 6, "subjects_tested": 7, "agreement": -0.25},
        {"electrode": NAMES},
        ROOT | {"m": 2, "c": 5, "permutations": permutations},
    )
    (finding,) = cohort_findings({"cohort/electrodes": group.expand_dims(method=["timelocked"], session=["all"])})
    return finding


def test_a_cohorts_electrodes_come_surest_first():
    finding = cohort([0.01, 0.05, 0.06])
    assert (
        finding.answer
        == "In the trees of the method timelocked, the cohort shows a response at 2 of 3 electrodes: Cz and Pz."
    )
    assert "mean over 7 subjects at M = 2, C = 5" in said(finding)
    assert prevalence_words(6, 7) in said(finding)
    assert "rank correlation of −0.25" in said(finding)
    assert finding.listings()[0].rows[0] == ["Pz", "0.400", "0.0010", "0.050", "6", "5"]
    assert cohort([0.06] * 3).answer.endswith("shows no response.")
    assert "too few permutations" in said(cohort([0.06] * 3, permutations=18))
    assert "highest at Pz, Oz and Cz, but this is untested" in cohort([np.nan] * 3).answer


@pytest.mark.parametrize(("found", "tested"), [(6, 7), (3, 9), (20, 20)])
def test_the_prevalence_bound_makes_so_many_findings_just_significant(found, tested):
    share = least_prevalence(found, tested)
    assert binom.sf(found - 1, tested, share + (1 - share) * 0.05) == pytest.approx(0.05)
    words = prevalence_words(found, tested)
    assert f"{found} of {tested} subjects" in words
    assert f"at least {int(100 * share)}% of such people" in words


def test_no_prevalence_is_claimed_from_what_false_positives_explain():
    assert least_prevalence(0, 5) == least_prevalence(2, 20) == 0
    assert "%" not in prevalence_words(2, 20)


def test_the_terminal_and_the_page_say_the_same_and_names_stay_text():
    group = electrodes([0.5, 0.3, 0.1]).assign_coords(electrode=["<b>&", "Pz", "Oz"])
    (finding,) = electrode_findings({"electrodes": group})
    printed = " ".join(str(finding).split())
    assert all(text in printed for text in (finding.answer, *finding.evidence()))
    assert "&lt;b&gt;&amp; ranks first" in finding._repr_html_()
    assert finding._repr_html_().count("<li>") == len(list(finding.evidence()))


@pytest.mark.parametrize(("rows", "last"), [(10, "9"), (11, "The report has 3 more rows.")])
def test_the_terminal_shortens_a_long_table(rows, last):
    assert list(Listing("", ["n"], [[str(n)] for n in range(rows)]).lines())[-1].strip() == last
