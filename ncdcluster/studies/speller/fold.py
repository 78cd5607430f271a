"""One classifier on one fold: train on the other characters, and spell the fold's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ncdcluster.classify.speller import Guesses
from ncdcluster.eeg.speller_runs import Character
from ncdcluster.studies.speller.training import Trainer, clear_of_trials
from ncdcluster.studies.threads import one_thread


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
        train = clear_of_trials(test, trials)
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
