"""The tree search: its time, how often it finds the optimum, and CompLearn's ``maketree`` when it is given."""

import csv
import re
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import mean
from typing import TypeVar

import numpy as np

from benchmarks.common import Bench, Row, children_seconds, cpu_seconds
from ncdcluster import project, quartet_tree, silhouette
from ncdcluster.clustering.distances import symmetric_distances
from ncdcluster.clustering.files.matrices import read_matrix, write_matrix
from ncdcluster.clustering.quartet import MAX_EXACT_LEAVES, MAX_LEAVES, symmetric_tree
from ncdcluster.objects.averaging import Objects
from ncdcluster.studies.draws.draw import Draw

Result = TypeVar("Result")

TIME_TARGET = 150
Y_FOR_200, Y_FOR_1000 = 0.67, 20
RSS_UNIT = 1 if sys.platform == "darwin" else 1024
OPTIMUM_TARGET = 0.99
BLOCKSORT = {"name": "text", "decimals": 6, "compressor": "blocksort"}
REFERENCE_SEEDS = 10
MAKETREE_MATRICES = 3
MAKETREE_CPU_SECONDS = 15
MAKETREE_WALL_SECONDS = 120


def _timed(function: Callable[[], Result]) -> tuple[Result, float]:
    started = time.process_time()
    return function(), time.process_time() - started


def _flat(count: int, seed: int) -> np.ndarray:
    """Independent distances with an NCD's mean and spread. With no structure, they are the hardest case."""
    upper = np.triu(np.random.default_rng(seed).normal(0.97, 0.003, (count, count)), 1)
    return upper + upper.T


def _families(bench: Bench) -> dict[str, list[np.ndarray]]:
    """200 matrices of 20 objects."""
    blocksort = bench.draw_job(BLOCKSORT)
    timelocked = [bench.draw_job("timelocked", m=size, c=size) for size in (1, 2, 4, 6, 8)]
    return {
        "blocksort": [Draw(blocksort, repeat).distances for repeat in range(50)],
        "timelocked": [Draw(job, repeat).distances for job in timelocked for repeat in range(10)],
        "flat": [_flat(20, seed) for seed in range(100)],
    }


def _twenty_leaves(bench: Bench, families: dict[str, list[np.ndarray]]) -> Iterator[Row]:
    for name, matrices in families.items():
        seconds = cpu_seconds(lambda matrices=matrices: list(map(quartet_tree, matrices))) / len(matrices)
        yield Row(
            f"quartet_tree, n = 20, mean of {len(matrices)} {name} matrices",
            f"{seconds * 1e3:.2f} ms, Y/{bench.yardstick / seconds:.0f}",
            f"Y/{TIME_TARGET} or less",
            seconds <= bench.yardstick / TIME_TARGET,
        )
    distances, classes = families["timelocked"][0], np.arange(20) < 10
    yield Row("project, n = 20", f"{cpu_seconds(partial(project, distances)) * 1e6:.0f} µs")
    yield Row("silhouette, n = 20", f"{cpu_seconds(partial(silhouette, distances, classes)) * 1e6:.0f} µs")


def _optimum(families: dict[str, list[np.ndarray]]) -> Iterator[Row]:
    quartet_tree(_flat(8, 0), exact=True)
    hits, seconds = dict.fromkeys(families, 0), []
    for name, matrices in families.items():
        for distances in matrices:
            best, spent = _timed(partial(quartet_tree, distances, exact=True))
            hits[name] += quartet_tree(distances).score == best.score
            seconds.append(spent)
    found = sum(hits.values())
    each = ", ".join(f"{name} {hits[name]} of {len(matrices)}" for name, matrices in families.items())
    yield Row(
        "quartet_tree, n = 20, finds the proven optimum",
        f"{found} of {len(seconds)} ({each})",
        f"{OPTIMUM_TARGET:.0%} or more",
        found >= OPTIMUM_TARGET * len(seconds),
    )
    yield Row("exact tree, n = 20", f"{mean(seconds):.2f} s")
    _, spent = _timed(partial(quartet_tree, _flat(MAX_EXACT_LEAVES, 0), exact=True))
    yield Row(f"exact tree, n = {MAX_EXACT_LEAVES}", f"{spent:.1f} s")


def _matrix(bench: Bench, method: object, count: int, averaged: int) -> np.ndarray:
    """The distances of random trials' means. A draw would also search for their tree."""
    job = bench.draw_job(method)
    rows = np.random.default_rng(0).choice(len(job.data.trials().label), (count, 1, averaged), replace=False)
    distances = job.method.kind.distances(Objects.of(job.segment_pool(), rows), job.method.settings())
    return symmetric_distances(distances, "a tree", 4, MAX_LEAVES)


