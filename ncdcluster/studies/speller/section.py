"""The [speller] section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ncdcluster.config.section import Count, Distinct, Names, OneOrList, Section, one_of

CLASSIFIERS = ("codelength", "lda")
USUAL_MONTAGE_SIZE = 8


class SpellerSection(Section):
    """Which classifiers spell, on which electrodes, and at what confidence they stop."""

    classifiers: Annotated[list[Annotated[str, one_of("classifier", CLASSIFIERS)]], OneOrList, Distinct] = Field(
        list(CLASSIFIERS)
    )
    electrodes: Names | None = None
    montage_size: Count | None = None
    folds: Annotated[int, Field(strict=True, ge=2, le=1000)] = 5
    confidence: Annotated[float, Field(strict=True, gt=0, lt=1)] = 0.95

    def _is_word(self, word: str) -> bool:
        return [name.lower() for name in self.electrodes or []] == [word]

    @property
    def uses_montage(self) -> bool:
        return self._is_word("montage")

    @property
    def names(self) -> list[str] | None:
        """The electrodes that are named one by one."""
        return None if self.uses_montage or self._is_word("all") else self.electrodes

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.montage_size and not self.uses_montage:
            raise ValueError('montage_size has no effect without electrodes = "montage"; add that, or remove it')
        return self
