"""What the ``montage`` group says: which electrodes to mount, and how sure that is."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from ncdcluster.studies.folds import SHARED_TRAINING_VARIANCE
from ncdcluster.studies.montage.section import ALL, JOINT
from ncdcluster.studies.table import DONE, FAILED, PENDING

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
