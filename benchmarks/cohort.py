"""A cohort's [montage], [electrodes] and [grid] on two workers, beside another version of ncdcluster.

Each version runs the study that its own ``init`` writes. This one also runs the other's study under the judge "lda",
which is the work of a version that has no other judge.

Time folds that cut each class by itself are not this version's, so the numbers that depend on them differ.
``--split runs`` gives both versions the same folds.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from benchmarks.common import children_seconds
from ncdcluster.results.reading import open_result

THIS_VERSION = Path(__file__).resolve().parents[1]
SECTIONS = ("montage", "electrodes", "grid")
TARGET = 1 / 3


@dataclass(frozen=True)
class Run:
    """Seconds on the clock, and of the driver's and the workers' CPU."""

    wall: float
    cpu: float
    results: Path


def _command(version: Path, folder: Path, *arguments: object) -> str:
    command = [sys.executable, "-m", "ncdcluster", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(version)}, capture_output=True)
    if done.returncode:
        sys.exit(f"{version}: `ncdcluster {arguments[0]}` failed:\n{done.stderr.decode()}")
    return done.stdout.decode()


def written_study(version: Path, stores: Path, folder: Path) -> str:
    """What ``init`` writes, with only the three sections, and for two workers."""
    shared, *sections = re.split(r"^(?=\[)", _command(version, folder, "init", stores), flags=re.MULTILINE)
    kept = [section for section in sections if section[1 : section.index("]")] in SECTIONS]
    return "".join([shared, *kept, "[cluster]\nworkers = 2\n"])


def with_montage_key(study: str, key: str, value: str | None) -> str:
    return study.replace("[montage]\n", f'[montage]\n{key} = "{value}"\n') if value else study


def timed_run(version: Path, study: str, folder: Path) -> Run:
    folder.mkdir()
    (folder / "study.toml").write_text(study, encoding="utf-8")
    wall, cpu = time.perf_counter(), children_seconds()
    _command(version, folder, "run", "study.toml")
    return Run(time.perf_counter() - wall, children_seconds() - cpu, folder / "results.zarr")


def warm_up(version: Path, study: str, folder: Path) -> None:
    """Compile the version's kernels, which ``plan`` does as it times a few draws of each kind."""
    (folder / "study.toml").write_text(study, encoding="utf-8")
    _command(version, folder, "plan", "study.toml")


def agreement(ours: xr.DataTree, theirs: xr.DataTree) -> str:
    """Which groups have the same bits in all the variables that both versions store."""
    same, different = [], []
    for group in (group for group in theirs.subtree if group.data_vars):
        own = ours[group.path]
        shared = [name for name in group.data_vars if name in own.data_vars and name != "reason"]
        equal = all(group[name].variable.equals(own[name].variable) for name in shared)
        (same if equal else different).append(group.path[1:])
    return f"identical: {', '.join(same) or 'none'}; different: {', '.join(different) or 'none'}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cohort", description=__doc__)
    parser.add_argument("stores", type=Path, help="a folder with a segment store for each subject")
    parser.add_argument("other", type=Path, help="a checkout of the other version")
    parser.add_argument("--split", choices=["runs", "shuffled"], help="the montage's folds, for both versions")
    options = parser.parse_args()
    stores, other = options.stores.resolve(), options.other.resolve()
    # Python would otherwise fall back on the installed version, and compare it with itself.
    if not (other / "ncdcluster" / "__main__.py").exists():
        parser.error(f"{other} is not a checkout of ncdcluster")

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        theirs, ours = (
            with_montage_key(written_study(version, stores, folder), "split", options.split)
            for version in (other, THIS_VERSION)
        )
        warm_up(other, theirs, folder)
        warm_up(THIS_VERSION, ours, folder)
        reference = timed_run(other, theirs, folder / "other")
        print(f"The other version: {reference.wall:.0f} s, with {reference.cpu:.0f} s of CPU.", flush=True)
        studies = {'Its study, with judge = "lda"': with_montage_key(theirs, "judge", "lda"), "Our own study": ours}
        for number, (name, study) in enumerate(studies.items()):
            run = timed_run(THIS_VERSION, study, folder / str(number))
            ratio = run.wall / reference.wall
            print(
                f"{name}: {run.wall:.0f} s, which is {ratio:.2f} of that time and {run.cpu / reference.cpu:.2f} of "
                f"that CPU. The target of {TARGET:.2f} is {'met' if ratio <= TARGET else 'MISSED'}.\n"
                f"  {agreement(open_result(run.results), open_result(reference.results))}",
                flush=True,
            )


if __name__ == "__main__":
    main()
