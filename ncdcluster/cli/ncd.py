"""The command ``ncd``: a matrix of compression distances between any files."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ncdcluster.cli.workers import add_workers_option, run_job
from ncdcluster.compression.compressors import COMPRESSORS, CompressFunction
from ncdcluster.compression.formulas import FORMULAS
from ncdcluster.errors import UserError
from ncdcluster.progress import note

if TYPE_CHECKING:
    import numpy as np

    from ncdcluster.compression.blocks import MatrixJob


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
    add_workers_option(parser)
    parser.set_defaults(handler=_ncd)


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
    files = listed_files(options.list, note) if options.list else named_files(options.paths, options.out, note)
    if len(files) < 2:
        raise UserError(f"{files[0]} is the only file. A distance needs two or more.")
    if options.out and options.out.exists():
        sources = (*files, *options.paths, *filter(None, [options.list]))
        if any(options.out.samefile(source) for source in sources):
            raise UserError(f"{options.out} is both an input and the output. Choose another --out.")
    return files


def _compute(job: MatrixJob, workers: int | None) -> np.ndarray:
    from ncdcluster.compression.ncd import compute_serially

    def on_client(client: Any, progress: Any) -> np.ndarray:
        from ncdcluster.execution.pair_blocks import compute_on

        return compute_on(client, job, progress)

    return run_job(
        partial(compute_serially, job),
        on_client,
        workers=workers,
        rough_seconds=job.rough_seconds,
        pieces=job.block_count,
        description=f"{job.pairs:,} pairs in {job.block_count:,} blocks",
    )


def _ncd(options: argparse.Namespace) -> None:
    from ncdcluster.clustering.distances import checked_labels
    from ncdcluster.clustering.files.matrices import format_matrix, write_matrix
    from ncdcluster.compression.input_files import file_labels
    from ncdcluster.compression.ncd import plan_matrix
    from ncdcluster.io.paths import check_output

    if options.out:
        check_output(options.out, options.overwrite)
    files = _input_files(options)
    labels = checked_labels(file_labels(files, options.labels), len(files))
    job = plan_matrix(files, _compressor(options.compressor), options.formula)
    distances = _compute(job, options.workers)
    if options.out:
        write_matrix(options.out, distances, labels, overwrite=options.overwrite)
        note(f"wrote {options.out}: {len(files):,} objects")
    else:
        sys.stdout.write(format_matrix(distances, labels))
