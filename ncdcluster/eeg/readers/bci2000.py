"""BCI2000 ``.dat`` files, versions 1.0 and 1.1.

A text header gives the layout, the states and the parameters. Each sample follows as one little-endian value
for every channel and then the state vector, in which a state is a run of bits, the least significant first.
"""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from ncdcluster.eeg.events.markers import marker_events, run_starts, speller_events
from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.recording import (
    Events,
    MissingRate,
    ReadOptions,
    Recording,
    StatedSpeller,
    numbered_channels,
    rename_channels,
)
from ncdcluster.eeg.speller import COLUMNS_FIRST, ROWS_FIRST
from ncdcluster.eeg.timestamps import read_clock
from ncdcluster.errors import UserError
from ncdcluster.io.text import decode_label

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\D*)")
_RATE_UNITS = {"": 1.0, "hz": 1.0, "khz": 1e3}
_MICROVOLTS = {"": 1.0, "muv": 1.0, "uv": 1.0, "µv": 1.0, "nv": 1e-3, "mv": 1e3, "v": 1e6}
_EMPTY = ("%", "%0", "%00")
_OTHER_TASK_STATES = ("TargetCode",)


@dataclass(frozen=True)
class Header:
    length: int
    channels: int
    state_bytes: int
    sample_type: np.dtype
    states: dict[str, tuple[int, int]]  # name -> (first bit, bits)
    parameters: dict[str, list[str]]

    @property
    def sample_bytes(self) -> int:
        return self.channels * self.sample_type.itemsize + self.state_bytes


