"""The NCD under a code that knows each value's latency, and its baseline without compression."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ncdcluster.compression.timelocked import STEPS_PER_DEVIATION, ncd_of_averages, quantise
from ncdcluster.methods.encoded import NCD_DEFINITION, as_text
from ncdcluster.methods.kind import MethodKind, Segments, Settings
from ncdcluster.objects.averaging import (
    CLIP_DEVIATIONS,
    Objects,
    SegmentPool,
    combine_electrodes,
    decimate,
    limit_outliers,
)
from ncdcluster.objects.encodings import decimal_text
from ncdcluster.objects.trials import Trials

CODE_WORDS = (
    f"averages were quantised in steps of 1/{STEPS_PER_DEVIATION:g} of their standard error, and compared by NCD under "
    "an adaptive Gaussian code for each position"
)


def _prepare(segments: Segments, trials: Trials, combine: str) -> SegmentPool:
    conditioned = [limit_outliers(decimate(one, trials.sfreq, trials.upper_edge)) for one in segments]
    return combine_electrodes(conditioned, combine)


def _integers(objects: Objects) -> np.ndarray:
    """(objects, C, positions), as they are coded."""
    return quantise(objects.scaled()).reshape(*objects.averages.shape[:2], -1)


def _distances(objects: Objects, settings: Settings) -> np.ndarray:
    return ncd_of_averages(objects.averages, objects.scales)


TIMELOCKED = MethodKind(
    label="NCD",
    describe=lambda settings: (
        "segments were decimated to twice the band's upper edge where that was known, centred at each "
        f"latency and clipped at {CLIP_DEVIATIONS:g} robust standard deviations; {CODE_WORDS}"
    ),
    distances=_distances,
    encode=lambda objects, settings: [decimal_text(one, 0) for one in _integers(objects)],
    prepare=_prepare,
    built_in={"timelocked": {}},
    definition=NCD_DEFINITION,
)


def _euclidean_distances(objects: Objects, settings: Settings) -> np.ndarray:
    mean_waveforms = objects.averages.mean(axis=1)
    return squareform(pdist(mean_waveforms.reshape(len(mean_waveforms), -1)))


EUCLIDEAN = MethodKind(
    label="Euclidean distance",
    describe=lambda settings: "objects were compared by the Euclidean distance of their mean waveforms, uncompressed",
    distances=_euclidean_distances,
    encode=lambda objects, settings: as_text(objects, 9),
    built_in={"euclidean": {}},
)
