"""Single trials: our classifiers beside published ones, on the same trials and the same folds.

scores       each classifier's held-out AUC or balanced accuracy
curve        the AUC after training on a stretch with 10, 20, 40 ... targets
calibration  how often jointcode is right, by the probability that it states
cost         the CPU time of a fit of jointcode, and its ratio to the others'
memory       the peak of a process that fits and tests jointcode on long simulated trials; it takes no store
"""

import argparse
import resource
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from threadpoolctl import threadpool_limits

from benchmarks.common import Bench, Row
from benchmarks.held_out import Recording, print_table, read_recordings
from benchmarks.peers import BlockToeplitzLDA, tangent_pipeline, xdawn_pipeline
from ncdcluster.classify import BandClassifier, CodeLengthClassifier, JointCodeClassifier, LDAClassifier, SOMClassifier
from ncdcluster.classify.folds import MIN_TRAINING_TRIALS
from ncdcluster.classify.joint_model import JointModel, Training, TrialStatistics

EVOKED = ("jointcode", "toeplitz", "xdawn")
TARGETS = (10, 20, 40, 80, 160)
STRETCHES = 3
# Trials this near a training stretch may overlap it.
GAP = 10
MOST_TESTED = 600
CONFIDENCES = (0, 0.6, 0.7, 0.8, 0.9, 1)
ROUNDS = 3
LONG_TRIALS = (500, 256, 750)
WANTED_LEAD = 0.005


class WaveformAlone(JointCodeClassifier):
    """``jointcode`` with no weight on any part but the first, to show what the others add or cost."""

    def _fit(self, training: Training, label: np.ndarray) -> None:
        super()._fit(training, label)
        self._model._weights[1:] = 0


CLASSIFIERS: dict[str, Callable[[Recording], BaseEstimator]] = {
    "jointcode": lambda one: JointCodeClassifier(),
    "waveform-alone": lambda one: WaveformAlone(),
    "codelength": lambda one: CodeLengthClassifier(),
    "band": lambda one: BandClassifier(),
    "som": lambda one: SOMClassifier(),
    "lda": lambda one: LDAClassifier(),
    "lda-power": lambda one: LDAClassifier(features="power", sfreq=one.sfreq),
    "lda-auto": lambda one: LDAClassifier(features="auto", sfreq=one.sfreq),
    "toeplitz": lambda one: BlockToeplitzLDA(),
    "xdawn": lambda one: xdawn_pipeline(one.trials.shape[1]),
    "tangent": lambda one: tangent_pipeline(one.sfreq),
    "tangent-13-17-21": lambda one: tangent_pipeline(one.sfreq, (13, 17, 21)),
}


def held_out(name: str, recording: Recording, folds: Sequence[tuple[np.ndarray, np.ndarray]], accuracy: bool) -> float:
    """The mean over folds of the AUC, or of balanced accuracy if that is asked for or there are more classes."""
    trials, label, by_fold = recording.trials, recording.label, []
    for train, test in folds:
        model = CLASSIFIERS[name](recording).fit(trials[train], label[train])
        if accuracy or label.max() > 1:
            by_fold.append(balanced_accuracy_score(label[test], model.predict(trials[test])))
        else:
            by_fold.append(roc_auc_score(label[test], model.decision_function(trials[test])))
    return float(np.mean(by_fold)) if by_fold else np.nan


