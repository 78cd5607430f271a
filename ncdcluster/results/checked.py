"""A result store as a lazy tree that looks for damage in the chunks that a query reads, and in no others."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ncdcluster.io.chunks import Region
from ncdcluster.results.layout import GroupLayout, beyond_repair, entries
from ncdcluster.results.repair import StoredGroup, refuse


class _Group:
    """A group's folder, which is looked into only once one of its chunks is in doubt."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @cached_property
    def stored(self) -> StoredGroup:
        return StoredGroup(self._folder)


class _CheckedArray(BackendArray):
    """A lazy variable that refuses to give values from a damaged chunk."""

    def __init__(self, variable: xr.Variable, name: str, group: _Group) -> None:
        self._variable, self._name, self._group = variable, name, group
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        try:
            values = self._variable[key].values
        except Exception:
            refuse(self._group.stored.damaged_chunks(self._name, self._regions(key)))
            raise
        # That is how a missing chunk reads.
        if self.dtype == float and np.isnan(values).any():
            refuse(self._group.stored.damaged_chunks(self._name, self._regions(key), decode=False))
        return values

    def _regions(self, key: tuple[Any, ...]) -> Iterator[Region]:
        """The chunks that hold the values at this index."""
        sides = []
        for index, size, step in zip(key, self.shape, self._variable.encoding["chunks"], strict=True):
            starts = np.unique(np.arange(size)[index] // step) * step
            sides.append([slice(start, min(start + step, size)) for start in starts.tolist()])
        return product(*sides)


def open_checked(results: Path) -> xr.DataTree:
    """The store's tree. Only its metadata and coordinates are read."""
    try:
        tree = xr.open_datatree(results, engine="zarr", cache=False)
    except Exception:
        for folder in entries(results).values():
            if (folder / "zarr.json").exists():
                # It names a damaged coordinate.
                GroupLayout.read(folder)
        raise
    for node in tree.descendants:
        folder = results / node.relative_to(tree)
        for dim, index in node.indexes.items():
            # A missing coordinate reads as empty names, or as zeros.
            if not index.is_unique or "" in index:
                raise beyond_repair(folder / str(dim))
        group = _Group(folder)
        for name in node.data_vars:
            variable = node.variables[name]
            variable.data = indexing.LazilyIndexedArray(_CheckedArray(variable.copy(deep=False), str(name), group))
    return tree
