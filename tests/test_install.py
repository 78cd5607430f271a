"""The package as a user gets it: installed outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import xarray as xr

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_holds_the_whole_package_and_its_demo_runs_elsewhere(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    shipped = set(zipfile.ZipFile(wheel).namelist())
    sources = (path for path in (ROOT / "ncdcluster").rglob("*") if path.is_file() and path.suffix != ".pyc")
    assert {path.relative_to(ROOT).as_posix() for path in sources} <= shipped

    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    # The extras are made to fail on import, as the main job must not need them.
    for extra in ("minisom", "pymatreader", "pyxdf", "h5netcdf", "pyppmd"):
        (tmp_path / f"site/{extra}.py").write_text("raise ImportError('not installed')")

    def demo():
        command = [sys.executable, "-m", "ncdcluster", "demo", "--out", "my demo"]
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    finished = demo()
    assert finished.returncode == 0, finished.stderr
    assert "simulated" in (tmp_path / "my demo/report.html").read_text()
    electrodes = xr.open_zarr(tmp_path / "my demo/results.zarr", group="electrodes").squeeze().load()
    best = electrodes.isel(electrode=int(electrodes["rank"].argmin("electrode")))
    assert best.electrode.item() in ("CPz", "Cz", "Pz", "CP1", "CP2")
    assert best.p_corrected <= 0.05
    assert electrodes.sizes["electrode"] == 64
    assert "--overwrite" in demo().stderr


@pytest.mark.parametrize("name", ["study.toml", "eeg.zarr"])
def test_the_demo_never_replaces_a_users_own_files(tmp_path, cli, name):
    (tmp_path / name).write_text("mine")
    assert cli("demo", "--out", tmp_path, "--overwrite").returncode == 2
    assert (tmp_path / name).read_text() == "mine"
