"""The commands ``tree`` and ``project``: a distance matrix as a quartet tree, or as points in the plane."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ncdcluster.cli.workers import add_workers_option, run_job
from ncdcluster.errors import UserError
from ncdcluster.progress import note

if TYPE_CHECKING:
    from ncdcluster.clustering.files.cells import LabelledMatrix
    from ncdcluster.clustering.quartet import Search
    from ncdcluster.clustering.tree import Tree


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

    inputs = [path for path in (options.matrix, options.classes, options.labels) if path and path.exists()]
    options.out = list({path.resolve(): path for path in options.out}.values())
    for path in options.out:
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise UserError(f"{path} is both an input and the output. Choose another --out.")
        check_output(path, options.overwrite, extensions)


def _read(options: argparse.Namespace, purpose: str, most: int) -> LabelledMatrix:
    """The symmetric matrix, with the labels and classes that the options give it."""
    from ncdcluster.clustering.distances import symmetric_distances
    from ncdcluster.clustering.files.cells import LabelledMatrix
    from ncdcluster.clustering.files.labels import read_classes, read_labels
    from ncdcluster.clustering.files.matrices import read_matrix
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
    def on_client(client: Any, progress: Any) -> Tree:
        from ncdcluster.execution.restarts import search_on

        return search_on(client, search, progress)

    return run_job(
        search.run,
        on_client,
        workers=workers,
        rough_seconds=search.rough_seconds,
        pieces=search.restarts,
        description=f"{search.restarts:,} restarts",
    )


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
