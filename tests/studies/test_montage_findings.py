"""Every number and verdict of the montage's finding, on made-up results, against values worked out another way."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from ncdcluster.studies.montage.findings import MontageFinding, findings_of, members, montage_findings
from ncdcluster.studies.table import DONE, FAILED, PENDING, TOO_FEW_SEGMENTS

CAP = ["Cz", "Oz", "Pz", "Fz", "C3", "C4"]
STRATEGIES = ["joint", "ranking", "random", "all", "mine"]
# The test targets and non-targets of three folds.
TESTED = [(20, 100), (30, 90), (25, 140)]
ATTRS = {"folds": 3, "split": "time", "judge": "jointcode"}


def padded(names):
    return list(names) + [""] * (len(CAP) - len(names))


def results(joint, everything, random):
    """What a subject's and a cohort's groups share. ``joint`` has an AUC for each size."""
    sizes = list(joint)
    auc = [list(joint.values()), *([one] * len(sizes) for one in (0.61, random, everything, 0.66))]
    electrodes = [sizes, sizes, sizes, [len(CAP)] * len(sizes), [3] * len(sizes)]
    group = xr.Dataset(
        {
            "auc": (("strategy", "size"), auc),
            "electrodes": (("strategy", "size"), np.array(electrodes, dtype=float)),
            "members": (("size", "slot"), [padded(CAP[:size]) for size in sizes]),
        },
        {"strategy": STRATEGIES, "size": sizes, "fold": [0, 1, 2]},
        ATTRS,
    )
    everywhere = xr.ones_like(group.auc * group.fold)
    for name, counts in zip(("test_targets", "test_nontargets"), np.transpose(TESTED), strict=True):
        group[name] = everywhere * xr.DataArray(counts, dims="fold")
    return group.assign(electrodes=group.electrodes * everywhere, status=everywhere * DONE)


def subject(joint, everything=0.9, random=0.6, margin=0.005, lead_error=0.01):
    """``margin`` is half the 95% interval of each size's difference from all."""
    group = results(joint, everything, random).assign_attrs(candidates=CAP)
    ones = xr.ones_like(group.status)
    group["auc"] = group.auc + xr.DataArray([-0.02, -0.01, 0.03], dims="fold")
    margins = xr.DataArray(np.broadcast_to(margin, len(joint)), dims="size")
    group["gap_error"] = ones * margins / 1.96 * np.sqrt(3 / 2)
    group["auc_error"], group["lead_error"] = ones * 0.03, ones * lead_error
    # The last fold takes C4 in place of the montage's last electrode.
    choices = [[padded(CAP[:size])] * 2 + [padded([*CAP[: size - 1], "C4"])] for size in joint]
    group["fold_members"] = ("size", "fold", "slot"), choices
    return group.expand_dims(session=["all"]).copy(deep=True)


def cohort(joint, everything, random):
    """Each argument has an AUC for each subject, ``joint`` by size. NaN is a subject that was not judged."""
    each = [
        results({size: aucs[at] for size, aucs in joint.items()}, everything[at], random[at])
        for at in range(len(everything))
    ]
    group = xr.concat(each, "subject").assign_coords(subject=list("abcdefgh")[: len(each)])
    group["left_out_members"], group["members"] = group.members, group.members.isel(subject=0, drop=True)
    return group.assign(inputs=("input", CAP)).expand_dims(session=["all"]).copy(deep=True)


def found(group):
    return MontageFinding.of(group, "all")


def said(finding):
    return "\n".join(finding.evidence())


def test_a_subjects_finding_in_full():
    finding = found(subject({1: 0.8, 2: 0.896, 4: 0.899}))
    assert finding.answer == "Mount 2 electrodes: Cz and Oz."
    assert list(finding.evidence()) == [
        "On held-out trials, montages of this size have an AUC of 0.896, beside 0.900 for all 6 electrodes.",
        "The 95% confidence interval of that difference is −0.009 to 0.001.",
        "That is the smallest montage tried that does about as well as all 6 electrodes.",
        "It is unlikely to lose more than 0.01.",
        "Random sets of 2 have a mean AUC of 0.600, and the chosen ones are significantly better "
        "(corrected p < 0.001).",
        "The 3 folds made their own choices, and took Cz in 3 and Oz in 2.",
    ]
    curves, montages = finding.listings()
    assert "3 folds in time order" in curves.caption
    assert [curves.header, *curves.rows] == [
        ["Strategy", "1", "2", "4"],
        ["joint", "0.800", "0.896", "0.899"],
        ["ranking", *["0.610"] * 3],
        ["random", *["0.600"] * 3],
        ["all (6)", *["0.900"] * 3],
        ["mine (3)", *["0.660"] * 3],
    ]
    assert montages.rows[0] == ["1", "0.800", "−0.100", "−0.105 to −0.095", "yes", "Cz"]
    assert finding.headline() == {"Electrodes to mount": "2", "AUC": "0.896", "AUC of all": "0.900"}
    assert finding.key_electrodes() == members(subject({2: 0.9}), "all", 2) == ["Cz", "Oz"]


