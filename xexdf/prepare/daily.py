"""Daily values of labelled arrays, lazily if they are lazy."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from xexdf.conventions.steps import DAY, HOUR, model_steps_per_day, split_days, steps_per_day
from xexdf.conventions.times import find_time_axis, real_times, usable_steps
from xexdf.conventions.units import NO_UNITS, convert_units, is_concentration, normalise_units, split_rate
from xexdf.conventions.variables import may_be_trace
from xexdf.errors import InputError, warn
from xexdf.grid.chunks import evenly_chunked
from xexdf.grid.spill import SpilledChunk
from xexdf.grid.standard import background_field, checked_magnitudes
from xexdf.grid.tiles import as_tiles, from_tasks
from xexdf.prepare.codes import error_codes
from xexdf.prepare.day_statistics import LOOK_BACK, Stamps, day_values
from xexdf.prepare.days import DayRule, check_fraction, daily_name

STEPS_PER_DAY = "steps_per_day"  # attribute of a grid variable that has fewer steps than its time axis
_WAITING_BYTES = 2**18


def daily_mean(
    array: xr.DataArray, min_coverage: float = 0.75, *, utc_offset: float = 0, statistic: str = "mean"
) -> xr.DataArray:
    """`daily_values`, with the arguments of the accessor's `daily_mean`."""
    check_fraction(min_coverage, "min_coverage")
    daily = daily_values(array, DayRule(utc_offset, statistic, min_coverage))
    if "station" in array.coords and not array.chunks and daily.size < array.size:
        _warn_of_codes(array)
    if daily.size == array.size and not utc_offset and "utc_offset" not in array.attrs:
        del daily.attrs["utc_offset"]  # nothing was cut, so these may well be local days
    return evenly_chunked(daily)


def _warn_of_codes(stations: xr.DataArray) -> None:
    """Once it is averaged with readings, a code can no longer be told."""
    units = normalise_units(stations.attrs.get("units") or "")
    if (codes := error_codes(np.asarray(stations, float), units, stations.name)).size:
        warn(
            f"{', '.join(f'{code:g}' for code in codes[:6])} went into the daily values, but such numbers are codes "
            "for a gap or a fault. Set them to NaN first."
        )


def daily_values(array: xr.DataArray, rule: DayRule) -> xr.DataArray:
    """One float64 value for each day that `array` has, stamped at the midnight that begins its local date.

    Each station's time step is read from its own values, so hourly and daily stations can share an array.
    """
    array = on_time_axis(array)
    data = array.transpose("time", ...).data
    stamps = _stamps(array, rule)
    days = np.unique(stamps.days)
    attrs, per = _described(array.attrs, rule, bool(stamps.is_daily.all()))

    if by_series := "station" in array.dims or "station" in array.coords:
        stamps = replace(stamps, expected=None)
    values: da.Array | np.ndarray
    if isinstance(data, da.Array):
        values = _lazy_values(data.rechunk({0: -1}) if by_series else data, stamps, rule, per)
    else:
        # Among hourly stations, a daily one may have a date that no local hour falls on.
        possible = np.union1d(days, stamps.dates) if by_series else days
        values = day_values(np.asarray(data), stamps, possible, rule, per)
        kept = np.isin(possible, days) | np.isfinite(values).reshape(possible.size, -1).any(axis=1)
        days, values = possible[kept], values if kept.all() else values[kept]

    coords = {name: coord.variable for name, coord in array.coords.items() if "time" not in coord.dims}
    midnights = days.astype("datetime64[D]").astype("datetime64[ns]")
    coords["time"] = xr.Variable("time", midnights, {"standard_name": "time"})
    dims = ("time", *(dim for dim in array.dims if dim != "time"))
    daily = xr.DataArray(values, coords=coords, dims=dims, attrs=attrs).transpose(*array.dims)
    daily.name = array.name
    return daily


def days_on_axis(array: xr.DataArray, rule: DayRule) -> np.ndarray:
    """The days that `daily_values` gives for a grid that is `on_time_axis`, as datetime64[D]."""
    return np.unique(_stamps(array, rule).days).astype("datetime64[D]")


def steps_of(array: xr.DataArray) -> np.ndarray:
    """For each UTC day of an array that is `on_time_axis`, the number of steps that a whole day has on that axis."""
    return np.minimum(model_steps_per_day(_seconds(array)), array.attrs.get(STEPS_PER_DAY, np.inf))


def _seconds(array: xr.DataArray) -> np.ndarray:
    return array["time"].values.astype("datetime64[s]").astype(np.int64)


