"""The commands that cluster any files: ``ncd``, ``tree`` and ``project``, here or on local workers."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ncdcluster.compression.compressors import COMPRESSORS, CompressFunction
from ncdcluster.compression.lengths import FORMULAS
from ncdcluster.errors import UserError
from ncdcluster.progress import ProgressDisplay, note

if TYPE_CHECKING:
    from ncdcluster.clustering.files.tables import LabelledMatrix
    from ncdcluster.clustering.quartet import Search
    from ncdcluster.clustering.tree import Tree

# A job of fewer seconds is over before a progress bar, or a set of workers, is of any use.
SECONDS_FOR_PROGRESS = 1
SECONDS_FOR_WORKERS = 15


def _worker_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"--workers must be 1 or more, not {text}.")
    return int(text)


def add_workers_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=_worker_count, metavar="N", help="default: one a core, for a long job")


@contextmanager
def _client_and_display(
    workers: int | None, rough_seconds: float, pieces: int, description: str
) -> Iterator[tuple[Any, ProgressDisplay | None]]:
    """A client of local workers for a long job, and a display of progress for all but a short one."""
    if workers is None and rough_seconds > SECONDS_FOR_WORKERS:
        from ncdcluster.execution.local import available_cores

        workers = available_cores()
    workers = min(workers or 1, pieces)
    if workers == 1 and rough_seconds < SECONDS_FOR_PROGRESS:
        yield None, None
    elif workers == 1:
        with ProgressDisplay() as progress:
            yield None, progress
    else:
        from ncdcluster.execution.local import local_client

        note(f"{description}, on {workers} workers")
        with ProgressDisplay() as progress, local_client(workers) as client:
            yield client, progress


def _refuse_input_as_output(out: Path | None, inputs: Iterable[Path | None]) -> None:
    if out and out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise UserError(f"{out} is both an input and the output. Choose another --out.")


def _register_ncd(commands: argparse._SubParsersAction) -> None:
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
    from ncdcluster.compression.objects import listed_files, named_files

    if bool(options.paths) == bool(options.list):
        raise UserError("name the files to compare: either as PATH..., or with --list FILE.")
    files = listed_files(options.list, note) if options.list else named_files(options.paths, options.out, note)
    if len(files) < 2:
        raise UserError(f"{files[0]} is the only file. A distance needs two or more.")
    _refuse_input_as_output(options.out, [*files, *options.paths, options.list])
    return files


def _ncd(options: argparse.Namespace) -> None:
    from ncdcluster.clustering.distances import checked_labels
    from ncdcluster.clustering.files.matrices import format_matrix, write_matrix
    from ncdcluster.compression.ncd import compute_serially, plan_matrix
    from ncdcluster.compression.objects import file_labels
    from ncdcluster.io.paths import check_output

    if options.out:
        check_output(options.out, options.overwrite)
    files = _input_files(options)
    labels = checked_labels(file_labels(files, options.labels), len(files))
    job = plan_matrix(files, _compressor(options.compressor), options.formula)
    description = f"{job.pairs:,} pairs in {job.block_count:,} blocks"
    with _client_and_display(options.workers, job.rough_seconds, job.block_count, description) as (client, progress):
        if client:
            from ncdcluster.execution.pair_blocks import compute_on
        distances = compute_on(client, job, progress) if client else compute_serially(job, progress)
    if options.out:
        write_matrix(options.out, distances, labels, overwrite=options.overwrite)
        note(f"wrote {options.out}: {len(files):,} objects")
    else:
        sys.stdout.write(format_matrix(distances, labels))


def _add_shared_arguments(parser: argparse.ArgumentParser, formats: str) -> None:
    parser.add_argument("matrix", type=Path, metavar="MATRIX", help="CompLearn's layout, Nexus, PEx .dmat, CSV or .npy")
    parser.add_argument(
        "--out",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help=f"write {formats}; may be repeated",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")
    parser.add_argument(
        "--classes",
        type=Path,
        metavar="FILE",
        help="lines of a label and its class, or the classes alone in order; prints the silhouette",
    )
    parser.add_argument("--labels", type=Path, metavar="FILE", help="one label a line, in place of the matrix's own")


def register(commands: argparse._SubParsersAction) -> None:
    _register_ncd(commands)
    tree = commands.add_parser(
        "tree",
        help="the quartet tree of a distance matrix",
        description="Print the score S(T) and the Newick text of a distance matrix's quartet tree.",
    )
    _add_shared_arguments(tree, "Newick (.nwk), Nexus (.nex), Graphviz (.dot), .png, .svg or .pdf")
    tree.add_argument("--exact", action="store_true", help="the proven optimum, for up to 22 objects")
    tree.add_argument("--seed", type=int, default=0, metavar="N", help="the search's seed (default: 0)")
    tree.add_argument("--effort", type=float, default=1.0, metavar="X", help="search X times as long (default: 1)")
    add_workers_option(tree)
    tree.set_defaults(handler=_tree)

    project = commands.add_parser(
        "project",
        help="a distance matrix as points in the plane",
        description="Print the objects' 2-D coordinates as CSV, or write them to files.",
    )
    _add_shared_arguments(project, ".csv, .tsv, .png, .svg or .pdf")
    project.set_defaults(handler=_project)


def _check_outputs(options: argparse.Namespace, extensions: Collection[str]) -> None:
    from ncdcluster.io.paths import check_output

    options.out = list({path.resolve(): path for path in options.out}.values())
    for path in options.out:
        _refuse_input_as_output(path, [options.matrix, options.classes, options.labels])
        check_output(path, options.overwrite, extensions)


def _read(options: argparse.Namespace, purpose: str, most: int) -> LabelledMatrix:
    """The symmetric matrix, with the labels and classes that the options give it."""
    from ncdcluster.clustering.distances import symmetric_distances
    from ncdcluster.clustering.files.labels import read_classes, read_labels
    from ncdcluster.clustering.files.matrices import read_matrix
    from ncdcluster.clustering.files.tables import LabelledMatrix
    from ncdcluster.io.paths import naming

    distances, labels, classes = read_matrix(options.matrix, most=most)
    with naming(options.matrix), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        distances = symmetric_distances(distances, purpose, 4, most)
    for warning in caught:
        note(f"note: {options.matrix}: {warning.message}")
    labels = read_labels(options.labels, len(labels)) if options.labels else labels
    classes = read_classes(options.classes, labels) if options.classes else classes
    return LabelledMatrix(distances, labels, classes)


def _search(search: Search, workers: int | None) -> Tree:
    description = f"{search.restarts:,} restarts"
    with _client_and_display(workers, search.rough_seconds, search.restarts, description) as (client, progress):
        if client:
            from ncdcluster.execution.restarts import search_on
        return search_on(client, search, progress) if client else search.run(progress)


def _tree(options: argparse.Namespace) -> None:
    from ncdcluster.clustering.files.trees import TREE_EXTENSIONS, write_tree
    from ncdcluster.clustering.quartet import MAX_LEAVES, Search
    from ncdcluster.clustering.silhouette import silhouette

    _check_outputs(options, TREE_EXTENSIONS)
    distances, labels, classes = _read(options, "a tree", MAX_LEAVES)
    search = Search.plan(distances, options.seed, options.exact, options.effort, labels, shuffle_ties=True)
    tree = search.solve() if options.exact else _search(search, options.workers)
    # Files first: a reader such as `head` may close the output.
    for path in options.out:
        write_tree(path, tree, classes=classes, distances=distances, overwrite=options.overwrite)
        note(f"wrote {path}")
    print(f"S(T)={tree.score:.6f}")
    print(tree.newick())
    if classes:
        print(f"silhouette={silhouette(tree.path_lengths(), classes, include_self=True):.6f}")
        print(f"silhouette_standard={silhouette(tree.path_lengths(), classes):.6f}")
        print(f"silhouette_ncd={silhouette(distances, classes):.6f}")


def _project(options: argparse.Namespace) -> None:
    from scipy.spatial.distance import cdist

    from ncdcluster.clustering.files.trees import PROJECTION_EXTENSIONS, format_projection, write_projection
    from ncdcluster.clustering.projection import MAX_POINTS, project
    from ncdcluster.clustering.silhouette import silhouette

    _check_outputs(options, PROJECTION_EXTENSIONS)
    distances, labels, classes = _read(options, "a projection", MAX_POINTS)
    points = project(distances)
    for path in options.out:
        write_projection(path, points, labels, classes=classes, overwrite=options.overwrite)
        note(f"wrote {path}")
    if not options.out:
        sys.stdout.write(format_projection(points, labels, classes))
    if classes:
        # Coordinates on standard output must stay a plain CSV table.
        scores = sys.stdout if options.out else sys.stderr
        print(f"silhouette_projection={silhouette(cdist(points, points), classes):.6f}", file=scores)
        print(f"silhouette_ncd={silhouette(distances, classes):.6f}", file=scores)