def is_bci2000_file(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(64).lstrip().startswith((b"BCI2000V", b"HeaderLen"))


def read_bci2000(path: Path, options: ReadOptions) -> Iterator[Recording]:
    require_memory(str(path), path.stat().st_size)
    yield parse_bci2000(path.read_bytes(), str(path), options)


def parse_bci2000(content: bytes, name: str, options: ReadOptions) -> Recording:
    header = _parse_header(content, name)
    length, spare = divmod(len(content) - header.length, header.sample_bytes)
    if spare or not length:
        raise UserError(
            f"{name}: is truncated: it ends {spare:,} bytes into sample {length + 1:,}, which needs "
            f"{header.sample_bytes:,}. Copy the file again."
        )
    layout = [("signal", header.sample_type, (header.channels,)), ("states", "u1", (header.state_bytes,))]
    samples = np.frombuffer(content, np.dtype(layout), offset=header.length)
    gains = _calibration(header, "SourceChGain", 1.0, name)
    offsets = _calibration(header, "SourceChOffset", 0.0, name)

    def read_rows(indices: Sequence[int]) -> list[np.ndarray]:
        with np.errstate(invalid="ignore", over="ignore"):
            return [(samples["signal"][:, i].astype(float) - offsets[i]) * gains[i] for i in indices]

    sfreq = _rate(header, name, options)
    recording = Recording(name, _channel_names(header), sfreq, length, read_rows, [])
    rename_channels(recording, options)
    recording.event_sets = [each for each in _events(header, samples["states"], sfreq, options) if each.labels]
    asked = [name for name in options.asked_for if name in header.states and options.onsets]
    recording.variables = {name: read_state(samples["states"], *header.states[name]) for name in asked}
    recording.speller = speller_layout(header.parameters)
    recording.breaks = _pauses(header, samples["states"], sfreq)
    if not any(events.origin == "StimulusType" for events in recording.event_sets):
        recording.events_advice = (
            "No StimulusType marks its targets, so it is unlabelled unless other codes tell the classes "
            f"apart. {options.other_origins('its states', header.states)}"
        )
    return recording


def _parse_header(content: bytes, name: str) -> Header:
    first_line = content[:512].split(b"\n")[0].decode("latin-1")
    fields = {key.lower(): value for key, value in re.findall(r"(\w+)=\s*(\S+)", first_line)}
    sizes = [fields.get(key) or fields.get(f"{key}gth", "") for key in ("headerlen", "sourcech", "statevectorlen")]
    if not all(re.fullmatch("[0-9]+", size) for size in sizes) or not int(sizes[1]):
        raise UserError(f"{name}: its first line does not give HeaderLen, SourceCh and StatevectorLen.")
    length, channels, state_bytes = map(int, sizes)
    if max(length, channels, state_bytes) > len(content):
        raise UserError(
            f"{name}: is truncated or damaged: its header claims {length:,} bytes and {channels:,} channels, "
            f"but the whole file has {len(content):,} bytes."
        )
    data_format = fields.get("dataformat", "int16")
    if data_format not in _SAMPLE_TYPES:
        raise UserError(f"{name}: its DataFormat {data_format!r} is not one of {', '.join(_SAMPLE_TYPES)}.")
    states, parameters = {}, {}
    section = ""
    for line in content[:length].decode("latin-1").split("\n")[1:]:
        words = line.split()
        if line.lstrip().startswith("["):
            section = line.lower()
        elif "state" in section and words:
            states[words[0]] = _state_position(words, state_bytes, name)
        elif "parameter" in section and (found := re.match(r"\s*\S+\s+\S+\s+([^\s=]+)=(.*)", line)):
            parameters[found[1].lower()] = re.split(r"\s//", found[2])[0].split()
    return Header(length, channels, state_bytes, np.dtype(_SAMPLE_TYPES[data_format]), states, parameters)


def _state_position(words: list[str], state_bytes: int, name: str) -> tuple[int, int]:
    """From a line of name, length in bits, first value, byte and bit."""
    if len(words) >= 5 and all(re.fullmatch("[0-9]{1,9}", words[index]) for index in (1, 3, 4)):
        first, bits = 8 * int(words[3]) + int(words[4]), int(words[1])
        if first + bits <= 8 * state_bytes:
            return first, bits
    raise UserError(f"{name}: its header is damaged: the state {words[0]!r} does not fit its state vector.")


def _list_parameter(header: Header, key: str) -> list[str]:
    """A list's values. They follow its length, or its entries' labels in brackets."""
    words = header.parameters.get(key.lower(), [])
    if labelled := re.match(r"[{\[]([^}\]]*)[}\]](.*)", " ".join(words)):
        return labelled[2].split()[: len(labelled[1].split())]
    return words[1 : 1 + int(words[0])] if words and re.fullmatch("[0-9]{1,9}", words[0]) else []


def _quantity(word: str, units: dict[str, float]) -> float | None:
    """
    >>> _quantity("256Hz", _RATE_UNITS), _quantity("0.1mV", _MICROVOLTS), _quantity("auto", _MICROVOLTS)
    (256.0, 100.0, None)
    """
    found = _QUANTITY.fullmatch(unquote(word, "latin-1").replace(" ", ""))
    return float(found[1]) * units[found[2].lower()] if found and found[2].lower() in units else None


def _rate(header: Header, name: str, options: ReadOptions) -> float:
    words = header.parameters.get("samplingrate", [])
    unit = words[1] if len(words) > 1 and words[1].lower() in _RATE_UNITS else ""
    rate = (_quantity(words[0] + unit, _RATE_UNITS) if words else None) or options.sfreq
    if not rate:
        raise MissingRate(f"{name}: its header has no SamplingRate that can be read")
    return rate


def _calibration(header: Header, key: str, neutral: float, name: str) -> list[float]:
    words = _list_parameter(header, key)
    if words in ([], ["auto"], ["%"]):
        return [neutral] * header.channels
    values = [neutral if word == "auto" else _quantity(word, _MICROVOLTS) for word in words]
    known = [value for value in values if value is not None]
    if len(known) < max(len(values), header.channels):
        raise UserError(f"{name}: its {key} does not give a number for each of {header.channels} channels.")
    return known


def _channel_names(header: Header) -> list[str]:
    """Any channel that the header leaves unnamed is numbered."""
    names = numbered_channels(header.channels)
    for index, word in enumerate(_list_parameter(header, "ChannelNames")[: header.channels]):
        if word not in (*_EMPTY, "auto") and not word.isdigit():
            names[index] = unquote(word, "latin-1")
    return names


def read_state(vectors: np.ndarray, first_bit: int, bits: int) -> np.ndarray:
    """One state's value at each sample, from the (sample, byte) state vectors."""
    byte, shift = divmod(first_bit, 8)
    flags = np.unpackbits(vectors[:, byte : byte + (shift + bits + 7) // 8], axis=1, bitorder="little")
    values = np.zeros(len(vectors), dtype=np.int64)
    for bit in range(min(bits, 63)):
        values |= flags[:, shift + bit].astype(np.int64) << bit
    return values


def _pauses(header: Header, vectors: np.ndarray, sfreq: float) -> list[int]:
    """Where Running rises again, and where SourceTime, each block's time in milliseconds, jumps for good."""
    breaks = []
    if "Running" in header.states:
        running = read_state(vectors, *header.states["Running"]) != 0
        breaks += [sample for sample in run_starts(running).tolist() if running[sample]][1:]
    if "SourceTime" in header.states:
        first, bits = header.states["SourceTime"]
        steps = np.diff(read_state(vectors, first, bits), prepend=0) % 2 ** min(bits, 62)
        clock = read_clock(np.cumsum(steps).astype(float), 1e-3)
        breaks += clock.breaks if clock is not None and clock.agrees_with(sfreq) else []
    return breaks


def _events(header: Header, vectors: np.ndarray, sfreq: float, options: ReadOptions) -> list[Events]:
    def state(key: str) -> np.ndarray | None:
        return read_state(vectors, *header.states[key]) if key in header.states else None

    event_sets = []
    if (codes := state("StimulusCode")) is not None:
        # The first spellers kept a code up until the next, and showed the flash itself in Flashing.
        flashing = state("Flashing")
        shown = flashing if flashing is not None and flashing.any() else codes
        event_sets = speller_events(shown, codes, state("StimulusType"), [], state("StimulusBegin"))
    asked = [key for key in header.states if key.lower() in map(str.lower, options.asked_for)]
    others = asked or ([] if any(events.labels for events in event_sets) else _OTHER_TASK_STATES)
    for key in others:
        if key not in [events.origin for events in event_sets] and (values := state(key)) is not None:
            event_sets.append(marker_events(key, values, sfreq))
    return event_sets


# The first spellers numbered their columns first, as the competitions' files show.
_DEFINITIONS = {"targetdefinitions": ROWS_FIRST, "targetdefinitionmatrix": COLUMNS_FIRST}


def speller_layout(parameters: dict[str, list[str]]) -> StatedSpeller:
    """What the header's parameters say of a speller. A matrix that cannot be read is left for the user to give."""
    key = next((key for key in _DEFINITIONS if key in parameters), None)
    if key is None:
        return StatedSpeller()
    sequences = _count(parameters.get("numberofsequences", [])[:1])
    # The sizes are lists, with an entry for each menu, in all but the first spellers.
    place = slice(1, 2) if key == "targetdefinitions" else slice(1)
    height, width = (_count(parameters.get(name, [])[place]) for name in ("nummatrixrows", "nummatrixcolumns"))
    symbols = _symbols(parameters[key])
    if not height or not width or not 2 <= len(symbols) == height * width:
        return StatedSpeller((), _DEFINITIONS[key], sequences)
    rows = tuple(tuple(symbols[start : start + width]) for start in range(0, len(symbols), width))
    return StatedSpeller(rows, _DEFINITIONS[key], sequences)


def _count(words: list[str]) -> int | None:
    return int(words[0]) or None if words and re.fullmatch("[0-9]{1,6}", words[0]) else None


def _symbols(definition: list[str]) -> list[str]:
    """What each target enters, or else shows. Empty for nested menus, where a flash's meaning depends on the menu."""
    words = deque(definition)
    targets, fields = _dimension(words), _dimension(words)
    if targets * fields == 1 and list(words)[:2] == ["{", "matrix"]:  # one menu, as a matrix within a matrix
        words = deque(list(words)[2:])
        targets, fields = _dimension(words), _dimension(words)
    cells = list(words)[: targets * fields]
    if not fields or len(cells) < targets * fields or cells[:2] == ["{", "matrix"]:
        return []
    shown, entered = cells[::fields], cells[min(1, fields - 1) :: fields]
    return [_text(enters) or _text(shows) or " " for shows, enters in zip(shown, entered, strict=True)]


def _dimension(words: deque[str]) -> int:
    """Take a size from the front of ``words``. It is a number, or labels in brackets."""
    if not words or words[0][0] not in "{[":
        return (_count([words.popleft()]) or 0) if words else 0
    labels = [words.popleft()]
    while words and labels[-1][-1] not in "}]":
        labels.append(words.popleft())
    return len(" ".join(labels)[1:-1].split())


def _text(word: str) -> str:
    return "" if word in _EMPTY else decode_label(unquote(word.replace("%%", "%25"), "latin-1").encode("latin-1"))
