"""Events from channels and columns that hold one value a sample."""

import numpy as np

from ncdcluster.eeg.recording import NONTARGET, TARGET, Events


def number_label(value: float) -> str:
    """
    >>> number_label(2.0), number_label(-1), number_label(0.5)
    ('2', '-1', '0.5')
    """
    return str(int(value)) if float(value).is_integer() else f"{value:.10g}"


def run_starts(values: np.ndarray) -> np.ndarray:
    """The samples at which a run of equal values begins.

    >>> run_starts(np.array([0, 0, 2, 2, 1, 0]))
    array([0, 2, 4, 5])
    """
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])


def marker_events(origin: str, markers: np.ndarray, sfreq: float) -> Events:
    """An event wherever the marker takes a new value other than its idle one.

    Idle is NaN when most samples are NaN, so that 0 can then be a label. Otherwise NaN and 0 are both idle.
    """
    values = np.asarray(markers, dtype=float)
    blank = ~np.isfinite(values)
    idle = blank if blank.mean() > 0.5 else blank | (values == 0)
    starts = run_starts(np.where(idle, np.inf, values))
    lengths = np.diff(starts, append=len(values))
    active = ~idle[starts]
    labels = [number_label(value) for value in values[starts[active]]]
    return Events(origin, starts[active], labels, lengths[active] / sfreq)


def speller_events(
    shown: np.ndarray, codes: np.ndarray, types: np.ndarray | None, breaks: list[int]
) -> list[Events]:
    """The flashes of a P300 speller, labelled by StimulusType where there is one, and by StimulusCode."""
    current = np.where(shown != 0, codes, 0)
    # A block may begin in mid-flash, with the code that ended the block before it.
    starts = np.union1d(run_starts(current), np.array(breaks, dtype=int))
    starts = starts[current[starts] != 0]
    numbers = current[starts].astype(int)
    by_code = Events("StimulusCode", starts, [str(number) for number in numbers])
    if types is None or not types[starts].any():
        return [by_code]
    labels = [TARGET if kind else NONTARGET for kind in types[starts]]
    return [Events("StimulusType", starts, labels, codes=numbers), by_code]
