"""What the groups of draws say, for the closing summary and the report. All of it works on partial results.

``sel`` has a keyword of its own called ``method``, so that dimension is selected with a dict.
"""

import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.methods.catalogue import METHOD_KINDS
from ncdcluster.objects.averaging import random_stream
from ncdcluster.objects.trials import ALL_SESSIONS
from ncdcluster.studies.table import Status

# Above this share of perfect trees, the median silhouette is that of a perfect tree.
SATURATED_SHARE = 0.5
RESAMPLES = 200

RANKING_SCORES = ("silhouette", "silhouette_ncd", "separated")
NOT_A_MONTAGE = "The ranking maps where the response is strong; it is not a set of electrodes to mount."

RANKING_VARIABLES = {
    "rank": "place in the ranking, 1 the best",
    "rank_low": "best place in 95% of resamples of the repeats",
    "rank_high": "worst place in 95% of resamples of the repeats",
    "saturated": "1 when most trees part the classes perfectly, else 0",
}


def _summarise(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    average = np.nanmedian if np.isnan(draws).any() else np.median
    with warnings.catch_warnings():
        # An electrode with no result yet is NaN, as it should be.
        warnings.simplefilter("ignore", RuntimeWarning)
        return average(draws[0], axis=1), average(draws[1], axis=1), np.nanmean(draws[2], axis=1)


def _places(draws: np.ndarray) -> np.ndarray:
    """Among perfect trees the silhouette only measures their shape, so there the matrix decides."""
    silhouette, on_matrix, separated = _summarise(draws)
    order = np.lexsort((-on_matrix, np.where(separated > SATURATED_SHARE, -np.inf, -silhouette)))
    return np.argsort(order) + 1.0


def rank_electrodes(scores: xr.Dataset) -> pd.DataFrame:
    """One row an electrode, best first, from one method's and session's (electrode, repeat) scores.

    Electrodes without a result come last, and have no rank.
    """
    # By name, so that a full tie does not follow the order in which the electrodes were listed.
    scores = scores[list(RANKING_SCORES)].sortby("electrode")
    draws = scores.to_dataarray().transpose(..., "electrode", "repeat").values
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
        index=pd.Index(scores["electrode"].values.tolist(), name="electrode"),
    ).sort_values("rank")
    ranking.loc[ranking["silhouette"].isna(), list(RANKING_VARIABLES)] = np.nan
    return ranking


FAMILY_DIMS = ("method", "session")
SAW_LABELS = (
    "The method {} saw labels: its code was learnt from other trials' classes. Its silhouette measures a classifier, "
    "and is not comparable with those of methods that see no label."
)


def saw_labels(group: xr.Dataset, method: str) -> bool:
    return METHOD_KINDS[json.loads(group.attrs["settings"])[f"methods.{method}"]["distance"]].train is not None


def method_words(group: xr.Dataset, method: str) -> str:
    """A method's name, marked if it saw labels."""
    return f"{method} (saw labels)" if saw_labels(group, method) else method


def families(group: xr.Dataset) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Each method and session that has a result, with its part of the group."""
    for method, session in product(group["method"].values.tolist(), group["session"].values.tolist()):
        family = group.sel({"method": method, "session": session})
        if (family["status"] == Status.DONE).any():
            yield method, session, family


def by_session(group: xr.Dataset, read: Callable[[xr.Dataset], list[str]]) -> dict[str, list[str]]:
    """What ``read`` finds in each session, under the first method that has a result there."""
    firsts: dict[str, xr.Dataset] = {}
    for _, session, family in families(group):
        firsts.setdefault(session, family)
    return {session: read(family) for session, family in firsts.items()}


def ranked_electrodes(family: xr.Dataset) -> list[str]:
    """Those that have a result, best first."""
    stored = family["rank"].to_series()
    ranks = stored if stored.notna().all() and stored.is_unique else ranking(family)["rank"]
    return ranks.sort_values().index.tolist()


def ranking(family: xr.Dataset) -> pd.DataFrame:
    """The electrodes that have a result, best first, with their p-values where the labels were permuted."""
    table = rank_electrodes(family).dropna(subset="rank")
    for name in ("p_value", "p_corrected"):
        if name in family and family[name].notnull().any():
            table[name] = family[name].to_series()
    return table


@dataclass(frozen=True)
class Chance:
    """The silhouette without structure: from permuted trial labels, or else from relabelled leaves."""

    level: float
    permuted: bool


def chance(part: xr.Dataset) -> Chance:
    """For one family of the electrode study, or one cell of the grid."""
    if "null" in part and part["null"].notnull().any():
        return Chance(float(part["null"].mean()), permuted=True)
    return Chance(float(part["chance"].mean()), permuted=False)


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
