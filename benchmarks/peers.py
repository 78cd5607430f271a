"""The published classifiers that ours are measured beside, as estimators over (trials, electrodes, time).

pyRiemann comes with the ``dev`` extra. ``make bench`` installs toeplitzlda, without the NumPy 1 that it asks for.
"""

import warnings
from collections.abc import Sequence
from typing import Self

import numpy as np
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfiltfilt
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from benchmarks.xdawn import FILTERS
from ncdcluster.classify.electrode_features import WINDOWS
from ncdcluster.objects.averaging import window_means

HALF_BAND_HERTZ = 1.0


class BlockToeplitzLDA(BaseEstimator):
    """toeplitzlda's classifier (Sosulski and Tangermann 2022), on the window means that ``jointcode`` has."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        from toeplitzlda.classification import ToeplitzLDA

        model = ToeplitzLDA(n_channels=X.shape[1])
        with warnings.catch_warnings(action="ignore"):
            model.fit(self._features(X), y)
        # Its own decision_function fails on recent versions of scikit-learn.
        self.direction_ = model.coef_[1] - model.coef_[0]
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return self._features(X) @ self.direction_

    @staticmethod
    def _features(X: np.ndarray) -> np.ndarray:
        return window_means(X, WINDOWS).swapaxes(1, 2).reshape(len(X), -1)


def _in_tangent_space(*steps: BaseEstimator) -> Pipeline:
    double = FunctionTransformer(lambda X: X.astype(np.float64))
    return make_pipeline(double, *steps, TangentSpace(), LogisticRegression(max_iter=1000))


def xdawn_pipeline(electrodes: int) -> Pipeline:
    """xDAWN covariances, in the tangent space, with logistic regression."""
    # Each class has its own filters, and together they cannot outnumber the electrodes.
    filters = max(1, min(FILTERS, electrodes // 2))
    # Filtered trials have few degrees of freedom, so their covariances are shrunk. The filters' must not be:
    # shrinking the evoked covariance turns them towards the directions with the least signal.
    return _in_tangent_space(XdawnCovariances(nfilter=filters, estimator="oas", xdawn_estimator="scm"))


def tangent_pipeline(sfreq: float, frequencies: Sequence[float] = ()) -> Pipeline:
    """Covariances in the tangent space, with logistic regression. Told ``frequencies``, it stacks a band at each."""

    def bands(X: np.ndarray) -> np.ndarray:
        edges = [(one - HALF_BAND_HERTZ, one + HALF_BAND_HERTZ) for one in frequencies]
        filtered = [sosfiltfilt(butter(2, band, "band", fs=sfreq, output="sos"), X) for band in edges]
        return np.concatenate(filtered, axis=1) if filtered else X

    return _in_tangent_space(FunctionTransformer(bands), Covariances("oas"))
