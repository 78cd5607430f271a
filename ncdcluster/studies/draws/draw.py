"""One draw: segments, objects, matrix, tree, projection and scores."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ncdcluster.clustering.distances import symmetric_distances
from ncdcluster.clustering.quartet import MAX_LEAVES, symmetric_tree
from ncdcluster.clustering.tree import Tree
from ncdcluster.config.shared import Method
from ncdcluster.methods.kind import Prepare, Settings, Train
from ncdcluster.objects.averaging import (
    Objects,
    SegmentPool,
    random_stream,
    segments_per_trial,
    select_segments,
)
from ncdcluster.studies.data import LARGEST_KEPT_BYTES, DataSlice
from ncdcluster.studies.draws.scores import SCORES, Clustering
from ncdcluster.studies.significance import Labelling, labelled
from ncdcluster.studies.table import one_thread


@dataclass(frozen=True)
class _ReadOnDemand(Sequence[np.ndarray]):
    """Each electrode's segments, of which none are held."""

    data: DataSlice

    def __len__(self) -> int:
        return len(self.data.electrodes)

    def __getitem__(self, place: Any) -> Any:
        return replace(self.data, electrodes=(self.data.electrodes[place],)).read()[0]


@lru_cache
def _with_settings(prepare: Prepare, **settings: Any) -> Prepare:
    """The same function for equal settings, as it is part of the key of what was prepared."""
    return partial(prepare, **settings) if settings else prepare


# Tasks come electrode by electrode, so a worker rarely returns to a pool that it has left.
@lru_cache(maxsize=2)
def _prepared(data: DataSlice, combine: str, prepare: Prepare) -> Any:
    trials = replace(data.trials(), label=np.empty(0, np.intp))
    large = 4 * len(data.electrodes) * trials.run.size * trials.time.size > LARGEST_KEPT_BYTES
    with one_thread():
        return prepare(_ReadOnDemand(data) if large else data.read(), trials, combine)


# A grid returns to each permutation at every M and C. A trained pool is small, so many are kept.
@lru_cache(maxsize=1024)
def _trained(data: DataSlice, combine: str, prepare: Prepare, train: Train, labelling: Labelling | None) -> SegmentPool:
    prepared = _prepared(data, combine, prepare)
    with one_thread():
        return train(prepared, labelled(data, labelling).target)


@dataclass(frozen=True)
class DrawJob:
    """All that a cell's draws depend on."""

    data: DataSlice
    method: Method
    combine: str
    seed: int
    objects: int
    m: int
    c: int
    labelling: Labelling | None = None

    @property
    def _prepare(self) -> Prepare:
        kind = self.method.kind
        given = {key: value for key in kind.prepare_keys if (value := getattr(self.method, key)) is not None}
        return _with_settings(kind.prepare, **given)

    def segment_pool(self) -> SegmentPool:
        """The segments as the method has prepared them."""
        kind = self.method.kind
        if kind.train:
            return _trained(self.data, self.combine, self._prepare, kind.train, self.labelling)
        return _prepared(self.data, self.combine, self._prepare)

    def shared_steps(self) -> dict[Hashable, Callable[[], object]]:
        """What a worker computes once for many draws, by what it depends on, so that ``plan`` can time it."""
        kind, prepared = self.method.kind, (self.data, self.combine, self._prepare)
        steps: dict[Hashable, Callable[[], object]] = {prepared: partial(_prepared.__wrapped__, *prepared)}
        if kind.train:
            trained = (*prepared, kind.train, self.labelling)
            steps[trained] = partial(_trained.__wrapped__, *trained)
        return steps

    def compute(self, repeat: int, scores: Iterable[str] = SCORES) -> dict[str, float]:
        return Draw(self, repeat)._measure(scores)


@lru_cache(maxsize=1)
def _common_to_draws(job: DrawJob) -> tuple[SegmentPool, np.ndarray, np.ndarray, Sequence[str], Settings]:
    """The pool, its target rows and its non-target rows, the classes' names, and the method's settings."""
    # A trial has one label, on all electrodes.
    copies = segments_per_trial(len(job.data.electrodes), job.combine)
    trials = labelled(job.data, job.labelling)
    target = np.tile(trials.target, copies)
    return (
        job.segment_pool(),
        np.flatnonzero(target),
        np.flatnonzero(~target),
        trials.class_names,
        job.method.settings(),
    )


@lru_cache(maxsize=4)
def _names(objects: int) -> list[tuple[str, str]]:
    """Each object's name as a non-target, and as a target."""
    return [(f"N{at:02d}", f"T{at:02d}") for at in range(objects)]


class Draw:
    """One draw, as ``rebuild_draw`` returns it. Its n objects are in the shuffled order in which they were clustered.

    Attributes
    ----------
    target
        True for each object of the target class.
    labels
        The objects' names, which start with T for a target and N for a non-target.
    objects
        Each object's bytes.
    distances
        The (n, n) matrix.
    tree
        The matrix's quartet tree.
    projection
        The (n, 2) points.
    scores
        The numbers that the result store keeps, by name.

    Examples
    --------
    >>> from ncdcluster import rebuild_draw
    >>> draw = rebuild_draw("results.zarr", electrode="Cz")
    >>> len(draw.objects), int(draw.target.sum())
    (20, 10)
    """

    def __init__(self, job: DrawJob, repeat: int) -> None:
        # Method, electrode and permutation stay out of the stream. Methods and electrodes are thus compared
        # on the same trials, and a null draw differs from the observed one in its labels alone.
        stream = random_stream("draw", job.seed, job.data.session, job.m, job.c, repeat)
        pool, target_rows, nontarget_rows, self._class_names, self._settings = _common_to_draws(job)
        selection = select_segments(target_rows, nontarget_rows, (job.objects, job.c, job.m), stream)
        self._job, self._objects = job, Objects.of(pool, selection.rows)

        self.target: np.ndarray = selection.target
        self.labels: list[str] = [
            names[is_target] for names, is_target in zip(_names(job.objects), self.target.tolist(), strict=True)
        ]
        self.distances: np.ndarray = job.method.kind.distances(self._objects, self._settings)
        symmetric = symmetric_distances(self.distances, "a tree", 4, MAX_LEAVES)
        self.tree: Tree = symmetric_tree(symmetric, stream.random_raw() >> 33, tuple(self.labels))
        self._clustering = Clustering(self.distances, symmetric, self.tree, self.target)

    @property
    def projection(self) -> np.ndarray:
        return self._clustering.points

    @cached_property
    def scores(self) -> dict[str, float]:
        return self._measure(SCORES)

    def _measure(self, names: Iterable[str]) -> dict[str, float]:
        return {name: SCORES[name].measure(self._clustering) for name in names}

    @cached_property
    def objects(self) -> list[bytes]:
        return self._job.method.kind.encode(self._objects, self._settings)
