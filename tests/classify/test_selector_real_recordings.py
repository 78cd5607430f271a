"""The chosen electrodes on held-out trials of real recordings, judged by scikit-learn's shrinkage LDA.

The comparison with xDAWN takes minutes, and is in ``benchmarks/montage.py``.
"""

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from benchmarks.held_out import read_recordings
from ncdcluster import ingest
from ncdcluster.classify.joint_code import JointCode, electrode_features
from ncdcluster.classify.lda_features import log_band_powers


def held_out(folder, files, sizes, *, power=False, **settings):
    """The mean AUC of the chosen set of each size, then of random sets of the last size, then of all electrodes."""
    ingest(sorted(files), folder / "eeg.zarr", **settings)
    (recording,) = read_recordings([folder / "eeg.zarr"], by_session=False)
    trials, target, electrodes = recording.trials, recording.target, recording.trials.shape[1]
    features = np.stack([electrode_features(one) for one in trials.swapaxes(0, 1)], axis=1)
    if power:
        judged = log_band_powers(trials, recording.sfreq).reshape(len(trials), electrodes, -1)
    else:
        judged = np.stack([window.mean(axis=2, dtype=float) for window in np.array_split(trials, 12, axis=2)], axis=2)

    def auc(train, test, members):
        values = judged[:, members].reshape(len(trials), -1)
        judge = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(values[train], target[train])
        return roc_auc_score(target[test], judge.decision_function(values[test]))

    random, by_fold = np.random.default_rng(0), []
    for train, test in recording.folds:
        code = JointCode(features[train], target[train])
        at_random = np.mean([auc(train, test, random.permutation(electrodes)[: sizes[-1]]) for _ in range(3)])
        chosen = [auc(train, test, code.choose(size)) for size in sizes]
        by_fold.append([*chosen, at_random, auc(train, test, slice(None))])
    return np.mean(by_fold, axis=0)


@pytest.mark.slow
def test_four_electrodes_do_the_work_of_64_on_the_p300(shared, tmp_path):
    four, eight, at_random, every = held_out(tmp_path, (shared / "data/bci2-iib").glob("AAS01[01]R*.mat"), (4, 8))
    assert eight >= every and four >= every - 0.015 and eight > at_random + 0.05


@pytest.mark.slow
def test_eight_electrodes_do_the_work_of_56_on_error_potentials(shared, tmp_path_factory):
    folder, labels = shared / "data/errp", {"target": "bad", "nontarget": "good"}
    by_subject = [
        held_out(tmp_path_factory.mktemp(subject), folder.glob(f"{subject}_*.fif"), (8,), **labels)
        for subject in ("S02", "S11", "S13", "S17", "S20", "S24")
    ]
    eight, at_random, every = np.mean(by_subject, axis=0)
    assert eight >= every - 0.005 and eight >= at_random + 0.02


@pytest.mark.slow
@pytest.mark.parametrize("subject", ["S001", "S004"])
def test_the_chosen_set_beats_random_ones_on_movement(shared, tmp_path, subject):
    files, labels = (shared / "data/movement").glob(f"{subject}*.edf"), {"target": ["T1", "T2"], "nontarget": "T0"}
    eight, at_random, _ = held_out(tmp_path, files, (8,), power=True, preset="movement", **labels)
    assert eight > at_random
