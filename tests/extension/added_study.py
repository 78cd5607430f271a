"""A study that the test adds to a copy of the package: the peak of each electrode's first trials."""

from dataclasses import dataclass

from ncdcluster.config.section import Count, Section
from ncdcluster.studies.data import DataSlice
from ncdcluster.studies.finding import Finding
from ncdcluster.studies.kind import StudyKind
from ncdcluster.studies.table import Table, Variable


class PeaksSection(Section):
    trials: Count = 2


@dataclass(frozen=True)
class PeakJob:
    data: DataSlice

    def compute(self, repeat):
        return {"peak": self.data.read()[0][repeat].max()}


class PeakTable(Table):
    name = "peaks"
    cell_dims = ("electrode",)
    repeat_dim, unit = "trial", "trials"

    def __init__(self, design, section):
        super().__init__()
        self.data = design.data
        self.coords = {"electrode": design.data.electrodes, "trial": list(range(section.trials))}
        self.measured = {"peak": Variable(self.draw_dims, "the trial's largest value")}

    def job(self, cell):
        return PeakJob(self.data.slice("all", [cell["electrode"]]))


@dataclass(frozen=True)
class PeakFinding(Finding):
    peak: float
    session: str = "all"

    @property
    def answer(self):
        return f"The highest peak is {self.peak:.3f}."


def page_section(result):
    from ncdcluster.report.content import Section

    return Section("Peaks", "The largest value of each trial.")


PEAKS = StudyKind(
    add_stages=lambda design, section: design.stages.append([PeakTable(design, section)]),
    findings=lambda groups: [PeakFinding(float(groups["peaks"]["peak"].max()))],
    report=f"{__name__}:page_section",
    template=lambda data, cohort: "[peaks]\n",
)
