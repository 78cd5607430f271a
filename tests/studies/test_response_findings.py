"""Each number and verdict of the response study's finding, on results that are written out by hand."""

import numpy as np
import pytest
import xarray as xr

from ncdcluster.studies.finding import prevalence_words
from ncdcluster.studies.response.findings import cohort_findings, response_findings
from tests.studies.test_tree_findings import electrodes, said, with_test

NAN = np.nan
WINDOWS = np.array([-0.1, 0.0, 0.1, 0.2, 0.3, 0.4])
LATE = [1, 1, 1, 0.05, 0.001, 0.051]


def group(
    p=(0.002, 0.4),
    window_p=LATE,
    electrode_p=(0.05, 0.001, 0.9, 0.06),
    rates=(0.2, 0.8, 1),
    names=("std", "odd"),
    pairs=(),
    sessions=("all",),
    **attrs,
):
    """``p`` is for the waveform and the rhythm; ``pairs`` maps each pair to its own."""
    contrasts = {"all": p, **dict(pairs)}
    by_cell = {
        "bits": ("code", [1412.4, 90]),
        "chance_bits": ("code", [130.6, 80]),
        "score": ("code", [9.0, 1.0]),
        "window_score": ("window", [0.0, 0.0, 1.0, 3.0, 7.0, 2.0]),
        "window_p": ("window", np.array(window_p, float)),
        "electrode_p": ("electrode", np.array(electrode_p, float)),
        "electrode_score": ("electrode", [3.0, 8.0, 0.1, 2.0]),
        "electrode_bits": ("electrode", [30.0, 20.0, 1.0, 2.0]),
        "detection_rate": ("trials", np.array(rates, float)),
        "p_corrected": (("contrast", "code"), np.array(list(contrasts.values()), float)),
        "reason": ("code", ["too few labellings" if np.isnan(one) else "" for one in p]),
    }
    coords = {"code": ["waveform", "rhythm"], "contrast": list(contrasts), "session": list(sessions), "window": WINDOWS}
    found = xr.Dataset(by_cell, coords | {"electrode": ["Cz", "Pz", "Oz", "Fz"], "trials": [10, 20, 40]})
    found = found.map(
        lambda values: values.broadcast_like(found["p_corrected"] + xr.zeros_like(found["session"], float))
    )
    found["window_end"] = "window", WINDOWS + 0.1
    found["stretch_seconds"] = "trials", [15.0, 31.0, 62.0]
    found["stretches"], found["independent_stretches"] = ("trials", [20, 10, 3]), ("trials", [11, 5, 2])
    found["rarest"] = xr.full_like(found["contrast"], 113, int)
    return found.assign_attrs(class_names=list(names), **attrs)


def finding_of(**keys):
    (finding,) = response_findings({"response": group(**keys)})
    return finding


def test_the_answer_says_whether_when_and_where():
    finding = finding_of()
    assert finding.answer == (
        "The conditions std and odd differ in their waveforms (p = 0.0020), "
        "from 0.2 to 0.4 s, most clearly at Pz and Cz."
    )
    text = said(finding)
    assert (
        "Waveforms: knowing the conditions saves 1,412 bits, where permuted labels save 131 (p = 0.0020, corr" in text
    )
    assert "Rhythms: knowing the conditions saves 90 bits, where permuted labels save 80 (p = 0.400, corr" in text
    assert "the waveforms differ from 0.2 to 0.4 s, most from 0.3 to 0.4 s (corrected p ≤ 0.05)." in text
    assert "the waveforms differ at 2 of 4 (corrected p ≤ 0.05): Pz and Cz." in text
    assert "the rhythms differ" not in text
    assert "and not why" in text
    assert not any(words in text for words in ("Caution", "trees", "pairs", "not proof"))
    assert finding.headline() == {"Differ in": "waveform", "p": "0.0020", "When": "0.2 to 0.4 s"}
    assert finding.key_electrodes() == ["Pz", "Cz", "Fz", "Oz"]
    assert finding.listings() == []


@pytest.mark.parametrize(
    ("p", "first", "second"),
    [
        ((0.05, 0.051), "waveforms (p = 0.050)", None),
        ((0.051, 0.05), "rhythms (p = 0.050)", None),
        ((0.01, 0.01), "waveforms (p = 0.010)", "rhythms (p = 0.010)."),
        ((0.02, 0.01), "rhythms (p = 0.010)", "waveforms (p = 0.020)."),
    ],
)
def test_the_kinds_of_difference_are_those_whose_corrected_p_reaches_the_level(p, first, second):
    clearest, _, also = finding_of(p=p).answer.partition(", and also in their ")
    assert f"differ in their {first}" in clearest
    assert also == (second or "")


