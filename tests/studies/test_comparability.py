"""A cohort's subjects are comparable or the user is told, and ingest's warnings reach the report."""

import pytest

from ncdcluster import Study, UserError
from ncdcluster.execution.driver import run_in_process
from ncdcluster.results.reading import cautions
from ncdcluster.studies.design import design_study
from tests.eeg.builders import in_memory, known

STUDY = {"data": "eeg.zarr", "classify": {"classifiers": ["lda"], "folds": 2}}


def cohort(usual, odd):
    each = {"A": usual, "B": usual, "C": odd}
    return {name: in_memory(known(seed).raw(), **options) for seed, (name, options) in enumerate(each.items())}


def told(stores, **keys):
    return design_study(Study(**STUDY, **keys), segments=stores).cautions


@pytest.mark.parametrize(
    ("odd", "aspect", "usual_words", "odd_words"),
    [
        ({"band": (1, 20)}, "band", "0.5 to 10 Hz", "1 to 20 Hz"),
        ({"tmax": 0.4}, "window", "0 to 0.6 s", "0 to 0.4 s"),
        ({"sfreq": 128}, "sampling rate", "200 Hz", "128 Hz"),
        ({"reference": "Average"}, "reference", "as recorded", "average"),
        ({"baseline": (-0.1, 0)}, "baseline", "none", "-0.1 to 0 s"),
        ({"reject": 9}, "rejection limit", "none", "9 standard deviations"),
        ({"exclude": "Oz"}, "electrodes", "all", "no Oz"),
    ],
)
def test_the_subject_that_differs_is_named_with_how(odd, aspect, usual_words, odd_words):
    (caution,) = told(cohort({}, odd))
    assert f"in their {aspect}," in caution and caution.endswith(f": {usual_words} for A and B; {odd_words} for C.")


def test_subjects_that_are_alike_in_the_studys_window_get_no_caution():
    assert told(cohort({}, {"tmax": 0.5}), tmax=0.4) == []


def test_swapped_labels_are_refused_unless_conditions_name_them():
    with pytest.raises(UserError, match="A and C have their classes swapped"):
        told(cohort({}, {"target": "NonTarget"}))
    named = {"conditions": {"x": "NonTarget", "y": "Target"}}
    with pytest.raises(UserError, match="in that order"):
        told(cohort(named, {"conditions": {"y": "Target", "x": "NonTarget"}}))
    (caution,) = told(cohort(named, {"conditions": {"x": "Target", "y": "NonTarget"}}))
    assert caution.endswith("NonTarget against Target for A and B; Target against NonTarget for C.")


def test_subjects_who_did_other_tasks_are_pointed_out(tmp_path):
    files = {"A": tmp_path / "sub-A_task-visual_eeg.fif", "B": tmp_path / "sub-B_task-auditory_eeg.fif"}
    for seed, file in enumerate(files.values()):
        known(seed).raw().save(file, verbose="error")
    (caution,) = told({subject: in_memory(file) for subject, file in files.items()})
    assert caution.endswith("visual for A; auditory for B.")


def test_one_recording_under_two_names_is_pointed_out():
    stores = cohort({}, {})
    assert told(stores | {"D": stores["B"]}) == ["B and D hold the same recording, but count as independent subjects."]


def test_a_run_warns_of_differences_and_of_what_ingest_dropped_and_the_result_keeps_both():
    with pytest.warns(UserWarning) as caught:
        result = run_in_process(Study(**STUDY), cohort({}, {"tmin": -1.2, "tmax": -0.6}))
    for texts in ([str(each.message) for each in caught], cautions(result)):
        assert "C: At ingest, 1 event off the end of a recording was dropped." in texts
        assert any("-1.2 to -0.6 s for C" in text for text in texts)
