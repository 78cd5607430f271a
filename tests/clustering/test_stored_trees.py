"""Result stores hold the plain search's trees. The digests are from release 4c11635."""

import zlib

import numpy as np
import pytest

from ncdcluster import quartet_tree
from ncdcluster.clustering import quartet
from ncdcluster.config.shared import Method
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import Draw, DrawJob


def matrix(count, levels, seed):
    upper = np.triu(np.random.PCG64(seed).random_raw((count, count)) % np.uint64(levels), 1)
    return (upper + upper.T).astype(float)


def digest(trees):
    return zlib.crc32(repr([(tree.neighbours.tolist(), tree.score) for tree in trees]).encode())


@pytest.mark.parametrize(("levels", "released"), [(2, 3853771632), (5, 1366098159), (10**9, 2438094011)])
def test_small_trees_are_the_released_ones_even_among_ties(levels, released):
    assert digest(quartet_tree(matrix(count, levels, count), count) for count in range(4, 34)) == released


def test_a_hundred_objects_give_the_released_tree():
    assert digest([quartet_tree(matrix(100, 10**9, 1), 1, effort=0.1)]) == 622667922


def test_a_study_keeps_the_released_tree_where_the_function_does_not():
    distances = matrix(102, 10**9, 1)
    assert digest([quartet.symmetric_tree(distances, 1, tuple(map(str, range(102))))]) == 2161420388
    assert quartet.Search.plan(distances, 1, False, 1, None).fused


def test_a_large_draw_is_not_fused(simulated_store, monkeypatch):
    monkeypatch.setattr(quartet, "fused_tree", lambda *_: pytest.fail("a draw used the fused search"))
    monkeypatch.setattr(quartet, "MOST_PLAIN_LEAVES", 10)
    data = DataIndex(simulated_store).slice("all", ["Cz"])
    draw = Draw(DrawJob(data, Method.model_validate("timelocked"), "pool", 0, 102, 1, 1), 0)
    assert len(draw.tree.labels) == 102
