"""dask-jobqueue, without its side effect and without the user's settings for other work.

On import it makes Ctrl-C exit with status 0, and for that reason fails outside the main thread.
"""

from unittest.mock import patch

import dask

with patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob, slurm_format_bytes_ceil

__all__ = ["SLURMCluster", "SLURMJob", "packaged_defaults", "slurm_format_bytes_ceil"]


def packaged_defaults() -> dask.config.set:
    """A context in which jobqueue.yaml and the DASK_JOBQUEUE__ variables have no say."""
    return dask.config.set({"jobqueue": dask.config.merge(*dask.config.defaults)["jobqueue"]})
