import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster.compression.suffixes import sort_keys


@given(st.integers(0, 300), st.integers(0, 21), st.integers(1, 48), st.integers(0, 2**32))
def test_keys_are_in_the_order_of_a_stable_sort_by_their_high_bits(size, low_bit, bits, seed):
    low_bit = min(low_bit, 63 - bits)
    keys = np.random.default_rng(seed).integers(2 ** (low_bit + bits), size=size)
    expected = sorted(keys.tolist(), key=lambda key: key >> low_bit)
    ordered, spare = sort_keys(keys, np.empty_like(keys), low_bit, bits)
    assert ordered.tolist() == expected
    assert not np.shares_memory(ordered, spare)
