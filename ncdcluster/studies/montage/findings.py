"""What the groups ``montage`` and ``cohort/montage`` say: which electrodes to mount, and how sure that is."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ncdcluster.classify.folds import SHARED_TRAINING_VARIANCE, split_words
from ncdcluster.studies.finding import ALPHA, Finding, Groups, Listing
from ncdcluster.studies.table import DONE, FAILED, PENDING
from ncdcluster.wording import MISSING, counted, listed, number, p_value, session_words

JOINT, RANKING, RANDOM, ALL = STRATEGIES = ("joint", "ranking", "random", "all")
JOINTCODE, LDA = "jointcode", "lda"
JUDGES = {JOINTCODE: "the joint-code classifier", LDA: "shrinkage LDA"}
#: A montage does "about as well as all" when its AUC is no more than this below theirs.
TOLERANCE = 0.01
NORMAL_95 = 1.96
# The chance of recommending a montage from noise. It is strict, since noise has a longer tail than a Gaussian's.
FALSE_ALARMS = 0.01
LEADING_SESSIONS = 3


def _error_of_mean(errors: xr.DataArray) -> xr.DataArray:
    return (SHARED_TRAINING_VARIANCE * (errors**2).sum("fold", skipna=False)) ** 0.5 / errors.sizes["fold"]


def _gap(auc: xr.DataArray) -> xr.DataArray:
    return auc - auc.sel(strategy=ALL, drop=True).max("size")


def _lead(auc: xr.DataArray) -> xr.DataArray:
    """By how much the chosen montage beats each strategy."""
    return auc.sel(strategy=JOINT, drop=True) - auc


def _over_folds(part: xr.Dataset) -> dict[str, xr.DataArray]:
    """Intervals and tests come from the test trials. A strategy's size counts only when all its folds are done."""
    auc = part["auc"].where(part["status"] == DONE).mean("fold", skipna=False)
    errors = part[["auc_error", "gap_error"]]
    margins = {f"{name}_margin": NORMAL_95 * _error_of_mean(errors[f"{name}_error"]) for name in ("auc", "gap")}
    # Where no test trial tells a smaller set from all, as at an AUC of 1, three in so many still might (rule of three).
    rarest = part[["test_targets", "test_nontargets"]].sum("fold").to_dataarray().min("variable")
    smaller = _gap(part["electrodes"].max("fold")) < 0
    margins["gap_margin"] = (3 / rarest).where(smaller & (margins["gap_margin"] == 0), margins["gap_margin"])
    # Without the paired error, a bound serves: that of a difference is at most the sum of its terms' errors.
    sums = errors + errors.sel(strategy=JOINT, drop=True)
    lead_error = part["lead_error"] if "lead_error" in part else sums.to_dataarray().min("variable", skipna=False)
    return {"auc": auc, "gap": _gap(auc), **margins, "lead_p": ndtr(-_lead(auc) / _error_of_mean(lead_error))}


def _over_subjects(part: xr.Dataset) -> dict[str, xr.DataArray]:
    """Intervals and tests are Student's, over the subjects that were judged."""
    values = xr.Dataset({"auc": part["auc"], "gap": _gap(part["auc"]), "lead": _lead(part["auc"])})
    freedom = (values.count("subject") - 1).where(lambda count: count > 0)
    means, errors = values.mean("subject"), values.std("subject") / freedom**0.5
    margins = {f"{name}_margin": stdtrit(freedom[name], 0.975) * errors[name] for name in ("auc", "gap")}
    # Each subject helps to choose the others' electrodes, as each fold trains on the others' trials.
    lead_p = stdtr(freedom["lead"], -means["lead"] / (errors["lead"] * SHARED_TRAINING_VARIANCE**0.5))
    served = (values["gap"] >= -TOLERANCE).sum("subject")
    return {"auc": means["auc"], "gap": means["gap"], **margins, "lead_p": lead_p, "served": served}


def noise_limit(part: xr.Dataset) -> float:
    """The mean AUC that noise passes only rarely, at any size or on all candidates, in one session's folds."""
    targets, nontargets = (part[name].max(["strategy", "size"]).values for name in ("test_targets", "test_nontargets"))
    # Mann and Whitney's variance of an AUC where the classes do not differ.
    variances = (targets + nontargets + 1) / (12 * targets * nontargets)
    error = np.sqrt(SHARED_TRAINING_VARIANCE * variances.sum()) / variances.size
    return _drift_auc(part) + float(error * ndtri(1 - FALSE_ALARMS / (part.sizes["size"] + 1)))


