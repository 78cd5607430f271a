"""What a study puts on the page. Every string is plain text; the page escapes it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from ncdcluster.io.paths import PathLike
from ncdcluster.studies.finding import Finding, Listing


@dataclass(frozen=True)
class Picture:
    """A figure on the page. ``name`` is any text, from which the file's name is made."""

    name: str
    caption: str
    make: Callable[[], Figure]


@dataclass
class Section:
    """One study's share of the page.

    ``warnings`` and ``methods`` are paragraphs that join those of the other studies under these headings.
    ``pictures`` and ``listings`` stand under ``title``, after ``introduction``. ``parts``
    follow as subsections, which start folded when there are more than two, but for the first.
    """

    title: str
    introduction: str = ""
    pictures: list[Picture] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    #: A sentence below the findings that explains their terms.
    primer: str = ""
    #: Example draws, which are rebuilt from the segment store (at the given path, if it moved).
    #: The last study's are shown.
    examples: dict[str, Callable[[PathLike | None], "Section"]] = field(default_factory=dict)
    parts: list["Section"] = field(default_factory=list)
    #: Whether all parts start folded.
    folded: bool = False
    #: Findings that stand in the section itself, after the introduction, and not at the top of the page.
    paragraphs: list[Finding] = field(default_factory=list)

    def with_parts(self, kind: str) -> list[Any]:
        """The items of the field ``kind``, such as "pictures", and then those of the parts."""
        return [*getattr(self, kind), *(item for part in self.parts for item in part.with_parts(kind))]
