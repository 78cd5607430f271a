"""One draw as files that other programs, and the commands ``ncd``, ``tree`` and ``project``, can read."""

import re
from pathlib import Path

import pandas as pd

from ncdcluster.clustering.files.matrices import write_matrix
from ncdcluster.report.plots.draw import classes_of, draw_projection, draw_tree
from ncdcluster.report.plots.saving import save_figure
from ncdcluster.studies.draws.draw import Draw

OBJECT_NAME = re.compile(r"[NT]\d{2,3}")


def write_draw(draw: Draw, folder: Path) -> None:
    """Write a draw's files into a folder. An earlier draw's are replaced, and any others stay."""
    _write_objects(draw, folder)
    write_matrix(folder / "matrix.csv", draw.distances, draw.labels, overwrite=True)
    (folder / "tree.nwk").write_bytes(f"{draw.tree.newick()}\n".encode())
    x, y = draw.projection.T
    points = pd.DataFrame({"label": draw.labels, "class": classes_of(draw), "x": x, "y": y})
    scores = pd.DataFrame(draw.scores.items(), columns=["score", "value"])
    for name, table in (("classes", points[["label", "class"]]), ("projection", points), ("scores", scores)):
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    save_figure(draw_tree(draw), folder, "tree")
    save_figure(draw_projection(draw), folder, "projection")


def _write_objects(draw: Draw, folder: Path) -> None:
    """Write each object to a file named by its label alone, so that ``ncd`` gives the same labels."""
    objects = folder / "objects"
    objects.mkdir(parents=True, exist_ok=True)
    for earlier in objects.iterdir():
        if OBJECT_NAME.fullmatch(earlier.name):
            earlier.unlink()
    for label, contents in zip(draw.labels, draw.objects, strict=True):
        (objects / label).write_bytes(contents)
    (folder / "objects.txt").write_bytes("".join(f"objects/{label}\n" for label in draw.labels).encode())
