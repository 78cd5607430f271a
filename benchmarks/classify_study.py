"""The [classify] study's false claims under drift, and a worker's memory on a large store. All data is simulated.

Not part of ``make bench``. Run it as ``python -m benchmarks.classify_study drift`` or ``... memory``.
"""

import argparse
import re
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask.array
import numpy as np
import xarray as xr
from distributed import Client

from ncdcluster import Study
from ncdcluster.classify.folds import COMMON_CUTS, CUTS_BY_CLASS, Folds
from ncdcluster.execution.driver import run_in_process
from ncdcluster.execution.local import local_client
from ncdcluster.studies.classify.findings import classifier_table
from ncdcluster.studies.design import design_study
from ncdcluster.studies.finding import ALPHA
from ncdcluster.studies.table import Job

SFREQ, FOLDS, PERMUTATIONS = 64.0, 5, 19
TRIALS, ELECTRODES, SAMPLES = 400, 3, 32
TARGET_RATES = (0.1, 0.45)


def segments_of(signal: Any, target: np.ndarray, sfreq: float = SFREQ) -> xr.Dataset:
    """What a segment store holds of one run, from its (electrodes, trials, time) signal."""
    along = {"target": target, "onset": 2.0 * np.arange(target.size), "code": target.astype(int)}
    along |= dict.fromkeys(("session", "run"), np.full(target.size, "1", dtype=object))
    coords = {name: ("segment", values) for name, values in along.items()}
    names = np.array([f"E{number}" for number in range(len(signal))], dtype=object)
    attrs = {"ncdcluster_store": "segments", "format_version": 1, "sfreq": sfreq, "simulated": 1}
    store = xr.Dataset({"segments": (("electrode", "segment", "time"), signal)}, coords, attrs)
    return store.assign_coords(electrode=names, time=np.arange(signal.shape[2]) / sfreq)


def drifting(seed: int) -> xr.Dataset:
    """No response. The target rate rises, while the amplitude doubles and the offsets move by about twice the noise."""
    random, passed = np.random.default_rng(seed), np.linspace(0, 1, TRIALS)[:, np.newaxis]
    noise, offsets = random.normal(size=(ELECTRODES, TRIALS, SAMPLES)), random.normal(0, 2, (ELECTRODES, 1, 1))
    signal = (noise * 2**passed + offsets * passed).astype(np.float32)
    return segments_of(signal, random.random(TRIALS) < np.linspace(*TARGET_RATES, TRIALS))


def drift(recordings: int, tested: int, classifier: str) -> None:
    """The first ``tested`` recordings also get a permutation test, which costs twenty times as much."""
    print(f"| cuts | mean AUC | beyond guessing (0.5% allowed) | p ≤ {ALPHA} |\n|---|---|---|---|")
    for cuts in (COMMON_CUTS, CUTS_BY_CLASS):
        rows = []
        for seed in range(recordings):
            permutations = PERMUTATIONS if seed < tested and cuts == COMMON_CUTS else 0
            keys = {"classifiers": classifier, "folds": FOLDS, "permutations": permutations, "lda_features": "waveform"}
            # No study file can ask for the cuts of older stores.
            with patch.object(Folds, "continuing", return_value=Folds("time", FOLDS, seed, cuts)):
                result = run_in_process(Study(data="drift", seed=seed, classify=keys), drifting(seed))
            row = classifier_table(result["classify"].to_dataset(), "all").iloc[0]
            rows.append((row["auc"], row["balanced_accuracy"] > 0.5 + row["margin"], row["p_corrected"]))
        auc, beyond, p = np.array(rows, dtype=float).T
        significant = f"{np.sum(p <= ALPHA)} of {np.isfinite(p).sum()}"
        print(f"| {cuts} | {auc.mean():.3f} | {beyond.sum():.0f} of {recordings} | {significant} |", flush=True)


def memory(store: Path, classifiers: list[str]) -> None:
    """The peak resident set of a fresh worker that computes one fold of 256 electrodes × 10,000 trials. Linux only."""
    shape = 256, 10_000, 144
    noise = dask.array.random.default_rng(0).standard_normal(shape, chunks=(1, *shape[1:]), dtype=np.float32)
    segments = segments_of(noise, np.arange(shape[1]) % 6 == 0, 240.0)
    encoding = {"segments": {"compressors": None}}
    segments.to_zarr(store, consolidated=False, compute=False, encoding=encoding).compute(scheduler="synchronous")
    table = design_study(Study(data=store, classify={"classifiers": classifiers})).tables["classify"]
    for cell in table.cells():
        with local_client(1) as client:
            print(f"{cell['classifier']}: {peak_gigabytes(client, table.job(cell)):.2f} GB", flush=True)


def peak_gigabytes(client: Client, job: Job) -> float:
    """The largest resident set that the client's one worker has had, once it has computed one fold of the job."""
    client.submit(job.compute, 1).result()
    status = client.submit(Path("/proc/self/status").read_text, pure=False).result()
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", status)
    return int(kibibytes) * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.classify_study", description=__doc__)
    parser.add_argument("figure", choices=("drift", "memory"))
    parser.add_argument("--classifier", default="jointcode")
    parser.add_argument("--recordings", type=int, default=100, help="simulated with drift")
    parser.add_argument("--tested", type=int, default=40, help="of those, how many get a permutation test")
    options = parser.parse_args()
    if options.figure == "drift":
        drift(options.recordings, options.tested, options.classifier)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            memory(Path(scratch, "eeg.zarr"), [options.classifier])


if __name__ == "__main__":
    main()
