"""What the electrode study and the grid both ask of their draws: the ranking, chance, and the permutation test.

All of it works on partial results. ``sel`` has a keyword of its own called ``method``, so that dimension is
selected with a dict.
"""

import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.methods.catalogue import METHOD_KINDS
from ncdcluster.methods.kind import MethodKind
from ncdcluster.objects.averaging import median, random_stream
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.finding import Groups
from ncdcluster.studies.significance import ALPHA
from ncdcluster.studies.table import DONE, Status
from ncdcluster.wording import MISSING, counted, number, session_words

# Above this share of perfect trees, the median silhouette is that of a perfect tree.
SATURATED_SHARE = 0.5
RESAMPLES = 200
CENTRAL_95 = (0.025, 0.975)
ENOUGH_NULL_REPEATS = 10

RANKING_SCORES = ("silhouette", "silhouette_ncd", "separated")
NOT_A_MONTAGE = "The ranking maps where the response is strong; it is not a set of electrodes to mount."

RANKING_VARIABLES = {
    "rank": "place in the ranking, 1 the best",
    "rank_low": "best place in 95% of resamples of the repeats",
    "rank_high": "worst place in 95% of resamples of the repeats",
    "saturated": "1 when most trees part the classes perfectly, else 0",
}


def _summarise(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not np.isnan(draws).any():
        return median(draws[0], axis=1), median(draws[1], axis=1), draws[2].mean(axis=1)
    with warnings.catch_warnings():
        # An electrode with no result yet is NaN, as it should be.
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(draws[0], axis=1), np.nanmedian(draws[1], axis=1), np.nanmean(draws[2], axis=1)


def _places(draws: np.ndarray) -> np.ndarray:
    """Among perfect trees the silhouette only measures their shape, so there the matrix decides."""
    silhouette, on_matrix, separated = _summarise(draws)
    order = np.lexsort((-on_matrix, np.where(separated > SATURATED_SHARE, -np.inf, -silhouette)))
    return np.argsort(order) + 1.0


def _by_name(scores: xr.Dataset) -> tuple[pd.Index, np.ndarray]:
    """The electrodes and their (score, electrode, repeat) draws, so sorted that no tie follows a listing's order."""
    names = scores["electrode"].values
    order = np.argsort(names, kind="stable")
    draws = np.array([scores.variables[name].transpose("electrode", "repeat").values for name in RANKING_SCORES])
    return pd.Index(names[order].tolist(), name="electrode"), draws[:, order]


def electrode_places(scores: xr.Dataset) -> pd.Series:
    """The column ``rank`` of ``rank_electrodes``, without the resampling that the others take."""
    names, draws = _by_name(scores)
    places = pd.Series(_places(draws), names).sort_values()
    return places.mask(pd.Series(np.isnan(draws[0]).all(axis=1), names))


def rank_electrodes(scores: xr.Dataset) -> pd.DataFrame:
    """One row an electrode, best first, from one method's and session's (electrode, repeat) scores.

    Electrodes without a result come last, and have no rank.
    """
    names, draws = _by_name(scores)
    silhouette, on_matrix, separated = _summarise(draws)
    repeats = draws.shape[-1]
    resamples = random_stream("ranking").random_raw((RESAMPLES, repeats)) % repeats
    resampled_places = [_places(draws[..., chosen]) for chosen in resamples.astype(np.intp)]
    ranking = pd.DataFrame(
        {
            "rank": _places(draws),
            "rank_low": np.quantile(resampled_places, 0.025, axis=0, method="lower"),
            "rank_high": np.quantile(resampled_places, 0.975, axis=0, method="higher"),
            "saturated": (separated > SATURATED_SHARE).astype(float),
            "silhouette": silhouette,
            "silhouette_ncd": on_matrix,
            "separated": separated,
        },
        index=names,
    ).sort_values("rank")
    ranking.loc[ranking["silhouette"].isna(), list(RANKING_VARIABLES)] = np.nan
    return ranking


FAMILY_DIMS = ("method", "session")
SAW_LABELS = (
    "The method {} saw labels: its code was learnt from other trials' classes. Its silhouette measures a classifier, "
    "and is not comparable with those of methods that see no label."
)


def kind_of(group: xr.Dataset, method: str) -> MethodKind:
    return METHOD_KINDS[json.loads(group.attrs["settings"])[f"methods.{method}"]["distance"]]


def saw_labels(group: xr.Dataset, method: str) -> bool:
    return kind_of(group, method).train is not None


def method_words(group: xr.Dataset, method: str) -> str:
    """A method's name, marked if it saw labels."""
    return f"{method} (saw labels)" if saw_labels(group, method) else method


@dataclass(frozen=True)
class Chance:
    """A score without structure: from permuted trial labels, or else from relabelled leaves.

    ``low`` to ``high`` holds the central 95% of single draws.
    """

    level: float
    low: float
    high: float
    permuted: bool

    @property
    def source(self) -> str:
        return "permuted labels" if self.permuted else "relabelled leaves"


def beside_chance(silhouette: float, chance: Chance | None) -> str:
    beside = "whose chance level only permutations can give, since the method saw labels"
    if chance:
        beside = f"where chance is {number(chance.level, 2)} ({chance.source})"
    return f"a median silhouette of {number(silhouette, 2)}, {beside}"


@dataclass(frozen=True)
class PermutationTest:
    """``significant`` of the ``tested`` cells beat chance; ``obstacle`` says why nothing can, if so."""

    significant: int
    tested: int
    permutations: int
    obstacle: str

    @property
    def criterion(self) -> str:
        return f"a corrected p ≤ {ALPHA} over {counted(self.permutations, 'permutation')}"

    @property
    def tally(self) -> str:
        return MISSING if self.obstacle else f"{self.significant} of {self.tested}"


def is_significant(part: xr.Dataset) -> xr.DataArray | None:
    """Whether each cell is significant; None when no cell has been tested."""
    if "p_corrected" not in part or (p_values := part["p_corrected"].compute()).isnull().all():
        return None
    return p_values <= ALPHA


def _part(null: xr.Dataset | None, place: dict[str, Any]) -> xr.Dataset | None:
    # A later run without permutations can add methods and sessions that the null group lacks.
    if null is None or any(value not in null.indexes[dim] for dim, value in place.items()):
        return None
    return null.sel(place)


@dataclass(frozen=True)
class Family:
    """One method and session of a study: its draws, and those with permuted labels if there are any."""

    method: str
    session: str
    draws: xr.Dataset
    null: xr.Dataset | None
    #: Whether the study has other sessions too.
    is_one_of_several: bool = False

    @property
    def sizes(self) -> str:
        """The electrode study's M and C, in words."""
        return f"M = {self.draws.attrs['m']}, C = {self.draws.attrs['c']}"

    @property
    def title(self) -> str:
        return f"{method_words(self.draws, self.method)}, {session_words(self.session)}"

    @property
    def opening(self) -> str:
        """How an answer begins. It names the session unless the study has only all of them together."""
        together = " in all sessions together" if self.is_one_of_several else ""
        where = together if self.session == ALL_SESSIONS else f" in session {self.session}"
        return f"In the trees of the method {method_words(self.draws, self.method)}{where}"

    def ranked_electrodes(self) -> list[str]:
        """Best first. Those that have no result are left out until all are ranked."""
        ranks = self.draws["rank"].to_series()
        if not (ranks.notna().all() and ranks.is_unique):
            ranks = electrode_places(self.draws).dropna()
        return ranks.sort_values().index.tolist()

    def members(self, subset: int) -> list[str]:
        """The electrodes of one of the grid's subsets."""
        return list(filter(None, self.draws["members"].sel(subset=subset).values.tolist()))

    def null_draws(self, score: str, place: dict[str, Any] | None = None) -> np.ndarray:
        """The finished draws of ``score`` under permuted labels, in one cell or all; flat, and empty if none."""
        null = _part(self.null, place or {})
        values = np.empty(0) if null is None or score not in null else null[score].values.ravel()
        return values[np.isfinite(values)]

    def chance(self, score: str = "silhouette", place: dict[str, Any] | None = None) -> Chance | None:
        """That of one cell, or of the whole family.

        Without permutations only the silhouette has one, and only for a method that saw no label: a code that was
        learnt from labels parts shuffled classes far better than relabelled leaves do.
        """
        part, draws = self.draws.sel(place or {}), self.null_draws(score, place)
        if score != "silhouette":
            level, permuted = np.median(draws) if draws.size else np.nan, True
        elif permuted := bool(draws.size and "null" in part and part["null"].notnull().any()):
            level = float(part["null"].mean())
        elif not saw_labels(self.draws, self.method):
            draws, level = part["chance"].values, float(part["chance"].mean())
        else:
            return None
        if np.isnan(level):
            return None
        low, high = np.nanquantile(draws, CENTRAL_95).tolist()
        return Chance(float(level), low, high, permuted)

    @cached_property
    def test(self) -> PermutationTest:
        permutations = int(self.draws.attrs.get("permutations", 0))
        if (significant := is_significant(self.draws)) is None:
            obstacle = "no permutation test was run"
            if self.null is not None:
                impossible = (self.null["status"] == Status.TOO_FEW_SEGMENTS).all()
                obstacle = (
                    f"the permutation test {'is not possible on this data' if impossible else 'has not finished'}"
                )
            return PermutationTest(0, 0, permutations, obstacle)
        too_few = f"no p-value can reach {ALPHA} with {counted(permutations, 'permutation')}"
        obstacle = "" if can_reach_alpha(permutations) else too_few
        return PermutationTest(int(significant.sum()), int(self.draws["p_corrected"].count()), permutations, obstacle)

    def power_advice(self) -> Iterator[str]:
        """A sentence, when the test left most draws unused."""
        used, repeats = int(self.draws.attrs["null_repeats"]), self.draws.sizes["repeat"]
        if used < min(repeats, ENOUGH_NULL_REPEATS):
            yield f"The test took only {used} of the {repeats} draws; a larger null_repeats finds weaker responses."


def can_reach_alpha(permutations: int) -> bool:
    return 1 / (permutations + 1) <= ALPHA


def families(groups: Groups, name: str) -> list[Family]:
    """Each method and session of this study that has a result, in the store's order."""
    group, found = groups[name], []
    for method, session in product(*(group[dim].values.tolist() for dim in FAMILY_DIMS)):
        place = {"method": method, "session": session}
        if ((draws := group.sel(place))["status"] == Status.DONE).any():
            null = _part(groups.get(f"{name}_null"), place)
            found.append(Family(method, session, draws, null, group.sizes["session"] > 1))
    return found


def leading_family(among: list[Family], method: str) -> Family:
    """The one that speaks for a method: a held-out session, else all sessions, else the first."""
    own = (one for one in among if one.method == method)
    return min(own, key=lambda one: (chosen_on_own_data(one.draws, one.session), one.session != ALL_SESSIONS))


def draw_cautions(name: str, group: xr.Dataset) -> Iterator[str]:
    if (permutations := group.attrs.get("permutations", 0)) and not can_reach_alpha(permutations):
        yield f"{name}: with {permutations} permutations no p-value can reach {ALPHA}; use at least 19, better 199."
    for score in SCORES:
        partly = score in group.attrs.get("added", ()) and (group[score].isnull() & (group["status"] == DONE)).any()
        if partly or score not in group:
            yield (
                f"{name}: the score {score} is absent from {'some' if partly else 'all'} draws, which were made before "
                "it existed. Run the study that asked for them again to fill it in."
            )


def session_agreement(electrodes: xr.Dataset, method: str) -> dict[tuple[str, str], float]:
    """Spearman's correlation between the rankings of each two sessions, which share no trial."""
    ranks = (
        electrodes["rank"]
        .sel({"method": method})
        .transpose("session", "electrode")
        .to_pandas()
        .drop(index=ALL_SESSIONS, errors="ignore")
    )
    correlations = {
        (first, second): ranks.loc[first].corr(ranks.loc[second], min_periods=3)
        for first, second in combinations(ranks.index, 2)
    }
    return {pair: float(value) for pair, value in correlations.items() if np.isfinite(value)}


def chosen_on_own_data(group: xr.Dataset, session: str) -> bool:
    """Whether a grid's electrodes were chosen on any of the trials that score them in this session."""
    if not (group.attrs.get("ranked") or group.attrs.get("on_montage")):
        return False
    return session == ALL_SESSIONS or group.attrs["rank_session"] in ("", ALL_SESSIONS, session)