def test_the_answer_names_three_electrodes_at_most_and_none_of_one():
    assert finding_of(electrode_p=[0.01] * 4).answer.endswith("most clearly at Pz, Cz and Fz.")
    for electrodes_kept, named in ((["Pz"], False), (["Pz", "Oz"], True)):
        (finding,) = response_findings({"response": group().sel(electrode=electrodes_kept)})
        assert ("at Pz" in finding.answer) == named


@pytest.mark.parametrize(("low", "is_removed"), [(4, False), (8, True)])
def test_the_band_of_the_rhythms_is_named_and_a_high_pass_above_the_slow_waves(low, is_removed):
    text = said(finding_of(rhythm_band=f"[{low}, 30]"))
    assert f"Rhythms from {low} to 30 Hz: knowing" in text
    assert "Waveforms: knowing" in text
    assert ("such as the P300, were not looked at" in text) == is_removed


def test_nothing_found_is_not_proof_of_nothing_and_significant_parts_are_only_leads():
    finding = finding_of(p=(0.3, 0.051))
    assert finding.answer == "No difference was found between the conditions std and odd (p = 0.051)."
    assert "not proof of no difference: a weak one can be missed from 113 trials" in said(finding)
    assert "parts of the waveforms do reach a corrected p ≤ 0.05: 0.2 to 0.4 s, Pz and Cz. A brief" in said(finding)
    assert "do reach" not in said(finding_of(p=(0.3, 0.3), window_p=[1] * 6, electrode_p=[1] * 4))
    assert finding.headline() == {"Differ in": "not found", "p": "0.051", "When": "–"}
    assert finding.key_electrodes() == []


def test_separate_windows_stay_separate_and_parts_may_all_fail():
    assert "from 0.1 to 0.2 s and 0.3 to 0.5 s," in finding_of(window_p=[1, 1, 0.01, 1, 0.01, 0.01]).answer
    diffuse = finding_of(window_p=[1] * 6, electrode_p=[1] * 4)
    assert diffuse.answer.endswith("(p = 0.0020).")
    assert all(words in said(diffuse) for words in ("differ in no single one", "differ at no single one"))
    assert "most from" not in said(finding_of(window_p=[1, 1, 1, 1, 0.01, 1]))


@pytest.mark.parametrize(
    ("p", "window", "caution"),
    [
        ((0.01, 1), 0, "the waveforms differ before the event"),
        ((0.01, 1), 1, "the waveforms differ within 0.1 s"),
        ((0.01, 1), 2, None),
        ((1, 0.01), 0, "the rhythms differ before the event"),
        ((1, 0.01), 1, None),
    ],
)
def test_an_early_difference_is_questioned(p, window, caution):
    text = said(finding_of(p=p, window_p=np.where(np.arange(6) == window, 0.05, 1)))
    assert text.count("Caution") == bool(caution)
    assert (caution or "") in text


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        (
            (0.2, 0.8, 1),
            "takes 20 trials of the rarest class, about 31 s of recording. It was found in 80% of 10 stretches",
        ),
        ((0.2, 0.8, 1), "only 5 of which are independent"),
        ((0.9, 0.7, 1), "takes 40 trials of the rarest class, about 62 s"),
        ((0.9, 1, NAN), "takes 10 trials of the rarest class, about 15 s"),
        ((0.9, 1, NAN), "Nothing shorter was tried"),
        (
            (0.9, 0.79, NAN),
            "four times in five. The longest has 20 trials of the rarest class, about 31 s of "
            "recording. It was found in 79% of",
        ),
    ],
)
def test_the_trials_needed_are_those_from_which_every_length_finds_it_four_times_in_five(rates, words):
    assert words in said(finding_of(rates=rates))


def test_a_single_stretch_gives_no_rate():
    results = group(rates=[0.1, 0.5, 1]).assign(stretches=("trials", [7, 3, 1]))
    (finding,) = response_findings({"response": results})
    assert "too short to say" in said(finding)
    assert "only 1 of which is independent" in said(
        next(response_findings({"response": group().assign(independent_stretches=("trials", [3, 1, 1]))}))
    )
    assert "only one stretch of 40 trials" in said(finding)


def test_no_length_is_claimed_that_was_not_tried():
    assert "four times in five" not in said(finding_of(rates=[NAN] * 3))
    assert "Nothing shorter" not in said(finding_of())
    assert "takes" not in said(finding_of(rates=[0.1, 0.4, 0.7]))


