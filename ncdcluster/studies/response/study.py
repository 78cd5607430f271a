"""The response study, from its keys to its record: what is compared with what, and what stands in the way."""

import json
import math
from collections.abc import Sequence
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from ncdcluster.config.section import Distinct, Names, OneOrList, Permutations, Section, one_of
from ncdcluster.errors import UserError
from ncdcluster.objects.permutations import drift_proof_scheme
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.finding import ALPHA
from ncdcluster.studies.kind import CohortStep, Design, StudyKind
from ncdcluster.studies.response.codes import Code, RhythmCode, WaveformCode, rhythm_band
from ncdcluster.studies.response.cohort import CohortResponse
from ncdcluster.studies.response.compute import stretch_lengths, windows_of
from ncdcluster.studies.response.findings import cohort_findings, response_findings
from ncdcluster.studies.response.jobs import BATCH, Contrast
from ncdcluster.studies.response.tables import (
    ALL_CONDITIONS,
    Comparison,
    LabellingTable,
    Layout,
    MeansTable,
    ResponseTable,
    StretchTable,
    contrasts_of,
)
from ncdcluster.studies.significance import SCHEME_KEY, too_few_labellings, unsuitable
from ncdcluster.studies.table import Table
from ncdcluster.wording import counted, listed, session_words

CODES = ("waveform", "rhythm")
USUAL_WINDOW, RHYTHM_WINDOW = 0.1, 0.5
FEWEST_PERMUTATIONS = round(1 / ALPHA) - 1


def _enough(permutations: int) -> int:
    if permutations < FEWEST_PERMUTATIONS:
        raise ValueError(f"p ≤ {ALPHA} needs {FEWEST_PERMUTATIONS} or more, not {permutations}; 999 cost no more")
    return permutations


class ResponseSection(Section):
    """The [response] section."""

    permutations: Annotated[Permutations, AfterValidator(_enough)] | None = None
    window: Annotated[float, Field(strict=True, gt=0, allow_inf_nan=False)] | None = None
    codes: Annotated[list[Annotated[str, one_of("code", CODES)]], OneOrList, Distinct] = Field(list(CODES))
    names: Names | None = None
    detection: Annotated[bool, Field(strict=True)] = True


def _seconds(data: DataIndex) -> float:
    return data.trials.time.size / data.trials.sfreq


def _usual_permutations(data: DataIndex) -> int:
    """One batch, or with many conditions enough for a p-value of half ``ALPHA`` after every correction."""
    tests = len(CODES) * math.comb(len(data.class_names), 2)
    return BATCH * min(math.ceil(2 * tests / ALPHA / (1 + BATCH)), 100)


def _comparison(design: Design, name: str, classes: tuple[int, ...], session: str) -> Comparison:
    trials = design.data.trials.only(session)
    trials = trials.subset(np.flatnonzero(np.isin(trials.label, classes)))
    asked, seed = design.study.permutation_scheme, design.study.seed
    absent = [trials.class_names[at] for at in classes if not trials.counts[at]]
    if len(classes) - len(absent) < 2:
        return Comparison(Contrast(name, classes, "", seed), trials, f"there are no trials of {listed(absent)}")
    if absent:
        design.caution(f"response: {session_words(session)} has no trials of {listed(absent)}.")
    suited = drift_proof_scheme(trials, always=True)
    scheme = suited if asked == "auto" else asked
    if caution := unsuitable(scheme, suited):
        design.caution(f"response: {caution} Leave out {SCHEME_KEY} to use {suited!r}.")
    return Comparison(Contrast(name, classes, scheme, seed), trials, too_few_labellings(trials, scheme))


def _layout(design: Design, section: ResponseSection, band: tuple[float, float] | str, window: float) -> Layout:
    data, sessions, trials = design.data, design.sessions["response"], design.data.trials
    electrodes = data.find_electrodes(section.names and design.present(section.names), "response.names")
    if not electrodes:
        raise UserError("response.names: this subject has none of these electrodes.")
    data.check_readable(electrodes, "response.names")
    codes: dict[str, Code | str] = {
        "waveform": WaveformCode.of(trials.time.size, trials.sfreq),
        "rhythm": band if isinstance(band, str) else RhythmCode(*band, trials.sfreq),
    }
    # The subjects of a cohort may call their two classes by other names.
    conditions = (design.cohort[0] if design.cohort else data).class_names
    comparisons = {
        (name, session): _comparison(design, name, classes, session)
        for (name, classes), session in product(contrasts_of(conditions).items(), sessions)
    }
    windows = tuple(windows_of(trials.time, trials.sfreq, window))
    chosen = {name: codes[name] for name in section.codes}
    return Layout(data, electrodes, conditions, sessions, chosen, windows, comparisons)


