"""The public API is documented, and a user's type checker sees it."""

import inspect
import os
import pkgutil
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
import yaml

import ncdcluster
from ncdcluster.report import figures
from tests.interface import SIGNATURES

ROOT = Path(__file__).parents[1]


def public_objects():
    """The promised names, the packages' exports, and the public methods that their classes get from this project."""
    names = [line.split()[0] for line in SIGNATURES] + ["ncdcluster.studies.draws.draw:Draw"]
    names += [f"{one.__name__}:{name}" for one in (ncdcluster, ncdcluster.classify, figures) for name in one.__all__]
    found = [one for one in map(pkgutil.resolve_name, names) if callable(one)]
    for public_class in [one for one in found if inspect.isclass(one)]:
        methods = inspect.getmembers(public_class, inspect.isroutine)
        found += [one for name, one in methods if not name.startswith("_") and is_ours(one)]
    return {one.__qualname__: one for one in found}


def is_ours(method):
    return (getattr(inspect.unwrap(method), "__module__", None) or "").startswith("ncdcluster")


def sections(documented):
    """A NumPy-style docstring's sections, by their titles."""
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(documented.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names in a section that have an indented description below them."""
    heads = re.findall(r"^(\S.*)\n    \S", section, flags=re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(" : ")[0].split(",")}


PUBLIC = public_objects()
# Users receive these and never make them, so their attributes are described in place of their parameters.
RESULTS = ("Tree", "Draw")


@pytest.mark.parametrize("name", PUBLIC)
def test_each_parameter_and_result_is_described_beside_an_example(name):
    public, parts = PUBLIC[name], sections(PUBLIC[name])
    assert ">>> " in parts["Examples"]
    if name in (*RESULTS, "UserError"):
        return
    parameters = ncdcluster.Study.model_fields if name == "Study" else inspect.signature(public).parameters
    assert described(parts.get("Parameters", "")) == set(parameters) - {"self"}
    if not inspect.isclass(public) and inspect.signature(public).return_annotation is not None:
        assert described(parts.get("Returns") or parts["Yields"])


def test_the_attributes_of_a_tree_and_of_a_draw_are_described(finished_study):
    draw = ncdcluster.rebuild_draw(finished_study / "results.zarr", electrode="Cz")
    assert described(sections(type(draw))["Attributes"]) == {name for name in dir(draw) if not name.startswith("_")}
    assert described(sections(ncdcluster.Tree)["Attributes"]) == {field.name for field in fields(draw.tree)}


def test_the_manuals_reference_lists_every_public_name():
    paths = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), flags=re.MULTILINE)
    listed = {pkgutil.resolve_name(path).__qualname__ for path in paths}
    # Methods are shown with their classes.
    assert {name for name in PUBLIC if "." not in name} - listed == set()


def test_a_users_mypy_catches_a_misspelt_name_and_a_missing_argument(tmp_path):
    script = [
        "import ncdcluster",
        "ncdcluster.ingest('run.edf', 'eeg.zarr')",
        "ncdcluster.ingset('run.edf', 'eeg.zarr')",
        "ncdcluster.ingest('run.edf')",
        "ncdcluster.Study(grid={})",
        "ncdcluster.classify.LDAClassifier(feature='power')",
    ]
    (tmp_path / "user.py").write_text("\n".join(script))
    # On PYTHONPATH the package counts as installed, so it needs its py.typed. Other packages only cost time.
    settings = "[mypy]\nfollow_imports = skip\nfollow_imports_for_stubs = True\n"
    typed = "[mypy-ncdcluster.*,typing,builtins,collections.*,os.*]\nfollow_imports = silent\n"
    (tmp_path / "mypy.ini").write_text(settings + typed)
    environment = os.environ | {"PYTHONPATH": str(Path(ncdcluster.__file__).parents[1])}
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "user.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    errors = re.findall(r"^user.py:(\d+): error: .*\[(.*)\]$", checked.stdout, flags=re.MULTILINE)
    assert errors == [("3", "attr-defined"), ("4", "call-arg"), ("5", "call-arg"), ("6", "call-arg")], checked.stdout


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == ncdcluster.__version__
