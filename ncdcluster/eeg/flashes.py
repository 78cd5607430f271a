"""Find a speller's flashes among a recording's events, and sort them into characters and repetitions."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ncdcluster.eeg.labels import label_code
from ncdcluster.eeg.matrix import Matrix, SpellerLayout
from ncdcluster.eeg.recording import Events, Recording
from ncdcluster.errors import UserError

# A wait of this many usual intervals between flashes is a pause. One lost marker makes a wait of two.
PAUSE_INTERVALS = 2.5
# The share of numbered events that may be something other than flashes, such as a mark before each character.
OTHER_EVENTS = 0.1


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


def find_flashes(recording: Recording, asked: SpellerLayout) -> Flashes:
    """The flashes of the first origin of events whose codes fit the matrix. Classes play no part."""
    layout = asked.over(recording.speller)
    if recording.epochs is not None:
        raise NoSpeller(f"{recording.name}: is already epoched, and spelling needs the continuous recording.")
    if layout.matrix is None:
        raise NoSpeller(
            f"{recording.name}: is not a speller's recording, or does not state its matrix. If it is one, give the "
            'rows with --matrix, as in --matrix "ABC,DEF,GHI".'
        )
    count, seen = layout.matrix.code_count, []
    for events in filter(None, [recording.flashes, *recording.event_sets, *recording.unused_event_sets]):
        samples, codes = _numbered(events)
        fits = codes <= count
        if not events.problem and fits.sum() >= (1 - OTHER_EVENTS) * len(codes) and _are_sequences(codes[fits], count):
            character = _characters(samples[fits], count, layout.sequences)
            repetition = _earlier_equals(character * (count + 1) + codes[fits])
            return Flashes(layout.matrix, layout.sequences, samples[fits], codes[fits], character, repetition)
        if len(codes):
            seen.append(f"{events.origin} has {len(codes):,} codes from {codes.min()} to {codes.max()}")
    raise NoSpeller(
        f"{recording.name}: its events are not the flashes of a {layout.matrix}, in which the codes 1 to {count} come "
        f"once in each repetition: {'; '.join(dict.fromkeys(seen)) or 'none has a code'}. If it is a speller's "
        "recording, check --matrix and --matrix-codes, and that --onsets named the codes at ingest."
    )


def _numbered(events: Events) -> tuple[np.ndarray, np.ndarray]:
    """The samples and codes of the recorded events that have a code."""
    numbers = {label: label_code(label) for label in set(events.labels)}
    codes = np.array([numbers[label] for label in events.labels]) if events.codes is None else events.codes
    order = np.argsort(events.samples, kind="stable")
    order = order[(codes[order] > 0) & (events.samples[order] >= 0)]
    return events.samples[order].astype(np.int64), codes[order].astype(np.int64)


def _are_sequences(codes: np.ndarray, count: int) -> bool:
    """Whether all the codes come about equally often, as they do in repetitions and not in an oddball task."""
    tallies = np.bincount(codes, minlength=count + 1)[1:]
    return bool(tallies.min() >= max(1, 0.8 * tallies.max() - 1))


def _characters(samples: np.ndarray, count: int, sequences: int | None) -> np.ndarray:
    """Each flash's character. A character ends at a pause, or after ``sequences`` repetitions of ``count`` flashes."""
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
