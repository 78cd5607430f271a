"""The classifiers on held-out trials of real recordings. ``benchmarks/classifiers.py`` has their peers."""

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score

from benchmarks.held_out import read_recordings
from ncdcluster import Study, ingest
from ncdcluster.classify import JointCodeClassifier
from ncdcluster.studies.design import design_study

MOTOR = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"]
SPELLER = ["Fz", "Cz", "Pz", "Oz", "P3", "P4", "PO7", "PO8"]


def mean_scores(store, score, features, folds):
    section = {"classifiers": ["codelength", "lda"], "lda_features": features, "folds": folds}
    study = Study(data=store, results=store.with_name("results.zarr"), classify=section)
    table = design_study(study).tables["classify"]
    return [np.mean([table.job(cell).compute(fold)[score] for fold in range(folds)]) for cell in table.cells()]


@pytest.mark.slow
def test_p300(shared, tmp_path):
    ingest(sorted((shared / "data/bci2-iib").glob("AAS01[01]R*.mat")), tmp_path / "eeg.zarr", channels=SPELLER)
    codelength, lda = mean_scores(tmp_path / "eeg.zarr", "auc", "waveform", 4)
    assert lda > 0.8 and codelength > lda - 0.02


@pytest.mark.slow
def test_movement(shared, tmp_path):
    files = sorted((shared / "data/movement").glob("*.edf"))
    ingest(files, tmp_path / "eeg.zarr", target=["T1", "T2"], nontarget="T0", preset="movement", channels=MOTOR)
    codelength, lda = mean_scores(tmp_path / "eeg.zarr", "balanced_accuracy", "power", 10)
    assert lda > 0.7 and codelength > lda - 0.03


@pytest.mark.slow
def test_imagined_movement_of_a_clear_subject_on_held_out_runs(shared, tmp_path):
    files, conditions = sorted((shared / "data/imagery").glob("S007*.edf")), {"left": "T1", "right": "T2"}
    ingest(files, tmp_path / "eeg.zarr", conditions=conditions, preset="imagery")
    (recording,) = read_recordings([tmp_path / "eeg.zarr"], by_session=False, by_run=True)
    scores = cross_val_score(JointCodeClassifier(), recording.trials, recording.label, cv=recording.folds)
    # pyRiemann's tangent space reaches 0.98 here, and codelength 0.77.
    assert scores.mean() > 0.9
