"""The montage study's computation: plain functions of arrays, and then the jobs that feed them from a store."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ncdcluster.classify.common_montage import SubjectCode, common_order
from ncdcluster.classify.folds import Folds, inner_folds
from ncdcluster.classify.joint_choice import MontageCode
from ncdcluster.classify.joint_code import JointCode, electrode_features
from ncdcluster.classify.judge import DeLongComponents, jointcode_auc, lda_auc
from ncdcluster.classify.lda_features import log_band_powers, usable_features, waveform_features
from ncdcluster.objects.averaging import FlatSignal
from ncdcluster.studies.data import DataSlice, statistics_of
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.findings import RANKING_SCORES
from ncdcluster.studies.finding import ALPHA
from ncdcluster.studies.montage.findings import JOINTCODE
from ncdcluster.studies.table import one_thread

# LDA picks its kind of feature on this many electrodes, spread over the candidates.
PROBED_ELECTRODES = 16

Electrodes = tuple[str, ...]


# Each turns one electrode's (trials, time) waveforms and their rate into (trials, features).
EXTRACTORS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "code": lambda waveforms, sfreq: electrode_features(waveforms),
    "waveform": lambda waveforms, sfreq: waveform_features(waveforms[:, np.newaxis]),
    "power": lambda waveforms, sfreq: log_band_powers(waveforms[:, np.newaxis], sfreq),
}


def better_kind(features: Mapping[str, np.ndarray], target: np.ndarray) -> str:
    """The kind of (trials, features) on which LDA cross-validates best."""
    folds = list(inner_folds(target))
    return max(features, key=lambda kind: sum(lda_auc(features[kind], target, ~held, held).auc for held in folds))


def fold_scores(
    sets: Sequence[DeLongComponents], full_cap: DeLongComponents | None, chosen: DeLongComponents | None
) -> dict[str, float]:
    """What is stored of one strategy's sets in one fold, beside all candidates and the ``chosen`` montage."""
    mean = DeLongComponents(np.mean([one.targets for one in sets], 0), np.mean([one.nontargets for one in sets], 0))
    # Random sets are a sample of all sets, so their mean has an error of its own.
    sampling = np.std([one.auc for one in sets], ddof=1) / len(sets) ** 0.5 if sets[1:] else 0
    return {
        "auc": mean.auc,
        "auc_error": mean.standard_error,
        "gap_error": (mean - full_cap).standard_error if full_cap else np.nan,
        "lead_error": np.hypot((mean - chosen).standard_error, sampling) if chosen else np.nan,
        "test_targets": mean.targets.size,
        "test_nontargets": mean.nontargets.size,
    }


def drift_auc(target: np.ndarray, tests: Iterable[np.ndarray]) -> float:
    """The mean AUC that a pure drift reaches on these folds' test trials, through a trend in the target rate.

    It is 0.5 where no trend is shown. It is also 0.5 where the classes come in blocks, since their order alone then
    tells them apart, and no result could pass.

    >>> order = np.arange(1000)
    >>> rising = np.random.default_rng(0).random(1000) < order / 1000
    >>> round(drift_auc(rising, [order < 500, order >= 500]), 1)
    0.7
    """
    from scipy.stats import mannwhitneyu

    order, share = np.arange(target.size), target.mean()
    # In random order, the class changes at 2 × share × (1 − share) of the trials.
    in_blocks = np.diff(target).mean() < share * (1 - share)
    if in_blocks or mannwhitneyu(order[target], order[~target], method="asymptotic").pvalue > ALPHA:
        return 0.5
    drift = order if order[target].mean() > order.mean() else -order
    return max(0.5, float(np.mean([DeLongComponents.of(drift[test], target[test]).auc for test in tests])))


@lru_cache(maxsize=2)
def features_of(data: DataSlice, kind: str) -> np.ndarray:
    """(trials, electrodes, features), without the whole signal in memory. A row depends on its own trial alone."""
    sfreq = data.trials().sfreq
    return np.stack([EXTRACTORS[kind](waveforms, sfreq).astype(np.float32) for waveforms in data.each()], axis=1)


@dataclass(frozen=True)
class Chooser:
    """Chooses from the electrodes of ``data``, on what the ``judge`` can use. All ``sizes`` share one fit."""

    data: DataSlice
    folds: Folds
    keep: Electrodes
    sizes: tuple[int, ...]
    judge: str | None


