"""Every number and verdict of the speller's finding, from guesses that are written by hand."""

from math import log2

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binomtest

from ncdcluster.studies.speller.compute import accuracy_curves
from ncdcluster.studies.speller.findings import spelling_accuracies

NAN, SYMBOLS = np.nan, "ABCDEFGHIJKLMNOPQRST"
# Five characters and a spare row. The fourth is cut off after two repetitions, and the store has room for four.
GUESSES = {
    "meant": [0, 1, 2, 3, 4, NAN],
    "spelt": [[0, 0, 0, NAN], [9, 1, 1, NAN], [0, 0, 2, NAN], [8, 3, NAN, NAN], [5, 4, 6, NAN], [NAN] * 4],
    "confidence": [
        [0.9, 0.99, 0.99, NAN],
        [0.2, 0.95, 0.99, NAN],
        [0.3, 0.91, 0.50, NAN],
        [0.1, 0.40, NAN, NAN],
        [0.1, 0.20, 0.30, NAN],
        [NAN] * 4,
    ],
    "symbols": 20,
    "repetition_seconds": 1.5,
    "pause_seconds": 4.0,
}
# Never right, and never confident.
LOST = GUESSES | {"spelt": np.add(GUESSES["spelt"], 10), "confidence": np.divide(GUESSES["confidence"], 2)}


def curves_of(guesses):
    return accuracy_curves({name: np.array(values, dtype=float) for name, values in guesses.items()}, 0.9)


def group_of(classifiers, sessions=("all",), montage=0):
    cells = []
    for guesses in classifiers.values():
        cell = xr.Dataset({name: ("fold", [guesses[name], NAN]) for name in list(GUESSES)[3:]})
        for name, values in curves_of(guesses).items():
            if name.startswith("text_"):
                cell[name] = "character", ["" if np.isnan(one) else SYMBOLS[int(one)] for one in values]
            else:
                cell[name] = ("repetitions",) * np.ndim(values), values
        cells.append(cell.assign(electrode_used=(("electrode", "fold"), [[1, NAN], [0, NAN], [1, NAN]])))
    group = xr.concat(cells, "classifier").expand_dims(session=list(sessions)).copy(deep=True)
    repetitions = np.arange(group.sizes["repetitions"]) + 1
    group = group.assign_coords(classifier=list(classifiers), repetitions=repetitions, electrode=["Cz", "Oz", "Pz"])
    return group.assign_attrs(confidence=0.9, montage=montage)


def finding_of(*arguments, **keys):
    (finding,) = spelling_accuracies({"speller": group_of(*arguments, **keys)})
    return finding


def interval(right, count):
    return binomtest(right, count).proportion_ci(0.95, "exact")


def with_interval(right, count):
    return f"{right / count:.0%} ({100 * interval(right, count).low:.0f} to {100 * interval(right, count).high:.0f})"


def bits_a_minute(share, repetitions):
    return (log2(20) + share * log2(share) + (1 - share) * log2((1 - share) / 19)) * 60 / (1.5 * repetitions + 4)


def test_the_curves_count_the_characters_that_have_each_repetition():
    curves = curves_of(GUESSES)
    for at, (right, count) in enumerate([(1, 5), (4, 5), (3, 4)]):
        assert (curves["accuracy"][at], curves["characters"][at]) == (right / count, count)
        assert (curves["accuracy_low"][at], curves["accuracy_high"][at]) == pytest.approx(interval(right, count))
        assert curves["bits_per_minute"][at] == pytest.approx(bits_a_minute(right / count, at + 1))
    assert all(np.isnan(curves[name][3]) for name in ("accuracy", "accuracy_low", "accuracy_high", "characters"))


def test_all_right_and_barely_above_chance():
    meant = np.arange(30) % 10
    spelt = np.column_stack([np.where(np.arange(30) < 2, meant, 15), meant])
    curves = curves_of(GUESSES | {"meant": meant, "spelt": spelt, "confidence": np.ones((30, 2))})
    assert curves["bits_per_minute"][0] == pytest.approx(bits_a_minute(2 / 30, 1))
    assert (curves["accuracy_low"][1], curves["accuracy_high"][1]) == pytest.approx(interval(30, 30))


