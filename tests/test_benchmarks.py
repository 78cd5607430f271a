"""The benchmarks are too slow for the tests, but a renamed function must not break them unseen."""

import pkgutil
from importlib import import_module

import pytest

import benchmarks
from benchmarks.__main__ import MODULES, ONLY_ON_REQUEST


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(benchmarks.__path__)])
def test_a_benchmark_imports_and_can_be_run_if_it_is_listed(name):
    assert hasattr(import_module(f"benchmarks.{name}"), "measure") == (name in MODULES + ONLY_ON_REQUEST)
