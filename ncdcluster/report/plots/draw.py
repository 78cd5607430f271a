"""One draw, coloured by class: its tree and projection, and its files for other programs."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ncdcluster.clustering.files import pictures
from ncdcluster.clustering.files.matrices import write_matrix
from ncdcluster.errors import UserError
from ncdcluster.io.text import as_text
from ncdcluster.report.plots import style
from ncdcluster.report.plots.style import save_figure
from ncdcluster.results.reading import Result, open_result
from ncdcluster.results.rebuild import rebuild_draw
from ncdcluster.studies.draws.draw import Draw
from ncdcluster.wording import number


def draw_tree(source: Draw | Result, **coordinates: Any) -> Figure:
    """Draw the tree of one draw.

    Parameters
    ----------
    source
        A rebuilt draw, what ``run`` returns, or a result store's path.
    **coordinates
        The keywords of ``rebuild_draw``, unless the draw is already rebuilt.

    Returns
    -------
    matplotlib.figure.Figure
        The tree, coloured by class.

    Examples
    --------
    >>> figure = draw_tree("results.zarr", electrode="Cz")
    """
    return tree_by_class(*_rebuilt(source, coordinates))


def draw_projection(source: Draw | Result, **coordinates: Any) -> Figure:
    """Draw the projection of one draw.

    Parameters
    ----------
    source
        A rebuilt draw, what ``run`` returns, or a result store's path.
    **coordinates
        The keywords of ``rebuild_draw``, unless the draw is already rebuilt.

    Returns
    -------
    matplotlib.figure.Figure
        The points, coloured by class.

    Examples
    --------
    >>> figure = draw_projection("results.zarr", subset=0, m=2, c=2)
    """
    return projection_by_class(*_rebuilt(source, coordinates))


def _rebuilt(source: Draw | Result, coordinates: dict[str, Any]) -> tuple[Draw, xr.DataTree | None]:
    if not isinstance(source, Draw):
        result = open_result(source)
        return rebuild_draw(result, **coordinates), result
    if coordinates:
        raise UserError(f"a rebuilt draw takes no coordinates; leave out {', '.join(coordinates)}.")
    return source, None


def classes_of(draw: Draw) -> list[str]:
    return [draw._class_names[target] for target in draw.target.tolist()]


def tree_by_class(draw: Draw, result: xr.DataTree | None) -> Figure:
    figure = pictures.tree_figure(draw.tree, classes_of(draw))
    return _titled(figure, f"S(T) = {draw.tree.score:.3f}, silhouette {number(draw.scores['silhouette'], 2)}", result)


def projection_by_class(draw: Draw, result: xr.DataTree | None) -> Figure:
    figure = pictures.projection_figure(draw.projection, draw.labels, classes_of(draw))
    return _titled(figure, f"Projection, silhouette {number(draw.scores['silhouette_projection'], 2)}", result)


def _titled(figure: Figure, text: str, result: xr.DataTree | None) -> Figure:
    figure.axes[0].title.set_text(text + ("" if result is None else style.simulated_mark(result)))
    return style.shown(figure)


OBJECT_NAME = re.compile(r"[NT]\d{2,3}")


def write_draw(draw: Draw, folder: Path) -> None:
    """Write a draw's files into a folder. An earlier draw's are replaced, and any others stay."""
    _write_objects(draw, folder)
    write_matrix(folder / "matrix.csv", draw.distances, draw.labels, overwrite=True)
    (folder / "tree.nwk").write_bytes(f"{draw.tree.newick()}\n".encode())
    x, y = draw.projection.T
    points = pd.DataFrame({"label": draw.labels, "class": map(as_text, classes_of(draw)), "x": x, "y": y})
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
