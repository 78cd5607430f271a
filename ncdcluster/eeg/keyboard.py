"""A speller's matrix: its symbols, and which of them each stimulus code lights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncdcluster.errors import UserError, unknown_choice

COLUMNS_FIRST, ROWS_FIRST, SINGLE_SYMBOLS = CODINGS = ("columns-first", "rows-first", "symbols")
UNKNOWN_SYMBOL = "\N{REPLACEMENT CHARACTER}"


@dataclass(frozen=True)
class Matrix:
    """Rows of symbols. Codes count from 1: the columns and then the rows, the reverse, or the symbols one by one."""

    rows: tuple[tuple[str, ...], ...]
    coding: str = COLUMNS_FIRST

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Matrix":
        return cls(tuple(map(tuple, stored["rows"])), stored["coding"])

    @property
    def symbols(self) -> list[str]:
        """In reading order."""
        return [symbol for row in self.rows for symbol in row]

    @property
    def code_count(self) -> int:
        """The flashes in one repetition."""
        height, width = len(self.rows), len(self.rows[0])
        return height * width if self.coding == SINGLE_SYMBOLS else height + width

    def lit_by(self, codes: np.ndarray) -> np.ndarray:
        """Whether each flash lights each symbol, as (flashes, symbols).

        >>> parse_matrix("ABC,DEF").lit_by(np.array([2, 5])).astype(int).tolist()
        [[0, 1, 0, 0, 1, 0], [0, 0, 0, 1, 1, 1]]
        """
        height, width = len(self.rows), len(self.rows[0])
        place, code = np.arange(height * width), codes[:, np.newaxis] - 1
        if self.coding == SINGLE_SYMBOLS:
            return code == place
        row, column = np.divmod(place, width)
        if self.coding == ROWS_FIRST:
            return (code == row) | (code == height + column)
        return (code == column) | (code == width + row)

    def __str__(self) -> str:
        return f"{len(self.rows)} × {len(self.rows[0])} matrix"


def parse_matrix(given: str | Sequence[str | Sequence[str]]) -> Matrix:
    """A matrix from its rows, which are a list or are joined by commas. Spaces in a row part longer symbols.

    >>> parse_matrix("AB, CD").rows, parse_matrix(["yes no", ", ."]).rows
    ((('A', 'B'), ('C', 'D')), (('yes', 'no'), (',', '.')))
    """
    try:
        rows = tuple(map(_symbols_of, given.split(",") if isinstance(given, str) else given))
    except TypeError:
        raise UserError(f'--matrix must be rows of symbols, such as "ABC,DEF", not {given!r}.') from None
    widths = [len(row) for row in rows]
    if len(set(widths)) != 1 or sum(widths) < 2:
        raise UserError(
            f"--matrix needs rows of one length and at least 2 symbols, and its rows have {widths or 'none'}. "
            'Write it as "ABC,DEF", or give the flag once for each row if a comma is one of the symbols.'
        )
    return Matrix(rows)


def _symbols_of(row: str | Sequence[str]) -> tuple[str, ...]:
    if not isinstance(row, str):
        return tuple(map(str, row))
    words = row.split()
    return tuple(words if len(words) > 1 else row.strip())


@dataclass(frozen=True)
class SpellerLayout:
    """What a file or the user says of a speller; None where they say nothing."""

    matrix: Matrix | None = None
    coding: str | None = None
    sequences: int | None = None  # the repetitions of each character

    @classmethod
    def asked(cls, matrix: Any, coding: str | None, sequences: int | None) -> "SpellerLayout":
        """From the user's arguments, which are checked."""
        if coding is not None and coding not in CODINGS:
            raise unknown_choice("--matrix-codes", str(coding), CODINGS)
        if sequences is not None and not (isinstance(sequences, int | np.integer) and 1 <= sequences <= 10_000):
            raise UserError(f"--sequences must be a whole number from 1 to 10,000, not {sequences!r}.")
        return cls(None if matrix is None else parse_matrix(matrix), coding, sequences and int(sequences))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SpellerLayout":
        return cls(stored["matrix"] and Matrix.from_json(stored["matrix"]), stored["coding"], stored["sequences"])

    def over(self, other: "SpellerLayout") -> "SpellerLayout":
        """This layout, with what it leaves open taken from ``other``."""
        matrix, coding = self.matrix or other.matrix, self.coding or other.coding
        if matrix and coding:
            matrix = replace(matrix, coding=coding)
        return SpellerLayout(matrix, coding, self.sequences or other.sequences)


COMPETITION_MATRIX = parse_matrix("ABCDEF,GHIJKL,MNOPQR,STUVWX,YZ1234,56789_")
BNCI_MATRIX = parse_matrix("ABCDEF,GHIJKL,MNOPQR,STUVWX,YZ0123,456789")
