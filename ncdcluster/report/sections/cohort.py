"""A cohort on the page: the steps across its subjects, a table of them all, and a folded part for each."""

import json
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

import xarray as xr

from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots import style
from ncdcluster.report.plots.montage import MAP_WIDTH, curve_figure, map_figure
from ncdcluster.report.plots.scalp import flat_positions
from ncdcluster.report.sections.montage import PRIMER as AUC_PRIMER
from ncdcluster.results.reading import each_subject, findings_in, studies_in, subject_rows
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.montage import cohort_findings
from ncdcluster.studies.montage.cohort import MOST_GROUPS
from ncdcluster.studies.montage.findings import Answer, curve_rows, members
from ncdcluster.studies.montage.keys import JOINT
from ncdcluster.wording import counted, session_words


def montage_section(result: xr.DataTree, group: xr.Dataset) -> Section:
    section = Section("One montage for everybody", primer=AUC_PRIMER)
    section.introduction = (
        "Each subject is judged on electrodes that were chosen on other subjects, as a new participant would be. The "
        "classifier itself is trained on the subject's own other trials."
    )
    answers = cohort_findings.answers(group)
    section.findings = [cohort_findings.answer_text(group, *one) for one in answers.items()]
    section.parts = [_montage_part(result, group, *one) for one in answers.items()]
    section.methods.append(
        "One montage for all subjects was built by forward selection on the mean of their predicted AUC, "
        f"Φ(√(dᵀΣ⁻¹d / 2)). Each subject was left out of the choice in turn, in {MOST_GROUPS} groups where there were "
        "more subjects, and judged within its own folds. The ranking was by mean rank over the other subjects. "
        "Intervals were Student's, over subjects."
    )
    return section


def _montage_part(result: xr.DataTree, group: xr.Dataset, session: str, answer: Answer) -> Section:
    words, table = session_words(session), cohort_findings.curves(group, session)
    part = Section(words[0].upper() + words[1:])
    heading = style.title(f"How many electrodes for everybody, {words}", result)
    make = partial(curve_figure, table, answer, heading, "Mean AUC on left-out subjects")
    caption = f"Mean AUC over subjects, with the chosen montages' 95% interval shaded; {words}."
    part.pictures.append(Picture(f"cohort montage curves {session}", caption, make))
    header, *rows = curve_rows(table)
    part.listings.append(Listing(f"Mean AUC by number of electrodes; {words}.", ["Strategy", *header[1:]], rows))
    size = answer.shown_size
    if not answer.beats_chance:
        return part
    rows = [[str(one), ", ".join(members(group, session, one))] for one in answer.joint.index]
    part.listings.append(
        Listing(f"The montage of each size; {words}.", ["Size", "Electrodes, most useful first"], rows)
    )
    if flat_positions(chosen := members(group, session, size)):
        candidates = list(filter(None, group["inputs"].sel(session=session).values.tolist()))
        counts = cohort_findings.left_out_counts(group, session, size)
        heading = style.title(f"{counted(size, 'electrode')} for everybody, {words}", result, MAP_WIDTH)
        subjects = int(table["subjects"][JOINT, size])
        make = partial(
            map_figure, chosen, candidates, counts, subjects, heading, "Left-out subjects that got the electrode"
        )
        caption = f"The montage chosen on all subjects, ringed, seen from above with the nose up; {words}."
        part.pictures.append(Picture(f"cohort montage map {session}", caption, make))
    return part


# The subjects share this many pictures, which keeps the page to a few megabytes.
MOST_PICTURES = 100


def subjects_section(result: xr.DataTree) -> Section:
    header, *rows = subject_rows(result)
    section = Section("Subjects", "Open a subject for its own findings. The option --subject writes its full page.")
    note = "Each study's column is for its first method and session. A dash has no result; the warnings say why."
    section.listings = [Listing("Each subject by itself.", header, rows, note)]
    pictures_each = MOST_PICTURES // len(json.loads(result.attrs["subjects"]))
    for subject, own in each_subject(result):
        studies: list[Section] = [resolve_name(kind.report)(own) for kind, _ in studies_in(own)]
        part = Section(subject, "" if studies else "No study could be run for this subject.")
        part.paragraphs = [one for one in findings_in(own) if one.leads]
        part.paragraphs += [text for study in studies for text in study.findings]
        # A study's first picture and table are its main ones.
        pictures = [next(iter(study.with_parts("pictures")), None) for study in studies]
        part.pictures = [replace(one, name=f"{subject} {one.name}") for one in pictures if one][:pictures_each]
        part.listings = [listing for study in studies for listing in study.with_parts("listings")[:1]]
        section.parts.append(part)
        section.methods = section.methods or [text for study in studies for text in study.methods]
    if section.methods:
        section.methods.insert(0, "Each subject was first studied alone. The counts below are those of the first.")
    section.folded = True
    return section
