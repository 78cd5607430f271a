"""The response study on the page, of one subject and of a cohort."""

from collections.abc import Iterator
from functools import partial

import xarray as xr

from ncdcluster.objects.permutations import SCHEMES
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.response import detection_curve, response_maps, response_spectra, response_waveforms
from ncdcluster.results.reading import findings_in, groups_of, is_cohort
from ncdcluster.studies.finding import ALPHA, Listing
from ncdcluster.studies.response.findings import Difference, ResponseFinding
from ncdcluster.wording import MISSING, counted, duration, listed, number, p_value, session_words

PRIMER = (
    "A code that knows each trial's condition stores the trials in fewer bits, the more the conditions differ. The "
    "test asks whether it saves more bits with the true labels than with permuted ones."
)
INTRODUCTION = (
    "The test takes all electrodes and times at once. Each window and each electrode is then tested by itself, and "
    "scored by the bits that it saves, in standard deviations of what permuted labels save."
)


def response_section(result: xr.DataTree) -> Section:
    section = Section("Whether, when and where", INTRODUCTION, primer=PRIMER)
    findings = [one for one in findings_in(result, "response") if isinstance(one, ResponseFinding)]
    section.parts = [_part(result, one) for one in findings if one.differences()]
    if section.parts:
        section.methods = list(_methods(groups_of(result)["response"], is_cohort(result)))
    return section


def _part(result: xr.DataTree, finding: ResponseFinding) -> Section:
    words, tests = session_words(finding.session), finding.differences()
    part = Section(words[0].upper() + words[1:], paragraphs=[] if finding.leads else [finding])
    over = "over subjects" if finding.is_cohort else "over trials"
    chosen = "at the electrodes where they differ most clearly on this same data"
    means = {
        "waveform": (response_waveforms, f"Mean waveforms ± their standard error {over}, {chosen}"),
        "rhythm": (response_spectra, f"Mean spectra ± their standard error {over}, {chosen}"),
    }
    figures = {f"response {one.code}s": means[one.code] for one in [*finding.found, *tests]}
    figures["response maps"] = response_maps, "Each electrode's score, on a scale for each map; the nose is up"
    if any(len(one.detection) for one in tests):
        caption = "The share of unbroken stretches of the recording in which the difference is found"
        figures["response detection"] = detection_curve, caption
    for name, (make, caption) in figures.items():
        picture = partial(make, result, session=finding.session)
        part.pictures.append(Picture(f"{name} {finding.session}", f"{caption}; {words}.", picture))
    part.listings = finding.listings()
    for test in finding.found or tests[:1]:
        part.listings += _listings(test, f"{test.code}s; {words}")
    return part


def _listings(test: Difference, of: str) -> Iterator[Listing]:
    columns = ["Bits saved", "Score", "Corrected p"]
    windows = test.cell[["window_end", "window_bits", "window_score", "window_p"]].to_dataframe()
    rows = [
        [f"{number(start)} to {number(end)}", number(bits, 0), number(score, 1), p_value(p)]
        for start, end, bits, score, p in windows.itertuples()
    ]
    note = "Each window has a p-value of its own. One that is not significant may still hold part of the response."
    yield Listing(f"Windows, by their {of}.", ["Seconds", *columns], rows, note)
    rows = [
        [str(name), number(bits, 0), number(score, 1), p_value(p)]
        for name, bits, score, p in test.electrodes.itertuples()
    ]
    yield Listing(f"Electrodes, by their {of}.", ["Electrode", *columns], rows)
    if len(table := test.detection):
        counts = {
            "stretches": "Stretches",
            "independent_stretches": "Without overlap",
            "detection_subjects": "Subjects",
        }
        counts = {name: heading for name, heading in counts.items() if name in table}
        rows = [
            [
                f"{trials:,}",
                duration(row["stretch_seconds"]) if row["stretch_seconds"] > 0 else MISSING,
                f"{row['detection_rate']:.0%}",
                *(number(row[name], 0) for name in counts),
            ]
            for trials, row in table.iterrows()
        ]
        note = "Trials are those of the rarest class. The shares describe this recording, and do not foretell a longer one."
        yield Listing(f"Stretches, by their {of}.", ["Trials", "Recording", "Found in", *counts.values()], rows, note)


def _methods(group: xr.Dataset, of_cohort: bool) -> Iterator[str]:
    attrs, tested = group.attrs, group["p_value"].notnull()
    codes = [code for code in group["code"].values.tolist() if tested.sel(code=code).any()]
    schemes = [SCHEMES[name].words for name in dict.fromkeys(group["scheme"].values.ravel().tolist()) if name]
    features = {
        "waveform": "WAVEFORM",
        "rhythm": "RHYTHM",
    }
    corrected = " The two codes were corrected for each other in the same way." if len(codes) > 1 else ""
    if group.sizes["contrast"] > 1:
        corrected += " Each pair of conditions was tested on its own trials, and corrected over the pairs."
    yield (
        f"Conditions were compared by the bits that a Gaussian code saves by knowing them. {' '.join(map(features.__getitem__, codes))} "
        f"The whitening saw no label. For significance, {listed(schemes)} ({counted(int(attrs['permutations']), 'permutation')}), and p was "
        f"(1 + b) / {attrs['permutations'] + 1}, with b the permutations that saved at least as much. Each window of "
        f"{attrs['window']:g} s over all electrodes, and each electrode over all times, was whitened and tested by itself. Those "
        f"statistics were standardised by their permutations and corrected by the maximum, at α = {ALPHA}.{corrected}"
    )
