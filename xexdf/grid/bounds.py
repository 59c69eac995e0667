"""The time bounds that xarray leaves behind when one variable is taken from a Dataset."""

import os
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xexdf.conventions.horizontal import bounds_name
from xexdf.conventions.times import interval_stamps, real_times, time_bounds
from xexdf.errors import warn


def with_time_bounds(dataset: xr.Dataset) -> xr.Dataset:
    """`dataset`, with the bounds that its time axis names read again from its file, or a warning if they are lost."""
    for name, time in dataset.coords.variables.items():
        bounds = bounds_name(time)
        if time.dtype.kind not in "MO" or time.ndim > 1 or not bounds or bounds in dataset.variables:
            continue
        stamps = real_times(time).ravel()
        if (stored := _stored(name, time)) is None:
            # Where the steps are shorter, or the stamps central, no day changes hands.
            spaced = (np.abs(np.diff(stamps)) >= np.timedelta64(23, "h")).all()
            matter = spaced and not pd.DatetimeIndex(stamps).hour.isin(range(9, 16)).all()
            matter = matter and "start" not in str(time.attrs.get("long_name"))
        else:
            known, edges = stored
            matter = not np.array_equal(interval_stamps(known, edges), known, equal_nan=True)
            rows = pd.Index(known).get_indexer_for(stamps)
            if matter and rows.size == stamps.size and (rows >= 0).all():
                return dataset.assign_coords(
                    {bounds: ((*time.dims, bounds + "_ends"), edges[rows].reshape(*time.shape, 2))}
                )
        if matter:
            warn(
                f"The grid's {name!r} has lost its bounds {bounds!r}, so each stamp is taken to start its period. If "
                "they end it, the values are a step late: pass the whole Dataset, or use xexdf.open_grid."
            )
    return dataset


def _stored(name: Hashable, time: xr.Variable) -> tuple[np.ndarray, np.ndarray] | None:
    """The stamps and bounds in the file that `time` came from."""
    if not os.path.isfile(source := str(time.encoding.get("source", ""))):  # noqa: PTH113  (Path raises on a long URL)
        return None
    try:
        with xr.open_dataset(source, engine="netcdf4", decode_cf=False) as file:
            edges = time_bounds(file, name)
            return None if edges is None else (real_times(file.variables[name]).ravel(), edges)
    except (OSError, RuntimeError, ValueError, KeyError):  # changed since it was opened
        return None
