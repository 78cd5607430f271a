"""Clusters, tasks, the result store and resuming. Only this package imports Dask."""
