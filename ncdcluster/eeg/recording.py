"""What every reader returns: one run's channels and events, whatever the format."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ncdcluster.eeg.channels.kinds import external_inputs, named_as_not_eeg, unlike_electrodes
from ncdcluster.eeg.channels.names import find_electrode, standard_names
from ncdcluster.eeg.timestamps import Timeline
from ncdcluster.errors import UserError

TARGET, NONTARGET = "Target", "NonTarget"
# Events from a time when nothing was recorded lie below this sample, apart from each other, so that they are counted.
NOT_RECORDED = -(2**40)

RowReader = Callable[[Sequence[int]], Sequence[np.ndarray]]


class MissingRate(UserError):
    """The source has no sampling rate, and the user gave none."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}. Give the rate with --sfreq.")


class NoSuchEvents(UserError):
    """``--events`` or ``--onsets`` names something that the source does not have."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about files that do not describe themselves."""

    sfreq: float | None = None
    signal: str | None = None
    events: str | None = None
    names: Sequence[str] | None = None
    tmin: float | None = None  # of epochs that do not state theirs
    onsets: str | None = None
    task: Sequence[str] = ()  # of a BIDS data set

    @property
    def asked_for(self) -> list[str]:
        """The names given to ``--events`` and ``--onsets``, which a reader may load only on request."""
        return [name for name in (self.events, self.onsets) if name is not None]

    def other_origins(self, kind: str, names: Iterable[str]) -> str:
        """A sentence on where else the events could come from, which offers ``--events`` unless it was given."""
        return f"{'Events can come from' if self.events else '--events chooses among'} {kind}: {', '.join(names)}."


@dataclass
class Events:
    """The events of one origin, such as the annotations or a trigger channel."""

    origin: str
    samples: np.ndarray
    labels: list[str]
    durations: np.ndarray | None = None  # seconds
    codes: np.ndarray | None = None  # where the label is not the stimulus's own number
    fallback: bool = False  # used only for labels that the other origins lack
    are_stimulus_codes: bool = False  # the labels say which stimulus was shown, and not its class
    problem: str = ""  # why these events cannot be used
    note: str = ""  # what to tell the user if they are

    def counts(self) -> Counter[str]:
        return Counter(self.labels)


@dataclass(frozen=True)
class EpochLayout:
    """Epochs of ``length`` samples lie end to end, each with its event ``event_offset`` samples in."""

    length: int
    event_offset: int
    onsets: np.ndarray | None = None  # seconds in the recording that they were cut from, as the source states them

    def event_samples(self, count: int) -> np.ndarray:
        return np.arange(count) * self.length + self.event_offset

    def epochs_of(self, event_samples: np.ndarray) -> np.ndarray:
        return (event_samples - self.event_offset) // self.length


