"""How often the montage's finding claims what is not there, on simulated data.

Not part of ``make bench``. Run it as ``python -m benchmarks.montage_errors PART COUNT``, where the part is one of
``PARTS``. The study's own functions run on arrays, without the ranking, on which no verdict depends.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from functools import cache

import numpy as np
import xarray as xr
from scipy.stats import binomtest
from threadpoolctl import threadpool_limits

from ncdcluster.classify.folds import time_blocks
from ncdcluster.classify.joint_choice import MontageCode
from ncdcluster.classify.joint_model import TrialStatistics
from ncdcluster.classify.judge import DeLongComponents, jointcode_auc
from ncdcluster.studies.montage.cohort import MOST_GROUPS
from ncdcluster.studies.montage.compute import drift_auc, fold_scores
from ncdcluster.studies.montage.findings import ALL, JOINT, JOINTCODE, RANDOM, MontageFinding
from ncdcluster.studies.montage.tables import RANDOM_SETS
from ncdcluster.studies.table import DONE

FOLDS, SAMPLES, SIZES = 5, 12, (1, 2)
ATTRS = {"folds": FOLDS, "split": "time", "judge": JOINTCODE}

Claims = Iterator[tuple[str, bool]]
"""A claim's name, and whether it was made."""


def subject_results(signal: np.ndarray, target: np.ndarray, fold_of: np.ndarray, random_sets: bool) -> xr.Dataset:
    """The group ``montage`` for (trials, electrodes, time)."""
    statistics, everything = TrialStatistics.of(signal), tuple(range(signal.shape[1]))
    strategies, random = [JOINT, ALL, RANDOM][: 2 + random_sets], np.random.default_rng(0)

    @cache
    def auc(fold: int, electrodes: tuple[int, ...]) -> DeLongComponents:
        return jointcode_auc(statistics, target, fold_of != fold, fold_of == fold, electrodes)[0]

    rows = []
    for fold in range(FOLDS):
        code = MontageCode(statistics, target, fold_of != fold)
        for size in SIZES:
            chosen = tuple(sorted(code.choose(size, ())))
            drawn = [tuple(sorted(random.permutation(everything)[:size])) for _ in range(RANDOM_SETS[JOINTCODE])]
            for sets in ([chosen], [everything], drawn)[: len(strategies)]:
                scores = fold_scores([auc(fold, one) for one in sets], auc(fold, everything), auc(fold, chosen))
                rows.append(scores | {"electrodes": len(sets[0]), "status": DONE})
    coords = {"fold": range(FOLDS), "size": list(SIZES), "strategy": strategies}
    shape = [len(values) for values in coords.values()]
    group = xr.Dataset(
        {name: (list(coords), np.reshape([row[name] for row in rows], shape)) for name in rows[0]}, coords
    )
    group["members"] = group["fold_members"] = "size", [""] * len(SIZES)
    group["drift_auc"] = drift_auc(target, [fold_of == fold for fold in range(FOLDS)])
    return group.assign_attrs(ATTRS, candidates=everything).expand_dims(session=["all"])


def _found(group: xr.Dataset) -> MontageFinding:
    finding = MontageFinding.of(group, "all")
    assert finding
    return finding


def drift(random: np.random.Generator, trials: int = 300) -> Claims:
    """No response. The target rate rises from 10% to 45%, and each electrode's offset and gain drift."""
    time = np.linspace(0, 1, trials)
    target = random.random(trials) < 0.1 + 0.35 * time
    walks = random.normal(size=(2, trials, 4, 1)).cumsum(axis=1) / trials**0.5
    offset, gain = walks + 2 * random.normal(size=(2, 1, 4, 1)) * time[:, np.newaxis, np.newaxis]
    signal = random.normal(size=(trials, 4, SAMPLES)) * np.exp(gain / 4) + 2 * offset
    group = subject_results(signal, target, time_blocks(target, FOLDS), random_sets=False)
    yield "something beats chance (stated: 1%)", _found(group).beats_chance
    yield "the same, with no allowance for drift", _found(group.drop_vars("drift_auc")).beats_chance


def long_drift(random: np.random.Generator) -> Claims:
    """With more trials the noise limit is lower, while drift within a fold scores as much."""
    return drift(random, 4000)


def equal_electrodes(random: np.random.Generator) -> Claims:
    """Every electrode has the same response and noise of its own, so no set is better than another."""
    target = random.random(200) < 0.3
    signal = random.normal(size=(200, 5, SAMPLES))
    signal[target, :, 4:8] += 0.6
    yield from _named(_found(subject_results(signal, target, time_blocks(target, FOLDS), random_sets=True)))


def _named(finding: MontageFinding, prefix: str = "") -> Claims:
    yield (
        f"{prefix}the montage shown beats random sets (stated: 5%)",
        not finding.any_set_did_as_well(finding.shown_size),
    )


def unlike_subjects(random: np.random.Generator) -> Claims:
    """Each subject has useful electrodes of its own. A set's AUC is the mean of its electrodes' worth."""
    for subjects, sizes in ((3, [1, 4]), (8, [1]), (8, [1, 2, 4, 8, 16]), (30, [1, 2, 4, 8, 16])):
        worth, groups = random.normal(0, 0.03, (subjects, 32)), np.arange(subjects) % MOST_GROUPS
        orders = np.array([np.argsort(-worth[groups != group].sum(axis=0)) for group in groups])
        taken = np.take_along_axis(worth, orders, axis=1)
        joint = [taken[:, :size].mean(axis=1) for size in sizes]
        auc = 0.8 + np.array([joint, *[[worth.mean(axis=1)] * len(sizes)] * 2])
        coords = {"strategy": [JOINT, RANDOM, ALL], "size": sizes, "subject": range(subjects)}
        group = xr.Dataset({"auc": (list(coords), auc)}, coords, ATTRS)
        group["test_targets"] = group["test_nontargets"] = group["electrodes"] = xr.full_like(group["auc"], 1000)
        group["members"] = group["left_out_members"] = xr.full_like(group["size"], "", dtype=object)
        group["inputs"] = "input", [f"E{at}" for at in range(32)]
        yield from _named(_found(group.expand_dims(session=["all"])), f"{subjects} subjects, sizes {sizes}: ")


PARTS = {part.__name__: part for part in (drift, long_drift, equal_electrodes, unlike_subjects)}


def main(part: str, count: int) -> None:
    made: Counter[str] = Counter()
    with threadpool_limits(1):
        for seed in range(count):
            made.update({claim: int(found) for claim, found in PARTS[part](np.random.default_rng(seed))})
    print(f"| claim | of {count} | 95% interval |\n|---|---|---|")
    for claim, times in made.items():
        low, high = binomtest(times, count).proportion_ci()
        print(f"| {claim} | {times} | {low:.3f} to {high:.3f} |")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
