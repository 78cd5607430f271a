import json
import shutil
import subprocess
from xml.etree import ElementTree

import dendropy
import numpy as np
import pytest

from ncdcluster import quartet_tree
from ncdcluster.clustering.files.matrices import read_matrix
from ncdcluster.clustering.files.trees import write_tree
from tests.clustering import slow


@pytest.mark.parametrize("labels", [slow.AWKWARD_LABELS, slow.AWKWARD_LABELS[:-1], "53124", None])
@pytest.mark.parametrize(("name", "schema"), [("t.nwk", "newick"), ("t.nex", "nexus")])
def test_dendropy_reads_the_same_tree(tmp_path, labels, name, schema):
    distances = slow.flat(len(labels) if labels else 9)
    tree = quartet_tree(distances, labels=labels)
    write_tree(tmp_path / name, tree, distances=distances)
    parsed = dendropy.Tree.get(data=(tmp_path / name).read_text(encoding="utf-8"), schema=schema)
    taxa = {leaf.taxon.label: leaf.taxon for leaf in parsed.leaf_nodes()}
    assert sorted(taxa) == sorted(tree.labels)
    edges = parsed.phylogenetic_distance_matrix().path_edge_count
    paths = [[max(edges(taxa[a], taxa[b]) - 1, 0) for b in tree.labels] for a in tree.labels]
    np.testing.assert_array_equal(paths, tree.path_lengths())


def test_a_nexus_tree_holds_its_matrix(tmp_path):
    distances = slow.flat(len(slow.AWKWARD_LABELS))
    write_tree(tmp_path / "t.nex", quartet_tree(distances, labels=slow.AWKWARD_LABELS), distances=distances)
    assert read_matrix(tmp_path / "t.nex").labels == slow.AWKWARD_LABELS
    np.testing.assert_array_equal(read_matrix(tmp_path / "t.nex").distances, distances)


def test_equal_trees_have_equal_text():
    trees = [quartet_tree(slow.flat(10), seed, exact) for seed in range(3) for exact in (False, True)]
    assert len({tree.neighbours.tobytes() for tree in trees}) > 1
    assert len({tree.newick() for tree in trees}) == 1


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
def test_graphviz_draws_the_same_tree(tmp_path):
    labels = (*slow.AWKWARD_LABELS, "ends in \\")
    tree = quartet_tree(slow.flat(len(labels)), labels=labels)
    write_tree(tmp_path / "t.dot", tree)
    svg = ElementTree.fromstring(subprocess.check_output(["dot", "-Tsvg", tmp_path / "t.dot"]))
    texts = {element.text for element in svg.iterfind(".//{*}text")}
    assert texts == {*labels, f"S(T)={tree.score:.6f}"}
    graph = json.loads(subprocess.check_output(["dot", "-Tdot_json", tmp_path / "t.dot"]))
    nodes = [int(node["name"]) for node in graph["objects"]]
    edges = [(nodes[edge["tail"]], nodes[edge["head"]]) for edge in graph["edges"]]
    np.testing.assert_array_equal(slow.leaf_distances(edges) - 1 + np.eye(len(labels)), tree.path_lengths())
