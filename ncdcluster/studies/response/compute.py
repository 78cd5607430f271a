"""The response test on arrays: the bits that labellings save, their p-values, and the windows and stretches tested."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from ncdcluster.errors import UserError
from ncdcluster.objects.permutations import SCHEMES, Stratum, permute_many
from ncdcluster.objects.trials import Trials
from ncdcluster.studies.response.codes import centred_within
from ncdcluster.studies.significance import p_values

# Features are multiplied out together until they hold this many values.
VALUES_AT_ONCE = 2**22
# Sums in single precision that agree this closely are the same sum, and a tie must count against the result.
TIE = 1e-5

MOST_STRETCHES = 20
SHORTEST_STRETCH = 5
STRETCH_PERMUTATIONS = 199


@dataclass(frozen=True)
class Shuffle:
    """Some trials' labels, from 0 with none missing, and the strata within which they are permuted."""

    label: np.ndarray
    strata: list[Stratum]
    in_place: bool

    @classmethod
    def of(cls, trials: Trials, scheme: str) -> "Shuffle":
        return cls(_renumbered(trials.label), SCHEMES[scheme].strata(trials), SCHEMES[scheme].in_place)

    def within(self, stretch: slice) -> "Shuffle":
        """The same for a stretch of the trials, whose edges can cut a stratum or a unit short."""
        strata = []
        for stratum in (self.strata[number] for number in np.unique(self.stratum_numbers[stretch])):
            inside = (stratum.trials >= stretch.start) & (stratum.trials < stretch.stop)
            sizes = np.bincount(np.repeat(np.arange(stratum.sizes.size), stratum.sizes)[inside])
            strata.append(Stratum(stratum.name, stratum.trials[inside] - stretch.start, sizes[sizes > 0]))
        return replace(self, label=_renumbered(self.label[stretch]), strata=strata)

    @cached_property
    def stratum_numbers(self) -> np.ndarray:
        numbers = np.empty(self.label.size, np.intp)
        for number, stratum in enumerate(self.strata):
            numbers[stratum.trials] = number
        return numbers

    def labellings(self, stream: np.random.PCG64, permutations: int) -> np.ndarray:
        """(1 + permutations, trials), the true labels first."""
        return permute_many(self.label, self.strata, self.in_place, stream, permutations)


def _renumbered(label: np.ndarray) -> np.ndarray:
    return np.unique(label, return_inverse=True)[1]


def bits_saved(families: Iterable[np.ndarray], labellings: np.ndarray) -> np.ndarray:
    """(families, labellings): the bits that knowing the class means saves on each (trials, features) array.

    The features have a mean of 0, and the true labelling comes first. A family that is all 0 gets NaN.

    >>> features = np.array([[1.0], [1.0], [-1.0], [-1.0]])
    >>> bits_saved([features], np.array([[0, 0, 1, 1], [0, 1, 0, 1]])).round(2)
    array([[2.89, 0.  ]])
    """
    found = []
    counts = np.array([np.count_nonzero(labellings == one, axis=1) for one in range(labellings.max() + 1)])
    for group in _grouped(families):
        features = group[0] if len(group) == 1 else np.hstack(group)
        starts = np.cumsum([0, *(one.shape[1] for one in group[:-1])])
        # The classes' sums add up to 0, which gives the last one's.
        squares, last = np.zeros((2, len(labellings), features.shape[1]), features.dtype)
        for one, count in enumerate(counts[:-1]):
            sums = (labellings == one).astype(features.dtype) @ features
            last += sums
            squares += np.square(sums) / count[:, np.newaxis].astype(features.dtype)
        squares += np.square(last) / counts[-1][:, np.newaxis].astype(features.dtype)
        bits = np.add.reduceat(squares, starts, axis=1, dtype=np.float64).T / (2 * np.log(2))
        bits[[not one.any() for one in group]] = np.nan
        found.append(bits)
    bits = np.concatenate(found)
    return np.where(np.abs(bits - bits[:, :1]) <= TIE * bits.mean(axis=1, keepdims=True), bits[:, :1], bits)


def _grouped(families: Iterable[np.ndarray]) -> Iterator[list[np.ndarray]]:
    group: list[np.ndarray] = []
    for family in families:
        if group and sum(one.size for one in group) + family.size > VALUES_AT_ONCE:
            yield group
            group = []
        group.append(family)
    yield group


def standardised(bits: np.ndarray) -> np.ndarray:
    """(..., labellings) in deviations from their mean. The true one counts like any other, so tests stay exact."""
    return _in_deviations(bits, bits)


def scores(bits: np.ndarray) -> np.ndarray:
    """The true labelling's bits, which come first, in deviations from the mean of the permutations'."""
    return _in_deviations(bits[..., :1], bits[..., 1:])[..., 0]


