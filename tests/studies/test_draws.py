from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from sklearn.metrics import silhouette_score

from ncdcluster import ncd_matrix, quartet_tree
from ncdcluster.config.shared import Method
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import Draw, DrawJob
from ncdcluster.studies.draws.scores import is_separated
from ncdcluster.studies.significance import Labelling


@pytest.fixture(scope="module")
def job(simulated_store):
    data = DataIndex(simulated_store).slice("all", ["Cz"])
    return DrawJob(data, Method.model_validate("timelocked"), "pool", 0, 20, 3, 2)


def with_method(job, method):
    return replace(job, method=Method.model_validate(method))


def test_scores_equal_scikit_learn_and_their_definitions(job):
    draw = Draw(job, 0)
    paths, target, distances = draw.tree.path_lengths(), draw.target, draw.distances
    same = target[:, None] == target
    own, other = (paths * same).sum(axis=1) / 10, (paths * ~same).sum(axis=1) / 10
    expected = {
        "silhouette": np.mean((other - own) / np.maximum(own, other)),
        "silhouette_standard": silhouette_score(paths, target, metric="precomputed"),
        "silhouette_projection": silhouette_score(draw.projection, target),
        "silhouette_ncd": silhouette_score(distances, target, metric="precomputed"),
        "tree_score": quartet_tree(distances, seed=5, effort=5).score,
        "ncd_within": distances[same & ~np.eye(20, dtype=bool)].mean(),
        "ncd_between": distances[np.ix_(target, ~target)].mean(),
    }
    assert {name: draw.scores[name] for name in expected} == pytest.approx(expected)


def test_separation_equals_the_four_point_condition():
    rng = np.random.default_rng(0)
    target = np.arange(8) < 4
    seen = set()
    for _ in range(100):
        points = rng.normal(size=(8, 2)) + 1.5 * target[:, None]
        d = quartet_tree(squareform(pdist(points))).path_lengths()
        parted = all(
            d[a, b] + d[x, y] < d[a, x] + d[b, y]
            for a in range(4) for b in range(a) for x in range(4, 8) for y in range(4, x)
        )  # fmt: skip
        assert is_separated(d, target) == parted
        seen.add(parted)
    assert seen == {True, False}


def test_every_method_sees_the_same_segments_and_each_repeat_others(job):
    text = Draw(with_method(job, "paper"), 1)
    euclidean = Draw(with_method(job, "euclidean"), 1)
    values = np.array([[float(line) for line in one.split()] for one in text.objects])
    mean_waveforms = values.reshape(20, 2, -1).mean(axis=1)
    np.testing.assert_allclose(euclidean.distances, squareform(pdist(mean_waveforms)), atol=1e-3)
    assert text.labels == Draw(job, 1).labels
    assert not set(text.objects) & set(Draw(with_method(job, "paper"), 2).objects)
    assert not set(text.objects) & set(Draw(with_method(replace(job, seed=1), "paper"), 1).objects)


@pytest.mark.parametrize("compressor", ["blocksort", "zlib", "bz2", "lzma", "zstd"])
@pytest.mark.parametrize("encoding", ["text", "levels"])
def test_a_users_pair_is_that_compressor_on_that_encoding(job, compressor, encoding):
    method = {"name": "mine", "encoding": encoding, "compressor": compressor}
    draw = Draw(replace(with_method(job, method), objects=6), 0)
    assert (len(draw.objects[0]) == 2 * 144) == (encoding == "levels")
    np.testing.assert_array_equal(draw.distances, ncd_matrix(draw.objects, compressor))


@pytest.mark.parametrize("combine", ["pool", "stack", "mean"])
def test_the_response_is_found_and_permuted_labels_are_at_chance(job, simulated_store, combine):
    job = replace(job, data=DataIndex(simulated_store).slice("all", ["Cz", "Pz"]), combine=combine, m=4, c=3)
    observed = [job.compute(repeat) for repeat in range(20)]
    null = [replace(job, labelling=Labelling("trials", 0, index)).compute(0)["silhouette"] for index in range(20)]
    assert np.median([scores["silhouette"] for scores in observed]) > 0.4
    assert np.mean([scores["chance"] for scores in observed]) == pytest.approx(0.09, abs=0.04)
    assert np.mean(null) == pytest.approx(0.1, abs=0.05)
