import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference values, beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("needs the real recordings and reference values in ../shared")
    return SHARED


@pytest.fixture
def cli(capsys):
    """Run the program in this process; the result has returncode, stdout and stderr."""
    from ncdcluster.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return subprocess.CompletedProcess([sys.executable, *arguments], code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def simulated_store(tmp_path_factory):
    """Four simulated electrodes in sessions "a" and "b", each with 120 targets in two runs. Read only."""
    from ncdcluster import ingest, simulate

    runs = simulate(strength=1.5, characters=2, runs=4, electrodes=["Cz", "Pz", "T7", "Fp1"])
    path = tmp_path_factory.mktemp("simulated") / "eeg.zarr"
    ingest(runs, path, session=["a", "a", "b", "b"])
    return path


@pytest.fixture(scope="session")
def client():
    """Two local workers, shared by the tests that do them no harm."""
    from ncdcluster.execution.local import local_client

    with local_client(2) as shared_client:
        yield shared_client
