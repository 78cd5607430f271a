"""What the response study says: whether, when and where the conditions differ, and from how many trials."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ncdcluster.objects.trials import ALL_SESSIONS, CLASS_NAMES
from ncdcluster.studies.draws.findings import families
from ncdcluster.studies.finding import ALPHA, Finding, Groups, Listing, prevalence_words
from ncdcluster.studies.response.codes import LOWEST_RHYTHM
from ncdcluster.studies.response.tables import ALL_CONDITIONS
from ncdcluster.wording import MISSING, counted, duration, listed, p_value, session_words

NAMED_ELECTRODES = 3
NAMED_PAIRS = 6
# A recording is long enough when it finds the response four times in five.
POWER = 0.8
# Hardly anything that depends on what a stimulus means begins sooner.
EARLIEST_SECONDS = 0.1
BEFORE_THE_EVENT = (
    "Caution: {} differ before the event. Unless it could be foreseen, that points to overlap with earlier trials, to "
    "a baseline or a zero-phase filter that spreads a later difference backwards, or to wrong event times."
)
TOO_EARLY = (
    f"Caution: {{}} differ within {EARLIEST_SECONDS:g} s of the event, too early for most cognitive responses. "
    "The stimuli may differ physically, earlier trials may overlap, or a zero-phase filter may have spread a later "
    "difference backwards."
)
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Difference:
    """The test of one contrast under one code. ``cell`` is that part of the results."""

    code: str
    contrast: str
    cell: xr.Dataset

    @property
    def p(self) -> float:
        """Corrected for trying every code, and for a pair over the pairs too."""
        return float(self.cell["p_corrected"])

    @property
    def is_found(self) -> bool:
        return self.p <= ALPHA

    @property
    def spans(self) -> list[tuple[float, float]]:
        """The significant windows in seconds, with neighbours joined."""
        spans: list[tuple[float, float]] = []
        significant = self.cell.isel(window=self.cell["window_p"].values <= ALPHA)
        for start, end in zip(significant["window"].values.tolist(), significant["window_end"].values, strict=True):
            joins = spans and start <= spans[-1][1] + _ROUNDING
            spans.append((spans.pop()[0] if joins else start, float(end)))
        return spans

    @property
    def electrodes(self) -> pd.DataFrame:
        """Those that were tested, the clearest first."""
        table = self.cell[["electrode_bits", "electrode_score", "electrode_p"]].to_dataframe()
        return table.dropna(subset="electrode_score").sort_values("electrode_score", ascending=False, kind="stable")

    @property
    def significant_electrodes(self) -> list[str]:
        return self.electrodes.query(f"electrode_p <= {ALPHA}").index.tolist()

    @property
    def detection(self) -> pd.DataFrame:
        """A row for each length of stretch that was tried, by its trials of the rarest class."""
        known = ("detection_rate", "stretch_seconds", "stretches", "independent_stretches", "detection_subjects")
        table = self.cell[[name for name in known if name in self.cell]].to_dataframe().dropna(subset="detection_rate")
        if "stretches" in table:
            # A long recording holds more stretches than were tested.
            table["independent_stretches"] = table[["independent_stretches", "stretches"]].min(axis="columns")
        return table

    @property
    def trials_needed(self) -> int | None:
        """The shortest stretch that finds it four times in five, as every longer one does."""
        enough = (self.detection["detection_rate"] >= POWER - _ROUNDING)[::-1].cummin()
        return int(enough.index[enough][-1]) if enough.any() else None

    @property
    def when(self) -> str:
        return listed(f"{_seconds(start)} to {_seconds(end)} s" for start, end in self.spans)


def _seconds(value: float) -> str:
    return f"{round(value, 3):zg}".replace("-", "−")


def _p_words(p: float) -> str:
    return f"p = {p_value(p)}"


@dataclass(frozen=True, eq=False)
class ResponseFinding(Finding):
    """Whether the conditions differ in one session, of one subject or of a cohort.

    ``part`` is that session's results. ``trees_found_nothing`` says that a test on trees of the same data failed.
    """

    session: str
    conditions: list[str]
    part: xr.Dataset
    is_first: bool = True
    trees_found_nothing: bool = False

    @property
    def leads(self) -> bool:
        return self.is_first

    @property
    def is_cohort(self) -> bool:
        return "subjects_tested" in self.part

    def differences(self, contrast: str | None = ALL_CONDITIONS) -> list[Difference]:
        """The tests that were made, of one contrast or of all, in the store's order."""
        contrasts = [contrast] if contrast else self.part["contrast"].values.tolist()
        every = (
            Difference(code, name, self.part.sel(code=code, contrast=name, drop=True))
            for name in contrasts
            for code in self.part["code"].values.tolist()
        )
        return [one for one in every if np.isfinite(one.p)]

    @property
    def found(self) -> list[Difference]:
        """The kinds of difference that were found among all the conditions, the clearest first."""
        significant = (one for one in self.differences() if one.is_found)
        return sorted(significant, key=lambda one: (one.p, -float(one.cell["score"])))

    @property
    def answer(self) -> str:
        who = listed(self.conditions, NAMED_PAIRS)
        scope = [f"in {session_words(self.session)}"] * (self.session != ALL_SESSIONS)
        if not (tests := self.differences()):
            return " ".join([f"The conditions {who} could not be tested", *scope]) + "."
        if self.is_cohort:
            scope.append(f"across {counted(max(int(one.cell['subjects_tested']) for one in tests), 'subject')}")
        p = _p_words(min(one.p for one in tests))
        if not self.found:
            return " ".join([f"No difference was found between the conditions {who}", *scope, f"({p})."])
        clearest, *others = self.found
        details = [f"from {clearest.when}"] * bool(clearest.spans)
        if (names := clearest.significant_electrodes) and len(clearest.electrodes) > 1:
            details.append(f"most clearly at {listed(names[:NAMED_ELECTRODES])}")
        said = " ".join([f"The conditions {who} differ in their {clearest.code}s", *scope, f"({p})"])
        also = [f"and also in their {one.code}s ({_p_words(one.p)})" for one in others]
        return f"{', '.join([said, *details, *also])}."

    @property
    def rhythm_band(self) -> list[float] | None:
        return json.loads(self.part.attrs.get("rhythm_band", "null"))

    @property
    def lacks_slow_waves(self) -> bool:
        """Whether the filter's lower edge lies among the rhythms, and so above an evoked response."""
        return bool(self.rhythm_band and self.rhythm_band[0] > LOWEST_RHYTHM)

    def evidence(self) -> Iterator[str]:
        tests = self.differences()
        for test in tests:
            yield self._bits(test, is_one_of_several=len(tests) > 1)
            if test.is_found:
                yield from (self._when(test), self._where(test))
            elif parts := [*filter(None, [test.when]), *test.significant_electrodes]:
                yield (
                    f"Tested by themselves, some parts of the {test.code}s do reach a corrected p ≤ {ALPHA}: "
                    f"{listed(parts, NAMED_ELECTRODES + 2)}. A brief or local difference can hide in the overall test. "
                    "But these are further tests, so take them as a lead to confirm on other data."
                )
        yield from self._untested()
        if not tests:
            return
        yield from self._pairs()
        if self.is_cohort:
            yield from self._subjects(tests)
        if not self.found:
            trials = (
                "" if self.is_cohort else f" from {counted(int(self._overall['rarest']), 'trial')} of the rarest class"
            )
            yield f"That is not proof of no difference: a weak one can be missed{trials}."
            return
        yield from self._trials_needed(self.found[0])
        yield from self._too_early()
        if self.trees_found_nothing:
            yield (
                "The trees below find nothing, which is no contradiction. A tree sees a few trials of a few electrodes "
                "without their labels, and needs many times the trials of this test, which takes them all."
            )
        yield "The test says that the trials differ, and not why: blinks or movements tied to a condition count too."

    @property
    def _overall(self) -> xr.Dataset:
        return self.part.sel(contrast=ALL_CONDITIONS, drop=True)

    def _bits(self, test: Difference, is_one_of_several: bool) -> str:
        saved, chance = (f"{float(test.cell[name]):,.0f}" for name in ("bits", "chance_bits"))
        each = " a subject" if self.is_cohort else ""
        corrected = ", corrected for trying both codes" if is_one_of_several else ""
        band = " from {:g} to {:g} Hz".format(*self.rhythm_band) if test.code == "rhythm" and self.rhythm_band else ""
        return (
            f"{test.code.capitalize()}s{band}: knowing the conditions saves {saved} bits{each}, where permuted labels "
            f"save {chance} ({_p_words(test.p)}{corrected})."
        )

    @staticmethod
    def _when(test: Difference) -> str:
        whose, scores = f"Window by window, the {test.code}s", test.cell["window_score"].to_series()
        if not test.spans:
            return f"{whose} differ in no single one: the difference is spread out, or weak."
        start, count = scores.idxmax(), int((test.cell["window_p"] <= ALPHA).sum())
        end = float(test.cell["window_end"].sel(window=start))
        peak = f", most from {_seconds(start)} to {_seconds(end)} s" if count > 1 else ""
        return f"{whose} differ from {test.when}{peak} (corrected p ≤ {ALPHA})."

    @staticmethod
    def _where(test: Difference) -> str:
        whose, names = f"Electrode by electrode, the {test.code}s", test.significant_electrodes
        if not names:
            return f"{whose} differ at no single one."
        which = listed(names, NAMED_ELECTRODES + 2)
        return f"{whose} differ at {len(names)} of {len(test.electrodes)} (corrected p ≤ {ALPHA}): {which}."

    def _untested(self) -> Iterator[str]:
        skipped, tested = self.part.attrs.get("rhythm_skipped"), [one.code for one in self.differences()]
        for code in self.part["code"].values.tolist():
            if code == "rhythm" and skipped and code not in tested:
                yield f"Rhythms were not looked at: {skipped}."
            elif code not in tested:
                reason = self._overall["reason"].sel(code=code).item() if "reason" in self.part else ""
                yield f"{code.capitalize()}s were not tested: {reason or 'no result is stored for them'}."
        if self.lacks_slow_waves and "waveform" in tested:
            yield "Slow waveforms, such as the P300, were not looked at: the filter removed them."

    def _pairs(self) -> Iterator[str]:
        pairs = [one for one in self.differences(None) if one.contrast != ALL_CONDITIONS]
        if tested := list(dict.fromkeys(one.contrast for one in pairs)):
            differing = list(dict.fromkeys(one.contrast for one in pairs if one.is_found))
            which = f": {listed(differing, NAMED_PAIRS)}" if differing else ""
            yield f"Corrected over the pairs, a difference shows in {len(differing)} of {len(tested)}{which}."
        if untested := [name for name in self.part["contrast"].values.tolist()[1:] if name not in tested]:
            yield f"These pairs could not be tested: {listed(untested, NAMED_PAIRS)}. The notes say why."

    def _subjects(self, tests: list[Difference]) -> Iterator[str]:
        tested = max(int(one.cell["subjects_tested"]) for one in tests)
        yield prevalence_words(int(self._overall["subjects_with_any"]), tested)
        testable = [one for one in self.found if float(one.cell["consistency_floor"]) <= ALPHA]
        if too_few := [one.code for one in self.found if one not in testable]:
            whose = f"their differences in {listed(too_few)}"
            yield f"There are too few subjects to test whether {whose} point the same way."
        for test in testable:
            p, whose = float(test.cell["consistency_p"]), f"the subjects' differences in {test.code}"
            if p <= ALPHA:
                yield f"{whose.capitalize()} point the same way ({_p_words(p)})."
            else:
                yield f"It is not shown that {whose} point the same way ({_p_words(p)}), so their mean may be flat."

    def _trials_needed(self, test: Difference) -> Iterator[str]:
        if not len(table := test.detection):
            return
        trials = test.trials_needed or int(table.index[-1])
        row = table.loc[trials]
        time = f", about {duration(row['stretch_seconds'])} of recording" if row["stretch_seconds"] > 0 else ""
        length = f"{counted(trials, 'trial')} of the rarest class{time}"
        if self.is_cohort:
            basis = f"stretches, on average over {counted(int(row['detection_subjects']), 'subject')}"
        else:
            tried, independent = int(row["stretches"]), int(row["independent_stretches"])
            basis = f"{tried} {'stretch' if tried == 1 else 'stretches'}"
            if independent < tried:
                basis += f", only {independent} of which {'is' if independent == 1 else 'are'} independent"
        found = f"It was found in {row['detection_rate']:.0%} of {basis}."
        if test.trials_needed and row.get("stretches") == 1:
            yield (
                "The recording is too short to say what finds the difference four times in five. No shorter length "
                f"does, and it holds only one stretch of {length}."
            )
        elif test.trials_needed:
            shortest = " Nothing shorter was tried." if trials == table.index[0] else ""
            yield f"Finding the difference four times in five takes {length}. {found}{shortest}"
        else:
            yield f"No length tried finds the difference four times in five. The longest has {length}. {found}"

    def _too_early(self) -> Iterator[str]:
        """For each code, about the first contrast that is early."""
        cautions: dict[str, str] = {}
        for test in (one for one in self.differences(None) if one.is_found):
            ends = test.cell["window_end"].values[test.cell["window_p"].values <= ALPHA]
            whose = f"the {test.code}s{'' if test.contrast == ALL_CONDITIONS else f' of {test.contrast}'}"
            if (ends <= _ROUNDING).any():
                cautions.setdefault(test.code, BEFORE_THE_EVENT.format(whose))
            elif test.code == "waveform" and (ends <= EARLIEST_SECONDS + _ROUNDING).any():
                cautions.setdefault(test.code, TOO_EARLY.format(whose))
        yield from cautions.values()

    def listings(self) -> list[Listing]:
        if self.part.sizes["contrast"] == 1:
            return []
        rows = []
        for one in self.differences(None):
            parts = [one.when, ", ".join(one.significant_electrodes[:NAMED_ELECTRODES])]
            rows.append(
                [one.contrast, one.code, p_value(one.p), *((one.is_found and text) or MISSING for text in parts)]
            )
        note = "A pair's p-value is corrected over the pairs. Windows and electrodes are corrected within their row."
        header = ["Contrast", "Code", "Corrected p", "When", "Clearest at"]
        return [Listing(f"All conditions, and each pair; {session_words(self.session)}.", header, rows, note)]

    def headline(self) -> dict[str, str]:
        if not (tests := self.differences()):
            return {}
        kinds, when = " and ".join(one.code for one in self.found), self.found and self.found[0].when
        return {"Differ in": kinds or "not found", "p": p_value(min(one.p for one in tests)), "When": when or MISSING}

    def key_electrodes(self) -> list[str]:
        return self.found[0].electrodes.index.tolist() if self.found else []


