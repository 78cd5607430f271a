"""Large studies, on simulated data: many subjects, and many electrodes and trials.

Not part of ``make bench``. Run it as ``python -m benchmarks.scale subjects`` or ``... montage``.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr

from benchmarks.runs import study_file, watch_run
from ncdcluster import ingest, ingest_by_subject, simulate_cohort
from ncdcluster.report.page import write_report

ELECTRODES = ["Fz", "Cz", "CPz", "Pz", "Oz", "T7"]
STUDY = {
    "montage": {"sizes": [1, 2, 4], "folds": 2, "lda_features": "waveform"},
    "electrodes": {"m": 2, "c": 2, "repeats": 10, "permutations": 19, "null_repeats": 2},
    "grid": {"m": [1, 2], "c": [1, 2], "repeats": 10, "subsets": "montage", "subset_size": 2, "combine": "stack"},
}


def subjects(folder: Path) -> None:
    cohort = simulate_cohort(100, characters=1, runs=2, electrodes=ELECTRODES)
    stores = [store.path for store in ingest_by_subject(cohort, folder / "eeg").values()]
    few, many = (watch_run(study_file(folder / str(n), data=stores[:n], **STUDY)) for n in (10, 100))
    write_report(folder / "100/results.zarr", folder / "report.html")
    print(f"100 subjects over 10: wall time {many.wall / few.wall:.1f}, CPU time {many.cpu / few.cpu:.1f}")
    print(f"the driver's memory {many.driver_memory / few.driver_memory:.2f} ({many.driver_memory / 1e6:.0f} MB)")
    print(f"{many.files:,} files; a report of {(folder / 'report.html').stat().st_size / 1e6:.1f} MB")


def montage(folder: Path, electrodes: int = 256, trials: int = 10_000) -> None:
    """The store is laid out from a short signal whose trials overlap, and then filled electrode by electrode."""
    random, step = np.random.default_rng(0), 4
    target = random.random(trials) < 1 / 6
    events = [(step * trial, "Target" if one else "NonTarget") for trial, one in enumerate(target)]
    signal = random.normal(size=(electrodes, step * trials + 200)).astype(np.float32)
    ingest(signal, folder / "eeg.zarr", sfreq=240, events=events, names=[f"E{n}" for n in range(electrodes)])
    segments, shared = zarr.open_array(folder / "eeg.zarr/segments"), random.normal(size=(trials, 144))
    for electrode in range(electrodes):
        response = 0.1 * (electrode % 40 == 0) * np.outer(target, np.hanning(144))
        segments[electrode] = shared + random.normal(size=shared.shape) + response
    run = watch_run(study_file(folder / "study", data=folder / "eeg.zarr", montage={}))
    print(f"{electrodes} × {trials:,}: {run.worker_memory / 1e6:,.0f} MB a worker, {run.cpu:.0f} s of CPU")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"subjects": subjects, "montage": montage}[sys.argv[1]](Path(scratch))