def _in_deviations(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    mean, deviation = among.mean(axis=-1, keepdims=True), among.std(axis=-1, keepdims=True)
    return (values - mean) / np.where(deviation > TIE * mean, deviation, np.inf)


def corrected_p(bits: np.ndarray) -> np.ndarray:
    """Each family's p-value from (families, labellings) bits, against the largest standardised bits of all."""
    statistics = standardised(bits)
    return p_values(statistics[:, 0], statistics[:, 1:])[1]


def signed_difference(values: np.ndarray, shuffle: Shuffle) -> np.ndarray:
    """The second class less the first, within the strata and in standard errors, of (trials, values)."""
    residuals = centred_within(values.astype(np.float64), shuffle.stratum_numbers)
    weights = centred_within(shuffle.label[:, np.newaxis].astype(np.float64), shuffle.stratum_numbers)[:, 0]
    errors = np.sqrt(weights @ weights * np.square(residuals).sum(axis=0) / (weights.size - len(shuffle.strata)))
    # What is the same in every trial leaves only rounding error.
    return weights @ residuals / np.where(np.ptp(values, axis=0) > 0, errors, np.inf)


@cache
def _possibly_true(classes: int) -> frozenset[int]:
    """How many pairs of so many classes can be alike at once, given that being alike is transitive."""
    sizes = range(1, classes + 1)
    return frozenset(
        {size * (size - 1) // 2 + rest for size in sizes for rest in _possibly_true(classes - size)} or {0}
    )


def corrected_over_pairs(p: np.ndarray, classes: int) -> np.ndarray:
    """The p-values of all pairs of the classes, corrected by Holm's steps with Shaffer's factors. NaN is not tested.

    Once one pair of three differs, at most one of the others can be alike, so they need no correction:

    >>> corrected_over_pairs(np.array([0.04, 0.001, 0.3]), 3)
    array([0.04 , 0.003, 0.3  ])
    """
    order = np.argsort(p, kind="stable")[: np.isfinite(p).sum()]
    factors = [
        min(order.size - rejected, max(1, *(n for n in _possibly_true(classes) if n <= p.size - rejected)))
        for rejected in range(order.size)
    ]
    corrected = np.full(p.size, np.nan)
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * factors), 1)
    return corrected


@dataclass(frozen=True)
class Window:
    """The ``samples`` from ``start`` up to ``end``, in seconds."""

    start: float
    end: float
    samples: tuple[int, int]


def windows_of(time: np.ndarray, sfreq: float, width: float) -> list[Window]:
    """Windows of about ``width`` seconds that cover the segment. None holds times from both sides of the event.

    >>> [(one.start, one.end) for one in windows_of(np.arange(-5, 33) / 100, 100, 0.1)]
    [(-0.05, 0.0), (0.0, 0.1), (0.1, 0.2), (0.2, 0.33)]
    """
    step = 1 / sfreq
    start, end = float(time[0]), float(time[-1]) + step
    if width > end - start + step / 2:
        raise UserError(
            f"response.window = {width:g} is longer than the segments, which last {end - start:.3g} s. It is in "
            "seconds; choose a shorter one."
        )
    if width < step * 0.999:
        raise UserError(f"response.window = {width:g} is shorter than a sample, {step:.3g} s. Choose a longer one.")
    on_grid = round(start / width) * width
    origin = 0.0 if start < 0 < end or abs(on_grid - start) < step else round(start, 3)
    grid = origin + width * np.arange(np.floor((start - origin) / width), np.ceil((end - origin) / width) + 1)
    # An edge within a sample of the segment's own is the segment's, and a short rest joins the window before it.
    inner = grid[(grid >= start + step * 0.999) & ((grid <= end - width / 2 + step / 2) | (grid == 0)) & (grid < end)]
    first, last = (next((at for at in grid if abs(at - edge) < step * 0.999), round(edge, 3)) for edge in (start, end))
    cuts = [0, *np.searchsorted(time, inner - step / 1000).tolist(), time.size]
    edges = [round(float(edge), 9) + 0.0 for edge in (first, *inner, last)]
    return [
        Window(*seconds, samples)
        for seconds, samples in zip(pairwise(edges), pairwise(cuts), strict=True)
        if samples[0] < samples[1]
    ]


def rarest_class(label: np.ndarray) -> np.ndarray:
    """The trials of the class that has the fewest, of those that have any. Of two equals, the later."""
    classes, counts = np.unique(label, return_counts=True)
    return np.flatnonzero(label == classes[::-1][counts[::-1].argmin()]) if label.size else np.array([], np.intp)


def stretch_lengths(rarest: int) -> list[int]:
    """The trials of the rarest class in the stretches to try, doubling up to all that there are."""
    return [
        SHORTEST_STRETCH * 2**doublings for doublings in range(max(1, int(rarest // SHORTEST_STRETCH).bit_length()))
    ]


def stretches_of(label: np.ndarray, length: int) -> list[slice]:
    """Unbroken stretches with ``length`` trials of the rarest class, spread evenly and overlapping by at most half.

    >>> stretches_of(np.array([0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0]), 2)
    [slice(0, 6, None), slice(3, 9, None), slice(6, 12, None)]
    """
    rare = rarest_class(label)
    count = min(MOST_STRETCHES, 2 * rare.size // length - 1) if rare.size >= length else 0
    edges = [0, *((rare[:-1] + rare[1:] + 1) // 2).tolist(), label.size]
    return [
        slice(edges[at], edges[at + length]) for at in np.rint(np.linspace(0, rare.size - length, count)).astype(int)
    ]
