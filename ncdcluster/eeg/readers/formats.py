"""The table of file formats, and what is common to reading any of them."""

import os
import re
import struct
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ncdcluster.eeg.readers.array_files import read_matlab, read_numpy
from ncdcluster.eeg.readers.bci2000 import is_bci2000_file, read_bci2000
from ncdcluster.eeg.readers.bids import apply_sidecars, is_bids_name
from ncdcluster.eeg.readers.brainvision import read_brainvision
from ncdcluster.eeg.readers.choice import choose_events, named_file
from ncdcluster.eeg.readers.delimited import read_delimited
from ncdcluster.eeg.readers.edf import read_edf
from ncdcluster.eeg.readers.eeglab import read_eeglab
from ncdcluster.eeg.readers.event_files import add_event_files_beside, has_event_file_name
from ncdcluster.eeg.readers.mne_files import mne_reader, read_any, read_egi_binary, read_fif, read_persyst
from ncdcluster.eeg.readers.neuroscan import read_neuroscan
from ncdcluster.eeg.readers.xdf import read_xdf
from ncdcluster.eeg.recording import ReadOptions, Recording, RowReader
from ncdcluster.errors import UserError
from ncdcluster.io.paths import natural_order

_GDF_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_FIF_FIRST_TAG = b"\0\0\0d"


def _read(path: Path, start: int, count: int) -> bytes:
    with path.open("rb") as stream:
        stream.seek(start)
        return stream.read(count)


def starts_with(path: Path, *marks: bytes) -> bool:
    return path.is_file() and _read(path, 0, 32).startswith(marks)


def matlab_is_cut(path: Path) -> bool:
    """Version 5 is a header of 128 bytes and variables that each state their size. Version 7.3 states its own."""
    size, header = path.stat().st_size, _read(path, 0, 128)
    if not header.startswith(b"MATLAB"):
        return False
    if (superblock := _read(path, 512, 48)).startswith(b"\x89HDF"):
        end_at = 40 if superblock[8:9] == b"\0" else 28
        return len(superblock) < 48 or int.from_bytes(superblock[end_at : end_at + 8], "little") > size
    position = 128
    while position + 8 <= size:
        position += 8 + int.from_bytes(_read(path, position + 4, 4), "big" if header[-2:] == b"MI" else "little")
    return position != size


def archive_is_cut(path: Path) -> bool:
    """A zip archive lists its members at its end."""
    return starts_with(path, b"PK") and not zipfile.is_zipfile(path)


def fif_is_cut(path: Path) -> bool:
    """FIF is a chain of tags, of which the last says that none follows."""
    if not starts_with(path, _FIF_FIRST_TAG):
        return False
    position = 0
    while len(tag := _read(path, position, 16)) == 16:
        size, following = struct.unpack(">8xii", tag)
        if following < 0 or size < 0 or 0 < following <= position:
            return False
        position = following or position + 16 + size
    return True


def gdf_is_cut(path: Path) -> bool:
    size, fixed = path.stat().st_size, _read(path, 0, 256)
    if not fixed.startswith(b"GDF") or size < 256:
        return fixed.startswith(b"GDF")
    is_old = fixed[4:5] == b"1"
    records, channels = struct.unpack_from("<q8xH", fixed, 236)
    header_bytes = struct.unpack_from("<q", fixed, 184)[0] if is_old else 256 * struct.unpack_from("<H", fixed, 184)[0]
    if size < max(header_bytes, 256 * (channels + 1)):
        return True
    layout = struct.unpack(f"<{2 * channels}I", _read(path, 256 + 216 * channels, 8 * channels))
    values = zip(layout[:channels], layout[channels:], strict=True)
    end = max(header_bytes + records * sum(count * _GDF_VALUE_BYTES.get(kind, 0) for count, kind in values), 0)
    if size <= end:
        return size < end
    table = _read(path, end, 8)
    events = int.from_bytes(table[4:8] if is_old else table[1:4], "little")
    return size < end + 8 + events * (12 if table[0] == 3 else 6)


def egi_is_cut(path: Path) -> bool:
    size, header = path.stat().st_size, _read(path, 0, 36)
    if size < 36:
        return True
    version, channels, samples, codes = struct.unpack(">i18xh6xih", header)
    value_bytes = {2: 2, 4: 4, 6: 8}.get(version, 0)
    return bool(value_bytes) and size < 36 + 4 * codes + samples * (channels + codes) * value_bytes


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, ReadOptions], Iterator[Recording]]
    recognises: Callable[[Path], bool] = lambda _path: True  # for a suffix that other formats use too
    is_cut: Callable[[Path], bool] = lambda _path: False  # asked only when reading has failed
    package: str = ""  # that MNE needs for it
    companions: tuple[str, ...] = ()  # the suffixes of namesakes that MNE reads with it, and does not report


def _is_egi_binary(path: Path) -> bool:
    return starts_with(path, *(version.to_bytes(4) for version in range(2, 8)))


def _is_ant(path: Path) -> bool:
    return starts_with(path, b"RIFF", b"RF64")


