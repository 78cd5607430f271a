"""Where a cohort's response is, in how many subjects, and how far they agree.

With no response in any subject, each subject's true labelling is as likely as any of its permutations. So the null
of the mean over subjects comes from taking one labelling at random from each. Since a true silhouette cannot lie
below chance, a significant mean shows only that some subjects respond (Allefeld, Görgen and Haynes 2016). Their
number is therefore given too.
"""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.objects.averaging import random_stream
from ncdcluster.studies.draws.findings import FAMILY_DIMS
from ncdcluster.studies.significance import ALPHA, p_values
from ncdcluster.studies.table import ReadTable, Table, Variable

COMBINATIONS = 9_999

BY_ELECTRODE = {
    "statistic": "mean over the subjects of their median silhouette",
    "p_value": "share of the combinations of the subjects' labellings with a mean at least as large",
    "p_corrected": "the same against the largest mean over the electrodes",
    "subjects": "subjects in the mean",
    "significant_subjects": "subjects whose own corrected p is 0.05 or less at this electrode",
}
BY_FAMILY = {
    "subjects_tested": "subjects with a permutation test",
    "subjects_with_response": "subjects whose own corrected p is 0.05 or less at any electrode",
    "agreement": "mean over pairs of subjects of Spearman's correlation between their electrodes' scores",
}


def cohort_p_values(labellings: dict[str, np.ndarray], seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each electrode's p-value, alone and corrected.

    Each subject has (electrodes, 1 + permutations) statistics, the true labelling's first, and NaN at an electrode
    that it lacks.
    """
    sums, counts = np.zeros((len(next(iter(labellings.values()))), 1 + COMBINATIONS)), 0
    for subject, statistics in sorted(labellings.items()):
        picks = random_stream("cohort", seed, subject).random_raw(COMBINATIONS) % statistics.shape[1]
        excess = statistics - statistics.mean(axis=1, keepdims=True)
        sums += np.nan_to_num(excess)[:, [0, *picks.tolist()]]
        counts = counts + np.isfinite(excess[:, :1])
    # So scaled, an electrode that few subjects have varies as much as the others.
    sums /= np.sqrt(np.where(counts, counts, np.nan))
    return p_values(sums[:, 0], sums[:, 1:])


def subject_scores(family: xr.Dataset) -> xr.DataArray:
    """The (subject, electrode) median silhouettes of one method and session, read one subject at a time."""
    subjects = (family["silhouette"].isel(subject=[at]).load() for at in range(family.sizes["subject"]))
    return xr.concat([one.median("repeat", skipna=False) for one in subjects], "subject").transpose("subject", ...)


class CohortElectrodes(Table):
    """The test over subjects, which needs no draws of its own."""

    name = "cohort/electrodes"

    def __init__(self, electrodes: Table, seed: int) -> None:
        super().__init__()
        self._seed, dims = seed, (*FAMILY_DIMS, "electrode")
        self.coords = {dim: electrodes.coords[dim] for dim in dims}
        self.attrs = {key: electrodes.attrs.get(key, 0) for key in ("m", "c", "permutations")}
        self.derived = {name: Variable(dims, what) for name, what in BY_ELECTRODE.items()}
        self.derived |= {name: Variable(FAMILY_DIMS, what) for name, what in BY_FAMILY.items()}

    def derive(self, read: ReadTable) -> xr.Dataset:
        electrodes, coords = read("electrodes"), self.coords
        found = xr.Dataset(coords=coords)
        for name, variable in self.derived.items():
            found[name] = variable.dims, np.full([len(coords[dim]) for dim in variable.dims], np.nan)
        for values in product(*(coords[dim] for dim in FAMILY_DIMS)):
            family = dict(zip(FAMILY_DIMS, values, strict=True))
            for name, value in self._of_family(electrodes.sel(family, drop=True)).items():
                found[name].loc[family] = np.asarray(value)
        return found

    def _of_family(self, family: xr.Dataset) -> dict[str, Any]:
        scores = subject_scores(family)
        correlations = scores.to_pandas().T.corr("spearman", min_periods=3).to_numpy()
        pairs = correlations[np.triu_indices_from(correlations, 1)]
        found: dict[str, Any] = {"agreement": np.nanmean(pairs) if np.isfinite(pairs).any() else np.nan}
        if self.attrs["permutations"] and (tested := family["p_corrected"].load().notnull()).any():
            scores = family["statistic"].load().where(tested)
            both = xr.concat([scores.expand_dims(permutation=[-1]), family["null"].where(tested)], "permutation")
            labellings = both.transpose("subject", "electrode", "permutation").values
            subjects = family["subject"].values.tolist()
            found["p_value"], found["p_corrected"] = cohort_p_values(
                dict(zip(subjects, labellings, strict=True)), self._seed
            )
            significant = family["p_corrected"] <= ALPHA
            found["significant_subjects"] = significant.sum("subject")
            found["subjects_with_response"] = significant.any("electrode").sum()
            found["subjects_tested"] = tested.any("electrode").sum()
        return found | {"statistic": scores.mean("subject"), "subjects": scores.count("subject")}
