"""The vote of the training trials within a band of similarity (Prílepok et al. 2014, section 6.1).

Both ends of a band belong to it, so similarities are tallied in 41 levels: level 2k is exactly k/20, and
level 2k + 1 lies between that and the next. Any band's votes are then a difference of two running sums.
"""

import numpy as np
from numpy.typing import ArrayLike

from ncdcluster.classify.base import TrialClassifier
from ncdcluster.classify.catalogue import SIMILARITY_STEPS
from ncdcluster.compression.lz import PhraseComparison
from ncdcluster.jit import kernel
from ncdcluster.objects.encodings import PAPER_DEGREE, heading_scale, turtle_encode

LEVELS = 2 * SIMILARITY_STEPS + 1
_LOWS, _HIGHS = np.triu_indices(SIMILARITY_STEPS + 1, k=1)


@kernel
def _tally_levels(common: np.ndarray, sizes: np.ndarray, other_sizes: np.ndarray, target: np.ndarray) -> np.ndarray:
    tallies = np.zeros((common.shape[0], 2 * LEVELS), dtype=np.int64)
    places = np.empty(common.shape[1], dtype=np.uint8)
    for one in range(common.shape[0]):
        for other in range(places.size):
            # A quotient of integers that is whole is exact in floating point.
            steps = np.float64(common[one, other]) * SIMILARITY_STEPS / min(sizes[one], other_sizes[other])
            places[other] = np.int32(np.floor(steps) + np.ceil(steps)) + LEVELS * target[other]
        for place in places:
            tallies[one, place] += 1
    return tallies


def tally_similarities(texts: list[bytes], others: list[bytes] | None, target: np.ndarray) -> np.ndarray:
    """Count the ``others`` at each similarity, as (texts, class, level). None stands for the rest of ``texts``."""
    comparison = PhraseComparison(texts, others)
    sizes, other_sizes = comparison.sizes.astype(np.int32), comparison.other_sizes.astype(np.int32)
    blocks = [_tally_levels(comparison.common(at), sizes[at], other_sizes, target) for at in comparison.blocks()]
    tallies = np.concatenate(blocks).reshape(-1, 2, LEVELS)
    if others is None:
        tallies[np.arange(len(texts)), target.astype(int), -1] -= 1
    return tallies


def target_shares(tallies: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """The targets' share of each band's vote (the paper's C), as (texts, bands); NaN where a band is empty.

    Each class is weighed by its size among a trial's own voters. Otherwise a trial that is left out would tip
    every tie against its class, and the map would read the class from that.
    """
    below = np.pad(tallies.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
    inside, voters = below[:, :, 2 * highs + 1] - below[:, :, 2 * lows], below[:, :, -1:]
    against, in_favour = inside[:, 0] * voters[:, 1], inside[:, 1] * voters[:, 0]
    with np.errstate(invalid="ignore"):
        return in_favour / (in_favour + against)


def votes_of(shares: np.ndarray) -> np.ndarray:
    """Whether each share is a vote for the second class: half or more is, and an empty band is not."""
    return shares >= 0.5


def best_band(tallies: np.ndarray, target: np.ndarray) -> tuple[int, int]:
    """The band, in steps, with the best balanced rate; among equals the narrowest, best on targets, lowest."""
    votes = votes_of(target_shares(tallies, _LOWS, _HIGHS))
    hits, rejections = votes[target].sum(axis=0), (~votes[~target]).sum(axis=0)
    balanced = hits * (~target).sum() + rejections * target.sum()
    best = np.lexsort((_LOWS, -hits, _HIGHS - _LOWS, -balanced))[0]
    return int(_LOWS[best]), int(_HIGHS[best])


def majority_score(shares: np.ndarray) -> np.ndarray:
    """Each trial's score from its electrodes' shares: above 0 when half or more of them vote target."""
    lead = votes_of(shares).sum(axis=1) - shares.shape[1] / 2
    # Leads differ by halves, so this only orders the trials that have the same lead.
    return lead + (1 + np.nan_to_num(shares, nan=0.5).mean(axis=1)) / 5


class ElectrodeBand:
    """One electrode's scale, band and voters, from its (trials, time) training waveforms."""

    def __init__(self, waveforms: np.ndarray, target: np.ndarray, degree: int) -> None:
        self.scale, self._degree = heading_scale(waveforms, degree), degree
        self._voters, self._target = self._texts(waveforms), target
        tallies = tally_similarities(self._voters, None, target)
        self.low, self.high = best_band(tallies, target)
        self.training_votes = votes_of(self.shares(tallies))

    def _texts(self, waveforms: np.ndarray) -> list[bytes]:
        return [headings.tobytes() for headings in turtle_encode(waveforms, self.scale, self._degree)]

    def tallies(self, waveforms: np.ndarray) -> np.ndarray:
        return tally_similarities(self._texts(waveforms), self._voters, self._target)

    def shares(self, tallies: np.ndarray) -> np.ndarray:
        return target_shares(tallies, np.array([self.low]), np.array([self.high]))[:, 0]


class BandClassifier(TrialClassifier):
    """Classifies a trial by the vote of similar training trials (Prílepok et al. 2014).

    At each electrode, the trials whose similarity SM lies from Tmin to Tmax vote. The electrodes' majority decides.

    Parameters
    ----------
    degree
        The degree of the polynomial that smooths each trial.

    Attributes
    ----------
    scales_ : (electrodes,)
        What a step is multiplied by before it becomes a heading.
    bands_ : (electrodes, 2)
        Tmin and Tmax.
    training_votes_ : (training trials, electrodes)
        True for ``classes_[1]``, by the vote of all other training trials.

    Examples
    --------
    >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
    >>> BandClassifier(degree=5).fit(X, y).bands_.shape
    (2, 2)
    """

    def __init__(self, *, degree: int = PAPER_DEGREE) -> None:
        self.degree = degree

    def _fit(self, trials: np.ndarray, target: np.ndarray) -> None:
        self._electrodes = [ElectrodeBand(one, target, self.degree) for one in trials.swapaxes(0, 1)]
        self.scales_ = np.array([one.scale for one in self._electrodes])
        self.bands_ = np.array([(one.low, one.high) for one in self._electrodes]) / SIMILARITY_STEPS
        self.training_votes_ = np.column_stack([one.training_votes for one in self._electrodes])

    def _tallies(self, trials: np.ndarray) -> list[np.ndarray]:
        return [one.tallies(trials[:, at]) for at, one in enumerate(self._electrodes)]

    def _shares(self, tallies: list[np.ndarray]) -> np.ndarray:
        return np.column_stack([one.shares(tallies[at]) for at, one in enumerate(self._electrodes)])

    def _scores(self, trials: np.ndarray) -> np.ndarray:
        return majority_score(self._shares(self._tallies(trials)))

    def _probability(self, scores: np.ndarray) -> np.ndarray:
        # About the share of the electrodes that vote for it.
        return 0.5 + scores / (self.n_features_in_ + 1)

    def electrode_votes(self, X: ArrayLike) -> np.ndarray:
        """Give each electrode's own vote.

        Parameters
        ----------
        X
            Trials, as (trials, electrodes, time).

        Returns
        -------
        numpy.ndarray
            True where an electrode votes for ``classes_[1]``, as (trials, electrodes).

        Examples
        --------
        >>> X, y = np.random.default_rng(0).normal(size=(20, 2, 32)), np.arange(20) % 2
        >>> BandClassifier(degree=5).fit(X, y).electrode_votes(X[:3]).shape
        (3, 2)
        """
        trials = self._like_training(X)
        return votes_of(self._shares(self._tallies(trials)))
