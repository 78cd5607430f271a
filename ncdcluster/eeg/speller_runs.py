"""What a segment store keeps of a speller: gathering it at ingest, and reading it back as characters."""

import json
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.eeg.flashes import NoSpeller, find_flashes
from ncdcluster.eeg.matrix import Matrix, SpellerLayout
from ncdcluster.eeg.recording import Recording
from ncdcluster.eeg.store import SPELLER_COORDINATES

# The share of a character's flashes whose class may disagree with the symbol that was meant.
MISLABELLED = 0.02


class SpellerRuns:
    """Gathers the flashes of the recordings that go into one store."""

    def __init__(self, asked: SpellerLayout) -> None:
        self._asked = asked
        self._runs: list[dict[str, Any]] = []
        self._columns: list[dict[str, np.ndarray]] = []

    def add(self, recording: Recording, session: str, run: str, samples: np.ndarray) -> None:
        """Add a recording whose segments are at ``samples``. It need not be a speller's, unless the user says so."""
        try:
            flashes = find_flashes(recording, self._asked)
        except NoSpeller:
            if self._asked != SpellerLayout():
                raise
            if matrix := recording.speller.matrix:
                recording.notes.append(f"its codes are not the flashes of a {matrix}, so it is not kept as a speller")
            self._columns.append(dict.fromkeys(SPELLER_COORDINATES, np.full(len(samples), -1)))
            return
        self._columns.append(flashes.coordinates_at(samples))
        spans = flashes.spans(recording.sfreq)
        self._runs.append({"session": session, "run": run, "matrix": asdict(flashes.matrix), "characters": spans})

    def coordinates(self) -> dict[str, np.ndarray]:
        names = SPELLER_COORDINATES if self._runs else ()
        return {name: np.concatenate([columns[name] for columns in self._columns]) for name in names}

    def attributes(self) -> dict[str, str]:
        return {"speller": json.dumps(self._runs)} if self._runs else {}


@dataclass(frozen=True)
class Character:
    """One character of a store. The arrays run along its segments, and ``segments`` has their places in the store."""

    session: str
    matrix: Matrix
    segments: np.ndarray
    code: np.ndarray
    repetition: np.ndarray
    repetitions: int  # the whole ones that were shown
    meant: int | None  # the place of the symbol that the targets point to


def stored_characters(store: xr.Dataset) -> list[Character]:
    """The characters in the order of their recording; none if the store holds no speller."""
    runs = json.loads(store.attrs.get("speller", "[]"))
    if not runs or not set(SPELLER_COORDINATES) <= set(store.variables):
        return []
    columns = {name: store[name].values for name in ("session", "run", "target", *SPELLER_COORDINATES)}
    characters = []
    for run in runs:
        matrix = Matrix.from_json(run["matrix"])
        in_run = np.flatnonzero((columns["session"] == run["session"]) & (columns["run"] == run["run"]))
        for number, (_, _, shown) in enumerate(run["characters"]):
            at = in_run[columns["character"][in_run] == number]
            code, repetition = columns["flash"][at], columns["repetition"][at]
            meant = _meant(matrix.lit_by(code), columns["target"][at])
            # Rounding forgives a few lost markers.
            repetitions = int(shown / matrix.code_count + 0.25)
            characters.append(Character(run["session"], matrix, at, code, repetition, repetitions, meant))
    return characters


def _meant(lit: np.ndarray, target: np.ndarray) -> int | None:
    disagreements = (lit != target[:, np.newaxis]).sum(axis=0)
    (best,) = np.nonzero(disagreements == disagreements.min())
    return int(best[0]) if len(best) == 1 and disagreements.min() <= MISLABELLED * len(target) else None


@dataclass(frozen=True)
class Timing:
    """The seconds from one flash to the next, and those that a character takes besides its flashes."""

    interval: float
    pause: float
    pause_is_measured: bool


def stored_timing(store: xr.Dataset, sessions: set[str]) -> Timing:
    """The timing of these sessions. Where no run has two characters, the wait before the first stands for the pause."""
    runs = [run["characters"] for run in json.loads(store.attrs["speller"]) if run["session"] in sessions]
    first, last, flashes = np.concatenate(runs).T
    interval = float((last - first).sum() / (flashes - 1).sum())
    waits = [after[0] - before[1] - interval for spans in runs for before, after in pairwise(spans)]
    return Timing(interval, max(0.0, float(np.median(waits or [spans[0][0] for spans in runs]))), bool(waits))
