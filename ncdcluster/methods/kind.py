"""The record that holds all that differs between methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ncdcluster.objects.averaging import Objects, SegmentPool, combine_electrodes
from ncdcluster.objects.trials import Trials

Settings = Mapping[str, Any]
"""A method's keys in the study file, without its name."""

Segments = Sequence[np.ndarray]
"""Each electrode's (trials, time) segments. Those of a large recording are read again whenever they are asked for."""

Prepare = Callable[[Segments, Trials, str], Any]
"""From the segments, the trials without their labels, and the way to combine."""

Train = Callable[[Any, np.ndarray], SegmentPool]
"""From what was prepared, and the trials' labels."""


def as_recorded(segments: Segments, trials: Trials, combine: str) -> SegmentPool:
    return combine_electrodes(list(segments), combine)


@dataclass(frozen=True)
class MethodKind:
    """One value of a method's ``distance`` key."""

    #: The distance's name on an axis.
    label: str
    #: The method in words, for the report, as the rest of a sentence that begins "For the method x, ".
    describe: Callable[[Settings], str]
    #: A draw's (objects, objects) matrix.
    distances: Callable[[Objects, Settings], np.ndarray]
    #: A draw's objects as bytes, for the user to inspect.
    encode: Callable[[Objects, Settings], list[bytes]]
    #: Conditions the segments, and fits what needs no label. A worker does so once for all draws that share it.
    prepare: Prepare = as_recorded
    #: The settings that ``prepare`` takes as keywords, where they are set.
    prepare_keys: tuple[str, ...] = ()
    #: Learns from labels, again for each permutation. Without it, ``prepare`` gives the ``SegmentPool`` itself.
    train: Train | None = None
    #: The methods that a study file can ask for by name alone, with their settings.
    built_in: Mapping[str, Settings] = field(default_factory=dict)
    #: From the keys that were given, all keys that have an effect, with their defaults.
    defaults: Callable[[Settings], Settings] = lambda given: {}
    #: Raises a ``UserError`` for what would otherwise fail in every draw on these trials.
    check: Callable[[Settings, Trials], None] = lambda settings, trials: None
    #: A sentence that the report adds once, however many methods share it.
    definition: str = ""
    #: Whether it compares rhythms, and not waveforms. It then averages nothing, so only M × C matters.
    rhythms: bool = False
