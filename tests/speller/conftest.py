import pytest

from ncdcluster import ingest, simulate


@pytest.fixture(scope="session")
def runs():
    """Three simulated runs of three characters, with a strong response. Read only."""
    return simulate(strength=2.5, characters=3, runs=3, electrodes=["Cz", "Pz", "Oz", "Fz"], seed=3)


@pytest.fixture(scope="session")
def texts(runs):
    return [run.info["description"].split()[-1] for run in runs]


@pytest.fixture(scope="session")
def store(runs, tmp_path_factory):
    """The first two runs."""
    path = tmp_path_factory.mktemp("speller") / "eeg.zarr"
    ingest(runs[:2], path)
    return path
