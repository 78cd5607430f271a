"""Matrices written as a full square of text: CompLearn's layout, and CSV."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from ncdcluster.clustering.tree import quoted_label
from ncdcluster.errors import UserError
from ncdcluster.io.text import (
    SEPARATORS,
    Line,
    as_text,
    content_lines,
    decimal_marks,
    format_csv,
    from_text,
    split_cells,
)

_NUMBER = re.compile(r"[+\-−]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
_NO_VALUE = re.compile(r"[+-]?(?:nan|inf|infinity)|#?n/?a|null|none|\?|", re.IGNORECASE)


class LabelledMatrix(NamedTuple):
    #: (n, n) float64, finite, as the file has it: it may be asymmetric.
    distances: np.ndarray
    #: "0", "1", ... where the file has none.
    labels: tuple[str, ...]
    #: None unless the file tells two or more classes apart.
    classes: tuple[str, ...] | None = None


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
            self._comma_is_decimal = self._comma_is_decimal or "," in decimal_marks([cell])
        return value

    def check_decimal_mark(self) -> None:
        """Refuse mixed or ambiguous decimal marks. Call it after the last row."""
        fix = "Write the numbers with a decimal point and no thousands separator."
        if self._comma and self._point:
            raise UserError(f"the numbers have both commas ({self._comma}) and points ({self._point}). {fix}")
        if self._comma and not self._comma_is_decimal:
            raise UserError(f"the comma of {self._comma} could mark decimals or thousands. {fix}")


# Lines are split when needed: the cells of a large matrix would take ten times its memory.
Splitter = Callable[[Line], list[str]]

MOST_TITLE_LINES = 20
SAMPLED_CHARACTERS = 500
_WORD = re.compile(r"""'((?:[^']|'')*)'(?!\S)|"((?:[^"]|"")*)"(?!\S)|(\S+)""")
_SIX_DECIMALS = re.compile(r"-?\d+\.\d{6}")


def format_complearn(distances: np.ndarray, labels: Sequence[str]) -> str:
    """Each row as its label and six decimals. Only labels that would be misread bare are quoted."""
    lines = []
    for label, row in zip(labels, distances, strict=True):
        bare = re.fullmatch(r"""[^\s'"#\ufeff]\S*""", label)
        values = "".join(f"{value:z.6f} " for value in row.tolist())
        lines.append(f"{label if bare else quoted_label(label)} {values}\n")
    return "".join(lines)


def format_table(distances: np.ndarray, labels: Sequence[str], separator: str) -> str:
    """CSV with the labels in the first row and column, and every digit."""
    names = [as_text(label) for label in labels]
    rows = ([name, *row.tolist()] for name, row in zip(names, distances, strict=True))
    return format_csv([["", *names]], separator) + format_csv(rows, separator)


def _split_words(line: Line) -> list[str]:
    if "'" not in line.text and '"' not in line.text:
        return line.text.split()
    words = _WORD.findall(line.text)
    return [single.replace("''", "'") + double.replace('""', '"') + bare for single, double, bare in words]


def _split_csv(line: Line, separator: str) -> list[str]:
    cells = filled_cells(line, separator)
    return [from_text(cell) for cell in cells] if "'" in line.text else cells


def _choose_splitter(lines: list[Line]) -> Splitter:
    """How to split the lines: a separator that gives the last two numbers, or else the one that finds the most."""
    ends = [Line(line.number, line.text[-SAMPLED_CHARACTERS:]) for line in lines[-3:]]
    splitters: list[Splitter] = [partial(_split_csv, separator=separator) for separator in SEPARATORS]
    for split in splitters:
        if sum(map(is_number, split(ends[-1])[-2:])) == 2:
            return split
    splitters.append(_split_words)
    return max(splitters, key=lambda split: sum(is_number(cell) for end in ends for cell in split(end)))


def _without_titles(lines: list[Line], split: Splitter) -> list[Line]:
    """Drop what stands above the table: a title, a comment, Excel's "sep=;" or PHYLIP's count."""
    width = len(split(lines[-1]))

    def is_title(line: Line) -> bool:
        cells = split(line)
        if line.text.startswith("#") and split is _split_words:
            return True
        return sum(map(bool, cells)) <= 1 < width or (len(cells) < width - 1 and all(map(is_word, cells)))

    while len(lines) > 1 and is_title(lines[0]):
        lines = lines[1:]
    return lines


def _is_numbering(cells: Sequence[str]) -> bool:
    """Whether these are the names that pandas and R give to unnamed rows and columns."""
    numbers = tuple(cell.removeprefix("V") for cell in cells)
    return numbers in (default_labels(len(cells)), default_labels(len(cells) + 1)[1:])


