import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError
from ncdcluster.eeg.events.labels import label_events
from ncdcluster.eeg.events.markers import marker_events, speller_events, trigger_events
from ncdcluster.eeg.events.matching import matching_labels, obvious_pair
from ncdcluster.eeg.recording import Events, Recording
from ncdcluster.eeg.settings import Settings

FOUND = ["Stimulus/S  1", "Stimulus/S 11", "Response/R  1", "2", "-1", "0.5", "Non-Target", "Target/left"]


def recording_of(*label_lists):
    sets = [Events(f"set {i}", 10 * np.arange(len(each)), list(each)) for i, each in enumerate(label_lists)]
    return Recording("a.edf", ["Cz"], 100, 1000, lambda _: [], sets)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[(typed, ["Stimulus/S  1"]) for typed in ("S 1", "S  1", "s1", "Stimulus/S  1", "stimulus/S 1", "1")],
        *[(typed, ["2"]) for typed in ("2", "2.0", " 2", "2,0", "02")],
        ("-1", ["-1"]),
        ("-1.0", ["-1"]),
        (".5", ["0.5"]),
        ("nontarget", ["Non-Target"]),
        ("target", ["Target/left"]),
        ("S 2", []),
    ],
)
def test_labels_match_as_people_type_them(typed, meant):
    assert matching_labels(typed, FOUND) == meant


@pytest.mark.parametrize(
    "pair", [("Target", "NonTarget"), ("TARGET", "non_target"), ("Stimulus/oddball", "Stimulus/standard")]
)
def test_obvious_pairs(pair):
    assert obvious_pair([pair[1], "response", pair[0]]) == ([pair[0]], [pair[1]])


def test_numbers_are_never_obvious_and_the_error_lists_them():
    with pytest.raises(UserError, match=r"a\.edf: .*--target and --nontarget.*'1' \(2\), '2' \(1\)"):
        label_events(recording_of("121"), Settings())


def test_one_flag_is_enough_only_where_the_other_class_is_certain():
    assert label_events(recording_of("121"), Settings(target=["2"], nontarget=[])).label.tolist() == [0, 1, 0]
    with pytest.raises(UserError, match="--nontarget is needed too"):
        label_events(recording_of("123"), Settings(target=["2"], nontarget=[]))


def test_a_label_cannot_be_in_both_classes_but_case_can_part_them():
    with pytest.raises(UserError, match="matches both"):
        label_events(recording_of("12"), Settings(target=["1"], nontarget=["1.0"]))
    assert label_events(recording_of("aA"), Settings(target=["A"], nontarget=["a"])).label.tolist() == [0, 1]


def test_origins_that_disagree_are_not_chosen_between():
    assert label_events(recording_of("121", "121"), Settings(target=["2"], nontarget=["1"])).origin == "set 0"
    with pytest.raises(UserError, match="Choose one with --events"):
        label_events(recording_of("121", "212"), Settings(target=["2"], nontarget=["1"]))


@given(st.lists(st.sampled_from([0, 0, 1, 2, -1, 255]), min_size=1, max_size=60))
def test_marker_events_equal_a_plain_loop(values):
    pairs = enumerate(zip([0, *values], values, strict=False))
    expected = [(sample, str(value)) for sample, (before, value) in pairs if value not in (0, before)]
    for markers in (np.array(values), np.array(values, dtype=float), np.array(values).astype(str)):
        events = marker_events("m", markers, 100)
        assert list(zip(events.samples.tolist(), events.labels, strict=True)) == expected


def test_zero_is_a_label_where_blank_is_idle():
    events = marker_events("m", np.array([np.nan, 0, np.nan, np.nan, 1, np.nan]), 100)
    assert events.labels == ["0", "1"]


def test_trigger_lines_with_overlaps_slow_edges_and_a_high_idle_level():
    pulses = [[1, 1, 129, 129, 1, 1], [1, 3, 3, 3, 2], [2, 1]]
    line = np.concatenate([[*pulse, *[0] * 20] for pulse in pulses]).astype(float)
    assert trigger_events("s", line, 100)[0].labels == ["1", "129", "3", "2", "1"]
    as_recorded, above_idle = trigger_events("s", line + 0xFF00, 100)
    assert above_idle.labels == ["1", "129", "3", "2", "1"] and as_recorded.labels[0] == "65281"


def test_a_repeated_stimulus_with_no_pause_is_two_events():
    codes, begins = np.array([0, 3, 3, 3, 3, 4, 4], "u1"), np.array([0, 1, 0, 1, 0, 1, 0], "u1")
    events = speller_events(codes, codes, codes == 4, [], begins)[0]
    assert events.samples.tolist() == [1, 3, 5] and events.labels == ["NonTarget", "NonTarget", "Target"]
