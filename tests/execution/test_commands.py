import re
import shlex
import subprocess
import sys

import pytest

from ncdcluster import Study, ingest, run, simulate
from ncdcluster.studies.design import design_study
from tests.execution.studies import SMALL, write_study


@pytest.mark.slow
def test_init_gives_a_study_that_fits_and_plan_writes_nothing(tmp_path, simulated_store, cli):
    study = tmp_path / "study.toml"
    study.write_text(cli("init", simulated_store).stdout)
    assert (Study.load(study).electrodes.m, Study.load(study).grid.m[-1]) == (4, 4)
    plan = cli("plan", study).stdout
    tables = design_study(study).tables.values()
    draws = sum(not table.shortage(cell) and table.repeats for table in tables for cell in table.cells())
    assert f"To compute: {draws:,} draws" in plan
    assert "cannot be filled" not in plan[plan.index("montage_choice") :]
    assert "the filter removed everything above 10 Hz" in plan
    assert list(tmp_path.iterdir()) == [study]
    suggested = plan[plan.index("[cluster]") :]
    study.write_text(f'data = "x"\n[grid]\n{suggested}')
    assert Study.load(study).cluster.kind == "slurm"


def test_plan_lists_unfillable_cells_and_foresees_the_disk(tmp_path, simulated_store, cli, client):
    study = write_study(tmp_path, simulated_store, **SMALL)
    plan = cli("plan", study).stdout
    assert "2 cells cannot be filled" in plan
    assert "M = 9 with C = 9 (needs 810 of each class, has 480)" in plan
    assert "No driver is running" in cli("status", study).stdout
    run(study, client)
    used = sum(path.stat().st_size for path in (tmp_path / "results.zarr").rglob("*") if path.is_file())
    assert 1 / 1.5 < float(re.search(r"Disk: (\S+) kB", plan)[1]) * 1e3 / used < 1.5
    assert "To compute: 0 draws" in cli("plan", study).stdout
    assert "Finished" in cli("status", study).stdout

    summary = cli("run", study)
    assert summary.returncode == 0
    said = " ".join(summary.stdout.split())
    assert re.search(r"ranks first at M = 2, C = 2, .* chance is 0\.\d\d \(permuted labels\)", said)
    assert re.search(r"pooled segments? per object \(M = \d, C = \d\).* Subset 0 \((Cz and Pz|Pz and Cz)\)", said)
    assert "chosen on the same data" in summary.stdout
    assert "simulated" in summary.stdout
    assert "too few segments, left NaN: 2." in summary.stdout

    write_study(tmp_path, simulated_store, electrodes=SMALL["electrodes"] | {"names": ["Cz", "T7"]})
    assert "no p-value can reach 0.05" in " ".join(cli("run", study).stdout.split())


def test_a_grid_with_no_cell_to_fill_says_so(tmp_path, simulated_store, cli):
    study = write_study(tmp_path, simulated_store, grid={"m": 9, "c": 9, "subsets": [["Cz"]]})
    assert "too few segments, left NaN: 1." in cli("run", study).stdout


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"electrodes": {"m": 8, "c": 8}},
            '240 of "target" and 1,200 of "non-target". The largest that fit are M = C = 4',
        ),
        ({"electrodes": {"m": 4, "c": 4}, "sessions": ["all", "a"]}, "session 'a' has 120 of \"target\""),
        ({"electrodes": {}, "objects": 500}, "set objects = 480 or less"),
        ({"electrodes": {"names": ["Czz"]}}, "electrodes.names: unknown electrode 'Czz'. Did you mean 'Cz'?"),
        ({"electrodes": {"names": ["cz", "CZ"]}}, "Cz is listed twice"),
        ({"electrodes": {}, "sessions": ["c"]}, "Choose from: all, a, b"),
        ({"grid": {"subsets": 8, "subset_size": 2}}, "Set subsets = 2"),
    ],
)
@pytest.mark.parametrize("command", ["plan", "run"])
def test_a_study_that_does_not_fit_its_data_is_refused(tmp_path, simulated_store, cli, command, keys, message):
    refused = cli(command, write_study(tmp_path, simulated_store, **keys))
    assert refused.returncode == 2
    assert "study.toml" in refused.stderr
    assert message in refused.stderr
    assert not (tmp_path / "results.zarr").exists()


def test_plan_says_what_it_chose_and_when_a_window_is_exceeded(tmp_path, simulated_store, cli):
    methods = [{"name": "z", "decimals": 6, "compressor": "zlib"}]
    grid = {"m": [1], "c": [11, 12], "repeats": 1}
    plan = cli("plan", write_study(tmp_path, simulated_store, methods=methods, objects=4, grid=grid)).stdout
    assert "using M = 8 and C = 8" in plan
    assert "from C = 12 on, a pair of objects of method 'z' exceeds the 32,768-byte window" in plan


@pytest.mark.slow
def test_a_study_of_200_objects(tmp_path, client):
    ingest(simulate(strength=3, electrodes=["Cz"]), tmp_path / "eeg.zarr")
    result = run(write_study(tmp_path, "eeg.zarr", objects=200, electrodes={"m": 3, "c": 1, "repeats": 2}), client)
    assert (result["electrodes"].silhouette > 0.15).all()
    assert (abs(result["electrodes"].chance) < 0.04).all()


def test_dry_run_prints_both_scripts_with_paths_quoted(tmp_path, simulated_store, cli):
    cluster = {"kind": "slurm", "cores": 4, "queue": "long", "prologue": ["module load x"], "directives": ["-N1"]}
    study = write_study(tmp_path / 'it\'s a "$(study)"', simulated_store, **SMALL, cluster=cluster)
    _, driver, worker = cli("submit", study, "--dry-run").stdout.split("#!/usr/bin/env bash")
    commands = [shlex.split(re.search(r"^exec .*", script, re.MULTILINE)[0]) for script in (driver, worker)]
    assert str(study) in commands[0]
    assert str(study.with_name("results.zarr.work") / "keys/key.pem") in commands[1]
    for expected in ("--cpus-per-task=4", "--nworkers 4", "-p long", "module load x", "-N1", "NUMBA_NUM_THREADS=1"):
        assert expected in worker
    assert list(study.parent.iterdir()) == [study]


def test_slurm_that_is_not_there_is_explained(tmp_path, simulated_store, cli, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    study = write_study(tmp_path, simulated_store, **SMALL, cluster={"kind": "slurm"})
    for command in ("run", "submit"):
        refused = cli(command, study)
        assert (refused.returncode, "sbatch was not found" in refused.stderr) == (2, True)


def test_help_loads_no_heavy_library():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ncdcluster", "--help"], capture_output=True, text=True, check=True
    )
    assert "submit" in loaded.stdout
    assert not re.search(r"\| +(numpy|numba|dask|xarray|mne|pydantic)$", loaded.stderr, re.MULTILINE)


@pytest.mark.parametrize(("later", "left"), [(0, "0:00:50 left"), (60, "0:00:20 left in this part")])
def test_status_times_only_the_draws_that_the_rate_was_measured_on(
    tmp_path, simulated_store, cli, monkeypatch, later, left
):
    study = write_study(tmp_path, simulated_store, electrodes={"m": 2, "c": 2, "repeats": 25})
    driver = {"host": "node", "pid": 1, "workers": 2, "rate": 2.0, "later": later}
    monkeypatch.setattr("ncdcluster.cli.overview.live_driver", lambda *_: driver)
    assert f"Rate: 2.0 draws a second; {left}" in cli("status", study).stdout.splitlines()
