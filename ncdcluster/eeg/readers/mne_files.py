"""Files that MNE reads. MNE makes the best of a damaged file and warns; here damage is an error."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.readers.mne_objects import from_mne
from ncdcluster.eeg.recording import ReadOptions, Recording
from ncdcluster.eeg.timestamps import SHORTEST_GAP_SECONDS
from ncdcluster.errors import UserError

_DAMAGE = re.compile("corrupt|invalid tag|truncat|incomplete|does not match the file size", re.IGNORECASE)
_WORTH_SAYING = re.compile("omitted|not unique", re.IGNORECASE)


def open_with_mne(
    path: Path, options: ReadOptions, reader: Callable[..., Any], *, size_checked: bool = False
) -> Recording:
    """Read the header and the events. Samples are read later, and only those of the chosen channels."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = reader(path, verbose="warning")
    messages = [str(warning.message) for warning in caught]
    for message in [] if size_checked else filter(_DAMAGE.search, messages):
        raise UserError(f"{path}: is truncated or damaged ({message}). Copy the file again.")
    companions = []
    if isinstance(data, mne.io.BaseRaw):
        companions = [Path(file) for file in data.filenames if file and Path(file).resolve() != path.resolve()]
        # A file that lacks its end fails here, and not half-way through the ingest.
        data.get_data(start=data.n_times - 1, verbose="error")
        require_memory(str(path), 32 * int(data.n_times))
    elif path.name.endswith((".fif", ".fif.gz")):
        companions = _later_parts(path)
    recording = from_mne(data, str(path), options)
    recording.companions += companions
    recording.notes += [f"MNE says: {message}" for message in filter(_WORTH_SAYING.search, messages)]
    return recording


def _later_parts(path: Path) -> list[Path]:
    """The rest of split epochs, of which MNE names only the first file: ``a-epo-1.fif``, or ``a_split-02_epo.fif``."""
    parts: list[Path] = []
    for number in count(1):
        name = path.name.replace("_split-01_", f"_split-{number + 1:02}_")
        part = path.with_name(name if name != path.name else f"{path.stem}-{number}{path.suffix}")
        if not part.is_file():
            break
        parts.append(part)
    return parts


def read_any(path: Path, options: ReadOptions) -> Iterator[Recording]:
    yield open_with_mne(path, options, mne.io.read_raw)


def mne_reader(name: str, **keywords: Any) -> Callable[[Path, ReadOptions], Iterator[Recording]]:
    """A reader from ``mne.io`` by name, for a suffix that ``mne.io.read_raw`` lacks or shares among formats."""

    def read(path: Path, options: ReadOptions) -> Iterator[Recording]:
        if not hasattr(mne.io, name):
            raise UserError(f"{path}: MNE {mne.__version__} cannot read this format. Run: pip install --upgrade mne")
        yield open_with_mne(path, options, partial(getattr(mne.io, name), **keywords))

    return read


def read_egi_binary(path: Path, options: ReadOptions) -> Iterator[Recording]:
    def reader(path: Path, verbose: str) -> mne.io.BaseRaw:
        raw = mne.io.read_raw_egi(path, events_as_annotations=True, verbose=verbose)
        # MNE makes an event of every sample for which a code is held.
        samples = np.rint(raw.annotations.onset * raw.info["sfreq"]).astype(int).tolist()
        marks = list(zip(raw.annotations.description, samples, strict=True))
        marked = set(marks)
        raw.annotations.delete([index for index, (code, sample) in enumerate(marks) if (code, sample - 1) in marked])
        return raw

    yield open_with_mne(path, options, reader)


def read_persyst(path: Path, options: ReadOptions) -> Iterator[Recording]:
    """MNE does not read ``[SampleTimes]``, the time of the first sample of each of the recording's segments."""
    recording = open_with_mne(path, options, mne.io.read_raw_persyst)
    section = re.search(r"\[SampleTimes\]([^\[]*)", path.read_text("latin-1"), re.IGNORECASE)
    entries = re.findall(r"(\d+) *= *(\d+\.?\d*)", section[1] if section else "")
    samples, seconds = np.array(entries, dtype=float).reshape(-1, 2).T
    is_gap = np.abs(np.diff(seconds) - np.diff(samples) / recording.sfreq) > SHORTEST_GAP_SECONDS
    recording.breaks += samples[1:][is_gap].astype(int).tolist()
    yield recording


def read_fif(path: Path, options: ReadOptions) -> Iterator[Recording]:
    def raw_or_epochs(path: Path, verbose: str) -> Any:
        try:
            return mne.io.read_raw_fif(path, verbose=verbose)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
        try:
            return mne.read_epochs(path, verbose=verbose)
        except ValueError:
            if mne.what(path) == "evoked":
                raise UserError(
                    f"{path}: holds averages, not single trials. Give the recording or its epochs."
                ) from None
            raise

    yield open_with_mne(path, options, raw_or_epochs)
