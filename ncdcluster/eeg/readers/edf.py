"""EDF, EDF+ and BDF, through MNE, which would take a truncated file for a short one, and ignore gaps."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from ncdcluster.eeg.markers import add_annotations
from ncdcluster.eeg.readers.mne_files import open_with_mne
from ncdcluster.eeg.recording import ReadOptions, Recording
from ncdcluster.errors import UserError

_FAR_OUTSIDE_SECONDS = -1e7


@dataclass(frozen=True)
class Layout:
    header_bytes: int
    records: int
    record_seconds: float
    labels: list[str]
    signal_bytes: list[int]  # in one record
    is_discontinuous: bool


def read_edf(path: Path, options: ReadOptions) -> Iterator[Recording]:
    layout = _checked_layout(path)
    read_raw = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf

    def reader(path: Path, verbose: str) -> mne.io.BaseRaw:
        try:
            return read_raw(path, verbose=verbose)
        except Exception as error:
            if not isinstance(error.__cause__, UnicodeDecodeError):
                raise
        return read_raw(path, encoding="latin1", verbose=verbose)

    recording = open_with_mne(path, options, reader, size_checked=True)
    if layout.is_discontinuous:
        _place_annotations_around_gaps(recording, path, layout)
    _keep_the_rate_of_the_eeg(recording, layout)
    yield recording


def _keep_the_rate_of_the_eeg(recording: Recording, layout: Layout) -> None:
    """MNE brings every signal up to the rate of the fastest, which may be an ECG or a microphone."""
    signals = zip(layout.labels, layout.signal_bytes, strict=True)
    sizes = [size for label, size in signals if not label.endswith("DF Annotations")]
    eeg = [size for index, size in enumerate(sizes) if index not in recording.not_eeg]
    if eeg and len(sizes) == len(recording.channels) and max(eeg) < max(sizes):
        recording.nominal_sfreq = recording.sfreq * max(eeg) / max(sizes)


def _checked_layout(path: Path) -> Layout:
    size = path.stat().st_size
    try:
        with path.open("rb") as stream:
            fixed = stream.read(256).decode("latin-1").replace("\0", " ")
            count = int(fixed[252:256])
            per_signal = stream.read(256 * max(count, 0)).decode("latin-1").replace("\0", " ")
        width = 3 if path.suffix.lower() == ".bdf" else 2
        signal_bytes = [width * int(per_signal[216 * count + 8 * i :][:8]) for i in range(count)]
        header_bytes, claimed, seconds = int(fixed[184:192]), int(fixed[236:244]), float(fixed[244:252])
        records, spare = divmod(size - header_bytes, sum(signal_bytes))
    except (ValueError, ZeroDivisionError) as error:
        raise UserError(f"{path}: is truncated, or is not an EDF or BDF file: its header cannot be read.") from error
    if fixed.startswith("\xff") != (width == 3):
        right = ".edf" if width == 3 else ".bdf"
        raise UserError(f"{path}: its header is that of a {right} file. Rename it to end in {right}.")
    # A recorder that was not stopped properly leaves the count at -1.
    if records < max(claimed, 1) or (claimed == -1 and spare):
        raise UserError(
            f"{path}: is truncated or damaged: its header claims {claimed:,} records of "
            f"{sum(signal_bytes):,} bytes, but it holds {max(size - header_bytes, 0):,} bytes of them. "
            "Copy the file again."
        )
    labels = [per_signal[16 * i :][:16].strip() for i in range(count)]
    return Layout(header_bytes, records, seconds, labels, signal_bytes, fixed[195:197] == "+D")


def _place_annotations_around_gaps(recording: Recording, path: Path, layout: Layout) -> None:
    """In EDF+D each record states when it starts, and annotations go by the clock, gaps included."""
    starts, onsets, durations, labels = _read_annotation_lists(path, layout)
    gaps = np.flatnonzero(np.abs(np.diff(starts) - layout.record_seconds) > 0.5 / recording.sfreq) + 1
    if not len(gaps):
        return
    record = np.maximum(np.searchsorted(starts, onsets + 1e-9, side="right") - 1, 0)
    within = onsets - starts[record]
    recorded = (within > -1e-9) & (within < layout.record_seconds)
    outside = _FAR_OUTSIDE_SECONDS - np.arange(len(onsets))
    triggers = [events for events in recording.event_sets if events.origin != "annotations"]
    recording.event_sets, recording.bad_spans = [], []
    recording.breaks = (gaps * (recording.length // layout.records)).tolist()
    seconds = np.where(recorded, record * layout.record_seconds + within, outside)
    add_annotations(recording, "annotations", seconds, durations, labels)
    recording.event_sets += triggers
    recording.notes = [f"is discontinuous, with {len(gaps):,} gap(s); nothing spans them"]


def _read_annotation_lists(path: Path, layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Each record's start; then each annotation's onset, duration and text."""
    signals = [index for index, label in enumerate(layout.labels) if label.endswith("DF Annotations")]
    starts, onsets, durations, labels = [], [], [], []
    with path.open("rb") as stream:
        stream.seek(layout.header_bytes)
        for _ in range(layout.records):
            record = stream.read(sum(layout.signal_bytes))
            text = b"\0".join(record[sum(layout.signal_bytes[:i]) :][: layout.signal_bytes[i]] for i in signals)
            lists = re.findall(rb"([-+][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)", text)
            if not lists:
                raise UserError(f"{path}: is marked discontinuous, but a record does not say when it starts.")
            starts.append(float(lists[0][0]))
            for onset, duration, texts in lists:
                for label in filter(None, texts.split(b"\x14")):
                    onsets.append(float(onset))
                    durations.append(float(duration or 0))
                    labels.append(label.decode(errors="replace"))
    return np.array(starts), np.array(onsets), np.array(durations), labels
