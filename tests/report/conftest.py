import pytest

import ncdcluster
from ncdcluster.report.page import write_report
from tests.report.stores import ODD_ELECTRODES, ODD_METHOD, ODD_SESSION

TESTED = {"permutations": 19, "null_repeats": 3}


@pytest.fixture(scope="session")
def finished(simulated_store, client, tmp_path_factory):
    """A simulated response at Cz and Pz, in two sessions. The data cannot fill M = C = 8."""
    study = ncdcluster.Study(
        data=simulated_store,
        results=tmp_path_factory.mktemp("finished") / "results.zarr",
        seed=7,
        sessions=["a", "b"],
        electrodes={"m": 3, "c": 4, "repeats": 9, **TESTED},
        grid={"m": [1, 2, 8], "c": [1, 2, 3, 8], "repeats": 3, "subset_size": 2, **TESTED, "null_repeats": 1},
    )
    return ncdcluster.run(study, client)


@pytest.fixture(scope="session")
def odd(client, tmp_path_factory):
    """Simulated noise, two methods, a grid of named subsets with no test, and names that look like code."""
    folder = tmp_path_factory.mktemp("odd")
    runs = ncdcluster.simulate(strength=0, characters=2, runs=1, electrodes=["Cz", "Pz", "T7", "Fp1", "Oz"])
    runs[0].rename_channels(dict(zip(runs[0].ch_names[1:], ODD_ELECTRODES, strict=True)))
    ncdcluster.ingest(runs, folder / "eeg.zarr", session=ODD_SESSION)
    study = ncdcluster.Study(
        data=folder / "eeg.zarr",
        results=folder / "results.zarr",
        objects=10,
        sessions=[ODD_SESSION],
        methods=[{"name": ODD_METHOD, "decimals": 2, "compressor": "zlib"}, "euclidean"],
        electrodes={"m": 2, "c": 1, "repeats": 3, **TESTED},
        grid={"m": [1, 2], "c": [1, 2], "repeats": 3, "subsets": [ODD_ELECTRODES, ["Cz"]], "combine": "mean"},
    )
    return ncdcluster.run(study, client)


@pytest.fixture(scope="session")
def finished_page(finished, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    write_report(finished, path)
    return path


@pytest.fixture(scope="session")
def odd_page(odd, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    write_report(odd, path)
    return path
