import io

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from ncdcluster import project, quartet_tree, silhouette
from ncdcluster.clustering.files.matrices import write_matrix
from tests.clustering import slow

LABELS = ["a 1", "é", "it's", "=b", "e", "f", "g", "h"]
CLASSES = list("xyxyxyxy")
DISTANCES = slow.flat(8)
PAIRS = list(zip(LABELS, CLASSES, strict=True))
commands = pytest.mark.parametrize("command", ["tree", "project"])


@pytest.fixture(autouse=True)
def matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_matrix("m.csv", DISTANCES, LABELS)


def scores(text):
    lines = (line.split("=") for line in text.splitlines() if line.startswith("silhouette"))
    return {name: float(value) for name, value in lines}


def refused(result, message):
    return result.returncode == 2 and message in result.stderr and not result.stdout


@pytest.mark.parametrize("options", [[], ["--exact"], ["--seed", 7, "--effort", 2]])
def test_tree_prints_the_score_and_the_newick(cli, options):
    tree, result = quartet_tree(DISTANCES, labels=LABELS), cli("tree", "m.csv", *options)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout == f"S(T)={tree.score:.6f}\n{tree.newick()}\n"


def test_tree_on_workers_prints_the_serial_result(cli):
    write_matrix("large.npy", slow.flat(40), range(40))
    result = cli("tree", "large.npy", "--workers", 2)
    assert "4 restarts, on 2 workers" in result.stderr
    assert result.stdout == cli("tree", "large.npy").stdout


def test_tree_writes_several_files(cli, tmp_path):
    result = cli("tree", "m.csv", "--out", "t.nwk", "--out", "t.nex", "--out", "t.dot", "--out", "t.png")
    assert (tmp_path / "t.nwk").read_text(encoding="utf-8") == result.stdout.split("\n", 1)[1]
    assert cli("tree", "t.nex").stdout == result.stdout
    assert (tmp_path / "t.dot").read_text(encoding="utf-8").count(" -- ") == 13
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


def test_project_prints_or_writes_the_same_table(cli, tmp_path):
    printed = cli("project", "m.csv").stdout
    table = pd.read_csv(io.StringIO(printed))
    assert table.label.tolist() == [label.replace("=", "'=") for label in LABELS]
    np.testing.assert_allclose(table[["x", "y"]], project(DISTANCES), atol=1e-14)
    assert cli("project", "m.csv", "--out", "p.csv", "--out", "p.svg").stdout == ""
    assert (tmp_path / "p.csv").read_text(encoding="utf-8") == printed
    assert "<svg" in (tmp_path / "p.svg").read_text(encoding="utf-8")


def test_classes_of_a_dmat_print_the_silhouettes(cli):
    write_matrix("m.dmat", DISTANCES, LABELS, CLASSES)
    paths, points = quartet_tree(DISTANCES).path_lengths(), project(DISTANCES)
    on_matrix = {"silhouette_ncd": silhouette(DISTANCES, CLASSES)}
    on_tree = {"silhouette": silhouette(paths, CLASSES, True), "silhouette_standard": silhouette(paths, CLASSES)}
    on_plane = {"silhouette_projection": silhouette(cdist(points, points), CLASSES)}
    assert scores(cli("tree", "m.dmat").stdout) == pytest.approx(on_tree | on_matrix, abs=1e-6)
    assert scores(cli("project", "m.dmat", "--out", "p.csv").stdout) == pytest.approx(on_plane | on_matrix, abs=1e-6)
    piped = cli("project", "m.dmat")
    assert scores(piped.stderr) == pytest.approx(on_plane | on_matrix, abs=1e-6)
    assert pd.read_csv(io.StringIO(piped.stdout))["class"].tolist() == [0, 1] * 4


