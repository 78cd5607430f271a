import contextlib
import csv
import io
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError
from ncdcluster.eeg.readers.delimited import parse_delimited
from ncdcluster.eeg.readers.table import parse_numbers
from ncdcluster.eeg.recording import ReadOptions
from tests.eeg.builders import assert_recording_is, assert_store_is, known, numbered

SHORT = known(seconds=4, sfreq=100, names=["TP9", "AF7", "AF8", "TP10"])


def muse_rows(truth=SHORT):
    rows = [["timestamps", *truth.names, "Right AUX", "Marker0"]]
    for sample, (values, marker) in enumerate(zip(truth.microvolts.T, truth.markers, strict=True)):
        numbers = [1486223115.483 + sample / truth.sfreq, *values, values[0] / 2]
        rows.append([*(f"{number:.3f}" for number in numbers), str(marker)])
    return rows


def as_text(rows, separator=",", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n", **dialect).writerows(rows)
    return text.getvalue()


def parse(text, **options):
    return parse_delimited(text, "a.csv", ReadOptions(**options))


def clock_time(sample, truth, pattern="%Y-%m-%d %H:%M:%S.%f"):
    return (datetime(2024, 12, 31, 23, 59, 58) + timedelta(seconds=sample / truth.sfreq)).strftime(pattern)[:-3]


@given(
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    case=st.sampled_from([str, str.upper, str.lower]),
    titles=st.lists(st.sampled_from(["Oddball, day 2", "# exported 4.2.2017", "", "sep=;", "Subject|12"])),
    empty_rows=st.lists(st.integers(1, 400), max_size=3),
    order=st.permutations(range(3)),
    padding=st.sampled_from(["", " "]),
    spare_column=st.booleans(),
    trimmed_zeros=st.booleans(),
)
def test_a_spreadsheet_may_save_it_in_any_form(
    separator, decimal, quoting, case, titles, empty_rows, order, padding, spare_column, trimmed_zeros
):
    header, *body = muse_rows()
    if trimmed_zeros:
        body = [[cell.rstrip("0").rstrip(".") if "." in cell else cell for cell in row] for row in body]
    rows = [list(map(case, header)), *([cell.replace(".", decimal) for cell in row] for row in body)]
    rows = [[padding + cell for part in order for cell in (row[:1], row[1:6], row[6:])[part]] for row in rows]
    rows = [row + [""] * spare_column for row in rows]
    for position in empty_rows:
        rows.insert(position, [""] * (position % 2) * len(header))
    rows = [(title.split("|") + [""] * 7)[:7] for title in titles] + rows
    assert_recording_is(parse(as_text(rows, separator, quoting=quoting)), SHORT)


@given(st.integers(0, 20_000), st.integers(0, 3), st.text('0123456789,.;:-e"\n\t#/ x', max_size=4))
def test_damage_gives_a_recording_or_a_user_error(position, removed, inserted):
    text = as_text(muse_rows())
    position = position % 100 if position % 2 else position
    with contextlib.suppress(UserError):
        assert abs(parse(text[:position] + inserted + text[position + removed :]).length - 400) <= 2


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]))
def test_numbers_with_thousands_separators(hundredths, marks):
    cells = [f"{value / 100:,.2f}".translate({44: marks[0], 46: marks[1]}) for value in hundredths]
    assert parse_numbers(pd.Series(cells, dtype=object)).tolist() == [value / 100 for value in hundredths]


def test_whole_numbers_with_points_between_their_thousands():
    truth = known(seconds=4, sfreq=100)
    truth.microvolts = np.rint(truth.microvolts * 60)
    rows = [[f"{value:,.0f}".replace(",", ".") for value in row] for row in np.c_[truth.microvolts.T, truth.markers]]
    assert_recording_is(parse(as_text([[*truth.names, "Marker"], *rows], ";"), sfreq=100), truth)


def test_timestamps_may_keep_their_point_among_decimal_commas():
    truth = known(seconds=4, sfreq=100)
    truth.microvolts[0] += 500
    rows = [[row[0], *(cell.replace(".", ",") for cell in row[1:])] for row in muse_rows(truth)]
    assert_recording_is(parse(as_text(rows, ";")), truth)


