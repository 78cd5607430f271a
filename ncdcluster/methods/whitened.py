"""The time-locked code on whitened values, and the Euclidean baseline on the same."""

from dataclasses import replace

import numpy as np

from ncdcluster.methods.euclidean import EUCLIDEAN
from ncdcluster.methods.kind import Settings
from ncdcluster.methods.timelocked import CODE_WORDS, TIMELOCKED
from ncdcluster.methods.whitening import WHITENING_WORDS, Whitening, check_enough_trials, units_to_whiten
from ncdcluster.objects.averaging import SegmentPool
from ncdcluster.objects.trials import Trials


def _prepare(segments: list[np.ndarray], trials: Trials, combine: str) -> SegmentPool:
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