def _findings(group: xr.Dataset, blind_trees: set[str]) -> Iterator[ResponseFinding]:
    sessions = group["session"].values.tolist()
    conditions = list(group.attrs.get("class_names", CLASS_NAMES))
    for session in sessions:
        part = group.sel(session=session, drop=True).load()
        if part["p_corrected"].notnull().any() or ("reason" in part and (part["reason"] != "").any()):
            leads = session == ALL_SESSIONS or ALL_SESSIONS not in sessions
            yield ResponseFinding(session, conditions, part, leads, session in blind_trees)


def _trees_find_something(groups: Groups) -> Iterator[tuple[str, bool]]:
    """For each family of trees, its session and whether it shows a response: by its test, or else by its look."""
    for name in groups.keys() & {"electrodes", "grid"}:
        for family in families(groups, name):
            if not family.test.obstacle:
                yield family.session, bool(family.test.significant)
            elif chance := family.chance():
                yield family.session, bool(family.draws["silhouette"].median("repeat").max() > chance.high)


def response_findings(groups: Groups) -> Iterator[ResponseFinding]:
    seen = set(_trees_find_something(groups))
    return _findings(groups["response"], {session for session, _ in seen if (session, True) not in seen})


def cohort_findings(groups: Groups) -> Iterator[ResponseFinding]:
    blind = set()
    if (trees := groups.get("cohort/electrodes")) is not None:
        least = trees["p_corrected"].min(["method", "electrode"]).to_series()
        blind = set(least.index[least > ALPHA])
    return _findings(groups["cohort/response"], blind)
