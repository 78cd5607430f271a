"""The table of file formats."""

from collections.abc import Iterator
from pathlib import Path

import mne
import scipy.io

from ncdcluster.eeg.readers.competition import read_competition
from ncdcluster.eeg.readers.mne_objects import from_mne
from ncdcluster.eeg.recording import ReadOptions, Recording


def read_file(path: Path, options: ReadOptions) -> Iterator[Recording]:
    if path.suffix.lower() == ".mat":
        yield read_competition(path, scipy.io.loadmat(path), options)
    else:
        yield from_mne(mne.io.read_raw(path, verbose="error"), str(path), options)


def recordings_in_folder(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.mat"))
