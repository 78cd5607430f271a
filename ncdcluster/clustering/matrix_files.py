"""Distance matrices as files: the public names of ``files.matrices``."""

from ncdcluster.clustering.files.matrices import LabelledMatrix, read_matrix, write_matrix

__all__ = ["LabelledMatrix", "read_matrix", "write_matrix"]
