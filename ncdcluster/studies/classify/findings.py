"""Whether single trials can be classified, from the ``classify`` group. Rates are means over finished folds."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.classify.catalogue import JOINT_PARTS, RECOMMENDED
from ncdcluster.classify.folds import SHARED_TRAINING_VARIANCE, split_words
from ncdcluster.studies.finding import Finding, Groups, Listing
from ncdcluster.studies.significance import ALPHA, SCHEME_KEY
from ncdcluster.studies.table import DONE
from ncdcluster.wording import counted, listed, number, p_value, session_words

RATES = ["rate_target", "rate_nontarget", "accuracy", "balanced_accuracy"]
# 99% and not 95%, since a reader looks at the best of several classifiers.
NORMAL_99 = 2.576
# From here up, chance is so wide that a useful classifier can hide in it.
WIDE_MARGIN = 0.1
LEADING_SESSIONS = 3
NAMED_CLASSES = 6
# The ways to permute that keep blocks whole, and so give a valid test where the classes come in blocks.
BLOCK_SCHEMES = ("blocks", "block_stretches", "runs")


def finished_folds(group: xr.Dataset, classifier: str, session: str) -> xr.Dataset:
    """One cell, with only the folds that are done. The classifier must be in the group."""
    cell = group.sel({"classifier": classifier, "session": session})
    return cell.isel(fold=cell["status"].values == DONE)


def confusion_of(folds: xr.Dataset, classes: Sequence[str]) -> xr.DataArray:
    """The test trials over ``true`` and ``predicted``. For two classes it follows from the rates, in any store."""
    if len(classes) > 2:
        return folds["confusion"].sel(true=list(classes), predicted=list(classes))
    nontargets, targets = folds["test_nontargets"], folds["test_targets"]
    rejections, hits = (nontargets * folds["rate_nontarget"]).round(), (targets * folds["rate_target"]).round()
    rows = [[rejections, nontargets - rejections], [targets - hits, hits]]
    confusion = xr.concat([xr.concat(row, "predicted") for row in rows], "true")
    return confusion.assign_coords(true=list(classes), predicted=list(classes))


def fold_confusions(folds: xr.Dataset) -> np.ndarray:
    """One cell's test trials, as (fold, true, predicted)."""
    return confusion_of(folds, folds.attrs["class_names"]).transpose("fold", "true", "predicted").values


def guessing_margin(tested: np.ndarray, shared_training: bool) -> float:
    """How close to chance noise keeps the mean balanced accuracy in 99 of 100 recordings with classes in random order.

    ``tested`` counts the trials, as (folds, classes). A guess that names class k with the probability q has a rate of
    variance q (1 − q) / n there. A fold's bound is the largest sum of these, given that the q add up to 1.
    """
    classes = tested.shape[1]
    variances = ((1 / tested).sum(axis=1) - (classes - 2) ** 2 / tested.sum(axis=1)) / 4
    shared = SHARED_TRAINING_VARIANCE if shared_training else 1
    return min(1 - 1 / classes, NORMAL_99 * math.sqrt(shared * variances.sum()) / tested.size)


