"""The scikit-learn transformer that chooses electrodes by their joint code length."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ncdcluster.classify.base import TrialEstimator, as_trials, class_indices
from ncdcluster.classify.joint_code import JointCode, checked_request, electrode_features
from ncdcluster.errors import UserError


# scikit-learn must not try to turn three-dimensional output into a data frame.
class ElectrodeSelector(TransformerMixin, TrialEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Chooses the electrodes that together tell two classes apart best.

    A set is scored by the bits that a trial saves when it is coded with its own class's Gaussian and not the
    other's: dᵀΣ⁻¹d / (2 ln 2), for class difference d and covariance Σ over electrodes and time. So the set
    avoids neighbours that repeat each other, and may hold electrodes that only cancel the others' noise. Both
    time-locked responses and changes in band power count. No sampling rate is needed, and units do not matter.

    Parameters
    ----------
    n_electrodes
        How many to choose, including those of ``keep``.
    keep
        Indices of electrodes that must be in the set. The rest are chosen to suit them.

    Attributes
    ----------
    selected_ : (n_electrodes,)
        Indices, the most useful first: each adds most to those before it.
    bits_ : (n_electrodes,)
        The bits that the first 1, 2, ... of ``selected_`` save on a trial. They are measured on the training
        trials, so judge the set by cross-validation.
    n_features_in_
        The number of electrodes in training.

    Notes
    -----
    dᵀΣ⁻¹d / 2 is the Kullback-Leibler divergence between two Gaussians with one covariance, and so the cost of
    coding with the wrong one, in nats. Σ has Student-t weights against artefacts, Ledoit-Wolf shrinkage, and the
    tapered block-Toeplitz form of Sosulski and Tangermann (2022, arXiv 2202.02001).
    ``ncdcluster.classify.joint_code`` has the derivation.

    An electrode that is flat, even in only some trials, or that is a copy of another, is taken only when no
    others remain.

    Examples
    --------
    Electrode 2 has the response. Electrode 5 has none, but it records the noise that hides it.

    >>> random = np.random.default_rng(0)
    >>> X, y = random.standard_normal((200, 8, 48)), np.arange(200) % 2
    >>> X[:, [2, 5]] += 2 * random.standard_normal((200, 1, 48))
    >>> X[y == 1, 2, 16:32] += 1
    >>> selector = ElectrodeSelector(n_electrodes=2).fit(X, y)
    >>> selector.selected_
    array([2, 5])
    >>> selector.transform(X).shape
    (200, 2, 48)
    """

    def __init__(self, n_electrodes: int = 8, *, keep: Sequence[int] | None = None) -> None:
        self.n_electrodes = n_electrodes
        self.keep = keep

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose the electrodes.

        Parameters
        ----------
        X
            The (trials, electrodes, time) signal.
        y
            A label for each trial, of two classes.

        Returns
        -------
        ElectrodeSelector
            This selector.

        Examples
        --------
        >>> X = np.random.default_rng(0).standard_normal((40, 4, 24))
        >>> selector = ElectrodeSelector(2).fit(X, np.arange(40) % 2)
        """
        trials = as_trials(X, allow_flat=True)
        advice = (
            "keep two, or choose for each class against the rest with "
            "OneVsRestClassifier(make_pipeline(ElectrodeSelector(), JointCodeClassifier()))"
        )
        target = class_indices(y, len(trials), advice_for_more=advice)[1] == 1
        kept = checked_request(self.n_electrodes, () if self.keep is None else self.keep, trials.shape[1])
        code = JointCode(np.stack([electrode_features(one) for one in trials.swapaxes(0, 1)], axis=1), target)
        chosen = code.choose(self.n_electrodes, kept)
        self.bits_ = np.array([code.bits(chosen[:count]) for count in range(1, len(chosen) + 1)])
        self.selected_, self.n_features_in_ = np.array(chosen), trials.shape[1]
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Keep the chosen electrodes.

        Parameters
        ----------
        X
            The (trials, electrodes, time) signal, with the electrodes of training.

        Returns
        -------
        numpy.ndarray
            (trials, n_electrodes, time), in the order of ``selected_``: the most useful first. That is not the
            order of ``X[:, get_support()]``, so name them with ``get_feature_names_out``.

        Examples
        --------
        >>> X = np.random.default_rng(0).standard_normal((40, 4, 24))
        >>> selector = ElectrodeSelector(2).fit(X, np.arange(40) % 2)
        >>> selector.transform(X).shape
        (40, 2, 24)
        """
        check_is_fitted(self, "selected_")
        trials = np.asarray(X)
        if trials.ndim != 3 or trials.shape[1] != self.n_features_in_:
            raise UserError(
                f"X must be (trials, electrodes, time) with the {self.n_features_in_} electrodes of training, "
                f"not of shape {trials.shape}."
            )
        return trials[:, self.selected_]

    def get_support(self, indices: bool = False) -> np.ndarray:
        """Say which electrodes were chosen, in the order of the input, which is not that of ``transform``.

        Parameters
        ----------
        indices
            Give their indices, in rising order, in place of a mask.

        Returns
        -------
        numpy.ndarray
            True at each chosen electrode, or the indices.

        Examples
        --------
        >>> X = np.random.default_rng(0).standard_normal((40, 4, 24))
        >>> selector = ElectrodeSelector(2).fit(X, np.arange(40) % 2)
        >>> int(selector.get_support().sum())
        2
        """
        check_is_fitted(self, "selected_")
        mask = np.isin(np.arange(self.n_features_in_), self.selected_)
        return np.flatnonzero(mask) if indices else mask

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Name the electrodes that ``transform`` gives, in its order.

        Parameters
        ----------
        input_features
            The names of all electrodes of training. By default they are ``"x0"``, ``"x1"`` and so on.

        Returns
        -------
        numpy.ndarray
            The chosen names, the most useful first.

        Examples
        --------
        >>> X, y = np.random.default_rng(0).standard_normal((40, 3, 24)), np.arange(40) % 2
        >>> X[y == 1] += np.array([[1], [0], [2]])
        >>> ElectrodeSelector(2).fit(X, y).get_feature_names_out(["Fz", "Cz", "Pz"]).tolist()
        ['Pz', 'Fz']
        """
        check_is_fitted(self, "selected_")
        default = [f"x{at}" for at in range(self.n_features_in_)]
        names = np.asarray(default if input_features is None else input_features, dtype=object)
        if names.shape != (self.n_features_in_,):
            raise UserError(
                f"input_features must name the {self.n_features_in_} electrodes of training, not {names.size}."
            )
        return names[self.selected_]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
