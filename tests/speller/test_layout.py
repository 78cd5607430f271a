"""Matrices as users and BCI2000 write them, and flashes sorted into characters."""

import contextlib
from urllib.parse import quote

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError
from ncdcluster.eeg.readers.bci2000 import speller_layout
from ncdcluster.eeg.recording import Events, Recording
from ncdcluster.eeg.speller import SpellerLayout, find_flashes, parse_matrix

SYMBOLS = st.text(st.characters(exclude_categories=["Cs", "Cc"]), min_size=1, max_size=3).filter(lambda s: "%" not in s)
GRIDS = st.integers(2, 5).flatmap(lambda width: st.lists(st.tuples(*[SYMBOLS] * width), min_size=1, max_size=5))


@given(GRIDS, st.sampled_from(["3", "{ Display Enter Size }", "{Display Enter Display%20Size}"]), st.booleans())
def test_a_headers_matrix_of_any_size_is_read(rows, fields, nested):
    cells = [f"icon {quote(symbol, safe='')} 1" for row in rows for symbol in row]
    definition = f"{len(cells)} {fields} {' '.join(cells)}"
    parameters = {
        "targetdefinitions": (f"1 1 {{ matrix {definition} }}" if nested else f"{definition} % % %").split(),
        "nummatrixrows": f"1 {len(rows)} 6 0 %".split(),
        "nummatrixcolumns": f"1 {len(rows[0])} 6 1 %".split(),
    }
    stated = speller_layout(parameters)
    assert (stated.rows, stated.coding) == (tuple(rows), "rows-first")


@given(st.lists(st.sampled_from(["1", "2", "4", "{", "}", "matrix", "A", "%", "[x", "-1", "9" * 20])))
def test_a_damaged_definition_gives_a_whole_matrix_or_none(words):
    sizes = {"nummatrixrows": ["1", "2"], "nummatrixcolumns": ["1", "2"]}
    rows = speller_layout({"targetdefinitions": words, **sizes}).rows
    assert [len(row) for row in rows] in ([], [2, 2])


@given(st.text("AB, é\t", max_size=12))
def test_a_typed_matrix_is_refused_or_keeps_every_symbol(text):
    with contextlib.suppress(UserError):
        matrix = parse_matrix(text)
        assert "".join(matrix.symbols) == "".join(text.replace(",", " ").split())
        assert len(set(map(len, matrix.rows))) == 1


@pytest.mark.parametrize(
    ("coding", "lights"),
    [("columns-first", "AD BE CF ABC DEF"), ("rows-first", "ABC DEF AD BE CF"), ("symbols", "A B C D E F")],
)
def test_each_code_lights_its_symbols(coding, lights):
    matrix = SpellerLayout.asked("ABC,DEF", coding, None).over(SpellerLayout()).matrix
    lit = matrix.lit_by(np.arange(1, matrix.code_count + 1))
    assert " ".join("".join(np.array(matrix.symbols)[row]) for row in lit) == lights


def flashes_of(waits, codes, sequences=None):
    events = Events("codes", np.cumsum(waits), list(map(str, codes)))
    recording = Recording("a", ["Cz"], 100, 10**6, None, [events])
    return find_flashes(recording, SpellerLayout.asked("ABC,DEF", None, sequences))


@given(st.lists(st.integers(2, 6), min_size=1, max_size=5), st.randoms())
def test_pauses_part_characters_of_any_length(lengths, random):
    truth = [(number, at) for number, count in enumerate(lengths) for at in range(count) for _ in range(5)]
    codes = [code for _ in range(sum(lengths)) for code in random.sample(range(1, 6), 5)]
    waits = [random.randint(15, 25) + 200 * (at == 0 and flash % 5 == 0) for flash, (_, at) in enumerate(truth)]
    flashes = flashes_of(waits, codes)
    assert list(zip(flashes.character, flashes.repetition, strict=True)) == truth


@pytest.mark.parametrize("waits", [[20] * 5, [300, 20, 20, 20, 20]])
def test_sequences_part_characters_where_pauses_do_not(waits):
    assert flashes_of(waits * 6, [1, 2, 3, 4, 5] * 6, sequences=3).character.tolist() == [0] * 15 + [1] * 15


def test_lost_markers_do_not_start_a_character():
    waits, codes = np.array(([300] + [20] * 49) * 3), np.tile([1, 2, 3, 4, 5], 30)
    waits[9] = 60
    flashes = flashes_of(np.delete(waits, [7, 8]), np.delete(codes, [7, 8]))
    assert np.bincount(flashes.character).tolist() == [48, 50, 50]


@pytest.mark.parametrize("codes", [[1, 2, 3, 4] * 10, [1, 2, 3, 4, 5, 6] * 10, [1] * 40 + [2, 3, 4, 5] * 3])
def test_codes_of_another_matrix_or_of_an_oddball_task_are_refused(codes):
    with pytest.raises(UserError, match="not the flashes of a 2 × 3 matrix"):
        flashes_of([20] * len(codes), codes)
