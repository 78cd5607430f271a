"""Characters spelt on real stores, the calibration on simulated ones, and a worker's memory at a competition's size.

Not part of ``make bench``. Run it as ``python -m benchmarks.speller characters STORE...``, ``... calibration`` or
``... memory``.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.classify_study import peak_gigabytes
from ncdcluster import Study, ingest, simulate, spell
from ncdcluster.classify.catalogue import RECOMMENDED, SPELLERS
from ncdcluster.execution.driver import run_in_process
from ncdcluster.execution.local import local_client
from ncdcluster.studies.design import design_study

ELECTRODES = ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]
CONFIDENCE = 0.95
SHOWN_REPETITIONS = [1, 2, 3, 5, 10, 15]
TRAINING_CHARACTERS, TEST_CHARACTERS = 5, 20
# The response's strength in training, and in the characters that are spelt.
STRENGTHS = ((2, 2), (1, 1), (0.5, 0.5), (0, 0), (2, 0))
MEMORY_STUDIES = {
    "speller": ("speller", {}, ["codelength", "lda"]),
    "speller-montage": ("speller", {"electrodes": "montage"}, ["codelength"]),
    "classify": ("classify", {}, ["codelength", "lda"]),
    "classify-band": ("classify", {}, ["band"]),
}


def characters(stores: list[Path], classifiers: list[str], folds: int) -> None:
    """The held-out characters that are right. The sum is over all numbers of repetitions."""
    shown = " | ".join(map(str, SHOWN_REPETITIONS))
    print(f"| store | classifier | of | {shown} | sum | stopping | repetitions | bits a minute | confident; wrong |")
    print("|---" * (8 + len(SHOWN_REPETITIONS)) + "|")
    for store in stores:
        group = run_in_process(Study(data=store, speller={"classifiers": classifiers, "folds": folds}))["speller"]
        for classifier in classifiers:
            cell = group.to_dataset().sel(classifier=classifier, session="all")
            right = (cell.accuracy * cell.characters).round()
            counts = [cell.stopping_characters, *right.reindex(repetitions=SHOWN_REPETITIONS), right.sum()]
            counts.append(cell.stopping_accuracy * cell.stopping_characters)
            print(
                f"| {store.stem} | {classifier} | {' | '.join(f'{one:.0f}' for one in counts)} "
                f"| {cell.stopping_repetitions:.1f} | {cell.stopping_bits_per_minute:.1f} "
                f"| {cell.stopping_confident:.0f}; {cell.stopping_confident_wrong:.0f} |",
                flush=True,
            )


def stopped_characters(trained: float, tested: float, seed: int, classifier: str, folder: Path) -> np.ndarray:
    """One simulated subject's characters, as rows of (is right, reached the confidence, repetitions)."""
    training = simulate(strength=trained, characters=TRAINING_CHARACTERS, runs=1, electrodes=ELECTRODES, seed=2 * seed)
    (test,) = simulate(strength=tested, characters=TEST_CHARACTERS, runs=1, electrodes=ELECTRODES, seed=2 * seed + 1)
    ingest(training, folder / "training.zarr", overwrite=True)
    (spelling,) = spell(test, folder / "training.zarr", confidence=CONFIDENCE, classifier=classifier)
    pairs = zip(spelling.characters, test.info["description"].split()[-1], strict=True)
    return np.array([(one.symbol == meant, one.confidence >= CONFIDENCE, one.repetitions) for one, meant in pairs])


def calibration(subjects: int, classifiers: list[str], folder: Path) -> None:
    print("| strength: training, test | classifier | reach 0.95 | of those, wrong | all right | repetitions |")
    print("|---" * 6 + "|")
    for trained, tested in STRENGTHS:
        for classifier in classifiers:
            rows = np.vstack([stopped_characters(trained, tested, one, classifier, folder) for one in range(subjects)])
            right, sure = rows[:, :2].T.astype(bool)
            print(
                f"| {trained:g}, {tested:g} | {classifier} | {sure.sum()} of {len(rows)} | {(sure & ~right).sum()} "
                f"| {right.mean():.0%} | {rows[:, 2].mean():.1f} |",
                flush=True,
            )


def memory(store: Path, studies: list[str]) -> None:
    """The peak resident set of a fresh worker that computes one fold of each classifier in turn. Linux only."""
    if not store.exists():
        ingest(simulate(characters=17, runs=5), store)
    for name in studies:
        kind, section, classifiers = MEMORY_STUDIES[name]
        table = design_study(Study(data=store, **{kind: section | {"classifiers": classifiers}})).tables[kind]
        with local_client(1) as client:
            for cell in table.cells():
                peak = peak_gigabytes(client, table.job(cell))
                print(f"{name}, after {cell['classifier']}: {peak:.2f} GB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speller", description=__doc__)
    parser.add_argument("figure", choices=("characters", "calibration", "memory"))
    parser.add_argument("stores", nargs="*", type=Path, help="spellers' segment stores, for the characters")
    parser.add_argument("--folds", type=int, default=2, help="for the characters")
    parser.add_argument("--subjects", type=int, default=5, help="simulated for each row of the calibration")
    parser.add_argument("--classifier", action="append", help=f"default: {RECOMMENDED} for the calibration, else all")
    parser.add_argument("--store", type=Path, help="to measure the memory on (default: 15,300 × 64, simulated)")
    parser.add_argument("--study", action="append", choices=MEMORY_STUDIES, help="may be repeated (default: all)")
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.figure == "characters":
            characters(options.stores, options.classifier or SPELLERS, options.folds)
        elif options.figure == "calibration":
            calibration(options.subjects, options.classifier or [RECOMMENDED], Path(scratch))
        else:
            memory(options.store or Path(scratch, "eeg.zarr"), options.study or list(MEMORY_STUDIES))


if __name__ == "__main__":
    main()
