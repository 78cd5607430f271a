"""The record that holds all that differs between kinds of study, and the design to which each adds its tables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from ncdcluster.config.shared import SharedSettings
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.finding import Finding, Groups
from ncdcluster.studies.table import Table
from ncdcluster.wording import by_subjects


@dataclass
class Design:
    """A study set against its data: the tables to fill, in stages that run one after another.

    A cohort's design has one for each of its ``subjects``, and tables that join theirs. Its own ``data`` is that of
    the first subject.
    """

    study: SharedSettings
    data: DataIndex
    results: Path
    #: The section and the sessions of each kind of study, by its name.
    sections: dict[str, Any] = field(default_factory=dict)
    sessions: dict[str, list[str]] = field(default_factory=dict)
    stages: list[list[Table]] = field(default_factory=list)
    #: What was chosen for the user.
    notes: list[str] = field(default_factory=list)
    #: What limits the results. These are stored with them.
    cautions: list[str] = field(default_factory=list)
    #: The settings of the result store that the study continues, if there is one.
    earlier_settings: dict[str, Any] = field(default_factory=dict)
    subjects: dict[str, "Design"] = field(default_factory=dict)
    #: In a subject's design, the data of the whole cohort.
    cohort: Sequence[DataIndex] = ()

    def present(self, electrodes: list[str]) -> list[str]:
        """These names, without those that this subject lacks and another has."""
        return [name for name in electrodes if self.data.has(name) or not any(one.has(name) for one in self.cohort)]

    @property
    def all_cautions(self) -> list[str]:
        """With those of the subjects."""
        return self.cautions + by_subjects({subject: own.cautions for subject, own in self.subjects.items()})

    def caution(self, text: str) -> None:
        if text not in self.cautions:
            self.cautions.append(text)

    @property
    def tables(self) -> dict[str, Table]:
        return {table.name: table for stage in self.stages for table in stage}


@dataclass(frozen=True)
class CohortStep:
    """What a kind of study finds across subjects, in the group ``cohort/<name>``. See ``StudyKind`` for the fields."""

    add_stages: Callable[[Design], None]
    report: str
    findings: Callable[[Groups], Iterable[Finding]]


@dataclass(frozen=True)
class StudyKind:
    """A kind of study. It has the name of its section, and so has its main group in the result store.

    Any further groups are called ``<name>_<part>``. ``cautions`` is given the main group, which may be
    unfinished.
    """

    #: Adds the stages that its section asks for.
    add_stages: Callable[[Design, Any], None]
    #: Its share of the report, as "module:function". By name, so that a run does not load matplotlib.
    report: str
    #: Its section as ``init`` writes it for this data. In a cohort, that is one of the stores in the list.
    template: Callable[[DataIndex, list[DataIndex]], str]
    #: Its answers, which the terminal, the report and a notebook show.
    findings: Callable[[Groups], Iterable[Finding]]
    #: Asks an earlier study for what this one needs, by changing the design's sections and sessions.
    request: Callable[[Design, Any], None] = lambda design, section: None
    #: What a reader has to know before trusting the numbers.
    cautions: Callable[[xr.Dataset], Iterable[str]] = lambda group: ()
    #: Whether it compares exactly two classes.
    two_classes: bool = True
    cohort: CohortStep | None = None