@pytest.mark.parametrize("count", [1, 60])
def test_the_headline_of_one_character_and_of_many(count):
    guesses = GUESSES | {"meant": np.ones(count), "spelt": np.ones((count, 1)), "confidence": np.ones((count, 1))}
    # With all right, the interval starts where that has a chance of 2.5%.
    low = 100 * 0.025 ** (1 / count)
    assert finding_of({"lda": guesses}).headline()["characters right, lda"] == f"100% ({low:.0f} to 100)"


def test_the_finding_in_words_and_numbers():
    """Stopping takes 1, 2, 2, 2 and 3 repetitions, and gives A, B, A, D and G. The first three are confident."""
    finding = finding_of({"codelength": GUESSES, "lda": LOST})
    low, high = interval(3, 4)
    assert finding.answer == (
        f"With codelength, 3 of 4 held-out characters are right after 3 repetitions "
        f"(95% interval {low:.0%} to {high:.0%})."
    )
    speed = f"{bits_a_minute(0.6, 2):.1f}"
    assert list(finding.evidence()) == [
        f"Stopping at a confidence of 0.9, codelength takes 2.0 repetitions on average, with 60% right and {speed} "
        "bits a minute.",
        "Characters that reach it: 3 of 5, with 1 wrong.",
        "With lda, 0 of 4 held-out characters are right after 3 repetitions "
        f"(95% interval 0% to {interval(0, 4).high:.0%}).",
        "Guessing gets 5%, which lda does not clearly beat.",
        "No character reaches a confidence of 0.9 with lda.",
    ]
    assert finding.headline() == {
        "characters right, codelength": with_interval(3, 4),
        "right with stopping": with_interval(3, 5),
        "repetitions with stopping": "2.0",
        "bits a minute with stopping": speed,
    }
    texts, curves = finding.listings()
    assert texts.header[:4] == ["Characters", "Meant", "codelength", "codelength, stopping"]
    assert [row[:4] for row in texts.rows] == [["1 to 5", "ABCDE", "ABCD[G]", "AB[A]D[G]"]]
    assert [row[:3] for row in curves.rows] == [
        ["stopping", with_interval(3, 5), speed],
        ["1", with_interval(1, 5), f"{bits_a_minute(0.2, 1):.1f}"],
        ["2", with_interval(4, 5), f"{bits_a_minute(0.8, 2):.1f}"],
        ["3", with_interval(3, 4), f"{bits_a_minute(0.75, 3):.1f}"],
    ]
    assert curves.rows[3][3:] == [with_interval(0, 4), "0.0"]
    assert "20 symbols. A repetition takes 1.50 s, and the pause between characters 4.00 s" in curves.note


@pytest.mark.parametrize(("symbols", "doubted"), [(5, True), (6, False)])
def test_guessing_is_beaten_when_it_lies_below_the_interval(symbols, doubted):
    """The interval of 3 right in 4 starts at 19.4%."""
    assert ("does not clearly beat" in str(finding_of({"lda": GUESSES | {"symbols": symbols}}))) == doubted


def test_a_long_text_is_set_in_rows_of_ten_and_a_montage_is_listed():
    meant = np.arange(13)
    long = GUESSES | {"meant": meant, "spelt": meant[:, np.newaxis], "confidence": np.ones((13, 1))}
    texts, _, montages = finding_of({"lda": long}, montage=1).listings()
    assert [row[:2] for row in texts.rows] == [["1 to 10", "ABCDEFGHIJ"], ["11 to 13", "KLM"]]
    assert montages.rows == [["0", "Cz, Pz"]]


def test_jointcode_gives_the_answer_even_where_another_does_better():
    assert finding_of({"lda": GUESSES, "jointcode": LOST}).answer.startswith("With jointcode, 0 of 4")


def test_a_classifier_that_is_never_confident_hides_no_other():
    assert "Characters that reach it: 3 of 5" in str(finding_of({"lda": LOST, "codelength": GUESSES}))


def test_only_finished_cells_count_and_three_sessions_lead():
    group = group_of({"codelength": GUESSES, "lda": GUESSES}, sessions="abcde")
    group["stopping_accuracy"].values[0], group["stopping_accuracy"].values[1, 0] = NAN, NAN
    findings = spelling_accuracies({"speller": group})
    assert [(one.session, one.leads) for one in findings] == [("b", True), ("c", True), ("d", True), ("e", False)]
    assert findings[0].answer.startswith(
        "With lda, 3 of 4 held-out characters are right after 3 repetitions in session b"
    )
