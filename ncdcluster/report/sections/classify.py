"""The classify study on the page, and its methods as a paper would state them."""

from functools import partial

import xarray as xr

from ncdcluster.classify.catalogue import CLASSIFIERS, LDA_FEATURES
from ncdcluster.classify.folds import COMMON_CUTS, CUTS_BY_CLASS, split_words
from ncdcluster.objects.permutations import SCHEMES
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.classifiers import (
    classifier_scores,
    confusion_matrices,
    labelled_map,
    similarity_histogram,
    u_matrix,
)
from ncdcluster.results.reading import open_group
from ncdcluster.studies.classify import findings
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.significance import SCHEME_KEY
from ncdcluster.wording import counted, listed, number, session_words

NAMED_ELECTRODES = 10
CUTS = {
    COMMON_CUTS: ", which cut all classes at the same moments wherever each fold could then hold them all",
    CUTS_BY_CLASS: ", which cut each class by itself",
}
SIMILARITY = (
    "The similarity of two trials was the share of Lempel-Ziv phrases in common, once each was fitted with a "
    "polynomial of degree {degree} and written as 128 headings. Bands were chosen in steps of 0.05, with each "
    "training trial left out of its own vote."
)


def classify_section(result: xr.DataTree) -> Section:
    group = open_group(result, "classify")
    introduction = (
        f"Each classifier names the class of trials that it has not seen, from "
        f"{counted(group.sizes['electrode'], 'electrode')}, with {split_words(group.attrs)}. Balanced "
        f"accuracy is the mean of the classes' rates, so chance is {1 / len(group.attrs['class_names']):.0%} whatever "
        "their sizes."
    )
    parts = [_part(result, one) for one in findings.classifications({"classify": group})]
    return Section("Single trials", introduction, methods=_methods(group), parts=parts)


def _part(result: xr.DataTree, finding: findings.Classification) -> Section:
    session, words = finding.session, session_words(finding.session)
    part = Section(words[0].upper() + words[1:], listings=list(finding.listings()))
    part.paragraphs = [] if finding.leads else [finding]
    scores = f"Each fold's scores and their mean; {words}. The range of guesses is for the mean."
    confusions = f"The test trials of all folds, by their class and the one that they were given; {words}."
    plots = [("classifiers", classifier_scores, scores), ("confusion", confusion_matrices, confusions)]
    if "band" in finding.table.index:
        caption = (
            f"Lempel-Ziv similarity of test and training trials at the electrode with the best band vote; {words}. "
            "The vote can work only where the three kinds of pair differ."
        )
        plots.append(("similarity", similarity_histogram, caption))
    if "som" in finding.table.index:
        distances = f"U-matrix of one fold's map; {words}. A light ridge separates unlike patterns of votes."
        labels = (
            "The same map's labels, with the training trials that each node won. A hollow node won none, and is "
            "labelled like the most similar node that did."
        )
        plots += [("u-matrix", u_matrix, distances), ("labelled map", labelled_map, labels)]
        part.listings.append(_map_listing(finding.group, session))
    part.pictures = [
        Picture(f"{name} {session}", text, partial(plot, result, session=session)) for name, plot, text in plots
    ]
    return part


def _map_listing(group: xr.Dataset, session: str) -> Listing:
    errors = ["som_quantisation_error", "som_topographic_error"]
    folds = findings.finished_folds(group, "som", session)[[*findings.RATES, *errors]]
    table = folds.reset_coords(drop=True).to_dataframe()
    rows = [
        [str(fold), *findings.rate_cells(row), *(number(row[error]) for error in errors)]
        for fold, row in [*table.iterrows(), ("mean", table.mean())]
    ]
    header = ["Fold", *findings.rate_header(group), "Quantisation error", "Topographic error"]
    note = "Rates are of the test trials, and the two errors of the training trials."
    return Listing(f"The self-organising map in each fold; {session_words(session)}.", header, rows, note)


def _methods(group: xr.Dataset) -> list[str]:
    names = group["electrode"].values.tolist()
    named = f" ({listed(names)})" if len(names) <= NAMED_ELECTRODES else ""
    features = LDA_FEATURES.get(group.attrs.get("lda_features", ""))
    described = [CLASSIFIERS[name].description.format(features=features) for name in group["classifier"].values]
    if len(group.attrs["class_names"]) > 2:
        described.append("The AUC was the mean over all pairs of classes, each by the difference of its two scores.")
    if "degree" in group.attrs:
        described.append(SIMILARITY.format(degree=group.attrs["degree"]))
    if permutations := group.attrs.get("permutations"):
        described.append(
            f"For significance, {SCHEMES[group.attrs[SCHEME_KEY]].words} ({counted(permutations, 'permutation')}), "
            "and the whole cross-validation was repeated. The statistic was the mean AUC, and p-values were "
            "corrected over the classifiers by the maximum statistic."
        )
    cuts = CUTS[group.attrs.get("cuts", CUTS_BY_CLASS)] if group.attrs["split"] == "time" else ""
    return [
        f"Single trials were classified from {counted(len(names), 'electrode')}{named}, with "
        f"{split_words(group.attrs)}{cuts}. Trials that overlapped a test trial were left out of training, every "
        "parameter was learnt from the training trials, and the classes weighed the same.",
        " ".join(described),
    ]
