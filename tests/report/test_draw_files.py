import dendropy
import numpy as np
import pandas as pd
import pytest

from ncdcluster import rebuild_draw, silhouette
from ncdcluster.clustering.files.matrices import read_matrix


@pytest.fixture
def draw_command(cli, odd, tmp_path):
    return lambda *options: cli("draw", odd.encoding["source"], "--out", tmp_path / "draw", *options)


def test_the_files_give_the_matrix_and_the_stored_scores_again(draw_command, cli, odd, tmp_path):
    assert draw_command("--electrode", "Cz", "--repeat", 1).returncode == 0
    folder, draw = tmp_path / "draw", rebuild_draw(odd, electrode="Cz", repeat=1)
    stored = odd["electrodes"].to_dataset().isel(method=0, session=0).sel(electrode="Cz", repeat=1)

    again = cli("ncd", folder / "objects.txt", "--compressor", "zlib", "--out", tmp_path / "again.csv")
    assert again.returncode == 0
    assert (tmp_path / "again.csv").read_bytes() == (folder / "matrix.csv").read_bytes()
    distances, labels, _ = read_matrix(folder / "matrix.csv")
    np.testing.assert_array_equal(distances, draw.distances)

    classes = pd.read_csv(folder / "classes.csv", index_col="label")["class"]
    assert (classes == "target").to_dict() == {label: label.startswith("T") for label in labels}
    assert silhouette(distances, classes.values) == pytest.approx(float(stored.silhouette_ncd))

    tree = dendropy.Tree.get(path=folder / "tree.nwk", schema="newick")
    edges, taxa = tree.phylogenetic_distance_matrix(), [tree.taxon_namespace.get_taxon(one) for one in labels]
    nodes = [[max(edges.path_edge_count(a, b) - 1, 0) for a in taxa] for b in taxa]
    assert silhouette(nodes, classes.values, include_self=True) == pytest.approx(float(stored.silhouette))

    points = pd.read_csv(folder / "projection.csv")
    np.testing.assert_array_equal(points[["x", "y"]], draw.projection)
    scores = pd.read_csv(folder / "scores.csv", index_col="score")["value"]
    assert scores.to_dict() == {name: float(stored[name]) for name in draw.scores}
    for picture in ("tree", "projection"):
        assert sorted(path.suffix for path in folder.glob(f"{picture}.[ps]*")) == [".pdf", ".png", ".svg"]


def test_another_draw_replaces_the_objects_only_when_told_to(draw_command, odd, tmp_path):
    objects = tmp_path / "draw" / "objects"
    objects.mkdir(parents=True)
    for name in ("T99", "notes.txt"):
        (objects / name).write_text("earlier")
    cell = ("--subset", 0, "--m", 2, "--c", 1, "--method", "euclidean")
    assert draw_command(*cell).returncode == 2
    assert draw_command(*cell, "--overwrite").returncode == 0
    draw = rebuild_draw(odd, subset=0, m=2, c=1, method="euclidean")
    expected = dict(zip(draw.labels, draw.objects, strict=True)) | {"notes.txt": b"earlier"}
    assert {path.name: path.read_bytes() for path in objects.iterdir()} == expected