def test_a_subjects_intervals_are_those_of_a_mean_of_folds_with_twice_the_variance():
    group, errors = subject({2: 0.9}), np.array([0.01, 0.02, 0.05])
    group["gap_error"][:], group["auc_error"][:] = errors, 2 * errors
    means = np.random.default_rng(0).normal(0, errors * np.sqrt(2), (200_000, 3)).mean(axis=1)
    row = found(group).joint.loc[2]
    assert row["gap_margin"] == pytest.approx(np.quantile(abs(means), 0.95), rel=0.01)
    assert row["auc_margin"] == pytest.approx(np.quantile(abs(2 * means), 0.95), rel=0.01)


@pytest.mark.parametrize("sizes", [[1], [1, 2, 3, 4]])
def test_noise_passes_its_limit_once_in_a_hundred_over_all_the_sizes_and_the_full_cap(sizes):
    # The null's variance in each fold, from the ranks that a sample without replacement draws.
    variances = [np.arange(a + b).var() * a * b / (a + b - 1) / (a * b) ** 2 for a, b in TESTED]
    null = stats.norm(0.5, np.sqrt(2 * sum(variances)) / 3)
    limit = found(subject(dict.fromkeys(sizes, 0.9))).noise_limit
    assert null.sf(limit) * (len(sizes) + 1) == pytest.approx(0.01)


def test_nothing_is_recommended_up_to_the_noise_limit():
    limit = found(subject({1: 0.5, 2: 0.5})).noise_limit
    below = found(subject({1: 0.52, 2: limit - 0.001}, everything=0.55))
    assert below.answer == "No montage is recommended, because nothing beats chance on held-out trials."
    assert (
        said(below) == f"The highest AUC is {limit - 0.001:.3f}, and noise can reach {limit:.3f} with this many trials."
    )
    assert (below.size, below.key_electrodes(), len(list(below.listings()))) == (None, [], 1)
    assert below.headline()["Electrodes to mount"] == "none"
    # The smaller montage is as good as all, but noise could be too.
    assert found(subject({1: limit - 0.001, 2: limit + 0.001}, everything=limit - 0.002)).size == 2
    assert found(subject({1: 0.5, 2: 0.5}, everything=limit + 0.001)).answer.startswith("Keep all 6")


def test_the_noise_limit_starts_from_what_drift_could_score():
    group = subject({2: 0.7}, everything=0.7)
    steady, drifting = found(group), found(group.assign(drift_auc=("session", [0.58])))
    assert drifting.noise_limit - steady.noise_limit == pytest.approx(0.08)
    assert (steady.beats_chance, drifting.beats_chance) == (True, False)
    assert "drift alone could score 0.580." in said(drifting)
    assert found(group.assign(drift_auc=("session", [np.nan]))).noise_limit == steady.noise_limit


@pytest.mark.parametrize(("loss", "size"), [(0.0099, 1), (0.0101, 2)])
def test_about_as_well_is_a_loss_of_a_hundredth_at_most(loss, size):
    finding = found(subject({1: 0.9 - loss, 2: 0.9, 4: 0.9}))
    assert finding.size == finding.sufficient_size == size


def test_the_noninferior_size_is_the_first_whose_lower_confidence_limit_is_within_the_tolerance():
    # The lower limits are −0.025, −0.011, −0.009 and −0.001.
    finding = found(subject({1: 0.895, 2: 0.897, 3: 0.897, 4: 0.9}, margin=[0.02, 0.008, 0.006, 0.001]))
    assert (finding.size, finding.noninferior_size) == (1, 3)
    assert "cannot rule out that it loses more than 0.01. With 3 electrodes such a loss is unlikely." in said(finding)
    unsure = found(subject({1: 0.895, 2: 0.9}, margin=0.02))
    assert unsure.noninferior_size is None
    assert "cannot rule out that it loses more than 0.01.\n" in said(unsure)


def test_a_tie_on_every_test_trial_does_not_make_the_interval_empty():
    finding = found(subject({2: 0.9, 6: 0.9}, margin=0))
    exact = stats.binomtest(0, 75, alternative="less").proportion_ci().high
    assert finding.joint["gap_margin"].tolist() == pytest.approx([exact, 0], rel=0.03)
    assert (finding.size, finding.noninferior_size) == (2, 6)