def _is_nicolet(path: Path) -> bool:
    return path.with_suffix(".head").is_file()


def _is_nihon_kohden(path: Path) -> bool:
    return starts_with(path, b"EEG-", b"QI-403", b"DAE-")


def _is_curry(path: Path) -> bool:
    return path.suffix.lower() == ".cdt" or path.with_suffix(".dap").is_file()


_CURRY_FILES = (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo", ".dap", ".rs3", ".cef", ".ceo")
FORMATS = (
    Format("EDF or BDF", (".edf", ".bdf"), read_edf),
    Format("BrainVision", (".vhdr",), read_brainvision),
    Format("BrainVision", (".ahdr",), read_any, companions=(".amrk",)),
    Format("FIF", (".fif", ".fif.gz"), read_fif, is_cut=fif_is_cut),
    Format("EEGLAB", (".set",), read_eeglab, is_cut=matlab_is_cut),
    Format("BCI2000", (".dat",), read_bci2000, is_bci2000_file),
    Format("XDF", (".xdf", ".xdfz", ".xdf.gz"), read_xdf),
    Format("MATLAB", (".mat",), read_matlab, is_cut=matlab_is_cut),
    Format("NumPy", (".npz", ".npy"), read_numpy, is_cut=archive_is_cut),
    Format("a table", (".csv", ".tsv", ".txt"), read_delimited),
    Format("GDF", (".gdf",), read_any, is_cut=gdf_is_cut),
    Format("ANT Neuro", (".cnt",), mne_reader("read_raw_ant"), _is_ant, package="antio"),
    Format("Neuroscan", (".cnt",), read_neuroscan),
    Format(
        "Curry",
        (".cdt", ".dat"),
        mne_reader("read_raw_curry"),
        _is_curry,
        package="curryreader",
        companions=_CURRY_FILES,
    ),
    Format("EGI MFF", (".mff",), read_any, package="mffpy"),
    Format("EGI simple binary", (".raw",), read_egi_binary, _is_egi_binary, egi_is_cut),
    Format("NEDF", (".nedf",), read_any, package="defusedxml"),
    Format("Nihon Kohden", (".eeg",), read_any, _is_nihon_kohden, companions=(".pnt", ".log", ".21e")),
    Format("Nicolet", (".data",), mne_reader("read_raw_nicolet", ch_type="eeg"), _is_nicolet, companions=(".head",)),
    Format("Persyst", (".lay",), read_persyst),
    Format("eXimia", (".nxe",), read_any),
    Format("Blackrock", tuple(f".ns{number}" for number in range(1, 7)), mne_reader("read_raw_nsx")),
    Format("MEF", (".mefd",), read_any, package="pymef"),
    Format("CTF or KIT", (".ds", ".sqd", ".con"), read_any),
)
_ANYTHING_ELSE = Format("a recording", (), read_any)
_MISSING_MODULE = re.compile(r"the (?:module (\w+)\S*(?: \(found.*?\))?|(\w+) module) is needed|No module named '(\w+)")
_HEADER_OF_COMPANION = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_DERIVED = re.compile(r"sub-.*_(epo|raw)\.fif(\.gz)?")
_SKIPPED_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli", "sub-emptyroom")
# Sidecars, the later parts of a split FIF file, MEG's calibration, and text files that OpenBCI did not write.
_SKIPPED_FILES = re.compile(
    r"(.*_)?(events|channels|electrodes|scans|sessions|participants)\.tsv|.*_split-0*([2-9]|[1-9]\d)_.*|"
    r".*_acq-(crosstalk|calibration)_meg\..*|(?!openbci).*\.txt",
    re.IGNORECASE,
)


def _format_of(path: Path) -> Format | None:
    name = path.name.lower()
    return next((each for each in FORMATS if name.endswith(each.suffixes) and each.recognises(path)), None)


def read_file(path: Path, options: ReadOptions) -> Iterator[Recording]:
    """The runs in one file, with its sidecars applied."""
    if path.is_symlink() and not path.exists():
        raise UserError(f"{path}: links to a file that is not there. In a DataLad data set, run `datalad get`.")
    with _as_user_error(path, _ANYTHING_ELSE):
        file_format = _format_of(path) or _ANYTHING_ELSE
        _require_recording(path, file_format)
    with _as_user_error(path, file_format):
        for recording in file_format.read(path, options):
            recording.format_name, recording.options = file_format.name, options
            recording.companions += _beside(path, file_format.companions)
            recording.read_rows = _guarded(recording.read_rows, path, file_format)
            add_event_files_beside(recording, path, named_file(options.events))
            yield choose_events(recording, apply_sidecars(recording, path, options))


def _beside(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    wanted = {(path.stem + suffix).lower() for suffix in suffixes}
    return sorted(each for each in path.parent.iterdir() if each.name.lower() in wanted) if wanted else []


def _require_recording(path: Path, file_format: Format) -> None:
    suffix = path.suffix.lower()
    if path.is_file() and not path.stat().st_size:
        raise UserError(f"{path}: is empty.")
    if path.name.split("_")[-1] == "events.tsv" or has_event_file_name(path):
        raise UserError(f"{path}: holds events only. Give the recording beside it, and this is read with it.")
    if suffix in (".xls", ".xlsx", ".ods"):
        raise UserError(f"{path}: is a spreadsheet. Save it as CSV.")
    if file_format is _ANYTHING_ELSE and suffix in _HEADER_OF_COMPANION:
        header = path.with_suffix(_HEADER_OF_COMPANION[suffix])
        if header.exists() or suffix in (".vmrk", ".fdt"):
            raise UserError(f"{path}: is a companion file. Give {header.name} instead, which refers to it.")


@contextmanager
def _as_user_error(path: Path, file_format: Format) -> Iterator[None]:
    """Libraries fail on a damaged file with errors of every kind, and none of them names the fix."""
    try:
        yield
    except UserError:
        raise
    except MemoryError as error:
        raise UserError(f"{path}: does not fit in memory, or its header claims more than it holds.") from error
    except OSError as error:
        if error.strerror is None or _missing_package(file_format, error):
            raise _unreadable(path, file_format, error) from error
        raise UserError(f"{error.filename or path}: cannot be read: {error.strerror}.") from error
    except Exception as error:
        raise _unreadable(path, file_format, error) from error


def _missing_package(file_format: Format, error: Exception) -> str | None:
    if file_format.package and find_spec(file_format.package) is None:
        return file_format.package
    found = _MISSING_MODULE.search(str(error))
    return next(filter(None, found.groups())) if found else None


def _unreadable(path: Path, file_format: Format, error: Exception) -> UserError:
    """A cause is named only where it has been checked. Otherwise the reader's own words are passed on."""
    if package := _missing_package(file_format, error):
        return UserError(
            f"{path}: reading {file_format.name} needs the package {package!r}. Run: pip install -U {package}"
        )
    if "Unsupported file type" in str(error):
        suffixes = " ".join(dict.fromkeys(suffix for each in FORMATS for suffix in each.suffixes))
        return UserError(f"{path}: is not of a known format. These are read: {suffixes}, and MNE's other formats.")
    # Only gzip raises this, when its stream stops short.
    if (isinstance(error, EOFError) and "Compressed" in str(error)) or file_format.is_cut(path):
        return UserError(f"{path}: is truncated: it ends before its own contents say it should. Copy the file again.")
    said = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
    return UserError(
        f"{path}: cannot be read as {file_format.name}. The reader said: {said}. If the program that wrote it "
        "still opens it, export it from there as EDF or BrainVision."
    )


def _guarded(read_rows: RowReader, path: Path, file_format: Format) -> RowReader:
    def read(indices: Sequence[int]) -> Sequence[np.ndarray]:
        with _as_user_error(path, file_format):
            return read_rows(indices)

    return read


def recordings_in_folder(folder: Path) -> list[Path]:
    """The recordings in a folder and below it, in the order of their names."""
    if _is_folder_format(folder):
        return [folder]
    found, visited = [], set()
    is_described = (folder / "dataset_description.json").exists()
    # A lab may link its subjects' folders in from elsewhere.
    for parent, folders, files in os.walk(folder, followlinks=True):
        visited.add(os.path.realpath(parent))
        paths = [Path(parent, name) for name in files + folders if not name.startswith(".")]
        found += [path for path in paths if _is_recording(path)]
        subjects = [name for name in folders if name.startswith("sub-") and "dataset_description.json" in files]
        folders[:] = [
            name
            for name in subjects or folders
            if not (name.startswith(".") or name.lower() in _SKIPPED_FOLDERS or _is_folder_format(Path(name)))
            and os.path.realpath(Path(parent, name)) not in visited
        ]
    if is_described or any(map(_is_bids, found)):
        # The epochs that a pipeline derives have names of their own, such as *_proc-clean_epo.fif.
        found = list(filter(is_bids_name, found)) or [path for path in found if _DERIVED.fullmatch(path.name)]
    if not found:
        skipped = [name for name in _SKIPPED_FOLDERS[:2] if (folder / name).is_dir()]
        hint = f", or the folder within {' or '.join(skipped)}, where none was looked for" if skipped else ""
        raise UserError(f"{folder}: holds no recording of a known format. Name the files themselves{hint}.")
    return sorted(found, key=natural_order)


def _is_bids(path: Path) -> bool:
    return path.name.startswith("sub-") and is_bids_name(path) and path.parent.name in ("eeg", "ieeg", "meg")


def _is_folder_format(path: Path) -> bool:
    return path.suffix.lower() in (".mff", ".ds", ".mefd")


def _is_recording(path: Path) -> bool:
    if path.is_dir():
        return _is_folder_format(path)
    whole = re.sub(r"-\d+\.fif$", ".fif", path.name)
    is_later_part = whole != path.name and path.with_name(whole).exists()
    is_companion = is_later_part or _SKIPPED_FILES.fullmatch(path.name) or has_event_file_name(path)
    return not is_companion and _format_of(path) is not None