@pytest.mark.parametrize(
    "lines",
    [
        CLASSES,
        ["Class", *CLASSES],
        [f"{label} {name}" for label, name in reversed(PAIRS)],
        ["label,class", "absent,z", *(f"{label},{name}" for label, name in PAIRS)],
        ["name;x;class", *(f'"{label}";0,5;{name}' for label, name in PAIRS)],
        [f"{label}\t{name}".replace("é", "e\u0301") for label, name in PAIRS],
    ],
)
def test_forms_of_a_classes_file(cli, tmp_path, lines):
    (tmp_path / "c.csv").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    table = pd.read_csv(io.StringIO(cli("project", "m.csv", "--classes", "c.csv").stdout))
    assert table["class"].tolist() == CLASSES


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "empty"),
        (CLASSES[1:], "7 lines"),
        (["x"] * 8, "at least 2 classes"),
        (LABELS, "no two objects share"),
        ([f"{label},{name}" for label, name in PAIRS[:-1]], "no class for 'h'"),
        ([f"{label},{name}".replace("a 1", "a1") for label, name in PAIRS], "Did you mean 'a1'"),
        ([*(f"{label},{name}" for label, name in PAIRS), "h,x"], "line 9 gives 'h' a second class"),
        ([f"{label},1,{name}" for label, name in PAIRS], "3 columns"),
    ],
)
def test_wrong_classes_files(cli, tmp_path, lines, message):
    (tmp_path / "c.csv").write_bytes("\n".join(lines).encode())
    result = cli("tree", "m.csv", "--classes", "c.csv")
    assert refused(result, message)
    assert "c.csv" in result.stderr


def test_labels_name_the_objects_of_an_npy(cli, tmp_path):
    np.save("m.npy", DISTANCES)
    (tmp_path / "names.txt").write_bytes("\n".join(LABELS).encode())
    assert cli("tree", "m.npy", "--labels", "names.txt").stdout == cli("tree", "m.csv").stdout


def test_file_names_survive_from_ncd_to_tree(cli, tmp_path):
    (tmp_path / "files").mkdir()
    for index, label in enumerate(LABELS):
        (tmp_path / "files" / label).write_bytes(np.random.default_rng(index).bytes(50) * 3)
    (tmp_path / "ncd.txt").write_bytes(cli("ncd", "files").stdout.encode())
    newick = cli("tree", "ncd.txt").stdout
    assert all(spelling in newick for spelling in ("'a 1'", "'é'", "'it''s'", "'=b'"))


@commands
def test_asymmetry_gets_one_note(cli, command):
    write_matrix("skew.csv", DISTANCES + np.triu(np.full((8, 8), 0.001), 1), LABELS)
    result = cli(command, "skew.csv")
    assert result.returncode == 0
    assert result.stderr.count("averaged with its transpose") == 1


@commands
def test_wrong_matrices(cli, command):
    write_matrix("three.txt", slow.flat(3), "abc")
    assert refused(cli(command, "three.txt"), "three.txt: a ")
    assert refused(cli(command, "three.txt"), "at least 4 objects")
    assert refused(cli(command, "absent.txt"), "absent.txt does not exist")
    assert refused(cli(command, "."), "is a folder")


@commands
def test_wrong_outputs(cli, tmp_path, command):
    (tmp_path / "old.svg").write_text("mine")
    assert refused(cli(command, "m.csv", "--out", "new.svg", "--out", "old.svg"), "--overwrite")
    assert (tmp_path / "old.svg").read_text() == "mine"
    assert not (tmp_path / "new.svg").exists()
    assert refused(cli(command, "m.csv", "--out", "t.jpg"), ".png, .svg, .pdf")
    assert refused(cli(command, "m.csv", "--out", "absent/t.png"), "does not exist")
    assert refused(cli(command, "m.csv", "--out", "m.csv", "--overwrite"), "both an input and the output")
    assert cli(command, "m.csv", "--out", "old.svg", "--overwrite").returncode == 0
    assert "<svg" in (tmp_path / "old.svg").read_text(encoding="utf-8")


def test_limits_of_tree(cli):
    np.save("23.npy", np.ones((23, 23)))
    np.save("1001.npy", np.ones((1001, 1001), np.uint8))
    assert refused(cli("tree", "23.npy", "--exact"), "at most 22")
    assert refused(cli("tree", "1001.npy"), "the limit is 1,000")
    assert refused(cli("tree", "m.csv", "--effort", 0), "effort")
    assert refused(cli("tree", "m.csv", "--workers", 0), "--workers")


def test_gives_maketrees_result(cli, shared):
    result = cli("tree", shared / "reference/complearn_ncd_zlib.txt")
    assert result.stdout == "S(T)=0.958048\n(T00,T01,(((T02,N10),N11),N12));\n"
