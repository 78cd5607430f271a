"""Train a speller, measure from its training trials alone how far to trust it, spell, and count what is right."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import betaincinv, xlogy

from ncdcluster.classify.base import TrialClassifier
from ncdcluster.classify.catalogue import CLASSIFIERS
from ncdcluster.classify.folds import MIN_TRAINING_TRIALS, class_blocks, time_blocks, training_for
from ncdcluster.classify.joint_code import JointCode
from ncdcluster.classify.speller import Guesses, Separation, repetitions_to_reach
from ncdcluster.eeg.speller import Character
from ncdcluster.errors import UserError
from ncdcluster.objects.trials import Trials
from ncdcluster.studies.classify.compute import streamed_scores
from ncdcluster.studies.data import DataSlice, read_signal, statistics_of
from ncdcluster.studies.montage.compute import features_of
from ncdcluster.studies.table import one_thread

TAIL = 0.025
CALIBRATION_FOLDS = 3
# These measure the separation to within 0.07, so further folds would only cost time.
ENOUGH_TARGETS = 500

Cut = Callable[[np.ndarray, int], np.ndarray]
"""Gives each trial's fold, from the labels and the number of folds."""


def held_out_separation(
    score: Callable[[np.ndarray, np.ndarray], np.ndarray], trials: Trials, train: np.ndarray, cut: Cut
) -> Separation | None:
    """Cross-validate ``score(train, test)`` within ``train``, all masks over the trials; None if they are too few."""
    held_out, fold_of = [], np.full(train.size, -1)
    fold_of[train] = cut(trials.target[train], CALIBRATION_FOLDS)
    for fold in range(CALIBRATION_FOLDS):
        test = fold_of == fold
        rest = train & training_for(test, trials)
        if min(trials.subset(part).counts.min() for part in (test, rest)) >= MIN_TRAINING_TRIALS:
            held_out.append((score(rest, test), trials.target[test]))
        if sum(target.sum() for _, target in held_out) >= ENOUGH_TARGETS:
            break
    return Separation.of(held_out) if held_out else None


def guess_characters(
    scores: np.ndarray, tested: Mapping[int, Character], separation: Separation, shape: tuple[int, int]
) -> dict[str, np.ndarray]:
    """The symbols meant, and the guesses over (character, repetitions). ``tested`` has the characters by their rows."""
    meant, (spelt, confidence) = np.full(shape[0], np.nan), np.full((2, *shape), np.nan)
    for place, one in tested.items():
        lit = one.matrix.lit_by(one.code)
        guesses = Guesses.of(scores[one.segments], lit, one.repetition, one.repetitions, separation)
        meant[place] = one.meant
        spelt[place, : one.repetitions], confidence[place, : one.repetitions] = guesses.symbol, guesses.confidence
    return {"meant": meant, "spelt": spelt, "confidence": confidence}


def bits_per_character(accuracy: np.ndarray, symbols: float) -> np.ndarray:
    """Wolpaw's bits for one choice among ``symbols``; 0 at chance and below.

    >>> bits_per_character(np.array([1, 0.25, 0]), 4).round(9).tolist()
    [2.0, 0.0, 0.0]
    """
    nats = np.log(symbols) + xlogy(accuracy, accuracy) + xlogy(1 - accuracy, (1 - accuracy) / (symbols - 1))
    return np.where(accuracy <= 1 / symbols, 0.0, nats / np.log(2))


