from functools import partial

import numpy as np
import pytest
from scipy.stats import binomtest, spearmanr

from benchmarks.calibration import null_p_values, one_electrode
from ncdcluster import Study, ingest, run, simulate
from ncdcluster.eeg.simulate import response_topography
from ncdcluster.studies.significance import p_values


@pytest.mark.filterwarnings("ignore:The labels are permuted")
@pytest.mark.slow
def test_drifting_blocks_mislead_the_permutation_of_trials_and_not_that_of_blocks(tmp_path, client):
    found = null_p_values(partial(one_electrode, designs=["blocks"]), 40, tmp_path, client)
    excess = {name: binomtest(int((p <= 0.05).sum()), 40, 0.05, "greater").pvalue for name, p in found.items()}
    assert excess["blocks, paper, scheme trials"] < 1e-3
    for name in ("blocks, paper, scheme auto", "blocks, timelocked, scheme auto"):
        assert excess[name] > 0.05, name
        assert binomtest(int((found[name] <= 0.25 + 1e-9).sum()), 40, 0.25).pvalue > 0.005, name


def test_a_simulated_response_is_found_where_it_was_put(tmp_path, client):
    names = ["CPz", "Cz", "Pz", "C3", "F3", "T7", "Fp1", "T10"]
    ingest(simulate(electrodes=names, seed=1), tmp_path / "eeg.zarr")
    section = {"m": 6, "c": 6, "repeats": 20, "permutations": 39, "null_repeats": 5}
    study = Study(data=tmp_path / "eeg.zarr", results=tmp_path / "results.zarr", electrodes=section)
    result = run(study, client)
    electrodes = result["electrodes"].to_dataset().squeeze().sel(electrode=names)
    assert (electrodes.p_corrected.sel(electrode=["CPz", "Cz", "Pz"]) <= 0.05).all()
    assert (electrodes.p_corrected.sel(electrode=["Fp1", "T10"]) > 0.05).all()
    assert spearmanr(-electrodes["rank"], response_topography(names)).statistic > 0.8

    observed = electrodes.silhouette[:, :5].median("repeat")
    null = result["electrodes_null"].silhouette.squeeze().sel(electrode=names).median("repeat")
    np.testing.assert_array_equal(electrodes["null"], null)
    np.testing.assert_allclose(electrodes.p_value, (1 + (null >= observed).sum("permutation")) / 40)
    largest = null.max("electrode")
    np.testing.assert_allclose(electrodes.p_corrected, (1 + (largest >= observed).sum("permutation")) / 40)


def test_an_unfilled_cell_has_no_p_value_and_leaves_the_others_alone():
    single, corrected = p_values(np.array([1.0, np.nan]), np.array([[0.0, 0, 0], [np.nan, 5, 5]]))
    np.testing.assert_array_equal([single, corrected], [[0.25, np.nan]] * 2)
