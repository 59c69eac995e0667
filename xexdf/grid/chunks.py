"""Dask chunks that Zarr can store."""

from typing import TypeVar

import xarray as xr

Data = TypeVar("Data", xr.Dataset, xr.DataArray)


def evenly_chunked(data: Data) -> Data:
    """`data` with its lazy variables in chunks of one size along each dimension, but for a smaller last one."""
    if isinstance(data, xr.DataArray):
        return data.copy(deep=False, data=data.data.rechunk(data.data.chunksize)) if data.chunks else data
    return data.assign({name: evenly_chunked(array).variable for name, array in data.data_vars.items()})
