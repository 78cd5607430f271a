"""The [grid] section."""

from typing import Annotated, Any, Self

from pydantic import PlainValidator, TypeAdapter, model_validator

from ncdcluster.config.section import Count, Name, Names, Sizes, one_of
from ncdcluster.studies.draws.table import DrawKeys

PAPER_SIDE = 14


def _count_or_groups(value: Any) -> Any:
    if type(value) is int and value >= 1:
        return value
    if isinstance(value, str) and value.lower() == "montage":
        return "montage"
    if isinstance(value, list) and value and all(isinstance(group, list) for group in value):
        return TypeAdapter(list[Names]).validate_python(value)
    raise ValueError(
        f'{value!r} is neither "montage", a number of groups, nor lists of names like [["Cz", "C1"], ["Oz"]]'
    )


class GridSection(DrawKeys):
    """Which subsets of electrodes to score, and at which M and C."""

    m: Sizes = list(range(1, PAPER_SIDE + 1))
    c: Sizes = list(range(1, PAPER_SIDE + 1))
    subset_size: Count | None = None
    subsets: Annotated[Any, PlainValidator(_count_or_groups)] = None
    combine: Annotated[str, one_of("way to combine", ("pool", "stack", "mean"))] = "pool"
    rank_session: Name | None = None

    @property
    def chosen_by(self) -> str:
        """The study that chooses the subsets; empty when they are listed."""
        return "" if isinstance(self.subsets, list) else "montage" if self.subsets == "montage" else "electrodes"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rank_session and not self.chosen_by:
            raise ValueError("rank_session has no effect when subsets lists the electrodes; remove one")
        return self
