"""What a worker does for the montage study: choose a set, score an electrode alone, or judge sets."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ncdcluster.classify.base import inner_folds
from ncdcluster.classify.common_montage import SubjectCode, common_order
from ncdcluster.classify.folds import Folds
from ncdcluster.classify.joint_code import JointCode, electrode_features
from ncdcluster.classify.judge import Placements, held_out_scores
from ncdcluster.classify.lda import log_band_powers, usable_features, waveform_features
from ncdcluster.objects.averaging import FlatSignal
from ncdcluster.studies.data import DataSlice
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.findings import RANKING_SCORES
from ncdcluster.studies.table import one_thread

# The judge picks its kind of feature on this many electrodes, spread over the candidates.
PROBED_ELECTRODES = 16

Electrodes = tuple[str, ...]


# Each turns one electrode's (trials, time) waveforms and their rate into (trials, features).
EXTRACTORS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "code": lambda waveforms, sfreq: electrode_features(waveforms),
    "waveform": lambda waveforms, sfreq: waveform_features(waveforms[:, np.newaxis]),
    "power": lambda waveforms, sfreq: log_band_powers(waveforms[:, np.newaxis], sfreq),
}


@lru_cache(maxsize=2)
def features_of(data: DataSlice, kind: str) -> np.ndarray:
    """(trials, electrodes, features), without the whole signal in memory. A row depends on its own trial alone."""
    sfreq = data.trials().sfreq
    return np.stack([EXTRACTORS[kind](waveforms, sfreq).astype(np.float32) for waveforms in data.each()], axis=1)


@dataclass(frozen=True)
class Chooser:
    """Chooses from the electrodes of ``data``. All ``sizes`` share one fit of the code."""

    data: DataSlice
    folds: Folds
    keep: Electrodes
    sizes: tuple[int, ...]


@lru_cache(maxsize=128)
def _joint_sets(chooser: Chooser, training: int) -> dict[int, list[int]]:
    trials = chooser.data.trials()
    train = chooser.folds.members(trials, training)[0] if training < chooser.folds.count else slice(None)
    keep = [chooser.data.names.index(name) for name in chooser.keep]
    with one_thread():
        code = JointCode(features_of(chooser.data, "code")[train], trials.target[train])
        return {size: code.choose(size, keep) for size in chooser.sizes}


@dataclass(frozen=True)
class ChoiceJob:
    """The set of one size. A repeat is a fold's training trials, and the one after the last fold is all trials."""

    chooser: Chooser
    size: int

    def compute(self, repeat: int) -> dict[str, Any]:
        slots = np.full(len(self.chooser.data.electrodes), np.nan)
        slots[_joint_sets(self.chooser, repeat)[self.size]] = np.arange(self.size)
        return {"slot": slots}


@dataclass(frozen=True)
class CommonChoiceJob:
    """A cohort's montages. Each of ``trainings`` lists the ``subjects`` whose trials choose one."""

    subjects: tuple[DataSlice, ...]
    on_power: tuple[bool, ...]
    trainings: tuple[tuple[int, ...], ...]
    keep: Electrodes
    size: int
    electrodes: Electrodes

    def compute(self, repeat: int) -> dict[str, Any]:
        names = self.subjects[0].names
        slots = np.full((len(self.electrodes), len(self.trainings)), np.nan)
        with one_thread():
            codes = [
                SubjectCode.fit(features_of(data, "code"), data.trials().target, on_power)
                for data, on_power in zip(self.subjects, self.on_power, strict=True)
            ]
            for at, training in enumerate(self.trainings):
                if training:
                    keep = [names.index(name) for name in self.keep]
                    order = common_order([codes[subject] for subject in training], self.size, keep)
                    slots[[self.electrodes.index(names[one]) for one in order], at] = np.arange(self.size)
        return {"slot": slots}


@dataclass(frozen=True)
class RankingJob:
    """One electrode's draws on a fold's training trials. A flat one gets no score, and so ranks last."""

    draws: DrawJob

    def compute(self, repeat: int) -> dict[str, float]:
        try:
            scores = self.draws.compute(repeat)
        except FlatSignal:
            return {}
        return {name: scores[name] for name in RANKING_SCORES}

    def shared_steps(self) -> dict[Hashable, Callable[[], object]]:
        return self.draws.shared_steps()


@dataclass(frozen=True)
class Judge:
    """Shrinkage LDA on any of the electrodes of ``data``, of which ``candidates`` are the reference."""

    data: DataSlice
    folds: Folds
    candidates: Electrodes
    lda_features: str


@lru_cache(maxsize=128)
def _feature_kind(judge: Judge, fold: int) -> str:
    """The kind that cross-validates better on the fold's training trials. All sets of the fold share it."""
    probed = judge.candidates[:: -(-len(judge.candidates) // PROBED_ELECTRODES)]
    electrodes = tuple(one for one in judge.data.electrodes if one[0] in probed)
    training = replace(judge.data, electrodes=electrodes, training_of=(judge.folds, fold))
    trials = training.trials()
    kinds = usable_features(judge.lda_features, trials.time.size, trials.sfreq)

    def inner_auc(kind: str) -> float:
        features, target = np.hstack([EXTRACTORS[kind](one, trials.sfreq) for one in training.each()]), trials.target
        folds = inner_folds(target)
        return sum(Placements.of(held_out_scores(features, target, ~held, held), target[held]).auc for held in folds)

    return kinds[0] if len(kinds) == 1 else max(kinds, key=inner_auc)


@lru_cache(maxsize=512)
def _placements(judge: Judge, fold: int, electrodes: Electrodes) -> Placements:
    trials, names = judge.data.trials(), judge.data.names
    features = features_of(judge.data, _feature_kind(judge, fold))
    if len(electrodes) < len(names):
        features = features[:, [names.index(name) for name in electrodes]]
    train, test = judge.folds.members(trials, fold)
    scores = held_out_scores(features.reshape(len(features), -1), trials.target, train, test)
    return Placements.of(scores, trials.target[test])


@dataclass(frozen=True)
class JudgeJob:
    """One strategy at one size. ``sets`` has each fold's sets of electrodes, whose results are averaged."""

    judge: Judge
    sets: tuple[tuple[Electrodes, ...], ...]

    def compute(self, repeat: int) -> dict[str, Any]:
        if not all(self.sets[repeat]):
            raise RuntimeError("no electrodes were chosen for this fold, as an earlier step failed")
        with one_thread():
            each = [_placements(self.judge, repeat, tuple(sorted(names))) for names in self.sets[repeat]]
            reference = _placements(self.judge, repeat, self.judge.candidates)
            on_power = _feature_kind(self.judge, repeat) == "power"
        mean = Placements(np.mean([one.targets for one in each], 0), np.mean([one.nontargets for one in each], 0))
        return {
            "auc": mean.auc,
            "auc_error": mean.standard_error,
            "gap_error": (mean - reference).standard_error,
            "electrodes": len(self.sets[repeat][0]),
            "test_targets": mean.targets.size,
            "test_nontargets": mean.nontargets.size,
            "lda_on_power": on_power,
        }
