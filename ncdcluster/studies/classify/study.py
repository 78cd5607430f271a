"""The classify study's record."""

from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.classify.summary import classify_lines
from ncdcluster.studies.classify.table import ClassifyTable
from ncdcluster.studies.kind import StudyKind

TEMPLATE = """\
# Single trials.
# [classify]
# classifiers = ["codelength", "lda"]
# folds = 10
"""

CLASSIFY = StudyKind(
    add_stages=lambda design, section: design.stages.append([ClassifyTable(design, section)]),
    summary=classify_lines,
    report="ncdcluster.report.sections.classify:classify_section",
    template=lambda data: TEMPLATE,
    key_electrodes=lambda group: {ALL_SESSIONS: group["electrode"].values.tolist()},
)
