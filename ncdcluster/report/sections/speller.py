"""The speller study on the page."""

from functools import partial

import xarray as xr

from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.classifiers import speller_curves
from ncdcluster.results.reading import open_group
from ncdcluster.studies.speller.findings import spelling_accuracies
from ncdcluster.wording import counted, listed, session_words

PRIMER = (
    "In one repetition every row and column of a speller's matrix flashes once. The bits a minute weigh the share of "
    "characters that are right against the time that they take."
)


def speller_section(result: xr.DataTree) -> Section:
    group = open_group(result, "speller")
    section = Section("Spelling", methods=[_methods(group)], primer=PRIMER)
    section.introduction = (
        "Each character is spelt by a classifier that was trained on other characters. More repetitions get more "
        "characters right, and take longer. Early stopping ends each character as soon as one symbol is likely enough."
    )
    for finding in spelling_accuracies({"speller": group}):
        session, words = finding.session, session_words(finding.session)
        caption = f"Spelling by the number of repetitions; {words}. The shading is the accuracy's 95% interval."
        picture = Picture(f"speller curves {session}", caption, partial(speller_curves, result, session=session))
        part = Section(words[0].upper() + words[1:], pictures=[picture], listings=list(finding.listings()))
        part.paragraphs = [] if finding.leads else [finding]
        section.parts.append(part)
    return section


def _methods(group: xr.Dataset) -> str:
    electrodes = counted(group.sizes["electrode"], "electrode")
    if group.attrs["montage"]:
        electrodes = f"a montage that was chosen from {electrodes} on those trials, by their joint code length"
    return (
        f"Characters were held out in up to {group.attrs['folds']} folds in time order. Each classifier "
        f"({listed(group['classifier'].values.tolist())}) was trained on the trials that overlapped no test character, "
        f"with {electrodes}. The scores of each symbol's flashes were summed, and turned into a posterior by a "
        "sequential t-test whose effect size was cross-validated within the training trials, and which gave no "
        f"response a prior probability of one half. Early stopping ended a character at {group.attrs['confidence']:g}, "
        "or else at its last repetition. Intervals were those of Clopper and Pearson. The information transfer rate "
        "followed Wolpaw, with the recording's own time between flashes and between characters."
    )
