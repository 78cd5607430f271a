"""The ``demo`` command: simulate, ingest, run, report."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ncdcluster.errors import UserError

FIRST_LINE = "# The demo's study, on a simulated 64-electrode speller recording."
STUDY = f"""\
{FIRST_LINE}
data = "eeg.zarr"
results = "results.zarr"
methods = ["timelocked"]

[montage]

[electrodes]
m = 4
c = 4
repeats = 30
permutations = 39
null_repeats = 5

[grid]
m = [1, 2, 4, 8]
c = [1, 2, 4, 8]
repeats = 20
subset_size = 8
subsets = 4
"""
FILES = ("study.toml", "eeg.zarr", "results.zarr", "report.html")


def register(commands: Any) -> None:
    parser = commands.add_parser("demo", help="simulate a recording, run a study on it and write its report")
    parser.add_argument(
        "--out", type=Path, default=Path("ncdcluster-demo"), metavar="DIR", help="default: ncdcluster-demo"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier demo in DIR")
    parser.set_defaults(handler=_demo)


def _demo(options: argparse.Namespace) -> int:
    study, data, results, report = (options.out / name for name in FILES)
    if taken := [path for path in (study, data, results, report) if path.exists()]:
        if not options.overwrite:
            raise UserError(f"{taken[0]} already exists. Use --overwrite to replace it, or another --out.")
        if not (study.is_file() and study.read_bytes().startswith(FIRST_LINE.encode())):
            raise UserError(f"{taken[0]} is not from a demo, so it is left alone. Use another --out.")

    from ncdcluster.cli.study import run_and_summarise
    from ncdcluster.eeg.ingest import ingest
    from ncdcluster.eeg.simulate import simulate
    from ncdcluster.report.page import write_report

    options.out.mkdir(parents=True, exist_ok=True)
    study.write_text(STUDY, encoding="utf-8")
    print("Simulating a recording. The first run on a machine also compiles its kernels.", file=sys.stderr)
    ingest(simulate(seed=0), data, overwrite=options.overwrite)
    if code := run_and_summarise(study, overwrite=options.overwrite):
        return code
    write_report(results, report, overwrite=options.overwrite)
    print(f"Report: {report}")
    return 0
