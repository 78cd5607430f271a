"""Run the benchmarks and print a Markdown table."""

import argparse
import os
import platform
import tempfile
from importlib import import_module
from pathlib import Path

MODULES = (
    "matrices",
    "trees",
    "draws",
    "similarity",
    "runs",
    "plans",
    "queries",
    "commands",
    "dispatch",
    "in_process",
    "startup",
    "classifiers",
    "copies",
)
ONLY_ON_REQUEST = ("paper",)
VERDICTS = {True: "met", False: "MISSED", None: ""}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        help="a segment store, or a folder of BCI Competition II IIb runs (default: simulated)",
    )
    parser.add_argument("--reference", type=Path, help="a folder of matrices with a scores.csv of best trees")
    parser.add_argument("--ncd", type=Path, help="CompLearn's ncd")
    parser.add_argument("--maketree", type=Path, help="CompLearn's maketree")
    parser.add_argument("--only", action="append", choices=MODULES + ONLY_ON_REQUEST, help="may be repeated")
    options = parser.parse_args()

    # Before NumPy loads: CPU time is to be that of one core.
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")})
    from benchmarks.common import Bench

    with tempfile.TemporaryDirectory() as scratch:
        store = _segment_store(options.data, Path(scratch))
        bench = Bench(store, Path(scratch), False, options.ncd, options.maketree, options.reference)
        bench.real = not bench.data.attrs.get("simulated")
        print(f"{'Real' if bench.real else 'Simulated'} data; Python {platform.python_version()}.")
        print(f"Y = {bench.yardstick * 1e3:.0f} ms\n\n| work | measured | target | |\n|---|---|---|---|")
        for name in dict.fromkeys(options.only or MODULES):
            for row in import_module(f"benchmarks.{name}").measure(bench):
                print(f"| {row.work} | {row.measured} | {row.target} | {VERDICTS[row.met]} |", flush=True)


def _segment_store(data: Path | None, scratch: Path) -> Path:
    from ncdcluster import ingest, simulate

    if data and data.suffix == ".zarr":
        return data.resolve()
    # Sessions 10 and 11 are the labelled ones.
    ingest(sorted(data.glob("AAS01[01]R*.mat")) if data else simulate(), scratch / "eeg.zarr")
    return scratch / "eeg.zarr"


if __name__ == "__main__":
    main()
