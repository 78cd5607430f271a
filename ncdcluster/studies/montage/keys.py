"""The [montage] section, and what it asks of the data."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from ncdcluster.classify.catalogue import LDA_FEATURES
from ncdcluster.classify.folds import Folds
from ncdcluster.config.section import Name, Names, OneOrList, Section, Sizes, one_of
from ncdcluster.errors import UserError
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import Design
from ncdcluster.wording import counted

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


@dataclass(frozen=True)
class MontageRequest:
    """The section's names in the store's spelling. ``candidates`` are sorted by name, and include ``keep``."""

    candidates: list[str]
    keep: list[str]
    compare: dict[str, list[str]]
    sizes: list[int]
    folds: Folds
    lda_features: str

    @classmethod
    def of(cls, section: MontageSection, data: DataIndex, seed: int) -> "MontageRequest":
        keep = sorted(data.find_electrodes(section.keep, "montage.keep"))
        candidates = sorted({*data.find_electrodes(section.candidates, "montage.candidates"), *keep})
        compare = {
            name: sorted(data.find_electrodes(names, f"montage.compare.{name}"))
            for name, names in section.compare.items()
        }
        usual = [size for size in USUAL_SIZES if len(keep) <= size <= len(candidates)]
        sizes = section.sizes or usual or [len(keep)]
        if sizes[-1] > len(candidates):
            raise UserError(
                f"montage.sizes: {sizes[-1]} electrodes cannot be chosen from {counted(len(candidates), 'candidate')}; "
                f"ask for {len(candidates)} or fewer."
            )
        if sizes[0] < len(keep):
            raise UserError(
                f"montage.sizes: a montage of {sizes[0]} cannot hold the {len(keep)} electrodes of keep; "
                f"ask for {len(keep)} or more."
            )
        return cls(candidates, keep, compare, sizes, Folds(section.split, section.folds, seed), section.lda_features)

    def check(self, data: DataIndex, sessions: list[str]) -> None:
        """Find now what would otherwise fail in the folds."""
        from ncdcluster.classify.lda import usable_features

        where = "montage"
        try:
            usable_features(self.lda_features, data.trials.time.size, data.trials.sfreq)
            data.check_readable(self.candidates, "candidates")
            data.check_readable((name for names in self.compare.values() for name in names), "compare")
            for session in sessions:
                where = f"montage, session {session!r}"
                self.folds.check(data.trials.only(session), data.class_names)
        except UserError as error:
            raise UserError(f"{where}: {error}") from None


def montage_obstacle(data: DataIndex) -> str:
    """Why the study with its defaults is of no use on this data; empty when it is."""
    if len(data.electrodes) < 2:
        return "there is only one electrode."
    try:
        MontageRequest.of(MontageSection(), data, 0).folds.check(data.trials, data.class_names)
    except UserError as error:
        return " ".join(str(error).split())
    return ""


def for_subject(section: MontageSection, design: Design) -> MontageSection:
    """The section without the candidates, sets and sizes that only other subjects of a cohort allow."""
    candidates = section.candidates and design.present(section.candidates)
    if candidates == []:
        raise UserError("montage.candidates: this subject has none of these electrodes.")

    def count(data: DataIndex) -> int:
        return sum(map(data.has, {*section.candidates, *section.keep})) if section.candidates else len(data.electrodes)

    own, most = count(design.data), max(map(count, design.cohort), default=0)
    sizes = [size for size in section.sizes or () if not own < size <= most] or section.sizes
    compare = {name: names for name, names in section.compare.items() if design.present(names) == names}
    return section.model_copy(update={"candidates": candidates, "sizes": sizes, "compare": compare})
