"""Whole runs from the command line: their overhead, growth and memory, and how well ``plan`` foresees them."""

import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.common import Bench, Row
from ncdcluster import Study, ingest, simulate
from ncdcluster.studies.design import design_study

PROGRAM = (sys.executable, "-m", "ncdcluster")


@dataclass
class Run:
    """Seconds and bytes. ``cpu`` is the driver's and the workers' together."""

    wall: float
    cpu: float
    driver_memory: int
    worker_memory: int
    disk: int
    files: int


def study_file(folder: Path, data: Path | list[Path], **keys: Any) -> Path:
    folder.mkdir()
    (folder / "study.toml").write_text(Study(data=data, cluster={"workers": 2}, **keys)._as_toml())
    return folder / "study.toml"


def full_study(bench: Bench, method: str, repeats: int = 100) -> Path:
    """Every electrode, and then 8 groups of them on a grid of 14 × 14."""
    sections = {name: {"repeats": repeats} for name in ("electrodes", "grid")}
    return study_file(bench.folder / f"{method}-{repeats}", bench.store, methods=[method], **sections)


def watch_run(study: Path) -> Run:
    started = time.perf_counter()
    driver = psutil.Popen([*PROGRAM, "run", study], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    memory: dict[int, int] = {}
    cpu: dict[int, float] = {}
    while driver.poll() is None:
        with suppress(psutil.Error):
            for process in (driver, *driver.children()):
                memory[process.pid] = max(memory.get(process.pid, 0), process.memory_info().rss)
                cpu[process.pid] = sum(process.cpu_times()[:2])
        time.sleep(0.2)
    wall = time.perf_counter() - started
    if driver.returncode:
        raise RuntimeError(f"{study} did not finish")
    sizes = [path.stat().st_size for path in study.with_name("results.zarr").rglob("*") if path.is_file()]
    return Run(wall, sum(cpu.values()), memory.pop(driver.pid), max(memory.values()), sum(sizes), len(sizes))


def _bare_cpu_seconds(study: Path) -> float:
    """The draws in a plain loop in this process: one repeat in 25 of every cell, on warm data."""
    total = 0.0
    for table in design_study(study).tables.values():
        repeats = range(0, table.repeats, 25)
        for cell in table.cells():
            if not table.shortage(cell):
                job = table.job(cell)
                job.compute(1)
                started = time.process_time()
                for repeat in repeats:
                    job.compute(repeat)
                total += (time.process_time() - started) * table.repeats / len(repeats)
    return total


def planned(study: Path) -> dict[str, float]:
    """The seconds and bytes that ``plan`` prints."""
    text = subprocess.run([*PROGRAM, "plan", study], capture_output=True, text=True, check=True).stdout
    units = {"hours": 3600, "kB": 1e3, "MB": 1e6, "GB": 1e9}
    found = re.findall(r"^(CPU time|Memory|Disk): (\S+) (\w+)", text, re.MULTILINE)
    return {what: float(number) * units[unit] for what, number, unit in found}


def plan_row(name: str, plan: dict[str, float], run: Run) -> Row:
    actual = {"CPU time": run.cpu, "Memory": run.worker_memory, "Disk": run.disk}
    ratios = {what: plan[what] / amount for what, amount in actual.items()}
    measured = ", ".join(f"{what} {ratio:.2f} ×" for what, ratio in ratios.items())
    met = all(1 / 1.5 <= ratio <= 1.5 for ratio in ratios.values())
    return Row(f"`plan` over the run of {name} ({run.cpu:.0f} s of CPU)", measured, "within 1.5 ×", met)


def _growth(work: str, small: Run, large: Run) -> Iterator[Row]:
    ratio = large.wall / small.wall
    yield Row(f"{work}: time", f"{ratio:.1f} × ({small.wall:.0f} s to {large.wall:.0f} s)", "at most 10 ×", ratio <= 10)
    ratio = large.driver_memory / small.driver_memory
    measured = f"{ratio:.2f} × ({small.driver_memory / 1e6:.0f} MB to {large.driver_memory / 1e6:.0f} MB)"
    yield Row(f"{work}: the driver's memory", measured, "nearly flat (1.25 ×)", ratio <= 1.25)


def measure(bench: Bench) -> Iterator[Row]:
    full = full_study(bench, "timelocked")
    plan, bare, run = planned(full), _bare_cpu_seconds(full), watch_run(full)
    ratio = run.wall / (bare / 2)
    measured = f"{run.wall:.0f} s = {ratio:.2f} × ({bare:.0f} s / 2)"
    yield Row(
        "the full study on 2 workers: wall time over the draws' CPU time / 2", measured, "at most 1.25 ×", ratio <= 1.25
    )
    yield Row("its largest worker", f"{run.worker_memory / 1e6:.0f} MB", "under 1 GB", run.worker_memory < 1e9)
    yield Row("its result store", f"{run.files} files, {run.disk / 1e6:.1f} MB", "under 2,000 files", run.files < 2000)
    yield plan_row("the full study", plan, run)
    yield from _growth("ten times the repeats", watch_run(full_study(bench, "timelocked", 10)), run)

    runs = []
    for count in (4, 40):
        data = bench.folder / f"{count}-runs.zarr"
        ingest(simulate(runs=count), data)
        runs.append(watch_run(study_file(bench.folder / f"{count}-runs", data, electrodes={"m": 6, "c": 6})))
    yield from _growth("ten times the segments (simulated, 2,160 to 21,600)", *runs)
