"""A small known recording, and the store that it should give in any format."""

import json
from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from ncdcluster.eeg.events.labels import label_events
from ncdcluster.eeg.ingest import make_store
from ncdcluster.eeg.readers.formats import read_file
from ncdcluster.eeg.recording import ReadOptions
from ncdcluster.eeg.settings import Settings


@dataclass
class Known:
    names: list[str]
    sfreq: float
    microvolts: np.ndarray  # (channel, sample)
    samples: np.ndarray
    target: np.ndarray

    @property
    def markers(self):
        """2 for a target and 1 otherwise, on the event's own sample."""
        markers = np.zeros(self.microvolts.shape[1], dtype=int)
        markers[self.samples] = 1 + self.target
        return markers

    @property
    def labels(self):
        return np.where(self.target, "Target", "NonTarget")

    def raw(self, annotated=True, first_samp=0):
        info = mne.create_info(self.names, self.sfreq, "eeg")
        raw = mne.io.RawArray(self.microvolts * 1e-6, info, first_samp=first_samp, verbose="error")
        if annotated:
            raw.set_annotations(mne.Annotations(self.samples / self.sfreq, 0, self.labels))
        return raw

    def segments(self):
        """The method as published, written out plainly."""
        sections = signal.butter(4, (0.5, 10), "bandpass", fs=self.sfreq, output="sos")
        padding = round(6 * self.sfreq)
        filtered = signal.sosfiltfilt(sections, self.microvolts, padtype="even", padlen=padding)
        standard = (filtered - filtered.mean(axis=1, keepdims=True)) / filtered.std(axis=1, keepdims=True)
        return np.stack([standard[:, s : s + round(0.6 * self.sfreq)] for s in self.samples], axis=1)


def known(seed=0, names=("Fz", "Cz", "Pz", "Oz"), sfreq=200.0, seconds=12):
    """One event every half second, from 1 s on; every third is a target."""
    random = np.random.default_rng(seed)
    microvolts = np.round(random.normal(0, 20, (len(names), round(seconds * sfreq))), 3)
    samples = np.rint(np.arange(1, seconds - 1, 0.5) * sfreq).astype(int)
    return Known(list(names), sfreq, microvolts, samples, np.arange(len(samples)) % 3 == 0)


def assert_store_is(store, truth, names=None, atol=1e-3):
    assert store.electrode.values.tolist() == (names or truth.names)
    assert store.attrs["sfreq"] == truth.sfreq
    assert store.target.values.tolist() == truth.target.tolist()
    np.testing.assert_allclose(store.onset, truth.samples / truth.sfreq)
    np.testing.assert_allclose(store.segments, truth.segments(), atol=atol)


def read_one(path, **options):
    (recording,) = read_file(path, ReadOptions(**options))
    return recording


def assert_recording_is(recording, truth, target=("2",), nontarget=("1",), names=None, scale=1.0):
    eeg = [index for index in range(len(recording.channels)) if index not in recording.not_eeg]
    assert [recording.channels[index] for index in eeg] == (names or truth.names)
    assert recording.sfreq == truth.sfreq
    np.testing.assert_allclose(np.array(recording.read_rows(eeg)) * scale, truth.microvolts, atol=1e-3)
    events = label_events(recording, Settings(target=target, nontarget=nontarget))
    assert events.samples.tolist() == truth.samples.tolist()
    assert (events.condition == "target").tolist() == truth.target.tolist()


def numbered(count):
    return [f"Ch{number + 1}" for number in range(count)]


def summary_of(store):
    return json.loads(store.attrs["summary"])


def notes_of(store):
    return " ".join(summary_of(store)["notes"])


def eeg_names(recording):
    return [name for index, name in enumerate(recording.channels) if index not in recording.not_eeg]


def inner_breaks(recording):
    return sorted({sample for sample in recording.breaks if 0 < sample < recording.length})


def in_memory(sources, **options):
    return make_store(sources, None, **options)
