"""Published speller data sets whose files do not describe themselves.

The files of BCI Competition II (data set IIb) and III (data set II) state neither their rate nor their electrodes. In
the first, ``signal`` is one continuous run of (sample, channel). In the second, ``Signal`` is (character, sample,
channel), and the characters are not continuous. Those of BNCI Horizon 2020 set 003-2015 (Guger et al. 2009) are
unnamed rows.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ncdcluster.eeg.channels.names import SPELLER_ELECTRODES
from ncdcluster.eeg.events.markers import run_starts, speller_events
from ncdcluster.eeg.readers.column_recordings import recording_from_columns
from ncdcluster.eeg.readers.columns import Column
from ncdcluster.eeg.readers.variables import Variable
from ncdcluster.eeg.recording import ReadOptions, Recording, StatedSpeller, numbered_channels, rename_channels
from ncdcluster.eeg.speller import BNCI_MATRIX, COMPETITION_MATRIX, SINGLE_SYMBOLS
from ncdcluster.errors import UserError

COMPETITION_SFREQ = 240.0
UNLABELLED = "No StimulusType marks its targets, so it is an unlabelled test run. Leave it out, or spell it."


def is_competition_file(variables: dict[str, Any]) -> bool:
    signal = variables.get("signal", variables.get("Signal", np.empty(0)))
    has_states = {"Flashing", "StimulusCode"} <= variables.keys()
    if has_states and np.ndim(signal) == 3:
        return np.shape(signal)[-1] == len(SPELLER_ELECTRODES) or signal.shape[:2] == np.shape(variables["Flashing"])
    return has_states and np.shape(signal)[1:] == (len(SPELLER_ELECTRODES),)


def read_competition(path: Path, variables: dict[str, Any], options: ReadOptions) -> Recording:
    signal = variables["signal" if "signal" in variables else "Signal"]
    length = signal[..., 0].size
    states = {}
    for name in ("Flashing", "StimulusCode", "StimulusType", "runnr"):
        if name in variables:
            states[name] = np.ravel(variables[name])
            if len(states[name]) != length:
                raise UserError(f"{path}: {name} has {len(states[name]):,} values for {length:,} samples.")
    if signal.ndim == 3:
        breaks = list(range(0, length, signal.shape[1]))
    else:
        breaks = run_starts(states["runnr"]).tolist() if "runnr" in states else []
    event_sets = speller_events(states["Flashing"], states["StimulusCode"], states.get("StimulusType"), breaks)
    subject = re.match(r"Subject_([A-Z])_", path.name)
    channels, sfreq, note = list(SPELLER_ELECTRODES), COMPETITION_SFREQ, "240 Hz, and that cap's 64 electrodes"
    if signal.shape[-1] != len(channels):
        sfreq = options.sfreq or COMPETITION_SFREQ
        channels, note = (
            numbered_channels(signal.shape[-1]),
            f"{sfreq:g} Hz{'' if options.sfreq else ' (see --sfreq)'}, with other electrodes",
        )
    recording = Recording(
        name=str(path),
        channels=channels,
        sfreq=sfreq,
        length=length,
        read_rows=lambda indices: [signal[..., index].ravel() for index in indices],
        event_sets=event_sets,
        breaks=breaks,
        variables={name: states[name] for name in options.asked_for if name in states},
        speller=StatedSpeller(COMPETITION_MATRIX.rows),
        session=subject[1] if subject else None,
        notes=[f"read as a BCI Competition speller file: {note}"],
        events_advice=UNLABELLED if len(event_sets) == 1 else "",
    )
    rename_channels(recording, options)
    return recording


BNCI_SFREQ = 256.0
BNCI_SESSIONS = ("train", "test")
_SWING_SDS = 8
BNCI_ROWS = ("time", "Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8", "StimulusCode", "StimulusType")


def is_bnci_session(variable: Variable) -> bool:
    rows = variable.value
    if variable.path[-1] not in BNCI_SESSIONS or variable.is_text or rows.ndim != 2 or len(rows) != len(BNCI_ROWS):
        return False
    times, codes, flags = rows[0], rows[-2], rows[-1]
    is_on_the_clock = np.isclose(np.median(np.diff(times)) * BNCI_SFREQ, 1, atol=0.01)
    return bool(is_on_the_clock and np.isin(codes, range(37)).all() and codes.any() and np.isin(flags, (0, 1)).all())


def read_bnci_session(variable: Variable, name: str, options: ReadOptions) -> Recording:
    session = variable.path[-1]
    columns = [Column(*each) for each in zip(BNCI_ROWS, variable.value, strict=True)]
    recording = recording_from_columns(f"{name} ({session})", columns, BNCI_SFREQ, options, [])
    recording.file_channels = numbered_channels(len(BNCI_ROWS))
    # Some subjects saw the symbols flash one at a time.
    is_single = variable.value[-2].max() > BNCI_MATRIX.code_count
    recording.speller = StatedSpeller(BNCI_MATRIX.rows, SINGLE_SYMBOLS if is_single else None)
    recording.session = recording.run = session
    recording.notes.append("read as BNCI Horizon 003-2015: 256 Hz, and that data set's 8 electrodes")
    recording.events_advice = (
        "" if options.events else "Without --events and labels, its targets are compared with its non-targets."
    )
    if settled := _end_of_settling(variable.value):
        recording.bad_spans.append((0, settled))
        recording.notes.append("the amplifier's start-up swing, before the first flash, was left out")
    rename_channels(recording, options)
    return recording


def _end_of_settling(rows: np.ndarray) -> int:
    """Each session opens with seconds of ringing, a thousand times the EEG, that would set the electrodes' scale."""
    first_flash = int(np.flatnonzero(rows[-2])[0])
    before, during = rows[1:-2, : max(0, first_flash - round(BNCI_SFREQ))], rows[1:-2, first_flash:]
    swings = np.abs(before - during.mean(axis=1, keepdims=True)) > _SWING_SDS * during.std(axis=1, keepdims=True)
    return int(np.flatnonzero(swings.any(axis=0)).max(initial=-1)) + 1
