"""A segment store as studies see it: labels and checksums for the driver, segments for a worker."""

import hashlib
import threading
import uuid
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from ncdcluster.classify.folds import Folds
from ncdcluster.classify.joint_model import TrialStatistics
from ncdcluster.config.shared import PAPER_OBJECTS
from ncdcluster.eeg.channels.names import find_electrode
from ncdcluster.eeg.settings import is_rhythm_store
from ncdcluster.eeg.store import damaged_signal, describe_unreadable, open_segments
from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.objects.trials import ALL_SESSIONS, Trials
from ncdcluster.studies.selection import Selection


class DataUnavailable(UserError):
    """The store is gone or was replaced, so no further cell can succeed."""


RHYTHM_TRIALS = 4
IN_MEMORY = "the data in memory"
# Jobs name their data and do not hold it, so that no cache of theirs keeps a user's epochs alive.
_HELD: WeakValueDictionary[str, xr.Dataset] = WeakValueDictionary()


@dataclass(frozen=True)
class Source:
    """Where a study's segments are: a store's path, or the key under which this process holds them."""

    path: str
    selection: Selection
    key: str | None = None

    def open(self) -> xr.Dataset:
        if self.key and self.key not in _HELD:
            raise UserError("data in memory cannot be read by another process. Ingest it into a store.")
        return self.selection.of(_HELD[self.key] if self.key else open_segments(self.path), self.path)


def _read_electrode(store: xr.Dataset, name: str, part: slice = slice(None)) -> np.ndarray:
    segments = store.variables["segments"].isel(electrode=store.get_index("electrode").get_loc(name), segment=part)
    return np.ascontiguousarray(segments.load().transpose("segment", "time").values, dtype=np.float32)


def _stream_checksum(store: xr.Dataset, name: str) -> str:
    """The checksum of an electrode's segments, read a chunk at a time."""
    step = store.variables["segments"].encoding.get("preferred_chunks", store.sizes)["segment"]
    digest = hashlib.sha256()
    for start in range(0, store.sizes["segment"], step):
        digest.update(_read_electrode(store, name, slice(start, start + step)).data)
    return digest.hexdigest()


class _RecentSignals:
    """The electrodes that were last read, by their checksums. Each fold and each table reads the same ones again."""

    MOST_BYTES = 64 * 10**6

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.cache_clear()

    def cache_clear(self) -> None:
        self._signals: dict[Hashable, np.ndarray] = {}
        self._bytes = 0

    def get(self, key: Hashable) -> np.ndarray | None:
        return self._signals.get(key)

    def add(self, key: Hashable, signal: np.ndarray) -> None:
        with self._lock:
            if key not in self._signals:
                self._signals[key] = signal
                self._bytes += signal.nbytes
            while self._bytes > self.MOST_BYTES:
                self._bytes -= self._signals.pop(next(iter(self._signals))).nbytes


_recent_signals = _RecentSignals()


@dataclass(frozen=True)
class DataSlice:
    """Some electrodes of one session, and the checksums that they had when the run began.

    With ``training_of``, which is the folds and one fold's number, it holds only that fold's training trials.
    """

    source: Source
    session: str
    trials_checksum: str
    electrodes: tuple[tuple[str, str | None], ...]
    training_of: tuple[Folds, int] | None = None

    @property
    def path(self) -> str:
        return self.source.path

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.electrodes]

    def trials(self) -> Trials:
        return _kept_trials(self.source, self.trials_checksum, self.session, self.training_of)[1]

    def read(self) -> list[np.ndarray]:
        """Each electrode's (trials, time) segments."""
        try:
            return self._read()
        except Exception:
            # A worker of the user's own cluster may still hold an earlier study's store from this path.
            _open_checked.cache_clear()
        return self._read()

    def each(self) -> Iterator[np.ndarray]:
        """Like ``read``, with only one electrode in memory at a time."""
        return (replace(self, electrodes=(one,)).read()[0] for one in self.electrodes)

    def _read(self) -> list[np.ndarray]:
        kept, _ = _kept_trials(self.source, self.trials_checksum, self.session, self.training_of)
        read = [self._all_trials(name, checksum)[kept] for name, checksum in self.electrodes]
        for name, segments in zip(self.names, read, strict=True):
            if not np.isfinite(segments).all():
                raise ValueError(f"electrode {name} of {self.path} holds NaN; ingest the recordings again")
        return read

    def _all_trials(self, name: str, checksum: str | None) -> np.ndarray:
        if (segments := _recent_signals.get((self.source, checksum))) is None:
            store, _ = _open_checked(self.source, self.trials_checksum)
            if checksum is None:
                raise UserError(describe_unreadable(Path(self.path), store, name))
            segments = _read_electrode(store, name)
            if hashlib.sha256(segments.data).hexdigest() != checksum:
                raise _changed(self.path)
            # A view would keep a user's epochs alive.
            if not self.source.key:
                _recent_signals.add((self.source, checksum), segments)
        return segments


def _changed(path: str) -> DataUnavailable:
    return DataUnavailable(f"{path} changed while the study ran. Restore it, then run the study again.")


# Each stage of a cohort's run goes through all its subjects. An open store holds their labels, and no signal.
@lru_cache(maxsize=32)
def _open_checked(source: Source, trials_checksum: str) -> tuple[xr.Dataset, Trials]:
    try:
        store = source.open()
    except UserError as error:
        raise DataUnavailable(f"a worker cannot read the data, which all nodes must see: {error}") from None
    trials = Trials.of(store)
    if trials.checksum() != trials_checksum:
        raise _changed(source.path)
    return store, trials


