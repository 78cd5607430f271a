"""codelength against its baseline, on the same folds of real recordings."""

import numpy as np

from ncdcluster import Study, ingest
from ncdcluster.studies.design import design_study

MOTOR = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"]
SPELLER = ["Fz", "Cz", "Pz", "Oz", "P3", "P4", "PO7", "PO8"]


def mean_scores(store, score, features, folds):
    section = {"classifiers": ["codelength", "lda"], "lda_features": features, "folds": folds}
    study = Study(data=store, results=store.with_name("results.zarr"), classify=section)
    table = design_study(study).tables["classify"]
    return [np.mean([table.job(cell).compute(fold)[score] for fold in range(folds)]) for cell in table.cells()]


def test_p300(shared, tmp_path):
    ingest(sorted((shared / "data/bci2-iib").glob("AAS01[01]R*.mat")), tmp_path / "eeg.zarr", channels=SPELLER)
    codelength, lda = mean_scores(tmp_path / "eeg.zarr", "auc", "waveform", 4)
    assert lda > 0.8 and codelength > lda - 0.02


def test_movement(shared, tmp_path):
    files = sorted((shared / "data/movement").glob("*.edf"))
    ingest(files, tmp_path / "eeg.zarr", target=["T1", "T2"], nontarget="T0", preset="movement", channels=MOTOR)
    codelength, lda = mean_scores(tmp_path / "eeg.zarr", "balanced_accuracy", "power", 10)
    assert lda > 0.7 and codelength > lda - 0.03
