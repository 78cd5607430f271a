import bz2

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import ncd_matrix
from ncdcluster.compression.blocksort import code_lengths
from ncdcluster.compression.lengths import ALONE
from tests.compression import blocksort_coder as coder
from tests.compression.samples import awkward_bytes, decimal_text, mixed, prose, random_bytes

CASES = {
    "one text": [decimal_text(0)],
    "two texts": [decimal_text(0), decimal_text(1)],
    "a copy": [decimal_text(0), decimal_text(0)],
    "a shared end": [b"1" + decimal_text(0), b"2" + decimal_text(0)],
    "prose": [prose(0), prose(1)],
    "all bytes": [random_bytes(0), bytes(range(256))],
    "16 symbols": [bytes(byte % 16 for byte in random_bytes(0))],
    "17 symbols": [bytes(byte % 17 for byte in random_bytes(0))],
    "unlike alphabets": [decimal_text(0), prose(0)],
    "one byte": [b"x"],
    "one symbol": [bytes(1000), bytes(24)],
    "runs at the edges of classes": [b"".join(bytes([n]) * n for n in (31, 32, 33, 34, 63, 64, 65, 66, 129))],
}


def bits(objects):
    return 8 * code_lengths(objects, np.array([[0, 1 if objects[1:] else ALONE]]))[0]


@pytest.mark.parametrize("objects", CASES.values(), ids=CASES)
def test_a_code_of_that_length_decodes_to_the_objects(objects):
    code = coder.write(objects).code()
    assert coder.read(code) == sorted(objects)
    assert code.bit_length() - coder.START_BITS == pytest.approx(bits(objects), abs=1.01)


@given(st.lists(awkward_bytes, min_size=1, max_size=2))
def test_the_length_is_that_of_the_obvious_coder(objects):
    writer = coder.write(objects)
    assert coder.read(writer.code()) == sorted(objects)
    assert bits(objects) == pytest.approx(writer.ideal_bits(), abs=1e-3)


@pytest.mark.parametrize("length", [31, 32, 33, 63, 64, 65, 128])
def test_the_last_run_is_counted(length):
    assert bits([b"a" * length]) == pytest.approx(coder.write([b"a" * length]).ideal_bits(), abs=1e-3)


@given(st.lists(awkward_bytes, min_size=3, max_size=7), st.randoms(use_true_random=False))
def test_a_distance_depends_on_its_pair_alone(objects, random):
    distances = ncd_matrix(objects, "blocksort")
    i, j = random.sample(range(len(objects)), 2)
    assert distances[i, j] == ncd_matrix([objects[j], objects[i]], "blocksort")[0, 1]


def test_other_alphabets_and_the_order_change_nothing():
    objects = mixed(40)
    distances = ncd_matrix(objects, "blocksort")
    np.testing.assert_array_equal(ncd_matrix(objects[::3], "blocksort"), distances[::3, ::3])
    np.testing.assert_array_equal(ncd_matrix(objects[::-1], "blocksort"), distances[::-1, ::-1])


@pytest.mark.parametrize(
    "data",
    [decimal_text(0, 2_000), prose(0, 5_000), random_bytes(0, 20_000)],
    ids=["numbers", "prose", "random"],
)
def test_the_distance_grows_from_zero_with_the_edits(data):
    def edited(count):
        copy, random = bytearray(data), np.random.default_rng(count)
        for place, source in random.integers(len(data), size=(count, 2)):
            copy[place] = data[source]
        return bytes(copy)

    distances = ncd_matrix([data, data + data[:1], *map(edited, (20, 200, 2_000))], "blocksort")[0]
    assert np.all(np.diff(distances) > 0)
    assert distances[1] < 0.04


@pytest.mark.parametrize("data", [decimal_text(0, 2_000), prose(0, 5_000)], ids=["numbers", "prose"])
def test_it_compresses_about_as_well_as_bzip2(data):
    assert bits([data]) / 8 == pytest.approx(len(bz2.compress(data)), rel=0.1)


def test_unrelated_random_objects_are_at_one():
    distances = ncd_matrix([random_bytes(0, 20_000), random_bytes(1, 20_000)], "blocksort")
    assert distances[0, 1] == pytest.approx(1, abs=0.01)
