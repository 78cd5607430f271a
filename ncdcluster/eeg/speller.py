"""A speller: its matrix, and its flashes as found among events, kept in a segment store and read back as characters."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.eeg.events.flash_codes import PAUSE_INTERVALS, FlashCodes, Misfit, by_rows_and_columns, flash_codes
from ncdcluster.eeg.recording import Events, Recording
from ncdcluster.eeg.store import SPELLER_COORDINATES, class_labels
from ncdcluster.errors import UserError, unknown_choice

COLUMNS_FIRST, ROWS_FIRST, SINGLE_SYMBOLS = CODINGS = ("columns-first", "rows-first", "symbols")
UNKNOWN_SYMBOL = "\N{REPLACEMENT CHARACTER}"


@dataclass(frozen=True)
class Matrix:
    """Rows of symbols. Codes count from 1: the columns and then the rows, the reverse, or the symbols one by one."""

    rows: tuple[tuple[str, ...], ...]
    coding: str = COLUMNS_FIRST

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Matrix":
        return cls(tuple(map(tuple, stored["rows"])), stored["coding"])

    @property
    def symbols(self) -> list[str]:
        """In reading order."""
        return [symbol for row in self.rows for symbol in row]

    @property
    def code_count(self) -> int:
        """The flashes in one repetition."""
        height, width = len(self.rows), len(self.rows[0])
        return height * width if self.coding == SINGLE_SYMBOLS else height + width

    def lit_by(self, codes: np.ndarray) -> np.ndarray:
        """Whether each flash lights each symbol, as (flashes, symbols).

        >>> parse_matrix("ABC,DEF").lit_by(np.array([2, 5])).astype(int).tolist()
        [[0, 1, 0, 0, 1, 0], [0, 0, 0, 1, 1, 1]]
        """
        height, width = len(self.rows), len(self.rows[0])
        place, code = np.arange(height * width), codes[:, np.newaxis] - 1
        if self.coding == SINGLE_SYMBOLS:
            return code == place
        row, column = np.divmod(place, width)
        if self.coding == ROWS_FIRST:
            return (code == row) | (code == height + column)
        return (code == column) | (code == width + row)

    def __str__(self) -> str:
        return f"{len(self.rows)} × {len(self.rows[0])} matrix"


def parse_matrix(given: str | Sequence[str | Sequence[str]]) -> Matrix:
    """A matrix from its rows, which are a list or are joined by commas. Spaces in a row part longer symbols.

    >>> parse_matrix("AB, CD").rows, parse_matrix(["yes no", ", ."]).rows
    ((('A', 'B'), ('C', 'D')), (('yes', 'no'), (',', '.')))
    """
    try:
        rows = tuple(map(_symbols_of, given.split(",") if isinstance(given, str) else given))
    except TypeError:
        raise UserError(f'--matrix must be rows of symbols, such as "ABC,DEF", not {given!r}.') from None
    widths = [len(row) for row in rows]
    if len(set(widths)) != 1 or sum(widths) < 2:
        raise UserError(
            f"--matrix needs rows of one length and at least 2 symbols, and its rows have {widths or 'none'}. "
            'Write it as "ABC,DEF", or give the flag once for each row if a comma is one of the symbols.'
        )
    return Matrix(rows)


def _symbols_of(row: str | Sequence[str]) -> tuple[str, ...]:
    if not isinstance(row, str):
        return tuple(map(str, row))
    words = row.split()
    return tuple(words if len(words) > 1 else row.strip())


@dataclass(frozen=True)
class SpellerLayout:
    """What a file or the user says of a speller; None where they say nothing."""

    matrix: Matrix | None = None
    coding: str | None = None
    sequences: int | None = None  # the repetitions of each character

    @classmethod
    def asked(cls, matrix: Any, coding: str | None, sequences: int | None) -> "SpellerLayout":
        """From the user's arguments, which are checked."""
        if coding is not None and coding not in CODINGS:
            raise unknown_choice("--matrix-codes", str(coding), CODINGS)
        if sequences is not None and not (isinstance(sequences, int | np.integer) and 1 <= sequences <= 10_000):
            raise UserError(f"--sequences must be a whole number from 1 to 10,000, not {sequences!r}.")
        return cls(None if matrix is None else parse_matrix(matrix), coding, sequences and int(sequences))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SpellerLayout":
        return cls(stored["matrix"] and Matrix.from_json(stored["matrix"]), stored["coding"], stored["sequences"])

    def over(self, other: "SpellerLayout") -> "SpellerLayout":
        """This layout, with what it leaves open taken from ``other``."""
        matrix, coding = self.matrix or other.matrix, self.coding or other.coding
        if matrix and coding:
            matrix = replace(matrix, coding=coding)
        return SpellerLayout(matrix, coding, self.sequences or other.sequences)


COMPETITION_MATRIX = parse_matrix("ABCDEF,GHIJKL,MNOPQR,STUVWX,YZ1234,56789_")
BNCI_MATRIX = parse_matrix("ABCDEF,GHIJKL,MNOPQR,STUVWX,YZ0123,456789")


