"""The electrode study in a run's closing summary, and the cautions that all draws share."""

from collections.abc import Iterator

import xarray as xr

from ncdcluster.studies.draws import findings
from ncdcluster.studies.draws.ranking import NOT_A_MONTAGE
from ncdcluster.studies.draws.scores import SCORES
from ncdcluster.studies.labelling import ALPHA
from ncdcluster.studies.table import DONE
from ncdcluster.wording import aligned, number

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
