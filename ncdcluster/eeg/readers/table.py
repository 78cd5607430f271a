"""Delimited text of one sample a row: find its separator, its header and its body, and read its numbers and times."""

import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ncdcluster.eeg.channels.names import has_position
from ncdcluster.eeg.readers.columns import Column, is_marker_name, is_time_name, plain
from ncdcluster.errors import UserError
from ncdcluster.io.text import EMPTY_LINE, SEPARATORS, Line, content_lines, decimal_marks, grouped_by, split_cells

BLANK_WORDS = ("", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "#num!", "#div/0!")
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’\u00a0\u202f ]*|[.,]\d+)(e[-+−]?\d+)?", re.IGNORECASE)
_TIME = re.compile(r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]+)?\d+:\d\d(:\d\d)?([.,:]\d+)?\s*([ap]m|z|[-+][\d:]+)?", re.I)
_CLOCK = r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\s*([AaPp][Mm])?"
_DAY = 86_400


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_time(cell: str) -> bool:
    return _TIME.fullmatch(cell.strip()) is not None


def is_blank(cells: pd.Series) -> np.ndarray:
    return cells.str.lower().isin(BLANK_WORDS).to_numpy()


def parse_numbers(cells: pd.Series, decimal: str | None = None) -> np.ndarray:
    """One column's trimmed cells as floats, with NaN for any that is not a number.

    >>> parse_numbers(pd.Series(["1.234,5", "−0,25", "", "x"])).tolist()
    [1234.5, -0.25, nan, nan]
    >>> parse_numbers(pd.Series(["1,234", "987", "-12"])).tolist()
    [1234.0, 987.0, -12.0]
    """
    text = cells.str.replace("−", "-").str.replace("(?<=\\d)['’\u00a0\u202f ](?=\\d{3})", "", regex=True)
    decimal = _decimal_mark(text, decimal)
    grouping = "." if decimal == "," else ","
    grouped = text.str.fullmatch(rf"{grouped_by(grouping)}(?:{re.escape(decimal)}\d*)?")
    text = text.mask(grouped, text.str.replace(grouping, ""))
    text = text.mask(text.str.contains(grouping, regex=False), "")
    return pd.to_numeric(text.str.replace(decimal, "."), errors="coerce").to_numpy(dtype=float)


