import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.similarity import looped_similarities, phrases
from ncdcluster.compression import lz
from ncdcluster.compression.lz import similarity_matrix
from ncdcluster.errors import UserError

texts = st.one_of(
    st.binary(min_size=1, max_size=60),
    st.lists(st.sampled_from([0, 1, 255]), min_size=1, max_size=80).map(bytes),
)


def slow_similarities(objects, others):
    return looped_similarities([set(phrases(one)) for one in objects], [set(phrases(one)) for one in others])


def test_the_slow_parse_gives_lempel_and_zivs_own_example():
    assert phrases(b"0001101001000101") == [b"0", b"001", b"10", b"100", b"1000", b"101"]


@given(st.lists(texts, min_size=1, max_size=8), st.lists(texts, min_size=1, max_size=8))
def test_equals_set_intersections(objects, others):
    assert np.array_equal(similarity_matrix(objects, others), slow_similarities(objects, others))
    square = similarity_matrix(objects)
    assert np.array_equal(square, slow_similarities(objects, objects))
    assert np.array_equal(square, square.T) and (square.diagonal() == 1).all()


def test_common_and_rare_phrases_over_several_blocks(monkeypatch):
    monkeypatch.setattr(lz, "BLOCK_VALUES", 1000)
    steps = np.random.default_rng(0).integers(-1, 2, (150, 200))
    objects = [walk.astype(np.uint8).tobytes() for walk in steps.cumsum(axis=1)]
    expected = slow_similarities(objects, objects)
    assert np.array_equal(similarity_matrix(objects), expected)
    assert np.array_equal(similarity_matrix(objects[:40], objects[40:]), expected[:40, 40:])


def test_a_repeated_last_phrase_counts_once():
    assert phrases(b"aba") == [b"a", b"b", b"a"]
    assert similarity_matrix([b"aba"], [b"acde"]) == 1 / 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([b"a", b""],), "object 1 is empty"), (([],), "no objects"), (([b"a"], []), "no objects")],
)
def test_nothing_to_compare_is_refused(arguments, message):
    with pytest.raises(UserError, match=message):
        similarity_matrix(*arguments)
