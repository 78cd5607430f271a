"""The electrode study on the page."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.distances import class_distances, distance_label
from ncdcluster.report.plots.electrodes import electrode_boxplots
from ncdcluster.report.plots.scalp import flat_positions, scalp_maps
from ncdcluster.report.sections.draws import PRIMER, draw_text, electrode_study_text, score_listing, typical_draw
from ncdcluster.report.sections.verdicts import leading, opening, power_note, verdict
from ncdcluster.report.selection import Family, all_families, beside_chance, chance_band
from ncdcluster.results.reading import open_group
from ncdcluster.studies.draws import findings
from ncdcluster.studies.draws.findings import NOT_A_MONTAGE
from ncdcluster.studies.finding import Listing
from ncdcluster.studies.significance import ALPHA
from ncdcluster.wording import counted, listed, number, p_value, session_words

NAMED_ELECTRODES = 5
NAMED_PAIRS = 3
BESIDE_THE_EYES = ("Fp1", "Fpz", "Fp2", "AF7", "AF8")


def electrode_section(result: xr.DataTree) -> Section:
    group = open_group(result, "electrodes")
    section = Section("Electrodes", methods=[*draw_text(result), electrode_study_text(group)], primer=PRIMER)
    families = all_families(result, "electrodes")
    if not families:
        return section
    section.introduction = (
        f"Each electrode alone, with objects of C = {group.attrs['c']} averages of M = {group.attrs['m']} "
        "segments. The higher the silhouette, the better a tree keeps the two classes apart. "
        f"{NOT_A_MONTAGE} Its leaders tend to be neighbours that repeat each other; the [montage] study chooses "
        "electrodes together."
    )
    rankings = {(one.method, one.session): findings.ranking(one.draws) for one in families}
    for family in leading(families):
        finding = _finding(family, rankings[family.method, family.session])
        section.findings.append(" ".join([finding, *_across_sessions(group, family, families), NOT_A_MONTAGE]))
        best = rankings[family.method, family.session].index[0]
        section.examples[family.method] = partial(
            typical_draw, family, {"electrode": best}, f"the strongest electrode, {best}"
        )
    firsts = dict.fromkeys(ranking.index[0] for ranking in rankings.values())
    if frontal := [name for name in firsts if name in BESIDE_THE_EYES]:
        section.warnings.append(
            f"An electrode beside the eyes ranks first ({listed(frontal)}). Blinks that follow the events can part "
            "the classes too, so look at the class averages."
        )
    _add_scalp_maps(section, families, rankings)
    if len(families) > 1:
        section.listings.append(_overview(families, rankings))
    section.listings += _agreement(group)
    section.parts = [_part(family, rankings[family.method, family.session]) for family in families]
    return section


def _finding(family: Family, ranking: pd.DataFrame) -> str:
    tested, best = verdict(family), ranking.iloc[0]
    scored = f"{ranking.index[0]} ranks first, with {beside_chance(best['silhouette'], findings.chance(family.draws))}."
    if tested.significant:
        names = ranking.index[ranking["p_corrected"] <= ALPHA]
        return (
            f"{opening(family)}, the classes can be told apart at {tested.significant} of "
            f"{counted(tested.tested, 'electrode')}: {listed(names, NAMED_ELECTRODES)}. {scored}"
            f"{_firmness(ranking)} The criterion is {tested.basis}."
        )
    if not tested.obstacle:
        return (
            f"{opening(family)}, no electrode is significantly above chance, so the ranking may be noise. "
            f"{scored} The criterion is {tested.basis}.{power_note(family)}"
        )
    band = chance_band(family, "silhouette")
    if band and best["silhouette"] <= band.high:
        scored += " Single draws reach that by chance."
    return (
        f"{opening(family)}, the ranking begins with {listed(ranking.index[:NAMED_ELECTRODES])}, but is "
        f"untested. {scored}{_firmness(ranking)} Some electrode comes first in noise too, and "
        f"{tested.obstacle}, so this does not yet show a response."
    )


def _firmness(ranking: pd.DataFrame) -> str:
    rivals = ranking.index[1:][ranking["rank_low"].iloc[1:] == 1]
    if not len(rivals):
        return ""
    return f" First place is not settled: other draws could give it to {listed(rivals, NAMED_ELECTRODES)}."


def _across_sessions(group: xr.Dataset, lead: Family, families: list[Family]) -> Iterator[str]:
    others = [one for one in families if one.method == lead.method and one is not lead]
    tallies = [(one.session, verdict(one)) for one in others]
    if said := [f"{tested.tally} in {session_words(name)}" for name, tested in tallies if not tested.obstacle]:
        yield f"Electrodes above chance in other sessions: {listed(said, 6)}."
    agreement = findings.session_agreement(group, lead.method)
    if len(agreement) > NAMED_PAIRS:
        low, high = (number(end(agreement.values()), 2) for end in (min, max))
        yield f"The sessions' rankings have rank correlations from {low} to {high}."
        return
    for (first, second), correlation in agreement.items():
        yield f"Sessions {first} and {second} have a rank correlation of {number(correlation, 2)}."


def _add_scalp_maps(section: Section, families: list[Family], rankings: dict[tuple[str, str], pd.DataFrame]) -> None:
    names = families[0].draws["electrode"].values.tolist()
    placed = flat_positions(names)
    if unplaced := [name for name in names if name not in placed]:
        effect = "The scalp maps leave out" if placed else "There is no scalp map: it cannot place"
        section.warnings.append(f"{effect} {listed(unplaced, 8)}, for want of a position in the 10-05 system.")
    drawable = (method for (method, _), ranking in rankings.items() if ranking.index.isin(list(placed)).any())
    for method in dict.fromkeys(drawable):
        caption = (
            f"Median silhouette of each electrode, {method}, seen from above with the nose up. "
            "Colour is interpolated only where the electrodes cover the head."
        )
        make = partial(scalp_maps, families[0].result, method=method)
        section.pictures.append(Picture(f"scalp {method}", caption, make))


def _overview(families: list[Family], rankings: dict[tuple[str, str], pd.DataFrame]) -> Listing:
    rows = []
    for family in families:
        ranking = rankings[family.method, family.session]
        scores = [number(ranking["silhouette"].iloc[0]), number(findings.chance(family.draws).level)]
        leaders = ", ".join(ranking.index[:NAMED_ELECTRODES])
        rows.append([family.method, family.session, leaders, *scores, verdict(family).tally])
    header = ["Method", "Session", "Strongest electrodes", "Silhouette of the first", "Chance", "Above chance"]
    note = "p-values are corrected over the electrodes of one row, not over the rows."
    return Listing("Methods and sessions side by side.", header, rows, note)


def _agreement(group: xr.Dataset) -> list[Listing]:
    rows = [
        [method, f"{first} and {second}", number(correlation, 2)]
        for method in group["method"].values.tolist()
        for (first, second), correlation in findings.session_agreement(group, method).items()
    ]
    caption = "Agreement between the rankings of sessions, which share no trial."
    note = f"Over {counted(group.sizes['electrode'], 'electrode')}; 1 is the same order, and 0 an unrelated one."
    return [Listing(caption, ["Method", "Sessions", "Spearman's ρ"], rows, note)] if rows else []


def _part(family: Family, ranking: pd.DataFrame) -> Section:
    place: dict[str, Any] = {"method": family.method, "session": family.session}
    boxes = (
        f"Silhouettes of each electrode's draws, best first; {family.title}. Boxes span the quartiles, and "
        "whiskers reach the last draw within 1.5 box heights. The band is that of single draws, so a median "
        "inside it can still be significant."
    )
    distances = (
        f"Mean {distance_label(family)} between objects of the same and of different classes, and "
        f"their difference; medians over the draws, {family.title}."
    )
    stem, best = f"{family.method} {family.session}", ranking.index[0]
    return Section(
        family.title,
        pictures=[
            Picture(f"boxplots {stem}", boxes, partial(electrode_boxplots, family.result, **place)),
            Picture(f"distances {stem}", distances, partial(class_distances, family.result, **place)),
        ],
        listings=[_ranking_listing(family, ranking), score_listing(family, {"electrode": best}, best)],
    )


def _ranking_listing(family: Family, ranking: pd.DataFrame) -> Listing:
    tests = {"p_value": "p", "p_corrected": "Corrected p"} if "p_corrected" in ranking else {}
    rows = [
        [
            f"{row['rank']:.0f}",
            str(name),
            number(row["silhouette"]),
            *(p_value(row[test]) for test in tests),
            " to ".join(dict.fromkeys(f"{row[end]:.0f}" for end in ("rank_low", "rank_high"))),
            number(row["silhouette_ncd"], 4),
            f"{row['separated']:.0%}",
            "yes" if row["saturated"] else "no",
        ]
        for name, row in ranking.iterrows()
    ]
    header = ["Rank", "Electrode", "Silhouette", *tests.values(), "Rank range", "On the matrix"]
    note = (
        f"{NOT_A_MONTAGE} "
        "The rank range holds 95% of resamples of the draws; it does not foretell another recording. "
        "A perfect tree parts the classes with one edge. Electrodes with mostly perfect trees are saturated, "
        "and are ordered by their silhouette on the matrix."
    )
    if tests:
        note += f" The p-values use the first {counted(int(family.draws.attrs['null_repeats']), 'draw')}."
    return Listing(f"The ranking; {family.title}.", [*header, "Perfect trees", "Saturated"], rows, note)
