"""Whether, when and where a cohort's conditions differ, in how many subjects, and whether in the same way.

With no response in any subject, each subject's true labelling is as likely as any of its permutations. So the null of
a sum over subjects comes from taking one labelling at random from each. Bits have no sign, and a significant sum shows
only that some subjects respond. ``consistency`` asks the other question, which a group average depends on.
"""

from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.objects.averaging import random_stream
from ncdcluster.studies.electrodes.cohort import COMBINATIONS, cohort_p_values
from ncdcluster.studies.finding import ALPHA
from ncdcluster.studies.response.compute import standardised
from ncdcluster.studies.response.tables import (
    ALL_CONDITIONS,
    CELL_DIMS,
    LABELLINGS,
    MEANS,
    TESTS,
    AnswerTable,
    answer_variables,
    stored_bits,
)
from ncdcluster.studies.table import Cell, ReadTable, Table, Variable, one_thread

DIFFERENCES = {"waveform": "waveform_difference", "rhythm": "spectrum_difference"}
BY_CELL = {
    "subjects_tested": "subjects with a test",
    "subjects_with_response": "subjects whose own p_value is 0.05 or less",
    "consistency": "mean over pairs of subjects of the cosine between their differences",
    "consistency_p": "share of the ways to turn subjects' differences round with a consistency at least as large",
    "consistency_floor": "the smallest consistency_p that so many subjects can give",
}


def consistency_test(differences: np.ndarray, seed: int) -> tuple[float, float]:
    """The mean cosine between the rows of (subjects, values), and its p-value when each row's sign is left to chance.

    Where that takes no more than ``COMBINATIONS``, every choice of signs is tried.

    >>> consistency_test(np.array([[1.0, 0.0], [2.0, 0.0], [5.0, 0.0]]), seed=0)
    (1.0, 0.25)
    """
    subjects = len(differences)
    directions = differences / np.maximum(np.linalg.norm(differences, axis=1, keepdims=True), 1e-300)
    cosines = directions @ directions.T * (1 - np.eye(subjects))
    if 2 ** (subjects - 1) <= 1 + COMBINATIONS:
        flips = np.arange(2 ** (subjects - 1))[:, np.newaxis] >> np.arange(subjects) & 1
    else:
        flips = random_stream("consistency", seed).random_raw((1 + COMBINATIONS, subjects)) & 1
        flips[0] = 0
    signs = 1 - 2.0 * flips
    means = (signs @ cosines * signs).sum(axis=1) / (subjects * (subjects - 1))
    return float(means[0]), float(np.mean(means >= means[0] - 1e-12))


class CohortResponse(AnswerTable):
    """The answers across subjects, which need no work on the signal."""

    name = "cohort/response"

    def __init__(self, response: Table, seed: int) -> None:
        super().__init__()
        self._seed = seed
        self.coords = {dim: values for dim, values in response.coords.items() if dim != "subject"}
        self.attrs = dict(response.attrs)
        self.derived = answer_variables() | {name: Variable(CELL_DIMS, what) for name, what in BY_CELL.items()}
        self.derived |= {
            "subjects_with_any": Variable(CELL_DIMS[1:], "subjects whose own p_corrected is 0.05 or less in any code"),
            "detection_subjects": Variable((*CELL_DIMS, "trials"), "subjects in the mean detection rate"),
        }

    def derive(self, read: ReadTable) -> xr.Dataset:
        read, found = cache(read), self.blank()
        # In the order of their names, so that no number depends on how the subjects were listed.
        own = read("response").sortby("subject").load()
        with one_thread():
            self.fill(found, CELL_DIMS, lambda cell: self._across(cell, own.sel(cell), read))
        across = {
            "subjects_with_any": (own["p_corrected"] <= ALPHA).any("code").sum("subject"),
            "window_end": own["window_end"].max("subject"),
            "detection_rate": own["detection_rate"].mean("subject"),
            "detection_subjects": own["detection_rate"].count("subject"),
            "stretch_seconds": own["stretch_seconds"].median("subject"),
        }
        for name, values in across.items():
            found[name][...] = values.transpose(*self.derived[name].dims).values
        return self.correct(found, "p_value", "consistency_p")

    def _across(self, cell: Cell, own: xr.Dataset, read: ReadTable) -> dict[str, Any]:
        own = own.isel(subject=own["p_value"].notnull().values)
        subjects = own["subject"].values.tolist()
        found: dict[str, Any] = {
            "subjects_tested": len(subjects),
            "subjects_with_response": (own["p_value"] <= ALPHA).sum(),
        }
        if not subjects:
            return found
        found["chance_bits"] = own["chance_bits"].mean()
        stored, permutations = read(LABELLINGS).sel(cell), self.attrs["permutations"]
        for test in TESTS:
            # Standardised, so that every subject weighs the same.
            each = {name: standardised(stored_bits(stored.sel(subject=name), test, permutations)) for name in subjects}
            score = own[f"{test}score"]
            found[f"{test}bits"] = own[f"{test}bits"].mean("subject")
            found[f"{test}score"] = score.mean("subject") * np.sqrt(score.count("subject"))
            found[f"{test}p" if test else "p_value"] = cohort_p_values(each, self._seed)[1]
        if len(subjects) > 1:
            # All the conditions differ as their pairs do. What a subject lacks counts as no difference.
            pairs = slice(None) if cell["contrast"] == ALL_CONDITIONS else cell["contrast"]
            stored = read(MEANS).sel(subject=subjects, session=cell["session"], contrast=pairs)
            differences = np.nan_to_num(stored[DIFFERENCES[cell["code"]]].values).reshape(len(subjects), -1)
            found["consistency"], found["consistency_p"] = consistency_test(differences, self._seed)
            found["consistency_floor"] = max(2.0 ** (1 - len(subjects)), 1 / (1 + COMBINATIONS))
        return found
