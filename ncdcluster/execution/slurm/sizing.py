"""The SLURM resources that suit a study's estimated cost."""

import math
from typing import Any

from ncdcluster.execution.estimate import Estimate

# Suggestions aim at a run of this length: more workers would mostly wait in the queue.
AIMED_SECONDS = 900
MOST_WORKERS = 1000
CORES_PER_JOB = 8
MEMORY_MARGIN = 1.5


def suggested_cluster(estimate: Estimate) -> dict[str, Any]:
    """The keys of a [cluster] section."""
    workers = min(MOST_WORKERS, math.ceil(estimate.cpu_seconds / AIMED_SECONDS))
    cores = min(CORES_PER_JOB, workers)
    workers = workers // cores * cores
    longest_draw = max(part.longest_draw for part in estimate.tables)
    quarters = math.ceil((2 * estimate.cpu_seconds / workers + 4 * longest_draw) / 900)
    return {
        "kind": "slurm",
        "workers": workers,
        "cores": cores,
        "memory": f"{math.ceil(cores * estimate.worker_bytes * MEMORY_MARGIN / 1e9)}GB",
        "walltime": f"{quarters // 4:02d}:{quarters % 4 * 15:02d}:00",
    }
