"""The classify study's record."""

from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.classify.section import ClassifySection
from ncdcluster.studies.classify.summary import classify_lines, headline
from ncdcluster.studies.classify.table import ClassifyTable
from ncdcluster.studies.kind import Design, StudyKind

TEMPLATE = """\
# Single trials.
# [classify]
# classifiers = ["codelength", "lda"]
# folds = 10
"""


def _add_stage(design: Design, section: ClassifySection) -> None:
    table = ClassifyTable(design, section)
    design.stages.append([table, table.null] if table.null else [table])


CLASSIFY = StudyKind(
    add_stages=_add_stage,
    summary=classify_lines,
    report="ncdcluster.report.sections.classify:classify_section",
    template=lambda data, cohort: TEMPLATE,
    headline=headline,
    key_electrodes=lambda group: {ALL_SESSIONS: group["electrode"].values.tolist()},
)
