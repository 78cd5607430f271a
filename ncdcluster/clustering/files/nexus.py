"""The TAXA and DISTANCES blocks of Nexus (Maddison, Swofford and Maddison 1997)."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ncdcluster.clustering.files.tables import LabelledMatrix, NumberReader, check_size, is_word
from ncdcluster.errors import UserError

# A label and its values.
Row = tuple[str, list[str]]

_TOKEN = re.compile(r"'(?:[^']|'')*'|\"[^\"\n]*\"|[\n;=\[']|[^\s;=\[]+")
_BRACKET = re.compile(r"[\[\]]")


def _quoted(label: str) -> str:
    return "'" + label.replace("'", "''") + "'"


def format_nexus(labels: Sequence[str], distances: np.ndarray | None) -> str:
    """The start of a file. It keeps to CompLearn's spelling, which is all that maketree reads."""
    names = [f"[{number}] {_quoted(label)}" for number, label in enumerate(labels, start=1)]
    dimensions = f"DIMENSIONS ntax={len(labels)};"
    lines = ["#nexus", "", "BEGIN Taxa;", dimensions, "TAXLABELS", *names, ";", "END; [Taxa]", ""]
    if distances is not None:
        lines += ["BEGIN Distances;", dimensions, "FORMAT labels=left diagonal triangle=both;", "MATRIX"]
        for name, row in zip(names, distances, strict=True):
            lines.append(" ".join([name, *(np.format_float_positional(value, trim="0") for value in row)]))
        lines += [";", "END; [Distances]", ""]
    return "\n".join(lines)


def _end_of_comment(text: str, position: int) -> int:
    depth = 1
    for bracket in _BRACKET.finditer(text, position):
        depth += 1 if bracket[0] == "[" else -1
        if not depth:
            return bracket.end()
    raise UserError("a comment is opened with [ and never closed. The file may be cut short.")


def _commands(text: str) -> Iterator[list[str]]:
    """Each command's tokens, still quoted, without comments, and with "\\n" for the end of a line."""
    position = 0
    tokens: list[str] = []
    while match := _TOKEN.search(text, position):
        token, position = match[0], match.end()
        if token == "[":
            position = _end_of_comment(text, position)
        elif token == "'":
            raise UserError("a label is opened with ' and never closed. Write a quote inside a label as ''.")
        elif token == ";":
            if tokens:
                yield tokens
            tokens = []
        elif tokens or (token != "\n" and token.lower() != "#nexus"):
            tokens.append(token)
    if tokens and tokens[0].lower() == "matrix":
        raise UserError("the MATRIX does not end with a semicolon. The file may be cut short.")


def _unquoted(token: str) -> str:
    if token.startswith("'"):
        return token[1:-1].replace("''", "'")
    return token[1:-1] if len(token) > 1 and token[0] == token[-1] == '"' else token


def _settings(tokens: list[str]) -> dict[str, str]:
    """A command's settings in lower case, where a bare ``key`` is "yes" and ``nokey`` is "no"."""
    pairs = re.findall(r"([^\s=]+)(?:\s*=\s*(\S+))?", " ".join(map(_unquoted, tokens)).lower())
    return {key.removeprefix("no"): value or ("no" if key.startswith("no") else "yes") for key, value in pairs}


def _row_columns(count: int, settings: dict[str, str]) -> list[range]:
    """The columns that each row of the MATRIX holds."""
    diagonal = int(settings.get("diagonal") != "no")
    match settings.get("triangle", "lower"):
        case "lower":
            return [range(row + diagonal) for row in range(count)]
        case "upper":
            return [range(row + 1 - diagonal, count) for row in range(count)]
        case "both":
            return [range(count - 1 + diagonal)] * count
    raise UserError(f"triangle={settings['triangle']} is unknown. Use lower, upper or both.")


