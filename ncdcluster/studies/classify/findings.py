"""Whether single trials can be classified, from the ``classify`` group. Rates are means over finished folds."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.classify.folds import SHARED_TRAINING_VARIANCE, split_words
from ncdcluster.studies.finding import Finding, Groups, Listing
from ncdcluster.studies.significance import ALPHA
from ncdcluster.studies.table import DONE
from ncdcluster.wording import counted, listed, number, p_value, session_words

RATES = ["rate_target", "rate_nontarget", "accuracy", "balanced_accuracy"]
# 99% and not 95%, since a reader looks at the best of several classifiers.
NORMAL_99 = 2.576
# From here up, chance is so wide that a useful classifier can hide in it.
WIDE_MARGIN = 0.1
LEADING_SESSIONS = 3


def finished_folds(group: xr.Dataset, classifier: str, session: str) -> xr.Dataset:
    """One cell, with only the folds that are done. The classifier must be in the group."""
    cell = group.sel({"classifier": classifier, "session": session})
    return cell.isel(fold=cell["status"].values == DONE)


def guessing_margin(folds: xr.Dataset) -> float:
    """How close to 0.5 noise keeps the mean balanced accuracy in 99 of 100 recordings with classes in random order.

    A class's rate over n trials has a variance of at most 1 / 4n, and 2 × folds such rates are averaged.
    """
    variances = 1 / (4 * folds["test_targets"].values) + 1 / (4 * folds["test_nontargets"].values)
    shared = SHARED_TRAINING_VARIANCE if folds.attrs["folds"] > 1 else 1
    return min(0.5, NORMAL_99 * math.sqrt(shared * variances.sum()) / (2 * variances.size))


def classifier_table(group: xr.Dataset, session: str) -> pd.DataFrame:
    """A row for each classifier that has finished a fold of the session."""
    rows = {}
    for classifier in group["classifier"].values.tolist():
        folds = finished_folds(group, classifier, session)
        if folds.sizes["fold"]:
            row = {name: folds[name].values.mean() for name in (*RATES, "auc", "chance_accuracy")}
            row |= {"p_corrected": float(folds.get("p_corrected", np.nan)), "margin": guessing_margin(folds)}
            tested = np.isfinite(row["p_corrected"]) and 1 / (group.attrs["permutations"] + 1) <= ALPHA
            above = row["p_corrected"] <= ALPHA if tested else row["balanced_accuracy"] > 0.5 + row["margin"]
            rows[classifier] = row | {"folds": folds.sizes["fold"], "tested": tested, "above_chance": above}
    return pd.DataFrame.from_dict(rows, orient="index")


def band_table(group: xr.Dataset, session: str) -> pd.DataFrame:
    """A row for each electrode, best first. Each fold has its own band; the row has the commonest."""
    folds = finished_folds(group, "band", session)
    bands = np.stack([folds["band_tmin"].values, folds["band_tmax"].values], axis=-1)
    commonest = [Counter(map(tuple, one.tolist())).most_common(1)[0] for one in bands]
    rows = [(*band, count) for band, count in commonest]
    table = pd.DataFrame(rows, folds["electrode"].values.tolist(), ["tmin", "tmax", "chosen"])
    means = {name: folds[f"band_{name}"].values.mean(axis=-1) for name in (*RATES, "empty")}
    return table.assign(**means).sort_values("balanced_accuracy", ascending=False, kind="stable")


def rate_cells(row: pd.Series) -> list[str]:
    return [f"{row[rate]:.1%}" for rate in RATES]


def rate_header(group: xr.Dataset) -> list[str]:
    return [*group.attrs["class_names"][::-1], "Accuracy", "Balanced"]


@dataclass(frozen=True, eq=False)
class Classification(Finding):
    """How well the single trials of one session are classified. ``table`` is its ``classifier_table``."""

    session: str
    table: pd.DataFrame
    group: xr.Dataset
    leads: bool = True

    @property
    def ranked(self) -> pd.DataFrame:
        """Those above chance come first, and then the more accurate."""
        return self.table.sort_values(["above_chance", "balanced_accuracy"], ascending=False, kind="stable")

    @property
    def answer(self) -> str:
        best = self.ranked.iloc[0]
        trials = f"trials of {listed(self.group.attrs['class_names'][::-1])}"
        claim = "Single {} can be classified" if best["above_chance"] else "No classifier beats guessing on single {}"
        return (
            f"{claim.format(trials)} ({session_words(self.session)}): {best.name} has a balanced accuracy of "
            f"{best['balanced_accuracy']:.0%} and an AUC of {number(best['auc'], 2)}."
        )

    def evidence(self) -> Iterator[str]:
        best, others, attrs = self.ranked.iloc[0], self.ranked.iloc[1:], self.group.attrs
        yield f"Tested on held-out trials, with {split_words(attrs)}."
        yield f"Chance is 50%, and guessing reaches {0.5 + best['margin']:.0%} (99% range)."
        if best["tested"]:
            permutations = counted(attrs["permutations"], "permutation")
            yield f"The corrected p of {best.name} is {p_value(best['p_corrected'])}, over {permutations}."
        for above, words in ((True, "Also above guessing"), (False, "No better than guessing")):
            if len(scores := others.loc[others["above_chance"] == above, "balanced_accuracy"]):
                yield f"{words}: {listed(f'{name} ({score:.0%})' for name, score in scores.items())}."
        if "lda" in self.table.index:
            on_power = finished_folds(self.group, "lda", self.session)["lda_on_power"].values
            mixed = f"band power in {on_power.sum():.0f} of {counted(on_power.size, 'fold')}, and else the waveform"
            used = "band power" if on_power.all() else mixed if on_power.any() else "the waveform"
            yield f"The baseline, lda, used {used}."
        if self.table["margin"].min() >= WIDE_MARGIN:
            yield (
                f"Few trials were tested, so a balanced accuracy can be off by {100 * WIDE_MARGIN:.0f} points. "
                "Do not rank classifiers by smaller gaps."
            )
        if attrs["split"] == "shuffled":
            yield (
                "Random folds train on trials from just before and after each test trial, so slow drift can pass "
                "for a difference between the classes."
            )

    def listings(self) -> Iterator[Listing]:
        words, tested = session_words(self.session), "p_corrected" in self.group
        header = ["Classifier", *rate_header(self.group), "AUC", "Larger class", "Guessing", "Folds"]
        rows = [
            [str(name), *rate_cells(row), number(row["auc"]), f"{row['chance_accuracy']:.1%}"]
            + [f"{0.5 + row['margin']:.1%}", str(row["folds"])]
            + [p_value(row["p_corrected"])] * tested
            for name, row in self.table.iterrows()
        ]
        note = (
            "Accuracy is to be set against the share of the larger class, and balanced accuracy against guessing: "
            "the top of the range that holds 99% of results on noise, for one row and classes in random order."
        )
        caption = f"Test trials classified correctly, as means over the folds; {words}."
        yield Listing(caption, header + ["Corrected p"] * tested, rows, note)
        if "band" in self.table.index:
            header = ["Electrode", "Tmin", "Tmax", "Folds with this band", *rate_header(self.group), "Empty band"]
            rows = [
                [
                    str(name),
                    f"{row['tmin']:.2f}",
                    f"{row['tmax']:.2f}",
                    f"{row['chosen']:.0f}",
                    *rate_cells(row),
                    f"{row['empty']:.1%}",
                ]
                for name, row in band_table(self.group, self.session).iterrows()
            ]
            note = (
                "Each fold chooses a band from its training trials, and the commonest is shown. A trial with an empty "
                f"band counts as {self.group.attrs['class_names'][0]}. The order comes from the test trials, so the "
                "first rows are partly luck."
            )
            yield Listing(f"The band vote of each electrode; {words}.", header, rows, note)

    def headline(self) -> dict[str, str]:
        return {f"AUC of {name}": f"{auc:.3f}" for name, auc in self.table["auc"].items()}

    def key_electrodes(self) -> list[str]:
        return self.group["electrode"].values.tolist()


def classifications(groups: Groups) -> list[Classification]:
    """One for each session that has finished a fold."""
    group = groups["classify"]
    tables = ((name, classifier_table(group, name)) for name in group["session"].values.tolist())
    finished = [one for one in tables if len(one[1])]
    return [Classification(*one, group, leads=at < LEADING_SESSIONS) for at, one in enumerate(finished)]
