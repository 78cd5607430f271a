"""What the estimators share: checked input, any two labels, and a prediction from a score."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from ncdcluster.classify.folds import MIN_TRAINING_TRIALS
from ncdcluster.errors import UserError


def as_trials(X: ArrayLike, *, allow_flat: bool = False) -> np.ndarray:
    """``X`` as a finite floating-point array of (trials, electrodes, time)."""
    trials = np.asarray(X)
    if trials.ndim != 3 or not trials.size:
        hint = " For one electrode, pass X[:, np.newaxis]." if trials.ndim == 2 else ""
        raise UserError(f"X must be an array of (trials, electrodes, time), not of shape {trials.shape}.{hint}")
    if trials.dtype.kind not in "fiu":
        raise UserError(f"X must hold real numbers, not {trials.dtype}.")
    if trials.dtype not in (np.float32, np.float64):
        trials = trials.astype(np.float64)
    lowest, highest = trials.min(axis=2), trials.max(axis=2)
    faulty, flat = ~(np.isfinite(lowest) & np.isfinite(highest)), (lowest == highest) & (not allow_flat)
    for fault, where in {"holds NaN or infinity": faulty, "is flat": flat}.items():
        if where.any():
            trial, electrode = np.argwhere(where)[0]
            raise UserError(
                f"trial {trial} {fault} at electrode {electrode} (counting from 0); leave out that trial or "
                f"that electrode. Trials like it: {where.any(axis=1).sum()} of {len(trials)}."
            )
    return trials


def class_indices(y: ArrayLike, trials: int, *, advice_for_more: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each trial's place among them. With ``advice_for_more``, only two are allowed."""
    labels = np.asarray(y)
    if labels.shape != (trials,):
        raise UserError(f"y must hold one label for each of the {trials} trials, not have shape {labels.shape}.")
    if (labels != labels).any():
        raise UserError("y holds NaN; leave out the trials that have no label.")
    try:
        classes, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    except TypeError:
        raise UserError("y holds labels that cannot be sorted, such as None; use all numbers or all text.") from None
    if classes.size == 1:
        raise UserError(f"y holds only one class, {classes.tolist()[0]!r}; training needs trials of two.")
    if classes.size > 2 and advice_for_more:
        raise UserError(f"y holds {classes.size} classes, and this takes two; {advice_for_more}.")
    if counts.min() < MIN_TRAINING_TRIALS:
        raise UserError(
            f"too few trials: training needs {MIN_TRAINING_TRIALS} of each class, and class "
            f"{classes.tolist()[counts.argmin()]!r} has {counts.min()}."
        )
    return classes, index


def class_weights(target: np.ndarray) -> np.ndarray:
    """Each trial's weight, such that the classes weigh the same and the mean is 1."""
    return 0.5 / np.where(target, target.mean(), 1 - target.mean())


