import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydivsufsort import divsufsort

from ncdcluster.compression import suffixes
from tests.compression.blocksort_coder import transform
from tests.compression.samples import awkward_bytes, decimal_text, prose, random_bytes


def as_array(data):
    return np.frombuffer(data, np.uint8).copy()


@given(awkward_bytes)
def test_suffix_array_equals_sorting_the_suffixes(data):
    expected = sorted(range(len(data)), key=lambda start: data[start:])
    assert suffixes.suffix_array(as_array(data)).tolist() == expected


@given(awkward_bytes)
def test_doubling_alone_sorts_any_text(data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(suffixes, "MAX_TIE_WORK", 100)
        assert suffixes._sort_by_keys(as_array(data)).tolist() == divsufsort(as_array(data)).tolist()


@pytest.mark.parametrize(
    "data",
    [decimal_text(0, 20_000, 6), decimal_text(0, 20_000, 3), prose(0, 2_000), random_bytes(0, 2**21 - 1)],
    ids=["6 decimals", "3 decimals", "prose", "the longest"],
)
def test_keys_give_the_order_of_libdivsufsort(data):
    np.testing.assert_array_equal(suffixes._sort_by_keys(as_array(data)), divsufsort(as_array(data)))


@pytest.mark.parametrize("data", [b"ab" * 5_000, bytes(2**21)], ids=["repetitive", "long"])
def test_other_texts_are_left_to_libdivsufsort(data):
    assert suffixes._sort_by_keys(as_array(data)) is None


@given(st.lists(awkward_bytes, min_size=2, max_size=6))
def test_the_entries_of_two_objects_are_the_transform_of_that_pair(objects):
    entries = suffixes.joint_transform(objects).tolist()
    expected = [byte for byte in transform(objects[:2]) if byte is not None]
    assert [entry & 255 for entry in entries if entry >> 8 < 2] == expected
