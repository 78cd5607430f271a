import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from sklearn.metrics import silhouette_score

from ncdcluster import UserError, silhouette
from tests.clustering import slow


@given(count=st.integers(6, 30), classes=st.integers(2, 5), seed=st.integers(0, 2**32))
def test_equals_scikit_learn(count, classes, seed):
    rng = np.random.default_rng(seed)
    distances = squareform(pdist(rng.random((count, 3))))
    labels = np.r_[0, 1, rng.integers(classes, size=count - 2)]
    expected = silhouette_score(distances, labels, metric="precomputed")
    assert silhouette(distances, labels) == pytest.approx(expected, abs=1e-12)


def test_the_papers_form_divides_by_the_whole_class():
    distances, labels = slow.tied(12), np.arange(12) < 5
    within = np.array([row[labels == label].mean() for row, label in zip(distances, labels, strict=True)])
    between = np.array([row[labels != label].mean() for row, label in zip(distances, labels, strict=True)])
    expected = np.mean((between - within) / np.maximum(within, between))
    assert silhouette(distances, labels, include_self=True) == pytest.approx(expected)


def test_chance_of_each_form():
    labels = np.arange(20) < 10
    assert silhouette(np.ones((20, 20)), labels) == 0
    assert silhouette(np.ones((20, 20)), labels, include_self=True) == pytest.approx(0.1)
    assert silhouette(np.zeros((20, 20)), labels) == 0


def test_any_labels_and_any_diagonal():
    distances, codes = slow.flat(8), np.arange(8) % 2
    expected = silhouette(distances, codes)
    for labels in (codes == 1, codes * 0.5, list("abababab"), pd.Series(list("xyxyxyxy")), iter(codes)):
        assert silhouette(distances + np.eye(8), labels) == expected


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("aaaa", "at least 2 classes"),
        ("aab", "3 class labels for 4"),
        (np.array([0, 1, np.nan, 1]), "NaN"),
        (np.eye(4), "flat sequence"),
    ],
)
def test_refusals(labels, message):
    with pytest.raises(UserError, match=message):
        silhouette(slow.flat(4), labels)
