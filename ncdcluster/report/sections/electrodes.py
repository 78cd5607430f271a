"""The electrode study on the page, of one subject and of a cohort."""

from functools import partial
from typing import Any

import xarray as xr

from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.distances import class_distances, distance_label
from ncdcluster.report.plots.electrodes import cohort_scalp_map, electrode_boxplots, subjects_by_electrodes
from ncdcluster.report.plots.scalp import flat_positions, scalp_maps
from ncdcluster.report.sections.draws import PRIMER, draw_text, electrode_study_text, score_listing, typical_draw
from ncdcluster.results.reading import findings_in, groups_of
from ncdcluster.studies.draws.findings import NOT_A_MONTAGE, session_agreement
from ncdcluster.studies.electrodes.cohort import COMBINATIONS
from ncdcluster.studies.electrodes.findings import NAMED_ELECTRODES, CohortElectrodeFinding, ElectrodeFinding
from ncdcluster.studies.finding import Listing
from ncdcluster.wording import MISSING, counted, listed, number

BESIDE_THE_EYES = ("Fp1", "Fpz", "Fp2", "AF7", "AF8")


def electrode_section(result: xr.DataTree) -> Section:
    group = groups_of(result)["electrodes"]
    findings = [one for one in findings_in(result, "electrodes") if isinstance(one, ElectrodeFinding)]
    section = Section("Electrodes", methods=[*draw_text(result), electrode_study_text(group)], primer=PRIMER)
    if not findings:
        return section
    section.introduction = (
        f"Each electrode alone, with objects of M × C = {group.attrs['m']} × {group.attrs['c']} "
        "segments. The higher the silhouette, the better a tree keeps the two classes apart. "
        f"{NOT_A_MONTAGE} Its leaders tend to be neighbours that repeat each other; the [montage] study chooses "
        "electrodes together."
    )
    for finding in (one for one in findings if one.leads):
        best = finding.ranking.index[0]
        section.examples[finding.family.method] = partial(
            typical_draw, result, finding.family, {"electrode": best}, f"the strongest electrode, {best}"
        )
    firsts = dict.fromkeys(one.ranking.index[0] for one in findings)
    if frontal := [name for name in firsts if name in BESIDE_THE_EYES]:
        section.warnings.append(
            f"An electrode beside the eyes ranks first ({listed(frontal)}). Blinks that follow the events can part "
            "the classes too, so look at the class averages."
        )
    _add_scalp_maps(section, result, findings)
    if len(findings) > 1:
        section.listings.append(_overview(findings))
    section.listings += _agreement(group)
    section.parts = [_part(result, one) for one in findings]
    return section


def _add_scalp_maps(section: Section, result: xr.DataTree, findings: list[ElectrodeFinding]) -> None:
    names = findings[0].family.draws["electrode"].values.tolist()
    placed = flat_positions(names)
    if unplaced := [name for name in names if name not in placed]:
        effect = "The scalp maps leave out" if placed else "There is no scalp map: it cannot place"
        section.warnings.append(f"{effect} {listed(unplaced, 8)}, for want of a position in the 10-05 system.")
    drawable = (one.family.method for one in findings if one.ranking.index.isin(list(placed)).any())
    for method in dict.fromkeys(drawable):
        caption = (
            f"Median silhouette of each electrode, {method}, seen from above with the nose up. "
            "Colour is interpolated only where the electrodes cover the head."
        )
        make = partial(scalp_maps, result, method=method)
        section.pictures.append(Picture(f"scalp {method}", caption, make))


def _overview(findings: list[ElectrodeFinding]) -> Listing:
    rows = []
    for one in findings:
        scores = [number(one.ranking["silhouette"].iloc[0]), number(one.chance.level) if one.chance else MISSING]
        leaders = ", ".join(one.ranking.index[:NAMED_ELECTRODES])
        rows.append([one.family.method, one.session, leaders, *scores, one.family.test.tally])
    header = ["Method", "Session", "Strongest electrodes", "Silhouette of the first", "Chance", "Above chance"]
    note = "p-values are corrected over the electrodes of one row, not over the rows."
    return Listing("Methods and sessions side by side.", header, rows, note)


def _agreement(group: xr.Dataset) -> list[Listing]:
    rows = [
        [method, f"{first} and {second}", number(correlation, 2)]
        for method in group["method"].values.tolist()
        for (first, second), correlation in session_agreement(group, method).items()
    ]
    caption = "Agreement between the rankings of sessions, which share no trial."
    note = f"Over {counted(group.sizes['electrode'], 'electrode')}; 1 is the same order, and 0 an unrelated one."
    return [Listing(caption, ["Method", "Sessions", "Spearman's ρ"], rows, note)] if rows else []


def _part(result: xr.DataTree, finding: ElectrodeFinding) -> Section:
    family = finding.family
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
    stem, best = f"{family.method} {family.session}", finding.ranking.index[0]
    return Section(
        family.title,
        paragraphs=[] if finding.leads else [finding],
        pictures=[
            Picture(f"boxplots {stem}", boxes, partial(electrode_boxplots, result, **place)),
            Picture(f"distances {stem}", distances, partial(class_distances, result, **place)),
        ],
        listings=[*finding.listings(), score_listing(family, {"electrode": best}, best)],
    )


def cohort_section(result: xr.DataTree) -> Section:
    groups = groups_of(result)
    section = Section(
        "Where the cohort responds", f"Each electrode alone, in every subject. {NOT_A_MONTAGE}", primer=PRIMER
    )
    findings = findings_in(result, "electrodes")
    section.parts = [_cohort_part(result, one) for one in findings if isinstance(one, CohortElectrodeFinding)]
    if groups["cohort/electrodes"].attrs["permutations"]:
        section.methods.append(
            "Across subjects, an electrode's statistic was the mean of theirs, all at the same M and C. Its null came "
            f"from {COMBINATIONS:,} combinations of one labelling, true or permuted, from each subject, and p-values "
            "were corrected over the electrodes by the maximum statistic. The share of people with a response has a "
            "Clopper-Pearson bound, less the subjects' own false positives (after Allefeld, Görgen and Haynes 2016)."
        )
    return section


def _cohort_part(result: xr.DataTree, finding: CohortElectrodeFinding) -> Section:
    family, names = finding.family, finding.table.index.tolist()
    stem, heading = f"{family.method} {family.session}", f"{family.title}; {family.sizes}"
    part = Section(family.title, listings=finding.listings(), paragraphs=[] if finding.leads else [finding])
    if flat_positions(names):
        caption = f"The cohort's mean silhouette, seen from above with the nose up; {family.title}."
        make = partial(cohort_scalp_map, result, family.draws, heading)
        part.pictures.append(Picture(f"cohort scalp {stem}", caption, make))
    draws = groups_of(result)["electrodes"].sel({"method": family.method, "session": family.session})
    caption = (
        f"Each subject's median silhouette, with the cohort's strongest electrodes first; {family.title}. A dot marks "
        "one that is significant in that subject's own test. Grey has no result."
    )
    make = partial(subjects_by_electrodes, result, draws, names, heading)
    part.pictures.append(Picture(f"cohort subjects {stem}", caption, make))
    return part
