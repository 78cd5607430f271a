"""The montage study on the page."""

from functools import partial

import numpy as np
import xarray as xr

from ncdcluster.classify.catalogue import LDA_FEATURES
from ncdcluster.classify.folds import split_words
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.montage import montage_curves, montage_map, montage_stability
from ncdcluster.report.plots.scalp import flat_positions
from ncdcluster.results.reading import open_group
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.montage import findings
from ncdcluster.studies.montage.findings import answer_text, curve_rows
from ncdcluster.studies.montage.tables import RANDOM_SETS, RANKING_REPEATS
from ncdcluster.wording import counted, listed, number, session_words, sizes

DESCRIBED_SESSIONS = 3
PRIMER = (
    "The AUC is the chance that a classifier scores a target trial above a non-target one: 0.5 by guessing, and 1 at "
    "best. Held-out trials are those that played no part in choosing the electrodes or in training."
)


def montage_section(result: xr.DataTree) -> Section:
    group = open_group(result, "montage")
    section = Section("Electrodes to mount", methods=[_methods(group)], primer=PRIMER)
    section.introduction = (
        "Electrodes are chosen together, by what each adds to the others. So a montage avoids neighbours that repeat "
        "each other, and may hold an electrode with little response that cancels the others' noise."
    )
    answers = findings.answers(group)
    section.findings = [answer_text(group, *one) for one in list(answers.items())[:DESCRIBED_SESSIONS]]
    section.parts = [_part(result, group, session, answer) for session, answer in answers.items()]
    for part, one in list(zip(section.parts, answers.items(), strict=True))[DESCRIBED_SESSIONS:]:
        part.introduction = answer_text(group, *one)
    return section


def _part(result: xr.DataTree, group: xr.Dataset, session: str, answer: findings.Answer) -> Section:
    words = session_words(session)
    caption = f"Mean AUC over the folds; {words}. The shading around the chosen montages is their 95% interval."
    part = Section(words[0].upper() + words[1:])
    part.pictures.append(
        Picture(f"montage curves {session}", caption, partial(montage_curves, result, session=session))
    )
    header, *rows = curve_rows(findings.curves(group, session))
    note = "A set of fixed electrodes has their number in brackets, and the same AUC in every column."
    part.listings.append(
        Listing(f"Held-out AUC by number of electrodes; {words}.", ["Strategy", *header[1:]], rows, note)
    )
    # Montages chosen from noise would look like advice.
    if not answer.beats_chance:
        return part
    if flat_positions(findings.members(group, session, answer.shown_size)):
        caption = f"The montage chosen on all trials, ringed, seen from above with the nose up; {words}."
        part.pictures.append(Picture(f"montage map {session}", caption, partial(montage_map, result, session=session)))
    caption = (
        f"How often each electrode was chosen, with the montages chosen on all trials outlined; {words}. Where the "
        "folds differ and the AUC holds, several electrodes can do the same job."
    )
    make = partial(montage_stability, result, session=session)
    part.pictures.append(Picture(f"montage stability {session}", caption, make))
    part.listings.append(_montages(group, session, answer))
    return part


def _montages(group: xr.Dataset, session: str, answer: findings.Answer) -> Listing:
    rows = [
        [
            str(size),
            number(row["auc"]),
            number(row["gap"]),
            f"{number(row['gap'] - row['gap_margin'])} to {number(row['gap'] + row['gap_margin'])}",
            ", ".join(findings.members(group, session, size)),
        ]
        for size, row in zip(answer.joint.index.tolist(), answer.joint.to_dict("records"), strict=True)
    ]
    header = ["Size", "AUC", "Difference from all", "95% interval", "Electrodes, most useful first"]
    note = "The electrodes were chosen on all trials. The AUC is that of each fold's own choice, on its test trials."
    return Listing(f"The montage of each size; {session_words(session)}.", header, rows, note)


def _methods(group: xr.Dataset) -> str:
    keep = np.atleast_1d(group.attrs.get("keep", [])).tolist()
    kept = f", always with {listed(keep)}" if keep else ""
    return (
        f"Montages of {sizes(group['size'].values.tolist())} electrodes were chosen from "
        f"{counted(np.size(group.attrs['candidates']), 'candidate')}{kept}, with {split_words(group.attrs)}; trials "
        "that overlapped a test trial were left out of training. On each fold's training trials, a search by forward "
        "selection, backward elimination and exchanges maximised the bits that a trial's class saved under a Gaussian "
        "code for its window means and octave powers, with a Student-t weighted, shrunk, block-Toeplitz covariance. "
        f"It was compared with the top of the silhouette ranking on the same trials ({RANKING_REPEATS} draws an "
        f"electrode), with the mean of {RANDOM_SETS} random sets, and with all candidates. Every set was judged by the "
        "AUC on the test trials of linear discriminant analysis with Ledoit-Wolf shrinkage, which used "
        f"{LDA_FEATURES[group.attrs['lda_features']]}. Intervals followed DeLong, with the variance doubled because "
        f"folds share training trials. The recommended size was the smallest within {findings.TOLERANCE} of all "
        "candidates, or of the lower end of a montage's interval where that was higher."
    )