@lru_cache(maxsize=16)
def _kept_trials(
    source: Source, trials_checksum: str, session: str, training_of: tuple[Folds, int] | None
) -> tuple[np.ndarray, Trials]:
    """A slice's trials: their places in the store, and what is known of them."""
    trials = _open_checked(source, trials_checksum)[1]
    kept = trials.in_session(session)
    if training_of:
        folds, fold = training_of
        kept = kept[folds.members(trials.subset(kept), fold)[0]]
    return kept, trials.subset(kept)


class DataIndex:
    """What the driver knows of a store, or of such a dataset in memory. The signal passes through a chunk at a time.

    ``store`` and all else are of the selected part alone.
    """

    def __init__(self, data: Path | xr.Dataset, selection: Selection | None = None) -> None:
        selection = selection or Selection()
        if isinstance(data, xr.Dataset):
            self.in_memory: xr.Dataset | None = data
            self.source = Source(IN_MEMORY, selection, key := uuid.uuid4().hex)
            _HELD[key] = data
        else:
            self.in_memory, self.source = None, Source(str(data), selection)
        self.path, self.store = Path(self.source.path), self.source.open()
        self.attrs = dict(self.store.attrs)
        self.electrodes: list[str] = self.store["electrode"].values.tolist()
        self.trials = Trials.of(self.store)
        self.class_names = list(self.trials.class_names)
        self.trials_checksum = self.trials.checksum()
        self.sessions: list[str] = list(dict.fromkeys(self.trials.session.tolist()))
        self._checksums: dict[str, str | None] = {}
        self._class_counts = {
            session: tuple(self.trials.only(session).counts[::-1].tolist())
            for session in (ALL_SESSIONS, *self.sessions)
        }

    def class_counts(self, session: str) -> tuple[int, ...]:
        """The trials of each class, from the last to the first: of two, targets and then non-targets."""
        return self._class_counts[session]

    @property
    def usual_objects(self) -> int:
        """The paper's number of objects, or as many as the smaller class allows."""
        return min(PAPER_OBJECTS, 2 * (min(self.class_counts(ALL_SESSIONS)) // (self.rhythm_trials or 1)))

    @property
    def rhythm_trials(self) -> int:
        """The trials in each object if the store was cut for rhythms, else 0. A few large objects beat many small."""
        fewest = min(self.class_counts(ALL_SESSIONS))
        return max(1, min(RHYTHM_TRIALS, fewest // RHYTHM_TRIALS)) if is_rhythm_store(self.attrs) else 0

    def checksum(self, electrode: str) -> str | None:
        """None for a damaged electrode, whose cells then fail while the others finish."""
        if electrode not in self._checksums:
            try:
                cut = not self.source.key and damaged_signal(self.path, self.store, electrode, decode=False)
                self._checksums[electrode] = None if cut else _stream_checksum(self.store, electrode)
            except (RuntimeError, ValueError):
                self._checksums[electrode] = None
        return self._checksums[electrode]

    def check_readable(self, electrodes: Iterable[str], key: str) -> None:
        """For a study that needs all these electrodes at once. ``key`` is where the study file lists them."""
        for name in electrodes:
            if self.checksum(name) is None:
                raise UserError(f"{describe_unreadable(self.path, self.store, name)} Or leave it out of {key}.")

    def slice(self, session: str, electrodes: Iterable[str]) -> DataSlice:
        """The electrodes come sorted by name, so that no result depends on how they were listed."""
        checked = tuple((name, self.checksum(name)) for name in sorted(electrodes))
        return DataSlice(self.source, session, self.trials_checksum, checked)

    def has(self, electrode: str) -> bool:
        return electrode in self.electrodes or find_electrode(electrode, self.electrodes) is not None

    def find_electrodes(self, names: Iterable[str] | None, key: str) -> list[str]:
        """The store's spelling of the names under ``key`` in a study file; all electrodes for None."""
        found: list[str] = []
        for name in self.electrodes if names is None else names:
            match = name if name in self.electrodes else find_electrode(name, self.electrodes)
            if match is None:
                raise UserError(f"{key}: {unknown_choice('electrode', name, self.electrodes)}")
            if match in found:
                raise UserError(f"{key}: electrode {match} is listed twice; remove one")
            found.append(match)
        return found

    def find_session(self, name: str, key: str) -> str:
        choices = [ALL_SESSIONS, *self.sessions]
        matches = [choice for choice in choices if choice.lower() == name.lower()]
        if name not in choices and len(matches) != 1:
            raise UserError(f"{key}: {unknown_choice('session', name, choices)}")
        return name if name in choices else matches[0]


# A larger signal is read again for each fold, so that a worker never holds it beside a copy.
LARGEST_KEPT_BYTES = 150 * 10**6


@lru_cache(maxsize=1)
def _kept_signal(data: DataSlice) -> np.ndarray:
    return np.stack(data.read(), axis=1)


def read_signal(data: DataSlice, mask: np.ndarray) -> np.ndarray:
    """The signal of the trials that a mask over the slice's trials chooses."""
    trials = data.trials()
    shape = len(data.electrodes), trials.time.size
    if 4 * trials.label.size * shape[0] * shape[1] <= LARGEST_KEPT_BYTES:
        return _kept_signal(data)[mask]
    _kept_signal.cache_clear()
    signal = np.empty((mask.sum(), *shape), dtype=np.float32)
    for electrode, waveforms in enumerate(data.each()):
        signal[:, electrode] = waveforms[mask]
    return signal


@lru_cache(maxsize=1)
def statistics_of(data: DataSlice) -> TrialStatistics:
    """What the joint code needs of the slice. They hold no label, so all folds and permutations share them."""
    return TrialStatistics(lambda at: replace(data, electrodes=(data.electrodes[at],)).read()[0], len(data.electrodes))
