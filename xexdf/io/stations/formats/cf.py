"""CF timeSeries NetCDF, in its orthogonal, incomplete and ragged forms, and like Datasets in memory."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xexdf.conventions.species import species_of
from xexdf.conventions.steps import DAY, NO_TIME
from xexdf.errors import InputError
from xexdf.io.stations.choice import choose_one, matching, station_in
from xexdf.io.stations.containers import reading, table_from_frame
from xexdf.io.stations.dates import stamps_of_index
from xexdf.io.stations.formats.cf_flags import flag_names, valid_values
from xexdf.io.stations.intervals import interval_starts
from xexdf.io.stations.options import Options, listing
from xexdf.io.stations.quality import read_measurements
from xexdf.io.stations.readings import Conventions, Readings
from xexdf.io.stations.site_table import site_details
from xexdf.io.stations.table import Table, cell_text
from xexdf.io.stations.timing import EARLIEST, LATEST
from xexdf.io.stations.vocabulary import rank_in
from xexdf.limits import check_size
from xexdf.prepare.days import stated_statistic, time_method

_DEGREES = {"longitude": ("degrees_east", "degree_east"), "latitude": ("degrees_north", "degree_north")}


@dataclass(frozen=True)
class StationDataset:
    """A NetCDF file, or the like in memory."""

    label: str
    stem: str
    dataset: xr.Dataset


def is_grid(dataset: xr.Dataset) -> bool:
    """Whether the places span two dimensions, where stations span one."""
    dataset = _without_lone_row(dataset)
    places = [_find(dataset, role) for role in _DEGREES]
    dims = {dim for name in places if name is not None for dim in dataset[name].dims}
    return len(dims) > 1 or any(axes <= set(dataset.dims) for axes in ({"x", "y"}, {"COL", "ROW"}))


def _without_lone_row(dataset: xr.Dataset) -> xr.Dataset:
    """Some tools lay named sites along x, in a grid of one row."""
    is_row = dataset.sizes.get("y") == 1 and "x" in dataset.dims and _find(dataset, "station") is not None
    return dataset.squeeze("y", drop=True) if is_row else dataset


def read(source: StationDataset, options: Options) -> Readings:
    if is_grid(source.dataset):
        raise InputError(f"{source.label} is a grid, not station data. Use it as the grid, or open it with open_grid.")
    with reading(source.label, "station time series"):
        return _read(source, options)


def sites_of(source: StationDataset, options: Options) -> Table:
    """The variables that describe the stations, as a table."""
    dataset = _without_lone_row(source.dataset)
    found = {role: _find(dataset, role) for role in ("station", "longitude", "latitude")}
    dims = next((dataset[name].dims for name in found.values() if name is not None), None)
    if dims is None:
        dims = tuple(dim for dim in dataset.dims if rank_in("station", str(dim)) is not None)
    columns = {role: np.ravel(dataset[name]) for role, name in found.items() if name is not None}
    for name, variable in dataset.variables.items():
        is_detail = variable.dims == dims and variable.dtype.kind != "M" and "sample_dimension" not in variable.attrs
        if is_detail and dims and name not in (*found.values(), *dims):
            columns.setdefault(str(name), variable.to_numpy())
    columns.setdefault("station", np.arange(dataset.sizes[dims[0]]) if dims else np.array([station_in(source.stem)]))
    table = table_from_frame(pd.DataFrame(columns), source.label, source.stem, options)
    return table.pin(station=table.names.index("station"))


def _read(source: StationDataset, options: Options) -> Readings:
    dataset, label = _without_lone_row(source.dataset), source.label
    time, length = _time(dataset, label)
    name = _variable(dataset, time, label, options)
    check_size("memory", 48 * dataset[name].size, f"{name} in {label}", "Select fewer stations or years")
    options.found("Columns", f"time = {time.name!r}, value = {name!r}")
    values = valid_values(dataset, name, label, options)
    places = sites_of(source, options)
    station = _station_of_readings(dataset, values, time, len(places))
    others = [dim for dim in values.dims if dim not in (*station.dims, *time.dims)]
    if extra := [dim for dim in others if values.sizes[dim] != 1]:
        raise InputError(f"{name} in {label} also varies along {extra[0]!r}. Select one with .sel and pass the array.")
    values = values.squeeze(others)

    def spread(part: xr.DataArray) -> np.ndarray:
        return part.variable.set_dims(dict(values.sizes)).to_numpy().ravel()

    frame = pd.DataFrame({"value": values.to_numpy().ravel()}, copy=False)
    table = table_from_frame(frame, label, source.stem, options)
    if units := str(values.attrs.get("units", "")):
        table = table.with_column("units", pd.Categorical.from_codes(np.zeros(len(table), np.int8), [units]))
    value, unit = read_measurements(table, 0, None, table.find("units"), Conventions(), name)
    stamps = stamps_of_index(pd.DatetimeIndex(spread(time)))
    if length is not None and (length > 0.9 * DAY).any():
        stamps = replace(stamps, length=spread(length))
    if ((stamps.local != NO_TIME) & ((stamps.local < EARLIEST) | (stamps.local >= LATEST))).any():
        raise InputError(f"{label} has times outside the years 1800 to 2199. Correct or remove them.")
    conventions = Conventions(timezone="UTC", stamp=None if length is None else "start")
    if length is None and "end" in str(time.attrs.get("long_name", "")).lower().split():
        conventions = replace(conventions, stamp="end")
    codes = spread(station)
    start, daily = interval_starts(table, conventions, stamps, codes, value)
    names = pd.Index([cell_text(text) for text in places.texts(places.all_for("station")[0])], dtype=object)
    sites = site_details(places, range(len(places.names))).set_axis(names)
    variable = None if name in ("value", "observed") else name
    days = {} if (start % DAY).any(where=start != NO_TIME) else _stated_days(values.attrs)
    return Readings(label, sites, codes, start, value, unit, variable, daily=daily, days=days)


def _stated_days(attrs: dict) -> dict[str, Any]:
    """The statistic of daily values and the hour at which their days were cut, as far as the file states them."""
    days: dict[str, Any] = {"cell_methods": time_method(attrs)} if stated_statistic(attrs) else {}
    offset = attrs.get("utc_offset")
    return days | {"utc_offset": float(offset)} if isinstance(offset, Real) and -12 <= float(offset) <= 14 else days


def _find(dataset: xr.Dataset, role: str) -> Hashable | None:
    for name, variable in dataset.variables.items():
        attrs = {key: str(value) for key, value in variable.attrs.items()}
        if role == "station" and attrs.get("cf_role") == "timeseries_id":
            return name
        if attrs.get("standard_name") == role or attrs.get("units") in _DEGREES.get(role, ()):
            return name
    ranks = {name: rank for name in dataset.variables if (rank := rank_in(role, str(name))) is not None}
    return min(ranks, key=lambda name: (name != role, ranks[name]), default=None)


def _time(dataset: xr.Dataset, label: str) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The stamps; or the start of each interval and its length in seconds, if the file has bounds."""
    times = [name for name, variable in dataset.variables.items() if variable.dtype.kind == "M" and variable.ndim]
    name = _find(dataset[times], "time") or next(iter(times), None)
    if name is None or dataset[name].dtype.kind != "M":
        raise InputError(f"{label} has no time coordinate with real dates from 1800 to 2199. Check its time units.")
    time = dataset[name]
    bounds = time.attrs.get("bounds", time.encoding.get("bounds"))
    if bounds not in times:
        return time, None
    ends = [dim for dim in dataset[bounds].dims if dim not in time.dims]
    start = dataset[bounds].min(ends)
    return start, (dataset[bounds].max(ends) - start) / np.timedelta64(1, "s")


