"""What the electrode study says, of one subject and of a cohort."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.studies.draws.findings import (
    FAMILY_DIMS,
    NOT_A_MONTAGE,
    Chance,
    Family,
    beside_chance,
    can_reach_alpha,
    draw_cautions,
    families,
    leading_family,
    rank_electrodes,
    session_agreement,
)
from ncdcluster.studies.electrodes.cohort import BY_ELECTRODE
from ncdcluster.studies.finding import Finding, Groups, Listing, prevalence_words
from ncdcluster.studies.significance import ALPHA
from ncdcluster.wording import counted, listed, number, p_value, session_words

NAMED_ELECTRODES = 5
NAMED_PAIRS = 3
LEADING_FAMILIES = 3


def ranking(family: Family) -> pd.DataFrame:
    """The electrodes that have a result, best first, with their p-values where the labels were permuted."""
    table = rank_electrodes(family.draws).dropna(subset="rank")
    for name in ("p_value", "p_corrected"):
        if name in family.draws and family.draws[name].notnull().any():
            table[name] = family.draws[name].to_series()
    return table


@dataclass(frozen=True, eq=False)
class ElectrodeFinding(Finding):
    """Where one method tells the classes apart, in one session.

    The finding that leads for a method also has its ``other_sessions``, and the rank correlation of each pair.
    """

    session: str
    family: Family
    ranking: pd.DataFrame
    chance: Chance | None
    other_sessions: list[Family] | None
    agreement: dict[tuple[str, str], float]

    @property
    def leads(self) -> bool:
        return self.other_sessions is not None

    @property
    def answer(self) -> str:
        test = self.family.test
        if test.obstacle:
            said = f"the ranking begins with {listed(self.ranking.index[:NAMED_ELECTRODES])}, but is untested"
        elif test.significant:
            names = listed(self.ranking.index[self.ranking["p_corrected"] <= ALPHA], NAMED_ELECTRODES)
            said = (
                f"the classes can be told apart at {test.significant} of {counted(test.tested, 'electrode')}: {names}"
            )
        else:
            said = "no electrode is significantly above chance, so the ranking may be noise"
        return f"{self.family.opening}, {said}."

    def evidence(self) -> Iterator[str]:
        test, silhouette = self.family.test, self.ranking["silhouette"].iloc[0]
        scored = beside_chance(silhouette, self.chance)
        yield f"{self.ranking.index[0]} ranks first at {self.family.sizes}, with {scored}."
        if test.obstacle and self.chance and silhouette <= self.chance.high:
            yield "Single draws reach that by chance."
        rivals = self.ranking.index[1:][self.ranking["rank_low"].iloc[1:] == 1]
        if len(rivals) and (test.obstacle or test.significant):
            yield f"First place is not settled: other draws could give it to {listed(rivals, NAMED_ELECTRODES)}."
        if test.obstacle:
            yield f"Some electrode comes first in noise too, and {test.obstacle}, so this does not yet show a response."
        else:
            yield f"The criterion is {test.criterion}."
            yield from () if test.significant else self.family.power_advice()
        yield from self._across_sessions()
        yield f"{NOT_A_MONTAGE} [montage] chooses one."

    def _across_sessions(self) -> Iterator[str]:
        tested = [one for one in self.other_sessions or () if not one.test.obstacle]
        if tallies := [f"{one.test.tally} in {session_words(one.session)}" for one in tested]:
            yield f"Electrodes above chance in other sessions: {listed(tallies, 6)}."
        if len(self.agreement) > NAMED_PAIRS:
            low, high = (number(end(self.agreement.values()), 2) for end in (min, max))
            yield f"The sessions' rankings have rank correlations from {low} to {high}."
            return
        for (first, second), correlation in self.agreement.items():
            yield f"Sessions {first} and {second} have a rank correlation of {number(correlation, 2)}."

    def listings(self) -> list[Listing]:
        tests = {"p_value": "p", "p_corrected": "Corrected p"} if "p_corrected" in self.ranking else {}
        rows = [
            [
                str(name),
                f"{row['rank']:.0f}",
                number(row["silhouette"]),
                *(p_value(row[test]) for test in tests),
                " to ".join(dict.fromkeys(f"{row[end]:.0f}" for end in ("rank_low", "rank_high"))),
                number(row["silhouette_ncd"], 4),
                f"{row['separated']:.0%}",
                "yes" if row["saturated"] else "no",
            ]
            for name, row in self.ranking.iterrows()
        ]
        header = ["Electrode", "Rank", "Silhouette", *tests.values(), "Rank range", "On the matrix"]
        note = (
            f"{NOT_A_MONTAGE} "
            "The rank range holds 95% of resamples of the draws; it does not foretell another recording. "
            "A perfect tree separates the classes with one edge. Electrodes with mostly perfect trees are saturated, "
            "and are ordered by their silhouette on the matrix."
        )
        if tests:
            note += f" The p-values use the first {counted(int(self.family.draws.attrs['null_repeats']), 'draw')}."
        return [Listing(f"The ranking; {self.family.title}.", [*header, "Perfect trees", "Saturated"], rows, note)]

    def headline(self) -> dict[str, str]:
        row = {"Strongest": str(self.ranking.index[0]), "Silhouette": number(self.ranking["silhouette"].iloc[0], 2)}
        return row | ({"Significant": self.family.test.tally} if self.family.test.tested else {})

    def key_electrodes(self) -> list[str]:
        return self.ranking.index.tolist()


def electrode_findings(groups: Groups) -> Iterator[ElectrodeFinding]:
    for family in (among := families(groups, "electrodes")):
        leads = family is leading_family(among, family.method)
        others = [one for one in among if one.method == family.method and one is not family] if leads else None
        agreement = session_agreement(groups["electrodes"], family.method) if leads else {}
        yield ElectrodeFinding(family.session, family, ranking(family), family.chance(), others, agreement)


def electrode_cautions(electrodes: xr.Dataset) -> Iterator[str]:
    yield from draw_cautions("electrodes", electrodes)
    for family in families({"electrodes": electrodes}, "electrodes"):
        if (count := int(family.draws["saturated"].sum())) > 1:
            yield (
                f"The ranking for {family.method}, session {family.session}, is saturated: {count} electrodes separate "
                "the classes perfectly in most trees. Their silhouettes differ only by the trees' shapes, so they are "
                "ordered by silhouette_ncd. A smaller M and C tells them apart."
            )


@dataclass(frozen=True, eq=False)
class CohortElectrodeFinding(Finding):
    """Where a cohort responds under one method. ``table`` has a row an electrode, the highest mean first."""

    session: str
    family: Family
    table: pd.DataFrame
    is_among_the_first: bool

    @property
    def leads(self) -> bool:
        return self.is_among_the_first

    @property
    def answer(self) -> str:
        if self.table["p_corrected"].isna().all():
            names = listed(self.table.index[:NAMED_ELECTRODES])
            return f"{self.family.opening}, the cohort's mean silhouette is highest at {names}, but this is untested."
        surest_first = self.table["p_corrected"].sort_values(kind="stable")
        significant = surest_first.index[surest_first <= ALPHA]
        where = (
            f"{len(significant)} of {counted(len(self.table), 'electrode')}: {listed(significant, NAMED_ELECTRODES)}"
        )
        shown = f"a response at {where}" if len(significant) else "no response"
        return f"{self.family.opening}, the cohort shows {shown}."

    def evidence(self) -> Iterator[str]:
        part = self.family.draws
        mean = (
            f"That is by the mean over {counted(int(self.table['subjects'].max()), 'subject')} at {self.family.sizes}"
        )
        if self.table["p_corrected"].isna().all():
            yield f"{mean}. Set permutations in [electrodes] for p-values."
        else:
            yield f"{mean}, with p ≤ {ALPHA} corrected over the electrodes."
            if can_reach_alpha(part.attrs["permutations"]):
                yield prevalence_words(int(part["subjects_with_response"]), int(part["subjects_tested"]))
            else:
                yield "There are too few permutations to test any subject alone."
        if np.isfinite(correlation := float(part["agreement"])):
            yield f"Two subjects' maps have a rank correlation of {number(correlation, 2)} on average."
        yield NOT_A_MONTAGE

    def listings(self) -> list[Listing]:
        rows = [
            [str(name), number(mean), p_value(alone), p_value(corrected), number(subjects, 0), number(significant, 0)]
            for name, mean, alone, corrected, subjects, significant in self.table.itertuples()
        ]
        header = ["Electrode", "Mean silhouette", "p", "Corrected p", "Subjects", "Significant in"]
        note = "A significant mean shows that some subjects respond there, and not that all do."
        return [Listing(f"The cohort's electrodes; {self.family.title}.", header, rows, note)]


def cohort_findings(groups: Groups) -> list[CohortElectrodeFinding]:
    group, found = groups["cohort/electrodes"], list[CohortElectrodeFinding]()
    for method, session in product(*(group[dim].values.tolist() for dim in FAMILY_DIMS)):
        part = group.sel({"method": method, "session": session}, drop=True).load()
        table = part[list(BY_ELECTRODE)].to_dataframe().dropna(subset="statistic")
        if len(table):
            table = table.sort_values("statistic", ascending=False, kind="stable")
            family = Family(method, session, part, None)
            found.append(CohortElectrodeFinding(session, family, table, len(found) < LEADING_FAMILIES))
    return found
