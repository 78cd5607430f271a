"""One montage for several subjects.

Classes that lie a squared Mahalanobis distance D apart give a linear classifier an AUC of Φ(√(D / 2)). Electrodes
are added one by one, each to raise most the mean of that over the subjects. An AUC cannot pass 1, so a subject who
is already served well has little say in the next electrode.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ncdcluster.classify.joint_code import JointCode
from ncdcluster.classify.subset_search import Elimination


class _GrowingSet:
    """One subject's separation D on a set that grows."""

    def __init__(self, code: JointCode, electrodes: int, steps: int) -> None:
        self._eliminations = [Elimination(part.covariance, part.difference, part.width, steps) for part in code.parts]
        places = ((electrode, code.place_of(electrode)) for electrode in range(electrodes))
        # The electrodes that can still add something: not a flat one, nor a copy of one in the set.
        self._useful = {electrode: place for electrode, place in places if place is not None}
        self._with = np.zeros(electrodes)
        self._separation = 0.0

    def separation_with_each(self) -> np.ndarray:
        self._with[:] = self._separation
        if self._useful:
            self._with[list(self._useful)] += sum(one.values(list(self._useful.values())) for one in self._eliminations)
        return self._with

    def add(self, electrode: int) -> None:
        """Call after ``separation_with_each``."""
        self._separation = self._with[electrode]
        if (place := self._useful.get(electrode)) is not None:
            for one in self._eliminations:
                one.eliminate(place)
            self._useful = {other: at for other, at in self._useful.items() if at != place}


def common_order(codes: Sequence[JointCode], electrodes: int, size: int, keep: Sequence[int] = ()) -> list[int]:
    """``size`` of the ``electrodes`` that all the codes share: those of ``keep``, and then the most useful first."""
    sets = [_GrowingSet(code, electrodes, size) for code in codes]
    chosen: list[int] = []
    for step in range(size):
        auc = np.mean([ndtr(np.sqrt(one.separation_with_each() / 2)) for one in sets], axis=0)
        auc[chosen] = -np.inf
        chosen.append(keep[step] if step < len(keep) else int(auc.argmax()))
        for one in sets:
            one.add(chosen[-1])
    return chosen
