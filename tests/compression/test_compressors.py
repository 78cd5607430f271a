import bz2
import lzma
import subprocess
import sys
import zlib

import numpy as np
import pytest
import zstandard

from ncdcluster import UserError, ncd_matrix
from ncdcluster.compression import compressors
from ncdcluster.compression.compressors import COMPRESSORS, window_bytes
from ncdcluster.compression.lengths import ALONE
from tests.compression.samples import decimal_text, mixed, random_bytes

PLAIN_CALLS = {
    "zlib": lambda data: zlib.compress(data, 9),
    "bz2": bz2.compress,
    "bzlib": bz2.compress,
    "zstd": lambda data: zstandard.compress(data, 19),
}


@pytest.mark.parametrize("name", PLAIN_CALLS)
def test_reused_work_gives_the_lengths_of_a_plain_call(name):
    # The last two are longer than zlib's window, and than its buffer when joined.
    objects = [b"a", *mixed(3), decimal_text(0, 5_000), random_bytes(0, 40_000)]
    recipes = np.array([(i, j) for i in range(len(objects)) for j in range(ALONE, len(objects))])
    expected = [len(PLAIN_CALLS[name](objects[i] + (b"" if j == ALONE else objects[j]))) for i, j in recipes]
    assert list(COMPRESSORS[name].lengths(objects, recipes)) == expected


def test_the_raw_lzma_stream_is_whole():
    data = decimal_text(0, 2_000)
    assert lzma.decompress(compressors._lzma(data), lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2}]) == data


@pytest.mark.parametrize("name", COMPRESSORS)
def test_each_compressor_finds_a_shared_part(name):
    shared, first, second = (decimal_text(seed, 300) for seed in range(3))
    distances = ncd_matrix([shared + first, second + shared, decimal_text(3, 600)], name)
    assert 0.3 < distances[0, 1] < 0.8 < distances[0, 2] < 1.1


@pytest.mark.parametrize("name", ["zlib", "bz2"])
def test_a_repeat_is_found_inside_the_window_and_lost_beyond_it(name):
    def copy_cost(size):
        data = random_bytes(0, size)
        single, double = COMPRESSORS[name].lengths([data], np.array([[0, ALONE], [0, 0]]))
        return double / single - 1

    assert copy_cost(window_bytes(name) // 2 - 100) < 0.3
    assert copy_cost(window_bytes(name)) > 0.95


@pytest.mark.parametrize(("name", "module"), [("brotli", "brotli"), ("ppmd", "pyppmd")])
def test_a_missing_extra_names_the_install_command(monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(UserError, match=r"pip install .*\[compressors\]"):
        ncd_matrix([b"a", b"b"], name)


def test_the_table_and_the_command_load_no_heavy_package():
    script = "import sys, ncdcluster.cli.clustering; print({'numpy', 'numba', 'zstandard', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
