"""The response study on the page, of one subject and of a cohort."""

import json
from collections.abc import Iterator
from functools import partial

import xarray as xr

from ncdcluster.objects.permutations import SCHEMES
from ncdcluster.report.content import Picture, Section
from ncdcluster.report.plots.response import detection_curve, response_maps, response_spectra, response_waveforms
from ncdcluster.results.reading import findings_in, groups_of, is_cohort
from ncdcluster.studies.electrodes.cohort import COMBINATIONS
from ncdcluster.studies.finding import ALPHA, Listing
from ncdcluster.studies.response.findings import Difference, ResponseFinding
from ncdcluster.wording import MISSING, counted, duration, number, p_value, session_words

PRIMER = (
    "A code that knows each trial's condition stores the trials in fewer bits, the more the conditions differ. The "
    "test asks whether it saves more bits with the true labels than with permuted ones."
)
CODE_WORDS = {
    "waveform": (
        "For waveforms, each trial was resampled to about 20 values a second, and whitened by a shrunk covariance of "
        "the electrodes at each frequency, with weak components damped."
    ),
    "rhythm": (
        "For rhythms{band}, a trial was the logarithms of its power in bands, of its narrow peaks and of its spatial "
        "covariance, each whitened by the mean over the trials."
    ),
}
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
    shown = [one for one in tests if one.code != "waveform" or not finding.lacks_slow_waves]
    figures = {f"response {one.code}s": means[one.code] for one in [*finding.found, *shown]}
    figures["response maps"] = response_maps, "The bits saved at each electrode alone, seen from above with the nose up"
    if any(len(one.detection) for one in tests):
        caption = "The share of unbroken stretches in which the difference is found; a hollow point rests on very few"
        figures["response detection"] = detection_curve, caption
    for name, (make, caption) in figures.items():
        picture = partial(make, result, session=finding.session)
        part.pictures.append(Picture(f"{name} {finding.session}", f"{caption}; {words}.", picture))
    part.listings = finding.listings()
    for test in finding.found or (shown or tests)[:1]:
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
            "stretches": "Stretches tested",
            "independent_stretches": "Independent",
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
        note = "Trials are those of the rarest class. The shares describe this recording, and do not predict another."
        yield Listing(f"Stretches, by their {of}.", ["Trials", "Recording", "Found in", *counts.values()], rows, note)


def _methods(group: xr.Dataset, of_cohort: bool) -> Iterator[str]:
    attrs, tested = group.attrs, group["p_value"].load().notnull()
    codes = [code for code in group["code"].values.tolist() if tested.sel(code=code).any()]
    used = group["scheme"].where(tested.any("code"), "").values.ravel().tolist()
    schemes = ", or where the design called for it ".join(SCHEMES[name].words for name in dict.fromkeys(used) if name)
    band = json.loads(attrs.get("rhythm_band", "null"))
    sentences = [
        "Conditions were compared by the bits that a Gaussian code saves by knowing them, Σₖ nₖ ‖mₖ − m‖² / (2 ln 2), "
        "where mₖ is the mean of condition k's nₖ whitened trials and m that of all. The whitening used no label, and "
        "gave each trial about the same weight.",
        *(CODE_WORDS[code].format(band=" from {:g} to {:g} Hz".format(*band) if band else "") for code in codes),
        f"For significance, {schemes} ({counted(int(attrs['permutations']), 'permutation')}). p-values were (1 + b) / "
        f"{attrs['permutations'] + 1}, with b the permutations that saved at least as much.",
        f"Each window of {attrs['window']:g} s over all electrodes, and each electrode over all times, was whitened "
        "and tested by itself. Those statistics were standardised by their permutations, and corrected over the "
        f"windows or the electrodes by their maximum, at α = {ALPHA}.",
    ]
    if len(codes) > 1:
        sentences.append("The overall p-values were corrected for trying both codes (Bonferroni).")
    if group.sizes["contrast"] > 1:
        sentences.append(
            "Each pair of conditions was tested on its own trials, and corrected over the pairs (Shaffer)."
        )
    if group["detection_rate"].notnull().any():
        sentences.append(
            "For the detection curve, the whole test was repeated on unbroken stretches of the recording, which "
            "overlapped by half at most."
        )
    yield " ".join(sentences)
    if of_cohort:
        yield (
            f"Across subjects, the null of the summed statistics came from {COMBINATIONS:,} combinations of one "
            "labelling, true or permuted, from each subject. That shows that some subjects respond. Whether their "
            "differences point the same way was tested on the mean cosine between them, by giving each subject's "
            "difference a random sign. The share of people with a response has a Clopper-Pearson bound, less the "
            "subjects' own false positives (after Allefeld, Görgen and Haynes 2016)."
        )
