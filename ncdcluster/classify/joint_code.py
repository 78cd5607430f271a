"""A Gaussian code for several electrodes together, and the set on which a trial's class saves most bits.

Each class has a code: a Gaussian around its own mean, with a covariance Σ that both share. If the means are d
apart, a trial is on average dᵀΣ⁻¹d / (2 ln 2) bits shorter in its own class's code than in the other's. On a set
of electrodes, d and Σ are cut down to that set. So an electrode with no response still saves bits if it predicts
the others' noise, and one that repeats its neighbour saves none.

A trial is coded in two independent parts, whose savings add up: the window means, which show a time-locked
response, and the octaves' log powers, which show a change in a rhythm. Each part has its own trial weights and
its own Σ, from ``compression.covariance``. For the powers, octaves take the place of time.

A measured d is partly noise, which a search over many sets would chase. So d is whitened over electrodes and
over time, and its weak components are damped (``damp_weak_components``).
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ncdcluster.classify.electrode_features import WINDOWS, ElectrodeFaults, electrode_features, split_features
from ncdcluster.classify.folds import MIN_TRAINING_TRIALS
from ncdcluster.classify.subset_search import GaussianClasses, SubsetSearch
from ncdcluster.compression.covariance import damp_under, robust_covariance, student_weights
from ncdcluster.errors import UserError

__all__ = ["JointCode", "checked_request", "electrode_features"]


class JointCode:
    """The two classes' codes, fitted once for all electrodes and then cut down to any set of them.

    Parameters
    ----------
    features : (trials, electrodes, features)
        Each electrode's ``electrode_features``. The array is neither changed nor kept.
    target : (trials,)
        True for the trials of one class, and False for the other's.
    """

    def __init__(self, features: np.ndarray, target: np.ndarray) -> None:
        features, target = _checked_training(features, target)
        faults = ElectrodeFaults(features)
        _check_class_sizes(target[faults.recorded], left_out=int((~faults.recorded).sum()))
        self._electrodes, self._original = features.shape[1], faults.original
        # The search counts only these electrodes, so a flat one or a copy cannot seem to add anything.
        self._coded = sorted(set(faults.original.values()))
        self._sometimes_flat = faults.flat[:, self._coded].any(axis=0)
        self._search = SubsetSearch(self._fit_parts(features, target[faults.recorded], faults))

    def _fit_parts(self, features: np.ndarray, target: np.ndarray, faults: ElectrodeFaults) -> list[GaussianClasses]:
        """``target`` runs along the recorded trials."""
        means, powers = split_features(features)
        return [
            _fit_part(_usable_values(means, faults, self._coded), target),
            _fit_part(_unit_spread(_usable_values(powers, faults, self._coded)), target),
        ]

    def bits(self, electrodes: Iterable[int]) -> float:
        """The bits by which a trial on these electrodes is shorter in its own class's code than in the other's.

        It is estimated from the training trials, so chance alone gives a little, and more on more electrodes.
        """
        members = self._places(_checked_indices(electrodes, self._electrodes, "electrodes"))
        return self._search.separation(sorted(members)) / (2 * np.log(2))

    def choose(self, size: int, keep: Iterable[int] = ()) -> list[int]:
        """The ``size`` electrodes, among them those of ``keep``, that save most bits together.

        The first is the best of them alone, and each later one adds most to those before it. Each size has its
        own search, so a smaller set need not be part of a larger one. Faulty electrodes are taken only when no
        others remain: first those that are flat in some trials, then copies of others, then wholly flat ones.
        """
        kept = checked_request(size, keep, self._electrodes)
        names = self._places(kept)
        members, room = sorted(names), size - len(kept)
        for group in (~self._sometimes_flat, self._sometimes_flat):
            free = [place for place in np.flatnonzero(group).tolist() if place not in names]
            added = self._search.best(min(room, len(free)), free, members)
            members, room = members + added, room - len(added)
        chosen = [names.get(place, self._coded[place]) for place in self._by_usefulness(members)]
        chosen += [electrode for electrode in kept if electrode not in chosen]
        spare = sorted(set(range(self._electrodes)) - set(chosen), key=lambda one: (one not in self._original, one))
        return chosen + spare[:room]

    @property
    def parts(self) -> Sequence[GaussianClasses]:
        """The code's part for the waveform and its part for band power, over the electrodes' distinct signals."""
        return self._search.parts

    def place_of(self, electrode: int) -> int | None:
        """Where the electrode's signal is in ``parts``; None for a flat one."""
        return next(iter(self._places([electrode])), None)

    def _places(self, electrodes: list[int]) -> dict[int, int]:
        """From the place in the search of each distinct signal among ``electrodes``, to the first that carries it."""
        places: dict[int, int] = {}
        for electrode in electrodes:
            if electrode in self._original:
                places.setdefault(self._coded.index(self._original[electrode]), electrode)
        return places

    def _by_usefulness(self, members: list[int]) -> list[int]:
        ordered: list[int] = []
        for sometimes_flat in (False, True):
            group = [place for place in sorted(members) if self._sometimes_flat[place] == sometimes_flat]
            if group:
                ordered += self._search.forward(len(group), group, ordered)
        return ordered


