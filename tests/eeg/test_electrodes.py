import numpy as np
import pytest

from ncdcluster.eeg.channels import names as electrodes
from ncdcluster.eeg.channels.kinds import named_as_not_eeg


@pytest.mark.parametrize(
    ("given", "standard"),
    [
        ("C3..", "C3"),
        ("FPZ", "Fpz"),
        ("EEG Cz-Ref", "Cz"),
        ("EEG FP1-LE", "Fp1"),
        ("RAW_TP9", "TP9"),
        ("EEG.AF3", "AF3"),
        ("Cz (µV)", "Cz"),
        ("C4-A1", "C4"),
        ("t3", "T3"),
        ("EEG Fpz-Cz", "EEG Fpz-Cz"),
        ("EEG 001", "EEG 001"),
    ],
)
def test_standard_spelling(given, standard):
    assert electrodes.standard_name(given) == standard


def test_names_that_would_merge_stay_apart():
    assert electrodes.standard_names(["C3-A1", "C3-A2", "cz"]) == ["C3-A1", "C3-A2", "Cz"]


def test_positions_are_for_known_names_and_on_the_right_side():
    places = electrodes.positions(["T3", "T7", "C4..", "FPZ", "left ear"])
    assert list(places) == ["T3", "T7", "C4..", "FPZ"]
    np.testing.assert_allclose(places["T3"], places["T7"])
    assert places["T3"][0] < 0 < places["C4.."][0] and places["FPZ"][1] > 0.08


def test_a_lettered_cap_is_not_taken_for_the_10_20_system():
    assert electrodes.positions([f"{letter}{number}" for letter in "ABCD" for number in range(1, 33)]) == {}


def test_finding_prefers_the_exact_name_and_never_guesses():
    assert electrodes.find_electrode("left", ["Left", "left"]) == "left"
    assert electrodes.find_electrode("LEFT EAR", ["Left ear"]) == "Left ear"
    assert electrodes.find_electrode("C3", ["C3-A1", "C3-A2"]) is None


@pytest.mark.parametrize("name", ["HEOGli", "EOG:ch01", "DIG DTRIG", "ECG1", "Gyro_X", "STI 014"])
def test_other_sensors_are_known_by_name(name):
    assert named_as_not_eeg(name)


def test_no_standard_electrode_is_taken_for_something_else():
    assert not [name for name in electrodes.montage().ch_names if named_as_not_eeg(name)]


def test_the_speller_cap_is_in_the_published_order(shared):
    lines = (shared / "data/bci2-iib/eloc64.txt").read_text().splitlines()
    published = [electrodes.standard_name(line.split()[3]) for line in lines if len(line.split()) == 4]
    assert published == list(electrodes.SPELLER_ELECTRODES)
