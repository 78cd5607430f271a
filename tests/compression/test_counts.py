"""Both ways of counting ranks and runs, against a plain list. They take any entries, sorted or not."""

import os
import pickle
import subprocess
import sys
from collections import Counter
from itertools import combinations, groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import ncd_matrix
from ncdcluster.compression import lockstep, move_to_front
from ncdcluster.compression.lengths import ALONE
from tests.compression.samples import decimal_text

LEAST_LENGTHS = [*range(1, 32), *(2**power for power in range(5, 31))]
both_ways = pytest.mark.parametrize("count", [lockstep.count, move_to_front.count], ids=["lockstep", "move_to_front"])


def obvious_counts(column):
    """The occurrences of each rank from 1 up, and the runs that reach each class from 1 up, without the zeros."""
    recent, ranks, lengths = sorted(set(column)), Counter(), Counter()
    for byte, run in groupby(column):
        ranks[recent.index(byte)] += 1
        lengths[len(list(run))] += 1
        recent.remove(byte)
        recent.insert(0, byte)
    reached = [sum(runs for length, runs in lengths.items() if length >= least) for least in LEAST_LENGTHS]
    return {rank: times for rank, times in ranks.items() if rank}, without_zeros([0, *reached])


def without_zeros(counts):
    return {index: int(count) for index, count in enumerate(counts) if index and count}


def arguments(owners, column):
    objects = max(owners) + 1
    present = np.zeros((objects, 256), np.bool_)
    present[owners, column] = True
    pairs = [pair[:: 1 if sum(pair) % 2 else -1] for pair in combinations(range(objects), 2)]
    recipes = np.array([(owner, ALONE) for owner in range(objects)] + pairs)
    return (np.array(owners) << 8 | column).astype(np.int32), recipes, present


def assert_obvious(count, owners, column):
    entries, recipes, present = arguments(owners, column)
    rank_counts, reached = count(entries, recipes, present)
    for index in np.random.default_rng(0).permutation(len(recipes))[:25]:
        expected = obvious_counts((entries[np.isin(entries >> 8, recipes[index])] & 255).tolist())
        assert (without_zeros(rank_counts[:, index]), without_zeros(reached[:, index])) == expected


def random_entries(objects, alphabet, size, mean_run, seed):
    """Owners and bytes come in runs, and some of each are much rarer than others."""
    random = np.random.default_rng(seed)

    def in_runs(values, mean):
        chosen = random.choice(values, size, p=random.dirichlet(np.full(len(values), 0.7)))
        return chosen[np.cumsum(random.random(size) < 1 / mean) % size]

    return in_runs(np.arange(objects), random.choice([1, 10])), in_runs(random.permutation(256)[:alphabet], mean_run)


@both_ways
@given(st.integers(1, 32), st.integers(1, 32), st.integers(1, 3_000), st.sampled_from([1, 4, 200]), st.integers(0, 999))
def test_the_counts_are_those_of_a_plain_list(count, objects, alphabet, size, mean_run, seed):
    assert_obvious(count, *random_entries(objects, alphabet, size, mean_run, seed))


@pytest.mark.parametrize("alphabet", [size + more for size in lockstep.ALPHABETS[:-1] for more in (0, 1)])
def test_a_list_keeps_its_order_while_the_clock_is_rewound(alphabet):
    """Object 0 is away for several rounds, and then asks for every symbol."""
    random = np.random.default_rng(alphabet)
    before, after = random.permutation(alphabet), random.permutation(alphabet)
    between = random.integers(alphabet // 2, size=1_000)
    owners = [*[0] * alphabet, *random.integers(1, 3, len(between)), *[0] * alphabet]
    assert_obvious(lockstep.count, owners, [*before, *between, *after])


@pytest.mark.parametrize("lead", [0, lockstep.FULL_STEPS - 1, lockstep.FULL_STEPS])
def test_a_nearly_full_block_takes_a_whole_round_of_one_value(lead):
    owners = [*[0] * lead, *[1] * (lockstep.ROUND_STEPS - lead), *[0] * 1_000, 1]
    assert_obvious(lockstep.count, owners, np.arange(len(owners)) % 2)


@both_ways
def test_every_lane_and_the_last_rank_are_counted(count):
    steps = np.arange(32 * 33)
    assert_obvious(count, steps // 33, steps % 32 * 8)


@both_ways
@pytest.mark.parametrize("mean_run", [3, 1_000])
def test_more_entries_than_16_bits_can_number(count, mean_run):
    assert_obvious(count, *random_entries(3, 13, 100_000, mean_run, 0))


@both_ways
@pytest.mark.parametrize("gap", [2**15, 2**16, 2**16 + 1, 2**17])
def test_an_object_that_returns_after_a_long_gap(count, gap):
    between = [*(np.arange(gap - 3) // 500 % 2), 7, 7, 7]
    assert_obvious(count, [0, *[1] * gap, 0], [7, *between, 7])


@both_ways
@pytest.mark.parametrize("length", [32, 33, 63, 64, 255, 256, 257, lockstep.MAX_RUN - 1])
def test_a_run_that_two_objects_share(count, length):
    assert_obvious(count, np.arange(length + 2) % 2, [1, *[0] * length, 1])


@pytest.mark.parametrize(
    ("owners", "column"),
    [
        (np.arange(lockstep.LANES + 1), [0] * (lockstep.LANES + 1)),
        ([0] * (lockstep.MAX_ALPHABET + 1), np.arange(lockstep.MAX_ALPHABET + 1)),
        (np.arange(lockstep.MAX_RUN) % 2, [0] * lockstep.MAX_RUN),
    ],
    ids=["objects", "alphabet", "run"],
)
def test_lockstep_declines_what_exceeds_its_limits(owners, column):
    assert lockstep.count(*arguments(owners, column)) is None
    assert_obvious(move_to_front.count, owners, column)


@pytest.mark.parametrize("last", [decimal_text(20), b"0" * 40_000], ids=["in lockstep", "declined by lockstep"])
def test_a_matrix_of_texts_has_the_distances_of_its_pairs_alone(last):
    objects = [*map(decimal_text, range(19)), last]
    alone = [ncd_matrix([data, last], "blocksort")[0, 1] for data in objects]
    assert ncd_matrix(objects, "blocksort")[-1].tolist() == alone


COUNT_FROM_STDIN = """
import pickle, sys
from ncdcluster.compression import lockstep, move_to_front
arguments = pickle.load(sys.stdin.buffer)
pickle.dump([way.count(*arguments) for way in (lockstep, move_to_front)], sys.stdout.buffer)
"""


@pytest.mark.slow
def test_a_processor_without_the_newer_vector_instructions_counts_the_same():
    """Only these two modules ask for vectors. numba keeps the machine code of each kind of processor apart."""
    given_to_both = arguments(*random_entries(20, 20, 70_000, 20, 0))
    printed = subprocess.check_output(
        [sys.executable, "-c", COUNT_FROM_STDIN],
        input=pickle.dumps(given_to_both),
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
    )
    np.testing.assert_equal(pickle.loads(printed), [way.count(*given_to_both) for way in (lockstep, move_to_front)])
