"""Trees and projections as files: the public names of ``files.trees``."""

from ncdcluster.clustering.files.trees import write_projection, write_tree

__all__ = ["write_projection", "write_tree"]
