import pytest

from ncdcluster import Study, ingest, run

PAPER_GROUP = ["C1", "Cz", "CP1", "C3", "CPz", "C2", "FC2", "CP3"]


@pytest.fixture(scope="module")
def speller(shared, tmp_path_factory):
    path = tmp_path_factory.mktemp("speller") / "eeg.zarr"
    ingest(sorted((shared / "data/bci2-iib").glob("AAS01[01]R*.mat")), path)
    return path


@pytest.fixture
def medians(tmp_path, client):
    def of(data, group, **keys):
        result = run(Study(data=data, results=tmp_path / "results.zarr", **keys), client)
        return result[group].silhouette.median("repeat").squeeze()

    return of


def test_timelocked_at_cz(speller, medians):
    found = medians(speller, "grid", grid={"m": [4, 6], "c": [4, 6], "subsets": [["cz"]]})
    assert found.sel(m=4, c=4) >= 0.45
    assert found.sel(m=6, c=6) >= 0.55


def test_the_best_electrodes_are_centro_frontal(speller, medians):
    best = medians(speller, "electrodes", electrodes={"m": 4, "c": 4, "repeats": 30}).to_series().nlargest(6)
    assert all(name.startswith(("C", "FC")) for name in best.index)
    assert "Cz" in best.index


def test_paper_on_the_best_group(speller, medians):
    grid = {"m": [1, 12], "c": [1, 12], "repeats": 30, "subsets": [PAPER_GROUP]}
    found = medians(speller, "grid", methods=["paper"], grid=grid)
    assert found.sel(m=1, c=1) == pytest.approx(0.1, abs=0.04)
    assert found.sel(m=12, c=12) >= 0.40


@pytest.mark.parametrize("sessions", ["session1", "session*"])
def test_the_headband_ranks_the_ears_first(shared, tmp_path, medians, sessions):
    ingest(sorted((shared / "data/muse").glob(f"{sessions}/*.csv")), tmp_path / "eeg.zarr", target=2, nontarget=1)
    best = medians(tmp_path / "eeg.zarr", "electrodes", electrodes={}).to_series().nlargest(2)
    assert set(best.index) == {"TP9", "TP10"}
