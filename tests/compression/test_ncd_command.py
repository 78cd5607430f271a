import os
from pathlib import Path

import numpy as np
import pytest

from ncdcluster import ncd_matrix
from ncdcluster.clustering.files.matrices import read_matrix
from ncdcluster.compression import blocks, objects
from tests.compression.samples import mixed, random_bytes

NAMES = ["B.txt", "a 1.txt", "c.txt", "é.txt"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """``data/`` in the current folder, holding NAMES, whose contents are ``mixed(4)``."""
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for name, data in reversed(list(zip(NAMES, mixed(4), strict=True))):
        Path("data", name).write_bytes(data)


def printed(result):
    assert result.returncode == 0, result.stderr
    Path("printed.txt").write_text(result.stdout, encoding="utf-8")
    return read_matrix("printed.txt")


def assert_matrix(result, order, compressor="zlib"):
    distances, labels, _ = printed(result)
    assert list(labels) == [NAMES[index] for index in order]
    np.testing.assert_allclose(distances, ncd_matrix(mixed(4), compressor)[np.ix_(order, order)], atol=5.1e-7)


@pytest.mark.parametrize("name", ["zlib", "bzlib"])
def test_it_prints_what_complearn_prints(cli, shared, name):
    expected = (shared / "reference" / f"complearn_ncd_{name}.txt").read_text().splitlines()
    files = [shared / "reference" / "ncd" / line.split()[0] for line in expected]
    assert cli("ncd", *files, "--compressor", name, "--formula", "complearn").stdout.splitlines() == expected


def test_a_folder_is_sorted(cli):
    result = cli("ncd", "data", "--compressor", "blocksort")
    assert_matrix(result, [0, 1, 2, 3], "blocksort")
    assert result.stderr == ""


def test_files_keep_their_order(cli):
    assert_matrix(cli("ncd", *(f"data/{NAMES[index]}" for index in (2, 0, 3, 1))), [2, 0, 3, 1])


def test_what_a_folder_leaves_out_is_said(cli):
    Path("data/.DS_Store").write_bytes(b"x")
    Path("data/old").mkdir()
    result = cli("ncd", "data")
    assert_matrix(result, [0, 1, 2, 3])
    assert ".DS_Store, old" in result.stderr


@pytest.mark.parametrize("flag", [[], ["--list"]])
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_list_is_read_beside_itself_however_it_was_saved(cli, flag, encoding, newline):
    Path("data/list").write_bytes(newline.join([NAMES[3], NAMES[1] + " ", "", NAMES[0], NAMES[2]]).encode(encoding))
    assert_matrix(cli("ncd", *flag, "data/list"), [3, 1, 0, 2])


def test_a_list_may_start_at_the_current_folder_as_complearns_do(cli):
    Path("data/list").write_text("".join(f"data/{name}\n" for name in NAMES), encoding="utf-8")
    result = cli("ncd", "data/list")
    assert_matrix(result, [0, 1, 2, 3])
    assert "from the current folder" in result.stderr


@pytest.mark.parametrize(("style", "label"), [("stem", "a 1"), ("path", "data/a 1.txt")])
def test_labels(cli, style, label):
    assert printed(cli("ncd", "data", "--labels", style)).labels[1] == label


@pytest.mark.parametrize("name", ["out.csv", "out.dmat", "out.nex", "out.npy"])
def test_out_keeps_every_digit(cli, name):
    assert cli("ncd", "data", "--out", name).stdout == ""
    np.testing.assert_array_equal(read_matrix(name).distances, ncd_matrix(mixed(4)))


def test_an_output_is_replaced_only_on_request_and_is_never_compared(cli):
    Path("data/out.txt").write_text("old")
    assert "--overwrite" in cli("ncd", "data", "--out", "data/out.txt").stderr
    assert Path("data/out.txt").read_text() == "old"
    assert cli("ncd", "data", "--out", "data/out.txt", "--overwrite").returncode == 0
    assert list(read_matrix("data/out.txt").labels) == NAMES


def test_a_python_function_is_a_compressor(cli):
    assert_matrix(cli("ncd", "data", "--compressor", "bz2:compress"), [0, 1, 2, 3], "bz2")


@pytest.mark.filterwarnings("default")
def test_the_window_warning_goes_to_standard_error(cli):
    Path("data/large").write_bytes(random_bytes(0, 40_000))
    result = cli("ncd", "data")
    assert len(printed(result).labels) == 5
    assert "warning: zlib's window of 32,768 bytes is exceeded by 4 of 10 pairs" in result.stderr


def test_workers_print_the_serial_matrix(cli, monkeypatch):
    monkeypatch.setattr(blocks, "GROUP_OBJECTS", 1)
    result = cli("ncd", "data", "--workers", 2)
    assert result.stdout == cli("ncd", "data").stdout
    assert "on 2 workers" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "name the files"),
        ("data --list gap.list", "name the files"),
        ("data absent", "absent does not exist"),
        ("data empty", "empty is empty"),
        ("data nothing", "nothing holds no files"),
        ("other", "is the only file"),
        ("data other", "'c.txt' is repeated"),
        ("data data/c.txt", "given twice"),
        ("data pipe", "pipe: is not a regular file"),
        ("empty", "empty is empty"),
        ("data/c.txt", "A file given alone is read as a list"),
        ("--list gap.list", "gap.list, line 3: there is no file 'data/absent'"),
        ("--list absent", "absent: cannot be read"),
        ("data --compressor bzip2", "Choose from: blocksort"),
        ("data --compressor absent_module:compress", "No module named"),
        ("data --compressor zlib:MAX_WBITS", "is not a function"),
        ("data --compressor zlib:decompress", "zlib:decompress failed"),
        ("data --workers 0", "1 or more"),
        ("data --out absent/out.txt", "does not exist"),
        ("data/B.txt data/c.txt --out data/c.txt --overwrite", "both an input and the output"),
    ],
)
def test_mistakes_exit_with_a_message(cli, arguments, message):
    Path("empty").touch()
    Path("nothing").mkdir()
    Path("other").mkdir()
    Path("other/c.txt").write_text("text")
    Path("gap.list").write_text("data/c.txt\n\ndata/absent\n")
    os.mkfifo("pipe")
    result = cli("ncd", *arguments.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize("arguments", [["data"], ["--list", "list"]])
def test_too_many_files_are_refused(cli, monkeypatch, arguments):
    monkeypatch.setattr(objects, "MAX_OBJECTS", 3)
    Path("list").write_text("".join(f"data/{name}\n" for name in NAMES), encoding="utf-8")
    assert "more than 3 objects" in cli("ncd", *arguments).stderr