class StatedSpeller(NamedTuple):
    """What a source says of its speller, in the terms of ``--matrix``, ``--matrix-codes`` and ``--sequences``."""

    rows: tuple[tuple[str, ...], ...] = ()
    coding: str | None = None
    sequences: int | None = None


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
    typed_as_eeg: set[int] = field(default_factory=set)  # in MNE epochs, whose types someone has looked after
    # Channel index -> True if the source vouches that it is EEG, False if it leaves that open. Else the name decides.
    vouched_for: dict[int, bool] = field(default_factory=dict)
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
    file_channels: list[str] = field(default_factory=list)  # the names before any was changed
    unused_event_sets: list[Events] = field(default_factory=list)  # guesses, passed over for a named marker column
    variables: dict[str, np.ndarray] = field(default_factory=dict)  # those beside the signal that were asked for
    timeline: Timeline | None = None  # where the source has a clock of its own
    row_samples: np.ndarray | None = None  # the sample of each of the source's rows, where lost ones were filled in
    first_sample: int = 0  # the number by which the source calls its first sample
    date: float | None = None  # of the start of the acquisition, in seconds since 1970
    options: ReadOptions = ReadOptions()  # as the user gave them, so that no message advises one of them
    format_name: str = ""
    speller: StatedSpeller = field(default_factory=StatedSpeller)
    flashes: Events | None = None  # a speller's codes, where the source keeps them apart from its labels

    def __post_init__(self) -> None:
        if not 0 < self.sfreq < 1e7:
            raise UserError(f"{self.name}: its sampling rate of {self.sfreq:g} Hz is not possible.")
        if self.length == 0 or not self.channels:
            raise UserError(f"{self.name}: holds no samples.")
        self.file_channels = self.file_channels or [name.strip() for name in self.channels]
        self.channels = standard_names(self.channels)
        self.sort_channels_by_name()
        self.event_sets = [events for events in self.event_sets if events.labels]

    def sort_channels_by_name(self) -> None:
        named = [index for index, channel in enumerate(self.channels) if named_as_not_eeg(channel)]
        self.not_eeg |= dict.fromkeys(named + external_inputs(self.channels), "not EEG")

    def channels_in_doubt(self) -> list[int]:
        """The channels that may or may not be EEG. They are stored, but enter no average reference."""
        kept = {index: name for index, name in enumerate(self.channels) if index not in self.not_eeg}
        unlike = set(unlike_electrodes(list(kept.values())))
        return [index for index, name in kept.items() if not self.vouched_for.get(index, name not in unlike)]

    def find_channel(self, name: str) -> int | None:
        """The index of the channel that has this name now, or had it in the file."""
        for names in (self.channels, self.file_channels):
            if (found := find_electrode(name, names)) is not None:
                return names.index(found)
        return None

    def locate(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position in samples of each time from the start, and whether that time was recorded."""
        if self.timeline is None:
            return seconds * self.sfreq, np.ones(len(seconds), dtype=bool)
        return self.timeline.locate(seconds)

    def samples_at(self, seconds: np.ndarray) -> np.ndarray:
        """The samples of events that are timed in seconds from the start."""
        positions, recorded = self.locate(seconds)
        return np.where(recorded, np.rint(positions).astype(np.int64), NOT_RECORDED - np.arange(len(seconds)))

    @property
    def row_count(self) -> int:
        return self.length if self.row_samples is None else len(self.row_samples)

    def samples_of_rows(self, rows: np.ndarray) -> np.ndarray:
        """The samples of events that are placed by the source's own rows."""
        if self.row_samples is None:
            return rows
        nearest = np.clip(rows, 0, self.row_count - 1)
        return self.row_samples[nearest] + rows - nearest

    def describe_breaks(self) -> str:
        """How many breaks a continuous recording has, and where the first few are; empty if it has none."""
        breaks = sorted({sample for sample in self.breaks if 0 < sample < self.length and self.epochs is None})
        times = ", ".join(f"{sample / self.sfreq:.6g}" for sample in breaks[:5])
        return f"{len(breaks):,}, at {times}{', ...' if breaks[5:] else ''} s" if breaks else ""

    def distinct_event_sets(self) -> list[Events]:
        """The event sets, without those that only spell an earlier one's labels another way."""
        origins = [events.origin for events in self.event_sets]
        return [
            each for index, each in enumerate(self.event_sets) if not (each.fallback and each.origin in origins[:index])
        ]


def rows_of(signal: np.ndarray | Sequence[np.ndarray]) -> RowReader:
    """``read_rows`` for a (channel, sample) signal that is already in memory."""
    return lambda indices: [signal[index] for index in indices]


def epochs_recording(
    name: str, signal: np.ndarray, channels: list[str], sfreq: float, layout: EpochLayout
) -> Recording:
    """A (channel, epoch, time) signal as a recording, as yet without events."""
    length = signal.shape[1] * layout.length
    return Recording(
        name=name,
        channels=channels,
        sfreq=sfreq,
        length=length,
        read_rows=lambda indices: [signal[index].ravel() for index in indices],
        event_sets=[],
        breaks=list(range(0, length, layout.length)),
        epochs=layout,
    )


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
            f"past its end at {recording.length / recording.sfreq:g} s; the last is at "
            f"{events.samples.max() / recording.sfreq:,.6g} s. Check that they are its own, and that it is not "
            f"truncated. {remedy}".strip()
        )
