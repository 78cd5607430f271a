"""False positives of every test, on simulated recordings that drift and have no response.

Not part of ``make bench``. Run it as ``python -m benchmarks.calibration PART RECORDINGS``, where the part is one
of ``PARTS``. Each recording is a session of a store, and so is tested by itself.
"""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client
from scipy.stats import binom

from ncdcluster import Study, ingest, run, simulate, simulate_cohort
from ncdcluster.eeg.simulate import DESIGNS, RISING
from ncdcluster.execution.local import local_client
from ncdcluster.studies.classify.findings import classifier_table

ELECTRODES = ["Cz", "C1", "Pz"]
RECORDINGS_PER_STORE = 50
DRIFT = 0.3
SIZE = {"strength": 0, "characters": 1, "runs": 2, "drift": DRIFT}
TEST = {"repeats": 1, "permutations": 19}

Found = Iterator[tuple[str, np.ndarray]]
"""A test's name, and its p-value for each recording."""


def _store(folder: Path, seeds: range, design: str, electrodes: list[str] | None) -> dict[str, object]:
    """The keys of a study in which each seed's recording is a session."""
    sessions = {str(seed): simulate(electrodes=electrodes, seed=seed, design=design, **SIZE) for seed in seeds}
    ingest(sessions, folder / "eeg.zarr", overwrite=True)
    return {"data": folder / "eeg.zarr", "results": folder / "results.zarr", "sessions": list(sessions)}


def _by_method(p_values: xr.DataArray) -> Iterator[tuple[str, np.ndarray]]:
    return ((method, one.values.ravel()) for method, one in p_values.groupby("method"))


def one_electrode(folder: Path, seeds: range, client: Client, designs: tuple[str, ...] = (*DESIGNS, RISING)) -> Found:
    """``paper`` sees the amplitude, so drift misleads it most. Two designs are also permuted trial by trial."""
    for design in designs:
        keys = _store(folder, seeds, design, ELECTRODES[:1])
        for scheme in ("auto", "trials") if design in ("blocks", RISING) else ("auto",):
            methods = ["paper", "timelocked"]
            study = Study(**keys, methods=methods, permutation_scheme=scheme, electrodes={"m": 3, "c": 2, **TEST})
            for method, found in _by_method(run(study, client, overwrite=True)["electrodes"].p_value):
                yield f"{design}, {method}, scheme {scheme}", found


def several_electrodes(folder: Path, seeds: range, client: Client) -> Found:
    """On a speller. Every pooled segment is used, so that objects share as many trials as they can."""
    keys = _store(folder, seeds, "speller", ELECTRODES)
    for combine, m, methods in (("pool", 9, ["timelocked"]), ("stack", 3, ["whitened", "trained"])):
        grid = {"m": [m], "c": [2], "subsets": [ELECTRODES], "combine": combine, **TEST}
        result = run(Study(**keys, methods=methods, grid=grid), client, overwrite=True)
        yield from ((f"{method}, {combine}", found) for method, found in _by_method(result["grid"].p_value))


def all_electrodes(folder: Path, seeds: range, client: Client) -> Found:
    for design in DESIGNS:
        study = Study(**_store(folder, seeds, design, None), methods=["paper"], electrodes={"m": 6, "c": 1, **TEST})
        result = run(study, client, overwrite=True)
        yield f"{design}, paper, best of 64", result["electrodes"].p_corrected.min("electrode").values.ravel()


def cohorts(folder: Path, seeds: range, client: Client) -> Found:
    simulated = {str(seed): simulate_cohort(4, electrodes=ELECTRODES, seed=seed, **SIZE) for seed in seeds}
    for subject in next(iter(simulated.values())):
        sessions = {seed: cohort[subject]["1"] for seed, cohort in simulated.items()}
        ingest(sessions, folder / f"{subject}.zarr", overwrite=True)
    keys = {"data": folder / "S*.zarr", "results": folder / "results.zarr", "sessions": list(simulated)}
    result = run(Study(**keys, electrodes={"m": 3, "c": 2, **TEST}), client, overwrite=True)
    yield "4 subjects, best of 3", result["cohort/electrodes"].p_corrected.min("electrode").values.ravel()


def classifiers(folder: Path, seeds: range, client: Client) -> Found:
    for design in DESIGNS:
        section = {"classifiers": ["lda"], "lda_features": "power", "folds": 3, "permutations": 19}
        result = run(Study(**_store(folder, seeds, design, ELECTRODES), classify=section), client, overwrite=True)
        yield f"{design}, lda on band power", result["classify"].p_value.values.ravel()


def ranges(folder: Path, seeds: range, client: Client) -> Found:
    """These give no p-value, so a claim counts as p = 0. Guessing's range is passed 0.5% of the time at most."""
    keys = _store(folder, seeds, "speller", ELECTRODES)
    section = {"classifiers": ["lda"], "lda_features": "waveform"}
    montage = {"sizes": [1, 2], "lda_features": "waveform"}
    result = run(Study(**keys, classify=section, montage=montage), client, overwrite=True)
    group = result["classify"].to_dataset()
    yield (
        "lda beyond guessing",
        np.array([~classifier_table(group, one)["above_chance"]["lda"] for one in keys["sessions"]]),
    )
    yield "a montage is recommended", result["montage"].recommended_size.isnull().values


PARTS = {
    part.__name__: part for part in (one_electrode, several_electrodes, all_electrodes, cohorts, classifiers, ranges)
}


def null_p_values(part: Callable[..., Found], recordings: int, folder: Path, client: Client) -> dict[str, np.ndarray]:
    found = defaultdict(list)
    for first in range(0, recordings, RECORDINGS_PER_STORE):
        for name, values in part(folder, range(first, min(first + RECORDINGS_PER_STORE, recordings)), client):
            found[name] += values.tolist()
    return {name: np.array(values, dtype=float) for name, values in found.items()}


def main(part: str, recordings: int) -> None:
    with tempfile.TemporaryDirectory() as folder, local_client() as client:
        found = null_p_values(PARTS[part], recordings, Path(folder), client)
    levels = (0.05, 0.1, 0.25)
    ranges = (np.array(binom.interval(0.95, recordings, level)) / recordings for level in levels)
    print(f"| {recordings} recordings: 95% binomial range | {' | '.join(f'{a:.3f} to {b:.3f}' for a, b in ranges)} |")
    for name, p_values in found.items():
        rates = " | ".join(f"{np.mean(p_values <= level + 1e-9):.3f}" for level in levels)
        print(f"| {name} | {rates} |" + (f" {untested} untested" if (untested := np.isnan(p_values).sum()) else ""))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
