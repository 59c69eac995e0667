"""Any provider's grid in one layout."""

import os
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from xexdf.conventions.horizontal import GRIB_ENDS, Horizontal, find_horizontal
from xexdf.conventions.levels import SURFACE, Rank, lowest_level
from xexdf.conventions.species import species_of
from xexdf.conventions.times import TimeAxis, find_time_axis
from xexdf.conventions.units import CONCENTRATION, check_magnitudes, convert_units, is_concentration
from xexdf.conventions.variables import choose_variable, may_be_trace, pollutant
from xexdf.errors import InputError, warn
from xexdf.grid.integrity import check_complete
from xexdf.grid.reading import Reader, as_dask

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_DANGLING = ("coordinates", "grid_mapping", "bounds", "cell_measures", "ancillary_variables", *GRIB_ENDS)
_UNWRITTEN = 1e30  # NetCDF fills what was never written with 9.97e36
_SENTINEL = -99.0  # concentrations of -99, -999 or -9999 stand for missing values
_SAMPLE_SIDE = 32


@dataclass(frozen=True)
class Source:
    """A standardised grid, and what decides between it and others that overlap it."""

    label: str  # names its file in messages
    dataset: xr.Dataset
    leads: np.ndarray  # for each time step, as in `TimeAxis`
    levels: dict[Hashable, Rank]


