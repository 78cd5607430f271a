"""What every reader returns: one run's channels and events, whatever the format."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ncdcluster.eeg.electrodes import named_as_not_eeg, standard_names
from ncdcluster.errors import UserError

TARGET, NONTARGET = "Target", "NonTarget"

RowReader = Callable[[Sequence[int]], Sequence[np.ndarray]]


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about files that do not describe themselves."""

    sfreq: float | None = None
    signal: str | None = None
    events: str | None = None
    names: Sequence[str] | None = None


@dataclass
class Events:
    """The events of one origin, such as the annotations or a trigger channel."""

    origin: str
    samples: np.ndarray
    labels: list[str]
    durations: np.ndarray | None = None  # seconds
    codes: np.ndarray | None = None  # where the label is not the stimulus's own number

    def counts(self) -> Counter[str]:
        return Counter(self.labels)


@dataclass(frozen=True)
class EpochLayout:
    """Epochs of ``length`` samples lie end to end, each with its event ``event_offset`` samples in."""

    length: int
    event_offset: int
    onsets: np.ndarray | None = None  # seconds, in the recording that they were cut from


@dataclass
class Recording:
    """One run. ``read_rows(indices)`` gives those channels' samples, so that a reader may load lazily."""

    name: str
    channels: list[str]
    sfreq: float
    length: int
    read_rows: RowReader
    event_sets: list[Events]  # the likeliest origin first
    not_eeg: dict[int, str] = field(default_factory=dict)  # channel index -> what it is instead
    marked_bad: set[int] = field(default_factory=set)  # channel indices
    breaks: list[int] = field(default_factory=list)  # samples that do not follow on from the one before
    bad_spans: list[tuple[int, int]] = field(default_factory=list)
    epochs: EpochLayout | None = None
    band: tuple[float, float] | None = None  # that the file says it is already limited to
    session: str | None = None
    run: str | None = None
    companions: list[Path] = field(default_factory=list)
    simulated: bool = False
    notes: list[str] = field(default_factory=list)
    events_advice: str = ""  # what to try when the wanted events are not found

    def __post_init__(self) -> None:
        if not (np.isfinite(self.sfreq) and self.sfreq > 0):
            raise UserError(f"{self.name}: its sampling rate of {self.sfreq:g} Hz is not possible.")
        if self.length == 0 or not self.channels:
            raise UserError(f"{self.name}: holds no samples.")
        self.channels = standard_names(self.channels)
        for index, channel in enumerate(self.channels):
            if named_as_not_eeg(channel):
                self.not_eeg.setdefault(index, "not EEG")
        self.event_sets = [events for events in self.event_sets if events.labels]


def rows_of(signal: np.ndarray | Sequence[np.ndarray]) -> RowReader:
    """``read_rows`` for a (channel, sample) signal that is already in memory."""
    return lambda indices: [signal[index] for index in indices]


def numbered_channels(count: int) -> list[str]:
    return [f"Ch{number}" for number in range(1, count + 1)]


def channel_names(name: str, count: int, stated: Sequence[str] | None, options: ReadOptions) -> list[str]:
    """The names that the user gave, else those that the file states, else numbers."""
    if options.names is None:
        return list(stated or numbered_channels(count))
    if len(options.names) != count:
        raise UserError(f"{name}: has {count} channels, but --names gives {len(options.names)} names.")
    return list(options.names)
