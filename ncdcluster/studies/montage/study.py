"""The montage study: the keys of [montage], what they ask of the data, and the study's record."""

import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ncdcluster.classify.catalogue import LDA_FEATURES
from ncdcluster.classify.folds import Folds
from ncdcluster.classify.lda_features import usable_features
from ncdcluster.config.section import Name, Names, OneOrList, Section, Sizes, one_of
from ncdcluster.config.shared import toml_value
from ncdcluster.errors import UserError
from ncdcluster.objects.permutations import scheme_for
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.kind import CohortStep, Design, StudyKind
from ncdcluster.studies.montage.cohort import add_cohort_stages
from ncdcluster.studies.montage.findings import JOINTCODE, JUDGES, LDA, STRATEGIES, montage_findings
from ncdcluster.studies.montage.tables import ChoiceTable, MontageRequest, MontageTable, RankingTable
from ncdcluster.wording import counted, session_words

USUAL_SIZES = (1, 2, 4, 8, 16)


class MontageSection(Section):
    """Which electrodes may be chosen, how many, and what the choice is compared with."""

    sizes: Sizes | None = None
    folds: Annotated[int, Field(strict=True, ge=2, le=100)] = 5
    split: Annotated[str, one_of("split", ("time", "runs", "shuffled"))] = "time"
    candidates: Names | None = None
    keep: Annotated[list[Name], OneOrList] = []
    compare: dict[Name, Names] = {}
    judge: Annotated[str, one_of("judge", JUDGES)] = JOINTCODE
    lda_features: Annotated[str, one_of("kind of feature", LDA_FEATURES)] = "auto"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if taken := [name for name in self.compare if name.lower() in STRATEGIES]:
            raise ValueError(f"compare: {taken[0]!r} is the name of a built-in strategy; give your set another name")
        if self.judge != LDA and {"judge", "lda_features"} <= self.model_fields_set:
            raise ValueError(f'lda_features has no effect with judge = "{self.judge}"; remove one of the two')
        return self

    def request(self, data: DataIndex, seed: int = 0, stored: Mapping[str, Any] | None = None) -> MontageRequest:
        """``stored`` has the settings of the result store that the study continues."""
        keep = sorted(data.find_electrodes(self.keep, "montage.keep"))
        candidates = sorted({*data.find_electrodes(self.candidates, "montage.candidates"), *keep})
        compare = {
            name: sorted(data.find_electrodes(names, f"montage.compare.{name}")) for name, names in self.compare.items()
        }
        usual = [size for size in USUAL_SIZES if len(keep) <= size <= len(candidates)]
        sizes = self.sizes or usual or [len(keep)]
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
        folds = Folds.continuing(stored or {}, "montage", self.split, self.folds, seed)
        return MontageRequest(candidates, keep, compare, sizes, folds, self.lda_features)


def _judge(section: MontageSection, design: Design) -> str | None:
    """The judge that the keys ask for, or else the store's. None for a store from before there was a choice."""
    given, earlier = section.model_fields_set, design.earlier_settings
    asked = section.judge if "judge" in given else LDA if "lda_features" in given else None
    if "montage.folds" not in earlier or "montage.judge" in earlier:
        return asked or earlier.get("montage.judge", section.judge)
    if asked == JOINTCODE:
        raise UserError(
            f'montage.judge: {design.results} holds sets that were judged by "lda", which cannot be mixed with '
            f'"{asked}". Remove the key, set results to a new path, or replace the store with `run --overwrite`.'
        )
    design.notes.append('The result store was made with the montage\'s judge = "lda", and goes on under it.')
    return None


def _check(request: MontageRequest, data: DataIndex, sessions: list[str]) -> None:
    """Find now what would otherwise fail in the folds."""
    where = "montage"
    try:
        usable_features(request.lda_features, data.trials.time.size, data.trials.sfreq)
        data.check_readable(request.candidates, "candidates")
        data.check_readable((name for names in request.compare.values() for name in names), "compare")
        for session in sessions:
            where = f"montage, session {session!r}"
            request.folds.check(data.trials.only(session), data.class_names)
    except UserError as error:
        raise UserError(f"{where}: {error}") from None


def montage_obstacle(data: DataIndex) -> str:
    """Why the study with its defaults is of no use on this data; empty when it is."""
    if len(data.electrodes) < 2:
        return "there is only one electrode."
    try:
        MontageSection().request(data).folds.check(data.trials, data.class_names)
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


def _add_stages(design: Design, section: MontageSection) -> None:
    request = for_subject(section, design).request(design.data, design.study.seed, design.earlier_settings)
    request = replace(request, judge=_judge(section, design))
    _check(request, design.data, design.sessions["montage"])
    for session in design.sessions["montage"]:
        if caution := request.folds.caution(design.data.trials.only(session)):
            design.caution(f"montage, {session_words(session)}: {caution}")
    if scheme_for(design.data.trials) in ("blocks", "runs"):
        design.caution(
            "montage: the classes come in blocks, so drift can pass for a difference between them, and the chance "
            "level and the intervals are too narrow. Confirm the response with permutations in [classify]."
        )
    design.stages += [[ChoiceTable(design, request), RankingTable(design, request)], [MontageTable(design, request)]]


def _template(data: DataIndex, cohort: list[DataIndex]) -> str:
    request = MontageSection().request(data)
    section = f"""\
[montage]
sizes = {request.sizes}
folds = {request.folds.count}
# candidates = {toml_value(data.electrodes[:3])}  # default: all
# keep = {toml_value(data.electrodes[:1])}  # in every montage
# compare = {{ mine = {toml_value(data.electrodes[:2])} }}  # your own sets, judged alike
"""
    heading = "# Which electrodes to mount, judged on held-out trials."
    if obstacle := montage_obstacle(data):
        return f"{heading} It is left out: {obstacle}\n{textwrap.indent(section, '# ', lambda line: line[0] != '#')}"
    return f"{heading}\n{section}"


_REPORT = "ncdcluster.report.sections.montage:montage_section"
MONTAGE = StudyKind(
    _add_stages, _REPORT, _template, montage_findings, cohort=CohortStep(add_cohort_stages, _REPORT, montage_findings)
)
