"""The order of the electrodes, and how firm it is."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.objects.sampling import random_stream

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
