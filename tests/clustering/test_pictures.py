from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from scipy.spatial.distance import pdist

from ncdcluster import UserError, project, quartet_tree
from ncdcluster.clustering.files.pictures import (
    CLASS_COLOURS,
    projection_figure,
    save_figure,
    tree_figure,
    unrooted_layout,
)
from tests.clustering import slow


def label_boxes(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [text.get_window_extent(renderer) for text in figure.axes[0].texts]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    return boxes


def names(count):
    return [f"object {index}" for index in range(count)]


def chain(count):
    return np.abs(np.arange(count) - np.arange(count)[:, None])


@pytest.mark.parametrize("distances", [slow.flat(4), slow.flat(40), chain(40)])
def test_no_edges_cross(distances):
    nodes, edges = unrooted_layout(quartet_tree(distances, effort=0.01))
    points = nodes @ [1, 1j]

    def straddles(line, ends):
        sides = ((points[ends] - points[line[0]]) / (points[line[1]] - points[line[0]])).imag
        return sides.prod() < -1e-12

    assert pdist(nodes).min() > 0.01
    assert not any(straddles(one, other) and straddles(other, one) for one, other in combinations(edges, 2))


@pytest.mark.parametrize("count", [20, 200])
def test_each_leaf_has_room_for_its_label(count):
    figure = tree_figure(quartet_tree(slow.flat(count), effort=1e-9, labels=names(count)))
    texts = figure.axes[0].texts
    assert len(label_boxes(figure)) == count
    anchors = figure.axes[0].transData.transform([text.get_position() for text in texts]) * 72 / figure.dpi
    assert pdist(anchors).min() > texts[0].get_fontsize() >= 8


@pytest.mark.parametrize("points", [project(slow.flat(20)), project(slow.flat(200)), np.zeros((12, 2))])
def test_projection_labels_do_not_overlap(points):
    boxes = label_boxes(projection_figure(points, names(len(points))))
    assert len(boxes) == len(points)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_projection_keeps_its_aspect_ratio():
    points = np.random.default_rng(0).random((400, 2)) * [5, 1]
    axes = projection_figure(points, names(400)).axes[0]
    ratios = pdist(axes.transData.transform(axes.collections[0].get_offsets())) / pdist(points)
    np.testing.assert_allclose(ratios, ratios[0])
    assert "too many to label" in axes.get_title()


def test_classes_differ_in_colour_and_shape_whatever_their_order():
    figure = tree_figure(quartet_tree(slow.flat(6)), ["10", "9", "10", "_x", "10", "9"])
    markers = figure.axes[0].collections[:3]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["9", "10", "_x"]
    assert [len(each.get_offsets()) for each in markers] == [2, 3, 1]
    assert tuple(to_hex(each.get_facecolor()).upper() for each in markers) == CLASS_COLOURS[:3]
    assert len({each.get_paths()[0].vertices.tobytes() for each in markers}) == 3


@pytest.mark.parametrize(("name", "start"), [("t.png", b"\x89PNG"), ("t.SVG", b"<?xml"), ("t.pdf", b"%PDF")])
def test_dollars_stay_text_in_every_format(tmp_path, name, start):
    # As mathematics, this would fail to parse.
    labels = [r"$\oops{$", "b", "c", "d" * 500]
    classes = [labels[0], "x"] * 2
    tree = quartet_tree(slow.flat(4), labels=labels)
    for figure in (tree_figure(tree, classes), projection_figure(project(slow.flat(4)), labels, classes)):
        save_figure(tmp_path / name, figure, overwrite=True)
        assert (tmp_path / name).read_bytes().startswith(start)


def test_missing_letters_give_one_warning(tmp_path):
    with pytest.warns(UserWarning, match="font lacks") as caught:
        save_figure(tmp_path / "t.png", tree_figure(quartet_tree(slow.flat(4), labels="一二三四")))
    assert len(caught) == 1


def test_refusals():
    with pytest.raises(UserError, match="3 classes for 4"):
        tree_figure(quartet_tree(slow.flat(4)), "aab")
    with pytest.raises(UserError, match="shape"):
        projection_figure(np.zeros((4, 3)), "abcd")
