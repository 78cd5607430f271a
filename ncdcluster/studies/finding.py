"""A study's answer, worded once for the terminal, the report and a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape

import xarray as xr
from scipy.special import betaincinv

from ncdcluster.wording import aligned, counted, paragraph

Groups = Mapping[str, xr.Dataset]
"""A result's groups by name, each with the root's attributes beneath its own. They may be unfinished."""

ALPHA = 0.05
TERMINAL_ROWS = 8


@dataclass(frozen=True)
class Listing:
    """A table of formatted cells. The report sets columns of numbers right, and folds a long table."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def lines(self) -> Iterator[str]:
        """The first rows, for a terminal."""
        shown = self.rows if len(self.rows) <= TERMINAL_ROWS + 2 else self.rows[:TERMINAL_ROWS]
        yield from aligned([list(row) for row in (self.header, *shown)])
        if left_out := len(self.rows) - len(shown):
            yield f"  The report has {counted(left_out, 'more row')}."


class Finding(ABC):
    """One answer of a study. A subclass is a dataclass of the numbers and verdicts, and words them here alone.

    Every string is plain text, which each renderer escapes.
    """

    #: The session that it is about.
    session: str

    @property
    @abstractmethod
    def answer(self) -> str:
        """The answer, in one sentence."""

    def evidence(self) -> Iterable[str]:
        """What the answer rests on, and its limits: one short point each."""
        return ()

    def listings(self) -> Iterable[Listing]:
        """The tables that belong to the answer. The study's section of the report places them."""
        return ()

    def headline(self) -> dict[str, str]:
        """A subject's row in a cohort's table, as the text under each heading."""
        return {}

    def key_electrodes(self) -> list[str]:
        """The electrodes whose waveforms are most worth seeing, best first."""
        return []

    @property
    def leads(self) -> bool:
        """Whether it stands at the top of the report. If not, the study's section shows it."""
        return True

    def __str__(self) -> str:
        points = (line for point in self.evidence() for line in paragraph(point, "- "))
        tables = (line for listing in self.listings() for line in ("", *listing.lines()))
        return "\n".join([*paragraph(self.answer), *points, *tables])

    def __html__(self) -> str:
        points = "".join(f"<li>{escape(point)}</li>" for point in self.evidence())
        return f'<div class="finding"><p><b>{escape(self.answer)}</b></p>{points and f"<ul>{points}</ul>"}</div>'

    def _repr_html_(self) -> str:
        return self.__html__()


def least_prevalence(with_response: int, tested: int) -> float:
    """The lower 95% bound on the share of such people who have a response, allowing for false positives.

    >>> round(least_prevalence(6, 6), 2), least_prevalence(1, 20)
    (0.59, 0.0)
    """
    bound = float(betaincinv(with_response, tested - with_response + 1, ALPHA)) if with_response else 0.0
    return max(0.0, (bound - ALPHA) / (1 - ALPHA))


def prevalence_words(with_response: int, tested: int) -> str:
    """In how many of a cohort's subjects a response was found, and what follows for other people."""
    percent = int(100 * least_prevalence(with_response, tested))
    others = f", so with 95% confidence at least {percent}% of such people have one" if percent else ""
    return f"Tested alone, {with_response} of {tested} subjects show a response{others}."