def test_a_utf16_file_ingests_and_says_where_its_rate_came_from(tmp_path, ingest):
    truth = known(sfreq=256)
    (tmp_path / "a.txt").write_text(as_text(muse_rows(truth), "\t"), "utf-16", newline="\r\n")
    store = ingest(tmp_path / "a.txt", target=2, nontarget=1)
    assert_store_is(store, truth)
    assert "256 Hz was taken from its timestamps" in store.attrs["summary"]


def test_the_openbci_gui_since_version_5():
    truth = known(sfreq=250, seconds=4, names=[f"EXG Channel {number}" for number in range(8)])
    others = [
        "Accel Channel 0",
        "Other",
        "Other",
        "Analog Channel 0",
        "Timestamp",
        "Other",
        "Timestamp (Formatted)",
    ]
    lines = ["%OpenBCI Raw EXG Data", "%Number of channels = 8", "%Sample Rate = 250 Hz", "%Board = Cyton"]
    lines.append(", ".join(["Sample Index", *truth.names, *others]))
    for sample, values in enumerate(truth.microvolts.T):
        burst = sample // 12 * 12
        stamps = [f"{1.7 + burst / 250e9:.12f}E9", float(truth.markers[sample]), clock_time(burst, truth)]
        lines.append(", ".join(map(str, [sample % 256.0, *values, values[0] / 99, 192.0, 0.0, 0.0, *stamps])))
    recording = parse("\n".join(lines) + "\n")
    assert_recording_is(recording, truth)
    assert recording.breaks == []


@pytest.mark.parametrize("count", [4, 8, 16])
def test_the_older_openbci_gui_has_no_header_and_starts_with_zeros(count):
    truth = known(sfreq=250, seconds=4, names=numbered(count))
    truth.microvolts[:, 0] = 0
    lines = ["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 250.0 Hz", "%First Column = SampleIndex"]
    lines.append("%Other Columns = EEG data in microvolts, followed by Accel Data, in G, and Aux Data")
    for sample, values in enumerate(truth.microvolts.T):
        cells = [
            sample % 256,
            *values,
            truth.markers[sample],
            0.0,
            0.0,
            clock_time(sample, truth, "%H:%M:%S.%f"),
        ]
        lines.append(", ".join(map(str, cells)))
    lines[5] = ",".join(["0.0"] * (count + 5))
    truth.microvolts[:, 0] = np.nan
    assert_recording_is(parse("\n".join(lines)), truth)


@pytest.mark.parametrize(("width", "count", "rate"), [(15, 4, 200), (24, 8, 250), (32, 16, 125)])
def test_brainflow(width, count, rate):
    truth = known(sfreq=rate, seconds=4, names=numbered(count))
    table = np.random.default_rng(0).normal(size=(width, 4 * rate))
    table[0], table[1 : count + 1] = np.arange(4 * rate) % 256, truth.microvolts
    table[-2], table[-1] = 1.7e9 + np.arange(4 * rate) / rate, truth.markers
    assert_recording_is(parse(as_text([[f"{value:f}" for value in row] for row in table.T], "\t")), truth)