def _stamps(array: xr.DataArray, rule: DayRule) -> Stamps:
    seconds = _seconds(array)
    local = seconds + round(rule.utc_offset * HOUR)
    # A daily value keeps its date, which for one stamped at local midnight is the local date. Noon is a centre.
    midnights = (0, HOUR, DAY - HOUR) if rule.utc_offset else (0,)  # summer time moves them by an hour
    at_local_midnight = np.isin(local % DAY, midnights) & (seconds % DAY != DAY // 2)
    dates = np.maximum.accumulate(np.where(at_local_midnight, local + HOUR, seconds) // DAY)
    steps = steps_of(array)
    is_daily = np.repeat(steps <= 1, split_days(seconds)[2])
    if rule.statistic == "sum" and array.attrs.get("GRIB_stepType") == "accum" and "station" not in array.coords:
        local -= round(DAY / np.median(steps))  # such a total is stamped at the end of its step
    expected = model_steps_per_day(local)
    if rule.statistic == "sum":  # steps that are spread over the day give its mean, but not its total
        expected = np.maximum(expected, steps_per_day(local))
    expected = np.minimum(expected, array.attrs.get(STEPS_PER_DAY, np.inf))
    return Stamps(local, dates, is_daily, np.repeat(expected, split_days(local)[2]))


def _described(attrs: dict[Any, Any], rule: DayRule, was_daily: bool) -> tuple[dict[Any, Any], float | None]:
    """The attributes of the daily values and, if they are sums of a rate, the seconds in its unit of time."""
    rate = split_rate(attrs.get("units") or "") if rule.statistic == "sum" else None
    stale = [STEPS_PER_DAY]
    if rate or not was_daily:
        labels = rule.labels(attrs)
        if "long_name" in attrs and (rule.statistic != "mean" or "hour" in str(attrs["long_name"]).lower()):
            labels["long_name"] = f"{attrs['long_name']}, {daily_name(labels)}"
        if rule.statistic == "sum":
            stale += ["valid_min", "valid_max", "valid_range", "actual_range"]
    else:
        labels = rule.labels_of_daily(attrs)
    if rate:
        labels["units"] = rate[0]
        stale += ["standard_name", "GRIB_units"]
    return {key: value for key, value in attrs.items() if key not in stale} | labels, rate[1] if rate else None


def _lazy_values(data: da.Array, stamps: Stamps, rule: DayRule, per: float | None) -> da.Array:
    """A block for the days within each chunk of time, and one for those that take steps from several chunks."""
    name = f"daily-{tokenize(data, stamps.local, stamps.is_daily, stamps.expected, repr(rule), per)}"
    days, edges = np.unique(stamps.days), np.cumsum((0, *data.chunks[0]))
    starts, stops = stamps.spans(days, LOOK_BACK if rule.statistic == "max8h" else 0)
    first, last = (np.searchsorted(edges, steps, side="right") - 1 for steps in (starts, stops - 1))
    groups = np.split(np.arange(days.size), np.flatnonzero(np.diff(first) | np.diff(last)) + 1)
    takers = Counter(chunk for group in groups for chunk in range(first[group[0]], last[group[0]] + 1))
    tasks: dict = {}
    for number, group in enumerate(groups):
        start, stop = starts[group[0]], stops[group[-1]]
        chunks = range(first[group[0]], last[group[0]] + 1)
        parts = [slice(max(start - edges[chunk], 0), stop - edges[chunk]) for chunk in chunks]
        waits = [len(chunks) > 1 and takers[chunk] > 1 for chunk in chunks]
        steps = [slice(None) if wait else part for part, wait in zip(parts, waits, strict=True)]
        reduce = partial(_block_values, stamps.between(start, stop), days[group], rule, per, steps)
        for place in np.ndindex(data.numblocks[1:]):
            keys = [(data.name, chunk, *place) for chunk in chunks]
            for at in np.flatnonzero(waits):
                source, keys[at] = keys[at], (f"part-{name}", number, chunks[at], *place)
                tasks[keys[at]] = (partial(_set_aside, parts[at]), source)
            tasks[name, number, *place] = (reduce, keys)
    return from_tasks(name, tasks, data, (tuple(map(len, groups)), *data.chunks[1:]))


def _set_aside(steps: slice, chunk: np.ndarray) -> np.ndarray | SpilledChunk:
    """Part of a day. Dask reads chunks in any order, so it may wait long for the rest, and does so on disk."""
    return SpilledChunk(chunk[steps]) if chunk[steps].nbytes > _WAITING_BYTES else chunk[steps].copy()


def _block_values(
    stamps: Stamps, days: np.ndarray, rule: DayRule, per: float | None, steps: list[slice], chunks: list
) -> np.ndarray:
    parts = [
        chunk.read((part,)) if isinstance(chunk, SpilledChunk) else chunk[part]
        for chunk, part in zip(chunks, steps, strict=True)
    ]
    return day_values(parts[0] if len(parts) == 1 else np.concatenate(parts), stamps, days, rule, per)


def on_time_axis(array: xr.DataArray) -> xr.DataArray:
    """`array` along an ascending dimension `time` of distinct naive UTC datetimes."""
    if not isinstance(array, xr.DataArray) or array.dtype.kind not in "iufb":
        raise InputError("Daily means need a DataArray of numbers. Select one variable, or use .astype(float).")
    if "time" in array.dims and "time" in array.coords and array["time"].dtype.kind in "MO":
        times = real_times(_daily_on_own_clock(array["time"].variable))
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


def _daily_on_own_clock(time: xr.Variable) -> xr.Variable:
    """Daily stamps lose their time zone, since in UTC they might fall on another date."""
    if not isinstance(time.dtype, pd.DatetimeTZDtype):
        return time
    clock = pd.DatetimeIndex(time.to_index()).tz_localize(None)
    is_daily = (np.diff(clock.dropna().sort_values()) >= np.timedelta64(23, "h")).all()
    return xr.Variable(time.dims, clock.normalize()) if is_daily else time


def daily_background(
    grid: xr.Dataset | xr.DataArray,
    variable: str | None = None,
    *,
    units: str | None = None,
    rule: DayRule | None = None,
) -> xr.DataArray:
    """The daily values of one variable of a grid: lazy, float64, in spatial tiles that hold the whole of time.

    The grid may have any layout. The result is in `units`, and a grid that states none is taken to be in these.
    `variable` is as in the accessor's `collocate`.
    """
    return daily_field(background_field(grid, variable), units, rule or DayRule())


def daily_field(field: xr.DataArray, units: str | None, rule: DayRule) -> xr.DataArray:
    """The same for a variable that is already standardised."""
    daily = daily_values(field, rule)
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