def _drift_auc(part: xr.Dataset) -> float:
    return float(part["drift_auc"].fillna(0.5).mean()) if "drift_auc" in part else 0.5


def _names(sets: xr.DataArray) -> list[str]:
    return list(filter(None, sets.values.ravel().tolist()))


def members(group: xr.Dataset, session: str, size: int) -> list[str]:
    """The montage chosen on all the session's trials, the most useful electrode first."""
    return _names(group["members"].sel(session=session, size=size))


def _interval(row: pd.Series) -> str:
    return f"{number(row['gap'] - row['gap_margin'])} to {number(row['gap'] + row['gap_margin'])}"


@dataclass(frozen=True, eq=False)
class MontageFinding(Finding):
    """Which electrodes to mount in one session, for a subject or for a cohort."""

    session: str
    #: By strategy and size: ``auc``, its ``gap`` from all candidates, and for each a ``_margin``, half a 95% interval.
    #: ``lead_p`` is the one-sided p-value for the chosen montage's lead over that strategy. A cohort's ``served``
    #: counts the subjects that lose no more than the tolerance.
    curves: pd.DataFrame
    noise_limit: float
    #: The part of the limit that a changing target rate explains; 0.5 for none.
    drift_auc: float
    candidates: list[str]
    keep: list[str]
    #: One of ``JUDGES``; None in a store from before there was a choice, whose judge is LDA.
    judge: str | None
    #: By size: the montage chosen on all the data, and how many of the held-out ``choices`` took each electrode.
    members: dict[int, list[str]]
    times_chosen: dict[int, Counter[str]]
    choices: int
    #: The subjects that were judged; 0 in one subject's own study.
    subjects: int
    split: str
    sessions: list[str]

    @classmethod
    def of(cls, group: xr.Dataset, session: str) -> Self | None:
        """None until the chosen montages, and all the candidates, have been judged in every fold."""
        part = group.sel(session=session).load()
        if cohort := "left_out_members" in part:
            part = part.sel(subject=part["auc"].notnull().any(["strategy", "size"]))
            if not part.sizes["subject"]:
                return None
            choices = part["left_out_members"].where(part["auc"].sel(strategy=JOINT).notnull(), "")
        elif part["status"].sel(strategy=JOINT).isin([PENDING, FAILED]).any():
            return None
        else:
            choices = part["fold_members"]
        columns = _over_subjects(part) if cohort else _over_folds(part)
        columns["electrodes"] = part["electrodes"].max({"subject", "fold"} & set(part.dims))
        curves = xr.Dataset(columns).to_dataframe(("strategy", "size"))[list(columns)].dropna(subset="auc")
        if not {JOINT, ALL} <= set(curves.index.get_level_values("strategy")):
            return None
        sizes = part["size"].values.tolist()
        return cls(
            session,
            curves,
            noise_limit(part),
            _drift_auc(part),
            _names(part["inputs"]) if cohort else np.atleast_1d(group.attrs["candidates"]).tolist(),
            np.atleast_1d(group.attrs.get("keep", [])).tolist(),
            group.attrs.get("judge"),
            {size: _names(part["members"].sel(size=size)) for size in sizes},
            {size: Counter(_names(choices.sel(size=size))) for size in sizes},
            part.sizes["subject" if cohort else "fold"],
            part.sizes.get("subject", 0),
            split_words(group.attrs),
            group["session"].values.tolist(),
        )

    @property
    def joint(self) -> pd.DataFrame:
        """The chosen montages' rows of ``curves``, by size."""
        return self.curves.loc[JOINT]

    @property
    def auc_of_all(self) -> float:
        return self.curves.loc[ALL]["auc"].iloc[0]

    @property
    def highest_auc(self) -> float:
        return max(self.joint["auc"].max(), self.auc_of_all)

    @property
    def beats_chance(self) -> bool:
        return self.highest_auc > self.noise_limit

    def _smallest(self, gap: pd.Series) -> int | None:
        enough = self.joint.index[(gap >= -TOLERANCE) & (self.joint["auc"] > self.noise_limit)]
        return int(enough.min()) if len(enough) else None

    @property
    def _lower_limits(self) -> pd.Series:
        return self.joint["gap"] - self.joint["gap_margin"]

    @property
    def sufficient_size(self) -> int | None:
        """The smallest montage that beats chance and does about as well as all the candidates."""
        return self._smallest(self.joint["gap"])

    @property
    def size(self) -> int | None:
        """The size to mount: the sufficient one, unless a montage significantly beats all the candidates.

        That happens where the judge has too few trials for them all. That montage's lower confidence limit then
        becomes the reference.
        """
        return self._smallest(self.joint["gap"] - np.fmax(self._lower_limits.max(), 0))

    @property
    def noninferior_size(self) -> int | None:
        """The smallest whose lower confidence limit, too, is about as good as all the candidates."""
        return self._smallest(self._lower_limits)

    @property
    def best_size(self) -> int:
        return int(self.joint["auc"].idxmax())

    @property
    def shown_size(self) -> int:
        """The size that figures show: the recommended one, or else the best."""
        return self.size or self.best_size

    def random_p(self, size: int) -> float:
        """The p-value for the chosen sets' lead over random ones, corrected for the sizes tried; NaN without a test.

        A single size counts as two, since the null's tail is longer than a Gaussian's.
        """
        return float(np.minimum(1, self.curves["lead_p"].get((RANDOM, size), np.nan) * max(2, len(self.members))))

    def any_set_did_as_well(self, size: int) -> bool:
        """Whether there was a choice, random sets were judged, and the chosen ones are not shown to be better."""
        compared = len(self.keep) < size < len(self.candidates) and (RANDOM, size) in self.curves.index
        return compared and not self.random_p(size) <= ALPHA

    @property
    def leads(self) -> bool:
        return self.session in self.sessions[:LEADING_SESSIONS]

    @property
    def _needs_all(self) -> bool:
        """Whether smaller montages were tried, and the one to mount is all the candidates."""
        return self.size == len(self.candidates) and len(self.joint) > 1

    @property
    def _everything(self) -> str:
        return f"all {len(self.candidates)} electrodes" if self.candidates[1:] else "the only candidate"

    @property
    def _any_set(self) -> str:
        return f"any set of this size{f' with {listed(self.keep)}' if self.keep else ''} did as well"

    @property
    def answer(self) -> str:
        where = "" if self.sessions == ["all"] else session_words(self.session)
        whom = " in ".join(filter(None, ["everybody" if self.subjects else "", where]))
        if not self.beats_chance:
            advice = "no montage is recommended, because nothing beats chance on held-out trials."
        elif self._needs_all:
            advice = f"keep {self._everything}, as no smaller montage tried does about as well."
        elif self.size and self.any_set_did_as_well(self.size):
            advice = f"use {counted(self.size, 'electrode')}: as far as the data shows, {self._any_set}."
        elif self.size:
            advice = f"mount {counted(self.size, 'electrode')}: {listed(self.members[self.size])}."
        else:
            advice = f"keep {self._everything}, or try larger sizes, as no montage tried does about as well."
        return f"For {whom}, {advice}" if whom else advice[0].upper() + advice[1:]

    def evidence(self) -> Iterator[str]:
        if self.beats_chance:
            yield from self._of_the_montage()
        else:
            highest, limit = number(self.highest_auc), number(self.noise_limit)
            yield f"The highest AUC is {highest}, and noise can reach {limit} with this many trials."
            if self.drift_auc > 0.5:
                yield f"The target rate changes over time, so drift alone could score {number(self.drift_auc)}."
        if self.judge != JOINTCODE:
            kept = "" if self.judge else ' This store keeps the judge that it was made with, judge = "lda".'
            yield f"The judge is {JUDGES[LDA]}, which is weak on many electrodes and so flatters small sets.{kept}"

    def _of_the_montage(self) -> Iterator[str]:
        size, row = self.shown_size, self.joint.loc[self.shown_size]
        if not self.size:
            yield f"The best montage has {counted(size, 'electrode')}: {listed(self.members[size])}."
        held_out = f"{counted(self.subjects, 'subject')} left out of the choice" if self.subjects else "held-out trials"
        if self._needs_all:
            yield f"On {held_out}, they have an AUC of {number(self.auc_of_all)}."
            smaller = self.joint["auc"].drop(size)
            yield f"The best smaller montage, of {smaller.idxmax()}, has {number(smaller.max())}."
            return
        yield (
            f"On {held_out}, montages of this size have an AUC of {number(row['auc'])}, beside "
            f"{number(self.auc_of_all)} for {self._everything}."
        )
        if row["gap_margin"] > 0:
            yield f"The 95% confidence interval of that difference is {_interval(row)}."
        yield from self._other_sizes()
        yield from self._beside_random(size)
        if self.subjects:
            yield f"Of the {self.subjects} subjects, {row['served']:.0f} lose no more than {TOLERANCE}."
        else:
            tallies = listed(f"{name} in {self.times_chosen[size][name]}" for name in self.members[size])
            yield f"The {self.choices} folds made their own choices, and took {tallies}."

    def _beside_random(self, size: int) -> Iterator[str]:
        p = self.random_p(size)
        if not (alike := self.any_set_did_as_well(size)) and not p <= ALPHA:
            return
        random = f"Random sets of {size} have a mean AUC of {number(self.curves['auc'][RANDOM, size])}"
        test = (
            "too little data for a test"
            if np.isnan(p)
            else f"corrected p {'< 0.001' if p < 0.001 else f'= {p_value(p)}'}"
        )
        if not alike:
            yield f"{random}, and the chosen ones are significantly better ({test})."
            return
        yield f"{random}. The chosen ones are not significantly better ({test}), so {self._any_set}."
        if self.judge is None and not self.subjects:
            yield "This store's numbers allow only a cautious test of that. A new store has a more sensitive one."
        if self.size:
            yield f"If one set must be picked, the best guess is {listed(self.members[size])}."

    def _other_sizes(self) -> Iterator[str]:
        auc, size, safe = self.joint["auc"], self.sufficient_size, self.noninferior_size
        if size is None or self.size is None:
            return
        if size == self.size:
            yield f"That is the smallest montage tried that does about as well as {self._everything}."
        else:
            yield (
                f"The smallest that does about as well as {self._everything} has {counted(size, 'electrode')} "
                f"({listed(self.members[size])}), with an AUC of {number(auc[size])}."
            )
        if safe == size:
            yield f"It is unlikely to lose more than {TOLERANCE}."
        else:
            remedy = f" With {safe} electrodes such a loss is unlikely." if safe else ""
            yield f"The data cannot rule out that it loses more than {TOLERANCE}.{remedy}"
        if auc[self.best_size] > auc[self.size] + TOLERANCE:
            yield f"The highest AUC is {number(auc[self.best_size])}, with {self.best_size} electrodes."

    def listings(self) -> Iterator[Listing]:
        words, sizes = session_words(self.session), sorted(set(self.curves.index.get_level_values("size")))
        rows = []
        for strategy in dict.fromkeys(self.curves.index.get_level_values("strategy")):
            own = self.curves.loc[strategy]
            name = strategy if strategy in (JOINT, RANKING, RANDOM) else f"{strategy} ({own['electrodes'].max():.0f})"
            rows.append([name, *(number(own["auc"][size]) if size in own.index else MISSING for size in sizes)])
        note = "A set of fixed electrodes has their number in brackets, and the same AUC in every column."
        caption = f"Held-out AUC by number of electrodes, with {self.split}; {words}."
        yield Listing(caption, ["Strategy", *map(str, sizes)], rows, note)
        # Montages chosen from noise would look like advice.
        if self.beats_chance:
            header = ["Size", "AUC", "Difference from all", "95% interval", "Beats random"]
            rows = [self._row(size) for size in self.joint.index]
            note = "The electrodes were chosen on all the data. The AUC is that of choices made without the test data."
            yield Listing(f"The montage of each size; {words}.", [*header, "Electrodes, most useful first"], rows, note)

    def _row(self, size: int) -> list[str]:
        row = self.joint.loc[size]
        verdict = "no" if self.any_set_did_as_well(size) else "yes" if self.random_p(size) <= ALPHA else MISSING
        return [
            str(size),
            number(row["auc"]),
            number(row["gap"]),
            _interval(row),
            verdict,
            ", ".join(self.members[size]),
        ]

    def headline(self) -> dict[str, str]:
        mount = f"any {self.size}" if self.size and self.any_set_did_as_well(self.size) else str(self.size or "all")
        return {
            "Electrodes to mount": mount if self.beats_chance else "none",
            "AUC": number(self.joint["auc"][self.size] if self.size else self.auc_of_all),
            "AUC of all": number(self.auc_of_all),
        }

    def key_electrodes(self) -> list[str]:
        return self.members[self.shown_size] if self.beats_chance else []


def findings_of(group: xr.Dataset) -> list[MontageFinding]:
    """One for each session that has an answer."""
    return [one for session in group["session"].values.tolist() if (one := MontageFinding.of(group, session))]


def montage_findings(groups: Groups) -> list[MontageFinding]:
    return findings_of(groups["cohort/montage" if "cohort/montage" in groups else "montage"])
