"""Which events are a speller's flashes, and their codes counted from 1, however its software numbered them.

BCI2000 counts from 1, MOABB from 3, OpenViBE from its stimulation Label_01, and scripts often from 0. In each, the
flashes are a run of consecutive codes that come equally often. Other events may lie among them, but an event that
takes a flash's turn is a flash, and one that the matrix has no place for must not be passed over.
"""

import re
from dataclasses import dataclass

import numpy as np

from ncdcluster.eeg.events.labels import label_code
from ncdcluster.eeg.events.matching import label_key, obvious_pair
from ncdcluster.eeg.recording import Events
from ncdcluster.wording import listed

# A wait of this many usual intervals between flashes is a pause. One lost marker makes a wait of two.
PAUSE_INTERVALS = 2.5
_NO_CODE = -1
_OPENVIBE_LABEL_00 = 0x8100
_OPENVIBE_MARKS = {"trialstart": 0x8005, "reststart": 0x8009, "reststop": 0x800A}
_OPENVIBE_NAME = re.compile(rf"ovtkstimulationid(?:label([0-9a-f]{{2}})|({'|'.join(_OPENVIBE_MARKS)}))$")
_ROW_OR_COLUMN = re.compile(r"(?:^|[/_-])(?:(row)|col(?:umn)?)[-_]?(\d{1,3})(?:$|/)")


class Misfit(ValueError):
    """The events' codes are not the flashes of the matrix. The message says what they are, if there are any."""


@dataclass(frozen=True)
class FlashCodes:
    """The flashes in order of time."""

    samples: np.ndarray
    codes: np.ndarray  # from 1
    first_code: int  # as the recording has it
    character_starts: np.ndarray  # samples, where the software marks them

    @property
    def is_openvibe(self) -> bool:
        return _is_openvibe(self.first_code)


def _is_openvibe(first_code: int) -> bool:
    return first_code == _OPENVIBE_LABEL_00 + 1


def flash_codes(events: Events, count: int) -> FlashCodes:
    """The flashes of a matrix that has ``count`` codes, or ``Misfit``."""
    numbers = {label: _number_in(label) for label in set(events.labels)}
    codes = np.array([numbers[label] for label in events.labels]) if events.codes is None else events.codes
    target, nontarget = obvious_pair(numbers) or ([], [])
    order = np.argsort(events.samples, kind="stable")
    order = order[(codes[order] > _NO_CODE) & (events.samples[order] >= 0)]
    samples, codes = events.samples[order].astype(np.int64), codes[order].astype(np.int64)
    if not codes.any():
        raise Misfit
    # A label such as Target/13 says that its event is a flash. OpenViBE's Target is a number, and an event apart.
    has_class = np.isin(events.labels, [label for label in target + nontarget if not label.isdecimal()])[order]
    is_cue = _openvibe_cues(samples, codes)
    samples, codes, has_class = samples[~is_cue], codes[~is_cue], has_class[~is_cue]
    tallies = dict(zip(*np.unique(codes, return_counts=True), strict=True))
    problem = f"{events.origin} has {len(codes):,} events with {_in_runs(list(tallies))}"
    runs = [first for first in tallies if _are_equally_frequent([tallies.get(first + at, 0) for at in range(count)])]
    found, without_place = [], []
    for first in sorted(runs, key=lambda first: first != 1):
        fits = (codes >= first) & (codes < first + count)
        # A number that is held through a character, such as a trial's, is no flash's code.
        if count > 2 and np.mean(np.diff(codes[fits]) == 0) > 0.5:
            continue
        if strays := _stray_flashes(samples, codes, fits, has_class, count):
            without_place.append(strays)
        else:
            starts = samples[codes == _OPENVIBE_MARKS["trialstart"]] if _is_openvibe(first) else samples[:0]
            found.append(FlashCodes(samples[fits], codes[fits] - first + 1, int(first), starts))
    if len(found) != 1:
        raise Misfit(
            problem + (f", and the matrix has no place for {_in_runs(without_place[0])}" if without_place else "")
        )
    return found[0]