def _decimal_mark(text: pd.Series, of_the_file: str | None) -> str:
    if sure := decimal_marks(text):
        return max(".,", key=sure.__getitem__)
    numbers = text[text.str.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")]
    last_marks = numbers.str.extract(r"([.,])[^.,]*$")[0]
    if last_marks.isna().all():
        return of_the_file or "."
    # Every mark has three digits after it. Fixed decimals would give every value one mark, and only one.
    mark = last_marks.mode()[0]
    uneven = ((numbers.str.count(re.escape(mark)) != 1) & (numbers != "0")).any()
    return of_the_file or ({".": ",", ",": "."}[mark] if uneven else mark)


def parse_times(cells: pd.Series) -> np.ndarray:
    """Dates with times, or times alone, as seconds from an arbitrary start; NaN for any other cell.

    Only the time of day is read, so the order of day and month does not matter.

    >>> parse_times(pd.Series(["31/12/2020 23:59:59,5", "01/01/2021 00:00:00,0"])).tolist()
    [86399.5, 86400.0]
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        parts = cells.str.replace(r"(:\d\d:\d\d):(\d+)", r"\1.\2", regex=True).str.extract(_CLOCK)
    hours, minutes = pd.to_numeric(parts[0]), pd.to_numeric(parts[1])
    seconds = pd.to_numeric(parts[2].str.replace(",", "."))
    half = parts[3].fillna("").str.lower()
    hours = hours.mask(half != "", hours % 12 + 12 * (half == "pm"))
    times = (3600 * hours.fillna(0) + 60 * minutes + seconds).to_numpy(dtype=float, copy=True)
    known = np.isfinite(times)
    # A spreadsheet may show minutes and seconds alone, which wrap round each hour.
    times[known] = np.unwrap(times[known], period=_DAY if hours.notna().any() else 3600)
    return times


# OpenViBE lists several stimulations in one cell, joined by colons.
LIST_COLUMNS = ("eventid", "eventdate", "eventduration")
_HEAD_LINES = 400
_COMMENT = re.compile(r'\s*"?(#(?![A-Z/]+[!0]*[,;\t])|%|//)')
_UNIT = re.compile(r"[(\[]?([uµμmn]?[vs]|sec(onds)?|microvolts?|hz|g|a\.?u\.?|-|none|n/a)?[)\]]?", re.IGNORECASE)
# Mind Monitor writes each event on a row of its own, as an OSC address after empty cells.
_EVENT_ROW = re.compile(r'[,;\t]("")?[,;\t] *"?(/[^,;\t"]+)"?[,;\t"\s]*$')
# Emotiv's older exports name their columns inside the line that describes the recording.
_LISTED_LABELS = re.compile(r'(?:^|[,;\t"]) *labels: *([^,;\t"]+)')


@dataclass
class Table:
    preamble: str
    has_header: bool
    columns: list[Column] = field(default_factory=list)
    event_rows: list[tuple[int, str]] = field(default_factory=list)  # (the sample after it, its label)
    restarts: list[int] = field(default_factory=list)  # samples before which the header is repeated
    empty_rows: list[int] = field(default_factory=list)  # samples before which a row has only separators
    notes: list[str] = field(default_factory=list)


def is_comment_or_empty(line: str) -> bool:
    return bool(_COMMENT.match(line) or EMPTY_LINE.fullmatch(line))


def read_table(text: str, name: str) -> Table:
    lines = text.split("\n")
    head = content_lines("\n".join(lines[: 10 * _HEAD_LINES]))[:_HEAD_LINES]
    separator = max((*SEPARATORS, " "), key=lambda each: _fit([line.text for line in head], each))
    start, header = _find_start(head, separator, name)
    table = Table("\n".join(lines[:start]), has_header=header is not None)
    numbers, body = _body(lines, start, separator, header, table)
    if not body:
        raise UserError(f"{name}: has a header but no rows of samples.")
    first_rows = [split_cells(line, separator) for line in body[:3]]
    row_names = [row[0] for row in first_rows if len(row) == len(header or []) + 1 and row[-1]]
    if header and row_names == ["1", "2", "3"]:
        header = ["", *header]  # R gives its row numbers no heading
    width = checked_width(body, numbers, separator, header, name, cut_off=numbers[-1] == len(lines))
    if width > max(len(body), 300):
        raise UserError(
            f"{name}: has {width:,} columns and {len(body):,} rows, but each sample needs a row. Transpose it."
        )
    names = [*(header or []), *[""] * width][: max(width, len(header or []))]
    table.columns = _read_columns(body, numbers, separator, names, name)
    return table


def _fit(lines: list[str], separator: str) -> tuple[bool, float]:
    """Whether the separator splits the rows at all, and what share of the cells then hold values."""
    rows = [split_cells(line, separator) for line in lines[len(lines) // 2 :][:40]]
    splits = sum(len(row) > 1 for row in rows) > len(rows) / 2
    cells = [cell for row in rows for cell in row if cell]
    if separator in " ,":
        # "1,5 2,5" must not pass as numbers with spaces between their thousands, nor "1, 2" as decimals.
        cells = ["?" if re.search(r"\d [-\d]|,$", cell) and not is_time(cell) else cell for cell in cells]
    # Tabs, semicolons and bars occur in a row of numbers only as separators.
    return splits, 1.0 if separator not in " ," else count_values(cells) / max(1, len(cells))


def _find_start(head: list[Line], separator: str, name: str) -> tuple[int, list[str] | None]:
    """The index of the body's first line, and the header's cells."""
    rows = [(number, line, split_cells(line.lstrip("#%/ "), separator)) for number, line in head]
    counts = [count_values(cells) for _, line, cells in rows[len(rows) // 2 :] if not _COMMENT.match(line)]
    usual = int(np.quantile(counts, 0.75, method="higher")) if counts else 0
    if usual < 1 or all(len(cells) < 2 for _, _, cells in rows):
        raise UserError(f"{name}: holds no table of numbers. It needs a row for each sample, and a column a channel.")
    header: tuple[int, list[str]] | None = None
    for index, (number, line, cells) in enumerate(rows):
        filled, values = [cell for cell in cells if cell], count_values(cells)
        following = rows[index + 1][2] if index + 1 < len(rows) else []
        if listed := _LISTED_LABELS.search(line):
            header = number, listed[1].split()
        elif values >= 0.75 * usual and not _COMMENT.match(line):
            if _is_numbered_header(cells, following):
                return number, cells
            if len(following) < 2 or count_values(following) or not _is_header(following, usual):
                return header or (number - 1, None)
        elif header and all(_UNIT.fullmatch(cell) for cell in filled):
            header = number, header[1]
        elif _is_header(cells, usual) and not (_COMMENT.match(line) and _is_remark(line, cells, header)):
            header = number, cells
    raise UserError(f"{name}: no row of samples was found in its first {_HEAD_LINES} lines.")


def _known_names(cells: list[str]) -> int:
    return sum(has_position(cell) or is_time_name(cell) or is_marker_name(cell) for cell in cells)


def _is_remark(comment: str, cells: list[str], earlier_header: object) -> bool:
    """NumPy and OpenBCI may write the header itself as a comment."""
    return bool(re.search("=|: ", comment) or (earlier_header and _known_names(cells) < 2))


def _is_header(cells: list[str], usual_values: int) -> bool:
    filled = [cell for cell in cells if cell]
    # A header that is too narrow for its rows must still be found, so that the mismatch is reported.
    if _known_names(filled) > 1:
        return count_values(filled) < len(filled) / 2 or count_values(filled) < 0.75 * usual_values
    return len(filled) >= max(2, 0.4 * usual_values) and count_values(filled) < len(filled) / 2


def _is_numbered_header(cells: list[str], following: list[str]) -> bool:
    """A header that names its channels 1, 2, 3."""
    numbers = [int(cell) for cell in cells if re.fullmatch("[0-9]{1,4}", cell)]
    counting = len(numbers) > 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    named = any(is_time_name(cell) or is_marker_name(cell) for cell in cells)
    whole_row = len(numbers) == count_values(cells) and cells != following
    return counting and numbers[0] < 2 and whole_row and (named or len(numbers) > 3)


def _body(
    lines: list[str], start: int, separator: str, header: list[str] | None, table: Table
) -> tuple[list[int], list[str]]:
    """The lines that hold samples, and their line numbers."""
    numbers: list[int] = []
    body: list[str] = []
    heading = next((cell for cell in header or [] if cell and not is_number(cell)), None)
    for number, line in enumerate(lines[start:], start + 1):
        if is_comment_or_empty(line):
            if body and separator != " " and separator in line and not _COMMENT.match(line):
                table.empty_rows.append(len(body))
            continue
        if "/" in line and (event := _EVENT_ROW.search(line)) and count_values(split_cells(line, separator)) < 2:
            table.event_rows.append((len(body), event[2].strip()))
        elif heading and heading in line and split_cells(line, separator) == header:
            table.restarts.append(len(body))
        else:
            numbers.append(number)
            body.append(line)
    while body and not count_values(split_cells(body[-1], separator)) and re.search(r"[^\W\d]", body[-1]):
        table.notes.append(f"line {numbers.pop()}, below the table, holds no numbers and was skipped")
        body.pop()
    return numbers, body


def _read_columns(
    body: list[str], numbers: list[int], separator: str, names: list[str], file_name: str
) -> list[Column]:
    sample = [split_cells(line, separator) for line in body[:: max(1, len(body) // 200)]]
    marks = decimal_marks(cell for row in sample for cell in row)
    decimal = next(iter(marks)) if len(marks) == 1 else None
    # Where 1.234 may be a whole number, the column is left to parse_numbers, which looks at all of it.
    doubtful = decimal is None and separator != ","
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            frame = pd.read_csv(
                io.BytesIO("\n".join(body).encode(errors="replace")),
                sep=r"\s+" if separator == " " else separator,
                names=range(len(names)),
                index_col=False,
                decimal=decimal if decimal and decimal != separator else ".",
                dtype=str if doubtful else None,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=["", "nan", "NaN"],
            )
        except pd.errors.ParserError as error:
            raise UserError(f"{file_name}: its quotes or separators do not match up ({error}).") from error
    if len(frame) != len(body):
        raise UserError(f"{file_name}: a quoted cell runs over more than one line. Remove the line break.")
    return [_column(name, frame[index], decimal, numbers, file_name) for index, name in enumerate(names)]


def _column(name: str, cells: pd.Series, decimal: str | None, numbers: list[int], file_name: str) -> Column:
    if pd.api.types.is_numeric_dtype(cells):
        return Column(name, cells.to_numpy(dtype=float))
    mark = decimal or "."
    # pandas reads a long file in parts, and has already made numbers of the parts that hold no text.
    text = cells.map(lambda cell: cell.strip() if isinstance(cell, str) else str(cell).replace(".", mark))
    text = text.astype(object).mask(is_blank(text), "")
    filled = (text != "").to_numpy()
    if plain(name) in LIST_COLUMNS and text.str.contains(":").any():
        return Column(name, text.to_numpy(), role="marker" if is_marker_name(name) else "other")
    first_cells = text[filled].iloc[:20]
    if sum(map(is_time, first_cells)) > len(first_cells) / 2:
        return Column(name, parse_times(text), seconds_per_unit=1.0)
    values = parse_numbers(text, decimal)
    wrong = np.flatnonzero(filled & np.isnan(values))
    if not len(wrong):
        return Column(name, values)
    if is_marker_name(name) or len(wrong) > filled.sum() / 2 or (values[filled] == 0).mean() > 0.5:
        return Column(name, text.to_numpy())
    raise UserError(
        f"{file_name}: line {numbers[wrong[0]]} has {text.iloc[wrong[0]]!r} in the column {name!r}, which "
        "holds numbers. Correct that cell, or empty it."
    )


def count_values(cells: list[str]) -> int:
    return sum(is_number(cell) or is_time(cell) or cell.lower() == "nan" for cell in cells)


def checked_width(
    body: list[str], numbers: list[int], separator: str, header: list[str] | None, name: str, cut_off: bool
) -> int:
    """The widest row's width. A cell too many or too few would shift values into the wrong column."""
    simple = separator != " "
    widths = [
        line.count(separator) + 1 if simple and '"' not in line else len(split_cells(line, separator)) for line in body
    ]
    counts = Counter(widths)
    usual = counts.most_common(1)[0][0]
    most = len(header) if header else usual
    _require_one_layout(body, numbers, widths, separator, header is not None, name)
    for index, width in enumerate(widths):
        if width == usual and (width <= most or index > 20):
            continue
        cells = split_cells(body[index], separator)
        if width < usual and cut_off and index == len(body) - 1:
            raise UserError(
                f"{name}: is truncated: its last line, {numbers[index]}, has {width} of {usual} cells. "
                "Copy the file again, or delete that line."
            )
        # Spreadsheets may leave off empty cells at the end of a row, such as a marker's.
        too_few = width < usual and counts[width] < 3 and count_values(cells) > 1
        if too_few or any(cells[most:]):
            expected = f"{'the header' if header and not too_few else 'most rows'} {usual if too_few else most}"
            fix = "Correct or delete that line." if width != usual else "Give every column a heading."
            if separator == "," and not too_few and _has_split_decimals(body[index], most):
                fix = "Its commas seem to be both separators and decimal marks. Save it with semicolons."
            raise UserError(f"{name}: line {numbers[index]} has {width} cells, and {expected}. {fix}")
    return max(widths)


def _has_split_decimals(line: str, columns: int) -> bool:
    """Whether a row has no decimal point, and would have its right width if some commas were decimal marks."""
    return "." not in line and 1 < line.count(",") + 1 - columns <= len(re.findall(r"\d+,\d+", line))


def _require_one_layout(
    body: list[str], numbers: list[int], widths: list[int], separator: str, has_header: bool, name: str
) -> None:
    """Many short rows are harmless if they lack their last cells, but not if they lack some in the middle."""
    common = [width for width, count in Counter(widths).most_common(2) if count >= 3]
    if len(common) < 2:
        return
    short, long = (widths.index(width) for width in sorted(common))
    short_row, long_row = split_cells(body[short], separator), split_cells(body[long], separator)
    is_shifted = _is_stamp(short_row[-1]) and not _is_stamp(long_row[len(short_row) - 1])
    if is_shifted or (not has_header and any(long_row[len(short_row) + 1 :])):
        seen = " and ".join(
            f"{widths[row]} cells in {widths.count(widths[row]):,} rows, such as line {numbers[row]}"
            for row in (short, long)
        )
        raise UserError(
            f"{name}: its rows have two widths: {seen}. The short rows' values cannot be matched to channels. "
            "Export it again with every channel in every row."
        )


def _is_stamp(cell: str) -> bool:
    return is_time(cell) or re.fullmatch(r"\d{9,}([.,]\d*)?|1\.\d+e\+?0?(9|12)", cell, re.IGNORECASE) is not None
