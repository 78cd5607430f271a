"""What the electrode study says, of one subject and of a cohort."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr
from scipy.special import betaincinv

from ncdcluster.studies.draws import findings
from ncdcluster.studies.draws.findings import FAMILY_DIMS, NOT_A_MONTAGE, method_words
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.electrodes.cohort import BY_ELECTRODE
from ncdcluster.studies.significance import ALPHA
from ncdcluster.studies.table import DONE
from ncdcluster.wording import aligned, counted, listed, number, paragraph, session_words

SHOWN_ELECTRODES = 8


def chance_words(chance: findings.Chance) -> str:
    return f"chance {chance.level:.2f} ({'permuted labels' if chance.permuted else 'relabelled leaves'})"


def electrode_lines(electrodes: xr.Dataset) -> Iterator[str]:
    for method, session, family in findings.families(electrodes):
        ranking = findings.ranking(family)
        tested = "p_corrected" in ranking
        yield (
            f"Ranking of single electrodes: {findings.method_words(electrodes, method)}, session {session}, "
            f"M = {electrodes.attrs['m']}, C = {electrodes.attrs['c']}; {chance_words(findings.chance(family))}"
        )
        rows = [["electrode", "rank", "silhouette", "on matrix", "rank range", "p corrected" if tested else "", ""]]
        for name, row in ranking.head(SHOWN_ELECTRODES).iterrows():
            scores = [f"{row['rank']:.0f}", f"{row['silhouette']:.3f}", f"{row['silhouette_ncd']:.4f}"]
            spread = f"{row['rank_low']:.0f} to {row['rank_high']:.0f}"
            test = f"{row['p_corrected']:.3f}" if tested else ""
            rows.append([str(name), *scores, spread, test, "saturated" if row["saturated"] else ""])
        yield from aligned(rows)
        yield f"  {NOT_A_MONTAGE} [montage] chooses one."
        if tested:
            p_corrected = ranking["p_corrected"].dropna()
            significant = (p_corrected <= ALPHA).sum()
            yield f"  {significant} of {len(p_corrected)} electrodes have a corrected p of {ALPHA} or less."
        yield ""
    for method in electrodes["method"].values.tolist():
        for (first, second), correlation in findings.session_agreement(electrodes, method).items():
            yield f"Rank correlation of sessions {first} and {second}, {method}: {correlation:.2f}\n"


def headline(electrodes: xr.Dataset) -> dict[str, str]:
    for _, _, family in findings.families(electrodes):
        ranking = findings.ranking(family)
        row = {"Strongest": str(ranking.index[0]), "Silhouette": number(ranking["silhouette"].iloc[0], 2)}
        if "p_corrected" in ranking:
            row["Significant"] = f"{(ranking['p_corrected'] <= ALPHA).sum()} of {len(ranking)}"
        return row
    return {}


def draw_cautions(name: str, group: xr.Dataset) -> Iterator[str]:
    permutations = group.attrs.get("permutations", 0)
    if permutations and 1 / (permutations + 1) > ALPHA:
        yield f"{name}: with {permutations} permutations no p-value can reach {ALPHA}; use at least 19, better 199."
    for score in SCORES:
        partly = score in group.attrs.get("added", ()) and (group[score].isnull() & (group["status"] == DONE)).any()
        if partly or score not in group:
            yield (
                f"{name}: the score {score} is absent from {'some' if partly else 'all'} draws, which were made before "
                "it existed. Run the study that asked for them again to fill it in."
            )


def electrode_cautions(electrodes: xr.Dataset) -> Iterator[str]:
    yield from draw_cautions("electrodes", electrodes)
    for method, session, family in findings.families(electrodes):
        if (count := int(family["saturated"].sum())) > 1:
            yield (
                f"The ranking for {method}, session {session}, is saturated: {count} electrodes part the classes "
                "perfectly in most trees. Their silhouettes differ only by the trees' shapes, so they are "
                "ordered by silhouette_ncd. A smaller M and C tells them apart."
            )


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