def _number_in(label: str) -> int:
    """
    >>> [_number_in(label) for label in ("Target/0", "S 12", "Target", "OVTK_StimulationId_Label_0A")]
    [0, 12, -1, 33034]
    """
    key = label_key(label)
    if named := _OPENVIBE_NAME.search(key.replace("_", "")):
        return _OPENVIBE_LABEL_00 + int(named[1], 16) if named[1] else _OPENVIBE_MARKS[named[2]]
    return label_code(label) or (0 if key.endswith("0") else _NO_CODE)


def _openvibe_cues(samples: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """OpenViBE shows the symbol to attend to by the codes of its row and its column, together and during a rest."""
    is_label = codes >> 8 == _OPENVIBE_LABEL_00 >> 8
    together = np.flatnonzero(np.diff(samples[is_label]) <= 1)
    is_cue = np.zeros(len(codes), dtype=bool)
    is_cue[np.flatnonzero(is_label)[np.r_[together, together + 1]]] = True
    starts, stops = (samples[codes == _OPENVIBE_MARKS[mark]] for mark in ("reststart", "reststop"))
    if len(starts) and len(stops):
        last_start = np.r_[-1, starts][np.searchsorted(starts, samples, side="right")]
        # The first flash may come with the end of the rest.
        last_stop = np.r_[-1, stops][np.searchsorted(stops, samples + 1, side="right")]
        is_cue |= is_label & (last_start > last_stop)
    return is_cue


def _are_equally_frequent(tallies: list[int]) -> bool:
    """Whether codes come about equally often, as they do in repetitions and not in an oddball task."""
    return min(tallies) >= max(1, 0.8 * max(tallies) - 1)


def _stray_flashes(
    samples: np.ndarray, codes: np.ndarray, fits: np.ndarray, has_class: np.ndarray, count: int
) -> list[int]:
    """The codes outside the matrix whose events have a class, or mostly take a turn in the train of flashes."""
    flashes = samples[fits]
    shortest, usual = np.quantile(np.diff(flashes), [0.1, 0.5])
    before = np.searchsorted(flashes, samples)
    edges = np.r_[-np.inf, flashes, np.inf]
    waits = np.array([samples - edges[before], edges[before + 1] - samples])
    is_apart, is_near = waits.min(axis=0) >= 0.75 * shortest, waits <= PAUSE_INTERVALS * usual
    strays = []
    for code in np.unique(codes[~fits]).tolist():
        own = codes == code
        is_frequent = own.sum() * count > len(flashes) / 2
        is_between_repetitions = np.mean(before[own] % count == 0) > 0.9
        # Only a flash comes at any place in a repetition. One that always comes last is still followed by others.
        takes_turns = np.mean((is_apart & is_near.all(axis=0))[own]) > 0.5 and (
            is_frequent or not is_between_repetitions
        )
        if takes_turns or (has_class[own].any() and (code != 0 or is_frequent)):
            strays.append(code)
    return strays


def _in_runs(codes: list[int]) -> str:
    """
    >>> _in_runs([1, 2, 3, 7]), _in_runs([12])
    ('the codes 1 to 3 and 7', 'the code 12')
    """
    runs = np.split(np.array(codes), np.flatnonzero(np.diff(codes) > 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run)]
    return f"the code{'s' * (len(codes) > 1)} {listed(words, 6)}"


def by_rows_and_columns(events: Events, height: int, width: int) -> Events | None:
    """Events that are labelled like Row1 and Col1, coded from 1 with the columns first; None for any others."""
    found = {label: _ROW_OR_COLUMN.search(label_key(label)) for label in set(events.labels)}
    rows, columns = (
        {label: int(match[2]) for label, match in found.items() if match and bool(match[1]) == is_row}
        for is_row in (True, False)
    )
    if not rows or not columns:
        return None
    spans = [max(each.values()) - min(each.values()) + 1 for each in (rows, columns)]
    if spans != [height, width]:
        raise Misfit(f"{events.origin} names {spans[0]} rows and {spans[1]} columns")
    codes = {label: number - min(columns.values()) + 1 for label, number in columns.items()}
    codes |= {label: number - min(rows.values()) + 1 + width for label, number in rows.items()}
    numbered = np.array([codes.get(label, _NO_CODE) for label in events.labels])
    return Events(events.origin, events.samples, events.labels, codes=numbered)
