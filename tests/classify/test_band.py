from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from ncdcluster.classify import BandClassifier
from ncdcluster.classify.band import majority_score, tally_similarities, target_shares, votes_of
from ncdcluster.compression.lz import similarity_matrix
from ncdcluster.objects.encodings import heading_scale, turtle_encode
from tests.classify.trials import simulated_trials


def slow_vote(similarities, target, low, high):
    inside = (low <= similarities) & (similarities <= high)
    rates = [Fraction(int(inside[members].sum()), int(members.sum())) for members in (target, ~target)]
    return bool(inside.any() and rates[0] >= rates[1])


def slow_fit(similarities, target):
    """The best band and its votes, each trial left out in turn."""
    candidates = []
    for low, high in combinations(range(21), 2):
        votes = np.array(
            [
                slow_vote(np.delete(row, at), np.delete(target, at), low / 20, high / 20)
                for at, row in enumerate(similarities)
            ]
        )
        hits = Fraction(int(votes[target].sum()), int(target.sum()))
        rejections = Fraction(int((~votes[~target]).sum()), int((~target).sum()))
        candidates.append(((-hits - rejections, high - low, -hits, low), (low / 20, high / 20), votes))
    return min(candidates, key=lambda candidate: candidate[0])[1:]


@pytest.mark.parametrize(("wave", "others", "samples"), [(0, 10, 22), (10, 10, 40), (3, 20, 22)])
def test_equals_a_search_by_loops(wave, others, samples):
    """Short trials have about 20 phrases, so many similarities fall exactly on a band's end."""
    trials, target = simulated_trials(wave=wave, targets=10, others=others, electrodes=2, samples=samples)
    tested = simulated_trials(wave=wave, electrodes=2, samples=samples, seed=1)[0]
    model = BandClassifier().fit(trials, target)
    for at in range(2):
        scale = heading_scale(trials[:, at])
        voters, texts = ([bytes(one) for one in turtle_encode(part[:, at], scale)] for part in (trials, tested))
        band, votes = slow_fit(similarity_matrix(voters), target)
        assert (model.scales_[at], *model.bands_[at]) == (scale, *band)
        assert np.array_equal(model.training_votes_[:, at], votes)
        expected = [slow_vote(row, target, *band) for row in similarity_matrix(texts, voters)]
        assert model.electrode_votes(tested)[:, at].tolist() == expected
    assert np.array_equal(model.predict(tested), model.electrode_votes(tested).any(axis=1))


def shares_in(low, high, text, voters, target):
    tallies = tally_similarities([text], voters, np.array(target, dtype=bool))
    return target_shares(tallies, np.array([low]), np.array([high]))[:, 0]


def test_with_equal_classes_the_share_is_the_papers():
    voters, target = [b"abcd", b"abcx", b"abxy", b"abyz", b"axyz", b"wxyz"], [1, 1, 1, 0, 0, 0]
    assert shares_in(10, 15, b"abcd", voters, target) == 2 / 3
    assert shares_in(10, 11, b"abcd", voters, target) == 1 / 2
    assert votes_of(np.array(0.5))


def test_an_empty_band_votes_for_the_first_class():
    empty = shares_in(1, 19, b"abcd", [b"abcd", b"wxyz"], [1, 0])
    assert np.isnan(empty) and not votes_of(empty) and majority_score(empty[np.newaxis]) < 0


def test_leaving_a_trial_out_does_not_give_its_class_away():
    tallies = tally_similarities([b"same"] * 6, None, np.arange(6) < 3)
    assert target_shares(tallies, np.array([0]), np.array([20])).ravel().tolist() == [0.5] * 6
