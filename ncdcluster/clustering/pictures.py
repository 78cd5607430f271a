"""Pictures of trees and projections: the public names of ``files.pictures``."""

from ncdcluster.clustering.files.pictures import projection_figure, tree_figure

__all__ = ["projection_figure", "tree_figure"]
