"""The speller files of BNCI Horizon 2020 set 003-2015 (Guger et al. 2009), which do not describe themselves."""

import numpy as np

from ncdcluster.eeg.matrix import BNCI_MATRIX, SINGLE_SYMBOLS, SpellerLayout
from ncdcluster.eeg.readers.column_recordings import recording_from_columns
from ncdcluster.eeg.readers.columns import Column
from ncdcluster.eeg.readers.variables import Variable
from ncdcluster.eeg.recording import ReadOptions, Recording, numbered_channels, rename_channels

SFREQ = 256.0
SESSIONS = ("train", "test")
_SWING_SDS = 8
ROWS = ("time", "Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8", "StimulusCode", "StimulusType")


def is_bnci_session(variable: Variable) -> bool:
    rows = variable.value
    if variable.path[-1] not in SESSIONS or variable.is_text or rows.ndim != 2 or len(rows) != len(ROWS):
        return False
    times, codes, flags = rows[0], rows[-2], rows[-1]
    is_on_the_clock = np.isclose(np.median(np.diff(times)) * SFREQ, 1, atol=0.01)
    return bool(is_on_the_clock and np.isin(codes, range(37)).all() and codes.any() and np.isin(flags, (0, 1)).all())


def read_bnci_session(variable: Variable, name: str, options: ReadOptions) -> Recording:
    session = variable.path[-1]
    columns = [Column(*each) for each in zip(ROWS, variable.value, strict=True)]
    recording = recording_from_columns(f"{name} ({session})", columns, SFREQ, options, [])
    recording.file_channels = numbered_channels(len(ROWS))
    # Some subjects saw the symbols flash one at a time.
    is_single = variable.value[-2].max() > BNCI_MATRIX.code_count
    recording.speller = SpellerLayout(BNCI_MATRIX, SINGLE_SYMBOLS if is_single else None)
    recording.session = recording.run = session
    recording.notes.append("read as BNCI Horizon 003-2015: 256 Hz, and that data set's 8 electrodes")
    recording.events_advice = "Without --events and labels, its targets are compared with its non-targets."
    if settled := _end_of_settling(variable.value):
        recording.bad_spans.append((0, settled))
        recording.notes.append("the amplifier's start-up swing, before the first flash, was left out")
    rename_channels(recording, options)
    return recording


def _end_of_settling(rows: np.ndarray) -> int:
    """Each session opens with seconds of ringing, a thousand times the EEG, that would set the electrodes' scale."""
    first_flash = int(np.flatnonzero(rows[-2])[0])
    before, during = rows[1:-2, : max(0, first_flash - round(SFREQ))], rows[1:-2, first_flash:]
    swings = np.abs(before - during.mean(axis=1, keepdims=True)) > _SWING_SDS * during.std(axis=1, keepdims=True)
    return int(np.flatnonzero(swings.any(axis=0)).max(initial=-1)) + 1
