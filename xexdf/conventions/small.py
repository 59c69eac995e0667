"""Reading coordinates, which are needed at once even where the data stays lazy."""

import dask
import numpy as np
import xarray as xr


def read_now(variable: xr.Variable) -> np.ndarray:
    """The values of a small variable. Its chunks are read in this thread, unless they may be on a cluster."""
    if variable.chunks and dask.config.get("scheduler", None) != "dask.distributed":
        return variable.compute(scheduler=dask.get).values
    return variable.values
