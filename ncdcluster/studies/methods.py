"""From a draw's averages to its distance matrix. Nothing here is given a label."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ncdcluster.compression import timelocked
from ncdcluster.compression.ncd import WindowWarning, ncd_from_lengths, ncd_matrix
from ncdcluster.objects.averaging import SegmentBank, combine_electrodes, in_noise_units
from ncdcluster.objects.conditioning import decimate, limit_outliers
from ncdcluster.objects.encodings import decimal_text, level_characters
from ncdcluster.studies.data import DataSlice
from ncdcluster.studies.method_section import Method


# Tasks come electrode by electrode, so a worker rarely returns to a bank that it has left.
@lru_cache(maxsize=2)
def load_bank(data: DataSlice, combine: str, conditioned: bool) -> SegmentBank:
    segments = data.read()
    if conditioned:
        trials = data.trials()
        segments = [limit_outliers(decimate(one, trials.sfreq, trials.upper_edge)) for one in segments]
    return combine_electrodes(segments, combine)


@dataclass(frozen=True)
class Objects:
    """``averages`` is (objects, C, electrodes side by side, time), each the mean of ``m`` rows of ``bank``."""

    averages: np.ndarray
    bank: SegmentBank
    m: int

    def scaled(self) -> np.ndarray:
        return in_noise_units(self.averages, self.bank, self.m)

    def integers(self) -> np.ndarray:
        """(objects, C, positions), as the time-locked model codes them."""
        return timelocked.quantise(self.scaled()).reshape(*self.averages.shape[:2], -1)


def _text(objects: Objects, decimals: int) -> list[bytes]:
    return [decimal_text(one, decimals) for one in objects.averages]


def _levels(objects: Objects, levels: int) -> list[bytes]:
    return [level_characters(one, levels) for one in objects.scaled()]


def _turtle(objects: Objects, degree: int) -> list[bytes]:
    from ncdcluster.objects.turtle import heading_scale, turtle_encode

    waveforms = objects.scaled()
    return [one.tobytes() for one in turtle_encode(waveforms, heading_scale(waveforms, degree), degree)]


ENCODERS: dict[str | None, Callable[..., list[bytes]]] = {"text": _text, "levels": _levels, "turtle": _turtle}


def encode(objects: Objects, method: Method) -> list[bytes]:
    """The bytes that are compressed. A method that works on numbers gets them as text, one a line."""
    if method.distance == "timelocked":
        return [decimal_text(one, 0) for one in objects.integers()]
    if method.distance == "euclidean":
        return _text(objects, 9)
    options = method.model_dump(include={"decimals", "levels", "degree"}, exclude_none=True)
    return ENCODERS[method.encoding](objects, **options)


def _ncd(objects: Objects, method: Method) -> np.ndarray:
    assert method.compressor
    with warnings.catch_warnings():
        # The driver says this once, before the run.
        warnings.simplefilter("ignore", WindowWarning)
        return ncd_matrix(encode(objects, method), method.compressor)


def _lempel_ziv(objects: Objects, method: Method) -> np.ndarray:
    from ncdcluster.compression.lz import similarity_matrix

    return 1 - similarity_matrix(encode(objects, method))


def _timelocked(objects: Objects, method: Method) -> np.ndarray:
    distances = ncd_from_lengths(*timelocked.code_lengths(objects.integers()))
    np.fill_diagonal(distances, 0)
    return distances


def _euclidean(objects: Objects, method: Method) -> np.ndarray:
    mean_waveforms = objects.averages.mean(axis=1)
    return squareform(pdist(mean_waveforms.reshape(len(mean_waveforms), -1)))


DISTANCES = {"ncd": _ncd, "lz": _lempel_ziv, "timelocked": _timelocked, "euclidean": _euclidean}


def distance_matrix(objects: Objects, method: Method) -> np.ndarray:
    return DISTANCES[method.distance](objects, method)


def object_bytes(method: Method, values: int) -> int:
    """About how long an object of so many values is. Text has a digit, a point, a newline and half a sign."""
    return round(values * (method.decimals + 3.5)) if method.decimals is not None else values
