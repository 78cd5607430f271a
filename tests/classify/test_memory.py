"""Working in parts saves memory and changes no number."""

import tracemalloc

import numpy as np

from ncdcluster.classify import CodeLengthClassifier
from ncdcluster.compression import covariance
from ncdcluster.studies import data as signal
from ncdcluster.studies.data import DataIndex


def test_codelength_in_parts_gives_the_same_bits_in_less_memory_than_its_trials(monkeypatch):
    X, y = np.random.default_rng(0).normal(size=(600, 8, 144)).astype(np.float32), np.arange(600) % 3 == 0
    X[y, :, 40:70] += 0.1
    whole = CodeLengthClassifier().fit(X, y).decision_function(X[:50])
    monkeypatch.setattr(covariance, "VALUES_AT_ONCE", 10_000)
    tracemalloc.start()
    model = CodeLengthClassifier().fit(X, y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(model.decision_function(X[:50]), whole)
    assert peak < 1.2 * X.nbytes


def test_a_large_signal_that_is_read_again_is_the_same(simulated_store, monkeypatch):
    data = DataIndex(simulated_store).slice("b", ["Pz", "Cz"])
    mask = data.trials().target
    monkeypatch.setattr(signal, "LARGEST_KEPT_BYTES", 0)
    assert np.array_equal(signal.read_signal(data, mask), np.stack(data.read(), axis=1)[mask])
