"""Train on a segment store, and spell recordings."""

import json
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.classify.catalogue import SPELLERS
from ncdcluster.classify.speller import UNDECIDED, Guesses, Separation, repetitions_to_reach
from ncdcluster.eeg.readers.sources import file_checksum
from ncdcluster.eeg.recipe import Recipe
from ncdcluster.eeg.settings import name_list
from ncdcluster.eeg.speller import UNKNOWN_SYMBOL, Flashes, SpellerLayout, find_flashes
from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.speller.compute import Trainer
from ncdcluster.studies.table import one_thread


@dataclass(frozen=True)
class SpeltCharacter:
    """One character. It is partial when it has fewer usable ``flashes`` than it should."""

    symbol: str
    confidence: float
    repetitions: int
    flashes: int
    flashes_expected: int

    @property
    def partial(self) -> bool:
        return self.flashes < self.flashes_expected


@dataclass(frozen=True)
class Spelling:
    """What one file or object spells."""

    name: str
    characters: tuple[SpeltCharacter, ...]

    @property
    def text(self) -> str:
        return "".join(character.symbol for character in self.characters)


def spell(
    sources: Any,
    train: str | os.PathLike[str],
    *,
    channels: str | Sequence[str] | None = None,
    repetitions: int | None = None,
    confidence: float | None = None,
    classifier: str = "codelength",
    train_session: str = "all",
    events: Any = None,
    matrix: str | Sequence[str | Sequence[str]] | None = None,
    matrix_codes: str | None = None,
    sequences: int | None = None,
) -> list[Spelling]:
    """Spell a P300 speller's recordings, labelled or not, after training on a segment store.

    The recordings are read and preprocessed as the store's were. Their labels, if they have any, are not used.

    Parameters
    ----------
    sources
        Continuous recordings, in any form that ``ingest`` takes.
    train
        The path of the segment store to train on.
    channels
        The electrodes to use; by default all of the store's.
    repetitions
        Use at most this many repetitions of each character; by default all.
    confidence
        Stop each character once its likeliest symbol has this probability. Give this or ``repetitions``.
    classifier
        ``"jointcode"``, which is recommended, or ``"codelength"`` or ``"lda"``.
    train_session
        Train on this session of the store alone.
    events
        Where the flashes' codes are, as for ``ingest``; by default where the store's were.
    matrix, matrix_codes, sequences
        As for ``ingest``. By default they are those given to that ingest, or else the recording's own.

    Returns
    -------
    list of Spelling
        One for each file or object, with its ``name``, its ``text`` and its ``characters``. Each character has a
        ``symbol``, its ``confidence``, the ``repetitions`` and ``flashes`` that were used, and ``partial``, which is
        true where flashes are missing. The symbol is "�" where there is nothing to choose by.

    Examples
    --------
    >>> from ncdcluster import ingest, simulate
    >>> first, second = simulate(strength=2, runs=2, electrodes=["Cz", "Pz", "Oz"])
    >>> _ = ingest(first, "training.zarr")
    >>> (spelling,) = spell(second, "training.zarr", confidence=0.99, classifier="jointcode")
    >>> second.info["description"].endswith(f"spelling {spelling.text}")
    True
    """
    _check_request(train, repetitions, confidence, classifier)
    data = DataIndex(Path(train).expanduser())
    recipe = Recipe(data.store, str(train))
    layout = SpellerLayout.asked(matrix, matrix_codes, sequences).over(recipe.speller)
    electrodes = data.find_electrodes(name_list(channels) or None, "--channels")
    data.check_readable(electrodes, "--channels")
    trainer = Trainer(data.slice(data.find_session(str(train_session), "--train-session"), electrodes), classifier)
    everything = np.ones(trainer.data.trials().target.size, dtype=bool)
    # Training waits for the first recording that can be spelt, so that a wrong file is refused at once.
    trained = cache(lambda: (trainer.separation(everything), trainer.fit(everything)))
    trained_on = {source["sha256"] for source in json.loads(data.attrs["sources"])}
    spellings = []
    for source, recordings in recipe.recordings(sources, events):
        characters: list[SpeltCharacter] = []
        for recording in recordings:
            flashes = find_flashes(recording, layout, "--events")
            segments = recipe.segments(recording, flashes, trainer.data.names)
            scores = np.full(len(flashes.samples), np.nan)
            with one_thread():
                separation, model = trained()
                signal = np.stack([segments.cut(name) for name in segments.rows], axis=1)
                scores[np.searchsorted(flashes.samples, segments.samples)] = model.decision_function(signal)
            characters += _characters(flashes, scores, separation, repetitions, confidence)
        if source.path and file_checksum(source.path) in trained_on:
            warnings.warn(
                f"{source.name} is one of the recordings in {train}. Characters that were trained on come out better "
                "than new ones would.",
                stacklevel=2,
            )
        spellings.append(Spelling(source.name, tuple(characters)))
    return spellings


def _check_request(train: Any, repetitions: Any, confidence: Any, classifier: str) -> None:
    if not isinstance(train, str | os.PathLike):
        kind = "an open store" if isinstance(train, xr.Dataset) else repr(train)
        raise UserError(f"train must be the path of a segment store, not {kind}.")
    if repetitions is not None and confidence is not None:
        raise UserError("--repetitions and --confidence are two ways to end a character. Give one of them.")
    if repetitions is not None and not (isinstance(repetitions, Integral) and int(repetitions) >= 1):
        raise UserError(f"--repetitions must be a whole number from 1 up, not {repetitions!r}.")
    if confidence is not None and not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise UserError(f"--confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")
    if classifier not in SPELLERS:
        raise unknown_choice("classifier", str(classifier), SPELLERS)


def _characters(
    flashes: Flashes, scores: np.ndarray, separation: Separation, most: int | None, confidence: float | None
) -> Iterator[SpeltCharacter]:
    """Spell one run. ``scores`` are NaN for the flashes that have no segment."""
    matrix, last = flashes.matrix, flashes.character[-1]
    for number in range(last + 1):
        own = flashes.character == number
        usable, shown = own & np.isfinite(scores), int(flashes.repetition[own].max()) + 1
        # A cut can only shorten a run's first or last character. Others may have been stopped early on purpose.
        planned = flashes.sequences or (int(flashes.repetition.max()) + 1 if number in (0, last) else shown)
        count, planned = min(shown, most or shown), min(planned, most or planned)
        repetition = flashes.repetition[usable]
        guesses = Guesses.of(scores[usable], matrix.lit_by(flashes.code[usable]), repetition, count, separation)
        if confidence is not None and guesses.confidence.max() >= confidence:
            count = planned = int(repetitions_to_reach(guesses.confidence, confidence))
        symbol = guesses.symbol[count - 1]
        yield SpeltCharacter(
            symbol=UNKNOWN_SYMBOL if symbol == UNDECIDED else matrix.symbols[symbol],
            confidence=float(guesses.confidence[count - 1]),
            repetitions=count,
            flashes=int(np.count_nonzero(repetition < count)),
            flashes_expected=planned * matrix.code_count,
        )
