"""Choosing electrodes: the held-out AUC of the joint code's sets beside its peers', and what the choice costs.

Every strategy chooses on a fold's training trials only, and shrinkage LDA judges them all.
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

from benchmarks.common import cpu_seconds
from benchmarks.held_out import Recording, print_table, read_recordings
from benchmarks.xdawn import xdawn_order
from ncdcluster.classify import ElectrodeSelector, LDAClassifier
from ncdcluster.classify.joint_code import JointCode, electrode_features

SIZES = (2, 4, 8)
RANDOM_SETS = 20
PLAIN_WINDOWS = 12


def held_out_aucs(recording: Recording, sizes: Sequence[int], judged_on: str) -> np.ndarray:
    """The mean over folds: the joint code at each size, then xDAWN, then random sets, and last all electrodes."""
    trials, target, electrodes = recording.trials, recording.target, recording.trials.shape[1]
    features = np.stack([electrode_features(one) for one in trials.swapaxes(0, 1)], axis=1)
    judge, random = LDAClassifier(features=judged_on, sfreq=recording.sfreq), np.random.default_rng(0)

    def auc(train: np.ndarray, test: np.ndarray, members: Sequence[int]) -> float:
        chosen = trials[:, members]
        return roc_auc_score(target[test], judge.fit(chosen[train], target[train]).decision_function(chosen[test]))

    by_fold = []
    for train, test in recording.folds:
        code, order = JointCode(features[train], target[train]), xdawn_order(trials[train], target[train])
        shuffles = [random.permutation(electrodes) for _ in range(RANDOM_SETS)]
        by_fold.append(
            [auc(train, test, code.choose(size)) for size in sizes]
            + [auc(train, test, order[:size]) for size in sizes]
            + [np.mean([auc(train, test, shuffle[:size]) for shuffle in shuffles]) for size in sizes]
            + [auc(train, test, range(electrodes))]
        )
    return np.mean(by_fold, axis=0)


def costs(recording: Recording, size: int, judged_on: str) -> list[float]:
    """CPU seconds to choose on one fold's training trials, then that over each LDA fit and over xDAWN's choice."""
    train = recording.folds[0][0]
    trials, target = recording.trials[train], recording.target[train]
    means = np.hstack([window.mean(axis=2, dtype=float) for window in np.array_split(trials, PLAIN_WINDOWS, axis=2)])
    choosing = cpu_seconds(partial(ElectrodeSelector(size).fit, trials, target))
    yardsticks = [
        partial(LDAClassifier(features=judged_on, sfreq=recording.sfreq).fit, trials, target),
        partial(LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit, means, target),
        partial(xdawn_order, trials, target),
    ]
    return [choosing, *(choosing / cpu_seconds(yardstick) for yardstick in yardsticks)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.montage", description=__doc__)
    parser.add_argument("stores", nargs="+", type=Path, metavar="STORE", help="a segment store")
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES, help="default: 2 4 8")
    parser.add_argument("--features", choices=("waveform", "power"), default="waveform", help="what the judge sees")
    parser.add_argument("--by-session", action="store_true", help="treat each session as a recording")
    options = parser.parse_args()
    sizes, recordings = options.sizes, partial(read_recordings, options.stores, options.by_session)

    with threadpool_limits(1):
        print(f"Held-out AUC of shrinkage LDA on {options.features}; {RANDOM_SETS} random sets in each fold.\n")
        print_table(
            [f"{strategy} {size}" for strategy in ("joint", "xDAWN", "random") for size in sizes] + ["all"],
            ((one.name, held_out_aucs(one, sizes, options.features)) for one in recordings()),
        )
        print(f"\nThe cost of choosing {max(sizes)}. The target is at most 3 fits of LDA on all electrodes.\n")
        print_table(
            ["CPU seconds", "÷ the judge's fit", f"÷ LDA's fit on {PLAIN_WINDOWS} ready means", "÷ xDAWN's choice"],
            ((one.name, costs(one, max(sizes), options.features)) for one in recordings()),
            digits=2,
        )


if __name__ == "__main__":
    main()
