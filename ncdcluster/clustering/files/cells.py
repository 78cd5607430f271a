"""What the readers of matrix files share: their result, lines, cells and numbers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ncdcluster.errors import UserError
from ncdcluster.io.delimited import EMPTY_LINE, split_cells

_NUMBER = re.compile(r"[+\-−]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
_NO_VALUE = re.compile(r"[+-]?(?:nan|inf|infinity)|#?n/?a|null|none|\?|", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class LabelledMatrix(NamedTuple):
    #: (n, n) float64, finite, as the file has it: it may be asymmetric.
    distances: np.ndarray
    #: "0", "1", ... where the file has none.
    labels: tuple[str, ...]
    #: None unless the file tells two or more classes apart.
    classes: tuple[str, ...] | None = None


class Line(NamedTuple):
    number: int
    text: str


def content_lines(text: str) -> list[Line]:
    """The lines that hold more than blanks and separators."""
    lines = enumerate(text.split("\n"), start=1)
    return [Line(number, line) for number, line in lines if not EMPTY_LINE.fullmatch(line)]


def check_size(count: int, most: int) -> None:
    if count > most:
        raise UserError(f"it has about {count:,} objects, and the limit is {most:,}. Use a subset of them.")


def default_labels(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def filled_cells(line: Line, separator: str) -> list[str]:
    """The trimmed cells of a CSV line, without the empty ones that end it."""
    cells = split_cells(line.text, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor one of the ways to say that a number is missing."""
    return not is_number(cell) and not _NO_VALUE.fullmatch(cell)


class NumberReader:
    """Reads one file's distances, with a decimal point or a decimal comma throughout."""

    def __init__(self) -> None:
        self._point: str | None = None
        self._comma: str | None = None
        self._comma_is_decimal = False

    def row(self, cells: Sequence[str], where: str) -> np.ndarray:
        """The cells as numbers. ``where`` places them for an error, as in "line 3"."""
        joined = "".join(cells)
        if self._point is None and "." in joined:
            self._point = f"{next(cell for cell in cells if '.' in cell)!r} in {where}"
        try:
            values = np.array(list(map(float, cells)))
            if np.isfinite(values).all() and "_" not in joined:
                return values
        except ValueError:
            pass
        return np.array([self._number(cell, where) for cell in cells])

    def _number(self, cell: str, where: str) -> float:
        value = float(cell.replace(",", ".").replace("−", "-")) if is_number(cell) else np.nan
        if not np.isfinite(value):
            found = repr(cell[:40]) if cell else "an empty cell"
            cause = "which is not a number" if is_word(cell) else "a missing, NaN or infinite value"
            raise UserError(f"{where} has {found}, {cause}. Every distance must be a finite number.")
        if "," in cell:
            self._comma = self._comma or f"{cell!r} in {where}"
            self._comma_is_decimal |= not _MAYBE_THOUSANDS.fullmatch(cell)
        return value

    def check_decimal_mark(self) -> None:
        """Refuse mixed or ambiguous decimal marks. Call it after the last row."""
        fix = "Write the numbers with a decimal point and no thousands separator."
        if self._comma and self._point:
            raise UserError(f"the numbers have both commas ({self._comma}) and points ({self._point}). {fix}")
        if self._comma and not self._comma_is_decimal:
            raise UserError(f"the comma of {self._comma} could mark decimals or thousands. {fix}")
