"""The [classify] section."""

from ncdcluster.studies.section import Names, Section


class ClassifySection(Section):
    names: Names | None = None
