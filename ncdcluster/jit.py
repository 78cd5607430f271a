"""The decorator for compiled kernels.

numba notices edits only in a kernel's own file, so a kernel calls only kernels of its own module.
Fast-math stays off: it would let results differ between processors.
"""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _cache_folder() -> str | None:
    """A writable folder for machine code, or None.

    Each processor model has its own, so that unlike nodes that share a home folder never race for a file.
    """
    try:
        caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(caches, "ncdcluster"), get_host_cpu_name())
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)


def _compile_lazily(function: Function, **options: Any) -> Function:
    folder = _cache_folder()
    config: Any = numba.config
    # numba reads the folder while decorating; other packages' kernels keep theirs.
    previous, config.CACHE_DIR = config.CACHE_DIR, folder or ""
    try:
        compile_ = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)
        return cast(Function, compile_(function))
    finally:
        config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """Compile on first call: once a machine, or once a process where no cache can be written."""
    return _compile_lazily(function)


def inline_kernel(function: Function) -> Function:
    """A small kernel that is expanded into the kernels that call it."""
    return _compile_lazily(function, inline="always")
