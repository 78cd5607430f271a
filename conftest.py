"""Runs each example in the package's docstrings in a folder of its own.

An example that names ``study.toml`` or ``results.zarr`` finds them there: a small, finished study of ``eeg.zarr``.
"""

import os
import shutil

import pytest

# Before NumPy loads. The tests run side by side, and idle BLAS threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

STUDY = """\
data = "eeg.zarr"
[response]
permutations = 19
[montage]
folds = 2
[electrodes]
m = 2
c = 2
repeats = 2
[grid]
m = [1, 2]
c = [1, 2]
repeats = 2
[classify]
classifiers = ["band", "som"]
folds = 2
degree = 5
[speller]
classifiers = ["lda"]
folds = 2
[cluster]
workers = 1
"""


@pytest.fixture(scope="session")
def finished_study(tmp_path_factory):
    from ncdcluster import ingest, run, simulate

    folder = tmp_path_factory.mktemp("finished-study")
    ingest(simulate(characters=1, runs=2, electrodes=["Cz", "Pz"]), folder / "eeg.zarr")
    (folder / "study.toml").write_text(STUDY)
    run(folder / "study.toml")
    return folder


@pytest.fixture(autouse=True)
def folder_for_examples(request):
    if not isinstance(request.node, pytest.DoctestItem):
        return
    folder = request.getfixturevalue("tmp_path")
    source = "".join(example.source for example in request.node.dtest.examples)
    if "study.toml" in source or "results.zarr" in source:
        shutil.copytree(request.getfixturevalue("finished_study"), folder, dirs_exist_ok=True)
    request.getfixturevalue("monkeypatch").chdir(folder)
