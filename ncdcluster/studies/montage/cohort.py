"""One montage for a whole cohort: a table that chooses it, and one that judges it on subjects left out of the choice.

Both depend on who is in the cohort. They name all that they depend on in ``chosen`` variables, so that a change
has them computed again.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import pandas as pd
import xarray as xr

from ncdcluster.studies.draws.findings import rank_electrodes
from ncdcluster.studies.kind import Design
from ncdcluster.studies.montage.keys import ALL, JOINT, RANDOM, RANKING
from ncdcluster.studies.montage.tables import JUDGED, MontageTable, RankingTable, random_sets
from ncdcluster.studies.subjects_table import SubjectsTable
from ncdcluster.studies.table import DONE, Cell, Job, ReadTable, Table, Variable, padded_sets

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
        first = next(iter(self.parts.values()))
        self.request, self.seed = first.request, first.seed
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

    def _declare_inputs(self, inputs: list[list[str]], what: str) -> None:
        self.coords["input"] = list(range(max(1, *map(len, inputs))))
        self.chosen["inputs"] = Variable(("session", "input"), what, "str")
        self._inputs = xr.Variable(("session", "input"), padded_sets(inputs, [len(inputs), len(self.coords["input"])]))


class CommonChoiceTable(_CohortPart):
    """The order in which electrodes are chosen, without each group of subjects and then with everybody."""

    name = "cohort/montage_choice"
    cell_dims = ("session",)
    unit = "choices"

    def __init__(self, montage: SubjectsTable) -> None:
        super().__init__(montage)
        self.coords["electrode"] = sorted({name for part in self.parts.values() for name in part.request.candidates})
        self.coords |= {"left_out": list(range(MOST_GROUPS + 1)), "repeat": [0]}
        what = "the electrode's place in the montage chosen without this group of subjects; the last group is empty"
        self.measured = {"slot": Variable(("session", "electrode", "left_out", "repeat"), what)}
        inputs = [
            [
                f"size {max(self.sizes(session), default=0)}",
                *(f"subject {name}" for name in one.subjects),
                *one.candidates,
            ]
            for session, one in self.cohorts.items()
        ]
        self._declare_inputs(inputs, "the largest size, the subjects and the candidates of the choice")
        self._on_power: dict[tuple[str, str], bool] = {}

    def choose(self, read: ReadTable) -> xr.Dataset:
        shares = read(self.montage.name)["lda_on_power"].mean(["strategy", "size", "fold"])
        self._on_power = (shares > 0.5).transpose("subject", "session").to_series().to_dict()
        return xr.Dataset({"inputs": self._inputs})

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
        )


class CommonMontageTable(_CohortPart):
    """Each strategy's AUC within each subject, for electrodes that were chosen on other subjects."""

    name = "cohort/montage"
    # Subject first, so that a worker has each one's features at hand for all its cells.
    cell_dims = ("subject", "strategy", "session", "size")
    repeat_dim, unit = "fold", "folds"
    cost_dims, size_dims = ("strategy",), ("size",)

    def __init__(self, montage: SubjectsTable) -> None:
        super().__init__(montage)
        self.coords = {dim: montage.coords[dim] for dim in (*self.draw_dims, "slot")}
        names = ("auc", "electrodes", "test_targets", "test_nontargets")
        self.measured = {_stored_name(name): Variable(self.draw_dims, JUDGED[name]) for name in names}
        left_out = ("subject", "session", "size", "slot")
        self.chosen = {
            "members": Variable(("session", "size", "slot"), "the montage chosen on all subjects, best first", "str"),
            "left_out_members": Variable(left_out, "the montage chosen without this subject", "str"),
            "ranking_members": Variable(left_out, "the best electrodes by mean rank without this subject", "str"),
        }
        self._declare_inputs([one.candidates for one in self.cohorts.values()], "the candidates that all subjects have")
        what = "the mean AUC over the subject's folds, with the subject left out of the choice"
        self.derived = {"auc": Variable(("strategy", "session", "size", "subject"), what)}
        self.attrs = {"folds": self.request.folds.count, "split": self.request.folds.split}
        self._orders: dict[tuple[str, str, int], list[str]] = {}

    def shortage(self, cell: Cell) -> str:
        # A size that this subject's own study has is no matter here, but its session and its sets are.
        own_sizes = self.parts[cell["subject"]].coords["size"] if cell["subject"] in self.parts else [cell["size"]]
        return self.montage.shortage({**cell, "size": own_sizes[0]}) or super().shortage(cell)

    def _judged_sets(self, cell: Cell, fold: int) -> list[list[str]]:
        strategy, session, size, cohort = cell["strategy"], cell["session"], cell["size"], self.cohorts[cell["session"]]
        if strategy == RANDOM:
            return random_sets(
                cohort.candidates, self.request.keep, size, self.seed, session, size, fold, cell["subject"]
            )
        if strategy not in (JOINT, RANKING):
            return [cohort.candidates if strategy == ALL else self.parts[cell["subject"]].request.compare[strategy]]
        # Until the sets are chosen, as in ``plan``, one of the right size stands in.
        return [self._orders.get((strategy, session, cohort.group_of(cell["subject"])), cohort.candidates)[:size]]

    def job(self, cell: Cell) -> Job:
        from ncdcluster.studies.montage.compute import Judge, JudgeJob

        part, candidates = self.parts[cell["subject"]], self.cohorts[cell["session"]].candidates
        data = part.data.slice(cell["session"], set(candidates).union(*part.request.compare.values()))
        judge = Judge(data, part.request.folds, tuple(candidates), part.request.lda_features)
        sets = tuple(tuple(map(tuple, self._judged_sets(cell, fold))) for fold in self.coords["fold"])
        return _Renamed(JudgeJob(judge, sets), tuple(self.measured))

    def choose(self, read: ReadTable) -> xr.Dataset:
        slots, read_once = read(CommonChoiceTable.name)["slot"].isel(repeat=0).load(), cache(read)
        for session, cohort in self.cohorts.items():
            ranks = {subject: self._ranks(read_once, subject, session) for subject in cohort.subjects}
            for group in range(MOST_GROUPS + 1):
                places = slots.sel(session=session, left_out=group).to_series()
                self._orders[JOINT, session, group] = places.dropna().sort_values().index.tolist()
                mean_ranks = pd.DataFrame({name: ranks[name] for name in cohort.others(group)}, cohort.candidates)
                best_first = mean_ranks.mean(axis=1).sort_values(kind="stable").index.tolist()
                complete = all(ranks[name] is not None for name in cohort.others(group))
                self._orders[RANKING, session, group] = (
                    list(dict.fromkeys(self.request.keep + best_first)) if complete else []
                )

        def variable(name: str, strategy: str, subjects: list[Any]) -> xr.Variable:
            sets = []
            for subject in subjects:
                for session, cohort in self.cohorts.items():
                    group = (
                        MOST_GROUPS
                        if subject is None
                        else cohort.group_of(subject)
                        if subject in cohort.subjects
                        else None
                    )
                    order = self._orders[strategy, session, group] if group is not None else []
                    sets += [order[:size] if size in self.sizes(session) else [] for size in self.coords["size"]]
            dims = self.chosen[name].dims
            return xr.Variable(dims, padded_sets(sets, [len(self.coords[dim]) for dim in dims]))

        return xr.Dataset(
            {
                "inputs": self._inputs,
                "members": variable("members", JOINT, [None]),
                "left_out_members": variable("left_out_members", JOINT, self.coords["subject"]),
                "ranking_members": variable("ranking_members", RANKING, self.coords["subject"]),
            }
        )

    def _ranks(self, read: ReadTable, subject: str, session: str) -> pd.Series | None:
        """The subject's ranking of the shared candidates, from all its folds' draws; None unless they are done."""
        draws = self.montage.read_own(read, subject, RankingTable.name)
        draws = draws.sel(session=session, electrode=self.cohorts[session].candidates).drop_vars("reason").load()
        if not draws.sizes["electrode"] or (draws["status"] != DONE).any():
            return None
        together = draws.rename(repeat="draw").stack(repeat=("fold", "draw"), create_index=False)
        return rank_electrodes(together)["rank"].fillna(draws.sizes["electrode"])

    def derive(self, read: ReadTable) -> xr.Dataset:
        return xr.Dataset({"auc": read(self.name)["fold_auc"].mean("fold", skipna=False)})


def _stored_name(name: str) -> str:
    """Here ``auc`` is the mean over the folds."""
    return "fold_auc" if name == "auc" else name


@dataclass(frozen=True)
class _Renamed:
    """A judge's job, with only the ``kept`` variables under their stored names."""

    job: Job
    kept: tuple[str, ...]

    def compute(self, repeat: int) -> dict[str, Any]:
        values = {_stored_name(name): value for name, value in self.job.compute(repeat).items()}
        return {name: values[name] for name in self.kept}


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
