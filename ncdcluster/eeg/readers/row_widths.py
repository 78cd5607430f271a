"""Check that a table's rows are of one width, and say what was seen where they are not."""

import re
from collections import Counter

from ncdcluster.eeg.readers.cells import count_values
from ncdcluster.eeg.readers.numbers import is_time
from ncdcluster.errors import UserError
from ncdcluster.io.delimited import split_cells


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
