"""What the ``montage`` group says: which electrodes to mount, and how sure that is."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from ncdcluster.classify.folds import SHARED_TRAINING_VARIANCE, split_words
from ncdcluster.studies.montage.keys import ALL, JOINT, RANDOM, RANKING
from ncdcluster.studies.table import DONE, FAILED, PENDING
from ncdcluster.wording import MISSING, aligned, counted, listed, number, paragraph, session_words

#: A montage does "about as well as all" when its AUC is no more than this below theirs.
TOLERANCE = 0.01
NORMAL_95 = 1.96
# The chance of recommending a montage from noise. It is strict, since noise has a longer tail than a Gaussian's.
FALSE_ALARMS = 0.01


def _error_of_mean(errors: xr.DataArray) -> xr.DataArray:
    return (SHARED_TRAINING_VARIANCE * (errors**2).sum("fold", skipna=False)) ** 0.5 / errors.sizes["fold"]


def curves(group: xr.Dataset, session: str) -> pd.DataFrame:
    """A row for each strategy and size whose folds are all done.

    ``auc`` is the mean over the folds, and ``gap`` the same less that of all the candidates. Each ``margin`` is
    half a 95% interval.
    """
    part = group.sel(session=session).load()
    auc = part["auc"].where(part["status"] == DONE).mean("fold", skipna=False)
    columns = {
        "auc": auc,
        "auc_margin": NORMAL_95 * _error_of_mean(part["auc_error"]),
        "gap": auc - auc.sel(strategy=ALL, drop=True).max("size"),
        "gap_margin": NORMAL_95 * _error_of_mean(part["gap_error"]),
        "electrodes": part["electrodes"].max("fold"),
    }
    return xr.Dataset(columns).to_dataframe(("strategy", "size"))[list(columns)].dropna(subset="auc")


def noise_limit(part: xr.Dataset) -> float:
    """The mean AUC that noise passes only rarely, at any size or on all candidates, in one session's folds."""
    targets, nontargets = (part[name].max(["strategy", "size"]).values for name in ("test_targets", "test_nontargets"))
    # Mann and Whitney's variance of an AUC where the classes do not differ.
    variances = (targets + nontargets + 1) / (12 * targets * nontargets)
    error = np.sqrt(SHARED_TRAINING_VARIANCE * variances.sum()) / variances.size
    return 0.5 + float(error * ndtri(1 - FALSE_ALARMS / (part.sizes["size"] + 1)))


def members(group: xr.Dataset, session: str, size: int) -> list[str]:
    """The montage chosen on all the session's trials, the most useful electrode first."""
    return list(filter(None, group["members"].sel(session=session, size=size).values.tolist()))


def fold_counts(group: xr.Dataset, session: str, size: int) -> Counter[str]:
    """In how many folds each electrode was chosen."""
    return Counter(filter(None, group["fold_members"].sel(session=session, size=size).values.ravel().tolist()))


@dataclass(frozen=True)
class Answer:
    """One session's answer. ``joint`` has the rows of ``curves`` for the chosen montages, by size."""

    joint: pd.DataFrame
    auc_of_all: float
    candidates: int
    chance_limit: float

    @property
    def highest_auc(self) -> float:
        return max(self.joint["auc"].max(), self.auc_of_all)

    @property
    def beats_chance(self) -> bool:
        return self.highest_auc > self.chance_limit

    def _smallest(self, gap: pd.Series) -> int | None:
        enough = self.joint.index[(gap >= -TOLERANCE) & (self.joint["auc"] > self.chance_limit)]
        return int(enough.min()) if len(enough) else None

    @property
    def sufficient_size(self) -> int | None:
        """The smallest montage that beats chance and does about as well as all the candidates."""
        return self._smallest(self.joint["gap"])

    @property
    def size(self) -> int | None:
        """The size to mount: the sufficient one, unless a larger montage is surely better than all.

        That happens where the judge has too few trials for all the candidates. They are then a low bar, which is
        raised to the lower end of the best montage's interval.
        """
        bar = (self.joint["gap"] - self.joint["gap_margin"]).max()
        return self._smallest(self.joint["gap"] - (bar if bar > 0 else 0))

    @property
    def sure_size(self) -> int | None:
        """The smallest that does about as well as all at the lower end of its 95% interval too."""
        return self._smallest(self.joint["gap"] - self.joint["gap_margin"])

    @property
    def best_size(self) -> int:
        return int(self.joint["auc"].idxmax())

    @property
    def shown_size(self) -> int:
        """The size that figures show: the recommended one, or else the best."""
        return self.size or self.best_size


