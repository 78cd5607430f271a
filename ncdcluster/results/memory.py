"""A result store in memory. It has the layout of one on disk, and the same code fills it.

Its arrays are NumPy's, since each access to one of Zarr's costs a millisecond, and a study makes thousands.
"""

import json
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.results.layout import GroupLayout, array_keys, coordinate_variable
from ncdcluster.results.provenance import root_attributes_for
from ncdcluster.results.stored_table import StoredTable
from ncdcluster.studies.kind import Design
from ncdcluster.studies.table import Table, Variable

TEXT = np.dtypes.StringDType()


def _as_stored(attributes: dict[str, Any]) -> dict[str, Any]:
    """Attributes as they would come back from the disk."""
    return json.loads(json.dumps(attributes))


class _Array:
    """As much of a Zarr array as a ``StoredTable`` uses. Like Zarr's, it hands out copies."""

    def __init__(self, name: str, variable: Variable, layout: GroupLayout) -> None:
        keys = array_keys(name, variable, layout)
        self.shape, self.chunks, self.fill_value = keys["shape"], keys["chunks"], keys["fill_value"]
        self.metadata = SimpleNamespace(dimension_names=variable.dims)
        self.values = np.full(self.shape, self.fill_value, TEXT if variable.dtype == "str" else variable.dtype)
        self.dtype = self.values.dtype
        self.variable = xr.Variable(variable.dims, self.values, _as_stored(keys["attributes"]))

    def __getitem__(self, region: Any) -> np.ndarray:
        return np.array(self.values[region])

    def __setitem__(self, region: Any, values: Any) -> None:
        self.values[region] = values

    def set_orthogonal_selection(self, places: tuple[np.ndarray, ...], values: np.ndarray) -> None:
        self.values[np.ix_(*places)] = values


class _TableInMemory(StoredTable):
    def __init__(self, table: Table) -> None:
        layout = GroupLayout.of(table)
        self._attrs = _as_stored(layout.attrs)
        variables = layout.variables | {dim: coordinate_variable(dim, values) for dim, values in layout.coords.items()}
        self._arrays = {name: _Array(name, variables[name], layout) for name in sorted(variables)}
        for dim, values in layout.coords.items():
            self._arrays[dim][:] = np.array(values)
        self._set_against(table, layout, self._arrays.__getitem__)

    def dataset(self) -> xr.Dataset:
        return xr.Dataset({name: array.variable for name, array in self._arrays.items()}, attrs=self._attrs)


class ResultsInMemory:
    """What ``ResultStore`` is to the driver, for results that start empty and never reach a disk."""

    def __init__(self, design: Design) -> None:
        self._attributes = _as_stored(root_attributes_for(design, {}))
        self.tables = {name: _TableInMemory(table) for name, table in design.tables.items()}
        for stored in self.tables.values():
            stored.prepare()

    def read(self, name: str) -> xr.Dataset:
        return self.tables[name].dataset().copy(deep=True)

    def adopt_choices(self, table: Table) -> bool:
        """Store what the table takes from earlier ones. No finished cell can be outdated by it."""
        self.tables[table.name].write_whole(table.choose(self.read))
        return False

    def as_tree(self) -> xr.DataTree:
        groups: dict[str, xr.Dataset | None] = {name.split("/")[0]: None for name in self.tables}
        groups |= {name: stored.dataset() for name, stored in self.tables.items()}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=self._attributes), **dict(sorted(groups.items()))})
