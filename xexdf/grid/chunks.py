"""Dask chunks that Zarr can store."""

import math
from typing import TypeVar

import xarray as xr

Data = TypeVar("Data", xr.Dataset, xr.DataArray)

_MOST_BYTES = 2**28


def evenly_chunked(data: Data) -> Data:
    """`data`, such that `to_zarr` finds chunks of one size along each dimension, but for a smaller last one."""
    if isinstance(data, xr.Dataset):
        return data.assign({name: evenly_chunked(array).variable for name, array in data.data_vars.items()})
    if all(set(sizes[:-1]) <= {max(sizes)} for sizes in data.chunks or ()):
        return data
    if data.nbytes <= _MOST_BYTES:
        return data.copy(deep=False, data=data.data.rechunk(data.data.chunksize))
    # New chunks would each need two of the old, and Dask may then hold a good part of the array at once. So a large
    # one keeps its chunks, and names a size that divides them.
    data = data.copy(deep=False)
    data.encoding["chunks"] = tuple(math.gcd(*sizes[:-1]) or sizes[0] for sizes in data.data.chunks)
    return data
