"""Means over UTC days, with a rule for how much of a day must be there."""

import numbers

import dask.array as da
import numpy as np
import xarray as xr

from xexdf.conventions.steps import DAY, model_steps_per_day, split_days, station_steps_per_day
from xexdf.conventions.times import find_time_axis, real_times, usable_steps
from xexdf.conventions.units import NO_UNITS, convert_units, is_concentration, normalise_units
from xexdf.conventions.variables import may_be_trace
from xexdf.errors import InputError, warn
from xexdf.grid.standard import background_field, checked_magnitudes
from xexdf.grid.tiles import as_tiles

STEPS_PER_DAY = "steps_per_day"  # attribute of a grid variable that has fewer steps than its time axis


def daily_mean(array: xr.DataArray, min_coverage: float = 0.75) -> xr.DataArray:
    """Average over UTC days, lazily if `array` is lazy.

    Each station's time step is read from its own values, so hourly and daily stations can share an array. The result is
    float64, stamped at midnight on the days that `array` has, and NaN where under `min_coverage` of the steps are held.
    """
    check_fraction(min_coverage, "min_coverage")
    array = on_time_axis(array)
    seconds = array["time"].values.astype("datetime64[s]").astype(np.int64)
    data = array.transpose("time", ...).data
    lazy = isinstance(data, da.Array)

    if "station" in array.dims or "station" in array.coords:
        expected = None  # read from each series, so a block needs the whole of it
        edges = np.array([0, seconds.size])
    else:
        expected = np.minimum(model_steps_per_day(seconds), array.attrs.get(STEPS_PER_DAY, np.inf))
        edges = _whole_days(seconds, data.chunks[0] if lazy else (seconds.size,))

    days = np.unique(seconds // DAY)
    if lazy:
        day_edges = np.append(np.searchsorted(days, seconds[edges[:-1]] // DAY), days.size)
        means = da.map_blocks(
            _block_means,
            data.rechunk({0: tuple(np.diff(edges).tolist())}),
            _along_time(seconds, edges, data.ndim),
            None if expected is None else _along_time(expected, day_edges, data.ndim),
            min_coverage,
            chunks=(tuple(np.diff(day_edges).tolist()), *data.chunks[1:]),
            meta=np.empty((0,) * data.ndim),
        )
    else:
        means = _block_means(np.asarray(data), seconds, expected, min_coverage)

    coords = {name: coord.variable for name, coord in array.coords.items() if "time" not in coord.dims}
    stamps = days.astype("datetime64[D]").astype("datetime64[ns]")
    coords["time"] = xr.Variable("time", stamps, {"standard_name": "time"})
    attrs = {key: value for key, value in array.attrs.items() if key != STEPS_PER_DAY}
    dims = ("time", *(dim for dim in array.dims if dim != "time"))
    daily = xr.DataArray(means, coords=coords, dims=dims, attrs=attrs).transpose(*array.dims)
    daily.name = array.name
    return daily


def check_fraction(value: float, name: str) -> None:
    """Refuse anything but a number from 0 to 1."""
    if not isinstance(value, numbers.Real) or not 0 <= value <= 1:
        raise InputError(f"{name} must be a fraction from 0 to 1, such as 0.75, not {value!r}.")


def on_time_axis(array: xr.DataArray) -> xr.DataArray:
    """`array` along an ascending dimension `time` of distinct naive UTC datetimes."""
    if not isinstance(array, xr.DataArray) or array.dtype.kind not in "iufb":
        raise InputError("Daily means need a DataArray of numbers. Select one variable, or use .astype(float).")
    if "time" in array.dims and "time" in array.coords and array["time"].dtype.kind in "MO":
        times = real_times(array["time"].variable)
        usable = usable_steps(times)
        order = usable[np.argsort(times[usable], kind="stable")]
        times, dim = times[order], "time"
        if (repeated := times[1:][np.diff(times) == np.timedelta64(0, "s")]).size:
            raise InputError(
                f"The time axis repeats {repeated[0].astype('datetime64[s]')}. Average or drop the repeats, for "
                "example with .groupby('time').mean()."
            )
    else:
        time_axis = find_time_axis(array.coords.to_dataset())
        if time_axis is None or len(time_axis.dims) != 1:
            raise InputError(
                f"Daily means need one time dimension with dates, but the dimensions are {array.dims}. "
                "Open forecasts with xexdf.open_grid."
            )
        times, order, dim = time_axis.times, time_axis.order, str(time_axis.dims[0])
    if not np.array_equal(order, np.arange(array.sizes[dim])):
        array = array.isel({dim: order})
    array = array.drop_vars([name for name, coord in array.coords.items() if dim in coord.dims or name == "time"])
    return (array if dim == "time" else array.rename({dim: "time"})).assign_coords(time=times)


def _block_means(
    values: np.ndarray, seconds: np.ndarray, expected: np.ndarray | None, min_coverage: float
) -> np.ndarray:
    seconds = seconds.ravel()
    _, starts, counts = split_days(seconds)
    total = np.zeros((starts.size, *values.shape[1:]))
    found = np.zeros(total.shape, np.int32)
    # Adding step by step fixes the order of the sum, which NumPy's reductions vary with the block's shape.
    for step in range(counts.max()):
        days = slice(None) if step < counts.min() else np.flatnonzero(counts > step)
        field = values[starts[days] + step]
        present = np.isfinite(field)
        field[~present] = 0
        total[days] += field
        found[days] += present
    if expected is None:
        expected = station_steps_per_day(np.isfinite(values), seconds)
    else:
        expected = expected.reshape(-1, *[1] * (values.ndim - 1))
    enough = found >= np.maximum(min_coverage * expected - 1e-9, 1)
    np.divide(total, found, out=total, where=enough)
    total[~enough] = np.nan
    return total


def _whole_days(seconds: np.ndarray, chunks: tuple[int, ...]) -> np.ndarray:
    """The edges of `chunks`, each moved back to the start of its day."""
    starts = split_days(seconds)[1]
    edges = starts[np.searchsorted(starts, np.cumsum((0, *chunks[:-1])), side="right") - 1]
    return np.append(np.unique(edges), seconds.size)


def _along_time(values: np.ndarray, edges: np.ndarray, ndim: int) -> da.Array:
    chunks = (tuple(np.diff(edges).tolist()), *[1] * (ndim - 1))
    return da.from_array(values.reshape(-1, *[1] * (ndim - 1)), chunks=chunks)


def daily_background(
    grid: xr.Dataset | xr.DataArray,
    variable: str | None = None,
    *,
    units: str | None = None,
    min_coverage: float = 0.75,
) -> xr.DataArray:
    """The daily means of one variable of a grid: lazy, float64, in spatial tiles that hold the whole of time.

    The grid may have any layout. The result is in `units`, and a grid that states none is taken to be in these.
    `variable` is as in the accessor's `collocate`, and `min_coverage` as in `daily_mean`.
    """
    return daily_field(background_field(grid, variable), units, min_coverage)


def daily_field(field: xr.DataArray, units: str | None, min_coverage: float) -> xr.DataArray:
    """The same for a variable that is already standardised."""
    daily = daily_mean(field, min_coverage)
    if units is not None and daily.attrs.get("units"):
        daily = convert_units(daily, units)
    elif units is not None:
        daily.attrs["units"] = normalise_units(units)
        if units != NO_UNITS:
            warn(f"The grid's {daily.name!r} has no units and is taken to be in {units}. Set its attrs['units'].")
    tiles = as_tiles(daily.data)
    if is_concentration(daily.attrs.get("units")):  # checked as it is read, since nothing may be computed here
        trace = may_be_trace(daily.name, daily.attrs)
        tiles = tiles.map_blocks(checked_magnitudes, daily.attrs["units"], str(daily.name), trace, meta=tiles._meta)
    return daily.copy(deep=False, data=tiles)
