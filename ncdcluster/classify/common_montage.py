"""One montage for several subjects.

Classes that lie a squared Mahalanobis distance D apart give a linear classifier an AUC of Φ(√(D / 2)). Electrodes
are added one by one, each to raise most the mean of that over the subjects. An AUC cannot pass 1, so a subject who
is already served well has little say in the next electrode. D is taken on what that subject's judge uses.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ncdcluster.classify.joint_choice import MontageCode
from ncdcluster.classify.joint_code import JointCode
from ncdcluster.classify.subset_search import GaussianClasses, GrowingSet


@dataclass(frozen=True)
class SubjectCode:
    """The part of one subject's code that LDA uses as its judge, and each electrode's place in it."""

    classes: GaussianClasses
    places: list[int | None]

    @classmethod
    def fit(cls, features: np.ndarray, target: np.ndarray, on_power: bool) -> "SubjectCode":
        code = JointCode(features, target)
        return cls(code.parts[on_power], [code.place_of(electrode) for electrode in range(features.shape[1])])

    def growth(self, steps: int) -> GrowingSet:
        return GrowingSet([self.classes], self.places, steps)


def common_order(subjects: Sequence[SubjectCode | MontageCode], size: int, keep: Sequence[int] = ()) -> list[int]:
    """``size`` of the electrodes that all subjects share: those of ``keep``, and then the most useful first."""
    sets = [subject.growth(size) for subject in subjects]
    chosen: list[int] = []
    for step in range(size):
        auc = np.mean([ndtr(np.sqrt(one.separation_with_each() / 2)) for one in sets], axis=0)
        auc[chosen] = -np.inf
        chosen.append(keep[step] if step < len(keep) else int(auc.argmax()))
        for one in sets:
            one.add(chosen[-1])
    return chosen
