"""What is known of each trial besides its signal."""

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ncdcluster.eeg.settings import PRESETS
from ncdcluster.eeg.store import class_labels

ALL_SESSIONS = "all"
# Indexed by ``target``, for a store that names no classes.
CLASS_NAMES = PRESETS["p300"].class_names


@dataclass(frozen=True)
class Trials:
    """The trials' labels and timing. All arrays but ``time`` run along them; ``run`` names the session too.

    ``label`` counts from 0 through the ``class_names``.
    """

    label: np.ndarray
    session: np.ndarray
    run: np.ndarray
    onset: np.ndarray
    time: np.ndarray
    sfreq: float
    upper_edge: float | None
    code: np.ndarray | None = None
    class_names: tuple[str, ...] = tuple(CLASS_NAMES)

    @classmethod
    def of(cls, store: xr.Dataset) -> "Trials":
        session, run = (store[name].values.tolist() for name in ("session", "run"))
        band = store.attrs.get("band")
        names, label = class_labels(store)
        return cls(
            label=label,
            session=np.array(session, dtype=str),
            run=np.array([json.dumps(pair) for pair in zip(session, run, strict=True)]),
            onset=store["onset"].values.astype(np.float64),
            time=store["time"].values.astype(np.float64),
            sfreq=float(store.attrs["sfreq"]),
            upper_edge=None if band is None else float(band[1]),
            code=store["code"].values,
            class_names=tuple(names),
        )

    @property
    def target(self) -> np.ndarray:
        """Which trials are of the second of two classes."""
        if len(self.class_names) != 2:
            raise ValueError(f"{len(self.class_names)} classes have no target")
        return self.label.astype(bool)

    @property
    def counts(self) -> np.ndarray:
        """The trials of each class."""
        return np.bincount(self.label, minlength=len(self.class_names))

    def in_session(self, session: str) -> np.ndarray:
        return np.flatnonzero((self.session == session) | (session == ALL_SESSIONS))

    def only(self, session: str) -> "Trials":
        return self.subset(self.in_session(session))

    def subset(self, kept: np.ndarray) -> "Trials":
        along_trials = {name: getattr(self, name) for name in ("label", "session", "run", "onset", "code")}
        return replace(self, **{name: values[kept] for name, values in along_trials.items() if values is not None})

    @property
    def seconds(self) -> float | None:
        """The time that the trials span, pauses within a run included; None where onsets are not known."""
        total, runs = 0.0, np.unique(self.run)
        for run in runs:
            starts = np.sort(self.onset[self.run == run]) * self.sfreq
            # Epochs that were made without events may be numbered 0, 1, 2 and so on.
            is_numbered = np.allclose(np.diff(starts), 1) and (starts.size > 1 or runs.size == self.run.size)
            if np.isnan(starts).any() or is_numbered:
                return None
            total += (starts[-1] - starts[0] + self.time.size) / self.sfreq
        return float(total)

    def checksum(self) -> str:
        described = json.dumps([self.run.tolist(), self.sfreq, self.upper_edge]).encode()
        label = self.label.astype(np.min_scalar_type(len(self.class_names) - 1))
        arrays = label.tobytes() + self.onset.tobytes() + self.time.tobytes()
        return hashlib.sha256(described + arrays).hexdigest()
