"""Pieces of work and their places in a store, against plain loops and Zarr itself."""

from itertools import product

import numpy as np
import pytest
import zarr

from ncdcluster.results.points import Points
from ncdcluster.studies.table import Table, Work

FLAT = {"chunk_key_encoding": {"name": "default", "separator": "."}}


@pytest.mark.parametrize("keys", [FLAT, {}, FLAT | {"compressors": zarr.codecs.BloscCodec()}])
@pytest.mark.parametrize("dtype", ["float64", "int8"])
@pytest.mark.parametrize("seed", range(6))
def test_points_are_written_and_read_where_numpy_would(tmp_path, seed, dtype, keys):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 6, 4).tolist()
    chunks = [int(random.integers(1, size + 1)) if random.random() < 0.5 else size for size in shape]
    array = zarr.create_array(
        tmp_path,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value=-1,
        dimension_names=list("abcd"),
        **keys,
    )
    expected = np.full(shape, -1, dtype)
    sizes = dict(zip("abcd", shape, strict=True))
    spanned = {dim: random.permutation(sizes[dim])[:2] for dim in "abc" if random.random() < 0.3}
    others = [dim for dim in sizes if dim not in spanned]
    for _ in range(2):
        chosen = random.permutation(list(product(*(range(sizes[dim]) for dim in others))))[:7]
        points = Points(array, dict(zip(others, chosen.T, strict=True)), spanned.get)
        values = random.integers(0, 99, points.shape).astype(dtype)
        for *along, point in np.ndindex(values.shape):
            place = dict(zip(others, chosen[point], strict=True))
            place |= {dim: spanned[dim][at] for dim, at in zip(spanned, along, strict=True)}
            expected[tuple(place[dim] for dim in sizes)] = values[(*along, point)]
        points.write(array, values)
        np.testing.assert_array_equal(zarr.open_array(tmp_path)[...], expected)
        np.testing.assert_array_equal(points.read(array), values)


def draws_in(work):
    every = list(product(work.cells.tolist(), work.repeats))
    return [every[draw] for draw in work.draws]


def test_work_is_cut_like_the_list_of_its_draws():
    random = np.random.default_rng(0)
    for _ in range(200):
        work = Work(Table(), "kind", np.array([4, 7, 8, 20]), [0, 3, 5], range(12))
        draws = draws_in(work)
        while len(draws) > 1:
            part = slice(*sorted(random.choice(len(draws) + 1, 2, replace=False).tolist()))
            work, draws = work[part][1:], draws[part][1:]
            assert draws_in(work) == draws
            if draws:
                assert work.cells.tolist() == sorted({cell for cell, _ in draws})
                by_cell = [[draw for draw in draws if draw[0] == cell] for cell in work.cells]
                assert list(map(draws_in, work.by_cell())) == by_cell


def test_cells_are_numbered_in_their_order():
    table = Table()
    table.cell_dims, table.coords = ("m", "name"), {"name": ["x", "y", "z"], "m": [2, 9]}
    assert table.cells_numbered(np.arange(table.cell_count)) == list(table.cells())
