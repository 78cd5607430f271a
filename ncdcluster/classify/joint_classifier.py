"""The scikit-learn classifier on the joint code."""

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.classify.base import TrialClassifier
from ncdcluster.classify.joint_model import JointModel, Training, TrialStatistics
from ncdcluster.errors import UserError


class JointCodeClassifier(TrialClassifier):
    """Classifies a trial by which class's code spends the fewest bits on all its electrodes and times together.

    It takes two classes or more, and needs no setting and no sampling rate. The code has three parts: the waveform,
    each electrode's power in octaves, and the rhythms, which it codes by predicting each sample from the last few of
    all electrodes. A cross-validation within the training trials decides how much each part counts, and makes
    ``predict_proba`` calibrated. ``decision_function`` is in bits.

    Attributes
    ----------
    part_shares_ : dict
        For ``"waveform"``, ``"power"`` and ``"rhythm"``, its share of the classes' separation, from 0 to 1.
    order_ : int
        The number of earlier samples in the predictor that counts most. It means little if the rhythm's share is small.
    electrodes_ : (electrodes in use,)
        Their indices. An electrode that is always flat, or that is a copy of another, is left out.
    n_features_in_ : int
        The number of electrodes in training.

    Examples
    --------
    Class 1 has a response, and class 2 a rhythm whose phase varies.

    >>> random = np.random.default_rng(0)
    >>> X, y = random.normal(size=(90, 4, 128)), np.arange(90) % 3
    >>> X[y == 1, 0, 40:60] += 2
    >>> X[y == 2, 1] += np.sin(np.arange(128) + random.uniform(0, 7, (30, 1)))
    >>> JointCodeClassifier().fit(X[6:], y[6:]).predict(X[:6]).tolist()
    [0, 1, 2, 0, 1, 2]
    """

    _many_classes = True
    _allows_flat = True
    _nats_per_score = np.log(2)

    def _training_features(self, trials: np.ndarray, label: np.ndarray) -> Training:
        training = TrialStatistics.of(trials).training(label)
        if not training.electrodes:
            raise UserError("every electrode is flat in every trial, so there is nothing to learn from.")
        return training

    def _fit(self, training: Training, label: np.ndarray) -> None:
        self._model = model = JointModel(training)
        self.electrodes_, total = np.array(model.electrodes), sum(model.separations.values()) or 1
        self.order_ = model.rhythm.order if model.rhythm else 0
        self.part_shares_ = {kind: share / total for kind, share in model.separation_by_kind.items()}

    def _scores(self, trials: np.ndarray) -> np.ndarray:
        return self._model.scores(TrialStatistics.of(trials))

    def code_lengths(self, X: ArrayLike) -> np.ndarray:
        """Measure each trial under every class's code.

        A length is what the code of all training trials spends on the trial's window means and band powers, less
        what the class saves in each part, times that part's weight. One bit fewer makes a class twice as likely.

        Parameters
        ----------
        X
            Trials, as (trials, electrodes, time).

        Returns
        -------
        numpy.ndarray
            The bits that each of ``classes_`` spends, as (trials, classes).

        Examples
        --------
        >>> X, y = np.random.default_rng(0).normal(size=(30, 2, 32)), np.arange(30) % 3
        >>> JointCodeClassifier().fit(X, y).code_lengths(X[:2]).shape
        (2, 3)
        """
        trials = self._like_training(X)
        return self._model.code_lengths(TrialStatistics.of(trials))
