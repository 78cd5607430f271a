"""NetCDF-4 with the store's own groups, dimensions and attributes.

xarray's writer reads a whole variable at once unless Dask is brought in, so h5netcdf is called directly.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.errors import import_extra
from ncdcluster.io.blocks import blocks

BLOCK_VALUES = 2**17


def write_netcdf(attrs: Mapping[Any, Any], groups: Mapping[str, xr.Dataset], wanted: list[str], path: Path) -> None:
    h5netcdf, h5py = (import_extra(module, "netcdf", "Writing NetCDF") for module in ("h5netcdf", "h5py"))
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(attrs)
        for name, group in groups.items():
            # The status, the reasons and the electrodes' names are kept, as they explain the numbers.
            names = [one for one in group.data_vars if not wanted or one in wanted or group[one].dtype.kind != "f"]
            kept = group[names]
            target = file.create_group(name)
            target.attrs.update(group.attrs)
            target.dimensions = dict(kept.sizes)
            for key, variable in kept.variables.items():
                _copy(variable, target, str(key), h5py.string_dtype())


def _copy(variable: xr.Variable, group: Any, name: str, text_type: np.dtype) -> None:
    is_text = variable.dtype.kind in "OTU"
    regions = list(blocks(variable.sizes, BLOCK_VALUES))
    options: dict[str, Any] = {}
    if not is_text and variable.ndim > 1:
        # One chunk a block, so that none is read back to be completed.
        options = {"chunks": tuple(part.stop for part in regions[0].values()), "compression": "gzip"}
        options |= {"compression_opts": 1, "shuffle": True}
    if variable.dtype.kind == "f":
        options["fillvalue"] = np.nan
    copy = group.create_variable(name, variable.dims, text_type if is_text else variable.dtype, **options)
    for key, value in variable.attrs.items():
        # The CF conventions want flags in their variable's own type.
        copy.attrs[key] = np.array(value, variable.dtype) if key == "flag_values" else value
    for region in regions:
        values = variable.isel(region).values
        copy[tuple(region.values())] = values.astype(object) if is_text else values
