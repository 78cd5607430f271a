"""All pairs of as many trials as Prílepok et al. had, against Python's set intersections."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.common import Bench, Row, cpu_seconds
from ncdcluster.compression.lz import similarity_matrix
from ncdcluster.objects.encodings import heading_scale, turtle_encode

TRIALS = 4606
TARGET = 50


def phrases(text: bytes) -> list[bytes]:
    """The parse of Lempel and Ziv (1976), as it is defined."""
    found, start = [], 0
    while start < len(text):
        end = start + 1
        while end < len(text) and text[start:end] in text[: end - 1]:
            end += 1
        found.append(text[start:end])
        start = end
    return found


def looped_similarities(dictionaries: list[set[bytes]], others: list[set[bytes]]) -> np.ndarray:
    return np.array([[len(a & b) / min(len(a), len(b)) for b in others] for a in dictionaries])


def _trials(bench: Bench) -> list[bytes]:
    """As in the paper's count, each electrode of a segment is a trial."""
    needed = -(-TRIALS // bench.data.trials.target.size)
    waveforms = np.concatenate(bench.data.slice("all", bench.data.electrodes[:needed]).read())[:TRIALS]
    return [one.tobytes() for one in turtle_encode(waveforms, heading_scale(waveforms))]


def measure(bench: Bench) -> Iterator[Row]:
    """The loop is given its sets ready made and visits each pair once; the kernel's time includes parsing."""
    trials = _trials(bench)
    seconds = cpu_seconds(lambda: similarity_matrix(trials))
    fast = similarity_matrix(trials)
    dictionaries = [set(phrases(one)) for one in trials]
    equal, started = np.array_equal(fast, fast.T), time.process_time()
    for at, dictionary in enumerate(dictionaries):
        equal &= np.array_equal(looped_similarities([dictionary], dictionaries[at:])[0], fast[at, at:])
    ratio = (time.process_time() - started) / seconds
    yield Row(
        f"Lempel-Ziv similarity of all pairs of {len(trials):,} trials",
        f"{seconds:.2f} s, {ratio:.0f}× set intersections, {'equal' if equal else 'UNEQUAL'} values",
        f"{TARGET}× or more, equal values",
        equal and ratio >= TARGET,
    )
