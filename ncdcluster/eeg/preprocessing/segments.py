"""Preprocess one recording and cut it into segments (Sarasa et al. 2019).

The recording is divided into stretches: samples that follow on from each other and can all be used. Each
stretch is filtered alone, each electrode is standardised over all the stretches, and a segment is kept only
if it lies within one stretch.
"""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ncdcluster.eeg.events.epoch_onsets import CHANNELS_COMPARED, settle_onsets
from ncdcluster.eeg.events.labels import Labelled
from ncdcluster.eeg.limits import require_memory, require_segments_fit
from ncdcluster.eeg.preprocessing.filters import (
    Band,
    Window,
    band_pass,
    choose_band,
    cropping_note,
    rate_ratio,
    resample,
    true_spans,
)
from ncdcluster.eeg.preprocessing.signals import FLAT, Signals, load_signals
from ncdcluster.eeg.recording import NOT_RECORDED, EpochLayout, Recording
from ncdcluster.eeg.settings import Settings
from ncdcluster.errors import UserError

OFF_THE_END = "off the end of a recording"
ACROSS_A_BREAK = "across a break in a recording"
WHILE_NOT_RECORDING = "at a time when nothing was recorded"
REPEATED = "on the same sample as another of their class"
CONFLICTING = "on the same sample as one of the other class"
COPIED = "identical to an earlier epoch"
REJECTED = "over the --reject limit"


@dataclass
class Segments:
    """One recording's segments. They overlap, so they are cut one electrode at a time, when asked for."""

    rows: dict[str, np.ndarray]  # preprocessed
    recorded: dict[str, np.ndarray]  # the rows as they were read
    starts: np.ndarray
    window: Window
    samples: np.ndarray  # of the events, in the recording
    condition: np.ndarray
    onset: np.ndarray
    code: np.ndarray
    filtered_to: Band
    band: Band | None  # that the values are known to lie in
    dropped: Counter[str]
    dead: dict[str, str]
    not_eeg: dict[str, str]
    notes: list[str]

    def cut(self, electrode: str) -> np.ndarray:
        """The (segment, time) values of one electrode."""
        return _cut(self.rows[electrode], self.starts, self.window)


def make_segments(recording: Recording, events: Labelled, window: Window, settings: Settings) -> Segments:
    electrodes = len(settings.channels) or max(1, len(recording.channels) - len(recording.not_eeg))
    shape = electrodes, len(events.samples), window.length
    require_segments_fit(recording.name, shape, window.sfreq, recording.length / recording.sfreq)
    ratio = rate_ratio(recording.sfreq, window.sfreq)
    require_memory(recording.name, (4 * electrodes + 64) * recording.length * float(ratio), "Lower --sfreq.")
    band, known_band, notes = choose_band(recording, settings, window.sfreq)
    notes += cropping_note(recording, window, settings)
    signals = load_signals(recording, settings)

    stretches = _stretches(recording, signals, shortest=math.floor(window.length / ratio))
    starts, inside = _place(recording, events, stretches, window, ratio)
    reasons = _coincidences(events)
    if layout := recording.epochs:
        reasons[_repeated_epochs(signals, layout)[layout.epochs_of(events.samples)]] = COPIED
    for index in np.flatnonzero(~inside & (reasons == "")):
        reasons[index] = _why_outside(recording, signals, int(events.samples[index]), window, ratio)

    rows = {}
    for name in signals.rows if inside.any() else ():
        row = _preprocess(signals.referenced(name), stretches, band, recording.sfreq, ratio)
        if row is None:
            signals.dead[name] = FLAT
        else:
            rows[name] = row
    if settings.reject is not None:
        candidates = np.flatnonzero(reasons == "")
        for row in rows.values():
            peaks = np.abs(_cut(row, starts[candidates], window)).max(axis=1)
            reasons[candidates[peaks > settings.reject]] = REJECTED

    kept = reasons == ""
    dropped = Counter(reasons[~kept].tolist())
    if not kept.any():
        raise _nothing_left(recording, events, window, dropped)
    onsets, onset_notes = _onsets(recording, events, signals)
    if ratio != 1:
        notes.append(f"resampled from {recording.sfreq:g} Hz to {window.sfreq:g} Hz")
    return Segments(
        rows=rows,
        recorded=signals.rows,
        starts=starts[kept],
        window=window,
        samples=events.samples[kept],
        condition=events.condition[kept],
        onset=onsets[kept],
        code=events.codes[kept],
        filtered_to=band,
        band=known_band,
        dropped=dropped,
        dead=signals.dead,
        not_eeg=signals.not_eeg,
        notes=notes + signals.notes + onset_notes,
    )


def _nothing_left(recording: Recording, events: Labelled, window: Window, dropped: Counter[str]) -> UserError:
    seconds = recording.length / recording.sfreq
    causes = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items())
    if not ((events.samples >= 0) & (events.samples < recording.length)).any():
        seen = f" None of its events lies within the {seconds:g} s that were recorded. Check that they are its own."
    elif dropped.keys() & {OFF_THE_END, ACROSS_A_BREAK}:
        seen = f" The recording lasts {seconds:g} s, and the window, from --tmin to --tmax, "
        seen += f"{window.length / window.sfreq:g} s."
    else:
        seen = ""
    return UserError(f"{recording.name}: no segment is left ({causes}).{seen}")