def _two_hundred_leaves(bench: Bench) -> Iterator[Row]:
    """Beside the plain search, which gives the trees of release 4c11635 and which studies keep."""
    matrices = {
        "timelocked, single trials": _matrix(bench, "timelocked", 200, 1),
        "timelocked, means of 4": _matrix(bench, "timelocked", 200, 4),
        "blocksort, single trials": _matrix(bench, BLOCKSORT, 200, 1),
    }
    for name, distances in {**matrices, "flat": _flat(200, 0)}.items():
        plain, plain_seconds = _timed(partial(symmetric_tree, distances, 0, ()))
        score, (seconds, in_y) = quartet_tree(distances).score, bench.beside_yardstick(partial(quartet_tree, distances))
        yield Row(
            f"quartet_tree, n = 200, {name}",
            f"{seconds:.2f} s, {in_y:.2f} Y, S(T) = {score:.7f}; "
            f"the plain search {plain_seconds / seconds * in_y:.1f} Y, {plain.score:.7f}",
            *(
                (f"{Y_FOR_200} Y, S(T) no lower", in_y <= Y_FOR_200 and score >= plain.score)
                if name in matrices
                else ()
            ),
        )


def _tree_and_peak(distances: np.ndarray) -> tuple[float, float, int]:
    """S(T), the seconds, and the most bytes that this process has held."""
    quartet_tree(distances[:200, :200], effort=0.1)
    tree, seconds = _timed(partial(quartet_tree, distances))
    return tree.score, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT


def _thousand_leaves(bench: Bench) -> Iterator[Row]:
    distances = _matrix(bench, "timelocked", MAX_LEAVES, 1)
    with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
        score, seconds, peak = fresh.submit(_tree_and_peak, distances).result()
    in_y = seconds / bench.yardstick_now()
    yield Row(
        f"quartet_tree, n = {MAX_LEAVES:,}, timelocked, single trials",
        f"{seconds:.1f} s, {in_y:.1f} Y, {peak / 1e6:.0f} MB, S(T) = {score:.6f}",
        f"{Y_FOR_1000} Y, under 1 GB",
        in_y <= Y_FOR_1000 and peak < 1e9,
    )


def _reference(folder: Path) -> Iterator[Row]:
    with (folder / "scores.csv").open(newline="") as table:
        known = list(csv.DictReader(table))
    for entry in known:
        distances = read_matrix(folder / entry["matrix"]).distances
        distances = (distances + distances.T) / 2
        runs = [_timed(partial(quartet_tree, distances, seed)) for seed in range(REFERENCE_SEEDS)]
        worst = round(min(tree.score for tree, _ in runs), 6)
        yield Row(
            f"{entry['matrix']}, worst of {REFERENCE_SEEDS} seeds",
            f"S(T) = {worst:.6f} in {mean(seconds for _, seconds in runs) * 1e3:,.0f} ms",
            f"{entry['best_known']} (maketree: {entry['maketree']})",
            worst >= float(entry["best_known"]),
        )


def _limit_cpu_time() -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (MAKETREE_CPU_SECONDS, MAKETREE_CPU_SECONDS))


def _maketree(bench: Bench, program: Path, index: int, distances: np.ndarray) -> Row:
    """maketree often never ends, but it writes each better tree as it goes."""
    folder = bench.folder / f"maketree-{index}"
    folder.mkdir()
    write_matrix(folder / "matrix.txt", distances, [f"object{leaf}" for leaf in range(len(distances))])
    work, started = f"CompLearn's maketree, blocksort matrix {index}", children_seconds()
    try:
        code = subprocess.run(
            [program.absolute(), "matrix.txt"],
            cwd=folder,
            capture_output=True,
            preexec_fn=_limit_cpu_time,
            timeout=MAKETREE_WALL_SECONDS,
        ).returncode
        score = re.search(r"S\(T\)=([\d.]+)", (folder / "treefile.dot").read_text())
    except (OSError, subprocess.TimeoutExpired) as error:
        return Row(work, f"no result: {error}")
    seconds = children_seconds() - started
    ending = {0: "ended in", -signal.SIGKILL: "stopped after"}.get(code, "failed after")
    ours = quartet_tree(read_matrix(folder / "matrix.txt").distances).score
    theirs = f"S(T) = {score[1]}" if score else "no tree"
    return Row(work, f"{ending} {seconds:.1f} s, {seconds / bench.yardstick:.1f} Y; {theirs}, ours {ours:.6f}")


def measure(bench: Bench) -> Iterator[Row]:
    families = _families(bench)
    yield from _twenty_leaves(bench, families)
    yield from _optimum(families)
    yield from _two_hundred_leaves(bench)
    yield from _thousand_leaves(bench)
    if bench.reference:
        yield from _reference(bench.reference)
    if bench.maketree:
        for index, distances in enumerate(families["blocksort"][:MAKETREE_MATRICES]):
            yield _maketree(bench, bench.maketree, index, distances)
