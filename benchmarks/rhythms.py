"""Trees of rhythms: the method predictive beside its two baselines and timelocked, and what it costs.

Not part of ``make bench``. Run it as ``python -m benchmarks.rhythms trees|cost STORE...``, or as ``... memory``,
which simulates its own data.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ncdcluster.config.shared import PAPER_OBJECTS, Method
from ncdcluster.execution.estimate import peak_memory
from ncdcluster.methods.catalogue import METHOD_KINDS
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.draws.draw import DrawJob
from ncdcluster.studies.selection import Selection
from ncdcluster.studies.significance import Labelling

METHODS = ("predictive", "riemannian", "log_spectra", "timelocked")
MOST_TIMELOCKED_DRAWS = 4
NULL_REPEATS = 10


def _job(data: DataIndex, method: str, options: argparse.Namespace) -> DrawJob:
    names = data.find_electrodes(options.electrodes, "--electrodes")
    has_order = options.order and METHOD_KINDS[method].prepare_keys
    method_ = Method(name=method, distance=method, **{"order": options.order} if has_order else {})
    return DrawJob(data.slice("all", names), method_, options.combine, 0, options.objects, options.m, options.c)


def _stores(options: argparse.Namespace) -> list[tuple[str, DataIndex]]:
    selection = Selection(options.classes and tuple(options.classes))
    return [(store.stem, DataIndex(store.resolve(), selection)) for store in options.stores]


def _median(job: DrawJob, repeats: int) -> float:
    return float(np.median([job.compute(repeat)["silhouette"] for repeat in range(repeats)]))


def trees(options: argparse.Namespace) -> None:
    print(f"Median silhouette of {options.repeats} draws. The null is predictive's, with labels permuted within runs.")
    print(f"\n| store | {' | '.join(METHODS)} | null | p |\n|{'---|' * (len(METHODS) + 3)}")
    for name, data in _stores(options):
        jobs = [_job(data, method, options) for method in METHODS]
        medians = " | ".join(f"{_median(job, options.repeats):.2f}" for job in jobs)
        shuffled = (replace(jobs[0], labelling=Labelling("trials", 0, at)) for at in range(options.permutations))
        null = np.array([_median(job, NULL_REPEATS) for job in shuffled])
        p_value = (1 + (null >= _median(jobs[0], NULL_REPEATS)).sum()) / (1 + null.size)
        print(f"| {name} | {medians} | {null.mean():.2f} | {p_value:.2f} |", flush=True)


def cost(options: argparse.Namespace) -> None:
    print(f"| store | preparing | predictive | timelocked | ratio, target {MOST_TIMELOCKED_DRAWS} |\n|{'---|' * 5}")
    for name, data in _stores(options):
        jobs = [_job(data, method, options) for method in ("predictive", "timelocked")]
        for job in jobs:
            job.compute(0)
        started = time.process_time()
        next(iter(jobs[0].shared_steps().values()))()
        preparing, seconds = time.process_time() - started, np.zeros(2)
        for repeat in range(options.repeats):
            for side, job in enumerate(jobs):
                started = time.process_time()
                job.compute(repeat)
                seconds[side] += time.process_time() - started
        ours, theirs = seconds / options.repeats * 1e3
        print(f"| {name} | {preparing:.2f} s | {ours:.1f} ms | {theirs:.1f} ms | {ours / theirs:.2f} |", flush=True)


def memory(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        store = _noise_store(Path(scratch) / "eeg.zarr", options.trials)
        _job(DataIndex(store), "predictive", options).compute(0)
    print(f"256 electrodes, {options.trials:,} simulated trials of 3 s at 160 Hz: {peak_memory() / 1e9:.2f} GB at most")


def _noise_store(path: Path, trials: int) -> Path:
    """Written an electrode at a time, so that the peak of memory is the method's."""
    import dask.array
    import xarray as xr

    shape = 256, trials, 480
    noise = dask.array.random.default_rng(0).standard_normal(shape, chunks=(1, *shape[1:]), dtype=np.float32)
    along = {"target": np.arange(trials) % 2 == 1, "onset": 4.0 * np.arange(trials), "code": np.zeros(trials, int)}
    along |= dict.fromkeys(("session", "run"), np.full(trials, "1", dtype=object))
    coords = {name: ("segment", values) for name, values in along.items()}
    names = np.array([f"E{number}" for number in range(shape[0])], dtype=object)
    attrs = {"ncdcluster_store": "segments", "format_version": 1, "sfreq": 160.0, "band": [0.5, 60.0]}
    store = xr.Dataset({"segments": (("electrode", "segment", "time"), noise)}, coords, attrs)
    store = store.assign_coords(electrode=names, time=np.arange(shape[2]) / 160)
    store.to_zarr(path, consolidated=False, compute=False, encoding={"segments": {"compressors": None}}).compute(
        scheduler="synchronous"
    )
    return path


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rhythms", description=__doc__)
    parser.add_argument("what", choices=("trees", "cost", "memory"))
    parser.add_argument("stores", nargs="*", type=Path)
    parser.add_argument("--electrodes", nargs="+", help="default: all")
    parser.add_argument("--classes", nargs=2, help="for a store of more conditions")
    parser.add_argument("--combine", default="stack")
    parser.add_argument("--order", type=int, help="of predictive and riemannian")
    counts = {"m": 1, "c": 4, "objects": PAPER_OBJECTS, "repeats": 100, "permutations": 99, "trials": 2000}
    for name, default in counts.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    {"trees": trees, "cost": cost, "memory": memory}[options.what](options)


if __name__ == "__main__":
    main()
