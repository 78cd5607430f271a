"""Files that MNE reads. MNE makes the best of a damaged file and warns; here damage is an error."""

import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import mne

from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.readers.mne_objects import from_mne
from ncdcluster.eeg.recording import ReadOptions, Recording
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
        _require_last_sample(data, companions[-1] if companions else path)
        require_memory(str(path), 32 * int(data.n_times))
    recording = from_mne(data, str(path), options)
    recording.companions += companions
    recording.notes += [f"MNE says: {message}" for message in filter(_WORTH_SAYING.search, messages)]
    return recording


def _require_last_sample(raw: mne.io.BaseRaw, path: Path) -> None:
    try:
        raw.get_data(start=raw.n_times - 1, verbose="error")
    except Exception as error:  # each of MNE's readers fails in its own way
        raise UserError(
            f"{path}: is truncated or damaged: it does not hold the {raw.n_times:,} samples that its header "
            "claims. Copy the file again."
        ) from error


def read_any(path: Path, options: ReadOptions) -> Iterator[Recording]:
    yield open_with_mne(path, options, mne.io.read_raw)


def read_fif(path: Path, options: ReadOptions) -> Iterator[Recording]:
    def raw_or_epochs(path: Path, verbose: str) -> Any:
        try:
            return mne.io.read_raw_fif(path, verbose=verbose)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
        return mne.read_epochs(path, verbose=verbose)

    yield open_with_mne(path, options, raw_or_epochs)
