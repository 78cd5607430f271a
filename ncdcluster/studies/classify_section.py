"""The [classify] section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ncdcluster.classify.folds import SPLITS
from ncdcluster.studies.section import Distinct, Names, OneOrList, Section, one_of

CLASSIFIERS = ("band", "som", "codelength", "lda")
LDA_FEATURES = ("auto", "waveform", "power")
PAPER_FOLDS = 10

Classifier = Annotated[str, one_of("classifier", lambda: CLASSIFIERS)]


class ClassifySection(Section):
    classifiers: Annotated[list[Classifier], OneOrList, Distinct] = Field(list(CLASSIFIERS))
    folds: Annotated[int, Field(strict=True, ge=2, le=1000)] | None = None
    split: Annotated[str, one_of("split", lambda: SPLITS)] = "time"
    names: Names | None = None
    degree: Annotated[int, Field(strict=True, ge=1, le=100)] = 15
    lda_features: Annotated[str, one_of("kind of feature", lambda: LDA_FEATURES)] = "auto"

    @property
    def fold_count(self) -> int:
        return 1 if self.split == "holdout" else self.folds or PAPER_FOLDS

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.split == "holdout" and self.folds:
            raise ValueError('folds has no effect with split = "holdout", which tests once; remove one')
        return self
