"""The classify study's share of the closing summary."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from ncdcluster.studies.classify import findings
from ncdcluster.studies.folds import split_words
from ncdcluster.wording import aligned

SHOWN_ELECTRODES = 8


def classify_lines(group: xr.Dataset) -> Iterator[str]:
    for session in findings.sessions_with_results(group):
        yield from _classifier_lines(group, session)
        if session in findings.sessions_with_results(group, "lda"):
            yield f"  lda used {findings.lda_feature_words(group, session)}."
        if session in findings.sessions_with_results(group, "som"):
            quantisation, topographic = findings.map_errors(group, session)
            yield f"  som: quantisation error {quantisation:.3f}, topographic error {topographic:.3f}."
        yield ""
        if session in findings.sessions_with_results(group, "band"):
            yield from _band_lines(group, session)
            yield ""


def _rate_header(group: xr.Dataset) -> list[str]:
    nontarget, target = group.attrs["class_names"]
    return [target, nontarget, "accuracy", "balanced"]


def _classifier_lines(group: xr.Dataset, session: str) -> Iterator[str]:
    table = findings.classifier_table(group, session)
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
        rates = (f"{row[rate]:.1%}" for rate in findings.RATES)
        test = "" if pd.isna(row["p_corrected"]) else f"{row['p_corrected']:.3f}"
        rows.append([str(name), *rates, f"{row['auc']:.3f}", str(row["folds"]), test])
    fullest = table.loc[table["folds"].idxmax()]
    rows.append(["chance", "", "", f"{fullest['chance_accuracy']:.1%}", "50.0%", "0.500", "", ""])
    yield from aligned(rows)
    yield f"  Guessing reaches a balanced accuracy of up to {0.5 + fullest['margin']:.1%} (99% range)."


def _band_lines(group: xr.Dataset, session: str) -> Iterator[str]:
    table = findings.band_table(group, session)
    shown = f"the best {SHOWN_ELECTRODES} of {len(table)}" if len(table) > SHOWN_ELECTRODES else "best first"
    yield f"Band vote of each electrode: session {session}, {shown}"
    rows = [["electrode", "Tmin", "Tmax", *_rate_header(group)]]
    for name, row in table.head(SHOWN_ELECTRODES).iterrows():
        rates = (f"{row[rate]:.1%}" for rate in findings.RATES)
        rows.append([str(name), f"{row['tmin']:.2f}", f"{row['tmax']:.2f}", *rates])
    yield from aligned(rows)
    if len(table) > 1:
        yield "  The order comes from the test trials, so the first rows are partly luck."


def headline(group: xr.Dataset) -> dict[str, str]:
    for session in findings.sessions_with_results(group):
        return {
            f"AUC of {name}": f"{auc:.3f}" for name, auc in findings.classifier_table(group, session)["auc"].items()
        }
    return {}
