"""Files that give a matrix's objects their labels or their classes."""

from collections.abc import Sequence
from pathlib import Path
from unicodedata import normalize

from ncdcluster.clustering.distances import checked_labels
from ncdcluster.clustering.files.tables import filled_cells
from ncdcluster.errors import UserError, did_you_mean
from ncdcluster.io.paths import check_input, naming
from ncdcluster.io.text import SEPARATORS, Line, content_lines, from_text, read_text

MOST_BYTES = 50_000_000
LAYOUT = "Give each line a label and its class, or list the classes alone in the matrix's order."


def _read_lines(path: Path) -> list[Line]:
    check_input(path)
    if path.stat().st_size > MOST_BYTES:
        raise UserError(f"{path} is over the limit of {MOST_BYTES // 10**6} MB. It should hold a line an object.")
    lines = content_lines(read_text(path))
    if not lines:
        raise UserError(f"{path}: the file is empty. It should hold one line for each object.")
    return lines


def read_labels(path: str | Path, count: int) -> tuple[str, ...]:
    """Read the objects' labels: one a line, in the matrix's order."""
    lines = _read_lines(Path(path))
    with naming(path):
        return checked_labels((line.text.strip() for line in lines), count)


def _key(label: str) -> str:
    """A label in the form that is compared. macOS stores accents apart from their letters, and editors do not."""
    return normalize("NFC", label.strip())


def _rows(lines: list[Line], known: set[str]) -> list[list[str]]:
    """The lines' cells, split in the way that finds the most known labels with something after them."""
    choices = [[list(map(from_text, filled_cells(line, separator))) for line in lines] for separator in SEPARATORS]
    choices.append([line.text.strip().rsplit(maxsplit=1) for line in lines])
    return max(choices, key=lambda rows: sum(len(row) > 1 and _key(row[0]) in known for row in rows))


def _class_column(rows: list[list[str]], known: set[str]) -> int:
    first = next(index for index, row in enumerate(rows) if row and _key(row[0]) in known)
    header = [cell.lower() for cell in rows[first - 1]] if first else []
    if "class" in header[1:]:
        return header.index("class", 1)
    if len(rows[first]) > 2:
        raise UserError(f'it has {len(rows[first])} columns. Add a header that calls one of them "class".')
    return 1


def _classes_by_label(lines: list[Line], rows: list[list[str]], labels: Sequence[str]) -> tuple[str, ...]:
    known = set(map(_key, labels))
    column = _class_column(rows, known)
    found: dict[str, str] = {}
    for line, row in zip(lines, rows, strict=True):
        label = _key(row[0]) if row else ""
        if label not in known:
            # A header, or an object that this matrix leaves out.
            continue
        if len(row) <= column or not row[column]:
            raise UserError(f"line {line.number} gives no class for {label!r}. {LAYOUT}")
        if found.setdefault(label, row[column]) != row[column]:
            raise UserError(f"line {line.number} gives {label!r} a second class. Keep one.")
    for label in labels:
        if _key(label) not in found:
            unmatched = (row[0] for row in rows if row and _key(row[0]) not in known)
            raise UserError(f"it gives no class for {label!r}.{did_you_mean(label, unmatched)} {LAYOUT}")
    return tuple(found[_key(label)] for label in labels)


def read_classes(path: str | Path, labels: Sequence[str]) -> tuple[str, ...]:
    """Each object's class, from lines of a label and a class in any order, or of classes alone."""
    lines, known = _read_lines(Path(path)), set(map(_key, labels))
    with naming(path):
        rows = _rows(lines, known)
        if any(len(row) > 1 and _key(row[0]) in known for row in rows):
            classes = _classes_by_label(lines, rows, labels)
        else:
            classes = tuple(line.text.strip(' \t",;') for line in lines)
            if len(classes) == len(labels) + 1 and classes.count(classes[0]) == 1 and "class" in classes[0].lower():
                classes = classes[1:]
            if len(classes) != len(labels):
                raise UserError(f"it has {len(classes)} lines and none of the matrix's {len(labels)} labels. {LAYOUT}")
        if len(set(classes)) == 1:
            raise UserError("all objects have the same class, and a silhouette needs at least 2 classes.")
        if len(set(classes)) == len(classes):
            raise UserError(f"no two objects share a class. {LAYOUT}")
    return classes
