import numpy as np
import pytest
from minisom import MiniSom

from ncdcluster.classify import SOMClassifier
from ncdcluster.classify.som import GRID_DISTANCES, LabelledMap, train_map
from tests.classify.trials import simulated_trials


def test_training_follows_the_papers_equations():
    random = np.random.default_rng(0)
    vectors, weights, order = random.random((30, 4)), random.random((25, 4)) / 10, random.integers(30, size=400)
    expected = weights.copy()
    for step, vector in enumerate(vectors[order]):
        radius, rate = np.array([2.5, 0.1]) * 2.5 ** (-step / 400)
        winner = np.linalg.norm(expected - vector, axis=1).argmin()
        away = np.hypot(np.arange(25) // 5 - winner // 5, np.arange(25) % 5 - winner % 5)
        nearness = np.exp(-(away**2) / (2 * radius**2)) * (away <= radius)
        expected += rate * nearness[:, np.newaxis] * (vector - expected)
    train_map(weights, vectors, order, GRID_DISTANCES)
    assert np.allclose(weights, expected)


def test_errors_and_u_matrix_equal_minisoms():
    model = SOMClassifier().fit(*simulated_trials(electrodes=7))
    votes = model.band_.training_votes_.astype(float)
    library = MiniSom(5, 5, 7)
    library.get_weights()[:] = model.weights_
    assert model.quantisation_error_ == pytest.approx(library.quantization_error(votes))
    assert model.topographic_error_ == pytest.approx(library.topographic_error(votes))
    assert 0 < model.topographic_error_ < 0.2
    assert np.allclose(model.u_matrix_ / model.u_matrix_.max(), library.distance_map(scaling="mean"))
    assert np.array_equal(model.hits_, library.activation_response(votes))


def test_the_seed_fixes_the_map():
    trials = simulated_trials(targets=10, others=10)
    first, again, other = (SOMClassifier(random_state=seed).fit(*trials).weights_ for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)


def test_nodes_that_won_nothing_follow_the_most_similar_node():
    target = np.arange(40) < 10
    trained = LabelledMap(np.outer(target, np.ones(3)), target, np.random.RandomState(0))
    assert np.count_nonzero(trained.hits) == 2
    assert np.array_equal(trained.shares, trained.weights.mean(axis=1) > 0.5)


def test_the_class_as_an_eighth_entry_classifies_pure_noise():
    """Why the published vectors are not used."""
    random = np.random.default_rng(0)
    votes, target = random.random((1280, 7)) < 0.5, np.arange(1280) % 2 == 0

    def accuracy(vectors):
        maps = [LabelledMap(vectors[:640], target[:640], np.random.RandomState(seed)) for seed in range(10)]
        return np.mean([(one.scores(vectors[640:]) > 0) == target[640:] for one in maps])

    assert accuracy(votes) == pytest.approx(0.5, abs=0.05)
    assert accuracy(np.column_stack([votes, target])) > 0.65
