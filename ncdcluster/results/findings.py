"""What a result store says, study by study."""

import json
from collections.abc import Iterator

import xarray as xr

from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.results.layout import COHORT
from ncdcluster.results.reading import all_groups, is_cohort, open_group, studies_in
from ncdcluster.results.subjects import each_subject
from ncdcluster.studies.kind import CohortStep
from ncdcluster.studies.study_file import STUDY_KINDS
from ncdcluster.wording import MISSING, aligned, by_subjects, counted

MOST_NOTES = 12


def cautions(result: xr.DataTree) -> list[str]:
    """What a reader has to know before trusting the numbers."""
    found = ["The data is simulated."] if result.attrs.get("simulated") else []
    found += json.loads(result.attrs["cautions"])
    if is_cohort(result):
        own = {name: [one for one in cautions(part) if one not in found] for name, part in each_subject(result)}
        return found + by_subjects(own)
    return found + [caution for kind, group in studies_in(result) for caution in kind.cautions(group)]


def cohort_steps_in(result: xr.DataTree) -> Iterator[tuple[CohortStep, xr.Dataset]]:
    """Each step across subjects that a cohort's results hold, with its group."""
    for name, kind in STUDY_KINDS.items():
        if kind.cohort and f"{COHORT}/{name}" in all_groups(result):
            yield kind.cohort, open_group(result, f"{COHORT}/{name}", all_subjects=True)


def subject_rows(result: xr.DataTree) -> list[list[str]]:
    """A table of a cohort's subjects, with a header. It is for each study's first method and session."""
    rows = []
    for subject, own in each_subject(result):
        targets, nontargets = json.loads(own.attrs["class_counts"])[ALL_SESSIONS]
        row = {"Subject": subject, "Targets": f"{targets:,}", "Non-targets": f"{nontargets:,}"}
        rows.append(row | {key: text for kind, group in studies_in(own) for key, text in kind.headline(group).items()})
    header = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    return [header, *([row.get(key, MISSING) for key in header] for row in rows)]


def summary_lines(result: xr.DataTree) -> Iterator[str]:
    """The closing summary of a run."""
    for kind, group in cohort_steps_in(result) if is_cohort(result) else studies_in(result):
        yield from kind.summary(group)
    if is_cohort(result):
        yield from ("Each subject by itself:", *aligned(subject_rows(result)), "")
    notes = cautions(result)
    yield from (f"Note: {caution}" for caution in notes[:MOST_NOTES])
    if notes[MOST_NOTES:]:
        yield f"The report has {counted(len(notes) - MOST_NOTES, 'more note')}."
