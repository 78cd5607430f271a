"""One draw: segments, objects, matrix, tree, projection and scores."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ncdcluster.clustering.projection import project
from ncdcluster.clustering.quartet import quartet_tree
from ncdcluster.clustering.tree import Tree
from ncdcluster.objects.averaging import average_segments, segments_per_trial
from ncdcluster.objects.sampling import permute_within_runs, random_stream, select_segments
from ncdcluster.studies.data import DataSlice
from ncdcluster.studies.method_section import Method
from ncdcluster.studies.methods import Objects, distance_matrix, encode, load_bank
from ncdcluster.studies.scores import score_draw


@lru_cache(maxsize=4)
def _class_rows(data: DataSlice, combine: str, seed: int, permutation: int | None) -> tuple[np.ndarray, ...]:
    """The bank's target rows and non-target rows. A trial has one label, on all electrodes."""
    trials = data.trials()
    target = trials.target
    if permutation is not None:
        target = permute_within_runs(target, trials.run, seed, permutation)
    target = np.tile(target, segments_per_trial(len(data.electrodes), combine))
    return np.flatnonzero(target), np.flatnonzero(~target)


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
    permutation: int | None = None

    def compute(self, repeat: int) -> dict[str, float]:
        return Draw(self, repeat).scores


class Draw:
    """One draw, in the shuffled order in which it was clustered.

    ``target`` (n,) gives the classes, ``labels`` the names, ``objects`` the bytes, ``distances`` the (n, n)
    matrix, ``tree`` its tree, ``projection`` the (n, 2) points, and ``scores`` the stored numbers.
    """

    def __init__(self, job: DrawJob, repeat: int) -> None:
        # Method, electrode and permutation stay out of the stream. Methods and electrodes are thus compared
        # on the same trials, and a null draw differs from the observed one in its labels alone.
        stream = random_stream("draw", job.seed, job.data.session, job.m, job.c, repeat)
        target_rows, nontarget_rows = _class_rows(job.data, job.combine, job.seed, job.permutation)
        self._selection = select_segments(target_rows, nontarget_rows, (job.objects, job.c, job.m), stream)
        bank = load_bank(job.data, job.combine, job.method.distance == "timelocked")
        self._objects = Objects(average_segments(bank, self._selection.rows), bank, job.m)
        self._method = job.method

        self.target: np.ndarray = self._selection.target
        self.labels: list[str] = [f"{'NT'[is_target]}{i:02d}" for i, is_target in enumerate(self.target.tolist())]
        self.distances: np.ndarray = distance_matrix(self._objects, job.method)
        self.tree: Tree = quartet_tree(self.distances, seed=int(stream.random_raw()) >> 33, labels=self.labels)
        self.projection: np.ndarray = project(self.distances)
        self.scores: dict[str, float] = score_draw(self.distances, self.tree, self.projection, self.target)

    @cached_property
    def objects(self) -> list[bytes]:
        return encode(self._objects, self._method)
