"""A subject's montage tables: two choose sets of electrodes, and one judges them on each fold's test trials."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.classify.folds import Folds
from ncdcluster.config.shared import PAPER_OBJECTS, Method
from ncdcluster.eeg.store import largest_square
from ncdcluster.methods.catalogue import DEFAULT_METHOD
from ncdcluster.objects.averaging import random_stream, sample
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.findings import RANKING_SCORES, electrode_places
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.electrodes.study import PAPER_M_AND_C
from ncdcluster.studies.kind import Design
from ncdcluster.studies.montage.findings import ALL, JOINT, JOINTCODE, LDA, RANDOM, RANKING, STRATEGIES, MontageFinding
from ncdcluster.studies.table import DONE, Cell, Job, ReadTable, Table, Variable, padded_sets

RANKING_REPEATS = 30
# In each fold. A fit of the joint code takes longer, and the test against random sets allows for their number.
RANDOM_SETS = {JOINTCODE: 10, LDA: 20}

Orders = dict[tuple[Any, ...], list[str]]

JUDGED = {
    "auc": "area under the ROC curve on the fold's test trials; chance is 0.5",
    "auc_error": "standard error of auc, over the test trials",
    "gap_error": "standard error of the difference between auc and that of all the candidates",
    "lead_error": "standard error of the difference between auc and that of the chosen montage of this size",
    "electrodes": "electrodes in the set that was judged",
    "test_targets": "targets that were tested",
    "test_nontargets": "non-targets that were tested",
    "lda_on_power": "1 where the judge went mainly by band power or rhythm, 0 where by the waveform",
}
DRIFT_AUC = "the AUC that the trials' order alone reaches in the folds, where the target rate has a trend; else 0.5"


@dataclass(frozen=True)
class MontageRequest:
    """The section's names in the store's spelling. ``candidates`` are sorted by name, and include ``keep``."""

    candidates: list[str]
    keep: list[str]
    compare: dict[str, list[str]]
    sizes: list[int]
    folds: Folds
    lda_features: str
    #: None continues a store from before there was a choice: its judge is LDA, and it gains no variable.
    judge: str | None = JOINTCODE

    def random_sets(self, size: int, *coordinates: int | str) -> list[list[str]]:
        """Sets that depend on the seed and the ``coordinates`` alone."""
        free = [name for name in self.candidates if name not in self.keep]
        stream = random_stream("montage", self.folds.seed, *coordinates)
        picks = (
            sample(np.arange(len(free)), size - len(self.keep), stream) for _ in range(RANDOM_SETS[self.judge or LDA])
        )
        return [self.keep + [free[at] for at in picked] for picked in picks]


class JudgedTable(Table):
    """Each strategy's held-out AUC. ``orders`` has the chosen electrodes, best first, under a key of the subclass's."""

    repeat_dim, unit = "fold", "fold"
    cost_dims, sharing_dims = ("strategy",), ("size", "strategy")
    orders: Orders | None = None

    def _judge_job(self, cell: Cell, data: DataIndex, request: MontageRequest, key: Callable[[int], tuple]) -> Job:
        """``key`` gives a fold's place in ``orders``."""
        from ncdcluster.studies.montage.compute import Judge, JudgeJob

        session, size = cell["session"], cell["size"]
        subject = [cell["subject"]] if "subject" in self.cell_dims else []

        def sets(strategy: str, fold: int) -> list[list[str]]:
            if strategy == RANDOM:
                return request.random_sets(size, session, size, fold, *subject)
            if strategy not in (JOINT, RANKING):
                return [request.candidates if strategy == ALL else request.compare[strategy]]
            # Until the sets are chosen, as in ``plan``, one of the right size stands in.
            return [(self.orders[strategy, session, *key(fold)] if self.orders else request.candidates)[:size]]

        used = data.slice(session, set(request.candidates).union(*request.compare.values()))
        judge = Judge(used, request.folds, tuple(request.candidates), request.judge, request.lda_features)
        folds = self.coords["fold"]
        judged = tuple(tuple(map(tuple, sets(cell["strategy"], fold))) for fold in folds)
        return JudgeJob(judge, judged, tuple(tuple(sets(JOINT, fold)[0]) for fold in folds), tuple(self.measured))


def chosen_sets(table: Table, **sets: Callable[..., list[str]]) -> xr.Dataset:
    """``chosen`` variables, each from a function of its coordinates that gives the set there."""
    found = xr.Dataset()
    for name, set_at in sets.items():
        coords = [table.coords[dim] for dim in table.chosen[name].dims]
        each = [set_at(*place) for place in product(*coords[:-1])]
        found[name] = table.chosen[name].dims, padded_sets(each, list(map(len, coords)))
    return found


def by_slot(slots: xr.DataArray) -> list[str]:
    return slots.to_series().dropna().sort_values().index.tolist()


def kept_first(keep: list[str], ranking: list[str]) -> list[str]:
    """Empty for a ranking that is not finished."""
    return list(dict.fromkeys(keep + ranking)) if ranking else []


class _MontagePart(Table):
    def __init__(self, design: Design, request: MontageRequest) -> None:
        super().__init__()
        self.data, self.request, self.seed = design.data, request, design.study.seed
        self.coords = {"session": design.sessions["montage"]}


