"""What the group ``cohort/electrodes`` says."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr
from scipy.special import betaincinv

from ncdcluster.studies.draws.cohort import BY_ELECTRODE
from ncdcluster.studies.draws.findings import FAMILY_DIMS, method_words
from ncdcluster.studies.draws.ranking import NOT_A_MONTAGE
from ncdcluster.studies.labelling import ALPHA
from ncdcluster.wording import counted, listed, number, paragraph, session_words

NAMED_ELECTRODES = 5


def least_prevalence(with_response: int, tested: int) -> float:
    """The lower 95% bound on the share of such people who have a response, allowing for false positives.

    >>> round(least_prevalence(6, 6), 2), least_prevalence(1, 20)
    (0.59, 0.0)
    """
    bound = float(betaincinv(with_response, tested - with_response + 1, ALPHA)) if with_response else 0.0
    return max(0.0, (bound - ALPHA) / (1 - ALPHA))


def cohort_families(group: xr.Dataset) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Each method and session that has a result, with its part of the group."""
    for method, session in product(*(group[dim].values.tolist() for dim in FAMILY_DIMS)):
        if (family := group.sel({"method": method, "session": session}).load())["statistic"].notnull().any():
            yield method, session, family


def response_text(method: str, session: str, family: xr.Dataset) -> str:
    """Sentences, of which the first says where the response is."""
    table = family[list(BY_ELECTRODE)].to_dataframe().dropna(subset="statistic")
    table = table.sort_values(["p_corrected", "statistic"], ascending=[True, False], kind="stable")
    opening = f"With {method_words(family, method)}{'' if session == 'all' else f' in {session_words(session)}'}"
    subjects = counted(int(table["subjects"].max()), "subject")
    sizes = f"at M = {family.attrs['m']} and C = {family.attrs['c']}"
    agreement = ""
    if np.isfinite(correlation := float(family["agreement"])):
        agreement = f" Two subjects' maps have a rank correlation of {number(correlation, 2)} on average."
    if table["p_corrected"].isna().all():
        return (
            f"{opening}, the mean silhouette of {subjects} is highest at {listed(table.index[:NAMED_ELECTRODES])}, "
            f"{sizes}, but this is untested. Set permutations in [electrodes] for p-values.{agreement} {NOT_A_MONTAGE}"
        )
    significant = table.index[table["p_corrected"] <= ALPHA]
    found = f"{len(significant)} of {counted(len(table), 'electrode')}: {listed(significant, NAMED_ELECTRODES)}"
    responding, tested = int(family["subjects_with_response"]), int(family["subjects_tested"])
    share = least_prevalence(responding, tested)
    prevalence = (
        f", so with 95% confidence at least {int(100 * share)}% of such people have one" if share >= 0.01 else ""
    )
    own = f"Tested alone, {responding} of {tested} show a response{prevalence}."
    if 1 / (family.attrs["permutations"] + 1) > ALPHA:
        own = "There are too few permutations to test any subject alone."
    return (
        f"{opening}, the cohort shows {f'a response at {found}' if len(significant) else 'no response'}. That is by "
        f"the mean over {subjects} {sizes}, with p ≤ {ALPHA} corrected over the electrodes. {own}{agreement} "
        f"{NOT_A_MONTAGE}"
    )


def cohort_lines(group: xr.Dataset) -> Iterator[str]:
    for method, session, family in cohort_families(group):
        yield from paragraph(response_text(method, session, family))
        yield ""
