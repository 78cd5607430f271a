"""The command ``ncd``: a matrix of compression distances between any files."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

from ncdcluster.cli.workers import add_workers_option, run_job
from ncdcluster.compression.compressors import COMPRESSORS, CompressFunction
from ncdcluster.compression.formulas import FORMULAS
from ncdcluster.errors import UserError
from ncdcluster.progress import note


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "ncd",
        help="compression distances between any files",
        description="Print the matrix of normalised compression distances between files.",
    )
    add = parser.add_argument
    add("paths", nargs="*", type=Path, metavar="PATH", help="files and folders (sorted by name), or one list file")
    add("--list", type=Path, metavar="FILE", help="a list file: one path a line, in order")
    compressors = f"{', '.join(COMPRESSORS)}, or a Python function as MODULE:FUNCTION"
    add("--compressor", default="zlib", metavar="NAME", help=f"{compressors} (default: zlib)")
    add("--formula", choices=FORMULAS, default="max", help="max (default) is symmetric; complearn is CompLearn's")
    add("--labels", choices=("name", "stem", "path"), default="name", help="what labels a file (default: name)")
    add("--out", type=Path, metavar="MATRIX", help=".csv, .tsv, .nex, .dmat or .npy; any other is CompLearn's layout")
    add("--overwrite", action="store_true", help="replace an existing MATRIX")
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


def _ncd(options: argparse.Namespace) -> None:
    from ncdcluster.clustering.distances import checked_labels
    from ncdcluster.clustering.files.matrices import format_matrix, write_matrix
    from ncdcluster.compression.input_files import file_labels
    from ncdcluster.compression.ncd import compute_serially, plan_matrix
    from ncdcluster.io.paths import check_output

    if options.out:
        check_output(options.out, options.overwrite)
    files = _input_files(options)
    labels = checked_labels(file_labels(files, options.labels), len(files))
    job = plan_matrix(files, _compressor(options.compressor), options.formula)

    def on_client(client: Any, progress: Any) -> Any:
        from ncdcluster.execution.pair_blocks import compute_on

        return compute_on(client, job, progress)

    distances = run_job(
        partial(compute_serially, job),
        on_client,
        workers=options.workers,
        rough_seconds=job.rough_seconds,
        pieces=job.block_count,
        description=f"{job.pairs:,} pairs in {job.block_count:,} blocks",
    )
    if options.out:
        write_matrix(options.out, distances, labels, overwrite=options.overwrite)
        note(f"wrote {options.out}: {len(files):,} objects")
    else:
        sys.stdout.write(format_matrix(distances, labels))
