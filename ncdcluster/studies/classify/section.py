"""The [classify] section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ncdcluster.classify.constants import LDA_FEATURES
from ncdcluster.classify.folds import SPLITS
from ncdcluster.config.section import Distinct, Names, OneOrList, Permutations, Section, one_of
from ncdcluster.objects.turtle import PAPER_DEGREE

CLASSIFIERS = ("band", "som", "codelength", "lda")
PAPER_FOLDS = 10

Classifier = Annotated[str, one_of("classifier", CLASSIFIERS)]


class ClassifySection(Section):
    """Which classifiers to test, on which electrodes and folds."""

    classifiers: Annotated[list[Classifier], OneOrList, Distinct] = Field(list(CLASSIFIERS))
    folds: Annotated[int, Field(strict=True, ge=2, le=1000)] | None = None
    split: Annotated[str, one_of("split", SPLITS)] = "time"
    permutations: Permutations = 0
    names: Names | None = None
    degree: Annotated[int, Field(strict=True, ge=1, le=100)] = PAPER_DEGREE
    lda_features: Annotated[str, one_of("kind of feature", LDA_FEATURES)] = "auto"

    @property
    def fold_count(self) -> int:
        return 1 if self.split == "holdout" else self.folds or PAPER_FOLDS

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.split == "holdout" and self.folds:
            raise ValueError('folds has no effect with split = "holdout", which tests once; remove one')
        return self
