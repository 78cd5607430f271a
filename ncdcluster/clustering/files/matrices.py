"""Read and write distance matrices: CompLearn's layout, Nexus, PEx's .dmat, CSV and .npy."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.clustering.distances import check_finite, checked_labels, square_array, symmetric_distances
from ncdcluster.clustering.files.nexus import format_nexus, parse_nexus
from ncdcluster.clustering.files.tables import (
    LabelledMatrix,
    NumberReader,
    check_size,
    default_labels,
    filled_cells,
    format_complearn,
    format_table,
    is_number,
    parse_table,
)
from ncdcluster.errors import UserError
from ncdcluster.io.paths import NEXUS_EXTENSIONS, check_input, check_output, naming
from ncdcluster.io.text import content_lines, format_csv, read_text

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


MAX_OBJECTS = 5_000
# A number with every digit, an exponent and a separator, and some room for padding.
MOST_BYTES_PER_VALUE = 32


def _read_npy(path: Path, most: int) -> LabelledMatrix:
    try:
        # Mapped, so that the shape is checked before anything is read.
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, SyntaxError) as error:
        raise UserError(f"it is not a whole .npy file of numbers ({error}). Write it with numpy.save.") from None
    check_size(len(square_array(mapped)), most)
    check_finite(mapped)
    return LabelledMatrix(np.array(mapped, dtype=np.float64, order="C"), default_labels(len(mapped)))


def _parse(text: str, extension: str, most: int) -> LabelledMatrix:
    if not text.strip():
        raise UserError("the file is empty. It should hold a distance matrix.")
    if extension in NEXUS_EXTENSIONS or re.match(r"[ \n]*#nexus\b", text, re.IGNORECASE):
        return parse_nexus(text, most)
    return parse_dmat(text, most) if extension == ".dmat" else parse_table(text, most)


def read_matrix(path: str | Path, *, most: int = MAX_OBJECTS) -> LabelledMatrix:
    """Read a distance matrix from a file.

    Parameters
    ----------
    path
        .npy and .dmat are known by their extension; CompLearn's layout, Nexus and CSV by their content.
    most
        A file of more objects is refused before its numbers are read.

    Returns
    -------
    LabelledMatrix
        The tuple ``(distances, labels, classes)``. The distances are as the file has them, even if asymmetric.
        ``classes`` is None unless the file tells two or more apart.

    Examples
    --------
    >>> write_matrix("pair.csv", [[0, 0.5], [0.5, 0]], ["a", "b"])
    >>> read_matrix("pair.csv").labels
    ('a', 'b')
    """
    path = Path(path)
    check_input(path)
    extension, size = path.suffix.lower(), path.stat().st_size
    if path.is_file() and not size:
        raise UserError(f"{path}: the file is empty. It should hold a distance matrix.")
    if extension in (".clb", ".npz", ".xls", ".xlsx", ".ods", ".mat"):
        raise UserError(f"{path}: {extension} files cannot be read. Save the matrix as text, CSV or .npy.")
    if size > MOST_BYTES_PER_VALUE * most**2 + 2**20:
        raise UserError(f"{path} has {size / 1e6:,.0f} MB, too much for the limit of {most:,} objects. Use a subset.")
    text = "" if extension == ".npy" else read_text(path)
    with naming(path):
        matrix = _read_npy(path, most) if extension == ".npy" else _parse(text, extension, most)
        checked_labels(matrix.labels, len(matrix.distances))
    return matrix


def _checked(distances: ArrayLike, labels: Iterable[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    matrix = square_array(distances).astype(np.float64, copy=False)
    check_finite(matrix)
    return matrix, checked_labels(labels, len(matrix))


def format_matrix(distances: ArrayLike, labels: Iterable[str]) -> str:
    """The (n, n) matrix in CompLearn's layout.

    >>> format_matrix([[0, 0.5], [0.5, 0]], ["a.txt", "b c"]).splitlines()
    ['a.txt 0.000000 0.500000 ', "'b c' 0.500000 0.000000 "]
    """
    return format_complearn(*_checked(distances, labels))


def write_matrix(
    path: str | Path,
    distances: ArrayLike,
    labels: Iterable[str],
    classes: Iterable[object] | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write a distance matrix to a file.

    Parameters
    ----------
    path
        .csv, .tsv, .nex, .dmat and .npy keep every digit. Any other extension gets CompLearn's layout, with six
        decimals.
    distances
        The (n, n) distances.
    labels
        The objects' names. .npy leaves them out.
    classes
        Each object's class. Only .dmat holds them.
    overwrite
        Replace an existing file.

    Examples
    --------
    >>> write_matrix("pair.csv", [[0, 0.5], [0.5, 0]], ["a", "b"])
    >>> Path("pair.csv").read_text().split()
    [',a,b', 'a,0.0,0.5', 'b,0.5,0.0']
    """
    path = Path(path)
    extension = path.suffix.lower()
    check_output(path, overwrite)
    matrix, names = _checked(distances, labels)
    groups = None if classes is None else list(classes)
    if groups is not None and len(groups) != len(names):
        raise UserError(f"there are {len(groups)} classes for {len(names)} objects. Give one an object.")
    if extension == ".npy":
        with path.open("wb") as file:
            np.save(file, matrix)
        return
    if extension == ".dmat":
        text = format_dmat(symmetric_distances(matrix, "a .dmat file", 1, len(matrix)), names, groups)
    elif extension in NEXUS_EXTENSIONS:
        text = format_nexus(names, matrix)
    elif extension in (".csv", ".tsv"):
        text = format_table(matrix, names, "," if extension == ".csv" else "\t")
    else:
        text = format_complearn(matrix, names)
    path.write_bytes(text.encode())
