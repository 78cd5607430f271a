import warnings
import zlib
from itertools import combinations

import numpy as np
import pytest

from ncdcluster import UserError, ncd_matrix
from ncdcluster.compression import blocks
from ncdcluster.compression.ncd import WindowWarning, compute_serially, ncd_from_lengths, plan_matrix
from ncdcluster.compression.objects import MAX_OBJECT_BYTES, MAX_OBJECTS
from tests.compression.samples import mixed, random_bytes


def size(data):
    return len(zlib.compress(data, 9))


def by_definition(objects, formula):
    def entry(x, y):
        if x == y:
            return 0
        if formula == "max":
            return max(size(x + y) - size(x), size(y + x) - size(y)) / max(size(x), size(y))
        return (size(y + x) - min(size(x), size(y))) / max(size(x), size(y))

    return np.array([[entry(x, y) for y in objects] for x in objects])


@pytest.mark.parametrize("group", [1, 3, 32])
@pytest.mark.parametrize("formula", ["max", "complearn"])
def test_any_blocks_give_the_definition(monkeypatch, formula, group):
    monkeypatch.setattr(blocks, "GROUP_OBJECTS", group)
    objects = mixed(6) + mixed(2)
    np.testing.assert_array_equal(ncd_matrix(objects, formula=formula), by_definition(objects, formula))


@pytest.mark.parametrize("group", [1, 3])
def test_blocks_do_not_change_blocksort(monkeypatch, group):
    objects = mixed(7) + mixed(1)
    whole = ncd_matrix(objects, "blocksort")
    monkeypatch.setattr(blocks, "GROUP_OBJECTS", group)
    np.testing.assert_array_equal(ncd_matrix(objects, "blocksort"), whole)
    np.testing.assert_array_equal(whole, whole.T)
    assert whole[0, 7] == 0


@pytest.mark.parametrize("formula", ["max", "complearn"])
def test_ncd_from_lengths_gives_the_definition(formula):
    objects = mixed(4)
    joint = [[size(x + y) for y in objects] for x in objects]
    distances = ncd_from_lengths(list(map(size, objects)), joint, formula)
    np.testing.assert_array_equal(distances, by_definition(objects, formula))


def test_lengths_of_unlike_shapes_are_refused():
    with pytest.raises(UserError, match="shapes"):
        ncd_from_lengths([1, 2], [[1, 2]])


def test_a_block_holds_a_bounded_number_of_bytes():
    job = plan_matrix([bytes([index]) * 100_000 for index in range(9)], "bz2", "max")
    held = [sum(map(len, (*rows, *columns))) for _, rows, columns in map(job.arguments, job.blocks())]
    assert max(held) == 400_000
    assert sum(block.pairs for block in job.blocks()) == 36


def test_a_function_compresses_each_string_once(monkeypatch):
    monkeypatch.setattr(blocks, "GROUP_OBJECTS", 2)
    seen = []
    ncd_matrix(mixed(5), lambda data: seen.append(data) or size(data))
    assert len(seen) == len(set(seen)) == 25


@pytest.mark.parametrize(
    "function",
    [size, lambda data: zlib.compress(data, 9), lambda data: np.float32(size(data) * 8)],
    ids=["a length", "bytes", "bits"],
)
def test_a_function_may_return_bytes_or_a_length(function):
    np.testing.assert_array_equal(ncd_matrix(mixed(4), function), ncd_matrix(mixed(4), "zlib"))


@pytest.mark.parametrize("result", [None, "text", b"", 0, -1, float("nan"), float("inf"), True])
def test_any_other_result_of_a_function_is_refused(result):
    with pytest.raises(UserError, match="the compressor returned"):
        ncd_matrix([b"a", b"b"], lambda data: result)


def test_paths_buffers_and_generators_are_objects(tmp_path):
    objects = mixed(4)
    (tmp_path / "file").write_bytes(objects[0])
    strided = np.repeat(np.frombuffer(objects[3], np.uint8), 2)[::2]
    forms = [tmp_path / "file", bytearray(objects[1]), memoryview(objects[2]), strided]
    np.testing.assert_array_equal(ncd_matrix(iter(forms)), ncd_matrix(objects))


@pytest.mark.parametrize("name", ["zlib", "blocksort"])
def test_one_object_gives_a_zero(name):
    assert ncd_matrix([b"a"], name).tolist() == [[0]]


@pytest.mark.parametrize(
    ("objects", "options", "message"),
    [
        ([], {}, "no objects"),
        (b"abc", {}, "must be a list"),
        ({"a": b"a"}, {}, "must be a list"),
        ([b"a", b""], {}, "object 1 is empty"),
        ([b"a", "b"], {}, r"object 1 is a str.*encode"),
        ([b"a", 5], {}, "object 1 is of type int"),
        (np.ones((2, 3)), {}, "not a string of bytes"),
        (np.ones(3, np.uint8), {}, "not a string of bytes"),
        ([b"a"] * (MAX_OBJECTS + 1), {}, "more than 5,000 objects"),
        ([b"a", b"b"], {"compressor": "zlip"}, "Did you mean 'zlib'"),
        ([b"a", b"b"], {"compressor": None}, "unknown compressor"),
        ([b"a", b"b"], {"formula": "maxx"}, "Did you mean 'max'"),
    ],
)
def test_bad_arguments_are_refused(objects, options, message):
    with pytest.raises(UserError, match=message):
        ncd_matrix(objects, **options)


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(MAX_OBJECT_BYTES + 1)
    with pytest.raises(UserError, match=r"huge has .* the limit is 256 MiB"):
        plan_matrix([b"a", tmp_path / "huge"], "blocksort", "max")


@pytest.mark.parametrize("later", [b"a", b"abc"])
def test_a_file_that_changes_during_the_job_is_refused(tmp_path, later):
    (tmp_path / "log").write_bytes(b"ab")
    job = plan_matrix([b"a", tmp_path / "log"], "zlib", "max")
    (tmp_path / "log").write_bytes(later)
    with pytest.raises(UserError, match="log: its size changed"):
        compute_serially(job)


def test_the_warning_counts_the_pairs_beyond_the_window():
    sizes = [10, 16_384, 16_384, 16_385, 20_000, 32_758]
    beyond = sum(a + b > 32_768 for a, b in combinations(sizes, 2))
    with pytest.warns(WindowWarning, match=rf"32,768 bytes is exceeded by {beyond} of 15 pairs") as caught:
        ncd_matrix([random_bytes(seed, size) for seed, size in enumerate(sizes)])
    assert [warning.filename for warning in caught] == [__file__]


def test_a_pair_that_just_fits_gives_no_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ncd_matrix([random_bytes(0, 32_000), random_bytes(1, 768)])
    assert not caught
