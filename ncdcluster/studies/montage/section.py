"""The [montage] section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ncdcluster.classify.constants import LDA_FEATURES
from ncdcluster.config.section import Name, Names, OneOrList, Section, Sizes, one_of

JOINT, RANKING, RANDOM, ALL = STRATEGIES = ("joint", "ranking", "random", "all")
USUAL_SIZES = (1, 2, 4, 8, 16)


class MontageSection(Section):
    """Which electrodes may be chosen, how many, and what the choice is compared with."""

    sizes: Sizes | None = None
    folds: Annotated[int, Field(strict=True, ge=2, le=100)] = 5
    split: Annotated[str, one_of("split", ("time", "runs", "shuffled"))] = "time"
    candidates: Names | None = None
    keep: Annotated[list[Name], OneOrList] = []
    compare: dict[Name, Names] = {}
    lda_features: Annotated[str, one_of("kind of feature", LDA_FEATURES)] = "auto"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if taken := [name for name in self.compare if name.lower() in STRATEGIES]:
            raise ValueError(f"compare: {taken[0]!r} is the name of a built-in strategy; give your set another name")
        return self
