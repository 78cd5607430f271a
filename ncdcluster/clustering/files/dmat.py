"""PEx's .dmat: the count, labels, numeric classes and strict lower triangle, split by semicolons."""

from collections.abc import Sequence

import numpy as np

from ncdcluster.clustering.files.cells import (
    LabelledMatrix,
    NumberReader,
    check_size,
    content_lines,
    filled_cells,
    is_number,
)
from ncdcluster.errors import UserError
from ncdcluster.io.delimited import format_csv

LAYOUT = "A .dmat file has the number of objects, their labels, their classes, then the lower triangle."


def _class_numbers(classes: Sequence[object]) -> list[float]:
    """The classes as the numbers that PEx needs. Named ones are numbered in alphabetical order."""
    names = [str(name) for name in classes]
    if all(is_number(name) and "," not in name and name.isascii() for name in names):
        return [float(name) for name in names]
    numbers = {name: float(number) for number, name in enumerate(sorted(set(names)))}
    return [numbers[name] for name in names]


def format_dmat(distances: np.ndarray, labels: Sequence[str], classes: Sequence[object] | None) -> str:
    count = len(labels)
    head = [[count], labels, [0.0] * count if classes is None else _class_numbers(classes)]
    triangle = (distances[row, :row].tolist() for row in range(1, count))
    return format_csv(head, ";", "\r\n") + format_csv(triangle, ";", "\r\n")


def _class_name(cell: str) -> str:
    """One spelling for 1, 1.0 and 1,0."""
    if not is_number(cell):
        return cell
    return str(float(cell.replace(",", ".").replace("−", "-"))).removesuffix(".0")


def parse_dmat(text: str, most: int) -> LabelledMatrix:
    lines = content_lines(text)
    if not lines:
        raise UserError(f"the file is empty. {LAYOUT}")
    first = ";".join(filled_cells(lines[0], ";"))
    if not first.isdecimal() or len(first) > 12:
        raise UserError(f"line {lines[0].number} has {first[:40]!r}, not the number of objects. {LAYOUT}")
    count = int(first)
    check_size(count, most)
    if len(lines) != count + 2 or not count:
        raise UserError(f"it has {len(lines)} lines, but {count} objects need {count + 2}. {LAYOUT}")

    def cells(index: int, expected: int, what: str) -> list[str]:
        found = filled_cells(lines[index], ";")
        if len(found) != expected:
            raise UserError(
                f"the matrix is ragged: line {lines[index].number} has {len(found)} {what}, "
                f"where {expected} are expected. {LAYOUT}"
            )
        return found

    labels = tuple(cells(1, count, "labels"))
    classes = tuple(map(_class_name, cells(2, count, "classes")))
    if "" in classes:
        raise UserError(f"line {lines[2].number} has an empty class. Give each object a number.")
    reader = NumberReader()
    distances = np.zeros((count, count))
    for row in range(1, count):
        values = reader.row(cells(row + 2, row, "values"), f"line {lines[row + 2].number}")
        distances[row, :row] = distances[:row, row] = values
    reader.check_decimal_mark()
    return LabelledMatrix(distances, labels, classes if len(set(classes)) > 1 else None)
