"""The classify study on the page, and its methods as a paper would state them."""

from functools import partial

import pandas as pd
import xarray as xr

from ncdcluster.classify.folds import split_words
from ncdcluster.objects.permutations import SCHEMES
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.classifiers import classifier_scores, labelled_map, similarity_histogram, u_matrix
from ncdcluster.results.reading import open_group
from ncdcluster.studies.classify import findings
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.significance import SCHEME_KEY
from ncdcluster.wording import counted, listed, number, p_value, session_words

DESCRIBED_SESSIONS = 3
# From here up, chance is so wide that a useful classifier can hide in it.
WIDE_MARGIN = 0.1


def classify_section(result: xr.DataTree) -> Section:
    group = open_group(result, "classify")
    section = Section("Single trials", methods=classify_text(group))
    tables = {name: findings.classifier_table(group, name) for name in findings.sessions_with_results(group)}
    if not tables:
        return section
    section.introduction = (
        f"Each classifier names the class of trials that it has not seen, from "
        f"{counted(group.sizes['electrode'], 'electrode')}, with {split_words(group.attrs)}. Balanced "
        "accuracy is the mean of the two classes' rates, so chance is 50% whatever their sizes."
    )
    section.findings = [_finding(group, name, tables[name]) for name in list(tables)[:DESCRIBED_SESSIONS]]
    if rest := list(tables)[DESCRIBED_SESSIONS:]:
        section.findings.append(_other_sessions([tables[name] for name in rest]))
    section.listings = [_overview(group, tables)]
    section.parts = [_part(result, group, name) for name in tables]
    section.warnings = _warnings(group, tables)
    return section


def _percent(share: float) -> str:
    return f"{share:.1%}"


def _rates(row: pd.Series) -> list[str]:
    return [_percent(row[rate]) for rate in findings.RATES]


def _rate_header(group: xr.Dataset) -> list[str]:
    nontarget, target = group.attrs["class_names"]
    return [target.capitalize(), nontarget.capitalize(), "Accuracy", "Balanced"]


def _finding(group: xr.Dataset, session: str, table: pd.DataFrame) -> str:
    ranked = table.sort_values(["above_chance", "balanced_accuracy"], ascending=False, kind="stable")
    best, others = ranked.iloc[0], ranked.iloc[1:]
    scored = (
        f"{ranked.index[0]} has a balanced accuracy of {best['balanced_accuracy']:.0%} and an AUC of "
        f"{number(best['auc'], 2)}, where chance is 50% and guessing reaches {0.5 + best['margin']:.0%}."
    )
    if best["tested"]:
        scored += f" Its corrected p over {group.attrs['permutations']} permutations is {p_value(best['p_corrected'])}."
    if not table["above_chance"].any():
        first = "In first place, " if len(others) else ""
        return f"No classifier beats guessing on single trials ({session_words(session)}). {first}{scored}"
    text = f"Single trials can be classified ({session_words(session)}): {scored}"
    for above, words in ((True, "Also above guessing"), (False, "No better than guessing")):
        scores = others.loc[others["above_chance"] == above, "balanced_accuracy"]
        if len(scores):
            text += f" {words}: {listed(f'{name} ({score:.0%})' for name, score in scores.items())}."
    if "lda" in table.index:
        text += f" The baseline, lda, used {findings.lda_feature_words(group, session)}."
    return text


def _other_sessions(tables: list[pd.DataFrame]) -> str:
    above = pd.concat(tables)["above_chance"].groupby(level=0, sort=False)
    tallies = (f"{name} in {one.sum()} of {one.size}" for name, one in above)
    return f"In the other sessions, single trials are classified better than by guessing by {listed(tallies)}."


def _warnings(group: xr.Dataset, tables: dict[str, pd.DataFrame]) -> list[str]:
    found = []
    if few := [session_words(name) for name, table in tables.items() if table["margin"].min() >= WIDE_MARGIN]:
        found.append(
            f"classify: few trials were tested in {listed(few, 6)}, so a balanced accuracy there can be off by "
            f"{100 * WIDE_MARGIN:.0f} points. Do not rank classifiers by smaller gaps."
        )
    if group.attrs["split"] == "shuffled":
        found.append(
            "classify: random folds train on trials from just before and after each test trial, so slow drift "
            "can pass for a difference between the classes."
        )
    return found


def _overview(group: xr.Dataset, tables: dict[str, pd.DataFrame]) -> Listing:
    rows = [
        [
            session,
            str(name),
            *_rates(row),
            number(row["auc"]),
            _percent(row["chance_accuracy"]),
            _percent(0.5 + row["margin"]),
            str(row["folds"]),
            *([p_value(row["p_corrected"])] if "p_corrected" in group else []),
        ]
        for session, table in tables.items()
        for name, row in table.iterrows()
    ]
    header = ["Session", "Classifier", *_rate_header(group), "AUC", "Larger class", "Guessing", "Folds"]
    if "p_corrected" in group:
        header.append("Corrected p")
    note = (
        "Accuracy is to be set against the share of the larger class, and balanced accuracy against guessing: "
        "the top of the range that holds 99% of results on noise, for one row and classes in random order."
    )
    return Listing("Test trials classified correctly; means over the folds.", header, rows, note)


