"""Write trees as Newick, Nexus, Graphviz or pictures, and projections as CSV or pictures."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ncdcluster.clustering.files.nexus import format_nexus
from ncdcluster.clustering.tree import Tree, quoted_label, rooted_children
from ncdcluster.io.paths import NEXUS_EXTENSIONS, PICTURE_EXTENSIONS, check_output
from ncdcluster.io.text import as_text, format_csv

DOT_EXTENSIONS = (".dot", ".gv")
TREE_EXTENSIONS = (".nwk", ".newick", ".tre", ".tree", ".txt", *NEXUS_EXTENSIONS, *DOT_EXTENSIONS, *PICTURE_EXTENSIONS)
PROJECTION_EXTENSIONS = (".csv", ".tsv", *PICTURE_EXTENSIONS)


def _nexus_text(tree: Tree, distances: np.ndarray | None) -> str:
    lines = [format_nexus(tree.labels, distances), "BEGIN Trees;"]
    if any(label.isdecimal() for label in tree.labels):
        # A number in a Nexus tree means the taxon at that position, unless a table says what it stands for.
        numbers = tuple(str(number) for number in range(1, len(tree.labels) + 1))
        pairs = (f"{number} {quoted_label(label)}" for number, label in zip(numbers, tree.labels, strict=True))
        lines += ["TRANSLATE", ",\n".join(pairs) + ";"]
        tree = replace(tree, labels=numbers)
    lines += [f"[S(T)={tree.score:.6f}]", f"TREE quartet = [&U] {tree.newick()}", "END; [Trees]", ""]
    return "\n".join(lines)


def _dot_string(text: str) -> str:
    """Quote a label for Graphviz, which would expand backslash escapes and HTML entities."""
    escaped = re.sub(r"&(?=#?\w*;)", "&amp;", text).replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


def _dot_text(tree: Tree) -> str:
    children = rooted_children(tree)
    lines = ['graph "tree" {', f'label="S(T)={tree.score:.6f}";']
    lines += [f"{leaf} [label={_dot_string(label)}];" for leaf, label in enumerate(tree.labels)]
    lines += [f'{node} [label="", shape=point];' for node in sorted(children)]
    lines += [f"{node} -- {child};" for node in children for child in children[node]]
    return "\n".join([*lines, "}", ""])


def write_tree(
    path: str | Path,
    tree: Tree,
    *,
    classes: Sequence[object] | None = None,
    distances: np.ndarray | None = None,
    overwrite: bool = False,
) -> None:
    """Write a tree to a file.

    Parameters
    ----------
    path
        The extension chooses Newick (.nwk), Nexus (.nex), Graphviz (.dot) or a picture (.png, .svg, .pdf).
    tree
        What ``quartet_tree`` returns.
    classes
        Each object's class, which a picture shows by colour and shape.
    distances
        The tree's matrix, which Nexus holds too.
    overwrite
        Replace an existing file.

    Examples
    --------
    >>> from ncdcluster import quartet_tree
    >>> tree = quartet_tree([[0, 5, 2, 5], [5, 0, 5, 2], [2, 5, 0, 5], [5, 2, 5, 0]], labels="abcd")
    >>> write_tree("tree.nwk", tree)
    >>> Path("tree.nwk").read_text().strip()
    '(a,(b,d),c);'
    """
    path = Path(path)
    check_output(path, overwrite, TREE_EXTENSIONS)
    extension = path.suffix.lower()
    if extension in PICTURE_EXTENSIONS:
        from ncdcluster.clustering.files.pictures import save_figure, tree_figure

        save_figure(path, tree_figure(tree, classes), overwrite=overwrite)
    elif extension in NEXUS_EXTENSIONS:
        path.write_bytes(_nexus_text(tree, distances).encode())
    elif extension in DOT_EXTENSIONS:
        path.write_bytes(_dot_text(tree).encode())
    else:
        path.write_bytes(f"{tree.newick()}\n".encode())


def format_projection(
    points: np.ndarray, labels: Sequence[str], classes: Sequence[object] | None = None, separator: str = ","
) -> str:
    """CSV with the columns label, x and y, and class where there are classes."""
    columns = {"label": [as_text(label) for label in labels], "x": points[:, 0].tolist(), "y": points[:, 1].tolist()}
    if classes is not None:
        columns["class"] = [as_text(str(name)) for name in classes]
    return format_csv([columns, *zip(*columns.values(), strict=True)], separator)


def write_projection(
    path: str | Path,
    points: np.ndarray,
    labels: Sequence[str],
    *,
    classes: Sequence[object] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a projection to a file.

    Parameters
    ----------
    path
        The extension chooses a table (.csv, .tsv) or a picture (.png, .svg, .pdf).
    points
        The (n, 2) points, as ``project`` returns them.
    labels
        The objects' names.
    classes
        Each object's class.
    overwrite
        Replace an existing file.

    Examples
    --------
    >>> write_projection("map.csv", np.eye(2), ["a", "b"])
    >>> Path("map.csv").read_text().split()
    ['label,x,y', 'a,1.0,0.0', 'b,0.0,1.0']
    """
    path = Path(path)
    check_output(path, overwrite, PROJECTION_EXTENSIONS)
    extension = path.suffix.lower()
    if extension in PICTURE_EXTENSIONS:
        from ncdcluster.clustering.files.pictures import projection_figure, save_figure

        save_figure(path, projection_figure(points, labels, classes), overwrite=overwrite)
    else:
        path.write_bytes(format_projection(points, labels, classes, "," if extension == ".csv" else "\t").encode())
