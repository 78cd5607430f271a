"""Sessions of segment stores, their folds, and the held-out AUC that the decoding benchmarks share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from ncdcluster.classify.folds import Folds
from ncdcluster.objects.trials import Trials

FOLDS = 5


@dataclass(frozen=True)
class Recording:
    """``trials`` is (trials, electrodes, time), and each of ``folds`` is a mask to train and a mask to test."""

    name: str
    trials: np.ndarray
    target: np.ndarray
    sfreq: float
    folds: list[tuple[np.ndarray, np.ndarray]]


def read_recordings(stores: Sequence[Path], by_session: bool) -> Iterator[Recording]:
    """Each store, or each session of it, with folds in time order whose training and test trials do not overlap."""
    for store in stores:
        data = xr.open_zarr(store)
        if not by_session:
            yield _recording(store.stem, data)
            continue
        for session in dict.fromkeys(data.session.values.tolist()):
            yield _recording(f"{store.stem} {session}", data.isel(segment=data.session.values == session))


def _recording(name: str, data: xr.Dataset) -> Recording:
    trials = np.ascontiguousarray(data.segments.transpose("segment", "electrode", "time").values)
    labels = Trials.of(data)
    folds = [Folds("time", FOLDS, 0).members(labels, fold) for fold in range(FOLDS)]
    return Recording(name, trials, labels.target, labels.sfreq, folds)


def print_table(columns: Sequence[str], rows: Iterable[tuple[str, Sequence[float]]], digits: int = 3) -> None:
    """Print a Markdown table, each row as it arrives, and then the mean of the rows if there are several."""

    def print_row(name: str, values: Iterable[float]) -> None:
        print(f"| {name} | {' | '.join(f'{value:.{digits}f}' for value in values)} |", flush=True)

    print(f"| recording | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    printed = []
    for name, values in rows:
        print_row(name, values)
        printed.append(values)
    if len(printed) > 1:
        print_row("mean", np.mean(printed, axis=0))
