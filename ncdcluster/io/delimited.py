"""The lines and cells of CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterable

SEPARATORS = ("\t", ";", ",", "|")
EMPTY_LINE = re.compile(r'[\s,;|"\x1a]*')


def split_cells(line: str, separator: str) -> list[str]:
    """A line's trimmed cells. A space as the separator stands for any run of white space."""
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    else:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # An overlong cell, which no reader will then take for a number.
            cells = [line]
    return [cell.strip() for cell in cells]


def format_csv(rows: Iterable[Iterable[object]], separator: str = ",", line_end: str = "\n") -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(rows)
    return text.getvalue()
