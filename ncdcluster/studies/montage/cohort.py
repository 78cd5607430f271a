"""A cohort's montage tables: one chooses electrodes without each subject in turn, and one judges them on that subject.

They name all that they depend on in ``chosen`` variables, so that a change of subjects has them computed again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import cast

import pandas as pd
import xarray as xr

from ncdcluster.studies.draws.findings import electrode_places
from ncdcluster.studies.kind import Design
from ncdcluster.studies.montage.findings import JOINT, RANDOM, RANKING
from ncdcluster.studies.montage.tables import (
    DRIFT_AUC,
    JUDGED,
    JudgedTable,
    MontageTable,
    Orders,
    RankingTable,
    by_slot,
    chosen_sets,
    kept_first,
)
from ncdcluster.studies.subjects_table import SubjectsTable
from ncdcluster.studies.table import DONE, Cell, Job, ReadTable, Table, Variable

# A larger cohort is left out in this many groups, so that the work grows only in step with it.
MOST_GROUPS = 10
FEWEST_SUBJECTS = 2


@dataclass(frozen=True)
class SessionCohort:
    """The subjects that have a session's montage study, sorted by name, and the candidates that they all have."""

    subjects: list[str]
    candidates: list[str]

    def group_of(self, subject: str) -> int:
        return self.subjects.index(subject) % MOST_GROUPS

    def others(self, group: int) -> list[str]:
        """The subjects that choose for a group. For the one past the last, that is everybody."""
        return [subject for subject in self.subjects if self.group_of(subject) != group]


class _CohortPart(Table):
    keeps_superseded = False

    def __init__(self, montage: SubjectsTable) -> None:
        super().__init__()
        self.montage, self.parts = montage, cast(dict[str, MontageTable], montage.parts)
        self.request = next(iter(self.parts.values())).request
        self.cohorts = {}
        for session in montage.coords["session"]:
            subjects = sorted(name for name, part in self.parts.items() if session in part.coords["session"])
            shared = set.intersection(*(set(self.parts[name].request.candidates) for name in subjects))
            self.cohorts[session] = SessionCohort(subjects, sorted(shared))
        self.coords = {"session": montage.coords["session"]}

    def sizes(self, session: str) -> list[int]:
        """Those that the session's cohort allows."""
        cohort = self.cohorts[session]
        usable = len(cohort.subjects) >= FEWEST_SUBJECTS and set(self.request.keep) <= set(cohort.candidates)
        return [size for size in self.montage.coords["size"] if usable and size <= len(cohort.candidates)]

    def shortage(self, cell: Cell) -> str:
        cohort, sizes = self.cohorts[cell["session"]], self.sizes(cell["session"])
        if len(cohort.subjects) < FEWEST_SUBJECTS:
            return f"a montage for everybody needs {FEWEST_SUBJECTS} subjects"
        fits = cell["size"] in sizes if "size" in cell else sizes
        return "" if fits else f"the subjects share only {len(cohort.candidates)} candidates"

    def _declare_inputs(self, inputs: Callable[[str], list[str]], what: str) -> None:
        self.coords["input"] = list(range(max(1, *(len(inputs(session)) for session in self.cohorts))))
        self.chosen["inputs"], self._inputs = Variable(("session", "input"), what, "str"), inputs


class CommonChoiceTable(_CohortPart):
    """The order in which electrodes are chosen, without each group of subjects and then with everybody."""

    name = "cohort/montage_choice"
    cell_dims = ("session",)
    unit = "choice"

    def __init__(self, montage: SubjectsTable) -> None:
        super().__init__(montage)
        self.coords["electrode"] = sorted({name for part in self.parts.values() for name in part.request.candidates})
        self.coords |= {"left_out": list(range(MOST_GROUPS + 1)), "repeat": [0]}
        what = "the electrode's place in the montage chosen without this group of subjects; the last group is empty"
        self.measured = {"slot": Variable(("session", "electrode", "left_out", "repeat"), what)}
        self._declare_inputs(self._depends_on, "the largest size, the subjects and the candidates of the choice")
        self._on_power: dict[tuple[str, str], bool] = {}

    def _depends_on(self, session: str) -> list[str]:
        cohort, largest = self.cohorts[session], max(self.sizes(session), default=0)
        return [f"size {largest}", *(f"subject {name}" for name in cohort.subjects), *cohort.candidates]

    def choose(self, read: ReadTable) -> xr.Dataset:
        shares = read(self.montage.name)["lda_on_power"].mean(["strategy", "size", "fold"])
        self._on_power = (shares > 0.5).transpose("subject", "session").to_series().to_dict()
        return chosen_sets(self, inputs=self._inputs)

    def job(self, cell: Cell) -> Job:
        from ncdcluster.studies.montage.compute import CommonChoiceJob

        session, cohort = cell["session"], self.cohorts[cell["session"]]
        used = {*map(cohort.group_of, cohort.subjects), MOST_GROUPS}
        trainings = (
            map(cohort.subjects.index, cohort.others(group) if group in used else ())
            for group in self.coords["left_out"]
        )
        return CommonChoiceJob(
            tuple(self.parts[name].data.slice(session, cohort.candidates) for name in cohort.subjects),
            tuple(bool(self._on_power.get((name, session))) for name in cohort.subjects),
            tuple(map(tuple, trainings)),
            tuple(self.request.keep),
            self.sizes(session)[-1],
            tuple(self.coords["electrode"]),
            self.request.judge,
        )