def stretches(target: np.ndarray, targets: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Unbroken stretches with so many targets, from the start to the end, each with trials outside it to test."""
    places, trials = np.flatnonzero(target), np.arange(target.size)
    if targets > 0.75 * places.size:
        return
    for first in np.linspace(0, places.size - targets, STRETCHES).astype(int):
        start, end = places[first], places[first + targets - 1]
        train, outside = (
            (start <= trials) & (trials <= end),
            np.flatnonzero((trials < start - GAP) | (trials > end + GAP)),
        )
        tested = np.random.default_rng(first).permutation(outside)[:MOST_TESTED]
        if (~target[train]).sum() >= MIN_TRAINING_TRIALS and target[tested].any():
            yield train, np.isin(trials, tested)


def print_curve(names: Sequence[str], recordings: Sequence[Recording]) -> None:
    """The mean over the recordings, as far as all of them have targets enough."""
    print(f"| targets | {' | '.join(names)} |\n{'|---' * (len(names) + 1)}|")
    for targets in TARGETS:
        folds = [list(stretches(one.target, targets)) for one in recordings]
        if not all(folds):
            return
        means = [
            np.mean([held_out(name, *pair, False) for pair in zip(recordings, folds, strict=True)]) for name in names
        ]
        print(f"| {targets} | {' | '.join(f'{mean:.3f}' for mean in means)} |", flush=True)


def print_calibration(recordings: Sequence[Recording]) -> None:
    """Over all held-out trials, with the classes weighed equally."""
    stated, right, weights = [], [], []
    for one in recordings:
        for train, test in one.folds:
            found = JointCodeClassifier().fit(one.trials[train], one.label[train]).predict_proba(one.trials[test])
            stated.append(found.max(axis=1))
            right.append(found.argmax(axis=1) == one.label[test])
            weights.append(1 / np.bincount(one.label)[one.label[test]])
    stated, right, weights = map(np.concatenate, (stated, right, weights))
    print("| trials | stated | right |\n|---|---|---|")
    bins = np.digitize(stated, CONFIDENCES[1:-1])
    for inside in (bins == at for at in np.unique(bins)):
        means = (np.average(values[inside], weights=weights[inside]) for values in (stated, right))
        print(f"| {inside.sum()} | {' | '.join(f'{mean:.2f}' for mean in means)} |")


def fit_seconds(names: Sequence[str], recording: Recording) -> np.ndarray:
    """Each classifier's median CPU time to fit the first fold's training trials. They take turns."""
    train = recording.folds[0][0]
    trials, label, seconds = recording.trials[train], recording.label[train], np.empty((ROUNDS, len(names)))
    for turn, at in np.ndindex(seconds.shape):
        started = time.process_time()
        CLASSIFIERS[names[at]](recording).fit(trials, label)
        seconds[turn, at] = time.process_time() - started
    return np.median(seconds, axis=0)


def print_memory() -> None:
    """White noise fills the band, which is the rhythm part's worst case. The peak is read as Linux gives it."""
    trials, electrodes, samples = LONG_TRIALS

    def read(electrode: int) -> np.ndarray:
        return np.random.default_rng(electrode).standard_normal((trials, samples), dtype=np.float32)

    statistics, train = TrialStatistics(read, electrodes), np.arange(trials) < 0.8 * trials
    JointModel(statistics.training(np.arange(trials) % 2, train)).scores(statistics, ~train)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{trials} trials of {electrodes} electrodes and {samples} samples: {peak:.2f} GB")


def measure(bench: Bench) -> Iterator[Row]:
    (recording,) = read_recordings([bench.store], by_session=False)
    ours, lda = fit_seconds(("jointcode", "lda"), recording)
    electrodes = recording.trials.shape[1]
    target = ("at most 1", bool(ours <= lda)) if electrodes >= 64 else ()
    yield Row(f"a fit of jointcode on {electrodes} electrodes", f"{ours / lda:.2f} of lda's", *target)
    if recording.label.max() == 1:
        auc, *peers = (held_out(name, recording, recording.folds, False) for name in EVOKED)
        for name, peer in zip(EVOKED[1:], peers, strict=True):
            target = (f"ahead by {WANTED_LEAD}", auc >= peer + WANTED_LEAD) if bench.real else ()
            yield Row(f"jointcode's held-out AUC, beside {name}", f"{auc:.3f} and {peer:.3f}", *target)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.classifiers", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=("scores", "curve", "calibration", "cost", "memory"))
    parser.add_argument("stores", nargs="*", type=Path, metavar="STORE", help="a segment store")
    parser.add_argument("--of", nargs="+", choices=CLASSIFIERS, default=EVOKED, help=f"default: {' '.join(EVOKED)}")
    parser.add_argument("--electrodes", nargs="+", metavar="NAME", help="default: all")
    parser.add_argument("--by-run", action="store_true", help="hold out each run, in place of 5 folds in time order")
    parser.add_argument("--by-session", action="store_true", help="treat each session as a recording")
    parser.add_argument("--accuracy", action="store_true", help="give balanced accuracy for two classes too")
    options = parser.parse_args()
    if options.what == "memory":
        print_memory()
        return
    if not options.stores:
        parser.error(f"{options.what} needs a STORE")
    names = options.of
    recordings = read_recordings(options.stores, options.by_session, options.by_run, options.electrodes)

    with threadpool_limits(1):
        if options.what == "scores":
            score = partial(held_out, accuracy=options.accuracy)
            print_table(names, ((one.name, [score(name, one, one.folds) for name in names]) for one in recordings))
        elif options.what == "curve":
            print_curve(names, list(recordings))
        elif options.what == "calibration":
            print_calibration(list(recordings))
        else:
            others = [name for name in names if name != "jointcode"]
            timed = ((one.name, fit_seconds(["jointcode", *others], one)) for one in recordings)
            rows = ((name, [seconds[0], *(seconds[0] / seconds[1:])]) for name, seconds in timed)
            print_table(["jointcode, CPU seconds", *(f"÷ {name}" for name in others)], rows, digits=2)


if __name__ == "__main__":
    main()
