"""The methods for several electrodes, beside timelocked and the Euclidean baselines.

Not part of ``make bench``. Run it as ``python -m benchmarks.codes STORE...``. A store of more than eight electrodes
is scored on eight. They are chosen on the other sessions where there are any, and else on the same trials.
With ``--null`` it gives instead how high the medians reach at Cz, at M = C = 6, when the labels are permuted.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from ncdcluster.classify import ElectrodeSelector
from ncdcluster.config.shared import Method
from ncdcluster.objects.permutations import scheme_for
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.significance import Labelling

METHODS = ("timelocked", "euclidean", "whitened", "whitened_euclidean", "trained")
SIDES = (1, 2, 3)
REPEATS = 100
ELECTRODES = 8
NULL_SIDE, NULL_REPEATS, PERMUTATIONS = 6, 10, 99


def _electrodes(data: DataIndex, scored: str) -> list[str]:
    if len(data.electrodes) <= ELECTRODES:
        return data.electrodes
    everything = data.slice("all", data.electrodes)
    train = data.trials.session != scored
    selector = ElectrodeSelector(ELECTRODES).fit(np.stack(everything.read(), axis=1)[train], data.trials.target[train])
    return [everything.names[at] for at in selector.selected_]


def _medians(data: DataIndex, session: str, names: list[str], method: str) -> Iterator[str]:
    for side in SIDES:
        job = DrawJob(data.slice(session, names), Method.model_validate(method), "stack", 0, 20, side, side)
        fills = 10 * side**2 <= min(data.class_counts(session))
        yield f"{np.median([job.compute(repeat)['silhouette'] for repeat in range(REPEATS)]):.2f}" if fills else "–"


def null(stores: list[str]) -> None:
    print("| recording | method | `chance` | mean of the null's medians | their highest |\n" + "|---" * 5 + "|")
    for store, method in product(map(Path, stores), ("whitened", "trained")):
        data = DataIndex(store.resolve())
        job = DrawJob(data.slice("all", ["Cz"]), Method.model_validate(method), "stack", 0, 20, NULL_SIDE, NULL_SIDE)
        chance = np.mean([job.compute(repeat)["chance"] for repeat in range(REPEATS)])
        shuffled = (replace(job, labelling=Labelling(scheme_for(data.trials), 0, at)) for at in range(PERMUTATIONS))
        medians = [np.median([one.compute(at)["silhouette"] for at in range(NULL_REPEATS)]) for one in shuffled]
        print(f"| {store.stem} | {method} | {chance:.2f} | {np.mean(medians):.2f} | {max(medians):.2f} |")


def main(stores: list[str]) -> None:
    print(f"Median silhouette at M = C = {', '.join(map(str, SIDES))}.\n")
    print(f"| recording | electrodes | {' | '.join(METHODS)} |\n|{'---|' * (len(METHODS) + 2)}")
    for store in map(Path, stores):
        data = DataIndex(store.resolve())
        several = len(data.sessions) > 1 and len(data.electrodes) > ELECTRODES
        rows = [(session, _electrodes(data, session)) for session in (data.sessions if several else ["all"])]
        for session, names in rows + ([("all", data.electrodes)] if several else []):
            cells = " | ".join(" / ".join(_medians(data, session, names, method)) for method in METHODS)
            print(f"| {store.stem}, session {session} | {len(names)} | {cells} |", flush=True)


if __name__ == "__main__":
    (null if "--null" in sys.argv else main)([name for name in sys.argv[1:] if name != "--null"])
