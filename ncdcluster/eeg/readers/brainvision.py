"""BrainVision, through MNE. The header (.vhdr) names a data file and a marker file."""

import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path, PureWindowsPath

import mne
import numpy as np

from ncdcluster.eeg.readers.mne_files import open_with_mne
from ncdcluster.eeg.recording import EpochLayout, Events, ReadOptions, Recording
from ncdcluster.errors import UserError
from ncdcluster.io.text import read_text

_VALUE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
# A marker may be written just after the last sample; one much later shows that samples are missing.
_LATEST_MARKER_SECONDS = 1


def read_brainvision(path: Path, options: ReadOptions) -> Iterator[Recording]:
    entries = re.findall(r"^(\w+)[ \t]*=(.*)$", read_text(path).split("[Comment]")[0], re.MULTILINE)
    header = {key.lower(): value.strip() for key, value in entries}
    if not header.get("datafile") or not header.get("numberofchannels", "").isdecimal():
        raise UserError(f"{path}: is truncated, or is no BrainVision header: it lacks key entries.")
    named = {key: header[key] for key in ("datafile", "markerfile") if header.get(key)}
    files = {key: _companion(path, name) for key, name in named.items()}
    data_file, marker_file = files["datafile"], files.get("markerfile")
    _require_whole_samples(data_file, header)
    is_as_named = all(files[key] == path.parent / name for key, name in named.items())
    reader = mne.io.read_raw_brainvision if is_as_named else partial(_read_with_companions, files=files)
    recording = open_with_mne(path, options, reader)
    recording.notes += [note for key, name in named.items() if (note := _companion_note(path, name, files[key]))]
    if marker_file:
        recording.companions.append(marker_file)
        markers = re.findall(r"^Mk\d+=([^,]*),[^,]*,(\d+)", read_text(marker_file), re.MULTILINE)
        positions = [position for _, position in markers]
        # MNE drops the first marker if it is a New Segment, wherever it lies.
        recording.breaks += [int(position) - 1 for kind, position in markers[:1] if kind == "New Segment"]
        last = max(map(int, positions), default=0)
        if last > recording.length + _LATEST_MARKER_SECONDS * recording.sfreq:
            raise UserError(
                f"{data_file}: is truncated: it holds {recording.length:,} samples, but "
                f"{marker_file.name} has a marker at sample {last:,}. Copy the file again."
            )
    if header.get("segmentationtype", "").upper() == "MARKERBASED":
        _divide_into_epochs(recording, int(header.get("segmentdatapoints", 0)))
    yield recording


def _companion(header: Path, name: str) -> Path:
    """The file that the header names, in which ``$b`` is its own name; else the one renamed along with it."""
    name = name.replace("$b", header.stem)
    bare = PureWindowsPath(name)
    if (header.parent / name).is_file():
        return header.parent / name
    beside = {each.name.lower(): each for each in header.parent.iterdir() if each.is_file()}
    for candidate in (bare.name, header.stem + bare.suffix):
        if candidate.lower() in beside:
            return beside[candidate.lower()]
    raise UserError(
        f"{header}: its companion file {name} is missing. Put it in the same folder; if the files were "
        "renamed, give them all the header's name."
    )


def _companion_note(header: Path, name: str, file: Path) -> str:
    namesake = header.with_suffix(file.suffix)
    if file.name.lower() != PureWindowsPath(name.replace("$b", header.stem)).name.lower():
        return f"its header names {name}, which is missing, so {file.name} beside it was read"
    if file.stem != header.stem and namesake.is_file():
        return f"its header names {name}, so that was read and not {namesake.name}"
    return ""


def _read_with_companions(path: Path, verbose: str, files: dict[str, Path]) -> mne.io.BaseRaw:
    """MNE takes the names in a header as they stand, so it is given a corrected copy."""
    values = {key: str(file.absolute()) for key, file in files.items()} | {"codepage": "UTF-8"}
    entry = re.compile(rf"^({'|'.join(values)})[ \t]*=.*$", re.MULTILINE | re.IGNORECASE)
    text = entry.sub(lambda found: f"{found[1]}={values[found[1].lower()]}", read_text(path))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "corrected.vhdr")
        copy.write_text(text, "utf-8")
        return mne.io.read_raw_brainvision(copy, verbose=verbose)


def _require_whole_samples(data_file: Path, header: dict[str, str]) -> None:
    size = data_file.stat().st_size
    is_binary = header.get("dataformat", "BINARY").upper() == "BINARY"
    sample_bytes = int(header["numberofchannels"]) * _VALUE_BYTES.get(header.get("binaryformat", ""), 1)
    claimed = int(header["datapoints"]) if header.get("datapoints", "").isdecimal() else 1
    if size < max(claimed, 1) * sample_bytes or (is_binary and size % max(sample_bytes, 1)):
        raise UserError(
            f"{data_file}: is truncated, or its header is wrong: {size:,} bytes are not "
            f"{f'{claimed:,}' if claimed > 1 else 'a whole number of'} samples of "
            f"{int(header['numberofchannels']):,} channels. Copy the file again."
        )


def _divide_into_epochs(recording: Recording, length: int) -> None:
    """Analyzer exports segments end to end, each with a Time 0 marker on the event that it was cut at."""
    marked = [events for events in recording.event_sets if events.origin == "annotations"]
    zeros = [
        sample
        for each in marked
        for sample, label in zip(each.samples, each.labels, strict=True)
        if label.startswith("Time 0")
    ]
    if not length or recording.length % length or len({sample % length for sample in zeros}) != 1:
        return
    recording.epochs = EpochLayout(length, int(zeros[0] % length))
    recording.breaks = list(range(0, recording.length, length))
    locked = np.isin(marked[0].samples, zeros) & [not label.startswith("Time 0") for label in marked[0].labels]
    labels = [label for label, keep in zip(marked[0].labels, locked, strict=True) if keep]
    recording.event_sets = [Events("annotations", marked[0].samples[locked], labels)] if labels else []
