"""Linear algebra that gives the same bits on every worker."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

# SciPy brings a BLAS of its own, which has to be loaded before the libraries are listed.
import scipy.linalg  # noqa: F401
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, since it rounds differently with more."""
    return _controller().limit(limits=1)