def _stretches(recording: Recording, signals: Signals, shortest: int) -> np.ndarray:
    """The (start, stop) of each stretch that is long enough to hold a segment."""
    usable = ~np.logical_or.reduce(list(signals.unusable.values()))
    breaks = np.clip(np.array(recording.breaks, dtype=int), 0, recording.length)
    edges = np.union1d(true_spans(usable).ravel(), breaks)
    spans = np.column_stack([edges[:-1], edges[1:]])
    return spans[usable[spans[:, 0]] & (spans[:, 1] - spans[:, 0] >= max(shortest, 2))]


def _place(
    recording: Recording, events: Labelled, stretches: np.ndarray, window: Window, ratio: Fraction
) -> tuple[np.ndarray, np.ndarray]:
    """Where each segment starts once the stretches are resampled and joined, and whether it lies in one."""
    if not len(stretches):
        return np.zeros_like(events.samples), np.zeros(len(events.samples), dtype=bool)
    up, down = ratio.as_integer_ratio()
    lengths = -((stretches[:, 0] - stretches[:, 1]) * up // down)
    middles = events.samples + (window.first + window.length / 2) * down / up
    home = np.maximum(np.searchsorted(stretches[:, 0], middles, side="right") - 1, 0)
    within = np.rint((events.samples - stretches[home, 0]) * up / down).astype(np.int64) + window.first
    inside = (within >= 0) & (within + window.length <= lengths[home])
    return (np.cumsum(lengths) - lengths)[home] + within, inside


def _coincidences(events: Labelled) -> np.ndarray:
    """For each event, why it goes for sharing its sample with another; empty if it stays."""
    reasons = np.full(len(events.samples), "", dtype=object)
    reasons[1:][np.diff(events.samples) == 0] = REPEATED
    contested = events.samples[1:][(np.diff(events.samples) == 0) & (np.diff(events.label) != 0)]
    reasons[np.isin(events.samples, contested)] = CONFLICTING
    return reasons


def _compared_epochs(signals: Signals, layout: EpochLayout) -> np.ndarray:
    """The (epoch, channel, time) values of a few channels."""
    rows = list(signals.rows.values())
    compared = rows[:: math.ceil(len(rows) / CHANNELS_COMPARED)]
    return np.stack([row.reshape(-1, layout.length) for row in compared], axis=1, dtype=float)


def _repeated_epochs(signals: Signals, layout: EpochLayout) -> np.ndarray:
    """Which epochs repeat an earlier one exactly; none in a noise-free test signal, where most do."""
    epochs, firsts = _compared_epochs(signals, layout), dict[bytes, int]()
    repeats = np.array([firsts.setdefault(epoch.tobytes(), place) < place for place, epoch in enumerate(epochs)])
    repeats &= np.ptp(epochs, axis=2).max(axis=1) > 0  # blank epochs have a reason of their own
    return repeats & (repeats.mean() <= 0.5)


def _why_outside(recording: Recording, signals: Signals, sample: int, window: Window, ratio: Fraction) -> str:
    if sample <= NOT_RECORDED:
        return WHILE_NOT_RECORDING
    start = sample + math.floor(window.first / ratio)
    stop = sample + math.ceil((window.first + window.length) / ratio)
    if start < 0 or stop > recording.length:
        return OFF_THE_END
    return next((why for why, mask in signals.unusable.items() if mask[start:stop].any()), ACROSS_A_BREAK)


def _preprocess(row: np.ndarray, stretches: np.ndarray, band: Band, sfreq: float, ratio: Fraction) -> np.ndarray | None:
    """One electrode's stretches, filtered, joined and standardised; None if they are flat."""
    lengths = stretches[:, 1] - stretches[:, 0]
    # Epochs and character blocks have one length, and are filtered much faster as the rows of one array.
    groups = [stretches] if (lengths == lengths[0]).all() else stretches[:, np.newaxis]
    blocks = [np.stack([row[start:stop] for start, stop in group]) for group in groups]
    spread = max(float(np.ptp(block, axis=1).max()) for block in blocks)
    peak = max(float(np.abs(block).max()) for block in blocks)
    if spread <= 1e-12 * peak:
        return None
    joined = np.concatenate([resample(band_pass(b / peak, band, sfreq), ratio).ravel() for b in blocks])
    return ((joined - joined.mean()) / joined.std()).astype(np.float32)


def _cut(row: np.ndarray, starts: np.ndarray, window: Window) -> np.ndarray:
    values = np.lib.stride_tricks.sliding_window_view(row, window.length)[starts]
    if window.baseline is not None:
        values -= values[:, window.baseline].mean(axis=1, keepdims=True)
    return values[:, window.stored]


def _onsets(recording: Recording, events: Labelled, signals: Signals) -> tuple[np.ndarray, list[str]]:
    """Each event's time in its run, and any note on how it was found."""
    layout = recording.epochs
    if layout is None:
        return events.samples / recording.sfreq, []
    epochs = _compared_epochs(signals, layout)
    stated = None if layout.onsets is None else layout.onsets * recording.sfreq
    are_sorted_by_class = 0 < np.count_nonzero(np.diff(events.label)) == len(set(events.label)) - 1
    onsets, note = settle_onsets(epochs, stated, in_order=not are_sorted_by_class)
    if onsets is None:
        return events.samples / recording.sfreq, []
    seconds = layout.onsets if onsets is stated and layout.onsets is not None else onsets / recording.sfreq
    return seconds[layout.epochs_of(events.samples)], [note] if note else []
