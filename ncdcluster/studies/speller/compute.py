"""Train a speller on some trials, measure from those alone how far to trust it, and spell a fold's characters."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ncdcluster.classify.base import TrialClassifier
from ncdcluster.classify.codelength import CodeLengthClassifier
from ncdcluster.classify.folds import MIN_TRAINING_TRIALS, class_blocks, training_for
from ncdcluster.classify.joint_code import JointCode
from ncdcluster.classify.lda import LDAClassifier
from ncdcluster.classify.speller import Guesses, Separation
from ncdcluster.eeg.speller import Character
from ncdcluster.errors import UserError
from ncdcluster.studies.data import DataSlice, read_signal
from ncdcluster.studies.montage.compute import features_of
from ncdcluster.studies.table import one_thread

MODELS: dict[str, type[CodeLengthClassifier | LDAClassifier]] = {
    "codelength": CodeLengthClassifier,
    "lda": LDAClassifier,
}
CALIBRATION_FOLDS = 3
# These measure the separation to within 0.07, so further folds would only cost time.
ENOUGH_TARGETS = 500


@dataclass(frozen=True)
class Trainer:
    """A classifier on the electrodes of ``data``, or on a montage of ``montage_size`` of them that holds ``keep``.

    ``train`` is always a mask over the trials of ``data``.
    """

    data: DataSlice
    classifier: str
    montage_size: int | None = None
    keep: tuple[str, ...] = ()

    def fit(self, train: np.ndarray) -> tuple[TrialClassifier, DataSlice]:
        """The fitted classifier, and the electrodes that it takes."""
        used = _montage(self.data, self.montage_size, self.keep, train.tobytes()) if self.montage_size else self.data
        target = self.data.trials().target[train]
        return MODELS[self.classifier]()._fit_from(partial(read_signal, used, train), target), used

    def scores(self, train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The test trials' scores, and the names of the electrodes that gave them."""
        model, used = self.fit(train)
        return model.decision_function(read_signal(used, test)), used.names

    def separation(self, train: np.ndarray) -> Separation:
        """Cross-validate the whole training, with its choice of electrodes, within ``train``."""
        trials, held_out = self.data.trials(), []
        fold_of = np.full(train.size, -1)
        fold_of[train] = class_blocks(trials.target[train], CALIBRATION_FOLDS)
        for fold in range(CALIBRATION_FOLDS):
            test = fold_of == fold
            rest = train & training_for(test, trials)
            fewest = min(np.bincount(trials.target[part], minlength=2).min() for part in (test, rest))
            if fewest >= MIN_TRAINING_TRIALS:
                held_out.append((self.scores(rest, test)[0], trials.target[test]))
            if sum(target.sum() for _, target in held_out) >= ENOUGH_TARGETS:
                break
        if not held_out:
            raise UserError(
                f"{self.data.path}: {trials.target[train].sum()} targets are too few to train a speller and to "
                "measure its confidence. Add recordings."
            )
        return Separation.of(held_out)


@lru_cache(maxsize=64)
def _montage(data: DataSlice, size: int, keep: tuple[str, ...], train_bytes: bytes) -> DataSlice:
    """The classifiers share each choice."""
    train = np.frombuffer(train_bytes, dtype=bool)
    code = JointCode(features_of(data, "code")[train], data.trials().target[train])
    chosen = code.choose(size, [data.names.index(name) for name in keep])
    return replace(data, electrodes=tuple(data.electrodes[at] for at in sorted(chosen)))


@dataclass(frozen=True)
class SpellingJob:
    """The folds of one session. Each lists places in ``characters``, which are those that can be tested.

    ``shape`` is the table's (character, repetitions), and ``constants`` are stored with every fold.
    """

    trainer: Trainer
    characters: tuple[Character, ...]
    folds: tuple[tuple[int, ...], ...]
    shape: tuple[int, int]
    constants: dict[str, float]

    def compute(self, repeat: int) -> dict[str, Any]:
        tested = {place: self.characters[place] for place in self.folds[repeat]}
        if not tested:
            return {}
        trials = self.trainer.data.trials()
        test, scores = np.zeros(trials.target.size, dtype=bool), np.full(trials.target.size, np.nan)
        test[np.concatenate([one.segments for one in tested.values()])] = True
        train = training_for(test, trials)
        with one_thread():
            separation = self.trainer.separation(train)
            scores[test], used = self.trainer.scores(train, test)
        meant, (spelt, confidence) = np.full(self.shape[0], np.nan), np.full((2, *self.shape), np.nan)
        for place, one in tested.items():
            lit = one.matrix.lit_by(one.code)
            guesses = Guesses.of(scores[one.segments], lit, one.repetition, one.repetitions, separation)
            meant[place] = one.meant
            spelt[place, : one.repetitions], confidence[place, : one.repetitions] = guesses.symbol, guesses.confidence
        return self.constants | {
            "meant": meant,
            "spelt": spelt,
            "confidence": confidence,
            "separation": separation.size,
            "electrode_used": np.isin(self.trainer.data.names, used),
        }