def checked_request(size: int, keep: Iterable[int], electrodes: int) -> list[int]:
    """``keep`` as a sorted list, if ``size`` of ``electrodes`` can be chosen with those among them."""
    if not _is_whole(size) or size < 1:
        raise UserError(f"the number of electrodes to choose must be a whole number from 1 up, not {size!r}.")
    if size > electrodes:
        raise UserError(f"cannot choose {size} electrodes from {electrodes}; ask for {electrodes} or fewer.")
    kept = _checked_indices(keep, electrodes, "keep")
    if len(kept) > size:
        raise UserError(
            f"keep holds {len(kept)} electrodes, more than the {size} to choose; keep fewer or choose more."
        )
    return kept


def _is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _checked_indices(indices: Iterable[int], electrodes: int, name: str) -> list[int]:
    if isinstance(indices, str) or not np.iterable(indices):
        raise UserError(f"{name} must be a list of electrode indices, such as [0, 3], not {indices!r}.")
    listed = list(indices)
    for index in listed:
        if not _is_whole(index) or not 0 <= index < electrodes:
            raise UserError(f"{name} must hold electrode indices from 0 to {electrodes - 1}, not {index!r}.")
        if listed.count(index) > 1:
            raise UserError(f"{name} holds electrode {index} more than once.")
    return sorted(map(int, listed))


def _checked_training(features: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    features, target = np.asarray(features), np.asarray(target)
    if features.ndim != 3 or not features.size or features.shape[2] <= WINDOWS:
        raise UserError(
            f"features must be (trials, electrodes, features) from electrode_features, not of shape {features.shape}."
        )
    if target.dtype != bool or target.shape != features.shape[:1]:
        raise UserError(f"target must hold True or False for each of the {len(features)} trials.")
    faulty = ~np.isfinite(features).all(axis=2)
    if faulty.any():
        trial, electrode = np.argwhere(faulty)[0]
        raise UserError(f"trial {trial} holds NaN or infinity at electrode {electrode} (counting from 0).")
    return features, target


def _check_class_sizes(target: np.ndarray, left_out: int) -> None:
    if not target.size:
        raise UserError("every electrode is flat in every trial, so there is nothing to choose by.")
    fewest = min(target.sum(), (~target).sum())
    if fewest < MIN_TRAINING_TRIALS:
        besides = f", after leaving out {left_out} that are flat at every electrode" if left_out else ""
        raise UserError(
            f"too few trials: choosing electrodes needs {MIN_TRAINING_TRIALS} of each class, and one class has "
            f"{fewest}{besides}."
        )


def _usable_values(values: np.ndarray, faults: ElectrodeFaults, electrodes: list[int]) -> np.ndarray:
    """A copy of the recorded trials. Where an electrode is flat it takes its median, which favours neither class."""
    among = np.ix_(np.flatnonzero(faults.recorded), np.array(electrodes))
    usable, flat = values[among], faults.flat[among]
    for at in np.flatnonzero(flat.any(axis=0)):
        usable[flat[:, at], at] = np.median(usable[~flat[:, at], at], axis=0)
    return usable


def _unit_spread(powers: np.ndarray) -> np.ndarray:
    """A narrow octave's log power varies more than a wide one's, and the block-Toeplitz form needs them alike."""
    centred = powers - np.median(powers, axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 0, spread, 1)


def _fit_part(values: np.ndarray, target: np.ndarray) -> GaussianClasses:
    """The classes' Gaussians for (trials, electrodes, steps) ``values``, which are turned into residuals in place."""
    classes = (~target, target)
    centres = np.zeros((2, *values.shape[1:]))
    for centre, members in zip(centres, classes, strict=True):
        centre += np.median(values[members], axis=0, overwrite_input=True)
        values[members] -= centre.astype(values.dtype)
    weights, noise = student_weights(values), 0.0
    for centre, members in zip(centres, classes, strict=True):
        shares = np.where(members, weights, 0) / weights[members].sum()
        offset = np.einsum("n,net->et", shares, values)
        centre += offset
        values[members] -= offset.astype(values.dtype)
        noise += shares @ shares
    covariance = robust_covariance(values, weights)
    return GaussianClasses(damp_under(covariance, [centres[1] - centres[0]], [noise])[0], covariance)
