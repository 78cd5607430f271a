"""Events in a table of their own, with an ``onset`` in seconds, as in BIDS's ``events.tsv``."""

import re
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ncdcluster.eeg.events.labels import label_code
from ncdcluster.eeg.preprocessing.breaks import add_annotations
from ncdcluster.eeg.readers.columns import is_time_name, plain
from ncdcluster.eeg.readers.table import is_blank, is_comment_or_empty, is_number, parse_numbers
from ncdcluster.eeg.recording import Events, ReadOptions, Recording, require_events_inside
from ncdcluster.errors import UserError
from ncdcluster.io.text import SEPARATORS, content_lines, read_text, split_cells

_LABEL_COLUMNS = ("trialtype", "value")
_KINDS_OF_EVENT = frozenset(("stimulus", "response", "status", "trigger", "marker", "event", "n/a", ""))
_MOST_CONDITIONS = 20
_MAYBE_LABELS = ("none", "null")  # an empty cell to some programs, and a condition in some experiments
_CODE_COLUMN = re.compile("(stim(ulus)?|flash)(code|id)|code|flash")
# Onsets that are rounded to hundredths of a second differ from their samples by less than this.
_HARMLESS_SECONDS = 0.01
_TIMING_COLUMNS = ("onset", "duration", "sample", "responsetime")


def read_labelled_table(path: Path, required: str, instead: str = "") -> pd.DataFrame:
    """The text cells below the first row with the heading ``required`` or ``instead``, indexed by line number."""
    lines = list(enumerate(read_text(path).split("\n"), 1))
    start, separator, header = _find_header(lines, list(filter(None, (required, instead))), path)
    rows: dict[int, list[str]] = {}
    for number, line in lines[start:]:
        cells = split_cells(line, separator)
        if is_comment_or_empty(line) or cells == header:
            continue
        if any(cells[len(header) :]):
            raise UserError(f"{path}: line {number} has {len(cells)} cells, but the header has {len(header)}.")
        widths = {len(each) for each in rows.values()} if number == len(lines) else set()
        if widths and len(cells) < min(widths):
            raise UserError(f"{path}: is truncated: its last line, {number}, has only {len(cells)} cell(s).")
        rows[number] = cells
    padded = [[*cells, *[""] * len(header)][: len(header)] for cells in rows.values()]
    table = pd.DataFrame(padded, index=list(rows), columns=header, dtype=object)
    named = [name for name in header if name]
    if len(set(map(plain, named))) < len(named):
        raise UserError(f"{path}: two of its columns have one name: {', '.join(named)}.")
    return table[named]


def _find_header(lines: list[tuple[int, str]], wanted: list[str], path: Path) -> tuple[int, str, list[str]]:
    for number, line in lines[:100]:
        for separator in (*SEPARATORS, " "):
            cells = split_cells(line, separator)
            is_prose = separator == " " and is_comment_or_empty(line)
            if set(wanted) & set(map(plain, cells)) and sum(map(bool, cells)) > 1 and not is_prose:
                return number, separator, cells
    raise UserError(f"{path}: has no header with the column {' or '.join(map(repr, wanted))} and another beside it.")


def has_rows(path: Path) -> bool:
    """Whether a sidecar says anything. Converters leave empty ones, and ones with a header or a column alone."""
    lines = [line.text for line in content_lines(read_text(path))]
    is_one_column = bool(lines) and lines[0].strip().lower() in ("name", "onset")
    return not is_one_column and any(line.replace("n/a", "").strip() for line in lines[1:])


