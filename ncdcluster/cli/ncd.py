"""The command ``ncd``: a matrix of compression distances between any files."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ncdcluster.compression.compressors import COMPRESSORS, CompressFunction
from ncdcluster.compression.formulas import FORMULAS
from ncdcluster.errors import UserError

if TYPE_CHECKING:
    import numpy as np

    from ncdcluster.compression.blocks import MatrixJob

# A job of fewer seconds is over before a progress bar, or a set of workers, is of any use.
SECONDS_FOR_PROGRESS = 1
SECONDS_FOR_WORKERS = 15


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "ncd",
        help="compression distances between any files",
        description="Print the matrix of normalised compression distances between files.",
    )
    parser.add_argument(
        "paths",
        nargs="*",
        type=Path,
        metavar="PATH",
        help="files and folders (sorted by name); a file given alone is read as a list",
    )
    parser.add_argument("--list", type=Path, metavar="FILE", help="a list file: one path a line, in order")
    parser.add_argument(
        "--compressor",
        default="zlib",
        metavar="NAME",
        help=f"{', '.join(COMPRESSORS)}, or a Python function as MODULE:FUNCTION (default: zlib)",
    )
    parser.add_argument(
        "--formula",
        choices=FORMULAS,
        default="max",
        help="max is symmetric; complearn gives CompLearn's values (default: max)",
    )
    parser.add_argument(
        "--labels",
        choices=("name", "stem", "path"),
        default="name",
        help="what labels a file: its name, its name without the extension, or its path (default: name)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="MATRIX",
        help="write .csv, .tsv, .nex, .dmat or .npy, or CompLearn's layout for any other extension",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing MATRIX")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="worker processes (default: one a core, for a long job)"
    )
    parser.set_defaults(handler=_ncd)


def _note(message: str) -> None:
    print(message, file=sys.stderr)


def _call_named(name: str, function: CompressFunction, data: bytes) -> object:
    try:
        return function(data)
    except Exception as error:
        raise UserError(f"--compressor {name} failed: {error!r}. It must take bytes as its one argument.") from error


def _compressor(name: str) -> str | CompressFunction:
    from pkgutil import resolve_name

    if ":" not in name:
        return name
    try:
        function = resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise UserError(
            f"--compressor {name}: {error}. Name a function as MODULE:FUNCTION, with the module installed or "
            "on PYTHONPATH."
        ) from error
    if not callable(function):
        raise UserError(f"--compressor {name} is not a function.")
    return partial(_call_named, name, function)


def _input_files(options: argparse.Namespace) -> list[Path]:
    from ncdcluster.compression.input_files import listed_files, named_files

    if bool(options.paths) == bool(options.list):
        raise UserError("name the files to compare: either as PATH..., or with --list FILE.")
    files = listed_files(options.list, _note) if options.list else named_files(options.paths, options.out, _note)
    if len(files) < 2:
        raise UserError(f"{files[0]} is the only file. A distance needs two or more.")
    if options.out and options.out.exists():
        sources = (*files, *options.paths, *filter(None, [options.list]))
        if any(options.out.samefile(source) for source in sources):
            raise UserError(f"{options.out} is both an input and the output. Choose another --out.")
    return files


def _worker_count(job: MatrixJob, asked: int | None) -> int:
    if asked is None and job.rough_seconds > SECONDS_FOR_WORKERS:
        from ncdcluster.execution.local import CPU_COUNT

        asked = CPU_COUNT
    return min(asked or 1, job.block_count)


def _compute(job: MatrixJob, workers: int) -> np.ndarray:
    from ncdcluster.compression.ncd import compute_serially
    from ncdcluster.progress import ProgressDisplay

    if workers == 1 and job.rough_seconds < SECONDS_FOR_PROGRESS:
        return compute_serially(job)
    with ProgressDisplay() as progress:
        if workers == 1:
            return compute_serially(job, progress)
        from ncdcluster.execution.local import local_client
        from ncdcluster.execution.pair_blocks import compute_on

        progress.note(f"{job.pairs:,} pairs in {job.block_count:,} blocks, on {workers} workers")
        with local_client(workers) as client:
            return compute_on(client, job, progress)


def _ncd(options: argparse.Namespace) -> None:
    from ncdcluster.clustering.distances import checked_labels
    from ncdcluster.clustering.matrix_files import format_matrix, write_matrix
    from ncdcluster.clustering.paths import check_output
    from ncdcluster.compression.input_files import file_labels
    from ncdcluster.compression.ncd import plan_matrix

    if options.workers is not None and options.workers < 1:
        raise UserError(f"--workers must be 1 or more, not {options.workers}.")
    if options.out:
        check_output(options.out, options.overwrite)
    files = _input_files(options)
    labels = checked_labels(file_labels(files, options.labels), len(files))
    job = plan_matrix(files, _compressor(options.compressor), options.formula)
    distances = _compute(job, _worker_count(job, options.workers))
    if options.out:
        write_matrix(options.out, distances, labels, overwrite=options.overwrite)
        _note(f"wrote {options.out}: {len(files):,} objects")
    else:
        sys.stdout.write(format_matrix(distances, labels))