def _interleaved_rows(tokens: list[str]) -> list[Row]:
    rows: dict[str, list[str]] = {}
    row = None
    for token in tokens:
        if token == "\n":
            row = None
        elif row is None:
            row = rows.setdefault(_unquoted(token), [])
        else:
            row.append(token)
    return list(rows.items())


def _consecutive_rows(tokens: list[str], widths: list[int], names: list[str] | None) -> list[Row]:
    """Rows that may wrap over lines; ``names`` is None where each row starts with its own label."""
    words = [token for token in tokens if token != "\n"]
    skip = int(names is None)
    if len(words) != sum(widths) + skip * len(widths):
        raise UserError(
            f"the matrix is ragged or not square: it has {len(words)} entries, where ntax={len(widths)} and "
            f"its FORMAT call for {sum(widths) + skip * len(widths)}. Check both, and each row's length."
        )
    rows, start = [], 0
    for row, width in enumerate(widths):
        name = _unquoted(words[start]) if names is None else names[row]
        rows.append((name, words[start + skip : start + skip + width]))
        start += skip + width
    return rows


def _rows(tokens: list[str], widths: list[int], settings: dict[str, str], taxa: list[str]) -> list[Row]:
    labelled = settings.get("labels") != "no"
    if settings.get("interleave", "no") != "no":
        if not labelled:
            raise UserError("an interleaved MATRIX needs labels. Save it with labels, or not interleaved.")
        return _interleaved_rows(tokens)
    if not labelled and len(taxa) != len(widths):
        raise UserError(f"the MATRIX has no labels, and TAXLABELS names {len(taxa)} of {len(widths)}. List all.")
    return _consecutive_rows(tokens, widths, None if labelled else taxa)


def _matrix(tokens: list[str], count: int, settings: dict[str, str], taxa: list[str]) -> LabelledMatrix:
    columns = _row_columns(count, settings)
    rows = _rows(tokens, [len(span) for span in columns], settings, taxa)
    if len(rows) != count:
        raise UserError(f"the matrix is not square: it has {len(rows)} rows for ntax={count}. Correct one.")
    reader = NumberReader()
    distances = np.zeros((count, count))
    for row, ((name, cells), span) in enumerate(zip(rows, columns, strict=True)):
        if len(cells) != len(span) or (taxa and name not in taxa and not is_word(name) and "." in name):
            raise UserError(f"the matrix is ragged at row {row + 1}, which should have {len(span)} values.")
        values = reader.row(cells, f"the row of {name!r}")
        if settings.get("triangle") == "both":
            distances[row] = values if len(values) == count else np.insert(values, row, 0.0)
        else:
            distances[row, span] = distances[span, row] = values
    reader.check_decimal_mark()
    return LabelledMatrix(distances, tuple(name for name, _ in rows))


def parse_nexus(text: str, most: int) -> LabelledMatrix:
    """Read the file's one DISTANCES block. Underscores in labels are kept as they are."""
    block, count = "", 0
    taxa: list[str] = []
    settings: dict[str, str] = {}
    matrices = []
    for keyword, *tokens in _commands(text):
        match block, keyword.lower():
            case _, "begin":
                block, settings = "".join(tokens).strip().lower(), {}
            case "taxa" | "distances" | "data", "dimensions":
                ntax = _settings(tokens).get("ntax", "")
                count = int(ntax) if ntax.isdecimal() and len(ntax) < 12 else count
                check_size(count, most)
            case "taxa" | "distances", "taxlabels":
                taxa = [_unquoted(token) for token in tokens if token != "\n"]
            case "distances", "format":
                settings = _settings(tokens)
            case "distances", "matrix":
                if not count:
                    raise UserError("the number of objects is not given. Add DIMENSIONS ntax=N; before MATRIX.")
                matrices.append(_matrix(tokens, count, settings, taxa))
    if len(matrices) != 1:
        raise UserError(f"it has {len(matrices) or 'no'} DISTANCES blocks with a MATRIX. It needs exactly one.")
    return matrices[0]