def _part(result: xr.DataTree, group: xr.Dataset, session: str) -> Section:
    words = session_words(session)
    caption = f"Each fold's scores and their mean; {words}. The range of guesses is for the mean."
    make = partial(classifier_scores, result, session=session)
    part = Section(words[0].upper() + words[1:], pictures=[Picture(f"classifiers {session}", caption, make)])
    if session in findings.sessions_with_results(group, "band"):
        bands = findings.band_table(group, session)
        caption = (
            f"Lempel-Ziv similarity of test and training trials at {bands.index[0]}, the electrode with the "
            f"best band vote; {words}. The vote can work only where the three kinds of pair differ."
        )
        make = partial(similarity_histogram, result, session=session)
        part.pictures.append(Picture(f"similarity {session}", caption, make))
        part.listings.append(_band_listing(group, bands, words))
    if session in findings.sessions_with_results(group, "som"):
        part.pictures += _map_pictures(result, session)
        part.listings.append(_map_listing(group, session))
    return part


def _band_listing(group: xr.Dataset, bands: pd.DataFrame, words: str) -> Listing:
    rows = [
        [
            str(name),
            f"{row['tmin']:.2f}",
            f"{row['tmax']:.2f}",
            f"{row['chosen']:.0f}",
            *_rates(row),
            _percent(row["empty"]),
        ]
        for name, row in bands.iterrows()
    ]
    header = ["Electrode", "Tmin", "Tmax", "Folds with this band", *_rate_header(group), "Empty band"]
    note = (
        "Each fold chooses a band from its training trials, and the commonest is shown. A trial with an empty "
        f"band counts as {group.attrs['class_names'][0]}. The order comes from the test trials, so the first "
        "rows are partly luck."
    )
    return Listing(f"The band vote of each electrode; {words}.", header, rows, note)


def _map_pictures(result: xr.DataTree, session: str) -> list[Picture]:
    words = session_words(session)
    distances = f"U-matrix of one fold's map; {words}. A light ridge parts unlike patterns of votes."
    labels = (
        "The same map's labels, with the training trials that each node won. A hollow node won none, and is "
        "labelled like the most similar node that did."
    )
    return [
        Picture(f"u-matrix {session}", distances, partial(u_matrix, result, session=session)),
        Picture(f"labelled map {session}", labels, partial(labelled_map, result, session=session)),
    ]


def _map_listing(group: xr.Dataset, session: str) -> Listing:
    errors = ["som_quantisation_error", "som_topographic_error"]
    folds = findings.finished_folds(group, "som", session)[[*findings.RATES, *errors]]
    table = folds.reset_coords(drop=True).to_dataframe()
    rows = [
        [str(fold), *_rates(row), *(number(row[error]) for error in errors)]
        for fold, row in [*table.iterrows(), ("mean", table.mean())]
    ]
    header = ["Fold", *_rate_header(group), "Quantisation error", "Topographic error"]
    note = "Rates are of the test trials, and the two errors of the training trials."
    return Listing(f"The self-organising map in each fold; {session_words(session)}.", header, rows, note)


NAMED_ELECTRODES = 10
CLASSIFIERS = {
    "band": (
        "For band (Prílepok, Platoš and Snášel 2014), the training trials within a band of similarity voted at "
        "each electrode, and the electrodes' majority decided."
    ),
    "som": (
        "For som (Jahan, Prílepok, Snášel and Penhaker 2014), a 5×5 self-organising map learnt one vote for "
        "each electrode, by the training trials within a band of similarity; unlike in that paper, its vectors "
        "did not hold the class. A trial took the majority class of its nearest node."
    ),
    "codelength": (
        "For codelength, each class had a Gaussian code for a trial's power in each octave and for its cosine "
        "coefficients, whitened across electrodes; a trial went to the class that coded it in fewer bits."
    ),
    "lda": "For lda, linear discriminant analysis with Ledoit-Wolf shrinkage used {features}.",
}
WAVEFORM = "each electrode's means over 16 equal windows"
POWER = "each electrode's log power from 8 to 13 and from 13 to 30 Hz"
LDA_FEATURES = {
    "waveform": WAVEFORM,
    "power": POWER,
    "auto": f"{WAVEFORM}, or {POWER}, whichever cross-validated better on the training trials",
}
SIMILARITY = (
    "The similarity of two trials was the share of Lempel-Ziv phrases in common, once each was fitted with a "
    "polynomial of degree {degree} and written as 128 headings. Bands were chosen in steps of 0.05, with each "
    "training trial left out of its own vote."
)


def classify_text(group: xr.Dataset) -> list[str]:
    names = group["electrode"].values.tolist()
    named = f" ({listed(names)})" if len(names) <= NAMED_ELECTRODES else ""
    features = LDA_FEATURES.get(group.attrs.get("lda_features", ""))
    described = [CLASSIFIERS[name].format(features=features) for name in group["classifier"].values.tolist()]
    if "degree" in group.attrs:
        described.append(SIMILARITY.format(degree=group.attrs["degree"]))
    if permutations := group.attrs.get("permutations"):
        described.append(
            f"For significance, {SCHEMES[group.attrs[SCHEME_KEY]].words} ({counted(permutations, 'permutation')}), "
            "and the whole cross-validation was repeated. The statistic was the mean AUC, and p-values were "
            "corrected over the classifiers by the maximum statistic."
        )
    return [
        f"Single trials were classified from {counted(len(names), 'electrode')}{named}, with "
        f"{split_words(group.attrs)}. Trials that overlapped a test trial were left out of training, every "
        "parameter was learnt from the training trials, and both classes weighed the same.",
        " ".join(described),
    ]
