"""Neuroscan ``.cnt`` files, through MNE, which needs to be told whether a sample has two bytes or four.

A header of 900 bytes and 75 for each channel is followed by the samples, and then by a table of events.
"""

import inspect
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import mne
import numpy as np

from ncdcluster.eeg.readers.mne_files import open_with_mne
from ncdcluster.eeg.recording import ReadOptions, Recording
from ncdcluster.errors import UserError

_HEADER_BYTES, _CHANNEL_BYTES = 900, 75
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}  # by the table's type
_BREAK_FLAGS = (0xB, 0xE)  # in an event's upper four bits: a DC reset, a discontinuity
_BYTES_JUDGED = 2**20
_MARGIN_BITS = 3


def read_neuroscan(path: Path, options: ReadOptions) -> Iterator[Recording]:
    size = path.stat().st_size
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        channels, stated, table_at = struct.unpack_from("<370xH492xi18xI", header.ljust(_HEADER_BYTES, b"\0"))
        start = _HEADER_BYTES + _CHANNEL_BYTES * channels
        if not channels or start >= size:
            raise UserError(f"{path}: is truncated, or is neither a Neuroscan nor an ANT Neuro file: it has no header.")
        has_table = start < table_at < size
        data_bytes = (table_at if has_table else size) - start
        if not has_table and not 0 < 2 * stated * channels < data_bytes:
            raise UserError(
                f"{path}: is truncated: its header puts its events at byte {table_at:,}, but it has only "
                f"{size:,}. Copy the file again."
            )
        width = next((each for each in (2, 4) if each * stated * channels == data_bytes), None)
        notes = []
        if width is None:
            stream.seek(start)
            # Beyond the stated samples there may be other data.
            judged = min(data_bytes, _BYTES_JUDGED, 2 * stated * channels if stated > 1000 else data_bytes)
            width = sample_width(stream.read(judged), channels)
            notes.append(f"does not state the size of a sample, and its values show {8 * width} bits")
        stream.seek(table_at if has_table else start + width * stated * channels)
        events = _read_events(stream, start, width * channels)
    keywords: dict[str, Any] = {"data_format": f"int{8 * width}"}
    if "recompute_n_samples" in inspect.signature(mne.io.read_raw_cnt).parameters and size < 2e9:
        keywords["recompute_n_samples"] = has_table and not 0 < width * stated * channels <= data_bytes
    recording = open_with_mne(path, options, partial(mne.io.read_raw_cnt, **keywords))
    # Every channel has a place in Neuroscan's display, which says nothing of what it records.
    recording.vouched_for.clear()
    recording.breaks += [sample for sample, flags in events if flags >> 4 in _BREAK_FLAGS]
    recording.notes += notes
    yield recording


def sample_width(data: bytes, channels: int) -> int:
    """The bytes in a sample, 2 or 4: whichever reading makes each channel change less from sample to sample.

    Read as one, two short samples give steps that take 16 bits more than one of them alone. Read as two, a long
    sample's halves take at most about two bits fewer than the whole, so a near tie means 4.
    """
    data = data[: len(data) // (4 * channels) * 4 * channels]
    bits = {}
    for width in (2, 4):
        samples = np.frombuffer(data, f"<i{width}").reshape(-1, channels).astype(float)
        bits[width] = np.log2(1 + np.abs(np.diff(samples, axis=0))).sum()
    return 2 if bits[2] < bits[4] - _MARGIN_BITS * len(data) / 4 else 4


def _read_events(stream: BinaryIO, start: int, sample_bytes: int) -> list[tuple[int, int]]:
    """Each event's sample and its byte of flags."""
    kind, length, _ = struct.unpack("<Bll", stream.read(9).ljust(9, b"\0"))
    if kind not in _EVENT_BYTES:
        return []
    table = stream.read(max(length, 0))
    if len(table) < length:
        raise UserError(f"{stream.name}: is truncated: it ends inside its table of events. Copy the file again.")
    entries = [struct.unpack_from("<3xBI", table, at) for at in range(0, len(table) - 7, _EVENT_BYTES[kind])]
    return [(place if kind == 3 else (place - start) // sample_bytes, flags) for flags, place in entries]
