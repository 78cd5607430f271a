"""A self-organising map over the electrodes' band votes (Jahan et al. 2014, equations 5 to 9).

The paper's vectors end with the trial's class. These do not: the map learns from the votes alone, and the
training trials' classes only label its nodes afterwards.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.utils import check_random_state

from ncdcluster.classify.band import BandClassifier
from ncdcluster.classify.base import TrialClassifier
from ncdcluster.classify.catalogue import MAP_SIDE
from ncdcluster.jit import kernel
from ncdcluster.objects.encodings import PAPER_DEGREE

# The paper gives no value for these three.
STEPS_PER_NODE = 500
FIRST_LEARNING_RATE = 0.1
LARGEST_FIRST_WEIGHT = 0.1

_PLACES = np.indices((MAP_SIDE, MAP_SIDE)).reshape(2, -1).T
GRID_DISTANCES = cdist(_PLACES, _PLACES)
_ADJACENT = cdist(_PLACES, _PLACES, "chebyshev") == 1
# So that a node with exactly half scores above 0, as a tied vote does.
_JUST_UNDER_HALF = np.nextafter(0.5, 0)


@kernel
def train_map(weights: np.ndarray, vectors: np.ndarray, order: np.ndarray, grid_distances: np.ndarray) -> None:
    """Train the (nodes, entries) ``weights`` in place. The radius decays from half the map's side to 1."""
    time_constant = order.size / math.log(MAP_SIDE / 2)
    for step in range(order.size):
        vector, decay = vectors[order[step]], math.exp(-step / time_constant)
        winner, least = 0, math.inf
        for node in range(weights.shape[0]):
            squared = 0.0
            for entry in range(vector.size):
                squared += (vector[entry] - weights[node, entry]) ** 2
            if squared < least:
                winner, least = node, squared
        radius = MAP_SIDE / 2 * decay
        for node in range(weights.shape[0]):
            if grid_distances[winner, node] <= radius:
                nearness = math.exp(-(grid_distances[winner, node] ** 2) / (2 * radius**2))
                pull = FIRST_LEARNING_RATE * decay * nearness
                for entry in range(vector.size):
                    weights[node, entry] += pull * (vector[entry] - weights[node, entry])


class LabelledMap:
    """A map trained on (trials, entries) ``vectors``. Its arrays run along the nodes, row by row."""

    def __init__(self, vectors: np.ndarray, target: np.ndarray, random: np.random.RandomState) -> None:
        vectors = np.ascontiguousarray(vectors, dtype=np.float64)
        self.weights = random.uniform(0, LARGEST_FIRST_WEIGHT, (MAP_SIDE**2, vectors.shape[1]))
        order = random.randint(len(vectors), size=STEPS_PER_NODE * MAP_SIDE**2)
        train_map(self.weights, vectors, order, GRID_DISTANCES)
        distances = cdist(vectors, self.weights)
        best, second = np.argsort(distances, axis=1, kind="stable")[:, :2].T
        self.quantisation_error = float(distances.min(axis=1).mean())
        self.topographic_error = float((~_ADJACENT[best, second]).mean())
        between = cdist(self.weights, self.weights)
        self.u_matrix = (between * _ADJACENT).sum(axis=1) / _ADJACENT.sum(axis=1)
        self.hits = np.bincount(best, minlength=MAP_SIDE**2)
        # A node that won no trial is labelled like the most similar one that did.
        source = np.where(self.hits > 0, between, np.inf).argmin(axis=1)
        targets = np.bincount(best[target], minlength=MAP_SIDE**2)[source]
        in_favour, against = targets * (~target).sum(), (self.hits[source] - targets) * target.sum()
        self.shares = in_favour / (in_favour + against)

    def scores(self, vectors: np.ndarray) -> np.ndarray:
        return self.shares[cdist(vectors, self.weights).argmin(axis=1)] - _JUST_UNDER_HALF


class SOMClassifier(TrialClassifier):
    """Classifies a trial by its nearest node in a 5×5 self-organising map of band votes (Jahan et al. 2014).

    Parameters
    ----------
    degree
        The degree of the polynomial that smooths each trial.
    random_state
        Seeds the first weights and the order of training.

    Attributes
    ----------
    band_ : BandClassifier
        Gives the votes.
    weights_ : (5, 5, electrodes)
        The nodes.
    u_matrix_ : (5, 5)
        Each node's mean distance to the up to 8 nodes around it.
    hits_, shares_ : (5, 5)
        The training trials that each node won, and the share of ``classes_[1]`` in them, with the classes
        weighed equally. Half or more labels the node so.
    quantisation_error_, topographic_error_
        Over the training trials: the mean distance to the nearest node, and the share whose two nearest
        nodes are not adjacent.

    Examples
    --------
    >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
    >>> int(SOMClassifier(degree=5).fit(X, y).hits_.sum())
    20
    """

    def __init__(self, *, degree: int = PAPER_DEGREE, random_state: Any = 0) -> None:
        self.degree = degree
        self.random_state = random_state

    def _fit(self, trials: np.ndarray, target: np.ndarray) -> None:
        self.band_ = BandClassifier(degree=self.degree).fit(trials, target)
        self._map = LabelledMap(self.band_.training_votes_, target, check_random_state(self.random_state))
        self.weights_ = self._map.weights.reshape(MAP_SIDE, MAP_SIDE, -1)
        self.u_matrix_ = self._map.u_matrix.reshape(MAP_SIDE, MAP_SIDE)
        self.hits_ = self._map.hits.reshape(MAP_SIDE, MAP_SIDE)
        self.shares_ = self._map.shares.reshape(MAP_SIDE, MAP_SIDE)
        self.quantisation_error_ = self._map.quantisation_error
        self.topographic_error_ = self._map.topographic_error

    def _scores(self, trials: np.ndarray) -> np.ndarray:
        return self._map.scores(self.band_.electrode_votes(trials))

    def _probability(self, scores: np.ndarray) -> np.ndarray:
        return np.clip(0.5 + scores, 0, 1)
