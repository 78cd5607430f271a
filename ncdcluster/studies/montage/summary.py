"""The montage study's answer in words, for the closing summary and the report."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from ncdcluster.studies.folds import split_words
from ncdcluster.studies.montage import findings
from ncdcluster.studies.montage.findings import TOLERANCE, Answer
from ncdcluster.studies.montage.section import JOINT, RANDOM, RANKING
from ncdcluster.wording import MISSING, aligned, counted, listed, number, paragraph, session_words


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
    row, names = answer.joint.loc[size], findings.members(group, session, size)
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
            f"({listed(findings.members(group, session, size))}), with an AUC of {number(auc[size])}."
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
    counts, folds = findings.fold_counts(group, session, size), group.sizes["fold"]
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
    for session, answer in findings.answers(group).items():
        yield from paragraph(answer_text(group, session, answer))
        yield f"  Held-out AUC by number of electrodes, {split_words(group.attrs)}:"
        yield from aligned(curve_rows(findings.curves(group, session)))
        yield ""


def headline(group: xr.Dataset) -> dict[str, str]:
    for answer in findings.answers(group).values():
        own = str(answer.size or "all")
        auc = answer.joint["auc"][answer.size] if answer.size else answer.auc_of_all
        return {
            "Electrodes to mount": own if answer.beats_chance else "none",
            "AUC": number(auc),
            "AUC of all": number(answer.auc_of_all),
        }
    return {}
