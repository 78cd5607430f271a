"""What the ``classify`` group says, for the summary and the report. Rates are means over finished folds."""

import math
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.studies.folds import SHARED_TRAINING_VARIANCE
from ncdcluster.studies.labelling import ALPHA
from ncdcluster.studies.table import Status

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
