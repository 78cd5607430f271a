"""The montage study on the page, for a subject or a cohort."""

from functools import partial

import numpy as np
import xarray as xr

from ncdcluster.classify.catalogue import LDA_FEATURES
from ncdcluster.classify.folds import split_words
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.montage import curve_figure, map_figure, montage_stability
from ncdcluster.report.plots.scalp import flat_positions
from ncdcluster.results.reading import findings_in, groups_of, is_cohort
from ncdcluster.studies.montage.cohort import MOST_GROUPS
from ncdcluster.studies.montage.findings import JOINTCODE, LDA, TOLERANCE, MontageFinding
from ncdcluster.studies.montage.tables import RANDOM_SETS, RANKING_REPEATS
from ncdcluster.wording import counted, listed, session_words, sizes

PRIMER = (
    "The AUC is the chance that a classifier scores a target trial above a non-target one: 0.5 by guessing, and 1 at "
    "best. Held-out trials are those that played no part in choosing the electrodes or in training."
)
INTRODUCTION = (
    "Electrodes are chosen together, by what each adds to the others. So a montage avoids neighbours that repeat "
    "each other, and may hold an electrode with little response that cancels the others' noise."
)
COHORT_INTRODUCTION = (
    "Each subject is judged on electrodes that were chosen on other subjects, as a new participant would be. The "
    "classifier itself is trained on the subject's own other trials."
)
COHORT_METHODS = (
    "One montage for all subjects was built by forward selection on the mean of their predicted AUC, "
    f"Φ(√(dᵀΣ⁻¹d / 2)). Each subject was left out of the choice in turn, in {MOST_GROUPS} groups where there were "
    "more subjects, and judged within its own folds. The ranking was by mean rank over the other subjects. "
    "Intervals were Student's, over subjects. The lead over random sets had a one-sided paired t-test, with the "
    "variance doubled because the subjects choose for each other, and Bonferroni's correction for the sizes."
)


def montage_section(result: xr.DataTree) -> Section:
    group = groups_of(result)["cohort/montage" if is_cohort(result) else "montage"]
    parts = [_part(result, one) for one in findings_in(result, "montage") if isinstance(one, MontageFinding)]
    if not is_cohort(result):
        return Section("Electrodes to mount", INTRODUCTION, methods=[_methods(group)], primer=PRIMER, parts=parts)
    return Section(
        "One montage for everybody", COHORT_INTRODUCTION, methods=[COHORT_METHODS], primer=PRIMER, parts=parts
    )


def _part(result: xr.DataTree, finding: MontageFinding) -> Section:
    words, stem = session_words(finding.session), "cohort montage" if finding.subjects else "montage"
    part = Section(words[0].upper() + words[1:], listings=list(finding.listings()))
    part.paragraphs = [] if finding.leads else [finding]
    caption = f"Mean held-out AUC; {words}. The shading around the chosen montages is their 95% confidence interval."
    part.pictures = [Picture(f"{stem} curves {finding.session}", caption, partial(curve_figure, result, finding))]
    if flat_positions(finding.key_electrodes()):
        caption = f"The montage chosen on all the data, ringed, seen from above with the nose up; {words}."
        part.pictures.append(Picture(f"{stem} map {finding.session}", caption, partial(map_figure, result, finding)))
    if finding.key_electrodes() and not finding.subjects:
        caption = (
            f"How often each electrode was chosen, with the montages chosen on all trials outlined; {words}. Where "
            "the folds differ and the AUC holds, several electrodes can do the same job."
        )
        make = partial(montage_stability, result, session=finding.session)
        part.pictures.append(Picture(f"montage stability {finding.session}", caption, make))
    return part


def _methods(group: xr.Dataset) -> str:
    keep = np.atleast_1d(group.attrs.get("keep", [])).tolist()
    kept, judge = f", always with {listed(keep)}" if keep else "", group.attrs.get("judge", LDA)
    if judge == JOINTCODE:
        described = "its window means, octave powers and rhythms, each weighted as the classifier weighted it"
        classifier = "the joint-code classifier, fitted anew on that set; it shares its code with the search"
    else:
        described = "its window means and octave powers"
        classifier = (
            "linear discriminant analysis with Ledoit-Wolf shrinkage, which used "
            f"{LDA_FEATURES[group.attrs['lda_features']]}"
        )
    return (
        f"Montages of {sizes(group['size'].values.tolist())} electrodes were chosen from "
        f"{counted(np.size(group.attrs['candidates']), 'candidate')}{kept}, with {split_words(group.attrs)}; trials "
        "that overlapped a test trial were left out of training. On each fold's training trials, a search by forward "
        "selection, backward elimination and exchanges maximised the bits that a trial's class saved under a code for "
        f"{described}. The covariance was Student-t weighted, shrunk and block-Toeplitz. The montage "
        f"was compared with the top of the silhouette ranking on the same trials ({RANKING_REPEATS} draws an "
        f"electrode), with the mean of {RANDOM_SETS[judge]} random sets, and with all candidates. Every set was judged "
        f"by the AUC on the test trials of {classifier}. Intervals and the one-sided test against random sets followed "
        "DeLong, with the variance doubled because folds share training trials; the test had Bonferroni's correction "
        f"for the sizes. The recommended size was the smallest within {TOLERANCE} of all "
        "candidates, or of a montage's lower confidence limit where that was higher."
    )
