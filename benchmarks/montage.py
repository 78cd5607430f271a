"""Choosing electrodes: the held-out AUC of the montage beside its peers', under several judges, and what it costs.

Every strategy chooses on a fold's training trials only. The joint code shares its parts with the choice, so the same
sets are also judged by block-Toeplitz LDA (the package toeplitzlda), or for rhythms by pyRiemann's tangent space.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

from benchmarks.common import cpu_seconds
from benchmarks.held_out import Recording, print_table, read_recordings
from benchmarks.xdawn import xdawn_order
from ncdcluster.classify import ElectrodeSelector, LDAClassifier
from ncdcluster.classify.common_montage import common_order
from ncdcluster.classify.joint_choice import MontageCode
from ncdcluster.classify.joint_model import TrialStatistics
from ncdcluster.classify.judge import jointcode_auc, lda_auc
from ncdcluster.classify.lda_features import waveform_features
from ncdcluster.objects.averaging import window_means

SIZES = (2, 4, 8)
RANDOM_SETS = 10
PEER_WINDOWS = 12
STRATEGIES = ("joint", "xDAWN", "random")

Judge = Callable[[np.ndarray, np.ndarray, list[int]], float]
"""From the masks that train and test, and a set of electrodes, to the AUC."""


def jointcode(recording: Recording) -> Judge:
    statistics = TrialStatistics.of(recording.trials)
    return lambda train, test, members: jointcode_auc(statistics, recording.target, train, test, members)[0].auc


def lda(recording: Recording) -> Judge:
    trials, target = recording.trials, recording.target
    return lambda train, test, members: lda_auc(waveform_features(trials[:, members]), target, train, test).auc


def toeplitz(recording: Recording) -> Judge:
    from toeplitzlda.classification import ToeplitzLDA

    means, target = window_means(recording.trials, PEER_WINDOWS), recording.target

    def auc(train: np.ndarray, test: np.ndarray, members: list[int]) -> float:
        features = means[:, members].swapaxes(1, 2).reshape(len(means), -1)
        peer = ToeplitzLDA(n_channels=len(members))
        peer.fit(features[train], target[train].astype(int))
        # Its decision_function fails on current scikit-learn.
        return roc_auc_score(target[test], features[test] @ (peer.coef_[1] - peer.coef_[0]))

    return auc


def tangent(recording: Recording) -> Judge:
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    def auc(train: np.ndarray, test: np.ndarray, members: list[int]) -> float:
        signal, target = recording.trials[:, members].astype(float), recording.target
        peer = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()).fit(signal[train], target[train])
        return roc_auc_score(target[test], peer.decision_function(signal[test]))

    return auc


JUDGES = {judge.__name__: judge for judge in (jointcode, toeplitz, tangent, lda)}


def common_orders(recordings: Sequence[Recording], size: int) -> list[list[int]]:
    """For each subject, the cohort's montage as the others choose it. All must list the same electrodes."""
    codes = [MontageCode(TrialStatistics.of(one.trials), one.target) for one in recordings]
    return [common_order(codes[:at] + codes[at + 1 :], size) for at in range(len(codes))]


def held_out_aucs(
    recording: Recording, sizes: Sequence[int], judges: Sequence[str], common: list[int]
) -> dict[str, np.ndarray]:
    """By judge, the mean over folds: each strategy at each size, all electrodes, and any ``common`` montages."""
    trials, target, everything = recording.trials, recording.target, list(range(recording.trials.shape[1]))
    statistics, random = TrialStatistics.of(trials), np.random.default_rng(0)
    made, by_fold = {name: JUDGES[name](recording) for name in judges}, defaultdict(list)
    for train, test in recording.folds:
        code, order = MontageCode(statistics, target, train), xdawn_order(trials[train], target[train])
        shuffles = [random.permutation(everything).tolist() for _ in range(RANDOM_SETS)]
        columns = [[code.choose(size, ())] for size in sizes] + [[order[:size]] for size in sizes]
        columns += [[shuffle[:size] for shuffle in shuffles] for size in sizes] + [[everything]]
        columns += [[common[:size]] for size in sizes if common]
        for name, judge in made.items():
            by_fold[name].append([np.mean([judge(train, test, sorted(one)) for one in sets]) for sets in columns])
    return {name: np.mean(rows, axis=0) for name, rows in by_fold.items()}


def costs(recording: Recording, size: int) -> list[float]:
    """CPU seconds to choose on one fold's training trials: the study's, the transformer's, and its yardsticks."""
    train = recording.folds[0][0]
    trials, target = recording.trials[train], recording.target[train]
    steps = [
        lambda: MontageCode(TrialStatistics.of(trials), target).choose(size, ()),
        partial(ElectrodeSelector(size).fit, trials, target),
        partial(LDAClassifier().fit, trials, target),
        partial(xdawn_order, trials, target),
    ]
    return list(map(cpu_seconds, steps))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.montage", description=__doc__)
    parser.add_argument("stores", nargs="+", type=Path, metavar="STORE", help="a segment store")
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES, help="default: 2 4 8")
    parser.add_argument("--judges", nargs="+", choices=JUDGES, default=["jointcode", "toeplitz"])
    parser.add_argument("--by-session", action="store_true", help="treat each session as a recording")
    parser.add_argument("--cohort", action="store_true", help="also judge the montage that the other stores choose")
    parser.add_argument("--cost", action="store_true", help="time the choice, and judge nothing")
    options = parser.parse_args()
    sizes, recordings = options.sizes, list(read_recordings(options.stores, options.by_session))

    with threadpool_limits(1):
        if options.cost:
            print(f"CPU seconds to choose {max(sizes)}. The target is at most 3 fits of LDA on all electrodes.\n")
            columns = ["the study's choice", "ElectrodeSelector", "a fit of LDA", "xDAWN's choice"]
            print_table(columns, ((one.name, costs(one, max(sizes))) for one in recordings), digits=2)
            return
        orders = common_orders(recordings, max(sizes)) if options.cohort else [[]] * len(recordings)
        pairs = zip(recordings, orders, strict=True)
        found = [(one.name, held_out_aucs(one, sizes, options.judges, common)) for one, common in pairs]
    for judge in options.judges:
        print(f"\nHeld-out AUC under {judge}; {RANDOM_SETS} random sets in each fold.\n")
        columns = [f"{strategy} {size}" for strategy in STRATEGIES for size in sizes] + ["all"]
        columns += [f"common {size}" for size in sizes if options.cohort]
        print_table(columns, ((name, aucs[judge]) for name, aucs in found))


if __name__ == "__main__":
    main()
