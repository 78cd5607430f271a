"""The time-locked code on values that are whitened over electrodes and time, and its Euclidean baseline.

Neighbouring electrodes and latencies share most of their noise. A code that takes them as independent counts that
noise many times over. Multiplied by the inverse root of their covariance, they are uncorrelated and of equal
variance, so that each piece of evidence counts once.
"""

from dataclasses import dataclass, replace

import numpy as np

from ncdcluster.compression.covariance import robust_covariance
from ncdcluster.errors import UserError
from ncdcluster.methods.kind import Segments, Settings
from ncdcluster.methods.timelocked import CODE_WORDS, EUCLIDEAN, TIMELOCKED
from ncdcluster.objects.averaging import FlatSignal, SegmentPool, decimate, median
from ncdcluster.objects.trials import Trials

# Whitening lifts weak, fast activity to the level of the response, so only the band of slow responses is kept.
HIGHEST_HERTZ = 10.0
MOST_VALUES = 32
FEWEST_TRIALS = 20

WHITENING_WORDS = (
    f"segments were reduced to at most {2 * HIGHEST_HERTZ:g} means a second, and whitened over electrodes and time "
    "by a Student-t weighted, shrunk, block-Toeplitz covariance, with large trials scaled down to the median size"
)


def check_enough_trials(count: int, which: str = "the session has") -> None:
    if count < FEWEST_TRIALS:
        raise UserError(
            f"too few trials: fitting its covariance needs {FEWEST_TRIALS}, and {which} {count}. "
            "Add recordings, or use another method."
        )


def units_to_whiten(segments: Segments, trials: Trials, combine: str) -> list[np.ndarray]:
    """The (trials, electrodes, time) arrays that each get a model: one for each pooled electrode, or else one."""
    seconds = trials.time.size / trials.sfreq
    edge = min(trials.upper_edge or HIGHEST_HERTZ, HIGHEST_HERTZ, MOST_VALUES / (2 * seconds))
    means = np.stack([decimate(one, trials.sfreq, edge) for one in segments], axis=1)
    if combine == "pool":
        return np.split(means, len(segments), axis=1)
    return [means if combine == "stack" else means.mean(axis=1, keepdims=True)]


@dataclass(frozen=True)
class Whitening:
    """The map of a trial's flattened values x to ``gain`` × (x − ``centre``) ``matrix``.

    ``gains`` has one for each trial. They give the training trials a variance of 1, and scale any trial that is
    longer than their median down to it, so that a blink cannot own an average.
    """

    centre: np.ndarray
    matrix: np.ndarray
    gains: np.ndarray

    @classmethod
    def fit(cls, values: np.ndarray, train: np.ndarray | slice = slice(None)) -> "Whitening":
        """Learn from the ``train`` trials of (trials, electrodes, time)."""
        centre = median(values[train], axis=0)
        residuals = values[train] - centre
        if not residuals.any():
            raise FlatSignal("the signal is flat")
        covariance = robust_covariance(residuals)
        deviations = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(deviations, deviations))
        # The symmetric root, which leaves each value closest to its own electrode and latency.
        matrix = (axes / np.sqrt(variances)) @ axes.T / deviations[:, np.newaxis]
        powers = np.square((values - centre).reshape(len(values), -1) @ matrix).mean(axis=1)
        squared_gains = 1 / np.maximum(powers, median(powers[train][powers[train] > 0]))
        return cls(centre.ravel(), matrix, np.sqrt(squared_gains / (squared_gains * powers)[train].mean()))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """(trials, electrodes × time), for the trials that ``fit`` was given."""
        return (values.reshape(len(values), -1) - self.centre) @ self.matrix * self.gains[:, np.newaxis]


def _prepare(segments: Segments, trials: Trials, combine: str) -> SegmentPool:
    units = units_to_whiten(segments, trials, combine)
    return SegmentPool.of_unit_variance([Whitening.fit(values).apply(values) for values in units])


def _check(settings: Settings, trials: Trials) -> None:
    check_enough_trials(trials.run.size)


WHITENED = replace(
    TIMELOCKED,
    describe=lambda settings: f"{WHITENING_WORDS}, all without labels; {CODE_WORDS}",
    prepare=_prepare,
    built_in={"whitened": {}},
    check=_check,
)
WHITENED_EUCLIDEAN = replace(
    EUCLIDEAN,
    describe=lambda settings: f"{WHITENING_WORDS}, all without labels; {EUCLIDEAN.describe(settings)}",
    prepare=_prepare,
    built_in={"whitened_euclidean": {}},
    check=_check,
)
