"""A cohort's design: each subject's study by itself, and then the steps across subjects.

What one subject cannot do is left out for that subject, with its reason. What none can do is the user's mistake.
"""

from collections import defaultdict
from copy import copy
from functools import partial

from ncdcluster.errors import UserError
from ncdcluster.studies.kind import Design
from ncdcluster.studies.study_file import STUDY_KINDS
from ncdcluster.studies.subjects_table import SubjectsTable
from ncdcluster.wording import by_subjects, session_words

Failures = dict[tuple[str, str | None], str]
"""Why a study was left out, by subject and session. The session None stands for all of the subject's."""


def add_cohort_stages(design: Design) -> None:
    failures: dict[str, Failures] = {name: {} for name in STUDY_KINDS}
    _find_sessions(design)
    for subject, own in design.subjects.items():
        for name, kind in reversed(STUDY_KINDS.items()):
            try:
                if section := own.sections[name]:
                    kind.request(own, section)
            except UserError as error:
                failures[name][subject, None] = str(error)
    for name in STUDY_KINDS:
        _add_kind(design, name, failures[name])
    for name, kind in STUDY_KINDS.items():
        if kind.cohort and name in design.tables:
            kind.cohort.add_stages(design)
    design.notes += by_subjects({subject: own.notes for subject, own in design.subjects.items()})


def _find_sessions(design: Design) -> None:
    found: dict[str, list[str]] = {subject: [] for subject in design.subjects}
    for name in design.study.sessions:
        errors = []
        for subject, own in design.subjects.items():
            try:
                found[subject].append(own.data.find_session(name, "sessions"))
            except UserError as error:
                errors.append(error)
                own.caution(f"There is no session {name}.")
        if len(errors) == len(design.subjects):
            raise errors[0]
    for subject, own in design.subjects.items():
        own.sessions = {name: list(dict.fromkeys(found[subject])) for name in STUDY_KINDS}


def _add_kind(design: Design, name: str, failures: Failures) -> None:
    stages: dict[int, dict[str, None]] = defaultdict(dict)
    for subject, own in design.subjects.items():
        if own.sections[name] and (subject, None) not in failures:
            earlier = len(own.stages)
            failures |= {(subject, session): why for session, why in _add_own_stages(own, name).items()}
            for number, stage in enumerate(own.stages[earlier:]):
                stages[number] |= dict.fromkeys(table.name for table in stage)
    if failures and not stages:
        (subject, _), why = next(iter(failures.items()))
        raise UserError(f"no subject can run [{name}]. For {subject}: {why}")
    for (subject, session), why in failures.items():
        design.subjects[subject].caution(
            f"[{name}] is left out{f' in {session_words(session)}' if session else ''}. {why}"
        )
    lacks = partial(_why_left_out, failures)
    design.stages += [[SubjectsTable(table, design.subjects, lacks) for table in stage] for stage in stages.values()]


def _why_left_out(failures: Failures, subject: str, session: str | None) -> str:
    return failures.get((subject, session)) or failures.get((subject, None), "")


def _add_own_stages(own: Design, name: str) -> dict[str | None, str]:
    """Add a subject's stages for the sessions that allow them, and say why the others do not."""
    sessions = own.sessions[name]
    if not sessions:
        return {None: "this subject has none of the study's sessions"}
    failures: dict[str | None, str] = {}
    if len(sessions) > 1:
        for session in sessions:
            trial = copy(own)
            trial.sessions, trial.stages = own.sessions | {name: [session]}, list(own.stages)
            trial.notes, trial.cautions = [], []
            if why := _attempt(trial, name):
                failures[session] = why
    own.sessions[name] = [session for session in sessions if session not in failures]
    if not own.sessions[name]:
        return failures | {None: failures[sessions[0]]}
    return failures | ({None: why} if (why := _attempt(own, name)) else {})


def _attempt(design: Design, name: str) -> str:
    try:
        STUDY_KINDS[name].add_stages(design, design.sections[name])
    except UserError as error:
        return str(error)
    return ""
