"""Seeded objects of several kinds."""

import numpy as np
from hypothesis import strategies as st


def decimal_text(seed, values=150, decimals=4):
    walk = np.random.default_rng(seed).normal(scale=0.05, size=values).cumsum()
    return "".join(f"{value:.{decimals}f}\n" for value in walk).encode()


def random_bytes(seed, size=600):
    return np.random.default_rng(seed).bytes(size)


def prose(seed, words=150):
    letters = np.frombuffer(b"abcdefghijklmnopqrstuvwxyzABCDEFGH,.", np.uint8)
    fixed = np.random.default_rng(0)
    vocabulary = [fixed.choice(letters, fixed.integers(2, 9)).tobytes() for _ in range(300)]
    return b" ".join(vocabulary[index % 300] for index in np.random.default_rng(seed).zipf(1.3, words))


def mixed(count):
    kinds = (decimal_text, random_bytes, prose)
    return [kinds[seed % 3](seed) for seed in range(count)]


# Zeros and ones are what the suffix sort marks an object's end with.
few_symbols = st.lists(st.sampled_from([0, 1, 2, 255]), min_size=1, max_size=60).map(bytes)
long_runs = st.lists(st.tuples(st.sampled_from([0, 7, 200]), st.integers(1, 140)), min_size=1, max_size=4).map(
    lambda runs: b"".join(bytes([byte]) * length for byte, length in runs)
)
awkward_bytes = few_symbols | long_runs | st.binary(min_size=1, max_size=80)
