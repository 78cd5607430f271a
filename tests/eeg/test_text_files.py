import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError
from ncdcluster.io.text import decode_text, read_text

MARKED = ["utf-8-sig", "utf-16", "utf-32"]


@pytest.mark.parametrize("encoding", [*MARKED, "utf-8", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_one_text(tmp_path, encoding, line_end):
    (tmp_path / "a.txt").write_bytes(f"Cz (µV);é{line_end}1;2{line_end}".encode(encoding))
    assert read_text(tmp_path / "a.txt") == "Cz (µV);é\n1;2\n"


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\r\ufeff")), st.sampled_from(MARKED))
def test_any_marked_text_comes_back(text, encoding):
    assert decode_text(text.encode(encoding), "a") == text


@pytest.mark.parametrize("content", [b"\x89PNG\r\n\x1a\n\0\0\0\r", "abc".encode("utf-16")[:-1]])
def test_binary_and_cut_files_are_refused(content):
    with pytest.raises(UserError, match=r"a\.txt: .*not a text file"):
        decode_text(content, "a.txt")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"gone\.txt: cannot be read"):
        read_text(tmp_path / "gone.txt")