def _is_header(first: list[str], body: list[Line], split: Splitter) -> bool:
    if not body:
        return False
    if not first[0] or 2 * sum(map(is_word, first[1:])) >= max(len(first) - 1, 1):
        return True
    if is_word(first[0]) and first[1:] == [split(line)[0] for line in body]:
        return True
    # Column numbers differ from a row of distances only in that the rest has the zero diagonal.
    diagonal = (split(line)[row : row + 1] for row, line in enumerate(body))
    numbered = len(first) == len(body) and _is_numbering(first)
    return numbered and all(re.fullmatch(r"0([.,]0*)?", "".join(cell)) for cell in diagonal)


def _split_spaced_labels(line: Line, count: int) -> list[str]:
    """Split a row whose label may hold unquoted spaces, as CompLearn's ncd prints file names."""
    words = _split_words(line)
    extra, values = words[1:-count], words[-count:]
    if not extra or line.text.lstrip()[0] in "'\"":
        return words
    has_decimals = any("." in word and is_number(word) for word in extra)
    if all(map(is_word, extra)) or (all(map(_SIX_DECIMALS.fullmatch, values)) and not has_decimals):
        return [line.text.strip().rsplit(maxsplit=count)[0], *values]
    return words


def _has_label_column(starts: list[str], last_row: list[str], header: list[str] | None, spaced: bool) -> bool:
    if 2 * sum(map(is_word, starts)) >= len(starts):
        return True
    if header is not None:
        return not header[0] or len(last_row) == len(starts) + 1 in (len(header), len(header) + 1)
    if not spaced or len(last_row) != len(starts) + 1:
        return any(map(is_word, starts)) and len(last_row) == len(starts) + 1
    # Files may be named 1, 2, 3 or 0.5; a matrix with a column too many has no such contrast with its values.
    shapes = [{len(cell.partition(".")[2]) for cell in cells} for cells in (starts, last_row[1:])]
    return all(map(str.isdigit, starts)) or shapes[0] != shapes[1] == {6}


def _check_square(lines: list[Line], widths: list[int]) -> None:
    usual = len(lines) if len(lines) in widths else Counter(widths).most_common(1)[0][0]
    for line, width in zip(lines, widths, strict=True):
        if width != usual:
            raise UserError(
                f"the matrix is ragged: line {line.number} has {width} values, where {usual} are expected. "
                "Give every row one value for each object, and quote labels that hold a space or a separator."
            )
    if usual != len(lines):
        raise UserError(
            f"the matrix is not square: it has {len(lines)} rows of {usual} values. "
            "Give it one row and one column for each object."
        )


def _letters(label: str) -> str:
    """What is left of a label when it is retyped, or when R makes a column name of it."""
    return re.sub(r"[\W_]", "", normalize("NFKC", label).casefold())


def _column_order(labels: list[str], columns: list[str]) -> list[int]:
    """For each row's object, the column that is named after it."""
    if sorted(columns) == sorted(labels):
        position = {name: index for index, name in enumerate(columns)}
        return [position[label] for label in labels]
    if _is_numbering(columns) or list(map(_letters, columns)) == list(map(_letters, labels)):
        return list(range(len(labels)))
    row, column = next(pair for pair in zip(labels, columns, strict=True) if pair[0] != pair[1])
    raise UserError(f"the row {row!r} has the column {column!r}. Name rows and columns after the same objects.")


def parse_table(text: str, most: int) -> LabelledMatrix:
    """Read a square of numbers, with or without labels in its first row and its first column."""
    lines = content_lines(text)
    if not lines:
        raise UserError("the file is empty. It should hold a distance matrix.")
    if len(lines) > most + MOST_TITLE_LINES:
        check_size(len(lines), most)
    split = _choose_splitter(lines)
    spaced = split is _split_words
    lines = _without_titles(lines, split)
    header = split(lines[0]) if _is_header(split(lines[0]), lines[1:], split) else None
    lines = lines[1:] if header else lines
    count = len(lines)
    check_size(count, most)
    if spaced:
        split = partial(_split_spaced_labels, count=count)

    starts, widths = zip(*((cells[0], len(cells)) for cells in map(split, lines)), strict=True)
    skip = int(_has_label_column(list(starts), split(lines[-1]), header, spaced))
    _check_square(lines, [width - skip for width in widths])
    reader = NumberReader()
    distances = np.array([reader.row(split(line)[skip:], f"line {line.number}") for line in lines])
    reader.check_decimal_mark()

    if header is None:
        return LabelledMatrix(distances, starts if skip else default_labels(count))
    if len(header) not in (count, count + skip):
        raise UserError(f"the header has {len(header)} cells for {count} objects. Give it one label a column.")
    if not skip:
        return LabelledMatrix(distances, tuple(header))
    return LabelledMatrix(distances[:, _column_order(list(starts), header[-count:])], starts)