class TrialEstimator(BaseEstimator):
    """An estimator that learns from labelled arrays of (trials, electrodes, time)."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array, tags.target_tags.required = False, True, True
        return tags


class TrialClassifier(ClassifierMixin, TrialEstimator, ABC):
    """The base of the classifiers.

    Subclasses see checked trials, and each trial's place in ``classes_``. For one that takes only two classes, that is
    a mask, True for ``classes_[1]``.
    """

    _many_classes = False
    _allows_flat = False
    # What turns a score into the logarithm of odds.
    _nats_per_score = 1.0

    def _training_features(self, trials: np.ndarray, label: np.ndarray) -> Any:
        """What ``_fit`` needs of the trials. The trials are let go before it is called."""
        return trials

    @abstractmethod
    def _fit(self, features: Any, label: np.ndarray, /) -> None: ...

    @abstractmethod
    def _scores(self, trials: np.ndarray) -> np.ndarray: ...

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from labelled trials.

        Parameters
        ----------
        X
            Trials in recording order, as (trials, electrodes, time).
        y
            Each trial's label. Of two classes, the second in sorted order stands for the target. Only
            ``JointCodeClassifier`` and ``LDAClassifier`` take more.

        Returns
        -------
        Self
            The fitted classifier.

        Examples
        --------
        >>> from ncdcluster.classify import LDAClassifier
        >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
        >>> LDAClassifier().fit(X, y).classes_.tolist()
        [0, 1]
        """
        return self._fit_from(lambda: X, y)

    def _fit_from(self, read: Callable[[], ArrayLike], y: ArrayLike) -> Self:
        """Like ``fit``, for trials that no one else holds, so that they can be freed early."""
        trials = as_trials(read(), allow_flat=self._allows_flat)
        advice = "keep two, use JointCodeClassifier, or wrap this in OneVsRestClassifier"
        classes, label = class_indices(y, len(trials), advice_for_more=None if self._many_classes else advice)
        features, shape = self._training_features(trials, label), trials.shape[1:]
        del trials
        self._fit(features, label if self._many_classes else label == 1)
        self.classes_, self.n_features_in_, self._trial_shape = classes, shape[0], shape
        return self

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Score each trial. No trial's score depends on the others.

        Parameters
        ----------
        X
            Trials, as (trials, electrodes, time).

        Returns
        -------
        numpy.ndarray
            With two classes, one score for each trial, above 0 for ``classes_[1]``. With more, (trials, classes),
            and the highest wins.

        Examples
        --------
        >>> from ncdcluster.classify import LDAClassifier
        >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
        >>> LDAClassifier().fit(X, y).decision_function(X[:3]).shape
        (3,)
        """
        return self._scores(self._like_training(X))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Label each trial. The classes count as equally likely, whatever their sizes in training.

        Parameters
        ----------
        X
            Trials, as (trials, electrodes, time).

        Returns
        -------
        numpy.ndarray
            One of ``classes_`` for each trial.

        Examples
        --------
        >>> from ncdcluster.classify import LDAClassifier
        >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
        >>> X[y == 1, :, 8:16] += 3
        >>> LDAClassifier().fit(X[4:], y[4:]).predict(X[:4]).tolist()
        [0, 1, 0, 1]
        """
        scores = self.decision_function(X)
        return self.classes_[scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0).astype(int)]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Give each class's probability. The classes count as equally likely beforehand, as in ``predict``.

        Those of ``JointCodeClassifier`` and ``CodeLengthClassifier`` are calibrated on held-out training trials.
        Those of ``LDAClassifier`` are too sure on many electrodes, and the others' are shares of a vote.

        Parameters
        ----------
        X
            Trials, as (trials, electrodes, time).

        Returns
        -------
        numpy.ndarray
            (trials, classes), in the order of ``classes_``. Each row sums to 1.

        Examples
        --------
        >>> from ncdcluster.classify import LDAClassifier
        >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
        >>> LDAClassifier().fit(X, y).predict_proba(X[:3]).shape
        (3, 2)
        """
        scores = self.decision_function(X)
        if scores.ndim == 2:
            return softmax(self._nats_per_score * scores, axis=1)
        both = np.column_stack([self._probability(-scores), self._probability(scores)])
        # Rounding must not turn the smallest of leads into a tie, which ``predict`` does not see.
        both[(scores > 0) & (both[:, 1] <= both[:, 0]), 1] = np.nextafter(0.5, 1)
        return both

    def _probability(self, scores: np.ndarray) -> np.ndarray:
        """That of ``classes_[1]``, from the scores of two classes."""
        return expit(self._nats_per_score * scores)

    def _like_training(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self, "classes_")
        trials = as_trials(X, allow_flat=self._allows_flat)
        if trials.shape[1:] != self._trial_shape:
            raise UserError(
                f"X has (electrodes, time) = {trials.shape[1:]}, but training had {self._trial_shape}; "
                "cut both in the same way."
            )
        return trials

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self._many_classes
        return tags