def add_event_table(recording: Recording, path: Path, options: ReadOptions) -> ReadOptions:
    """Put the table's events before the recording's own. Returns the options that the table has not used up.

    ``--onsets`` may name its column of times, or that of a speller's codes.
    """
    if recording.epochs is not None:
        raise UserError(f"{recording.name}: is already epoched, so the onsets in {path} do not apply to it.")
    typed = plain(options.onsets or "")
    table = read_labelled_table(path, "onset", typed)
    headings = {plain(name): name for name in table.columns}
    is_timed_by_choice = typed in headings and (
        "onset" not in headings or _holds_times(table[headings[typed]], options)
    )
    time_key = typed if is_timed_by_choice else "onset"
    onsets = _onsets(recording, table, headings, time_key, path, is_free=not typed)
    durations = _seconds(table, headings["duration"], path) if "duration" in headings else np.zeros(len(table))
    if missing := int(np.isnan(onsets).sum()):
        recording.notes.append(f"{missing:,} row(s) of {path.name} have no onset, and were skipped")
    known = np.isfinite(onsets)
    rows = _Rows(recording, table[known], onsets[known], np.nan_to_num(durations[known]))
    others = [name for key, name in headings.items() if key not in (*_TIMING_COLUMNS, time_key)]
    named_codes = headings.get(typed) if not is_timed_by_choice and options.events is None else None
    if is_timed_by_choice or named_codes:
        options = replace(options, onsets=None)
    own, recording.event_sets = recording.event_sets, []
    advice = f"The onsets in {path} must be in seconds." + " Or use --onsets sample." * (
        "sample" in headings and not typed
    )
    rows.add_label_columns(others, options.asked_for, named_codes, advice)
    if code_column := named_codes or next((name for name in others if _CODE_COLUMN.fullmatch(plain(name))), None):
        recording.flashes = next(iter(rows.events(code_column, rows.table[code_column])), recording.flashes)
    _note_contradiction(recording, own, path)
    for events in own:
        events.fallback = True
    recording.event_sets += own
    recording.companions.append(path)
    recording.events_advice = recording.options.other_origins(f"the columns of {path.name}", others)
    return options


@dataclass(frozen=True)
class _Rows:
    """The rows of a table that have an onset, and the recording whose events they are."""

    recording: Recording
    table: pd.DataFrame
    onsets: np.ndarray
    durations: np.ndarray

    def events(self, origin: str, labels: pd.Series, words: tuple[str, ...] = ()) -> list[Events]:
        """The labels as events to fall back on, if there are any. ``words`` are labels though they look blank."""
        filled = ~is_blank(labels) | labels.str.lower().isin(words).to_numpy()
        samples = self.recording.samples_at(self.onsets[filled])
        events = Events(origin, samples, labels[filled].tolist(), self.durations[filled], fallback=True)
        return [events] if events.labels else []

    def add_label_columns(self, others: list[str], asked_for: list[str], code_column: str | None, advice: str) -> None:
        """Add BIDS's two columns of labels, or else all the ``others``, and then the readings to fall back on."""
        recording, table = self.recording, self.table
        usual = [name for key in _LABEL_COLUMNS for name in table.columns if plain(name) == key]
        asked = [name for name in table.columns if plain(name) in map(plain, asked_for)]
        # EEGLAB's exporter says in trial_type only whether an event is a stimulus, and which one in value.
        is_vague = len(usual) == 2 and set(table[usual[0]].str.lower()) <= _KINDS_OF_EVENT
        for name in dict.fromkeys((usual[::-1] if is_vague else usual or others) + asked):
            self._add_labels(name, code_column)
        for place, events in enumerate(recording.event_sets):
            require_events_inside(recording, events, advice)
            events.fallback = bool(usual and place)
        for name in others if usual else ():
            if name not in usual + asked and _holds_conditions(table[name][~is_blank(table[name])]):
                recording.event_sets += self.events(name, table[name])
        for name in usual + asked:
            if table[name].str.lower().isin(_MAYBE_LABELS).any():
                recording.event_sets += self.events(name, table[name], _MAYBE_LABELS)
        if len(usual) == 2:
            self._add_types_with_values(*usual)

    def _add_labels(self, column: str, code_column: str | None) -> None:
        filled = ~is_blank(self.table[column])
        labels = self.table[column][filled].tolist()
        add_annotations(self.recording, column, self.onsets[filled], self.durations[filled], labels)
        for events in self.recording.event_sets[-1:] if code_column else ():
            if events.origin == column:
                is_event = filled & self.table[column].isin(events.labels).to_numpy()
                events.codes = np.array(list(map(label_code, self.table[code_column][is_event])), dtype=np.int64)

    def _add_types_with_values(self, type_column: str, value_column: str) -> None:
        """Add the labels that mne-bids makes: ``stimulus/12``, where one type has several values."""
        types, values = self.table[type_column], self.table[value_column]
        is_typed, has_value = ~is_blank(types), ~is_blank(values)
        is_divided = is_typed & (values.groupby(types).transform("nunique") > 1).to_numpy()
        if is_divided.any():
            self.recording.event_sets += self.events(
                type_column, types.mask(is_divided, types + "/" + values.where(has_value, "na"))
            )
        if untyped := int((~is_typed & has_value & values.isin(values[is_typed]).to_numpy()).sum()):
            self.recording.notes.append(
                f"{untyped:,} event(s) have no {type_column}, but the {value_column} of events that have one; only "
                f"labels from {value_column} take them in"
            )


