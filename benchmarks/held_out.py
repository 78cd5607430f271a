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
    label: np.ndarray
    sfreq: float
    folds: list[tuple[np.ndarray, np.ndarray]]

    @property
    def target(self) -> np.ndarray:
        """Which trials are of the second class."""
        return self.label == 1


def read_recordings(
    stores: Sequence[Path], by_session: bool, by_run: bool = False, electrodes: Sequence[str] | None = None
) -> Iterator[Recording]:
    """Each store, or each session of it, with folds whose training and test trials do not overlap.

    The folds are in time order, or ``by_run`` hold out each run in turn.
    """
    for store in stores:
        data = xr.open_zarr(store).sel(electrode=list(electrodes) if electrodes else slice(None))
        if not by_session:
            yield _recording(store.stem, data, by_run)
            continue
        for session in dict.fromkeys(data.session.values.tolist()):
            yield _recording(f"{store.stem} {session}", data.isel(segment=data.session.values == session), by_run)


def _recording(name: str, data: xr.Dataset, by_run: bool) -> Recording:
    trials = np.ascontiguousarray(data.segments.transpose("segment", "electrode", "time").values)
    labels = Trials.of(data)
    folds = Folds("runs", np.unique(labels.run).size, 0) if by_run else Folds("time", FOLDS, 0)
    members = [folds.members(labels, fold) for fold in range(folds.count)]
    return Recording(name, trials, labels.label, labels.sfreq, members)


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