def exact_interval(right: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's 95% interval of a share."""
    low = np.where(right == 0, 0.0, betaincinv(right, count - right + 1, TAIL))
    return low, np.where(right == count, 1.0, betaincinv(right + 1, count - right, 1 - TAIL))


def accuracy_curves(guesses: Mapping[str, np.ndarray], wanted: float) -> dict[str, np.ndarray]:
    """Accuracy and speed after each number of repetitions, and under stopping at the confidence ``wanted``.

    ``guesses`` is what ``guess_characters`` gives, with ``symbols``, ``repetition_seconds`` and ``pause_seconds``.
    """
    meant, spelt, reached = guesses["meant"], guesses["spelt"], guesses["confidence"]

    def judged(prefix: str, right: np.ndarray, count: np.ndarray, repetitions: np.ndarray) -> dict[str, np.ndarray]:
        count = np.where(count > 0, count, np.nan)
        low, high = exact_interval(np.where(count > 0, right, np.nan), count)
        seconds = repetitions * guesses["repetition_seconds"] + guesses["pause_seconds"]
        rate = bits_per_character(right / count, float(guesses["symbols"])) * 60 / seconds
        found = {"accuracy": right / count, "accuracy_low": low, "accuracy_high": high, "bits_per_minute": rate}
        return {prefix + name: values for name, values in (found | {"characters": count}).items()}

    tested, places = np.isfinite(meant), np.arange(len(meant))
    stops = repetitions_to_reach(reached, wanted)
    at_stop, at_end = spelt[places, stops - 1], spelt[places, np.isfinite(spelt).sum(axis=1) - 1]
    is_confident, is_right = reached[places, stops - 1] >= wanted, at_stop == meant
    right = (spelt == meant[:, np.newaxis]).sum(axis=0)
    return {
        **judged("", right, np.isfinite(spelt).sum(axis=0), np.arange(1, spelt.shape[1] + 1)),
        **judged("stopping_", is_right.sum(), tested.sum(), stops[tested].mean()),
        "stopping_repetitions": stops[tested].mean(),
        "stopping_confident": is_confident.sum(),
        "stopping_confident_wrong": (is_confident & ~is_right).sum(),
        "text_meant": meant,
        "text_spelt": at_end,
        "text_stopped": at_stop,
    }


@dataclass(frozen=True)
class Trainer:
    """A classifier on the electrodes of ``data``, or on a montage of ``montage_size`` of them that holds ``keep``.

    ``train`` is always a mask over the trials of ``data``.
    """

    data: DataSlice
    classifier: str
    montage_size: int | None = None
    keep: tuple[str, ...] = ()

    def _used(self, train: np.ndarray) -> DataSlice:
        return _montage(self.data, self.montage_size, self.keep, train.tobytes()) if self.montage_size else self.data

    def fit(self, train: np.ndarray) -> TrialClassifier:
        """The fitted classifier, for other recordings."""
        target = self.data.trials().target[train]
        return CLASSIFIERS[self.classifier].make()._fit_from(partial(read_signal, self._used(train), train), target)

    def scores(self, train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The test trials' scores, and the names of the electrodes that gave them."""
        used, label = self._used(train), self.data.trials().label
        if CLASSIFIERS[self.classifier].streams:
            places = [self.data.names.index(name) for name in used.names]
            return streamed_scores(self.classifier, statistics_of(self.data), label, train, test, places)[0], used.names
        statistics_of.cache_clear()
        return self.fit(train).decision_function(read_signal(used, test)), used.names

    def separation(self, train: np.ndarray, cut: Cut = time_blocks) -> Separation:
        """Cross-validate the whole training, with its choice of electrodes, within ``train``."""
        trials = self.data.trials()
        if separation := held_out_separation(lambda *masks: self.scores(*masks)[0], trials, train, cut):
            return separation
        raise UserError(
            f"{self.data.path}: {trials.target[train].sum()} targets are too few to train a speller and to "
            "measure its confidence. Add recordings."
        )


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
            # Each repetition has the same share of targets, so these cuts agree between the classes to within one.
            separation = self.trainer.separation(train, class_blocks)
            scores[test], used = self.trainer.scores(train, test)
        learnt = {"separation": separation.size, "electrode_used": np.isin(self.trainer.data.names, used)}
        return self.constants | guess_characters(scores, tested, separation, self.shape) | learnt