@lru_cache(maxsize=128)
def _joint_sets(chooser: Chooser, training: int) -> dict[int, list[int]]:
    trials = chooser.data.trials()
    train = np.full(trials.target.size, True)
    if training < chooser.folds.count:
        train = chooser.folds.members(trials, training)[0]
    keep = [chooser.data.names.index(name) for name in chooser.keep]
    with one_thread():
        code: MontageCode | JointCode
        if chooser.judge == JOINTCODE:
            code = MontageCode(statistics_of(chooser.data), trials.label, train)
        else:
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
    judge: str | None

    def _code(self, data: DataSlice, on_power: bool) -> MontageCode | SubjectCode:
        if self.judge == JOINTCODE:
            return MontageCode(statistics_of(data), data.trials().label)
        return SubjectCode.fit(features_of(data, "code"), data.trials().target, on_power)

    def compute(self, repeat: int) -> dict[str, Any]:
        names = self.subjects[0].names
        slots = np.full((len(self.electrodes), len(self.trainings)), np.nan)
        with one_thread():
            codes = list(map(self._code, self.subjects, self.on_power))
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
            return self.draws.compute(repeat, RANKING_SCORES)
        except FlatSignal:
            return {}

    def shared_steps(self) -> dict[Hashable, Callable[[], object]]:
        return self.draws.shared_steps()


@dataclass(frozen=True)
class Judge:
    """The classifier ``name`` on any of the electrodes of ``data``, of which ``candidates`` are the reference."""

    data: DataSlice
    folds: Folds
    candidates: Electrodes
    name: str | None
    lda_features: str


@lru_cache(maxsize=128)
def _feature_kind(judge: Judge, fold: int) -> str:
    """The kind that cross-validates better on the fold's training trials. All sets of the fold share it."""
    probed = judge.candidates[:: -(-len(judge.candidates) // PROBED_ELECTRODES)]
    electrodes = tuple(one for one in judge.data.electrodes if one[0] in probed)
    training = replace(judge.data, electrodes=electrodes, training_of=(judge.folds, fold))
    trials = training.trials()
    kinds = usable_features(judge.lda_features, trials.time.size, trials.sfreq)
    if len(kinds) == 1:
        return kinds[0]
    features = {kind: np.hstack([EXTRACTORS[kind](one, trials.sfreq) for one in training.each()]) for kind in kinds}
    return better_kind(features, trials.target)


@lru_cache(maxsize=16)
def _members(judge: Judge, fold: int) -> tuple[np.ndarray, np.ndarray]:
    return judge.folds.members(judge.data.trials(), fold)


@lru_cache(maxsize=512)
def _judged(judge: Judge, fold: int, electrodes: Electrodes) -> tuple[DeLongComponents, bool]:
    """A set's AUC, and whether the judge went by power. The electrodes are sorted, so each set is judged once."""
    trials, names = judge.data.trials(), judge.data.names
    places, (train, test) = [names.index(name) for name in electrodes], _members(judge, fold)
    if judge.name == JOINTCODE:
        return jointcode_auc(statistics_of(judge.data), trials.target, train, test, places)
    features = features_of(judge.data, kind := _feature_kind(judge, fold))
    used = features[:, places] if len(places) < len(names) else features
    return lda_auc(used, trials.target, train, test), kind == "power"


@dataclass(frozen=True)
class JudgeJob:
    """One strategy at one size. ``sets`` has each fold's sets of electrodes, whose results are averaged."""

    judge: Judge
    sets: tuple[tuple[Electrodes, ...], ...]
    #: Each fold's chosen montage of this size.
    chosen: tuple[Electrodes, ...]
    #: The variables to return. A cohort's table calls the AUC ``fold_auc``.
    stored: tuple[str, ...]

    def compute(self, repeat: int) -> dict[str, Any]:
        if not all(self.sets[repeat]):
            raise RuntimeError("no electrodes were chosen for this fold, as an earlier step failed")

        def judged(names: Electrodes) -> tuple[DeLongComponents, bool]:
            return _judged(self.judge, repeat, tuple(sorted(names)))

        with one_thread():
            sets = [judged(names)[0] for names in self.sets[repeat]]
            # A fit on all candidates is by far the dearest, and a cohort's table keeps no comparison with it.
            full_cap, on_power = judged(self.judge.candidates) if "gap_error" in self.stored else (None, None)
            chosen = judged(self.chosen[repeat])[0] if self.chosen[repeat] and "lead_error" in self.stored else None
        values = fold_scores(sets, full_cap, chosen) | {
            "electrodes": len(self.sets[repeat][0]),
            "lda_on_power": on_power,
        }
        return {name: values[name.removeprefix("fold_")] for name in self.stored}


@dataclass(frozen=True)
class KnownJob:
    """Each fold's values, where an earlier table has them already."""

    folds: tuple[dict[str, float], ...]

    def compute(self, repeat: int) -> dict[str, float]:
        return self.folds[repeat]