def standardise_grid(dataset: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A lazy Dataset in the layout that `open_grid` describes. Variables without time stay two-dimensional."""
    return read_source(as_dataset(dataset)).dataset


def background_field(grid: xr.Dataset | xr.DataArray, variable: str | None = None) -> xr.DataArray:
    """One standardised variable of `grid` at its own time step, with fill values blanked."""
    return background_with(grid, variable, ())[0]


def background_with(
    grid: xr.Dataset | xr.DataArray, variable: str | None, others: Collection[str]
) -> tuple[xr.DataArray, dict[str, xr.DataArray]]:
    """The `background_field`, and those of the variables `others` that the grid has, standardised together."""
    if isinstance(grid, xr.DataArray) and variable is not None:
        held, wanted = pollutant(grid.name, grid.attrs), species_of(str(variable))
        variable = variable if held and wanted and held != wanted else None  # the array is the choice
    dataset = as_dataset(grid)
    horizontal, time_axis = find_horizontal(dataset), find_time_axis(dataset)
    fields = _fields(dataset, horizontal)
    timed = {name: field for name, field in fields.items() if time_axis and set(time_axis.dims) <= set(field.dims)}
    if not timed:
        raise InputError(
            f"The grid has no variable with a time axis; its dimensions are {tuple(dataset.dims)}. "
            "Give it a coordinate 'time' with dates."
        )
    name = choose_variable(timed, variable)
    chosen = {key: fields[key] for key in (name, *others) if key in fields}
    standard = _standardise(dataset, chosen, horizontal, time_axis, needed=name).dataset
    field = standard[name]
    floor = _SENTINEL if is_concentration(field.attrs.get("units")) else -_UNWRITTEN
    field = field.copy(deep=False, data=field.data.map_blocks(_blank_fills, floor, meta=field.data._meta))
    return field, {key: standard[key] for key in others if key in standard}


def read_source(dataset: xr.Dataset) -> Source:
    """Standardise every gridded variable of `dataset`."""
    horizontal = find_horizontal(dataset)
    fields = _fields(dataset, horizontal)
    if not fields:
        raise InputError(f"The grid has coordinates but no numbers on them; it holds {list(dataset.variables)}.")
    return _standardise(dataset, fields, horizontal, find_time_axis(dataset))


def as_dataset(grid: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """`grid` as a Dataset, refusing anything that is not an xarray object."""
    if isinstance(grid, xr.DataArray):
        return grid.to_dataset(name="background" if grid.name is None or grid.name in grid.coords else grid.name)
    if not isinstance(grid, xr.Dataset):
        raise InputError(
            f"A grid must be an xarray Dataset or DataArray, not {type(grid).__name__}. "
            "Open files with xexdf.open_grid."
        )
    return grid


def take(variable: xr.Variable, dim: Hashable, order: np.ndarray) -> xr.Variable:
    """`variable` at the indices `order`, by slices where it can be, which keep the chunks of a Dask array."""
    if np.array_equal(order, np.arange(variable.sizes[dim])):
        return variable
    if np.array_equal(order[::-1], np.arange(variable.sizes[dim])):
        return variable.isel({dim: slice(None, None, -1)})
    runs = np.split(order, np.flatnonzero(np.diff(order) != 1) + 1)
    if len(runs) > 4:
        return variable.isel({dim: order})
    return xr.Variable.concat([variable.isel({dim: slice(run[0], run[-1] + 1)}) for run in runs], str(dim))


def _fields(dataset: xr.Dataset, horizontal: Horizontal) -> dict[Hashable, xr.Variable]:
    space = set(horizontal.source_dims) - {None}
    return {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "iufb"
        and space <= set(variable.dims)
        and name not in {*horizontal.used, *horizontal.coords, "time", "valid_time"}
        and (len(space) == 2 or (name in dataset.data_vars and variable.ndim > 0))
    }


def _standardise(
    dataset: xr.Dataset,
    fields: dict[Hashable, xr.Variable],
    horizontal: Horizontal,
    time_axis: TimeAxis | None,
    needed: Hashable = None,
) -> Source:
    for source in {str(field.encoding.get("source", "")) for field in fields.values()}:
        if os.path.isfile(source):  # noqa: PTH113  (Path.is_file raises on a long URL)
            check_complete(Path(source), source)
    label = str(dataset.encoding.get("source", "The grid"))
    variables, levels, refusals = {}, {}, []
    notes: set[str] = set()
    for name, field in fields.items():
        timed = time_axis and set(time_axis.dims) <= set(field.dims) and (time_axis.dims or name in dataset.data_vars)
        own_time = time_axis if timed else None
        known = {*horizontal.source_dims, *(own_time.dims if own_time else ()), "expver"}
        try:
            field, levels[name] = _at_ground(dataset, name, [dim for dim in field.dims if dim not in known], notes)
        except InputError as error:
            refusals.append(error)
            continue
        field = _load(name, field, horizontal, own_time, str(field.encoding.get("source", label)))
        variables[name] = _in_standard_units(name, _arrange(field, horizontal, own_time))
    if not variables or needed not in (None, *variables):
        raise refusals[0]
    for note in (*sorted(notes), *(f"Left out a variable. {error}" for error in refusals)):
        warn(note)
    coords = dict(horizontal.coords)
    if time_axis and any("time" in variable.dims for variable in variables.values()):
        coords["time"] = xr.Variable("time", time_axis.times, {"standard_name": "time"})
    leads = time_axis.leads if time_axis else np.empty(0)
    return Source(label, xr.Dataset(variables, coords, dict(dataset.attrs)), leads, levels)


def _at_ground(dataset: xr.Dataset, name: Hashable, extra: list[Hashable], notes: set[str]) -> tuple[xr.Variable, Rank]:
    """The variable without its `extra` dims, and the rank of the level taken."""
    field, rank = dataset.variables[name], SURFACE
    scalars = [key for key, coord in dataset.coords.items() if coord.ndim == 0]
    for dim in (*scalars, *extra):
        lowest = lowest_level(dim, dataset.variables[dim]) if dim in dataset.variables else None
        size = field.sizes.get(dim, 1)
        if size == 0 or (size > 1 and lowest is None):
            raise InputError(
                f"{name!r} has a further dimension {dim!r} of length {size}. Open the file with xarray and reduce "
                f"it first, with .isel({dim}=0) or .mean({dim!r})."
            )
        index, rank = lowest or (0, rank)
        if size > 1:
            level = f"{dim}={dataset.variables[dim].values[index]:g}"
            notes.add(f"The grid has {size} levels; using {level}, the nearest to the ground. Use .sel for another.")
        if dim in field.dims:
            field = field.isel({dim: index})
    return field, rank


def _load(
    name: Hashable, field: xr.Variable, horizontal: Horizontal, time_axis: TimeAxis | None, source: str
) -> xr.Variable:
    """The field as unpacked floats in Dask blocks."""
    if any(key in field.attrs for key in _PACKING):
        packed = xr.Dataset({"field": field})
        field = xr.decode_cf(packed, decode_times=False, decode_timedelta=False, decode_coords=False).variables["field"]
    if not field.chunks and pollutant(name, field.attrs) and is_concentration(field.attrs.get("units")):
        # A glance at one small window catches false units at once, and not when the maps are being written.
        window = [slice(_SAMPLE_SIDE) if dim in horizontal.source_dims else slice(-2, None) for dim in field.dims]
        sample = _blank_fills(Reader(field, source)[tuple(window)], _SENTINEL)
        checked_magnitudes(sample, field.attrs["units"], str(name), may_be_trace(name, field.attrs))
    field = as_dask(field, time_axis.dims if time_axis else (), horizontal.source_dims, source)
    data = field.data if field.dtype in (np.float32, np.float64) else field.data.astype(float)
    dims = list(field.dims)
    if "expver" in dims:  # final and provisional data, each blank where the other has values
        versions = da.moveaxis(data, dims.index("expver"), 0)
        dims.remove("expver")
        data = versions[0]
        for version in versions[1:]:
            data = da.where(da.isnan(data), version, data)
    return xr.Variable(dims, data, {key: value for key, value in field.attrs.items() if key not in _DANGLING})


def _arrange(field: xr.Variable, horizontal: Horizontal, time_axis: TimeAxis | None) -> xr.Variable:
    """The field on the standard dims."""
    source_dims = [*(time_axis.dims or (None,) if time_axis else ()), *horizontal.source_dims]
    data = field.transpose(*(dim for dim in source_dims if dim is not None)).data
    if None in source_dims:
        data = data[tuple(None if dim is None else slice(None) for dim in source_dims)]
    if data.ndim == 4:  # run and lead
        runs = max(data.chunksize[0] * data.chunksize[1] // data.shape[1], 1)
        data = data.rechunk({0: runs, 1: -1}).reshape(-1, *data.shape[2:])
    orders = dict(zip(horizontal.dims, horizontal.orders, strict=True))
    if time_axis:
        orders = {"time": time_axis.order, **orders}
    field = xr.Variable(tuple(orders), data, field.attrs)
    for dim, order in orders.items():
        field = take(field, dim, order)
    return field


def _in_standard_units(name: Hashable, field: xr.Variable) -> xr.Variable:
    described = f"{name} {field.attrs.get('long_name', '')} {field.attrs.get('standard_name', '')}".lower()
    is_density = ("density" in described or name == "rho") and not pollutant(name, field.attrs)  # of the air itself
    if is_concentration(field.attrs.get("units")) and not is_density:
        return convert_units(xr.DataArray(field), CONCENTRATION).variable
    return field


def _blank_fills(values: np.ndarray, floor: float) -> np.ndarray:
    fills = (values <= floor) | (values >= _UNWRITTEN)
    return np.where(fills, np.nan, values) if fills.any() else values


def checked_magnitudes(values: np.ndarray, units: str, name: str, trace: bool) -> np.ndarray:
    check_magnitudes(values, units, f"the grid's {name!r}", may_be_trace=trace)
    return values
