import codecs
import csv
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError
from ncdcluster.clustering.files.matrices import format_matrix, read_matrix, write_matrix
from ncdcluster.io.text import as_text, from_text
from tests.clustering import slow

TEXT_FORMATS = [".txt", ".csv", ".tsv", ".nex", ".dmat"]
SMALL = np.array([[0, 1.5, 2, 3], [1.5, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]])
ROWS = ["0 1.5 2 3", "1.5 0 4 5", "2 4 0 6", "3 5 6 0"]
NUMBERED = ("0", "1", "2", "3")

characters = st.sampled_from(list("ab01.,;:|'\"#=-+@ _[]()\\é名")) | st.characters(categories=("L", "N", "P", "S"))
labels = st.text(characters, min_size=1, max_size=6).map(str.strip).filter(bool)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("matrices")


def read(folder, name, text):
    (folder / name).write_bytes(text.encode())
    return read_matrix(folder / name)


def table(names="abcd", rows=ROWS, separator=" "):
    return "".join(f"{name}{separator}{row.replace(' ', separator)}\n" for name, row in zip(names, rows, strict=True))


def nexus(form, matrix):
    taxa = "begin taxa; dimensions ntax = 4; taxlabels a b c d; end;"
    return f"#NEXUS\n{taxa}\nbegin distances;\n{form}\nmatrix\n{matrix};end;"


def check_round_trip(path, distances, names):
    write_matrix(path, distances, names, overwrite=True)
    found = read_matrix(path)
    assert found.labels == tuple(names)
    np.testing.assert_allclose(found.distances, distances, rtol=0, atol=5.1e-7 if path.suffix == ".txt" else 0)


@pytest.mark.parametrize("extension", TEXT_FORMATS)
@pytest.mark.parametrize(
    "names",
    [
        slow.AWKWARD_LABELS,
        ["#nexus", "b", "take 1", "take 2"],
        "3210",
        ["0.1", "0.2", "0.5", "1.0"],
        ["NaN", "NA", "1", "?"],
    ],
)
def test_round_trip(folder, extension, names):
    check_round_trip(folder / f"m{extension}", slow.flat(len(names)), names)


@pytest.mark.parametrize("extension", TEXT_FORMATS)
@given(names=st.lists(labels, min_size=2, max_size=6, unique=True))
def test_any_labels_survive(folder, extension, names):
    check_round_trip(folder / f"m{extension}", slow.flat(len(names)), names)


