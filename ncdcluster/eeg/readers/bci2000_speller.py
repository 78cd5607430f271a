"""The matrix in a BCI2000 header. Its targets are listed in reading order, each with what it shows and enters."""

import re
from collections import deque
from urllib.parse import unquote

from ncdcluster.eeg.matrix import COLUMNS_FIRST, ROWS_FIRST, Matrix, SpellerLayout

# The first spellers numbered their columns first, as the competitions' files show.
_DEFINITIONS = {"targetdefinitions": ROWS_FIRST, "targetdefinitionmatrix": COLUMNS_FIRST}
_EMPTY = ("%", "%0", "%00")


def speller_layout(parameters: dict[str, list[str]]) -> SpellerLayout:
    """What the header's parameters say of a speller. A matrix that cannot be read is left for the user to give."""
    key = next((key for key in _DEFINITIONS if key in parameters), None)
    if key is None:
        return SpellerLayout()
    sequences = _count(parameters.get("numberofsequences", [])[:1])
    # The sizes are lists, with an entry for each menu, in all but the first spellers.
    place = slice(1, 2) if key == "targetdefinitions" else slice(1)
    height, width = (_count(parameters.get(name, [])[place]) for name in ("nummatrixrows", "nummatrixcolumns"))
    symbols = _symbols(parameters[key])
    if not height or not width or not 2 <= len(symbols) == height * width:
        return SpellerLayout(None, _DEFINITIONS[key], sequences)
    rows = tuple(tuple(symbols[start : start + width]) for start in range(0, len(symbols), width))
    return SpellerLayout(Matrix(rows, _DEFINITIONS[key]), _DEFINITIONS[key], sequences)


def _count(words: list[str]) -> int | None:
    return int(words[0]) or None if words and re.fullmatch("[0-9]{1,6}", words[0]) else None


def _symbols(definition: list[str]) -> list[str]:
    """What each target enters, or else shows. Empty for nested menus, where a flash's meaning depends on the menu."""
    words = deque(definition)
    targets, fields = _dimension(words), _dimension(words)
    if targets * fields == 1 and list(words)[:2] == ["{", "matrix"]:  # one menu, as a matrix within a matrix
        words = deque(list(words)[2:])
        targets, fields = _dimension(words), _dimension(words)
    cells = list(words)[: targets * fields]
    if not fields or len(cells) < targets * fields or cells[:2] == ["{", "matrix"]:
        return []
    shown, entered = cells[::fields], cells[min(1, fields - 1) :: fields]
    return [_text(enters) or _text(shows) or " " for shows, enters in zip(shown, entered, strict=True)]


def _dimension(words: deque[str]) -> int:
    """Take a size from the front of ``words``. It is a number, or labels in brackets."""
    if not words or words[0][0] not in "{[":
        return (_count([words.popleft()]) or 0) if words else 0
    labels = [words.popleft()]
    while words and labels[-1][-1] not in "}]":
        labels.append(words.popleft())
    return len(" ".join(labels)[1:-1].split())


def _text(word: str) -> str:
    if word in _EMPTY:
        return ""
    raw = unquote(word.replace("%%", "%25"), "latin-1")
    try:
        return raw.encode("latin-1").decode("utf-8")
    except UnicodeError:
        return raw
