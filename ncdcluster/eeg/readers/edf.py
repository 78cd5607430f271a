"""EDF, EDF+ and BDF, through MNE, which would take a truncated file for a short one, and ignore gaps."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from ncdcluster.eeg.channels.kinds import described_as_not_eeg
from ncdcluster.eeg.preprocessing.breaks import add_annotations
from ncdcluster.eeg.readers.mne_files import open_with_mne
from ncdcluster.eeg.recording import ReadOptions, Recording
from ncdcluster.eeg.timestamps import SHORTEST_GAP_SECONDS, Timeline
from ncdcluster.errors import UserError
from ncdcluster.io.text import decode_label

_ANNOTATION_LIST = re.compile(rb"([-+][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)")


@dataclass(frozen=True)
class Layout:
    header_bytes: int
    records: int
    record_seconds: float
    labels: list[str]
    units: list[str]
    signal_bytes: list[int]  # in one record
    is_discontinuous: bool
    is_unfinished: bool

    @property
    def annotation_signals(self) -> list[int]:
        return [index for index, label in enumerate(self.labels) if label.endswith("DF Annotations")]

    @property
    def channel_signals(self) -> list[int]:
        return [index for index in range(len(self.labels)) if index not in self.annotation_signals]


def read_edf(path: Path, options: ReadOptions) -> Iterator[Recording]:
    layout = _checked_layout(path)
    read_raw = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf

    if not layout.channel_signals:
        raise UserError(f"{path}: holds annotations and no signals. Give the recording that it belongs to.")
    has_gaps = _has_gaps(path, layout)

    def reader(path: Path, verbose: str) -> mne.io.BaseRaw:
        try:
            raw = read_raw(path, verbose=verbose)
        except Exception as error:
            if not isinstance(error.__cause__, UnicodeDecodeError):
                raise
            raw = read_raw(path, encoding="latin1", verbose=verbose)
        return raw.set_annotations(None) if has_gaps else raw

    recording = open_with_mne(path, options, reader, size_checked=True)
    if has_gaps:
        _place_annotations_around_gaps(recording, path, layout)
    if layout.is_unfinished:
        recording.notes.append(f"was not closed by its recorder, so its {layout.records:,} whole records were read")
    if len(layout.channel_signals) == len(recording.channels):
        for index, signal in enumerate(layout.channel_signals):
            if described_as_not_eeg(recording.channels[index], unit=layout.units[signal]):
                recording.not_eeg[index] = "not EEG"
        _keep_the_rate_of_the_eeg(recording, layout)
    yield recording


def _keep_the_rate_of_the_eeg(recording: Recording, layout: Layout) -> None:
    """MNE brings every signal up to the rate of the fastest, which may be an ECG or a microphone."""
    sizes = [layout.signal_bytes[index] for index in layout.channel_signals]
    eeg = [size for index, size in enumerate(sizes) if index not in recording.not_eeg]
    if eeg and max(eeg) < max(sizes):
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
        records = (size - header_bytes) // sum(signal_bytes)
    except (ValueError, ZeroDivisionError) as error:
        raise UserError(f"{path}: is truncated, or is not an EDF or BDF file: its header cannot be read.") from error
    if fixed.startswith("\xff") != (width == 3):
        right = ".edf" if width == 3 else ".bdf"
        raise UserError(f"{path}: its header is that of a {right} file. Rename it to end in {right}.")
    if records < max(claimed, 1):
        raise UserError(
            f"{path}: is truncated or damaged: its header claims {claimed:,} records of "
            f"{sum(signal_bytes):,} bytes, but it holds {max(size - header_bytes, 0):,} bytes of them. "
            "Copy the file again."
        )
    labels = [per_signal[16 * i :][:16].strip() for i in range(count)]
    units = [per_signal[96 * count + 8 * i :][:8].strip() for i in range(count)]
    # A recorder that was not stopped properly leaves the count at -1, or where it last wrote it.
    return Layout(
        header_bytes, records, seconds, labels, units, signal_bytes, fixed[195:197] == "+D", claimed < records
    )


def _has_gaps(path: Path, layout: Layout) -> bool:
    """Some writers call a file continuous although its records' times jump."""
    if not layout.annotation_signals:
        return False
    if layout.is_discontinuous:
        return True
    first, last = _annotation_lists(path, layout, [0, layout.records - 1])
    # A drifting clock loses far less than a record in a thousand.
    allowed = (layout.records - 1) * layout.record_seconds * 1.001 + SHORTEST_GAP_SECONDS
    return bool(first and last) and float(last[0][0]) - float(first[0][0]) > allowed


def _place_annotations_around_gaps(recording: Recording, path: Path, layout: Layout) -> None:
    """In EDF+D each record states when it starts, and annotations go by the clock, gaps included."""
    records = _annotation_lists(path, layout, range(layout.records))
    if not all(records):
        raise UserError(f"{path}: is discontinuous, but a record does not say when it starts.")
    starts = np.array([float(lists[0][0]) for lists in records])
    missing = np.diff(starts) - layout.record_seconds
    gaps = np.flatnonzero(np.abs(missing) > 0.5 / recording.sfreq)
    breaks = ((gaps + 1) * (recording.length // layout.records)).tolist()
    recording.timeline = Timeline(recording.sfreq, breaks, tuple(missing[gaps]))
    recording.breaks += breaks
    marks = [
        (float(onset) - starts[0], float(duration or 0), decode_label(label))
        for lists in records
        for onset, duration, texts in lists
        for label in filter(None, texts.split(b"\x14"))
    ]
    triggers, recording.event_sets = recording.event_sets, []
    if marks:
        onsets, durations, labels = zip(*marks, strict=True)
        add_annotations(recording, "annotations", np.array(onsets), np.array(durations), labels)
    recording.event_sets += triggers
    # MNE, which ignores the gaps, has warned of annotations past the end.
    recording.notes = [note for note in recording.notes if "Omitted" not in note]
    if breaks:
        recording.notes.append(f"is discontinuous, with {len(breaks):,} gap(s)")


def _annotation_lists(path: Path, layout: Layout, records: Iterable[int]) -> list[list[tuple[bytes, bytes, bytes]]]:
    """Each record's (onset, duration, texts). The first onset is the record's own start."""
    offsets = np.cumsum([0, *layout.signal_bytes]).tolist()
    found = []
    with path.open("rb") as stream:
        for record in records:
            texts = []
            for signal in layout.annotation_signals:
                stream.seek(layout.header_bytes + record * offsets[-1] + offsets[signal])
                texts.append(stream.read(layout.signal_bytes[signal]))
            found.append(_ANNOTATION_LIST.findall(b"\0".join(texts)))
    return found