def answer(group: xr.Dataset, session: str) -> Answer | None:
    """None until the chosen montages, and all the candidates, have been judged in every fold."""
    table = curves(group, session)
    status = group["status"].sel(session=session, strategy=JOINT).values
    done = set(table.index.get_level_values("strategy"))
    if not {JOINT, ALL} <= done or np.isin(status, (PENDING, FAILED)).any():
        return None
    everything = table.loc[ALL].iloc[0]
    return Answer(
        table.loc[JOINT], everything["auc"], int(everything["electrodes"]), noise_limit(group.sel(session=session))
    )


def answers(group: xr.Dataset) -> dict[str, Answer]:
    """By session, for those that have one."""
    return {session: one for session in group["session"].values.tolist() if (one := answer(group, session))}


def answer_text(group: xr.Dataset, session: str, answer: Answer) -> str:
    """Sentences, of which the first is the answer."""
    where = f" for {session_words(session)}" if group.sizes["session"] > 1 or session != "all" else ""
    everything = f"all {answer.candidates}" if answer.candidates > 1 else "the only candidate"
    if not answer.beats_chance:
        return (
            f"No montage is recommended{where}, because nothing beats chance on held-out trials. The highest AUC "
            f"is {number(answer.highest_auc)}, and noise can reach {number(answer.chance_limit)} with this many trials."
        )
    size = answer.shown_size
    row, names = answer.joint.loc[size], members(group, session, size)
    if answer.size:
        opening = f"Mount {counted(size, 'electrode')}{where}: {listed(names)}."
    else:
        opening = (
            f"Keep {everything} electrodes{where}, or try larger sizes, as no montage tried does about as well. "
            f"The best has {size}: {listed(names)}."
        )
    sentences = [
        opening,
        f"Montages of this size, chosen without the test trials, have an AUC of {number(row['auc'])} beside "
        f"{number(answer.auc_of_all)} for {everything}{_interval(row['gap'], row['gap_margin'])}.",
        *_sufficiency(group, session, answer, everything),
        _stability(group, session, size, names),
    ]
    return " ".join(sentences)


def _interval(gap: float, margin: float) -> str:
    if not margin > 0:
        return ""
    return f"; the 95% interval of the difference is {number(gap - margin)} to {number(gap + margin)}"


def _sufficiency(group: xr.Dataset, session: str, answer: Answer, everything: str) -> Iterator[str]:
    auc, size = answer.joint["auc"], answer.sufficient_size
    if size is None or answer.size is None:
        return
    if size == answer.size:
        yield f"That is the smallest montage tried that does about as well as {everything}."
    else:
        yield (
            f"The smallest that does about as well as {everything} has {counted(size, 'electrode')} "
            f"({listed(members(group, session, size))}), with an AUC of {number(auc[size])}."
        )
    if answer.sure_size == size:
        yield f"It is unlikely to lose more than {TOLERANCE}."
    else:
        yield f"These trials cannot rule out that it loses more than {TOLERANCE}."
        if answer.sure_size:
            yield f"With {answer.sure_size} electrodes such a loss is unlikely."
    if auc[answer.best_size] > auc[answer.size] + TOLERANCE:
        yield f"The highest AUC is {number(auc[answer.best_size])}, with {answer.best_size} electrodes."


def _stability(group: xr.Dataset, session: str, size: int, names: list[str]) -> str:
    counts, folds = fold_counts(group, session, size), group.sizes["fold"]
    tallies = listed([f"{name} in {counts[name]}" for name in names])
    return f"The {folds} folds made their own choices, and took {tallies}."


def curve_rows(table: pd.DataFrame) -> list[list[str]]:
    """``curves`` as text, with a header: a row for each strategy, and a column for each size."""
    sizes = sorted(set(table.index.get_level_values("size")))
    rows = [["strategy", *map(str, sizes)]]
    for strategy in dict.fromkeys(table.index.get_level_values("strategy")):
        own = table.loc[strategy]
        name = strategy if strategy in (JOINT, RANKING, RANDOM) else f"{strategy} ({own['electrodes'].max():.0f})"
        rows.append([name, *(number(own["auc"][size]) if size in own.index else MISSING for size in sizes)])
    return rows


def montage_lines(group: xr.Dataset) -> Iterator[str]:
    for session, answer in answers(group).items():
        yield from paragraph(answer_text(group, session, answer))
        yield f"  Held-out AUC by number of electrodes, {split_words(group.attrs)}:"
        yield from aligned(curve_rows(curves(group, session)))
        yield ""


def headline(group: xr.Dataset) -> dict[str, str]:
    for answer in answers(group).values():
        own = str(answer.size or "all")
        auc = answer.joint["auc"][answer.size] if answer.size else answer.auc_of_all
        return {
            "Electrodes to mount": own if answer.beats_chance else "none",
            "AUC": number(auc),
            "AUC of all": number(answer.auc_of_all),
        }
    return {}
