"""From the folds' guesses to accuracy, its interval, and bits a minute."""

import numpy as np
import xarray as xr
from scipy.special import betaincinv, xlogy

from ncdcluster.classify.speller import repetitions_to_reach
from ncdcluster.studies.table import DONE

TAIL = 0.025


def bits_per_character(accuracy: np.ndarray, symbols: float) -> np.ndarray:
    """Wolpaw's bits for one choice among ``symbols``; 0 at chance and below.

    >>> bits_per_character(np.array([1, 0.25, 0]), 4).round(9).tolist()
    [2.0, 0.0, 0.0]
    """
    nats = np.log(symbols) + xlogy(accuracy, accuracy) + xlogy(1 - accuracy, (1 - accuracy) / (symbols - 1))
    return np.where(accuracy <= 1 / symbols, 0.0, nats / np.log(2))


def exact_interval(right: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's 95% interval of a share."""
    low = np.where(right == 0, 0.0, betaincinv(right, count - right + 1, TAIL))
    return low, np.where(right == count, 1.0, betaincinv(right + 1, count - right, 1 - TAIL))


def _over_folds(cell: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    """Each character is in one fold, and is NaN in the others."""
    return np.fmax.reduce(cell[name].transpose("fold", *dims).values, axis=0)


def cell_findings(cell: xr.Dataset, confidence: float) -> dict[str, np.ndarray]:
    """The derived values of one classifier and session, with symbols as their places; none until all folds are done."""
    if not (cell["status"] == DONE).all():
        return {}
    meant = _over_folds(cell, "meant", "character")
    spelt, reached = (_over_folds(cell, name, "character", "repetitions") for name in ("spelt", "confidence"))
    symbols, repetition, pause = (
        float(_over_folds(cell, name)) for name in ("symbols", "repetition_seconds", "pause_seconds")
    )

    def judged(prefix: str, right: np.ndarray, count: np.ndarray, repetitions: np.ndarray) -> dict[str, np.ndarray]:
        count = np.where(count > 0, count, np.nan)
        low, high = exact_interval(np.where(count > 0, right, np.nan), count)
        rate = bits_per_character(right / count, symbols) * 60 / (repetitions * repetition + pause)
        found = {"accuracy": right / count, "accuracy_low": low, "accuracy_high": high, "bits_per_minute": rate}
        return {prefix + name: values for name, values in (found | {"characters": count}).items()}

    tested, places = np.isfinite(meant), np.arange(len(meant))
    stops = repetitions_to_reach(reached, confidence)
    at_stop, at_end = spelt[places, stops - 1], spelt[places, np.isfinite(spelt).sum(axis=1) - 1]
    is_sure, is_right = reached[places, stops - 1] >= confidence, at_stop == meant
    right = (spelt == meant[:, np.newaxis]).sum(axis=0)
    return {
        **judged("", right, np.isfinite(spelt).sum(axis=0), cell["repetitions"].values),
        **judged("stopping_", is_right.sum(), tested.sum(), stops[tested].mean()),
        "stopping_repetitions": stops[tested].mean(),
        "stopping_confident": is_sure.sum(),
        "stopping_confident_wrong": (is_sure & ~is_right).sum(),
        "text_meant": meant,
        "text_spelt": at_end,
        "text_stopped": at_stop,
    }


def finished_cells(group: xr.Dataset) -> dict[str, dict[str, xr.Dataset]]:
    """By session and then by classifier, the cells that have findings."""
    found: dict[str, dict[str, xr.Dataset]] = {}
    for session in group["session"].values.tolist():
        for classifier in group["classifier"].values.tolist():
            cell = group.sel(session=session, classifier=classifier)
            if cell["stopping_accuracy"].notnull():
                cell = cell.load()
                found.setdefault(session, {})[classifier] = cell.isel(repetitions=cell["accuracy"].notnull())
    return found


def text_of(cell: xr.Dataset, name: str) -> str:
    return "".join(symbol for symbol in cell[name].values.tolist() if isinstance(symbol, str))
