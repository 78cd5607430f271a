"""What the group ``cohort/montage`` says. Intervals are over subjects, by Student's t."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from ncdcluster.studies.montage.findings import TOLERANCE, Answer, curve_rows, members, noise_limit
from ncdcluster.studies.montage.keys import ALL, JOINT, RANDOM, RANKING
from ncdcluster.wording import aligned, counted, listed, number, paragraph, session_words


def curves(group: xr.Dataset, session: str) -> pd.DataFrame:
    """As ``findings.curves``, with means over the subjects that were judged."""
    part = group.sel(session=session).load()
    auc = part["auc"]
    gap = auc - auc.sel(strategy=ALL, drop=True).max("size")
    subjects = auc.count("subject")
    to_margin = stdtrit(subjects.where(subjects > 1) - 1, 0.975) / (subjects - 1).where(subjects > 1) ** 0.5
    columns = {
        "auc": auc.mean("subject"),
        "auc_margin": to_margin * auc.std("subject"),
        "gap": gap.mean("subject"),
        "gap_margin": to_margin * gap.std("subject"),
        "electrodes": part["electrodes"].max(["subject", "fold"]),
        "subjects": subjects,
    }
    return xr.Dataset(columns).to_dataframe(("strategy", "size"))[list(columns)].dropna(subset="auc")


def answers(group: xr.Dataset) -> dict[str, Answer]:
    """By session, for those that have one."""
    found = {}
    for session in group["session"].values.tolist():
        part = group.sel(session=session)
        if part["auc"].sel(strategy=[JOINT, ALL]).notnull().any(["size", "subject"]).all():
            table, judged = curves(group, session), part["auc"].notnull().any(["strategy", "size"])
            limit = noise_limit(part.sel(subject=judged.compute()))
            found[session] = Answer(
                table.loc[JOINT], table.loc[ALL]["auc"].iloc[0], int(table.loc[ALL]["electrodes"].iloc[0]), limit
            )
    return found


def left_out_counts(group: xr.Dataset, session: str, size: int) -> Counter[str]:
    """For how many subjects each electrode was chosen without them."""
    part = group.sel(session=session, size=size)
    names = part["left_out_members"].where(part["auc"].sel(strategy=JOINT).notnull(), "")
    return Counter(filter(None, names.values.ravel().tolist()))


def answer_text(group: xr.Dataset, session: str, answer: Answer) -> str:
    """Sentences, of which the first is the answer."""
    where = "" if session == "all" else f" in {session_words(session)}"
    if not answer.beats_chance:
        return (
            f"No montage is recommended for everybody{where}, because nothing beats chance. The highest mean AUC is "
            f"{number(answer.highest_auc)}, and noise can reach {number(answer.chance_limit)}."
        )
    size, table = answer.shown_size, curves(group, session)["auc"]
    row, names = answer.joint.loc[size], listed(members(group, session, size))
    if answer.size:
        opening = f"For everybody{where}, mount {counted(size, 'electrode')}: {names}."
    else:
        opening = f"No montage tried serves everybody{where} as well as all. The best has {size} electrodes: {names}."
    own = group["auc"].sel(session=session, size=size)
    served = int((own.sel(strategy=JOINT) >= own.sel(strategy=ALL) - TOLERANCE).sum())
    low, high = row["gap"] - row["gap_margin"], row["gap"] + row["gap_margin"]
    return (
        f"{opening} On {counted(int(row['subjects']), 'subject')}, each left out of the choice, montages of this size "
        f"have a mean AUC of {number(row['auc'])}, beside {number(answer.auc_of_all)} for all {answer.candidates}, "
        f"{number(table.get((RANKING, size), np.nan))} for the best by mean rank and "
        f"{number(table.get((RANDOM, size), np.nan))} for random sets. The 95% interval of the difference from all is "
        f"{number(low)} to {number(high)}, and {served} of the subjects lose no more than {TOLERANCE}."
    )


def cohort_lines(group: xr.Dataset) -> Iterator[str]:
    for session, answer in answers(group).items():
        yield from paragraph(answer_text(group, session, answer))
        yield "  Mean AUC by number of electrodes, on subjects left out of the choice:"
        yield from aligned(curve_rows(curves(group, session)))
        yield ""
