"""What the class, as the last entry of its vectors, does to the map's score (Jahan et al. 2014).

Run ``python -m benchmarks.class_entry STUDY`` on a study file with a [classify] section.
"""

import sys

import numpy as np
from sklearn.metrics import balanced_accuracy_score

from ncdcluster.classify import BandClassifier
from ncdcluster.classify.folds import Folds
from ncdcluster.classify.som import LabelledMap
from ncdcluster.studies.design import design_study
from ncdcluster.studies.kind import Design


def _scores(design: Design, session: str, shuffled: bool) -> np.ndarray:
    """Mean balanced accuracy without the class, and with it."""
    section, seed = design.study.classify, design.study.seed
    data = design.data.slice(session, design.data.find_electrodes(section.names, "classify.names"))
    trials, signal, random = data.trials(), np.stack(data.read(), axis=1), np.random.RandomState(seed)
    scores = np.empty((section.fold_count, 2))
    for fold in range(section.fold_count):
        train, test = Folds(section.split, section.fold_count, seed).members(trials, fold)
        known, unknown = (trials.target[part] for part in (train, test))
        if shuffled:
            known, unknown = random.permutation(known), random.permutation(unknown)
        band = BandClassifier(degree=section.degree).fit(signal[train], known)
        training = np.column_stack([band.training_votes_, known])
        tested = np.column_stack([band.electrode_votes(signal[test]), unknown])
        for at, entries in enumerate((slice(-1), slice(None))):
            chosen = LabelledMap(training[:, entries], known, random).scores(tested[:, entries]) > 0
            scores[fold, at] = balanced_accuracy_score(unknown, chosen)
    return scores.mean(axis=0)


def main(path: str) -> None:
    design = design_study(path)
    print("| session | labels | votes alone | votes and class |\n|---|---|---|---|")
    for session in design.study.sessions:
        for labels in ("true", "shuffled"):
            honest, published = _scores(design, session, labels == "shuffled")
            print(f"| {session} | {labels} | {honest:.1%} | {published:.1%} |")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
