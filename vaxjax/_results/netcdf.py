"""Trees of labelled arrays, to and from netCDF."""

import datetime
import io
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore

# It stands for a slash in a name such as `risk[a/b]`, where netCDF would take that for a group.
SLASH = "\N{DIVISION SLASH}"


def respelt(dataset: xr.Dataset, old: str, new: str) -> xr.Dataset:
    return dataset.rename(
        {name: str(name).replace(old, new) for name in dataset.variables if old in str(name)}
    )


def netcdf(tree: xr.DataTree) -> bytes:
    """Built in memory, because HDF5 does not survive a full disk cleanly."""
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        for node in tree.subtree:
            dataset = node.to_dataset(inherit=False).drop_encoding()
            # netCDF lists further coordinates with spaces between, so a name with a space is marked instead.
            spaced = [name for name in dataset.coords if " " in str(name) and name not in dataset.dims]
            dataset = dataset.reset_coords(spaced)
            dataset = dataset.assign({name: dataset[name].assign_attrs(is_coordinate=1) for name in spaced})
            for owner in (dataset, *dataset.variables.values()):
                owner.attrs = {key: _attribute(item) for key, item in owner.attrs.items() if item is not None}
            group = file if node is tree else file.create_group(node.relative_to(tree))
            # `to_netcdf` would import all of Dask, only to choose a lock.
            dataset.dump_to_store(H5NetCDFStore(group, mode="w"))
    return content.getvalue()


def read_netcdf(path: Path) -> xr.DataTree:
    # A unit of "days" must not turn numbers into time spans.
    with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
        return tree.load().map_over_datasets(_with_marked_coordinates)


def _with_marked_coordinates(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.set_coords([name for name, it in dataset.data_vars.items() if "is_coordinate" in it.attrs])


def _attribute(value: Any) -> Any:
    """netCDF's attributes take no flags, no dates and no subclass of text, such as `--set` gives."""
    if isinstance(value, str):
        return "".join(value)
    if isinstance(value, bool | np.bool_):
        return int(value)
    return value.isoformat() if isinstance(value, datetime.date) else value
