"""The P300 speller files of BCI Competition II (data set IIb) and III (data set II).

Neither states its rate or its electrodes. In the first, ``signal`` is one continuous run of (sample,
channel). In the second, ``Signal`` is (character, sample, channel), and the characters are not continuous.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ncdcluster.eeg.electrodes import SPELLER_ELECTRODES
from ncdcluster.eeg.markers import run_starts, speller_events
from ncdcluster.eeg.matrix import COMPETITION_MATRIX, SpellerLayout
from ncdcluster.eeg.recording import ReadOptions, Recording, numbered_channels, rename_channels
from ncdcluster.errors import UserError

SFREQ = 240.0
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
    channels, sfreq, note = list(SPELLER_ELECTRODES), SFREQ, "240 Hz, and that cap's 64 electrodes"
    if signal.shape[-1] != len(channels):
        sfreq = options.sfreq or SFREQ
        channels, note = numbered_channels(signal.shape[-1]), f"{sfreq:g} Hz (see --sfreq), with other electrodes"
    recording = Recording(
        name=str(path),
        channels=channels,
        sfreq=sfreq,
        length=length,
        read_rows=lambda indices: [signal[..., index].ravel() for index in indices],
        event_sets=event_sets,
        breaks=breaks,
        variables={name: states[name] for name in options.asked_for if name in states},
        speller=SpellerLayout(COMPETITION_MATRIX),
        session=subject[1] if subject else None,
        notes=[f"read as a BCI Competition speller file: {note}"],
        events_advice=UNLABELLED if len(event_sets) == 1 else "",
    )
    rename_channels(recording, options)
    return recording
