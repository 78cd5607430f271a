"""Devices that write their channels without names, known by their number and by which one is the clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ncdcluster.eeg.timestamps import read_clock

_UNICORN = "Fz C3 Cz C4 Pz PO7 Oz PO8"


@dataclass(frozen=True)
class Layout:
    """Columns count from 0. The defaults are BrainFlow's: a packet number first, a Unix time and a marker last."""

    name: str
    width: int
    eeg: range
    rates: tuple[float, ...] = ()  # none where the other marks are distinctive enough
    counter: int = 0
    clock: int | None = -2
    marker: int | None = -1
    electrodes: str = ""  # where the device fixes them
    counts_from_first_electrode: bool = False  # a text file's electrodes are Ch1, Ch2, ... whatever their columns
    in_doubt: tuple[int, ...] = ()  # those of ``eeg`` that another device of this width uses otherwise


# From BrainFlow's own descriptions of its boards (BoardShim.get_board_descr, version 5.23).
LAYOUTS = (
    Layout("BrainFlow's OpenBCI Ganglion", 15, range(1, 5), counts_from_first_electrode=True),
    Layout("BrainFlow's OpenBCI Cyton", 24, range(1, 9), counts_from_first_electrode=True),
    Layout("BrainFlow's OpenBCI Cyton Daisy", 32, range(1, 17), counts_from_first_electrode=True),
    Layout("BrainFlow's Ganglion with Wi-Fi", 25, range(1, 5), (1600,)),
    Layout("BrainFlow's Galea", 29, range(9, 25), (250,)),
    Layout("BrainFlow's Unicorn", 19, range(8), counter=15, electrodes=_UNICORN),
    Layout("BrainFlow's Muse 2016 or Enophone", 7, range(1, 5), (250, 256)),
    Layout("BrainFlow's Muse, BrainBit or Explore", 8, range(1, 5), (250, 256)),
    Layout("BrainFlow's Muse S Athena", 11, range(1, 5), (256,)),
    Layout("BrainFlow's PiEEG, OB5000 or Synchroni Pento", 11, range(1, 9), (250,)),
    Layout("BrainFlow's Synchroni Octo", 11, range(1, 8), (250,)),
    Layout("BrainFlow's Synchroni Trio", 6, range(1, 3), (250,)),
    Layout("BrainFlow's BrainBit", 12, range(1, 5), (250,)),
    Layout("BrainFlow's Crown, Notion or Explore", 12, range(1, 9), (250, 256)),
    Layout("BrainFlow's Knight or BioListener", 13, range(1, 9), (125, 500)),
    Layout("BrainFlow's Knight with motion sensors", 22, range(1, 9), (125,)),
    Layout("BrainFlow's BrainAlive", 17, range(1, 9), (250,), clock=-1, marker=-2),
    Layout("BrainFlow's AAVAA", 17, range(1, 9), (50,)),
    Layout("BrainFlow's NTL", 25, range(1, 9), (250,)),
    Layout("BrainFlow's OB3000", 27, range(1, 24), (500,)),
    Layout("BrainFlow's FreeEEG32 or IronBCI", 35, range(1, 33), (512,)),
    Layout("BrainFlow's Explore+", 36, range(1, 33), (250,)),
    *(
        Layout("BrainFlow's ANT Neuro eego", width, range(1, 1 + count), (500, 512, 1000, 2000, 4096, 16000))
        for width, count in ((14, 8), (22, 16), (34, 24), (38, 32), (62, 32), (70, 64), (94, 64))
    ),
    Layout("g.tec's Unicorn", 17, range(8), counter=15, clock=None, marker=None, electrodes=_UNICORN),
    Layout("g.tec's Unicorn with a trigger", 18, range(8), counter=15, clock=None, electrodes=_UNICORN),
)


def is_unix_time(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    # The first row may be all zeros.
    first, last = values[len(values) // 10], values[-1]
    return any(1e9 < first * unit <= last * unit < first * unit + 1e6 for unit in (1, 1e-3))


def find_layout(columns: Sequence[np.ndarray]) -> Layout | None:
    """The layout of unnamed columns. Where several devices fit, only what they agree on is sure."""
    if any(column.dtype.kind not in "iuf" for column in columns):
        return None
    found = [each for each in LAYOUTS if each.width == len(columns) and _fits(each, columns)]
    if not found or not found[0].rates or found[0].clock is None:
        return next(iter(found), None)
    clock = read_clock(columns[found[0].clock].astype(float))
    errors = [min(abs(clock.rate / rate - 1) for rate in each.rates) if clock else 1 for each in found]
    if min(errors) > 0.05:
        # At another rate it may be anyone's table, whose columns before the time are all EEG.
        eeg = range(1, len(columns) - 2)
        in_doubt = tuple(index for index in eeg if any(index not in each.eeg for each in found))
        return replace(found[0], name="a BrainFlow board at an unusual rate", eeg=eeg, in_doubt=in_doubt)
    found = [each for each, error in zip(found, errors, strict=True) if error < min(errors) + 0.005]
    widest = max(found, key=lambda each: len(each.eeg))
    in_doubt = tuple(index for index in widest.eeg if any(index not in each.eeg for each in found))
    return replace(widest, name=" or ".join(each.name for each in found), in_doubt=in_doubt)


def _fits(layout: Layout, columns: Sequence[np.ndarray]) -> bool:
    steps = np.diff(columns[layout.counter].astype(float))
    if len(steps) < 16:
        return False
    if layout.clock is None:
        is_valid = columns[layout.counter + 1]
        return bool(np.mean(steps == 1) > 0.9 and np.isin(is_valid, (0, 1)).all())
    counts = np.mean((steps >= 0) & (steps == np.rint(steps))) > 0.9
    return is_unix_time(columns[layout.clock]) and bool(counts or layout.counts_from_first_electrode)