class ChoiceTable(_MontagePart):
    """The sets that the joint code chooses."""

    name = "montage_choice"
    cell_dims = ("session", "size")
    repeat_dim, unit = "training", "choice"
    sharing_dims = ("size",)

    def __init__(self, design: Design, request: MontageRequest) -> None:
        super().__init__(design, request)
        self.coords |= {"size": request.sizes, "electrode": request.candidates}
        self.coords["training"] = list(range(request.folds.count + 1))
        what = "the electrode's place in the set chosen on a fold's training trials; the last training is all trials"
        self.measured = {"slot": Variable(("session", "size", "electrode", "training"), what)}

    def job(self, cell: Cell) -> Job:
        from ncdcluster.studies.montage.compute import ChoiceJob, Chooser

        request = self.request
        data = self.data.slice(cell["session"], request.candidates)
        return ChoiceJob(
            Chooser(data, request.folds, tuple(request.keep), tuple(request.sizes), request.judge), cell["size"]
        )


class RankingTable(_MontagePart):
    """The electrode study on each fold's training trials, at the largest M = C that they fill."""

    name = "montage_ranking"
    cell_dims = ("session", "electrode", "fold")

    def __init__(self, design: Design, request: MontageRequest) -> None:
        super().__init__(design, request)
        self.coords |= {"electrode": request.candidates, "fold": list(range(request.folds.count))}
        self.coords["repeat"] = list(range(RANKING_REPEATS))
        self.measured = {name: Variable(self.draw_dims, SCORES[name].description) for name in RANKING_SCORES}
        self._method = Method.model_validate(DEFAULT_METHOD)

    def job(self, cell: Cell) -> Job:
        from ncdcluster.studies.montage.compute import RankingJob

        training = self.data.slice(cell["session"], [cell["electrode"]])
        training = replace(training, training_of=(self.request.folds, cell["fold"]))
        fewest = int(np.bincount(training.trials().target).min())
        objects = min(PAPER_OBJECTS, 2 * fewest)
        side = min(PAPER_M_AND_C, largest_square(fewest, fewest, objects))
        return RankingJob(DrawJob(training, self._method, "pool", self.seed, objects, side, side))


class MontageTable(_MontagePart, JudgedTable):
    """The held-out AUC of each strategy at each size."""

    name = "montage"
    cell_dims = ("strategy", "session", "size")
    subject_settings = ("montage.candidates", "montage.keep", "montage.compare")

    def __init__(self, design: Design, request: MontageRequest) -> None:
        super().__init__(design, request)
        self.coords |= {"strategy": [*STRATEGIES, *request.compare], "size": request.sizes}
        self.coords |= {"fold": list(range(request.folds.count)), "slot": list(range(request.sizes[-1]))}
        self.measured = {name: Variable(self.draw_dims, what) for name, what in JUDGED.items()}
        in_folds = ("session", "size", "fold", "slot")
        self.chosen = {
            "members": Variable(("session", "size", "slot"), "the montage chosen on all trials, best first", "str"),
            "fold_members": Variable(in_folds, "the montage chosen on the fold's training trials", "str"),
            "ranking_members": Variable(in_folds, "the top of the ranking on the fold's training trials", "str"),
        }
        self.derived = {
            "recommended_size": Variable(("session",), "the size to mount; NaN when none is recommended"),
            "sufficient_size": Variable(("session",), "the smallest size that does about as well as all candidates"),
        }
        self.attrs = request.folds.attrs | {"lda_features": request.lda_features}
        self.attrs |= {"candidates": request.candidates, "keep": request.keep}
        if request.judge:
            self.attrs["judge"], self.derived["drift_auc"] = request.judge, Variable(("session",), DRIFT_AUC)
        else:
            del self.measured["lead_error"]
        self.settings = {"seed": self.seed} | {f"montage.{key}": value for key, value in self.attrs.items()}
        self.settings |= {f"montage.compare.{name}": names for name, names in request.compare.items()}
        # NetCDF cannot hold an empty list.
        self.attrs = {key: value for key, value in self.attrs.items() if value}

    def job(self, cell: Cell) -> Job:
        return self._judge_job(cell, self.data, self.request, lambda fold: (cell["size"], fold))

    def choose(self, read: ReadTable) -> xr.Dataset:
        slots, draws = read(ChoiceTable.name)["slot"].load(), read(RankingTable.name).drop_vars("reason").load()
        orders: Orders = {}
        self.orders = orders
        for session, size, fold in product(*(slots[dim].values.tolist() for dim in ("session", "size", "training"))):
            orders[JOINT, session, size, fold] = by_slot(slots.sel(session=session, size=size, training=fold))
        for session, fold in product(self.coords["session"], self.coords["fold"]):
            own = draws.sel(session=session, fold=fold)
            ranking = electrode_places(own).index.tolist() if (own["status"] == DONE).all() else []
            for size in self.request.sizes:
                orders[RANKING, session, size, fold] = kept_first(self.request.keep, ranking)[:size]
        return chosen_sets(
            self,
            members=lambda *place: orders[JOINT, *place, self.request.folds.count],
            fold_members=lambda *place: orders[JOINT, *place],
            ranking_members=lambda *place: orders[RANKING, *place],
        )

    def derive(self, read: ReadTable) -> xr.Dataset:
        derived = xr.Dataset()
        if self.request.judge:
            derived["drift_auc"] = "session", list(map(self._drift_auc, self.coords["session"]))
        group = read(self.name).load().assign(derived).assign_attrs(self.attrs)
        found = [MontageFinding.of(group, session) for session in self.coords["session"]]
        sizes = np.array([(one.size, one.sufficient_size) if one else (None, None) for one in found], dtype=float)
        return derived.assign(recommended_size=("session", sizes[:, 0]), sufficient_size=("session", sizes[:, 1]))

    def _drift_auc(self, session: str) -> float:
        from ncdcluster.studies.montage.compute import drift_auc

        trials, folds = self.data.trials.only(session), self.request.folds
        return drift_auc(trials.target, [folds.members(trials, fold)[1] for fold in range(folds.count)])
