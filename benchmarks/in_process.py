"""How soon a small study of each kind returns when this process computes it, in memory and on disk."""

import time
import warnings
from collections.abc import Callable, Iterator

from benchmarks.common import Bench, Row
from ncdcluster import Study, simulate
from ncdcluster.config.shared import toml_value
from ncdcluster.eeg.ingest import make_store
from ncdcluster.execution.driver import run_in_process

TARGET_SECONDS = 2.0
SMALL = [
    ("response", {"permutations": 199}),
    ("electrodes", {"m": 2, "c": 2, "repeats": 10}),
    ("grid", {"m": [1, 2], "c": [1, 2], "repeats": 10, "subset_size": 2, "subsets": 2}),
    ("classify", {"classifiers": ["jointcode", "lda"], "folds": 5}),
    ("montage", {"sizes": [1, 2], "folds": 2}),
    ("montage", {"sizes": [1, 2], "folds": 5}),
    ("speller", {"classifiers": ["jointcode", "lda"], "folds": 2}),
]


def _seconds(function: Callable[..., object], *arguments: object, **keywords: object) -> tuple[float, float]:
    """On the clock, and of the CPU."""
    started = time.perf_counter(), time.process_time()
    function(*arguments, **keywords)
    return time.perf_counter() - started[0], time.process_time() - started[1]


def measure(bench: Bench) -> Iterator[Row]:
    """The data is simulated: 720 trials of 4 electrodes. No run inherits a model or a signal from the one before."""
    segments = make_store(simulate(characters=2, runs=2, electrodes=["Fz", "Cz", "Pz", "Oz"]), None)
    for name, section in SMALL:
        study = Study(data="simulated", results=bench.folder / f"small-{name}.zarr", **{name: section})
        with warnings.catch_warnings(action="ignore"):
            (_, first), (clock, cpu) = (_seconds(run_in_process, study, segments) for _ in range(2))
            _, on_disk = _seconds(run_in_process, study, segments, on_disk=True, overwrite=True)
        yield Row(
            f"`{name} = {toml_value(section)}` in memory",
            f"{clock:.2f} s; of CPU {cpu:.2f} s, {first:.2f} s at first, and {on_disk:.2f} s into a store on disk",
            f"{TARGET_SECONDS:g} s",
            clock <= TARGET_SECONDS,
        )