def _variable(dataset: xr.Dataset, time: xr.DataArray, label: str, options: Options) -> str:
    helpers = " ".join(str(variable.attrs.get("ancillary_variables", "")) for variable in dataset.variables.values())
    series = {
        str(name): variable
        for name, variable in dataset.data_vars.items()
        if set(time.dims) <= set(variable.dims) and variable.dtype.kind in "fiu"
        if "instance_dimension" not in variable.attrs and (name == options.variable or name not in helpers.split())
    }
    flags = {flag for name in series for flag in flag_names(dataset, name)} - {options.variable}
    series = {name: variable for name, variable in series.items() if name not in flags}
    if not matching(series, options):
        described = [
            name
            for name, variable in series.items()
            if matching([str(variable.attrs.get(key, "")) for key in ("standard_name", "long_name")], options)
        ]
        plain = [name for name in series if name in ("value", "observed")]
        if len(described) > 1:
            raise InputError(
                f"{label} holds the variable more than once. Pass variable= with one of {listing(described)}."
            )
        if described or (plain and not any(map(species_of, series))):
            return (described or plain)[0]
    return choose_one(series, label, options)


def _station_of_readings(dataset: xr.Dataset, values: xr.DataArray, time: xr.DataArray, count: int) -> xr.DataArray:
    for variable in dataset.variables.values():
        if "sample_dimension" in variable.attrs and variable.to_numpy().sum() == values.size:
            return xr.DataArray(np.repeat(np.arange(count), variable.to_numpy().astype(int)), dims=values.dims)
        if "instance_dimension" in variable.attrs:
            return xr.DataArray(np.arange(count)[variable.to_numpy().astype(int)], dims=variable.dims)
    names = (_find(dataset, role) for role in ("station", "longitude"))
    dims = next((dataset[name].dims for name in names if name is not None), None)
    if dims is None:
        dims = tuple(dim for dim in values.dims if dim not in time.dims)[:1]
    return xr.DataArray(np.arange(count), dims=dims) if dims else xr.DataArray(0)
