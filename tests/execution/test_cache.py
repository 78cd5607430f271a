"""The cache of compiled kernels when it is damaged, full or read-only."""

import builtins
import errno
import os
import shutil
import subprocess
import sys
import zlib

import pytest

from ncdcluster import jit
from ncdcluster.execution.pair_blocks import parallel_ncd_matrix

KERNELS = """
from ncdcluster.jit import kernel

@kernel
def inner(x):
    return x + {step}

@kernel
def outer(x):
    return 2 * inner(x)
"""


@pytest.fixture
def start(tmp_path, monkeypatch, capsys):
    """Do what a new process would. Returns its result, whether it used the cache, and the lines that it said."""
    monkeypatch.setattr(jit, "_cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(jit, "_try_folder", jit._try_folder.__wrapped__)

    def start(step=1):
        monkeypatch.setattr(jit, "cache_trouble", jit._Trouble())
        source, text = tmp_path / "kernels.py", KERNELS.format(step=step)
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        module = type(sys)("kernels")
        monkeypatch.setitem(sys.modules, "kernels", module)
        exec(compile(text, source, "exec"), vars(module))
        return module.outer(1), bool(module.outer.stats.cache_hits), capsys.readouterr().err.splitlines()

    return start


def garble(contents):
    at = contents.index(b"\x7fELF") + 64
    return contents[:at] + bytes(200) + contents[at + 200 :]


@pytest.mark.parametrize(
    ("files", "damage"),
    [("*.nbc", lambda _: b""), ("*.nbc", garble), ("*.nb?", lambda contents: contents[:100])],
    ids=["empty", "garbled code", "cut index"],
)
def test_a_damaged_cache_is_told_once_and_mended(start, tmp_path, files, damage):
    assert start() == (4, False, [])
    for file in tmp_path.rglob(files):
        file.write_bytes(damage(file.read_bytes()))
    result, cached, (line,) = start()
    assert (result, cached) == (4, False)
    assert f"{tmp_path / 'cache'}, has a damaged" in line
    assert start() == (4, True, [])


def test_a_disk_that_fills_is_told_once_and_leaves_no_old_code_in_use(start, tmp_path, monkeypatch):
    def full_for_code(path, *rest, real=open, **named):
        if ".nbc.tmp" in str(path):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(path, *rest, **named)

    start()
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", full_for_code)
        result, _, (line,) = start(step=10)
    assert result == 22
    assert f"{tmp_path / 'cache'}, cannot be written (No space left on device)" in line
    assert start(step=10)[0] == 22


def test_a_read_only_cache_is_told_once_and_still_read(start, monkeypatch):
    def refuse(**_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    start()
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    result, cached, (line,) = start()
    assert (result, cached) == (4, True)
    assert "Read-only file system" in line


def test_kernels_compile_where_no_cache_can_be_made(start, tmp_path):
    (tmp_path / "cache").touch()
    result, cached, (line,) = start()
    assert (result, cached) == (4, False)
    assert "NUMBA_CACHE_DIR" in line


def test_the_trouble_of_all_workers_is_told_once(client, monkeypatch, capsys):
    def troubled(data):
        from ncdcluster.jit import cache_trouble

        cache_trouble.tell("the cache is full")
        return zlib.compress(data)

    monkeypatch.setattr(jit.cache_trouble, "_told", False)
    parallel_ncd_matrix([bytes([one]) * 9 for one in range(40)], troubled, client=client)
    assert capsys.readouterr().err == "warning: the cache is full\n"


def test_commands_switch_mnes_own_kernels_off(cli, monkeypatch):
    monkeypatch.delenv("MNE_USE_NUMBA", raising=False)
    cli("--version")
    assert os.environ["MNE_USE_NUMBA"] == "false"


@pytest.mark.slow
def test_a_full_home_stops_neither_a_run_nor_its_report(tmp_path, simulated_store):
    """That is where numba, matplotlib and MNE all keep their files."""
    (home := tmp_path / "home").mkdir()
    if not shutil.which("mount") or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4k", "tmpfs", home]).returncode:
        pytest.skip("needs the right to mount a small tmpfs")
    try:
        (home / "filler").write_bytes(bytes(4096))
        keys = "classify = { classifiers = 'band', folds = 2, names = 'Cz' }\ncluster = { workers = 1 }"
        (tmp_path / "study.toml").write_text(f"data = '{simulated_store}'\n{keys}")
        elsewhere = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_")
        variables = {name: value for name, value in os.environ.items() if not name.startswith(elsewhere)}
        for command, told in ((["run", "study.toml"], 1), (["report", "results.zarr", "--out", "report.html"], 0)):
            finished = subprocess.run(
                [sys.executable, "-m", "ncdcluster", *command],
                cwd=tmp_path,
                env=variables | {"HOME": str(home)},
                capture_output=True,
                text=True,
            )
            assert finished.returncode == 0, finished.stderr
            assert finished.stderr.count("cache of compiled kernels") == told
    finally:
        subprocess.run(["umount", "--lazy", home], check=True)
