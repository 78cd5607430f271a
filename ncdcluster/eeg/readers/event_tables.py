"""Events in a table of their own, with an ``onset`` in seconds, as in BIDS's ``events.tsv``."""

from pathlib import Path

import numpy as np
import pandas as pd

from ncdcluster.eeg.preprocessing.breaks import add_annotations
from ncdcluster.eeg.readers.columns import plain
from ncdcluster.eeg.readers.table import is_blank, is_comment_or_empty, is_number, parse_numbers
from ncdcluster.eeg.recording import Events, ReadOptions, Recording, require_events_inside
from ncdcluster.errors import UserError
from ncdcluster.io.text import SEPARATORS, read_text, split_cells

_LABEL_COLUMNS = ("trialtype", "value")
_MOST_CONDITIONS = 20
_TIMING_COLUMNS = ("onset", "duration", "sample", "responsetime")


def read_labelled_table(path: Path, required: str) -> pd.DataFrame:
    """The text cells below the first row that has the heading ``required``, indexed by line number."""
    lines = list(enumerate(read_text(path).split("\n"), 1))
    start, separator, header = _find_header(lines, required, path)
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


def _find_header(lines: list[tuple[int, str]], required: str, path: Path) -> tuple[int, str, list[str]]:
    for number, line in lines[:100]:
        for separator in (*SEPARATORS, " "):
            cells = split_cells(line, separator)
            is_prose = separator == " " and is_comment_or_empty(line)
            if required in map(plain, cells) and sum(map(bool, cells)) > 1 and not is_prose:
                return number, separator, cells
    raise UserError(f"{path}: has no header with the column {required!r} and another beside it.")


def has_times_in(path: Path, column: str) -> bool:
    """Whether the table has this column, and it holds numbers that rise from row to row."""
    table = read_labelled_table(path, "onset").rename(columns=plain)
    if plain(column) not in table:
        return False
    values = parse_numbers(table[plain(column)])
    values = values[np.isfinite(values)]
    return len(values) > 2 and bool(np.mean(np.diff(values) > 0) > 0.9 or plain(column) in ("onset", "sample"))


def add_event_table(recording: Recording, path: Path, options: ReadOptions, time_column: str = "onset") -> None:
    """Put the table's events before the recording's own, with any columns that ``options`` asks for."""
    if recording.epochs is not None:
        raise UserError(f"{recording.name}: is already epoched, so the onsets in {path} do not apply to it.")
    time_key = plain(time_column)
    table = read_labelled_table(path, time_key)
    headings = {plain(name): name for name in table.columns}
    onsets = _seconds(table, headings[time_key], path) / (recording.sfreq if time_key == "sample" else 1)
    durations = _seconds(table, headings["duration"], path) if "duration" in headings else np.zeros(len(table))
    if missing := int(np.isnan(onsets).sum()):
        recording.notes.append(f"{missing:,} row(s) of {path.name} have no onset, and were skipped")
    others = [name for key, name in headings.items() if key not in (*_TIMING_COLUMNS, time_key)]
    usual = [headings[key] for key in _LABEL_COLUMNS if key in headings]
    asked = [name for name in table.columns if plain(name) in map(plain, options.asked_for)]
    own, recording.event_sets = recording.event_sets, []
    for name in dict.fromkeys((usual or others) + asked):
        rows = np.isfinite(onsets) & ~is_blank(table[name])
        add_annotations(recording, name, onsets[rows], np.nan_to_num(durations[rows]), table[name][rows].tolist())
    for events in recording.event_sets:
        require_events_inside(recording, events, f"The onsets in {path} must be in seconds.")
    for name in others if usual else ():
        rows = np.isfinite(onsets) & ~is_blank(table[name])
        if name not in usual + asked and _holds_conditions(table[name][rows]):
            samples = recording.samples_at(onsets[rows])
            labels, lengths = table[name][rows].tolist(), np.nan_to_num(durations[rows])
            recording.event_sets.append(Events(name, samples, labels, lengths, fallback=True))
    for events in own + (recording.event_sets[1:] if usual else []):
        events.fallback = True
    recording.event_sets += own
    recording.companions.append(path)
    recording.events_advice = f"--events chooses among the columns of {path.name}: {', '.join(others)}."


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
