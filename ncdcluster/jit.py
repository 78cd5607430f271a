"""The decorator for compiled kernels, and their cache, which is never a reason to fail.

numba notices edits only in a kernel's own file, so a kernel calls only kernels of its own module.
Fast-math stays off: it would let results differ between processors.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])


class _Trouble:
    """The first trouble with the cache, which a process tells once. A worker also hands it on to its client."""

    def __init__(self) -> None:
        self._told = False
        self._to_hand_on = ""

    def tell(self, message: str) -> None:
        if message and not self._told:
            self._told, self._to_hand_on = True, message
            # Not by warnings.warn, which a filter can make an error. A log may lie on the same full disk.
            with suppress(OSError):
                print(f"warning: {message}", file=sys.stderr)

    def hand_on(self) -> str:
        message, self._to_hand_on = self._to_hand_on, ""
        return message


cache_trouble = _Trouble()


def with_cache_trouble(function: Callable[..., Any], *arguments: Any) -> tuple[Any, str]:
    """A task's result, and any trouble with the worker's cache, since nobody reads a worker's log."""
    return function(*arguments), cache_trouble.hand_on()


@cache
def _cache_folder() -> Path:
    """Each processor model has its own, so that unlike nodes that share a home folder never race for a file."""
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError:
        # A user with no home gets a folder that cannot exist.
        caches = Path(os.devnull)
    return Path(os.environ.get("NUMBA_CACHE_DIR") or caches / "ncdcluster", get_host_cpu_name())


def _tell_unwritable(error: Exception) -> None:
    cache_trouble.tell(
        f"the cache of compiled kernels, {_cache_folder()}, cannot be written ({getattr(error, 'strerror', error)}). "
        "Those that it lacks are compiled at each start, which only takes longer. NUMBA_CACHE_DIR moves it."
    )


@cache
def _try_folder() -> None:
    try:
        _cache_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=_cache_folder()).close()
    except OSError as error:
        _tell_unwritable(error)


class _CheckedFiles(IndexDataCacheFile):
    """A kernel's files, which end in a checksum that pickle ignores. Garbled machine code would crash the process.

    The checksum covers the source's stamp, since a disk that fills can leave old code under a new index.
    """

    MARK = b"sha256"

    def _ending(self, data: bytes) -> bytes:
        return self.MARK + hashlib.sha256(repr(self._source_stamp).encode() + data).digest()

    def _dump(self, value: Any) -> bytes:
        data = super()._dump(value)
        return data + self._ending(data)

    def _load_data(self, name: str) -> Any:
        contents, size = Path(self._data_path(name)).read_bytes(), len(self._ending(b""))
        # A file that numba wrote by itself has no checksum.
        if contents[-size:].startswith(self.MARK) and contents[-size:] != self._ending(contents[:-size]):
            raise ValueError("wrong checksum")
        return pickle.loads(contents)


# numba's locator for a folder of the user's choice, whose name differs between its versions.
_ChosenFolder: Any = CompileResultCacheImpl._locator_classes[0]


class _Locator(_ChosenFolder):
    """Where a kernel's files are. Unlike numba's own, it also takes a folder that can only be read."""

    def get_cache_path(self) -> str:
        return str(_cache_folder() / self.get_suitable_cache_subpath(self._py_file))

    @classmethod
    def from_function(cls, function: Any, file: str) -> Any:
        return cls(function, file)


class _ForgivingCache(FunctionCache):
    """Whatever cannot be loaded is compiled, and whatever cannot be saved is used all the same."""

    class _impl_class(CompileResultCacheImpl):
        _locator_classes = [_Locator]  # noqa: RUF012

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, self._cache_file._source_stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        _try_folder()
        try:
            return super().load_overload(signature, context)
        except Exception as error:  # pickle raises many kinds
            cache_trouble.tell(
                f"the cache of compiled kernels, {_cache_folder()}, has a damaged or unreadable file "
                f"({type(error).__name__}). What it held is compiled again, which only takes longer."
            )
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            _tell_unwritable(error)


def _compile_lazily(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # As numba's own cache=True does. A function whose source is in no file cannot be cached.
    with suppress(OSError, RuntimeError):
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first call: once a machine, or once a process where no cache can be written."""
    return _compile_lazily(function)


def inline_kernel(function: Function) -> Function:
    """A small kernel that is expanded into the kernels that call it."""
    return _compile_lazily(function, inline="always")


def inner_kernel(function: Function) -> Function:
    """A kernel that only kernels call, and that makes no array.

    It counts no references, which costs two atomic steps for each array in each call. It also compiles sooner.
    """
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))