def _note_limits(design: Design, layout: Layout, permutations: int) -> None:
    for (name, session), comparison in layout.comparisons.items():
        if comparison.obstacle:
            which = "" if name == ALL_CONDITIONS else f" {name},"
            design.caution(f"response,{which} {session_words(session)}: {comparison.obstacle}.")
    looked_at = [name for name, code in layout.codes.items() if not isinstance(code, str)]
    tests = len(looked_at) * max(1, len(layout.cell_coords["contrast"]) - 1)
    if permutations < (needed := math.ceil(tests / ALPHA) - 1):
        design.caution(
            f"response: corrected for {tests} tests, no p-value can reach {ALPHA} with {permutations} permutations. "
            f"Set permutations to {needed} or more."
        )
    for code, session in product(looked_at, layout.sessions):
        trials = layout.comparisons[ALL_CONDITIONS, session].trials.label.size
        if (channels := layout.coded({"code": code, "session": session}).channels(trials)) < len(layout.electrodes):
            design.caution(
                f"response: to fit in memory, whether and when the {code}s differ is tested on the electrodes' "
                f"{counted(channels, 'leading component')}. A shorter tmin to tmax, or single sessions, keep more."
            )


def _usual_window(data: DataIndex, cohort: Sequence[DataIndex]) -> float:
    """Longer where a preset has cut for rhythms, which need some cycles to show; a quarter of very short segments."""
    shortest = min(map(_seconds, cohort or [data]))
    if data.rhythm_trials and shortest > 3.9 * RHYTHM_WINDOW:
        return RHYTHM_WINDOW
    return max(USUAL_WINDOW if shortest >= 2 * USUAL_WINDOW else float(f"{shortest / 4:.1g}"), 1 / data.trials.sfreq)


def _add_stage(design: Design, section: ResponseSection) -> None:
    data = design.data
    band = rhythm_band(data.attrs.get("band"), data.trials.sfreq)
    if isinstance(band, str) and section.codes == ["rhythm"]:
        raise UserError(f"response.codes: rhythms cannot be looked at, because {band}. Ingest with a wider --band.")
    window = section.window or design.earlier_settings.get("response.window") or _usual_window(data, design.cohort)
    layout = _layout(design, section, band, window)
    permutations = section.permutations or _usual_permutations(data)
    _note_limits(design, layout, permutations)
    lengths = stretch_lengths(max(one.rarest for one in layout.comparisons.values()))
    answers = ResponseTable(layout, permutations, lengths, section.detection)
    skipped, known = (band, None) if isinstance(band, str) else ("", band)
    answers.attrs |= {"window": window, "rhythm_band": json.dumps(known), "rhythm_skipped": skipped}
    answers.settings = {
        "seed": design.study.seed,
        "response.window": window,
        "response.names": sorted(layout.electrodes),
        f"response.{SCHEME_KEY}": design.study.permutation_scheme,
    }
    filled: list[Table] = [LabellingTable(layout, permutations), MeansTable(layout, known)]
    design.stages.append([*filled, *([StretchTable(layout, lengths)] if section.detection else []), answers])


def _template(data: DataIndex, cohort: list[DataIndex]) -> str:
    return f"""\
# Whether the conditions differ, when and where, and how many trials it takes to tell.
[response]
permutations = {_usual_permutations(data)}
window = {_usual_window(data, cohort)}  # seconds
"""


RESPONSE = StudyKind(
    add_stages=_add_stage,
    report="ncdcluster.report.sections.response:response_section",
    template=_template,
    findings=response_findings,
    two_classes=False,
    cohort=CohortStep(
        lambda design: design.stages.append([CohortResponse(design.tables["response"], design.study.seed)]),
        "ncdcluster.report.sections.response:response_section",
        cohort_findings,
    ),
)