def test_what_was_not_tested_says_why():
    skipped = finding_of(p=(0.01, NAN), rhythm_skipped="the filter removed everything above 10 Hz")
    assert "Rhythms were not looked at: the filter removed everything above 10 Hz." in said(skipped)
    assert "both codes" not in said(skipped)
    impossible = finding_of(p=(NAN, NAN))
    assert impossible.answer == "The conditions std and odd could not be tested."
    assert "Waveforms were not tested: too few labellings." in said(impossible)
    assert "Rhythms were not tested: too few labellings." in said(impossible)
    assert impossible.headline() == {}
    assert "Rhythms were not" not in said(finding_of(rhythm_skipped="in one subject of several"))
    unfinished = group(p=(NAN, NAN))
    unfinished["reason"] = xr.full_like(unfinished["reason"], "")
    assert not list(response_findings({"response": unfinished}))


def test_pairs_are_counted_and_listed():
    pairs = {"a vs b": (0.05, 1), "a vs c": (0.2, 0.3), "b vs c": (0.9, 0.01), "c vs d": (NAN, NAN)}
    finding = finding_of(names="abcd", pairs=pairs)
    assert finding.answer.startswith("The conditions a, b, c and d differ")
    assert "a difference shows in 2 of 3: a vs b and b vs c." in said(finding)
    assert "These pairs could not be tested: c vs d." in said(finding)
    rows = finding.listings()[0].rows
    assert len(rows) == 8
    assert rows[2] == ["a vs b", "waveform", "0.050", "0.2 to 0.4 s", "Pz, Cz"]
    assert rows[3] == ["a vs b", "rhythm", "1.000", "–", "–"]


def test_a_pair_that_differs_early_is_named():
    results = group(names="abc", pairs={"a vs b": (0.5, 1), "a vs c": (0.01, 1)}).copy(deep=True)
    results["window_p"].loc[{"contrast": ["a vs b", "a vs c"], "window": 0.0}] = 0.01
    (finding,) = response_findings({"response": results})
    assert said(finding).count("Caution") == 1
    assert "Caution: the waveforms of a vs c differ within 0.1 s" in said(finding)


def test_all_sessions_together_lead_or_else_each_session():
    findings = list(response_findings({"response": group(sessions=["a", "all", "b"])}))
    assert [one.leads for one in findings] == [False, True, False]
    assert ["in session" in one.answer for one in findings] == [True, False, True]
    assert all(one.leads for one in response_findings({"response": group(sessions=["a", "b"])}))


@pytest.mark.parametrize(
    ("trees", "explained"),
    [
        (with_test("electrodes", electrodes([0.5, 0.1, 0.1]), 0.06), True),
        (with_test("electrodes", electrodes([0.1, 0.1, 0.1]), [0.05, 1, 1]), False),
        ({"electrodes": electrodes([0.19, 0.1, 0.1])}, True),
        ({"electrodes": electrodes([0.21, 0.1, 0.1])}, False),
    ],
)
def test_trees_that_find_nothing_are_explained(trees, explained):
    (finding,) = response_findings({"response": group(), **trees})
    assert ("The trees below find nothing" in said(finding)) == explained


def test_no_more_stretches_are_independent_than_were_tested():
    (finding,) = response_findings({"response": group().assign(independent_stretches=("trials", [72, 10, 2]))})
    assert finding.found[0].detection["independent_stretches"].tolist() == [20, 10, 2]


def cohort(consistency_p=0.01, floor=0.008, trees=None, **keys):
    across = group(**keys).drop_vars(["reason", "rarest", "stretches", "independent_stretches"])
    numbers = {"subjects_tested": 8, "subjects_with_any": 6, "consistency_p": consistency_p, "consistency_floor": floor}
    across = across.assign(**numbers, detection_subjects=("trials", [8, 7, 3]))
    groups = {"cohort/response": across}
    if trees:
        p = xr.DataArray([[[trees, 1]]], {"method": ["m"], "session": ["all"], "electrode": ["Cz", "Pz"]})
        groups["cohort/electrodes"] = xr.Dataset({"p_corrected": p})
    (finding,) = cohort_findings(groups)
    return said(finding)


def test_a_cohorts_finding_counts_its_subjects_and_says_whether_they_agree():
    assert "differ in their waveforms across 8 subjects (p = 0.0020), from 0.2 to 0.4 s" in cohort()
    assert "saves 1,412 bits a subject" in cohort()
    assert prevalence_words(6, 8) in cohort()
    assert "found in 80% of stretches, on average over 7 subjects" in cohort()
    assert "The subjects' differences in waveform point the same way (p = 0.050)." in cohort(0.05, 0.05)
    assert "It is not shown that the subjects' differences in waveform point the same way (p = 0.060)" in cohort(0.06)
    for floor in (0.0625, NAN):
        assert "too few subjects to test whether" in cohort(floor, floor)
    assert cohort(NAN, NAN, p=(0.002, 0.002)).count("too few subjects") == 1
    assert "same way" not in cohort(p=(0.5, 0.5))
    assert ["trees below" in cohort(trees=p) for p in (0.05, 0.06)] == [False, True]