def classifier_table(group: xr.Dataset, session: str) -> pd.DataFrame:
    """A row for each classifier that has finished a fold of the session. ``rates`` are those of the classes."""
    rows, chance = {}, 1 / len(group.attrs["class_names"])
    for classifier in group["classifier"].values.tolist():
        folds = finished_folds(group, classifier, session)
        if not folds.sizes["fold"]:
            continue
        confusions = fold_confusions(folds)
        trials, p = confusions.sum(axis=2), float(folds.get("p_corrected", np.nan))
        row = {name: folds[name].values.mean() for name in ("accuracy", "balanced_accuracy", "auc", "chance_accuracy")}
        margin = guessing_margin(trials, group.attrs["folds"] > 1)
        tested = math.isfinite(p) and 1 / (group.attrs["permutations"] + 1) <= ALPHA
        rows[classifier] = row | {
            "rates": (confusions.diagonal(axis1=1, axis2=2) / trials).mean(axis=0),
            "confusion": confusions.sum(axis=0),
            "folds": len(confusions),
            "margin": margin,
            "p_corrected": p,
            "tested": tested,
            "above_chance": p <= ALPHA if tested else row["balanced_accuracy"] > chance + margin,
        }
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
    def classes(self) -> list[str]:
        return list(self.group.attrs["class_names"])

    @property
    def chance(self) -> float:
        """The balanced accuracy of a guess."""
        return 1 / len(self.classes)

    @property
    def shown_order(self) -> slice:
        """Of two classes, the target is named first."""
        return slice(None, None, -1 if len(self.classes) == 2 else 1)

    @property
    def ranked(self) -> pd.DataFrame:
        """Those above chance come first, and then the more accurate."""
        return self.table.sort_values(["above_chance", "balanced_accuracy"], ascending=False, kind="stable")

    @property
    def confounded(self) -> bool:
        """Whether drift alone could pass the test on which the answer rests."""
        attrs = self.group.attrs
        allowed_for = self.ranked["tested"].iloc[0] and attrs[SCHEME_KEY] in BLOCK_SCHEMES
        return self.session in json.loads(attrs.get("confounded", "[]")) and not allowed_for

    @property
    def answer(self) -> str:
        best, where = self.ranked.iloc[0], session_words(self.session)
        trials = f"trials of {listed(self.classes[self.shown_order], NAMED_CLASSES)}"
        claim = f"No classifier beats guessing on single {trials} ({where})"
        if best["above_chance"]:
            claim = f"Single {trials} can be classified ({where}){', but drift could explain it' * self.confounded}"
        return (
            f"{claim}: {best.name} has a balanced accuracy of {best['balanced_accuracy']:.0%} and an AUC of "
            f"{number(best['auc'], 2)}."
        )

    def _most_confused(self) -> Iterator[str]:
        """The pair of classes with the highest mean rate of being taken for each other, by the best classifier."""
        confusion = self.ranked["confusion"].iloc[0]
        shares = confusion / confusion.sum(axis=1, keepdims=True)
        mutual = np.triu(shares + shares.T, 1) / 2
        if mutual.any():
            first, second = (self.classes[at] for at in np.unravel_index(mutual.argmax(), mutual.shape))
            yield f"It confuses {first} and {second} most: {mutual.max():.0%} of their trials are taken for the other."

    def evidence(self) -> Iterator[str]:
        best, others, attrs = self.ranked.iloc[0], self.ranked.iloc[1:], self.group.attrs
        if len(self.classes) > 2 and best["above_chance"]:
            yield from self._most_confused()
        yield f"Tested on held-out trials, with {split_words(attrs)}."
        yield f"Chance is {self.chance:.0%}, and guessing reaches {self.chance + best['margin']:.0%} (99% range)."
        if best["tested"]:
            permutations = counted(attrs["permutations"], "permutation")
            yield f"The corrected p of {best.name} is {p_value(best['p_corrected'])}, over {permutations}."
        for above, words in ((True, "Also above guessing"), (False, "No better than guessing")):
            if len(scores := others.loc[others["above_chance"] == above, "balanced_accuracy"]):
                yield f"{words}: {listed(f'{name} ({score:.0%})' for name, score in scores.items())}."
        if self.table["above_chance"].get(RECOMMENDED):
            folds = finished_folds(self.group, RECOMMENDED, self.session)
            shares = {words: folds[f"{RECOMMENDED}_{part}_share"].values.mean() for part, words in JOINT_PARTS.items()}
            parts = listed(f"{share:.0%} from {words}" for words, share in shares.items())
            yield f"Of the separation that {RECOMMENDED} finds, it takes {parts}."
        if "lda" in self.table.index:
            on_power = finished_folds(self.group, "lda", self.session)["lda_on_power"].values
            mixed = f"band power in {on_power.sum():.0f} of {counted(on_power.size, 'fold')}, and else the waveform"
            used = "band power" if on_power.all() else mixed if on_power.any() else "the waveform"
            yield f"The baseline, lda, used {used}."
        if (margin := self.table["margin"].min()) >= WIDE_MARGIN:
            yield (
                f"Few trials were tested, so a gain over chance of under {100 * margin:.0f} points can be missed, and "
                "small gaps between classifiers mean little."
            )
        if attrs["split"] == "shuffled":
            yield (
                "Random folds train on trials from just before and after each test trial, so slow drift can pass "
                "for a difference between the classes."
            )

    def listings(self) -> Iterator[Listing]:
        words, tested = session_words(self.session), "p_corrected" in self.group
        header = ["Classifier", *self.classes[self.shown_order], "Accuracy", "Balanced", "AUC", "Largest class"]
        rows = []
        for name, row in self.table.iterrows():
            rates = [*row["rates"][self.shown_order], row["accuracy"], row["balanced_accuracy"]]
            limits = [f"{row['chance_accuracy']:.1%}", f"{self.chance + row['margin']:.1%}", str(row["folds"])]
            test = [p_value(row["p_corrected"])] if tested else []
            rows.append([str(name), *(f"{rate:.1%}" for rate in rates), number(row["auc"]), *limits, *test])
        note = (
            "Accuracy is to be set against the share of the largest class, and balanced accuracy against guessing: "
            "the top of the range that holds 99% of results on noise, for one row and classes in random order."
        )
        caption = f"Test trials classified correctly, as means over the folds; {words}."
        yield Listing(caption, [*header, "Guessing", "Folds"] + ["Corrected p"] * tested, rows, note)
        if len(self.classes) > 2:
            best = self.ranked.iloc[0]
            counts = zip(self.classes, best["confusion"], strict=True)
            rows = [[name, *(f"{count:,.0f}" for count in row)] for name, row in counts]
            caption = f"The confusion matrix of {best.name}: the test trials of all folds; {words}."
            yield Listing(caption, ["True class", *(f"as {name}" for name in self.classes)], rows)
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
