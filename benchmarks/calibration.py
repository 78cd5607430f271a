"""False positives of the permutation test, on simulated recordings with no response.

Not part of ``make bench``. Run it as ``python -m benchmarks.calibration [RECORDINGS]``.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from distributed import Client
from scipy.stats import binom

from ncdcluster import Study, ingest, run, simulate

ELECTRODES = ["Cz", "C1", "Pz"]
RECORDINGS_PER_STORE = 40


def null_p_values(recordings: int, folder: Path, client: Client | None = None) -> dict[str, np.ndarray]:
    """One p-value a recording for each test. Each recording is a session, which is tested by itself."""
    found: dict[str, list[float]] = {"one electrode": [], "best of 3, corrected": [], "3 electrodes pooled": []}
    test = {"repeats": 1, "permutations": 19}
    for first in range(0, recordings, RECORDINGS_PER_STORE):
        seeds = range(first, min(first + RECORDINGS_PER_STORE, recordings))
        sessions = {
            str(seed): simulate(strength=0, characters=1, runs=2, electrodes=ELECTRODES, seed=seed) for seed in seeds
        }
        ingest(sessions, folder / f"{first}.zarr")
        study = Study(
            data=folder / f"{first}.zarr",
            results=folder / f"{first}-results.zarr",
            sessions=list(sessions),
            electrodes={"m": 3, "c": 2, **test},
            # Every pooled segment is used, so that objects share as many trials as they can.
            grid={"m": [6], "c": [3], "subsets": [ELECTRODES], **test},
        )
        result = run(study, client)
        found["one electrode"] += result["electrodes"].p_value.sel(electrode="Cz").values.ravel().tolist()
        found["best of 3, corrected"] += result["electrodes"].p_corrected.min("electrode").values.ravel().tolist()
        found["3 electrodes pooled"] += result["grid"].p_value.values.ravel().tolist()
    return {name: np.array(values) for name, values in found.items()}


def main(recordings: int = 1000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        found = null_p_values(recordings, Path(folder))
    for level in (0.05, 0.1, 0.25):
        low, high = np.array(binom.interval(0.95, recordings, level)) / recordings
        rates = ", ".join(f"{name} {np.mean(p <= level + 1e-9):.3f}" for name, p in found.items())
        print(f"level {level} (95% binomial range {low:.3f} to {high:.3f}): {rates}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