class CommonMontageTable(_CohortPart, JudgedTable):
    """Each strategy's AUC within each subject, for electrodes that were chosen on other subjects."""

    name = "cohort/montage"
    # Subject first, so that a worker has each one's features at hand for all its cells.
    cell_dims = ("subject", "strategy", "session", "size")
    _own: xr.Dataset | None = None

    def __init__(self, montage: SubjectsTable) -> None:
        super().__init__(montage)
        self.coords = {dim: montage.coords[dim] for dim in (*self.draw_dims, "slot")}
        names = ("fold_auc", "electrodes", "test_targets", "test_nontargets")
        self.measured = {name: Variable(self.draw_dims, JUDGED[name.removeprefix("fold_")]) for name in names}
        left_out = ("subject", "session", "size", "slot")
        self.chosen = {
            "members": Variable(("session", "size", "slot"), "the montage chosen on all subjects, best first", "str"),
            "left_out_members": Variable(left_out, "the montage chosen without this subject", "str"),
            "ranking_members": Variable(left_out, "the best electrodes by mean rank without this subject", "str"),
        }
        self._declare_inputs(lambda session: self.cohorts[session].candidates, "the candidates that all subjects have")
        what = "the mean AUC over the subject's folds, with the subject left out of the choice"
        self.derived = {"auc": Variable(("strategy", "session", "size", "subject"), what)}
        self.attrs = self.request.folds.attrs
        if self.request.keep:
            self.attrs["keep"] = self.request.keep
        if self.request.judge:
            self.attrs["judge"] = self.request.judge
            self.derived["drift_auc"] = Variable(("session", "subject"), DRIFT_AUC)

    def shortage(self, cell: Cell) -> str:
        # A size that this subject's own study has is no matter here, but its session and its sets are.
        own_sizes = self.parts[cell["subject"]].coords["size"] if cell["subject"] in self.parts else [cell["size"]]
        return self.montage.shortage({**cell, "size": own_sizes[0]}) or super().shortage(cell)

    def job(self, cell: Cell) -> Job:
        part, cohort = self.parts[cell["subject"]], self.cohorts[cell["session"]]
        if cell["strategy"] not in (JOINT, RANKING, RANDOM) and (known := self._known(cell)):
            return known
        request = replace(part.request, candidates=cohort.candidates)
        return self._judge_job(cell, part.data, request, lambda fold: (cohort.group_of(cell["subject"]),))

    def _known(self, cell: Cell) -> Job | None:
        """A set that is the same for everybody was judged in the subject's own study, if that had these candidates."""
        from ncdcluster.studies.montage.compute import KnownJob

        part = self.parts[cell["subject"]]
        if self._own is None or part.request.candidates != self.cohorts[cell["session"]].candidates:
            return None
        own = self._own.sel({**cell, "size": part.request.sizes[0]})
        if (own["status"] != DONE).any():
            return None
        columns = [own[name.removeprefix("fold_")].values.tolist() for name in self.measured]
        return KnownJob(tuple(dict(zip(self.measured, fold, strict=True)) for fold in zip(*columns, strict=True)))

    def choose(self, read: ReadTable) -> xr.Dataset:
        slots, read_once = read(CommonChoiceTable.name)["slot"].isel(repeat=0).load(), cache(read)
        self._own = read(self.montage.name)[["status", *(name.removeprefix("fold_") for name in self.measured)]].load()
        orders: Orders = {}
        self.orders = orders
        for session, cohort in self.cohorts.items():
            ranks = {subject: self._ranks(read_once, subject, session) for subject in cohort.subjects}
            for group in range(MOST_GROUPS + 1):
                orders[JOINT, session, group] = by_slot(slots.sel(session=session, left_out=group))
                others = {name: ranks[name] for name in cohort.others(group)}
                ranking = pd.DataFrame(others, cohort.candidates).mean(axis=1).sort_values(kind="stable").index.tolist()
                complete = all(one is not None for one in others.values())
                orders[RANKING, session, group] = kept_first(self.request.keep, ranking if complete else [])

        def without(strategy: str, subject: str | None, session: str, size: int) -> list[str]:
            cohort = self.cohorts[session]
            if size not in self.sizes(session) or subject not in (None, *cohort.subjects):
                return []
            return orders[strategy, session, MOST_GROUPS if subject is None else cohort.group_of(subject)][:size]

        return chosen_sets(
            self,
            inputs=self._inputs,
            members=partial(without, JOINT, None),
            left_out_members=partial(without, JOINT),
            ranking_members=partial(without, RANKING),
        )

    def _ranks(self, read: ReadTable, subject: str, session: str) -> pd.Series | None:
        """The subject's ranking of the shared candidates, from all its folds' draws; None unless they are done."""
        draws = self.montage.read_own(read, subject, RankingTable.name)
        draws = draws.sel(session=session, electrode=self.cohorts[session].candidates).drop_vars("reason").load()
        if not draws.sizes["electrode"] or (draws["status"] != DONE).any():
            return None
        together = draws.rename(repeat="draw").stack(repeat=("fold", "draw"), create_index=False)
        return electrode_places(together).fillna(draws.sizes["electrode"])

    def derive(self, read: ReadTable) -> xr.Dataset:
        derived = xr.Dataset({"auc": read(self.name)["fold_auc"].mean("fold", skipna=False)})
        if self.request.judge:
            derived["drift_auc"] = read(self.montage.name)["drift_auc"].load()
        return derived


def add_cohort_stages(design: Design) -> None:
    montage = cast(SubjectsTable, design.tables["montage"])
    choice = CommonChoiceTable(montage)
    design.stages += [[choice], [CommonMontageTable(montage)]]
    for session, cohort in choice.cohorts.items():
        if lack := choice.shortage({"session": session}):
            design.caution(f"No common montage is chosen for session {session}: {lack}.")
        elif len(cohort.candidates) < len(choice.coords["electrode"]):
            design.caution(
                f"The common montage is chosen from the {len(cohort.candidates)} candidates that all subjects have."
            )
