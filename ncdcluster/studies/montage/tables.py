"""The montage study's tables. Two choose sets on each fold's training trials, and the third judges them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ncdcluster.config.shared import PAPER_OBJECTS, Method
from ncdcluster.eeg.store import largest_square
from ncdcluster.methods.catalogue import DEFAULT_METHOD
from ncdcluster.objects.averaging import random_stream, sample
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.draws.findings import RANKING_SCORES, rank_electrodes
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.electrodes.study import PAPER_M_AND_C
from ncdcluster.studies.kind import Design
from ncdcluster.studies.montage import findings
from ncdcluster.studies.montage.keys import ALL, JOINT, RANDOM, RANKING, STRATEGIES, MontageRequest
from ncdcluster.studies.table import DONE, Cell, Job, ReadTable, Table, Variable, padded_sets

RANKING_REPEATS = 30
RANDOM_SETS = 20

JUDGED = {
    "auc": "area under the ROC curve on the fold's test trials; chance is 0.5",
    "auc_error": "standard error of auc, over the test trials",
    "gap_error": "standard error of the difference between auc and that of all the candidates",
    "electrodes": "electrodes in the set that was judged",
    "test_targets": "targets that were tested",
    "test_nontargets": "non-targets that were tested",
    "lda_on_power": "1 where the judge used band power, 0 where the waveform",
}


def random_sets(candidates: list[str], keep: list[str], size: int, *coordinates: int | str) -> list[list[str]]:
    """Sets that depend on the ``coordinates`` alone."""
    free, stream = [name for name in candidates if name not in keep], random_stream("montage", *coordinates)
    picks = (sample(np.arange(len(free)), size - len(keep), stream) for _ in range(RANDOM_SETS))
    return [keep + [free[at] for at in picked] for picked in picks]


class _MontagePart(Table):
    def __init__(self, design: Design, request: MontageRequest) -> None:
        super().__init__()
        self.data, self.request, self.seed = design.data, request, design.study.seed
        self.coords = {"session": design.sessions["montage"]}


class ChoiceTable(_MontagePart):
    """The sets that the joint code chooses."""

    name = "montage_choice"
    cell_dims = ("session", "size")
    repeat_dim, unit = "training", "choices"
    size_dims = ("size",)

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
        return ChoiceJob(Chooser(data, request.folds, tuple(request.keep), tuple(request.sizes)), cell["size"])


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


class MontageTable(_MontagePart):
    """The held-out AUC of each strategy at each size."""

    name = "montage"
    cell_dims = ("strategy", "session", "size")
    repeat_dim, unit = "fold", "folds"
    cost_dims, size_dims = ("strategy",), ("size",)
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
        self.attrs = {"folds": request.folds.count, "split": request.folds.split, "lda_features": request.lda_features}
        self.attrs |= {"candidates": request.candidates, "keep": request.keep}
        self.settings = {"seed": self.seed} | {f"montage.{key}": value for key, value in self.attrs.items()}
        self.settings |= {f"montage.compare.{name}": names for name, names in request.compare.items()}
        # NetCDF cannot hold an empty list.
        self.attrs = {key: value for key, value in self.attrs.items() if value}
        self._sets: dict[tuple[str, str, int], list[list[str]]] = {}

    def _judged_sets(self, strategy: str, session: str, size: int, fold: int) -> list[list[str]]:
        if strategy == RANDOM:
            return random_sets(self.request.candidates, self.request.keep, size, self.seed, session, size, fold)
        if strategy not in (JOINT, RANKING):
            return [self.request.candidates if strategy == ALL else self.request.compare[strategy]]
        # Until the sets are chosen, as in ``plan``, one of the right size stands in.
        return [self._sets[strategy, session, size][fold] if self._sets else self.request.candidates[:size]]

    def job(self, cell: Cell) -> Job:
        from ncdcluster.studies.montage.compute import Judge, JudgeJob

        request = self.request
        data = self.data.slice(cell["session"], set(request.candidates).union(*request.compare.values()))
        judge = Judge(data, request.folds, tuple(request.candidates), request.lda_features)
        place = cell["strategy"], cell["session"], cell["size"]
        sets = (tuple(map(tuple, self._judged_sets(*place, fold))) for fold in self.coords["fold"])
        return JudgeJob(judge, tuple(sets))

    def choose(self, read: ReadTable) -> xr.Dataset:
        slots, draws, keep = read(ChoiceTable.name)["slot"].load(), read(RankingTable.name), self.request.keep
        for session in self.coords["session"]:
            ranked = [_best_first(draws.sel(session=session, fold=fold)) for fold in self.coords["fold"]]
            for size in self.request.sizes:
                trainings = slots.sel(session=session, size=size).transpose("electrode", "training").to_pandas()
                self._sets[JOINT, session, size] = [
                    one.dropna().sort_values().index.tolist() for _, one in trainings.items()
                ]
                self._sets[RANKING, session, size] = [
                    list(dict.fromkeys(keep + names))[:size] if names else [] for names in ranked
                ]

        def variable(name: str, strategy: str, trainings: slice) -> xr.Variable:
            dims = self.chosen[name].dims
            sets = [one for key, some in self._sets.items() if key[0] == strategy for one in some[trainings]]
            return xr.Variable(dims, padded_sets(sets, [len(self.coords[dim]) for dim in dims]))

        return xr.Dataset(
            {
                "members": variable("members", JOINT, slice(-1, None)),
                "fold_members": variable("fold_members", JOINT, slice(-1)),
                "ranking_members": variable("ranking_members", RANKING, slice(None)),
            }
        )

    def derive(self, read: ReadTable) -> xr.Dataset:
        group = read(self.name).load()
        answers = [findings.answer(group, session) for session in self.coords["session"]]
        sizes = np.array([(one.size, one.sufficient_size) if one else (None, None) for one in answers], dtype=float)
        return xr.Dataset({"recommended_size": ("session", sizes[:, 0]), "sufficient_size": ("session", sizes[:, 1])})


def _best_first(draws: xr.Dataset) -> list[str]:
    """Empty unless all the draws are done."""
    return rank_electrodes(draws).index.tolist() if (draws["status"] == DONE).all() else []
