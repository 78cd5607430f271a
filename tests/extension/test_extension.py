"""A score, a fitted method and a study are each added by one new module and one table entry.

The additions are made to a copy of the package, whose program then works on a store of the first release.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ncdcluster
from ncdcluster.methods.catalogue import BUILT_IN_METHODS
from ncdcluster.studies.study_file import STUDY_KINDS
from tests.execution.studies import open_plainly

HERE = Path(__file__).parent
PACKAGE = Path(ncdcluster.__file__).parent
# The new module's place, the table's file, the line of the table that the entry follows, the import and the entry.
ADDITIONS = {
    "added_score": (
        "studies/draws/scores.py",
        "SCORES = {",
        "FARTHEST",
        '"farthest": Score(*FARTHEST),',
    ),
    "added_method": ("methods/catalogue.py", "METHOD_KINDS = {", "MATCHED", '"matched": MATCHED,'),
    "added_study": (
        "studies/study_file.py",
        "    # The table of study kinds, in the order in which they run and are reported.",
        "PEAKS, PeaksSection",
        "peaks: Annotated[PeaksSection | None, PEAKS] = None",
    ),
}
# These stay where they are, so that their compiled kernels are found in the cache.
WITH_KERNELS = ("classify", "clustering", "compression", "objects")


def copy_with_additions(folder):
    copy = folder / "ncdcluster"
    shutil.copytree(PACKAGE, copy, ignore=lambda parent, names: WITH_KERNELS if parent == str(PACKAGE) else ())
    with (copy / "__init__.py").open("a") as init:
        init.write(f"__path__.append({str(PACKAGE)!r})\n")
    for module, (table_file, table_start, names, entry) in ADDITIONS.items():
        shutil.copy(HERE / f"{module}.py", copy)
        text = (copy / table_file).read_text()
        assert text.count(table_start) == 1
        text = text.replace(table_start, f"{table_start}\n    {entry}")
        (copy / table_file).write_text(f"from ncdcluster.{module} import {names}\n{text}")


@pytest.mark.slow
def test_additions_reach_the_run_the_store_and_the_report(tmp_path):
    copy_with_additions(tmp_path / "site")
    shutil.unpack_archive(HERE.parent / "stores/format-1.zip", tmp_path)
    before = open_plainly(tmp_path / "results.zarr")

    def program(*commands):
        script = f"from ncdcluster.cli.main import main\nfor one in {commands}:\n    assert not main(one.split()), one"
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "FIT_LOG": str(tmp_path / "fits")}
        done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode()

    # The new study file leaves out the grid, and two of the store's three methods.
    (tmp_path / "new.toml").write_text(
        'data = "eeg.zarr"\nobjects = 8\nmethods = ["timelocked", "matched"]\n[peaks]\n'
        "[electrodes]\nm = 2\nc = 2\nrepeats = 2\npermutations = 2\n[cluster]\nworkers = 1\n"
    )
    printed = program(
        "draw results.zarr --electrode Cz",
        "status study.toml",
        "init eeg.zarr",
        "run new.toml",
        "report results.zarr",
        "export results.zarr --out draws.csv",
    )
    after, page = open_plainly(tmp_path / "results.zarr"), (tmp_path / "report.html").read_text()

    # The score is filled in where the study asks for the draws, and is said to be absent elsewhere.
    assert "electrodes: 0 cells done" in printed
    for group in ("electrodes", "electrodes_null"):
        filled = after[group]["farthest"].notnull().all([dim for dim in after[group].status.dims if dim != "method"])
        assert filled.to_series().to_dict() == {"timelocked": True, "matched": True, "paper": False, "euclidean": False}
        for name in ("silhouette", "ncd_within", "status"):
            assert after[group][name].sel(before[group][name].coords).equals(before[group][name])
    assert (after["electrodes"].farthest >= after["electrodes"].ncd_between).sel({"method": "timelocked"}).all()
    for words in ("electrodes: the score farthest is absent from some", "grid: the score farthest is absent from all"):
        assert words in printed
        assert words in page
    assert "Largest distance" in page

    # The method is fitted once for each electrode and labelling, however many draws share the fit.
    fits = (tmp_path / "fits").read_text().splitlines()
    on_the_worker = [line for line in fits if line.split()[0] == fits[0].split()[0]]
    assert len(on_the_worker) == len(set(on_the_worker)) == after["electrodes"].sizes["electrode"] * 3
    assert "Mean Matched-filter gap between" in page
    assert "For the method matched, segments went through a matched filter." in page

    segments = xr.open_zarr(tmp_path / "eeg.zarr")["segments"].values
    np.testing.assert_array_equal(after["peaks"].peak, segments[:, :2].max(axis=2))
    finding = f"The highest peak is {segments[:, :2].max():.3f}."
    assert finding in printed
    assert finding in page
    assert "[peaks]" in printed
    assert "\npeaks," in (tmp_path / "draws.csv").read_text()


@pytest.mark.parametrize(
    "part", ["execution", "report/page.py", "report/completeness.py", "results/store.py", "cli/overview.py"]
)
def test_the_engine_and_the_page_name_no_method_or_study(part):
    names = "|".join([*BUILT_IN_METHODS, *STUDY_KINDS, "silhouette", "m", "c", "permutation", ".*_null"])
    files = [PACKAGE / part] if part.endswith(".py") else list((PACKAGE / part).rglob("*.py"))
    assert files
    code = [line for file in files for line in file.read_text().splitlines() if ">>>" not in line]
    assert [line for line in code if re.search(f'"(?:{names})"', line)] == []
