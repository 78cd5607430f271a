"""What every reader returns: one run's channels and events, whatever the format."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ncdcluster.eeg.electrodes import external_inputs, named_as_not_eeg, standard_names
from ncdcluster.errors import UserError

TARGET, NONTARGET = "Target", "NonTarget"

RowReader = Callable[[Sequence[int]], Sequence[np.ndarray]]


class MissingRate(UserError):
    """The source has no sampling rate, and the user gave none."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}. Give the rate with --sfreq.")


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about files that do not describe themselves."""

    sfreq: float | None = None
    signal: str | None = None
    events: str | None = None
    names: Sequence[str] | None = None
    tmin: float | None = None  # of epochs that do not state theirs


@dataclass
class Events:
    """The events of one origin, such as the annotations or a trigger channel."""

    origin: str
    samples: np.ndarray
    labels: list[str]
    durations: np.ndarray | None = None  # seconds
    codes: np.ndarray | None = None  # where the label is not the stimulus's own number
    fallback: bool = False  # used only for labels that the other origins lack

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
    nominal_sfreq: float | None = None  # the rate to store, where the clock or a faster channel has changed ``sfreq``
    session: str | None = None
    run: str | None = None
    companions: list[Path] = field(default_factory=list)
    simulated: bool = False
    notes: list[str] = field(default_factory=list)
    events_advice: str = ""  # what to try when the wanted events are not found

    def __post_init__(self) -> None:
        if not 0 < self.sfreq < 1e7:
            raise UserError(f"{self.name}: its sampling rate of {self.sfreq:g} Hz is not possible.")
        if self.length == 0 or not self.channels:
            raise UserError(f"{self.name}: holds no samples.")
        self.channels = standard_names(self.channels)
        self.sort_channels_by_name()
        self.event_sets = [events for events in self.event_sets if events.labels]

    def sort_channels_by_name(self) -> None:
        named = [index for index, channel in enumerate(self.channels) if named_as_not_eeg(channel)]
        self.not_eeg |= dict.fromkeys(named + external_inputs(self.channels), "not EEG")

    def distinct_event_sets(self) -> list[Events]:
        """The event sets, without those that only spell an earlier one's labels another way."""
        origins = [events.origin for events in self.event_sets]
        return [
            each for index, each in enumerate(self.event_sets) if not (each.fallback and each.origin in origins[:index])
        ]


def rows_of(signal: np.ndarray | Sequence[np.ndarray]) -> RowReader:
    """``read_rows`` for a (channel, sample) signal that is already in memory."""
    return lambda indices: [signal[index] for index in indices]


def numbered_channels(count: int) -> list[str]:
    return [f"Ch{number}" for number in range(1, count + 1)]


def rename_channels(recording: Recording, options: ReadOptions) -> None:
    """Apply ``--names``, which names either all the channels or all those of EEG."""
    if options.names is None:
        return
    everything = list(range(len(recording.channels)))
    eeg = [index for index in everything if index not in recording.not_eeg]
    indices = everything if len(options.names) == len(everything) else eeg
    if len(options.names) != len(indices):
        raise UserError(f"{recording.name}: has {len(eeg)} EEG channels, but --names gives {len(options.names)} names.")
    for index, name in zip(indices, standard_names(options.names), strict=True):
        for events in recording.event_sets:
            events.origin = name if events.origin == recording.channels[index] else events.origin
        recording.channels[index] = name
    recording.sort_channels_by_name()


def require_events_inside(recording: Recording, events: Events, remedy: str = "") -> None:
    """Events in the wrong unit mostly fall past the end, and the few that do not would be misplaced."""
    late = int(np.count_nonzero(events.samples >= recording.length))
    if late > max(1, len(events.samples) / 2):
        raise UserError(
            f"{recording.name}: {late:,} of the {len(events.samples):,} events in {events.origin!r} lie "
            f"past its end at {recording.length / recording.sfreq:g} s, so it is truncated or they are not "
            f"its own. {remedy}".strip()
        )
