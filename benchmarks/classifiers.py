"""Single trials: the held-out AUC of our classifiers beside pyRiemann's xDAWN and tangent-space pipeline.

All use every electrode and the same folds. It needs pyRiemann: pip install pyriemann.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from benchmarks.held_out import Recording, print_table, read_recordings
from benchmarks.xdawn import FILTERS
from ncdcluster.classify import CodeLengthClassifier, LDAClassifier

NAMES = ("codelength", "lda", "xDAWN + tangent space")


def classifiers(recording: Recording, lda_features: str) -> list[BaseEstimator]:
    """In the order of ``NAMES``."""
    # Each class has its own filters, and together they cannot outnumber the electrodes.
    filters = max(1, min(FILTERS, recording.trials.shape[1] // 2))
    # Filtered trials have few degrees of freedom, so their covariances are shrunk. The filters' must not be:
    # shrinking the evoked covariance turns them towards the directions with the least signal.
    covariances = XdawnCovariances(nfilter=filters, estimator="oas", xdawn_estimator="scm")
    return [
        CodeLengthClassifier(),
        LDAClassifier(features=lda_features, sfreq=recording.sfreq),
        make_pipeline(covariances, TangentSpace(), LogisticRegression(max_iter=1000)),
    ]


def auc_and_seconds(classifier: BaseEstimator, recording: Recording) -> np.ndarray:
    """The means over folds of the held-out AUC, and of the CPU time to train and test."""
    trials, target, by_fold = recording.trials.astype(np.float64), recording.target, []
    for train, test in recording.folds:
        started = time.process_time()
        scores = clone(classifier).fit(trials[train], target[train]).decision_function(trials[test])
        by_fold.append((roc_auc_score(target[test], scores), time.process_time() - started))
    return np.mean(by_fold, axis=0)


def measure(recording: Recording, lda_features: str) -> np.ndarray:
    """Each classifier's AUC, then each one's seconds."""
    return np.transpose([auc_and_seconds(one, recording) for one in classifiers(recording, lda_features)]).ravel()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.classifiers", description=__doc__)
    parser.add_argument("stores", nargs="+", type=Path, metavar="STORE", help="a segment store")
    parser.add_argument("--features", choices=("waveform", "power"), default="waveform", help="what lda sees")
    parser.add_argument("--by-session", action="store_true", help="treat each session as a recording")
    options = parser.parse_args()

    with threadpool_limits(1):
        print("Held-out AUC, and CPU seconds for one fold.\n")
        print_table(
            [*NAMES, *(f"{name}, s" for name in NAMES)],
            ((one.name, measure(one, options.features)) for one in read_recordings(options.stores, options.by_session)),
        )


if __name__ == "__main__":
    main()
