"""A cohort through the real SLURM."""

import os
import shutil
import sys
from functools import partial
from pathlib import Path

import xarray as xr

from ncdcluster import Study, ingest_by_subject, run, simulate_cohort
from ncdcluster.execution.slurm.queue import job_name, squeue
from ncdcluster.studies.montage.findings import MontageFinding
from tests.execution.studies import DriverProcess, draws_done, open_plainly, wait_until, write_study
from tests.slurm.test_slurm import ROOT, pytestmark, slurm  # noqa: F401

STUDY = {
    "response": {"permutations": 4999},
    "montage": {"sizes": [1, 2], "folds": 2},
    "electrodes": {"repeats": 100, "permutations": 19, "null_repeats": 10},
}


def test_a_killed_cohort_study_resumes_in_the_example_job_with_the_local_numbers(tmp_path, client):
    for subject, sessions in simulate_cohort(3, characters=1, runs=2, electrodes=["Cz", "Pz", "T7"]).items():
        for name, raw in sessions["1"].items():
            raw.save(tmp_path / f"{subject}_{name}_raw.fif", verbose="error")
    recordings, pattern = sorted(tmp_path.glob("*.fif")), "{subject}_{run}_raw.fif"
    ingest_by_subject(recordings, tmp_path / "eeg", pattern=pattern)
    expected = run(Study(data=tmp_path / "eeg/*.zarr", results=tmp_path / "local.zarr", **STUDY), client)

    cluster = {"kind": "slurm", "task_draws": 20, "walltime": "00:10:00"}
    study, results = write_study(tmp_path, "eeg/*.zarr", **STUDY, cluster=cluster), tmp_path / "results.zarr"
    for group in ("response_labellings", "electrodes"):
        with DriverProcess(study) as driver:
            wait_until(partial(draws_done, results, group))
            driver.kill()
        # The first kill comes before the answers are derived.
        assert open_plainly(results)["response"].p_value.notnull().any() == (group == "electrodes")
    assert draws_done(results, "cohort/montage") == 0

    shutil.rmtree(tmp_path / "eeg/S003.zarr")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = ROOT / "jobs/cohort.sbatch"
    slurm(
        "sbatch", "--wait", "--mem=1G", script, study, *recordings, "--pattern", pattern, cwd=tmp_path, env=environment
    )
    resumed = open_plainly(results)
    for group in expected.leaves:
        xr.testing.assert_identical(resumed[group.path].to_dataset(), group.to_dataset())
    finding = MontageFinding.of(expected["cohort/montage"].to_dataset(), "all")
    assert finding.__html__() in (tmp_path / "report.html").read_text()
    assert not [job for job in squeue("", f"--name={job_name(results, 'worker')}") if job.alive]