def test_a_montage_that_significantly_beats_all_sets_the_reference():
    joint = {1: 0.8, 2: 0.828, 3: 0.832, 4: 0.86}
    # The lower confidence limit of the best is 0.84, and 0.832 is the first within 0.01 of it.
    finding = found(subject(joint, everything=0.8, margin=0.02))
    assert (finding.size, finding.sufficient_size, finding.best_size) == (3, 1, 4)
    assert "as all 6 electrodes has 1 electrode (Cz), with an AUC of 0.800." in said(finding)
    assert "The highest AUC is 0.860, with 4 electrodes." in said(finding)
    assert found(subject(joint, everything=0.8, margin=0.07)).size == 1
    assert "The highest AUC" not in said(found(subject({1: 0.9, 2: 0.909}, margin=0.02)))


def test_all_are_kept_where_no_montage_comes_near():
    finding = found(subject({1: 0.7, 2: 0.85, 4: 0.8}))
    assert finding.answer == "Keep all 6 electrodes, or try larger sizes, as no montage tried does about as well."
    assert said(finding).startswith("The best montage has 2 electrodes: Cz and Oz.")
    assert "smallest" not in said(finding)
    assert finding.headline() == {"Electrodes to mount": "all", "AUC": "0.900", "AUC of all": "0.900"}
    assert "so any set of this size did as well" in said(found(subject({2: 0.85}, random=0.85)))


@pytest.mark.parametrize(("sizes", "tests"), [([2], 2), ([2, 3, 4], 3)])
@pytest.mark.parametrize("p", [0.048, 0.052])
def test_a_montage_is_named_only_where_it_significantly_beats_random_sets(sizes, tests, p):
    lead = stats.norm.isf(p / tests) * np.sqrt(2 * 3 * 0.01**2) / 3
    finding = found(subject(dict.fromkeys(sizes, 0.9), random=0.9 - lead, lead_error=0.01))
    assert finding.random_p(2) == pytest.approx(p)
    assert f"mean AUC of {0.9 - lead:.3f}" in said(finding)
    assert f"(corrected p = {p})" in said(finding)
    verdicts = finding.answer, finding.headline()["Electrodes to mount"], list(finding.listings())[1].rows[0][4]
    if p < 0.05:
        assert verdicts == ("Mount 2 electrodes: Cz and Oz.", "2", "yes")
    else:
        answer = "Use 2 electrodes: as far as the data shows, any set of this size did as well."
        assert verdicts == (answer, "any 2", "no")
        assert "the best guess is Cz and Oz." in said(finding)


def test_random_sets_that_are_ahead_or_cannot_be_tested_did_as_well():
    assert found(subject({2: 0.9}, random=0.99)).random_p(2) == 1
    untested = found(subject({2: 0.9}, lead_error=np.nan, margin=np.nan).assign_attrs(keep="Cz"))
    assert untested.answer.endswith("any set of this size with Cz did as well.")
    assert "too little data for a test" in said(untested)
    assert "interval" not in said(untested)


@pytest.mark.parametrize(("size", "keep"), [(6, []), (2, ["Cz", "Oz"])])
def test_without_a_choice_there_is_no_word_of_random_sets(size, keep):
    finding = found(subject({size: 0.9}, random=0.9, lead_error=0).assign_attrs(keep=keep))
    assert finding.answer.startswith(f"Mount {size} electrodes")
    assert "Random" not in said(finding)
    assert list(finding.listings())[1].rows[0][4] == "–"


@pytest.mark.parametrize(("gap_errors", "bound"), [((0.01, 0.02), 0.03), ((0.04, 0.05), 0.06)])
def test_an_older_store_names_its_judge_and_bounds_the_error_that_it_lacks(gap_errors, bound):
    group = subject({2: 0.9}, random=0.87).drop_vars("lead_error")
    del group.attrs["judge"]
    for strategy, error in zip(("joint", "random"), gap_errors, strict=True):
        group["gap_error"].loc[{"strategy": strategy}] = error
    finding = found(group)
    assert finding.random_p(2) == pytest.approx(2 * stats.norm.sf(0.03, scale=bound * np.sqrt(2 / 3)))
    assert "only a cautious test" in said(finding)
    assert said(finding).endswith('keeps the judge that it was made with, judge = "lda".')
    asked = said(found(group.assign_attrs(judge="lda")))
    assert "The judge is shrinkage LDA" in asked
    assert "store" not in asked


@pytest.mark.parametrize(
    ("strategy", "status", "sizes"),
    [
        ("joint", PENDING, None),
        ("joint", FAILED, None),
        ("joint", TOO_FEW_SEGMENTS, [2]),
        ("ranking", PENDING, [1, 2]),
        ("all", PENDING, [1, 2]),
    ],
)
def test_an_unfinished_fold_gives_no_number(strategy, status, sizes):
    group = subject({1: 0.9, 2: 0.9})
    group["status"].loc[{"strategy": strategy, "size": 1, "fold": 1}] = status
    finding = found(group)
    assert (finding and finding.joint.index.tolist()) == sizes
    if finding:
        assert next(finding.listings()).rows[STRATEGIES.index(strategy)][1] == "–"
        assert finding.joint["gap"].values == pytest.approx(0)
    group["status"].loc[{"strategy": "all"}] = PENDING
    assert findings_of(group) == []