def _holds_times(cells: pd.Series, options: ReadOptions) -> bool:
    """Whether a column is named as times are, or rises from row to row without repeating itself as codes do."""
    values, name = parse_numbers(cells), plain(str(cells.name))
    values = values[np.isfinite(values)]
    cannot_be_codes = options.events is None and (values != np.rint(values)).any()
    if is_time_name(name) or name == "sample" or name.endswith("onset") or cannot_be_codes:
        return bool(len(values))
    return len(np.unique(values)) > max(2, len(values) / 2) and bool(np.mean(np.diff(values) > 0) > 0.9)


def _onsets(
    recording: Recording, table: pd.DataFrame, headings: dict[str, str], key: str, path: Path, is_free: bool
) -> np.ndarray:
    """The rows' seconds. If the choice ``is_free``, ``onset`` is checked against ``sample``, which may stand in."""
    onsets = _seconds(table, headings[key], path) / (recording.sfreq if key == "sample" else 1)
    if not is_free or "sample" not in headings or not len(table):
        return onsets
    samples = parse_numbers(table[headings["sample"]], ".")
    if np.isnan(onsets).all() and np.isfinite(samples).any():
        recording.notes.append(f"{path.name} gives no onsets, so its events were placed by their samples, from 0")
        return samples / recording.sfreq
    apart = samples - onsets * recording.sfreq
    apart = apart[np.isfinite(apart)]
    # Some count samples from 1, or from the start of the acquisition.
    worst = min(np.abs(apart - first).max(initial=0) for first in (0, recording.first_sample))
    if worst > max(2, _HARMLESS_SECONDS * recording.sfreq):
        recording.notes.append(
            f"the onset and the sample of its events are up to {worst / recording.sfreq:.3g} s apart in {path.name}; "
            "onset was used, and --onsets sample takes the other"
        )
    return onsets


def _note_contradiction(recording: Recording, own: list[Events], path: Path) -> None:
    """Say so if the recording has the table's labels too, but not at the table's times."""
    near = max(1, _HARMLESS_SECONDS * recording.sfreq)
    for table, events in product(recording.event_sets[:1], own[:1]):
        misplaced = 0
        for label in set(table.labels) & set(events.labels):
            listed, marked = (np.sort(each.samples[np.array(each.labels) == label]) for each in (table, events))
            misplaced += np.sum(
                np.searchsorted(marked, listed - near) == np.searchsorted(marked, listed + near, "right")
            )
        if misplaced:
            recording.notes.append(
                f"{misplaced:,} event(s) of {path.name} are not where its own {events.origin} have them, and the "
                "table was believed"
            )


def _holds_conditions(cells: pd.Series) -> bool:
    """A few words. A column of numbers is used only when asked for, as its 1 and 2 may mean anything."""
    words = set(cells)
    return 0 < len(words) <= _MOST_CONDITIONS and not any(map(is_number, words))


def _seconds(table: pd.DataFrame, heading: str, path: Path) -> np.ndarray:
    cells = table[heading]
    if cells.empty:
        return np.zeros(0)
    # Onsets are seldom in the thousands and often whole, so a lone mark is the decimal one.
    commas = cells.str.fullmatch(r"[^,]*,\d*").any() and not cells.str.contains(r"\.\d*$").any()
    values = parse_numbers(cells, "," if commas else ".")
    wrong = np.flatnonzero(~(np.abs(values) < 1e12) & ~is_blank(cells))
    if len(wrong):
        raise UserError(
            f"{path}: line {table.index[wrong[0]]} has {cells.iloc[wrong[0]]!r} as its {heading}, which "
            "must be a number of seconds."
        )
    return values