@pytest.mark.parametrize("extension", TEXT_FORMATS)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.rstrip().encode(),
        lambda text: f"\n{text}\n \n".encode("utf-16"),
        lambda text: text.encode("cp1252"),
    ],
)
def test_the_way_of_saving_changes_nothing(tmp_path, extension, save):
    path, names = tmp_path / f"m{extension}", ("é", "b c", "c", "d")
    write_matrix(path, SMALL, names)
    path.write_bytes(save(path.read_text(encoding="utf-8")))
    assert read_matrix(path).labels == names
    np.testing.assert_array_equal(read_matrix(path).distances, SMALL)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("m.txt", "\n".join(ROWS), NUMBERED),
        ("m.txt", table("4321"), "4321"),
        ("m.phy", "    4\n" + table(), "abcd"),
        ("m.txt", "# made by hand\n" + table(separator="\t"), "abcd"),
        ("m.txt", '"a" "b" "c" "d"\n' + table(['"a"', '"b"', '"c"', '"d"']), "abcd"),
        ("m.txt", table(["my file", "b", "c", "d"]), ["my file", "b", "c", "d"]),
        ("m.txt", format_matrix(SMALL, "abcd").replace("a", "take 1"), ["take 1", "b", "c", "d"]),
        ("m.csv", "\n".join(ROWS).replace(" ", ","), NUMBERED),
        ("m.csv", table(separator=","), "abcd"),
        ("m.csv", "a,b,c,d\n" + "\n".join(ROWS).replace(" ", ","), "abcd"),
        ("m.csv", "name,4,3,2,1\n" + table("4321", separator=","), "4321"),
        ("m.csv", "sep=;\nDistances;;;;\n;a;b;c;d\n" + table(separator=";").replace(".", ",") + ";;;;", "abcd"),
        ("m.csv", '"","V1","V2","V3","V4"\n' + table(separator=","), "abcd"),
        ("m.csv", ",A.1,b,c,d\n" + table(["a 1", *"bcd"], separator=","), ["a 1", *"bcd"]),
        ("m.csv", pd.DataFrame(SMALL).to_csv(), NUMBERED),
        ("m.csv", pd.DataFrame(SMALL).to_csv(index=False), NUMBERED),
        ("m.csv", pd.DataFrame(SMALL, list("abcd"), list("abcd"))[list("dbac")].to_csv(), "abcd"),
        ("m.dmat", "4\r\na;b;c;d;\r\n1;1;1;1\r\n1.5;\r\n2.0;4E0\r\n3;5;6", "abcd"),
        ("m.nex", nexus("", "a 0\nb 1.5 0 [a [nested] comment; ]\nc 2 4 0\nd 3 5\n 6 0"), "abcd"),
        ("m.nex", nexus("format nodiagonal nolabels;", "1.5 2 4 3 5 6"), "abcd"),
        ("m.nex", nexus("FORMAT triangle=UPPER diagonal=no;", "a 1.5 2 3 b 4 5 c 6 d"), "abcd"),
        ("m.nex", nexus("format triangle=both nodiagonal;", "a 1.5 2 3 b 1.5 4 5 c 2 4 6 d 3 5 6"), "abcd"),
        ("m.txt", nexus("format interleave;", "a 0\nb 1.5 0\nc 2 4\nd 3 5\n\nc 0\nd 6 0\n"), "abcd"),
    ],
)
def test_layouts_of_other_programs(folder, name, text, expected):
    found = read(folder, name, text)
    assert found.labels == tuple(expected)
    assert found.classes is None
    np.testing.assert_array_equal(found.distances, SMALL)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        *((f"m{extension}", text, "empty") for extension in TEXT_FORMATS for text in ("", "\ufeff \n")),
        ("m.npy", "", "empty"),
        ("m.npy", "not an array", "not a whole .npy"),
        ("m.clb", "binary", "cannot be read"),
        ("m.txt", table(rows=[*ROWS[:3], "3 5 6"]), "ragged: line 4 has 3 values"),
        ("m.txt", table(rows=["0 1.5 2", *ROWS[1:]]), "ragged: line 1 has 3 values"),
        ("m.txt", table(rows=[ROWS[0], "1 1.5 0 4 5", *ROWS[2:]]), "ragged: line 2 has 5 values"),
        ("m.txt", table("abc", ROWS[:3]), "not square: it has 3 rows of 4"),
        ("m.txt", table("abcde", [*ROWS, ROWS[0]]), "not square: it has 5 rows of 4"),
        ("m.txt", format_matrix(SMALL, "abcd").replace(" \n", " 1.000000\n"), "not square"),
        ("m.txt", "0.0 1.5 2.0 3.0\n1.5 0.0 4.0 5.0\n2.0 4.0 0.0 6.0", "not square"),
        ("m.txt", table().replace("6", "nan"), "line 3 has 'nan', a missing, NaN"),
        ("m.txt", table().replace("6", "1e999"), "line 3 has '1e999'"),
        ("m.txt", table().replace("6", "1_0"), "line 3 has '1_0', which is not a number"),
        ("m.txt", table("abca"), "'a' is repeated"),
        ("m.csv", "\n".join(ROWS[:3]).replace(" ", ","), "not square"),
        ("m.csv", table(separator=",").replace("4", ""), "line 2 has an empty cell"),
        ("m.csv", ",a,b,c,x\n" + table(separator=","), "row 'd' has the column 'x'"),
        ("m.csv", ",a,b,c,a\n" + table("abca", separator=","), "'a' is repeated"),
        ("m.csv", ",a,b,c,d,e\n" + table(separator=","), "header has 6 cells"),
        ("m.csv", table(separator=";").replace("1.5", "1,500"), "decimals or thousands"),
        ("m.csv", table(separator=";").replace("6", "0,6"), "both commas"),
        ("m.dmat", "4\na;b;c;d\n0;0;1;1\n1\n2;4\n3;5", "ragged: line 6 has 2 values"),
        ("m.dmat", "4\na;b;c;d\n1\n2;4\n3;5;6", "4 objects need 6"),
        ("m.dmat", "4\na;b;c;d\n0;0;1;1\nNaN\n2;4\n3;5;6", "line 4 has 'NaN'"),
        ("m.dmat", table(), "not the number of objects"),
        ("m.dmat", "999999999\na", "the limit is 5,000"),
        ("m.nex", nexus("", "a 0 b 1 0 c 2 4 d 3 5 6 0"), "ragged"),
        ("m.nex", nexus("", "a 0 b 1 0 c 2 ? 0 d 3 5 6 0"), "row of 'c' has '?'"),
        ("m.nex", nexus("", "a 0 b 1")[:-5], "cut short"),
        ("m.nex", nexus("", "'a 0"), "never closed"),
        ("m.nex", nexus("dimensions ntax=999999;", ""), "the limit is 5,000"),
        ("m.nex", "#NEXUS\nbegin trees; tree t = (a,b,(c,d)); end;", "no DISTANCES"),
    ],
)
def test_refusals_name_the_file_and_the_cause(folder, name, text, message):
    with pytest.raises(UserError, match=f"{re.escape(name)}.*{re.escape(message)}"):
        read(folder, name, text)