def test_each_session_has_its_finding_and_three_lead():
    group = xr.concat([subject({1: 0.8, 2: 0.9}).assign_coords(session=[name]) for name in "abcd"], "session")
    group["auc"].loc[{"session": "b", "strategy": "joint", "size": 1}] = 0.9
    findings = montage_findings({"montage": group})
    assert [(one.size, one.leads) for one in findings] == [(2, True), (1, True), (2, True), (2, False)]
    assert findings[1].answer == "For session b, mount 1 electrode: Cz."


EVERYTHING = np.array([0.9, 0.8, 0.85, 0.7, 0.75, np.nan])
JOINT = EVERYTHING + np.array([0.02, -0.009, -0.011, -0.03, 0.01, 0])


def test_a_cohorts_intervals_are_students_over_the_subjects_that_were_judged():
    group = cohort({1: JOINT - 0.1, 2: JOINT}, EVERYTHING, JOINT - 0.2 + np.arange(6) / 100)
    for name in ("auc", "test_targets", "test_nontargets"):
        group[name].loc[{"subject": "f"}] = np.nan
    group["left_out_members"].loc[{"subject": "a", "size": 2}] = padded(["Cz", "C4"])
    (finding,) = montage_findings({"montage": subject({4: 0.9}), "cohort/montage": group})
    low, high = stats.ttest_rel(JOINT[:5], EVERYTHING[:5]).confidence_interval()
    assert finding.answer == "For everybody, mount 2 electrodes: Cz and Oz."
    points = list(finding.evidence())
    assert points[:2] == [
        "On 5 subjects left out of the choice, montages of this size have an AUC of 0.796, beside 0.800 for all 6 "
        "electrodes.",
        f"The 95% confidence interval of that difference is −{-low:.3f} to {high:.3f}.",
    ]
    assert points[-1] == "Of the 5 subjects, 3 lose no more than 0.01."
    own = stats.ttest_1samp(JOINT[:5], 0).confidence_interval()
    assert finding.joint["auc_margin"][2] == pytest.approx((own.high - own.low) / 2)
    assert (finding.times_chosen[2], finding.choices) == ({"Cz": 5, "Oz": 4, "C4": 1}, 5)
    assert finding.noise_limit - 0.5 == pytest.approx((found(subject({1: 0, 2: 0})).noise_limit - 0.5) / np.sqrt(5))
    assert found(group.assign(auc=group.auc * np.nan)) is None


@pytest.mark.parametrize(("lead", "named"), [(0.03, False), (0.045, True)])
def test_a_cohorts_lead_over_random_sets_is_a_paired_test_with_twice_the_variance(lead, named):
    joint, random = JOINT[:5], JOINT[:5] - lead + np.array([0.02, -0.02, 0.02, -0.02, 0])
    finding = found(cohort({2: joint}, joint, random))
    plain = stats.ttest_rel(joint, random)
    assert plain.pvalue < 0.05
    assert finding.random_p(2) == pytest.approx(2 * stats.t.sf(plain.statistic / np.sqrt(2), 4))
    assert finding.answer.endswith("Cz and Oz." if named else "any set of this size did as well.")


def test_one_subject_gives_a_cohort_no_interval_and_no_test():
    finding = found(cohort({2: [0.9]}, [0.9], [0.6]))
    assert finding.joint[["auc_margin", "gap_margin"]].isna().all(axis=None)
    assert finding.any_set_did_as_well(2)


def test_two_subjects_are_enough_for_an_interval():
    interval = stats.ttest_rel(JOINT[:2], EVERYTHING[:2]).confidence_interval()
    row = found(cohort({2: JOINT[:2]}, EVERYTHING[:2], [0.6, 0.6])).joint.loc[2]
    assert row["gap"] + row["gap_margin"] == pytest.approx(interval.high)


def test_a_single_candidate_is_not_called_all():
    assert "for the only candidate." in said(found(subject({1: 0.9}).assign_attrs(candidates="Cz")))


def test_a_montage_of_all_candidates_is_not_compared_with_itself():
    finding = MontageFinding.of(subject({1: 0.8, 2: 0.85, 6: 0.9}), "all")
    assert finding.answer == "Keep all 6 electrodes, as no smaller montage tried does about as well."
    assert list(finding.evidence()) == [
        "On held-out trials, they have an AUC of 0.900.",
        "The best smaller montage, of 2, has 0.850.",
    ]
