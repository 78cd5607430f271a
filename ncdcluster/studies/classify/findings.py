"""What the ``classify`` group says, for the summary and the report. Rates are means over finished folds."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.classify.folds import SHARED_TRAINING_VARIANCE, split_words
from ncdcluster.studies.significance import ALPHA
from ncdcluster.studies.table import Status
from ncdcluster.wording import aligned

RATES = ["rate_target", "rate_nontarget", "accuracy", "balanced_accuracy"]
# 99% and not 95%, since a reader looks at the best of several classifiers.
NORMAL_99 = 2.576


def finished_folds(group: xr.Dataset, classifier: str, session: str) -> xr.Dataset:
    """One cell, with only the folds that are done. The classifier must be in the group."""
    cell = group.sel({"classifier": classifier, "session": session})
    return cell.isel(fold=cell["status"].values == Status.DONE)


def sessions_with_results(group: xr.Dataset, classifier: str | None = None) -> list[str]:
    done = (group["status"].compute() == Status.DONE).any("fold")
    wanted = (done["classifier"] == classifier) | (classifier is None)
    return group["session"].values[(done & wanted).any("classifier").values].tolist()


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
            row |= {name: float(folds.get(name, np.nan)) for name in ("p_value", "p_corrected")}
            rows[classifier] = row | {"margin": guessing_margin(folds), "folds": folds.sizes["fold"]}
    table = pd.DataFrame.from_dict(rows, orient="index")
    beyond_guessing = table["balanced_accuracy"] > 0.5 + table["margin"]
    tested = table["p_corrected"].notna() & (1 / (group.attrs.get("permutations", 0) + 1) <= ALPHA)
    return table.assign(tested=tested, above_chance=beyond_guessing.where(~tested, table["p_corrected"] <= ALPHA))


def band_table(group: xr.Dataset, session: str) -> pd.DataFrame:
    """A row for each electrode, best first. Each fold has its own band; the row has the commonest."""
    folds = finished_folds(group, "band", session)
    bands = np.stack([folds["band_tmin"].values, folds["band_tmax"].values], axis=-1)
    commonest = [Counter(map(tuple, one.tolist())).most_common(1)[0] for one in bands]
    table = pd.DataFrame(
        [(*band, count) for band, count in commonest],
        columns=["tmin", "tmax", "chosen"],
        index=folds["electrode"].values.tolist(),
    )
    means = {name: folds[f"band_{name}"].values.mean(axis=-1) for name in (*RATES, "empty")}
    return table.assign(**means).sort_values("balanced_accuracy", ascending=False, kind="stable")


def map_errors(group: xr.Dataset, session: str) -> tuple[float, float]:
    """The quantisation error and the topographic error."""
    folds = finished_folds(group, "som", session)
    return folds["som_quantisation_error"].values.mean(), folds["som_topographic_error"].values.mean()


def lda_feature_words(group: xr.Dataset, session: str) -> str:
    on_power = finished_folds(group, "lda", session)["lda_on_power"].values
    if on_power.min() == on_power.max():
        return "band power" if on_power[0] else "the waveform"
    return f"band power in {on_power.sum():.0f} of {on_power.size} folds, and the waveform in the others"


SHOWN_ELECTRODES = 8


def classify_lines(group: xr.Dataset) -> Iterator[str]:
    for session in sessions_with_results(group):
        yield from _classifier_lines(group, session)
        if session in sessions_with_results(group, "lda"):
            yield f"  lda used {lda_feature_words(group, session)}."
        if session in sessions_with_results(group, "som"):
            quantisation, topographic = map_errors(group, session)
            yield f"  som: quantisation error {quantisation:.3f}, topographic error {topographic:.3f}."
        yield ""
        if session in sessions_with_results(group, "band"):
            yield from _band_lines(group, session)
            yield ""


def _rate_header(group: xr.Dataset) -> list[str]:
    nontarget, target = group.attrs["class_names"]
    return [target, nontarget, "accuracy", "balanced"]


def _classifier_lines(group: xr.Dataset, session: str) -> Iterator[str]:
    table = classifier_table(group, session)
    yield f"Single trials: session {session}, {split_words(group.attrs)}"
    rows = [
        [
            "classifier",
            *_rate_header(group),
            "AUC",
            "folds",
            "p corrected" if table["p_corrected"].notna().any() else "",
        ]
    ]
    for name, row in table.iterrows():
        rates = (f"{row[rate]:.1%}" for rate in RATES)
        test = "" if pd.isna(row["p_corrected"]) else f"{row['p_corrected']:.3f}"
        rows.append([str(name), *rates, f"{row['auc']:.3f}", str(row["folds"]), test])
    fullest = table.loc[table["folds"].idxmax()]
    rows.append(["chance", "", "", f"{fullest['chance_accuracy']:.1%}", "50.0%", "0.500", "", ""])
    yield from aligned(rows)
    yield f"  Guessing reaches a balanced accuracy of up to {0.5 + fullest['margin']:.1%} (99% range)."


def _band_lines(group: xr.Dataset, session: str) -> Iterator[str]:
    table = band_table(group, session)
    shown = f"the best {SHOWN_ELECTRODES} of {len(table)}" if len(table) > SHOWN_ELECTRODES else "best first"
    yield f"Band vote of each electrode: session {session}, {shown}"
    rows = [["electrode", "Tmin", "Tmax", *_rate_header(group)]]
    for name, row in table.head(SHOWN_ELECTRODES).iterrows():
        rates = (f"{row[rate]:.1%}" for rate in RATES)
        rows.append([str(name), f"{row['tmin']:.2f}", f"{row['tmax']:.2f}", *rates])
    yield from aligned(rows)
    if len(table) > 1:
        yield "  The order comes from the test trials, so the first rows are partly luck."


def headline(group: xr.Dataset) -> dict[str, str]:
    for session in sessions_with_results(group):
        return {f"AUC of {name}": f"{auc:.3f}" for name, auc in classifier_table(group, session)["auc"].items()}
    return {}
