"""The speller study's record."""

import textwrap

from ncdcluster.errors import UserError
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import Design, StudyKind
from ncdcluster.studies.speller.section import SpellerSection
from ncdcluster.studies.speller.summary import headline, speller_lines
from ncdcluster.studies.speller.table import SessionCharacters, SpellerTable, speller_characters

# A first look should be quick, so init asks for less than the section's defaults.
FIRST_FOLDS = 3
HEADING = "# Characters spelt right, and bits a minute."
TEMPLATE = f"""\
[speller]
classifiers = ["codelength"]  # "lda" is the baseline
folds = {FIRST_FOLDS}
confidence = 0.95  # at which a character stops
# electrodes = "montage"  # or names; default: all
"""


def _add_stage(design: Design, section: SpellerSection) -> None:
    design.stages.append([SpellerTable(design, section)])


def _template(data: DataIndex, cohort: list[DataIndex]) -> str:
    try:
        obstacle = SessionCharacters(data, speller_characters(data), ALL_SESSIONS, FIRST_FOLDS).obstacle
    except UserError as error:
        obstacle = " ".join(str(error).split())
    if not obstacle:
        return f"{HEADING}\n{TEMPLATE}"
    comment = textwrap.fill(f"{HEADING} It is left out: {obstacle}", 118, subsequent_indent="# ")
    return f"{comment}\n# [speller]\n"


SPELLER = StudyKind(
    add_stages=_add_stage,
    summary=speller_lines,
    report="ncdcluster.report.sections.speller:speller_section",
    template=_template,
    headline=headline,
)