class NoSpeller(UserError):
    """The recording's events are not the flashes of a known matrix."""


@dataclass(frozen=True)
class Flashes:
    """One run's flashes in order of time. ``character`` and ``repetition`` count from 0."""

    matrix: Matrix
    sequences: int | None
    samples: np.ndarray
    code: np.ndarray
    character: np.ndarray
    repetition: np.ndarray
    first_code: int  # as the recording has it; ``code`` counts from 1

    def coordinates_at(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        """The store's coordinates for segments at these samples."""
        # Two origins may mark one stimulus a sample apart.
        at = np.minimum(np.searchsorted(self.samples, samples - 1), len(self.samples) - 1)
        is_flash = np.abs(self.samples[at] - samples) <= 1
        columns = {"flash": self.code, "character": self.character, "repetition": self.repetition}
        return {name: np.where(is_flash, values[at], -1) for name, values in columns.items()}

    def spans(self, sfreq: float) -> list[tuple[float, float, int]]:
        """For each character, the seconds of its first and last flash, and its number of flashes."""
        parts = np.split(self.samples, np.flatnonzero(np.diff(self.character)) + 1)
        return [(float(part[0] / sfreq), float(part[-1] / sfreq), len(part)) for part in parts]


def find_flashes(recording: Recording, asked: SpellerLayout, codes_flag: str = "--onsets") -> Flashes:
    """The flashes of the first origin of events whose codes fit the matrix. Classes play no part.

    ``codes_flag`` is the flag by which the command that asks lets the user name the codes' origin.
    """
    rows, coding, sequences = recording.speller
    layout = asked.over(SpellerLayout(Matrix(rows) if rows else None, coding, sequences))
    if recording.epochs is not None:
        raise NoSpeller(f"{recording.name}: is already epoched, and spelling needs the continuous recording.")
    if layout.matrix is None:
        raise NoSpeller(
            f"{recording.name}: is not a speller's recording, or does not state its matrix. If it is one, give the "
            'rows with --matrix, as in --matrix "ABC,DEF,GHI".'
        )
    origins = [recording.flashes, *recording.event_sets, *recording.unused_event_sets]
    event_sets = [events for events in origins if events and not events.problem]
    try:
        return _first_flashes(event_sets, layout.matrix, layout)
    except Misfit as misfit:
        seen = str(misfit)
    fix = "Check the matrix's rows." if seen else "Each flash needs a number, as in the label Target/7."
    with suppress(Misfit):
        _first_flashes(event_sets, replace(layout.matrix, coding=SINGLE_SYMBOLS), layout)
        fix = "It has a code for each symbol, which is --matrix-codes symbols."
    if not (recording.options.onsets if codes_flag == "--onsets" else recording.options.events):
        fix += f" If the codes are in another column or channel, name it with {codes_flag}."
    raise NoSpeller(
        f"{recording.name}: its events are not the flashes of a {layout.matrix}{' (--matrix)' * bool(asked.matrix)}, "
        f"in which {layout.matrix.code_count} consecutive codes come once in each repetition: "
        f"{seen or 'none has a code'}. {fix}"
    )


def _first_flashes(event_sets: list[Events], matrix: Matrix, layout: SpellerLayout) -> Flashes:
    seen: list[str] = []
    for events in event_sets:
        try:
            return _flashes_in(events, matrix, layout)
        except Misfit as misfit:
            seen += misfit.args
    raise Misfit("; ".join(dict.fromkeys(seen)))


def _flashes_in(events: Events, matrix: Matrix, layout: SpellerLayout) -> Flashes:
    named = (
        None if matrix.coding == SINGLE_SYMBOLS else by_rows_and_columns(events, len(matrix.rows), len(matrix.rows[0]))
    )
    found = flash_codes(named or events, matrix.code_count)
    if named:
        matrix = replace(matrix, coding=COLUMNS_FIRST)
    elif found.is_openvibe and layout.coding is None:
        matrix = replace(matrix, coding=ROWS_FIRST)
    character = _characters(found, matrix.code_count, layout.sequences)
    repetition = _earlier_equals(character * (matrix.code_count + 1) + found.codes)
    return Flashes(matrix, layout.sequences, found.samples, found.codes, character, repetition, found.first_code)


def _characters(flashes: FlashCodes, count: int, sequences: int | None) -> np.ndarray:
    """Each flash's character. One ends at a mark, a pause, or after ``sequences`` repetitions."""
    samples = flashes.samples
    if len(flashes.character_starts):
        # The first flash may be marked a sample before the start of its character.
        return np.unique(np.searchsorted(flashes.character_starts, samples + 1, side="right"), return_inverse=True)[1]
    waits = np.diff(samples)
    starts = np.flatnonzero(waits > PAUSE_INTERVALS * np.median(waits)) + 1
    if len(starts):
        # A wait within a repetition that is much shorter than the others comes from lost markers.
        is_long = waits[starts - 1] >= np.quantile(waits[starts - 1], 0.75) / 2
        starts = starts[is_long | (starts % count == 0)]
    edges = [0, *starts.tolist(), len(samples)]
    if sequences:
        length = sequences * count
        if np.median(np.diff(edges)) <= count < length:  # the pauses are between repetitions
            edges = [0, len(samples)]
        edges = [start for first, stop in pairwise(edges) for start in range(first, stop, length)]
    return np.searchsorted(edges, np.arange(len(samples)), side="right") - 1


def _earlier_equals(keys: np.ndarray) -> np.ndarray:
    """How often each value has come before.

    >>> _earlier_equals(np.array([3, 1, 3, 3, 1])).tolist()
    [0, 0, 1, 2, 1]
    """
    order = np.argsort(keys, kind="stable")
    earlier = np.empty_like(keys)
    earlier[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return earlier


# The share of a character's flashes whose class may disagree with the symbol that was meant.
MISLABELLED = 0.02


class SpellerRuns:
    """Gathers the flashes of the recordings that go into one store."""

    def __init__(self, asked: SpellerLayout) -> None:
        self._asked = asked
        self._runs: list[dict[str, Any]] = []
        self._columns: list[dict[str, np.ndarray]] = []

    def add(self, recording: Recording, session: str, run: str, samples: np.ndarray, condition: np.ndarray) -> None:
        """Add a recording and its segments. It need not be a speller's, unless the user says so."""
        try:
            flashes = find_flashes(recording, self._asked)
        except NoSpeller:
            if self._asked != SpellerLayout():
                raise
            if recording.speller.rows:
                matrix = Matrix(recording.speller.rows)
                recording.notes.append(f"its codes are not the flashes of a {matrix}, so it is not kept as a speller")
            self._columns.append(dict.fromkeys(SPELLER_COORDINATES, np.full(len(samples), -1)))
            return
        if flashes.first_code != 1:
            last = flashes.first_code + flashes.matrix.code_count - 1
            recording.notes.append(
                f"its codes {flashes.first_code} to {last} were taken for the flashes 1 to "
                f"{flashes.matrix.code_count}, as {flashes.matrix.coding}"
            )
        self._columns.append(flashes.coordinates_at(samples))
        if self._asked.matrix or self._asked.coding:
            _require_targets_meet(recording, flashes.matrix, self._columns[-1], condition)
        spans = flashes.spans(recording.sfreq)
        self._runs.append({"session": session, "run": run, "matrix": asdict(flashes.matrix), "characters": spans})

    def coordinates(self) -> dict[str, np.ndarray]:
        names = SPELLER_COORDINATES if self._runs else ()
        return {name: np.concatenate([columns[name] for columns in self._columns]) for name in names}

    def attributes(self) -> dict[str, str]:
        return {"speller": json.dumps(self._runs)} if self._runs else {}


def _require_targets_meet(
    recording: Recording, matrix: Matrix, flashes: dict[str, np.ndarray], condition: np.ndarray
) -> None:
    """A character's two target codes are a row and a column, unless the matrix has another shape or order."""
    names, counts = np.unique(condition, return_counts=True)
    is_target = (condition == names[counts.argmin()]) & (flashes["flash"] > 0)
    characters = np.unique(flashes["character"][is_target]) if len(names) == 2 else ()
    pairs = [np.unique(flashes["flash"][is_target & (flashes["character"] == each)]) for each in characters]
    # Classes that were chosen by code are the same in every character, and are no targets.
    if matrix.coding == SINGLE_SYMBOLS or any(len(pair) > 2 for pair in pairs) or len(set(map(tuple, pairs))) < 2:
        return
    if parallel := [pair for pair in pairs if len(pair) == 2 and not matrix.lit_by(pair).all(axis=0).any()]:
        raise NoSpeller(
            f"{recording.name}: in {len(parallel)} of its {len(pairs)} characters the targets, such as the flashes "
            f"{parallel[0][0]} and {parallel[0][1]}, are two rows or two columns of a {matrix} whose codes are "
            f"{matrix.coding}. Check the matrix's rows, and whether they are "
            f"{ROWS_FIRST if matrix.coding == COLUMNS_FIRST else COLUMNS_FIRST} (--matrix-codes)."
        )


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
    columns = {name: store[name].values for name in ("session", "run", *SPELLER_COORDINATES)}
    names, label = class_labels(store)
    characters = []
    for run in runs:
        matrix = Matrix.from_json(run["matrix"])
        in_run = np.flatnonzero((columns["session"] == run["session"]) & (columns["run"] == run["run"]))
        for number, (_, _, shown) in enumerate(run["characters"]):
            at = in_run[columns["character"][in_run] == number]
            code, repetition = columns["flash"][at], columns["repetition"][at]
            meant = _meant(matrix.lit_by(code), label[at] == 1) if len(names) == 2 else None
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
