import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydivsufsort import divsufsort

from ncdcluster.compression import suffixes
from ncdcluster.compression.blocks import GROUP_OBJECTS
from tests.compression.blocksort_coder import transform
from tests.compression.samples import awkward_bytes, decimal_text, prose, random_bytes


def as_array(data):
    return np.frombuffer(data, np.uint8).copy()


@given(awkward_bytes)
def test_suffix_array_equals_sorting_the_suffixes(data):
    expected = sorted(range(len(data)), key=lambda start: data[start:])
    assert suffixes.suffix_array(as_array(data)).tolist() == expected


def sorted_without_libdivsufsort(data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(suffixes, "MAX_TIE_WORK", 10**6)
        return suffixes._sort_by_keys(as_array(data))


@given(st.lists(awkward_bytes, min_size=1, max_size=3), st.lists(st.integers(0, 2), min_size=1, max_size=12))
def test_keys_alone_sort_any_text_of_repeated_pieces(pieces, picks):
    data = b"".join(pieces[pick % len(pieces)] for pick in picks)
    assert sorted_without_libdivsufsort(data).tolist() == divsufsort(as_array(data)).tolist()


@pytest.mark.parametrize("ending", [b"", b"0", b"9"])
def test_a_repeat_is_skipped_only_as_far_as_all_its_copies_agree(ending):
    text = decimal_text(0, 40)
    for shortest in range(100, 100 + suffixes.STRIDE):
        data = text + b"7" + text[:shortest] + b"!" + text[:200] + b"~" + text + ending
        np.testing.assert_array_equal(sorted_without_libdivsufsort(data), divsufsort(as_array(data)))


@given(st.binary(max_size=40))
def test_bytes_are_counted(data):
    assert suffixes.byte_counts(as_array(data)).tolist() == [data.count(byte) for byte in range(256)]


FOR_KEYS = {
    "6 decimals": decimal_text(0, 20_000, 6),
    "3 decimals": decimal_text(0, 20_000, 3),
    "a long copy": decimal_text(0, 20_000, 6) + decimal_text(0, 500, 6),
    "prose": prose(0, 2_000),
    "runs longer than a batch": b"".join(bytes([byte]) * 1_500 for byte in (0, 255, 3, 4, 3, 0)),
    "no valley": bytes(range(256)),
    "the longest": random_bytes(0, 2**21 - 1),
}


@pytest.mark.parametrize("data", FOR_KEYS.values(), ids=FOR_KEYS)
def test_keys_give_the_order_of_libdivsufsort(data):
    np.testing.assert_array_equal(suffixes._sort_by_keys(as_array(data)), divsufsort(as_array(data)))


@pytest.mark.parametrize("data", [b"ab" * 5_000, 2 * prose(0, 9_000), bytes(2**21)], ids=["periodic", "twice", "long"])
def test_other_texts_are_left_to_libdivsufsort(data):
    assert suffixes._sort_by_keys(as_array(data)) is None


@given(st.lists(awkward_bytes, min_size=2, max_size=6))
def test_the_entries_of_two_objects_are_the_transform_of_that_pair(objects):
    entries = suffixes.joint_transform(objects).tolist()
    expected = [byte for byte in transform(objects[:2]) if byte is not None]
    assert [entry & 255 for entry in entries if entry >> 8 < 2] == expected


def test_two_full_groups_of_a_matrix_keep_their_owners_apart():
    objects = [bytes([255 - owner, 255, 0]) for owner in range(2 * GROUP_OBJECTS)]
    expected = [owner << 8 | byte for owner, data in enumerate(objects) for byte in data]
    assert sorted(suffixes.joint_transform(objects).tolist()) == sorted(expected)
