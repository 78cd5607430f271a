import pytest

from ncdcluster import Study, run
from tests.slurm.study import STUDY


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, simulated_store, client):
    """The study's results on local workers."""
    results = tmp_path_factory.mktemp("laptop") / "results.zarr"
    run(Study(data=simulated_store, results=results, **STUDY), client)
    return results