def mind_monitor_text(truth):
    bands = [f"{band}_{name}" for band in ("Delta", "Alpha") for name in truth.names]
    header = [
        "TimeStamp",
        *bands,
        *(f"RAW_{name}" for name in truth.names),
        "AUX_RIGHT",
        "HSI_TP9",
        "Elements",
    ]
    rows = [header, [clock_time(0, truth), *[""] * 14, "/muse/event/connected Muse-1"]]
    for sample, values in enumerate(truth.microvolts.T):
        if truth.markers[sample]:
            rows.append([clock_time(sample, truth), *[""] * 14, f"/Marker/{truth.markers[sample]}"])
        rows.append([clock_time(sample, truth), *values / 9, *values / 7, *values, values[0], 1 + sample // 70 % 2])
    return as_text(rows)


def test_mind_monitor_has_events_on_rows_of_their_own():
    assert_recording_is(parse(mind_monitor_text(SHORT)), SHORT)
    with pytest.raises(UserError, match="too few for EEG"):
        parse(mind_monitor_text(known(sfreq=1, seconds=60, names=SHORT.names)))


def test_plain_markers_on_rows_of_their_own():
    rows = []
    for row in muse_rows():
        rows += [[row[0], *[""] * 5, row[-1]]] if row[-1] in "12" else []
        rows.append([*row[:-1], "" if row[-1].isdigit() else row[-1]])
    assert_recording_is(parse(as_text(rows)), SHORT)


def test_unknown_headings_are_sorted_by_their_values():
    rows = [[number, *row[:5], row[6], "s01"] for number, row in enumerate(muse_rows())]
    rows[0] = ["", "Zeit", "a", "b", "c", "d", "Reiz", "Wer"]
    assert_recording_is(parse(as_text(rows)), SHORT, names=["a", "b", "c", "d"])


def test_text_markers_units_and_a_commented_header():
    header, *body = muse_rows()
    words = {"0": "", "1": "non-target", "2": "Target"}
    rows = [["# time", *header[1:]], ["s", *["µV"] * 5, ""], *([*row[:-1], words[row[-1]]] for row in body)]
    assert_recording_is(parse(as_text(rows)), SHORT, target=(), nontarget=())


def test_spaces_and_no_header():
    text = as_text([[*row[1:5], row[6]] for row in muse_rows()[1:]], " ")
    with pytest.raises(UserError, match="--sfreq"):
        parse(text)
    assert_recording_is(parse(text, sfreq=100, names=SHORT.names), SHORT)


def test_channels_may_be_named_by_numbers():
    rows = muse_rows()
    rows[0][1:5] = "1234"
    assert_recording_is(parse(as_text(rows)), SHORT, names=list("1234"))


def test_r_gives_its_row_numbers_no_heading():
    header, *body = muse_rows()
    rows = [header, *([number, *row] for number, row in enumerate(body, 1))]
    assert_recording_is(parse(as_text(rows, "\t")), SHORT)


def test_gaps_and_joined_files_become_breaks():
    rows = muse_rows()
    assert parse(as_text(rows[:101] + rows[151:])).breaks == [100]
    assert set(parse(as_text(rows + rows)).breaks) == {400}


def test_a_data_frame_of_epochs(ingest, tmp_path):
    times, conditions = np.arange(-20, 80) / 100, ["target", "standard", "standard", "target", "target"]
    frame = pd.DataFrame({"time": np.tile(times, 5), "condition": np.repeat(conditions, 100)})
    frame["epoch"], frame["Cz"] = np.repeat(range(5), 100), np.random.default_rng(0).normal(size=500)
    frame.to_csv(tmp_path / "epochs.csv")
    store = ingest(tmp_path / "epochs.csv")
    assert store.target.values.tolist() == [True, False, False, True, True]
    expected = frame.Cz.to_numpy().reshape(5, 100)[:, 20:80]
    assert np.corrcoef(store.segments.values.ravel(), expected.ravel())[0, 1] > 0.999999


def changed(row, change):
    rows = muse_rows()
    rows[row] = change(rows[row])
    return as_text(rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(50, lambda row: [row[0], "12.3x", *row[2:]]), r"line 51 has '12\.3x' in the column 'TP9'"),
        (changed(50, lambda row: row[1:]), "line 51 has 6 cells"),
        (changed(50, lambda row: [*row, "1"]), "line 51 has 8 cells"),
        (as_text(muse_rows())[:-20], "truncated"),
        (as_text(muse_rows()).replace(".", ","), "semicolons"),
        (as_text(muse_rows()[:1]), "no table of numbers"),
        (as_text(zip(*muse_rows(), strict=True)), "Transpose"),
        ("Dear reader,\nthis is a letter.\n", "no table of numbers"),
    ],
    ids=["letter in a number", "cell missing", "cell added", "cut", "commas twice over", "header", "turned", "prose"],
)
def test_damage_is_located(text, message):
    with pytest.raises(UserError, match=message):
        parse(text)
