"""Text files as editors and spreadsheets save them: their encoding, and the lines and cells of CSV and its relatives.

Users' text is kept from running as a spreadsheet's formula."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ncdcluster.errors import UserError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, with ``\\n`` line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, which keeps the digits,
    punctuation and unaccented letters of every other single-byte code page.
    """
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise UserError(f"{path}: cannot be read: {error.strerror}.") from error
    return decode_text(content, str(path))


def decode_text(content: bytes, name: str) -> str:
    """Decode bytes as ``read_text`` does a file; ``name`` is for messages."""
    encoding = _unicode_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise UserError(
                f"{name}: is damaged or cut short at byte {error.start:,}, or is not a text file. "
                "Save it again as UTF-8."
            ) from error
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise UserError(f"{name}: is not a text file, or is damaged. Save it as plain text in UTF-8.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    even, odd = content[0:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 2 > 4 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > 4 * odd.count(0):
        return "utf-16-be"
    return None


def decode_label(label: bytes) -> str:
    """A label from a binary header, which may be in UTF-8 or in Latin-1."""
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")


# The comma comes last, since it may be a decimal mark between any of the others.
SEPARATORS = ("\t", ";", "|", ",")
EMPTY_LINE = re.compile(r'[\s,;|"\x1a]*')
_LAST_MARK = re.compile(r"[-+−]?(?=.*\d)[\d.,]*([.,])\d*(?:[eE][-+]?\d+)?")


class Line(NamedTuple):
    number: int
    text: str


def content_lines(text: str) -> list[Line]:
    """The lines that hold more than blanks and separators, numbered from 1."""
    lines = enumerate(text.split("\n"), start=1)
    return [Line(number, line) for number, line in lines if not EMPTY_LINE.fullmatch(line)]


def grouped_by(mark: str) -> str:
    """The pattern of a whole number whose thousands ``mark`` separates."""
    return rf"[-+−]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+"


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells show each decimal mark beyond doubt. The comma of 1,234 may part thousands.

    >>> decimal_marks(["0,123", "1,234", "1.234,5", "2.5", "7", "a,b"])
    Counter({',': 2, '.': 1})
    """
    last_marks = ((cell, found[1]) for cell in cells if (found := _LAST_MARK.fullmatch(cell)))
    grouped = {mark: re.compile(grouped_by(mark)) for mark in ".,"}
    return Counter(mark for cell, mark in last_marks if cell.count(mark) == 1 and not grouped[mark].fullmatch(cell))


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


# Leading apostrophes count, so that `from_text` can tell the guard from a cell's own apostrophe.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+(?:\.[0-9]+)?")


def as_text(cell: str) -> str:
    """The cell, behind an apostrophe if a spreadsheet would run it.

    >>> print(as_text("=1+1"), as_text("Cz"), as_text("-1"))
    '=1+1 Cz -1
    """
    return "'" + cell if _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell) else cell


def from_text(cell: str) -> str:
    """The inverse of `as_text`.

    >>> print(from_text("'=1+1"), from_text("'tis"))
    =1+1 'tis
    """
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
