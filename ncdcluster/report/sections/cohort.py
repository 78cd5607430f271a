"""A cohort on the page: the steps across its subjects, a table of them all, and a folded part for each."""

import json
from dataclasses import replace
from pkgutil import resolve_name

import xarray as xr

from ncdcluster.report.content import Section
from ncdcluster.results.reading import answering_steps, each_subject, findings_in, subject_rows
from ncdcluster.studies.finding import Listing

# The subjects share this many pictures, which keeps the page to a few megabytes.
MOST_PICTURES = 100


def study_sections(result: xr.DataTree) -> list[Section]:
    """Each study's share of the page; for a cohort, that of each step across its subjects."""
    return [resolve_name(step.report)(result) for step in answering_steps(result).values()]


def subjects_section(result: xr.DataTree) -> Section:
    header, *rows = subject_rows(result)
    section = Section("Subjects", "Open a subject for its own findings. The option --subject writes its full page.")
    note = "Each study's column is for its first method and session. A dash has no result; the warnings say why."
    section.listings = [Listing("Each subject by itself.", header, rows, note)]
    pictures_each = MOST_PICTURES // len(json.loads(result.attrs["subjects"]))
    for subject, own in each_subject(result):
        studies = study_sections(own)
        part = Section(subject, "" if studies else "No study could be run for this subject.")
        part.paragraphs = [one for one in findings_in(own) if one.leads]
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
