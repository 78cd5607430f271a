"""dask-jobqueue, imported without its side effect.

On import it makes Ctrl-C exit with status 0, and for that reason fails outside the main thread.
"""

from unittest.mock import patch

with patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob, slurm_format_bytes_ceil

__all__ = ["SLURMCluster", "SLURMJob", "slurm_format_bytes_ceil"]
