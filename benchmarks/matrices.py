"""A matrix of 20 text objects under each compressor, and under CompLearn's ``ncd`` when it is given."""

import os
import subprocess
import sys
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__

from benchmarks.common import Bench, Row, children_seconds, cpu_seconds
from ncdcluster import UserError, ncd_matrix

BLOCKSORT_TARGET = 80
BLOCKSORT_DRAWS = 3
LIBRARIES = ("zlib", "bz2", "lzma", "zstd", "ppmd", "brotli")
COMPLEARN_TIMEOUT_SECONDS = 120
# NumPy chooses its vector instructions when it loads, so each choice needs a process.
TIME_BLOCKSORT = """
import sys
from pathlib import Path
from benchmarks.common import Bench
from benchmarks.matrices import blocksort_time
print(*blocksort_time(Bench(Path(sys.argv[1]), Path(), False)))
"""


def _in_yardsticks(seconds: float, bench: Bench) -> str:
    ratio = seconds / bench.yardstick
    return f"{seconds * 1e3:,.0f} ms, " + (f"Y/{1 / ratio:.0f}" if ratio < 0.2 else f"{ratio:.2f} Y")


def blocksort_time(bench: Bench) -> tuple[float, ...]:
    """In seconds, and in Y."""
    draws = [bench.text_objects(index) for index in range(BLOCKSORT_DRAWS)]
    times = [bench.beside_yardstick(partial(ncd_matrix, objects, "blocksort")) for objects in draws]
    return tuple(np.median(times, axis=0))


def _avx512_features() -> list[str]:
    """The AVX-512 paths that NumPy uses here. Newer versions call the first of them X86_V4."""
    return [name for name in __cpu_dispatch__ if name.startswith(("AVX512", "X86_V4")) and __cpu_features__.get(name)]


def _blocksort_time_without(features: list[str], bench: Bench) -> tuple[float, ...]:
    disabled = " ".join([os.environ.get("NPY_DISABLE_CPU_FEATURES", ""), *features]).strip()
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": disabled}
    printed = subprocess.check_output([sys.executable, "-c", TIME_BLOCKSORT, bench.store], env=environment)
    return tuple(map(float, printed.split()))


def _blocksort(bench: Bench) -> Iterator[Row]:
    def row(work: str, seconds: float, in_y: float) -> Row:
        measured = f"{seconds * 1e3:.1f} ms, Y/{1 / in_y:.0f}"
        return Row(work, measured, f"Y/{BLOCKSORT_TARGET} or less", in_y <= 1 / BLOCKSORT_TARGET)

    with_avx512, without = (f"ncd_matrix, blocksort, NumPy's AVX-512 {state}" for state in ("on", "off"))
    if features := _avx512_features():
        yield row(with_avx512, *blocksort_time(bench))
        yield row(without, *_blocksort_time_without(features, bench))
    else:
        yield Row(with_avx512, "not measured: this processor lacks it, or it is disabled")
        yield row(without, *blocksort_time(bench))

    # All 256 symbols in no order make the move-to-front search as long as it gets on any ordinary file.
    noise = [np.random.default_rng(seed).bytes(len(data)) for seed, data in enumerate(bench.text_objects(0))]
    seconds = cpu_seconds(partial(ncd_matrix, noise, "blocksort"))
    yield Row("ncd_matrix, blocksort, random bytes of those sizes", _in_yardsticks(seconds, bench))


def _libraries(bench: Bench, objects: list[bytes]) -> Iterator[Row]:
    cases = {name: name for name in LIBRARIES} | {"zlib with no copied state": partial(zlib.compress, level=9)}
    for label, compressor in cases.items():
        try:
            measured = _in_yardsticks(cpu_seconds(partial(ncd_matrix, objects, compressor)), bench)
        except UserError:
            measured = "not installed"
        yield Row(f"ncd_matrix, {label}", measured)


def _run_complearn(program: Path, folder: Path, compressor: str) -> tuple[float, list[list[str]]]:
    """The CPU time, and the values as printed, for the files in ``folder / "list"``."""
    started = children_seconds()
    printed = subprocess.check_output(
        [program.absolute(), "-c", compressor, "-p", "list", "list"],
        cwd=folder,
        text=True,
        timeout=COMPLEARN_TIMEOUT_SECONDS,
    )
    return children_seconds() - started, [line.split()[1:] for line in printed.splitlines() if line.strip()]


def _complearn(bench: Bench, program: Path, objects: list[bytes]) -> Iterator[Row]:
    folder = bench.folder / "complearn-ncd"
    folder.mkdir(exist_ok=True)
    names = [f"object{index:02}" for index in range(len(objects))]
    for name, data in zip(names, objects, strict=True):
        (folder / name).write_bytes(data)
    (folder / "list").write_text("".join(f"{name}\n" for name in names))
    for compressor in ("blocksort", "zlib", "bzlib"):
        work = f"CompLearn's ncd, {compressor}"
        try:
            seconds, theirs = _run_complearn(program, folder, compressor)
        except (OSError, subprocess.SubprocessError) as error:
            # Some builds of CompLearn lack blocksort.
            yield Row(work, f"did not run: {error}")
            continue
        yield Row(work, _in_yardsticks(seconds, bench))
        if compressor != "blocksort":
            ours = ncd_matrix(objects, compressor, formula="complearn")
            same = theirs == [[f"{value:.6f}" for value in row] for row in ours]
            yield Row(f"{work}, against ours", "equal" if same else "different", "equal to 6 decimals", same)


def measure(bench: Bench) -> Iterator[Row]:
    objects = bench.text_objects(0)
    yield from _blocksort(bench)
    yield from _libraries(bench, objects)
    if bench.ncd:
        yield from _complearn(bench, bench.ncd, objects)
