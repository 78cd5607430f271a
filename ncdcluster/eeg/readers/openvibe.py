"""The stimulations in OpenViBE's CSV files: lists joined by colons, with each one's time in a second list."""

import numpy as np

from ncdcluster.eeg.events.markers import label_of
from ncdcluster.eeg.readers.columns import Column, is_time_name, plain
from ncdcluster.eeg.recording import Events
from ncdcluster.errors import UserError

LIST_COLUMNS = ("eventid", "eventdate", "eventduration")


def stimulations(columns: list[Column], name: str) -> Events | None:
    """The events by their rows; None if the table is not OpenViBE's."""
    lists = {plain(column.name): column for column in columns if plain(column.name) in LIST_COLUMNS}
    time = next((column for column in columns if is_time_name(column.name) and not column.is_text), None)
    if time is None or not {"eventid", "eventdate"} <= lists.keys():
        return None
    cells = [lists[key].values for key in LIST_COLUMNS if key in lists]
    labels, dates = [], []
    durations: list[float] = []
    for row in np.flatnonzero(cells[0] != "" if lists["eventid"].is_text else np.isfinite(cells[0])):
        codes, *timing = (label_of(each[row]).split(":") for each in cells)
        try:
            row_dates, *row_durations = np.array(timing, dtype=float).reshape(len(timing), len(codes))
        except ValueError:
            raise UserError(
                f"{name}: at {time.values[row]:g} s, Event Id lists {len(codes)} code(s), but Event Date and "
                "Event Duration do not give a number for each. Correct that row."
            ) from None
        labels += codes
        durations += row_durations[0].tolist() if row_durations else [0.0] * len(codes)
        dates += [_nearest_row(time.values, int(row), date) for date in row_dates]
    return Events(lists["eventid"].name, np.array(dates, dtype=np.int64), labels, np.array(durations))


def _nearest_row(times: np.ndarray, written_on: int, date: float) -> int:
    """A stimulation may be written on the first row of its buffer. Epoched signals repeat their times."""
    first = max(written_on - 4096, 0)
    distances = np.abs(times[first : written_on + 4096] - date)
    nearest = first + np.flatnonzero(distances == np.nanmin(distances))
    return int(nearest[np.abs(nearest - written_on).argmin()])
