"""Keep users' text from running as a formula when a CSV file is opened in a spreadsheet."""

import re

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