@pytest.mark.parametrize("extension", TEXT_FORMATS)
@given(data=st.data())
def test_damage_gives_a_matrix_or_a_user_error(folder, extension, data):
    path = folder / f"damaged{extension}"
    write_matrix(path, SMALL, "abcd", overwrite=True)
    text = path.read_text()
    for _ in range(3):
        start = data.draw(st.integers(0, len(text)))
        text = (
            text[:start]
            + data.draw(st.text("01a \n,;\t'\"[=", max_size=3))
            + text[start + data.draw(st.integers(0, 30)) :]
        )
    try:
        found = read(folder, path.name, text)
    except UserError as error:
        assert path.name in str(error)
    else:
        assert found.distances.shape == (len(found.labels),) * 2
        assert np.isfinite(found.distances).all()


def test_npy(tmp_path):
    path = tmp_path / "m.NPY"
    write_matrix(path, SMALL, "abcd")
    np.testing.assert_array_equal(np.load(path), SMALL)
    np.testing.assert_array_equal(read_matrix(path).distances, SMALL)
    for array, message in ((SMALL[:3], "square"), (SMALL * np.nan, "NaN"), (SMALL.astype(object), "of numbers")):
        np.save(tmp_path / "bad.npy", array)
        with pytest.raises(UserError, match=message):
            read_matrix(tmp_path / "bad.npy")


@pytest.mark.parametrize("extension", [*TEXT_FORMATS, ".npy"])
def test_size_limit(tmp_path, extension):
    write_matrix(tmp_path / f"m{extension}", SMALL, "abcd")
    with pytest.raises(UserError, match="the limit is 3"):
        read_matrix(tmp_path / f"m{extension}", most=3)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(UserError, match="1,000 MB"):
        read_matrix(tmp_path / "huge.txt")


def test_dmat_layout_and_classes(tmp_path):
    write_matrix(tmp_path / "m.dmat", SMALL, "abcd", ["y", "x", "y", "x"])
    lines = ["4", "a;b;c;d", "1.0;0.0;1.0;0.0", "1.5", "2.0;4.0", "3.0;5.0;6.0", ""]
    assert (tmp_path / "m.dmat").read_bytes() == "\r\n".join(lines).encode()
    assert read_matrix(tmp_path / "m.dmat").classes == ("1", "0", "1", "0")


def test_csv_labels_stay_text(tmp_path):
    write_matrix(tmp_path / "m.csv", SMALL, ["=A1", "+x", "@y", "-z"])
    rows = list(csv.reader((tmp_path / "m.csv").read_text().splitlines()))
    assert rows[0][1:] == [row[0] for row in rows[1:]] == ["'=A1", "'+x", "'@y", "'-z"]


@given(st.text("'=+-@\t\r 1a", max_size=5))
def test_the_spreadsheet_guard_is_safe_and_reversible(cell):
    guarded = as_text(cell)
    assert from_text(guarded) == cell
    assert not re.match(r"[\t\r]|\s*[=+@-]", guarded) or guarded[1:].isdigit()


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "m.txt").write_text("mine")
    with pytest.raises(UserError, match="exists"):
        write_matrix(tmp_path / "m.txt", SMALL, "abcd")
    assert (tmp_path / "m.txt").read_text() == "mine"


def test_complearns_own_files(shared):
    path = shared / "reference/complearn_ncd_zlib.txt"
    distances, names, _ = read_matrix(path)
    assert format_matrix(distances, names).rstrip() == path.read_text().rstrip()
    averaged = read_matrix(shared / "reference/complearn_tree.nex")
    assert averaged.labels == names
    np.testing.assert_allclose(averaged.distances, (distances + distances.T) / 2, atol=1e-6)
