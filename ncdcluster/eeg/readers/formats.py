"""The table of file formats, and what is common to reading any of them."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ncdcluster.eeg.readers.array_files import read_matlab, read_numpy
from ncdcluster.eeg.readers.bci2000 import is_bci2000_file, read_bci2000
from ncdcluster.eeg.readers.bids import apply_sidecars, is_bids_name
from ncdcluster.eeg.readers.brainvision import read_brainvision
from ncdcluster.eeg.readers.choice import choose_events
from ncdcluster.eeg.readers.delimited import read_delimited
from ncdcluster.eeg.readers.edf import read_edf
from ncdcluster.eeg.readers.eeglab import read_eeglab
from ncdcluster.eeg.readers.mne_files import read_any, read_fif
from ncdcluster.eeg.readers.xdf import read_xdf
from ncdcluster.eeg.recording import ReadOptions, Recording, RowReader
from ncdcluster.errors import UserError


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, ReadOptions], Iterator[Recording]]
    recognises: Callable[[Path], bool] = lambda _path: True  # for a suffix that other formats use too


FORMATS = (
    Format("EDF or BDF", (".edf", ".bdf"), read_edf),
    Format("BrainVision", (".vhdr",), read_brainvision),
    Format("FIF", (".fif", ".fif.gz"), read_fif),
    Format("EEGLAB", (".set",), read_eeglab),
    Format("BCI2000", (".dat",), read_bci2000, is_bci2000_file),
    Format("XDF", (".xdf", ".xdfz", ".xdf.gz"), read_xdf),
    Format("MATLAB", (".mat",), read_matlab),
    Format("NumPy", (".npz", ".npy"), read_numpy),
    Format("a table", (".csv", ".tsv", ".txt"), read_delimited),
    Format("a recording", (".gdf", ".cnt", ".mff", ".cdt", ".nedf", ".lay", ".ds"), read_any),
)
_ANYTHING_ELSE = Format("a recording", (), read_any)
_HEADER_OF_COMPANION = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_SKIPPED_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli")
# Sidecars, the later parts of a split FIF file, and text files that OpenBCI did not write.
_SKIPPED_FILES = re.compile(r"(.*_(events|channels)\.tsv|.*_split-0*([2-9]|[1-9]\d)_.*|(?!openbci).*\.txt)", re.I)


def _format_of(path: Path) -> Format | None:
    name = path.name.lower()
    return next((each for each in FORMATS if name.endswith(each.suffixes) and each.recognises(path)), None)


def read_file(path: Path, options: ReadOptions) -> Iterator[Recording]:
    """The runs in one file, with its sidecars applied."""
    with _as_user_error(path, "a recording"):
        file_format = _format_of(path) or _ANYTHING_ELSE
        _require_recording(path, file_format)
    with _as_user_error(path, file_format.name):
        for recording in file_format.read(path, options):
            recording.read_rows = _guarded(recording.read_rows, path, file_format.name)
            apply_sidecars(recording, path, options)
            yield choose_events(recording, options)


def _require_recording(path: Path, file_format: Format) -> None:
    suffix = path.suffix.lower()
    if path.is_file() and not path.stat().st_size:
        raise UserError(f"{path}: is empty.")
    if path.name.endswith("_events.tsv"):
        raise UserError(f"{path}: holds events only. Give the recording beside it, and this is read with it.")
    if suffix in (".xls", ".xlsx", ".ods"):
        raise UserError(f"{path}: is a spreadsheet. Save it as CSV.")
    if file_format is _ANYTHING_ELSE and suffix in _HEADER_OF_COMPANION:
        header = path.with_suffix(_HEADER_OF_COMPANION[suffix])
        if header.exists() or suffix in (".vmrk", ".fdt"):
            raise UserError(f"{path}: is a companion file. Give {header.name} instead, which refers to it.")


@contextmanager
def _as_user_error(path: Path, format_name: str) -> Iterator[None]:
    """Libraries fail on a damaged file with errors of every kind, and none of them names the fix."""
    try:
        yield
    except UserError:
        raise
    except MemoryError as error:
        raise UserError(f"{path}: does not fit in memory, or its header claims more than it holds.") from error
    except OSError as error:
        if error.strerror is None:
            raise _unreadable(path, format_name, error) from error
        raise UserError(f"{error.filename or path}: cannot be read: {error.strerror}.") from error
    except Exception as error:
        raise _unreadable(path, format_name, error) from error


def _unreadable(path: Path, format_name: str, error: Exception) -> UserError:
    if "Unsupported file type" in str(error):
        suffixes = " ".join(suffix for each in FORMATS for suffix in each.suffixes)
        return UserError(f"{path}: is not of a known format. These are read: {suffixes}, and MNE's other formats.")
    cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
    return UserError(f"{path}: cannot be read as {format_name}; it may be truncated or damaged ({cause}).")


def _guarded(read_rows: RowReader, path: Path, format_name: str) -> RowReader:
    def read(indices: Sequence[int]) -> Sequence[np.ndarray]:
        with _as_user_error(path, format_name):
            return read_rows(indices)

    return read


def recordings_in_folder(folder: Path) -> list[Path]:
    """The recordings in a folder and below it, in the order of their names."""
    if _is_folder_format(folder):
        return [folder]
    found = []
    for parent, folders, files in os.walk(folder):
        paths = [Path(parent, name) for name in files + folders if not name.startswith(".")]
        found += [path for path in paths if _is_recording(path)]
        folders[:] = [
            name
            for name in folders
            if not (name.startswith(".") or name in _SKIPPED_FOLDERS or _is_folder_format(Path(name)))
        ]
    if (folder / "dataset_description.json").exists() or any(_is_bids(path) for path in found):
        found = [path for path in found if is_bids_name(path)]
    if not found:
        raise UserError(f"{folder}: holds no recording of a known format. Name the files themselves.")
    return sorted(found, key=_natural_order)


def _is_bids(path: Path) -> bool:
    return path.name.startswith("sub-") and is_bids_name(path) and path.parent.name in ("eeg", "ieeg", "meg")


def _is_folder_format(path: Path) -> bool:
    return path.suffix.lower() in (".mff", ".ds", ".mefd")


def _is_recording(path: Path) -> bool:
    if path.is_dir():
        return _is_folder_format(path)
    whole = re.sub(r"-\d+\.fif$", ".fif", path.name)
    is_later_part = whole != path.name and path.with_name(whole).exists()
    return not is_later_part and not _SKIPPED_FILES.fullmatch(path.name) and _format_of(path) is not None


def _natural_order(path: Path) -> list[str]:
    """So that run 2 comes before run 10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]
