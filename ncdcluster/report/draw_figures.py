"""The tree and the projection of one draw, coloured by class."""

from typing import Any

from matplotlib.figure import Figure

from ncdcluster.clustering import pictures
from ncdcluster.errors import UserError
from ncdcluster.execution.rebuild import rebuild_draw
from ncdcluster.report.selection import CLASS_NAMES, Result, class_names, open_result
from ncdcluster.studies.draw import Draw


def draw_tree(source: Draw | Result, **coordinates: Any) -> Figure:
    """The tree of a rebuilt draw, or of a result's draw at the ``coordinates`` of ``rebuild_draw``."""
    return tree_by_class(*_rebuilt(source, coordinates))


def draw_projection(source: Draw | Result, **coordinates: Any) -> Figure:
    """The projection of a rebuilt draw, or of a result's draw at the ``coordinates`` of ``rebuild_draw``."""
    return projection_by_class(*_rebuilt(source, coordinates))


def _rebuilt(source: Draw | Result, coordinates: dict[str, Any]) -> tuple[Draw, tuple[str, str]]:
    if not isinstance(source, Draw):
        result = open_result(source)
        return rebuild_draw(result, **coordinates), class_names(result)
    if coordinates:
        raise UserError(f"a rebuilt draw takes no coordinates; leave out {', '.join(coordinates)}.")
    return source, CLASS_NAMES


def classes_of(draw: Draw, names: tuple[str, str] = CLASS_NAMES) -> list[str]:
    return [names[target] for target in draw.target.tolist()]


def tree_by_class(draw: Draw, names: tuple[str, str]) -> Figure:
    return pictures.tree_figure(draw.tree, classes_of(draw, names))


def projection_by_class(draw: Draw, names: tuple[str, str]) -> Figure:
    return pictures.projection_figure(draw.projection, draw.labels, classes_of(draw, names))
